import pytest
from hypothesis import given
from hypothesis import strategies as st
from pint import UnitRegistry
from pytest import approx

from pumpscope.errors import PumpscopeError
from pumpscope.examples import example_text, load_example
from pumpscope.station import StationFileError, build_station, load_station, parse_station
from pumpscope.units import UNITS, Dimension, parse_quantity

FAULTY = """
id = "north"
timezon = "Europe/Helsinky"
altitude = 120
outlet.level = "30 bar"
control = { stop = "2 m", start = ["1.5 m"], colour = "red" }
tariff = { price = "0.1", bands = [{ from = "25:00", to = "07:00", price = 0.05 }] }

[[mains]]
pipes = [{ length = "1,5 km", diameter = "300 mm", roughness = "0.1 mm" }, { length = "9 m", diameter = "300 mm" }]

[models.big]
motor_efficiency = 94
curve.flow = { unit = "L/s", values = [0, 50, 100] }
curve.head = { unit = "m", values = [40, 35] }

[pumps.P1]
model = "bigg"
signals.flwo = { tag = "F", unit = "m3/h" }
signals.power = { tag = "N", unit = "kWh" }
signals.head = { tag = "H" }
signals.running = "RUN"
"""


def test_every_mistake_is_reported_at_once_with_its_fix():
    with pytest.raises(StationFileError) as failure:
        parse_station(FAULTY, "north.toml")
    messages = {problem.key: problem.message for problem in failure.value.problems}
    fixes = {
        "timezon": 'did you mean "timezone"?',
        "timezone": 'did you mean "Europe/Helsinki"?',
        "altitude": 'write it like "120 m"',
        "outlet.level": "a unit of pressure, not of length",
        "control.colour": "the keys here are alternate, dry_run, stop, start, alarm",
        "control.start[1]": "1.5 m is not above control.stop",
        "tariff.price": "without quotes",
        "tariff.bands[1].from": 'such as "23:00"',
        "mains[1].pipes[1].length": "decimal point",
        "mains[1].pipes[2].roughness": "is missing",
        "models.big.motor_efficiency": '"94 %"',
        "models.big.curve.head": "has 2 values, but flow has 3",
        "pumps.P1.model": 'did you mean "big"?',
        "pumps.P1.signals.flwo": 'did you mean "flow"?',
        "pumps.P1.signals.power.unit": "a unit of energy, not of power",
        "pumps.P1.signals.head.unit": "needs a unit",
        "pumps.P1.signals.running": "{ tag = ",
    }
    assert messages.keys() == fixes.keys()
    assert [key for key, fix in fixes.items() if fix not in messages[key]] == []
    assert all(line.startswith("north.toml: ") for line in str(failure.value).splitlines())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_however_it_was_saved(encoding, newline, tmp_path):
    path = tmp_path / "station.toml"
    path.write_bytes(example_text("underpass").replace("\n", newline).replace("= ", "=\xa0").encode(encoding))
    assert load_station(path) == load_example("underpass")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"id = north", "line 1"),
        ('\nname = "Blominmäki"'.encode("latin-1"), "line 2 is not UTF-8"),
        (b'format = 2\nid = "a"\ntimezone = "UTC"', "upgrade"),
    ],
)
def test_a_file_that_cannot_be_read_says_why(content, cause, tmp_path):
    (tmp_path / "s.toml").write_bytes(content)
    with pytest.raises(PumpscopeError, match=cause):
        load_station(tmp_path / "s.toml")


KEYS = st.sampled_from(
    [
        "id",
        "timezone",
        "pumps",
        "P1",
        "signals",
        "flow",
        "tag",
        "unit",
        "mains",
        "pipes",
        "models",
        "curve",
        "head",
        "values",
        "control",
        "start",
        "zone",
        "tariff",
        "bands",
        "x",
    ]
)
VALUES = st.recursive(
    st.sampled_from([1, -1.5, True, "", "m", "3 m", "UTC", float("nan")]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=4),
)


@pytest.mark.slow
@given(st.dictionaries(KEYS, VALUES, max_size=5))
def test_any_tables_give_a_station_or_a_list_of_mistakes(document):
    try:
        assert build_station(document).id == document["id"]
    except StationFileError as failure:
        assert failure.problems


@pytest.mark.parametrize(
    ("text", "dimension", "si"),
    [
        ("68 degF", Dimension.TEMPERATURE, 293.15),
        ("360 m³/h", Dimension.FLOW, 0.1),
        ("5kw", Dimension.POWER, 5000),
        ("−2.5 m", Dimension.LENGTH, -2.5),
        ("2 yards", Dimension.LENGTH, 1.8288),
        ("1 ft3/min", Dimension.FLOW, 4.719474e-4),
        ("1450 rpm", Dimension.ROTATION, 1450 / 60),
    ],
)
def test_quantities(text, dimension, si):
    assert parse_quantity(text, dimension) == approx(si)


def test_tabled_units_agree_with_pint():
    pint = UnitRegistry()
    names = {
        "gpm": "gallon/minute",
        "MGD": "megagallon/day",
        "cfs": "ft**3/s",
        "kgf/cm2": "kgf/cm**2",
        "lb/ft3": "lb/ft**3",
        "mH2O": "meter_H2O",
        "ftH2O": "foot_H2O",
        "ML/d": "megaliter/day",
    }
    for ours, theirs in (
        names | {name: name for name in ("psi", "hp", "inHg", "mi", "cSt", "MWh", "kgal", "atm")}
    ).items():
        assert UNITS[ours].factor == approx(pint.Quantity(1, theirs).to_base_units().magnitude, rel=1e-6), ours


def test_a_motor_far_too_small_for_its_curve():
    with pytest.raises(StationFileError, match="motor_power: is under half the 104 kW"):
        parse_station(example_text("riverside").replace("132 kW", "132 W"))


@pytest.mark.parametrize(
    "deep",
    [
        "a = " + "[" * 5000 + "]" * 5000,
        "a = " + "{b = " * 5000 + "1" + "}" * 5000,
        "a" + ".b" * 100_000 + " = 1",
        "[a" + ' . "b"' * 5000 + "]",
    ],
    ids=["lists", "tables", "key", "heading"],
)
def test_deep_nesting_is_refused(deep):
    top = f'id = "s"\ntimezone = "UTC"  # {"[" * 40}\nname = """{"{.a" * 40}\n"""\n'
    assert parse_station(top).id == "s"
    with pytest.raises(PumpscopeError, match=r"^station file: line 5: .* nested more than 16 deep"):
        parse_station(top + deep)
