"""A station that EPANET runs, before and after a change. Flows, heads and energy are all EPANET's."""

from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.optimize import brentq

from tests.support import epanet
from tests.support.stations import model, pipe, readings, signals, station

G, MOTOR, DRIVE, BORE, MAIN_BORE, AXIS = 9.80665, 0.95, 0.97, 0.25, 0.4, -2.0
ROLES = {"running": None, "flow": "m3/s", "power": "kW", "suction_pressure": "kPa", "discharge_pressure": "kPa"}


@dataclass(frozen=True)
class Point:
    """One steady state of the station. `shares` are of best-efficiency flow, at like speed."""

    level: float
    header: float
    speeds: dict
    solved: dict
    kw: dict
    shares: dict

    @property
    def flow(self):
        return sum(flow for flow, *_ in self.solved.values())

    @property
    def power(self):
        return sum(self.kw.values())

    def in_zone(self):
        return all(0.699 <= share <= 1.201 for share in self.shares.values())


@dataclass(frozen=True)
class Works:
    """Pumps of 50 m and 80 % at their best flows. `wear` gives a pump's shares of head and of efficiency."""

    static: float
    main_length: float = 2000.0
    best_flows: dict = field(default_factory=lambda: dict.fromkeys(("P1", "P2", "P3"), 0.1))
    wear: dict = field(default_factory=dict)
    fouling: float = 1.0
    drives: tuple = ()
    diameter: float = 1.0
    twin_main: bool = False

    def changed(self, **changes):
        return replace(self, **changes)

    def _tables(self, fouling, twin_main=False):
        lines = {"suction": [pipe(6, BORE, 1.0)], "discharge": [pipe(10, BORE, 2.5)], "elevation": f"{AXIS} m"}
        sizes = sorted(set(self.best_flows.values()))
        mains = [{"pipes": [pipe(self.main_length * times, MAIN_BORE, 3 * times)]} for times in (fouling, 1.0)]
        return {
            "models": {f"m{size}": model(size, motor_efficiency=f"{MOTOR * 100} %") for size in sizes},
            "pumps": {name: {"model": f"m{size}", **lines} for name, size in self.best_flows.items()},
            "mains": mains[: 1 + twin_main],
            "outlet": {"level": f"{self.static} m"},
        }

    def described(self, header=True, zone=None, **more):
        """The station as its file has it: with sound pumps and a clean main."""
        tables = self._tables(1.0)
        for kind in tables["models"].values():
            kind["zone"] = zone
        for name, pump in tables["pumps"].items():
            pump["signals"] = signals(name, **ROLES)
            if name in self.drives:
                pump["signals"] |= signals(name, speed="%")
                pump["drive_efficiency"] = f"{DRIVE * 100} %"
        tables["signals"] = signals(level="m", **({"header_pressure": "kPa"} if header else {}))
        return station(**{"tariff": {"currency": "EUR", "price": 0.1}, **tables, **more})

    @contextmanager
    def running(self, folder):
        size = self.diameter
        shares = {name: self.wear.get(name, (1.0, 1.0)) for name in self.best_flows}
        heads = {
            name: epanet.parabola(flow * size, 50 * size**2 * shares[name][0], points=181)
            for name, flow in self.best_flows.items()
        }
        with epanet.network(station(**self._tables(self.fouling, self.twin_main)), heads, folder) as network:
            x = np.linspace(0.01, 1.9, 190)
            for name, flow in self.best_flows.items():
                percent = 80 * x * (2 - x) * shares[name][1] * (1 - 0.15 * (1 - size))
                network.set_efficiency(name, flow * size * x, percent)
            yield Run(self, network)


@dataclass(frozen=True)
class Run:
    works: Works
    network: epanet.Network

    def at(self, level, speeds, valves=None):
        works, network = self.works, self.network
        speeds = {name: speeds.get(name, 0.0) for name in works.best_flows}
        solved, header = network.solve(level, works.static, speeds, valves)
        on = [name for name, speed in speeds.items() if speed]
        kw = {name: network.shaft_kw[name] / MOTOR / (DRIVE if name in works.drives else 1) for name in on}
        shares = {name: solved[name][0] / speeds[name] / works.best_flows[name] / works.diameter for name in on}
        return Point(level, header, speeds, solved, kw, shares)

    def find(self, state, flow, low, high):
        if (state(low).flow - flow) * (state(high).flow - flow) > 0:
            return None
        return state(brentq(lambda setting: state(setting).flow - flow, low, high, xtol=1e-5))

    def by_speed(self, level, flow, pumps, top=1.0):
        """The flow from open valves, with one speed for those of the pumps that have drives; None if out of reach."""

        def state(speed):
            return self.at(level, {name: speed if name in self.works.drives else 1.0 for name in pumps})

        return self.find(state, flow, 0.1, top)

    def by_valves(self, level, flows, speed=1.0):
        """Each pump throttled to its flow; None if one cannot give it."""
        valves = dict.fromkeys(flows, 0.0)
        for _ in range(60):
            point = self.at(level, dict.fromkeys(flows, speed), valves)
            errors = {name: point.solved[name][0] / flow - 1 for name, flow in flows.items()}
            if max(map(abs, errors.values())) < 3e-4:
                return point
            for name, flow in flows.items():
                dynamic = (flow / (np.pi * BORE**2 / 4)) ** 2 / (2 * G)
                valves[name] = max(valves[name] + errors[name] * 30 * speed**2 / dynamic, 0.0)
        return None


def logged(points, minutes=60, bias=None):
    """What the instruments read over each point in turn. `bias` multiplies the tags that it names."""

    def gauge(total_head, flow, bore):
        return G * (total_head - AXIS - (flow / (np.pi * bore**2 / 4)) ** 2 / (2 * G))

    rows = []
    for point in points:
        row = {"level": point.level, "header_pressure": gauge(point.header, point.flow, MAIN_BORE)}
        for name, (flow, inlet, outlet, _) in point.solved.items():
            values = (
                point.speeds[name] > 0,
                flow,
                point.kw.get(name, 0),
                *(gauge(h, flow, BORE) for h in (inlet, outlet)),
            )
            row |= {name + role: value for role, value in zip(ROLES, values, strict=True)}
            row[f"{name}speed"] = 100 * point.speeds[name]
        rows.append(row)
    repeats = np.broadcast_to(minutes, len(rows)) // 5
    return readings(
        step=300, **{tag: np.repeat([row[tag] for row in rows], repeats) * (bias or {}).get(tag, 1) for tag in rows[0]}
    )


def kwh(points):
    """With each point held for an hour."""
    return sum(point.power for point in points)
