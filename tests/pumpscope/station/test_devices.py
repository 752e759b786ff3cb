import pytest

from pumpscope.station import StationFileError, parse_station

TCP = 'plc = { protocol = "modbus-tcp", host = "127.0.0.1" }'
RTU = 'protocol = "modbus-rtu", serial = "/dev/ttyUSB0"'
OPC = 'protocol = "opcua", url = "opc.tcp://127.0.0.1:4840"'
AT_0 = "modbus = { address = 0 }"


@pytest.mark.parametrize(
    ("devices", "point", "expected"),
    [
        ('plc = { protocol = "modbus-tcp" }', AT_0, "devices.plc.host: is missing"),
        ('plc = { protocol = "modbus-tcp", host = "plc:502" }', AT_0, "devices.plc.host: give only the name"),
        ('plc = { protocol = "modbus-rtu" }', AT_0, "devices.plc.serial: is missing"),
        (f"plc = {{ {RTU}, unit_id = 0 }}", AT_0, "devices.plc.unit_id: must lie between 1 and 247"),
        (f"plc = {{ {RTU}, port = 502 }}", AT_0, "devices.plc.port: does not apply to a device on a serial port"),
        (f"a = {{ {RTU} }}\nb = {{ {RTU}, baud = 19200 }}", "scale = 1", "devices.b.baud: differs from devices.a"),
        (f"a = {{ {RTU} }}\n{TCP}", AT_0, "signals.level.modbus.device: is missing; name one of a, plc"),
        ("", AT_0, "there is no Modbus device"),
        (TCP, 'modbus = { device = "plk", address = 0 }', 'no device "plk"; did you mean "plc"?'),
        (TCP, 'opcua = { device = "plc", node = "i=1" }', '"plc" is not a device that speaks OPC UA'),
        (TCP, "modbus = { adress = 0 }", 'did you mean "address"?'),
        (TCP, "modbus = { address = 400001 }", "400001 is holding 0"),
        (TCP, 'modbus = { address = 65535, type = "int32" }', "leaves no room"),
        (TCP, "modbus = { address = 0, bit = 16 }", "a uint16 has bits 0 to 15"),
        (TCP, 'modbus = { address = 0, bit = 1, type = "float32" }', "needs an integer type"),
        (TCP, 'modbus = { address = 0, table = "coil", type = "float32" }', "holds single bits"),
        (TCP, 'modbus = { address = 0, type = "int16", invalid = [65535] }', "holds -32768 to 32767"),
        (TCP, "modbus = { address = 0, scale = 2, loop = { raw = [4, 20], range = [0, 1] } }", "given with loop"),
        (TCP, "modbus = { address = 0, loop = { raw = [20, 4], range = [0, 1] } }", "at 4 mA, then at 20 mA"),
        (f"ua = {{ {OPC} }}", 'opcua = { node = "Pump1.Flow" }', "is not a node id"),
        (f"ua = {{ {OPC} }}\n{TCP}", f'opcua = {{ node = "i=1" }}, {AT_0}', "can have one source only"),
        (f'ua = {{ {OPC}, certificate = "a.pem" }}', "scale = 1", "devices.ua.security: is missing"),
        ('ua = { protocol = "opcua", url = "opc.tcp://me:hush@plc:4840" }', "scale = 1", "leave credentials out"),
        ('ua = { protocol = "opcua", url = "http://plc" }', "scale = 1", "devices.ua.url: give an address"),
    ],
)
def test_each_mistake_gets_one_message(devices, point, expected):
    with pytest.raises(StationFileError) as failure:
        parse_station(
            f'id = "s"\ntimezone = "UTC"\n[devices]\n{devices}\n[signals]\nlevel = {{ tag = "L", unit = "m", {point} }}'
        )
    (problem,) = failure.value.problems
    assert expected in str(problem)
    assert "hush" not in str(problem)


def test_one_tag_cannot_lie_in_two_places():
    signals = "\n".join(
        f'{role} = {{ tag = "L", unit = "m", modbus = {{ address = {at} }} }}'
        for at, role in enumerate(("level", "outlet_level"))
    )
    with pytest.raises(StationFileError, match='"L" is read from another place'):
        parse_station(f'id = "s"\ntimezone = "UTC"\n[devices]\n{TCP}\n[signals]\n{signals}')
