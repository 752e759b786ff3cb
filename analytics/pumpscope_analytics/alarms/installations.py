"""Rules on the steady running of jet pumps, turbines, axial pumps and condensers."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from pumpscope.alarms.record import Point
from pumpscope.display import percent
from pumpscope.readings import Array
from pumpscope_analytics.alarm_state import AlarmMessage
from pumpscope_analytics.alarms.checks import Check, Scene, above, below, either, limit_or
from pumpscope_analytics.summary.installations import (
    FOULED_CONDENSER,
    LEAST_CONDENSER_FLOW,
    LOW_ENTRAINMENT,
    WORN_NOZZLE,
)


def _share_check(
    scene: Scene,
    point: Point,
    shares: Array,
    limit: float,
    low: bool,
    words: tuple[str, str, str, str],
    under: list[Point],
) -> Check:
    """A pump's figure as a share of what is expected. The words are title, what the share is of, cause and action."""
    name = str(point.pump)
    rule = scene.station.rule(point.kind, name)
    shares, limit = scene.settled(name, scene.operation.pumps[name].on_all_rows(shares), rule), limit_or(rule, limit)

    def tell(row: int) -> AlarmMessage:
        title, what, cause, action = words
        message = f"{what.format(percent(shares[row]))}, {'under' if low else 'over'} the limit of {percent(limit)}."
        return AlarmMessage(title, message, cause, action, shares[row] * 100, limit * 100, "%")

    return Check(
        point,
        rule,
        (below if low else above)(shares, limit, rule.deadband, scene.observed.pumps[name].off),
        tell,
        under,
    )


def jet_pump(scene: Scene, name: str) -> Iterator[Check]:
    if not scene.station.pumps[name].jet:
        return
    extras, worn = scene.operation.pumps[name].points.extras, Point("nozzle_wear", name)
    words = (
        f"The jet nozzle of {name} is worn",
        "It passes {} of the flow that its bore allows",
        "Grit has widened the nozzle.",
        "Renew the nozzle.",
    )
    yield _share_check(scene, worn, extras["nozzle_flow_share"], WORN_NOZZLE, False, words, [])
    words = (
        f"The jet pump of {name} draws too little",
        "Its entrainment is {} of the design's at this head and depth",
        "Its intake or mixing chamber is blocked or worn, or it cavitates.",
        "Check the water level over it, then lift it and clear it.",
    )
    causes = [worn, Point("no_flow", name), Point("cavitation", name, None, "alarm")]
    yield _share_check(
        scene,
        Point("low_entrainment", name),
        extras["entrainment"] / extras["design_entrainment"],
        LOW_ENTRAINMENT,
        True,
        words,
        causes,
    )


def turbine(scene: Scene, name: str) -> Iterator[Check]:
    pump_set = scene.plant.pumps[name]
    if not pump_set.model.turbine:
        return
    check = partial(_share_check, scene, shares=scene.operation.pumps[name].points.bep_ratio, under=[])
    title, what = f"{name} runs off its design point", "Its flow is {} of its best"
    short = (
        title,
        what,
        "Too little water or head reaches it, so its efficiency falls fast.",
        "Clear its intake, or store the water and run it in turns.",
    )
    yield check(point=Point("off_design", name, None, "low"), limit=pump_set.zone[0], low=True, words=short)
    over = (
        title,
        what,
        "The head is higher than it was chosen for, which loads its generator.",
        "Close in the valve ahead of it, and open the bypass.",
    )
    yield check(point=Point("off_design", name, None, "high"), limit=pump_set.zone[1], low=False, words=over)


def unstable(scene: Scene, name: str) -> Iterator[Check]:
    model, pump = scene.plant.pumps[name].model, scene.operation.pumps[name]
    if not model.unstable and not any(setting.unstable for setting in model.settings):
        return
    rule, points = scene.station.rule("unstable", name), pump.points
    inside = scene.settled(name, pump.on_all_rows(np.where(np.isnan(points.bep_ratio), np.nan, points.unstable)), rule)

    def tell(row: int) -> AlarmMessage:
        flow = pump.flow.value[row]
        return AlarmMessage(
            f"{name} runs in its unstable region",
            f"Its flow of {scene.display.show('flow', flow)} lies in the saddle of its curve at this setting.",
            "The head is too high for it: the condenser is blocked, the siphon is broken, a valve is part "
            "closed, or it runs slower than the pump beside it.",
            "Lower the head or change its setting. If that cannot be done at once, stop it.",
            scene.display.number("flow", flow),
            None,
            scene.display.unit("flow"),
        )

    yield Check(Point("unstable", name), rule, either(inside == 1, inside == 0, scene.observed.pumps[name].off), tell)


def condenser(scene: Scene) -> Iterator[Check]:
    design, whole = scene.station.condenser, scene.operation
    if design is None or "condenser_pressure" not in scene.station.signals:
        return
    rule = scene.station.rule("condenser_fouling", None)
    clean = scene.plant.condenser_loss(np.where(whole.flow > LEAST_CONDENSER_FLOW * design.flow, whole.flow, np.nan))
    shares, limit = 1 + whole.delivery.condenser_fouling / clean, limit_or(rule, FOULED_CONDENSER)

    def tell(row: int) -> AlarmMessage:
        lines = [
            pump.on_all_rows(pump.points.ledger["condenser_fouling"])[row]
            for pump in whole.pumps.values()
            if not pump.points.generating
        ]
        loss = scene.cost(float(np.nansum(lines)) / 1e3, row)
        return AlarmMessage(
            "The condenser is fouled",
            f"It loses {percent(shares[row])} of a clean one's head at this flow, over the limit of "
            f"{percent(limit)}.{scene.wasted(*loss)}",
            "Debris lies on its tube sheet, its tubes are fouled, or air has gathered in a water box.",
            "Vent the water boxes and backwash. If it stays high, clean the tubes.",
            shares[row] * 100,
            limit * 100,
            "%",
            *loss,
        )

    yield Check(Point("condenser_fouling"), rule, above(shares, limit, rule.deadband, scene.idle), tell)
