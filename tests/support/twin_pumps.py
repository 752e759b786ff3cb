"""Two identical pumps on drives, with faults of the plant and its meters, solved without our own hydraulics."""

import numpy as np

from pumpscope.readings import Series
from tests.support.stations import START, model, pipe, readings, signals, station

STEP, G = 300, 9.80665
BRANCH, MAIN = 0.25, 0.4
"""Bores, in m."""


def twins(meters=True, **tables):
    """Best at 100 L/s and 50 m each. With `meters`, each pump and the station have a flow meter."""

    def pump(name):
        own = signals(f"{name}_", running=None, speed="Hz", power="kW", **({"flow": "L/s"} if meters else {}))
        own |= signals(f"{name}_", discharge_pressure="kPa")
        return {"model": "m", "elevation": "0 m", "discharge": [pipe(0.01, BRANCH, 3)], "signals": own}

    header = {"tag": "header", "unit": "kPa", "elevation": "0 m", "diameter": f"{MAIN} m"}
    return station(
        models={"m": model(motor_power="75 kW")},
        source={"level": "3 m"},
        outlet={"level": "43 m"},
        mains=[{"pipes": [pipe(2000, MAIN, 2)]}],
        signals={"header_pressure": header, **(signals(flow="L/s") if meters else {})},
        pumps={name: pump(name) for name in ("P1", "P2")},
        **tables,
    )


def _velocity_head(flow, bore):
    return (flow / (np.pi * bore**2 / 4)) ** 2 / (2 * G)


def _main_loss(flow):
    """By the equation of Swamee and Jain."""
    reynolds = np.maximum(np.abs(flow), 1e-4) / (np.pi * MAIN / 4) / 1e-6
    friction = 0.25 / np.log10(1e-4 / MAIN / 3.7 + 5.74 / reynolds**0.9) ** 2
    return np.sign(flow) * (friction * 2000 / MAIN + 2) * _velocity_head(flow, MAIN)


def twin_readings(days, start=START, seed=0, wear=None, leak=None, **gains):
    """Each fault is (first day, last day, size): P2's `wear`, its valve's `leak` in m³/s, or a tag's gain."""
    day, random = np.arange(round(days * 86400 / STEP)) * STEP / 86400, np.random.default_rng(seed)

    def size(fault, otherwise):
        return np.where((day >= fault[0]) & (day < fault[1]), fault[2], otherwise) if fault else otherwise

    turn = (day * 8).astype(int) % 3
    on = {"P1": turn != 1, "P2": turn != 0}
    speed = 0.96 + 0.03 * np.sin(2 * np.pi * (day * 24).astype(int) / 17)
    sound = {"P1": 1.0, "P2": 1 - size(wear, 0.0)}
    branch = 3 * _velocity_head(1.0, BRANCH)
    low, high = np.full(len(day), 30.0), np.full(len(day), 70.0)
    for _ in range(40):
        header = (low + high) / 2
        flows = {
            name: on[name] * np.sqrt(np.maximum(3 + 62.5 * share * speed**2 - header, 0) / (1250 * share + branch))
            for name, share in ((name, sound[name] ** 0.7) for name in on)
        }
        total = flows["P1"] + flows["P2"] - size(leak, 0.0) * ~on["P2"] * np.sqrt((header - 3) / 40)
        rises = 43 + _main_loss(total) > header
        low, high = np.where(rises, header, low), np.where(rises, high, header)

    true = {"flow": total * 1e3, "header": G * (header - _velocity_head(total, MAIN))}
    for name, flow in flows.items():
        x, outlet = flow / (0.1 * speed), header + branch * flow**2
        efficiency = np.where(on[name], 0.8 * x * (2 - x) * sound[name], 1)
        true[f"{name}_flow"], true[f"{name}_power"] = flow * 1e3, G * flow * (outlet - 3) / efficiency
        true[f"{name}_discharge_pressure"] = G * np.where(on[name], outlet - _velocity_head(flow, BRANCH), header)
    read = {tag: one * size(gains.get(tag), 1.0) * random.normal(1, 0.004, len(day)) for tag, one in true.items()}
    for name in on:
        read |= {f"{name}_running": on[name], f"{name}_speed": 50 * speed * on[name]}
    return readings(STEP, start=start, **read)


def between(given, start, end):
    kept = {tag: (one.time >= start) & (one.time < end) for tag, one in given.items()}
    return {tag: Series(one.time[kept[tag]], one.value[kept[tag]]) for tag, one in given.items()}
