"""An agent's memory and processor time, beside a plain bridge's: python -m benchmarks.edge_footprint [SECONDS].

Each reads 50 signals a second from a real Modbus server and publishes to a real Mosquitto, in the same period.
"""

import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

SIGNALS = 50


def bridge(modbus_port, mqtt_port):
    """The baseline: one value a message, with no spool, no station file and no acknowledgement."""
    from paho.mqtt.client import Client
    from paho.mqtt.enums import CallbackAPIVersion
    from pymodbus.client import ModbusTcpClient

    modbus, mqtt = ModbusTcpClient("127.0.0.1", port=modbus_port), Client(CallbackAPIVersion.VERSION2)
    mqtt.connect("127.0.0.1", mqtt_port)
    mqtt.loop_start()
    while True:
        registers = modbus.read_holding_registers(0, count=2 * SIGNALS).registers
        for number, value in enumerate(modbus.convert_from_registers(registers, modbus.DATATYPE.FLOAT32)):
            mqtt.publish(f"plain/{number}", value, 1)
        time.sleep(1)


def peak_megabytes(process):
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6


def measure(seconds, folder):
    # Imported here, so that the baseline's process is not charged for them.
    import psutil

    from tests.support.live import metric, serving
    from tests.support.mosquitto import Mosquitto
    from tests.support.plant import ROLES, busy_plant
    from tests.support.programs import PUMPSCOPE, free_port, running, wait_until

    station, port = folder / "station.toml", free_port()

    def stored():
        return metric(port, "pumpscope_readings_stored_total", station="north")

    with busy_plant(station, SIGNALS // len(ROLES), 1) as modbus_port, Mosquitto(folder / "broker") as broker:
        edge = [*PUMPSCOPE, "edge", station, "--broker", broker.url, "--spool", folder / "spool"]
        plain = [sys.executable, __file__, "bridge", modbus_port, broker.port]
        with (
            serving(folder / "serve.log", port, station, "--data", folder / "data", "--broker", broker.url),
            running(edge, folder / "edge.log") as agent,
            running(plain, folder / "bridge.log") as baseline,
        ):
            wait_until(lambda: stored() > 3 * SIGNALS, "readings")
            watched = {"agent": psutil.Process(agent.pid), "plain bridge": psutil.Process(baseline.pid)}
            before, first = {name: sum(process.cpu_times()[:2]) for name, process in watched.items()}, stored()
            time.sleep(seconds)
            if baseline.poll() is not None:
                raise subprocess.SubprocessError((folder / "bridge.log").read_text())
            print(f"{(stored() - first) / seconds:.0f} values a second stored. The targets are 60 MB and 5 %.")
            for name, process in watched.items():
                share = (sum(process.cpu_times()[:2]) - before[name]) / seconds
                print(f"{name:13} {peak_megabytes(process):5.1f} MB at the peak, {share:.2%} of a core")


if __name__ == "__main__":
    if sys.argv[1:2] == ["bridge"]:
        bridge(*map(int, sys.argv[2:]))
    else:
        with TemporaryDirectory() as scratch:
            measure(float(sys.argv[1]) if sys.argv[1:] else 60, Path(scratch))
