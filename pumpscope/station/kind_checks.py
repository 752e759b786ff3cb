"""Mistakes in the keys of jet pumps, turbines and pumps with several settings."""

from collections.abc import Iterator

from pumpscope.station.model import Station
from pumpscope.station.problems import Problem
from pumpscope.station.pumps import Model


def check_kinds(station: Station) -> Iterator[Problem]:
    for name, model in station.models.items():
        yield from _check_model(f"models.{name}", model)
    for name, pump in station.pumps.items():
        key, model = f"pumps.{name}", station.model_of(name)
        if pump.jet and pump.jet.nozzle >= 0.9 * pump.jet.chamber:
            yield Problem(f"{key}.jet.nozzle", "must be well below the chamber's bore; are the two swapped?")
        if pump.jet and model.turbine:
            yield Problem(f"{key}.jet", "cannot be driven by a machine that runs as a turbine")
        if len(model.settings) > 1 and pump.signals and "setting" not in pump.signals:
            yield Problem(
                f"{key}.signals.setting", "is missing, and its model has a curve for each of several settings"
            )


def _check_model(key: str, model: Model) -> Iterator[Problem]:
    given = [name for name in ("curve", "settings", "turbine") if getattr(model, name)]
    if len(given) > 1:
        yield Problem(f"{key}.{given[1]}", f"cannot stand beside {given[0]}; give one of them")
    if model.settings and model.unstable:
        yield Problem(f"{key}.unstable", "differs from one setting to the next; give it under each")
    if len({setting.value for setting in model.settings}) < len(model.settings):
        yield Problem(f"{key}.settings", "two have the same value; give each what its signal reads")
    saddles = {f"{key}.settings[{number}]": setting.unstable for number, setting in enumerate(model.settings, 1)}
    for place, flows in {key: model.unstable, **saddles}.items():
        if flows is not None and (len(flows) != 2 or flows[0] >= flows[1]):
            yield Problem(
                f"{place}.unstable", "give the flow at which the saddle begins, and then that at which it ends"
            )
