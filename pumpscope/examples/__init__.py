"""Station files of the simulated stations. Their figures are invented."""

from importlib.resources import files

from pumpscope.station import Station, parse_station


def example_text(name: str) -> str:
    return (files(__name__) / f"{name}.toml").read_text(encoding="utf-8")


def load_example(name: str) -> Station:
    return parse_station(example_text(name), f"{name}.toml")
