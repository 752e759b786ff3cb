"""Screens a station's starts, changes of speed and trips for run-up, reverse speed, vacuum and surge."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pumpscope.display import Display, listed, percent, significant, with_unit
from pumpscope.hydraulics.curves import PumpCurve, curve_of, specific_speed
from pumpscope.hydraulics.pipes import split_between_mains, velocity
from pumpscope.hydraulics.water import GRAVITY
from pumpscope.station.pumps import Model
from pumpscope_analytics.design.regimes import PlantAtLevel, pumps_of
from pumpscope_analytics.design.run_up import UP_TO_SPEED, Start, estimated_inertia, run_up
from pumpscope_analytics.design.study import (
    DesignCheck,
    DesignStudy,
    Plot,
    PlotLine,
    StudyColumn,
    StudyResult,
    StudyTable,
    Value,
    result,
)
from pumpscope_analytics.plant import Plant

REVERSE_SPEED, MOST_REVERSE_SPEED = 0.8, 1.0
"""The reverse speed that is allowed, and the utmost, as shares of rated speed."""
VACUUM, MOST_VACUUM = 4.0, 5.0
"""The vacuum in a condenser that is allowed, and the utmost, in m of water."""
_CHANGE_MARGIN = 1.1
_EJECTOR_MAIN, _EJECTOR_CONDENSER = 4.0, 6.0
_BREAKER_SECONDS = (18, 30)
_WAVE_SPEED = 1000.0
_RADIAL, _AXIAL = 80, 160
"""Specific speeds n_q, with mixed flow between."""


def _specific_speed(model: Model, curve: PumpCurve) -> float:
    return specific_speed(model.speed or np.nan, curve.best_flow, float(curve.head(curve.best_flow)))


def is_radial(model: Model, curve: PumpCurve) -> bool:
    """By specific speed; failing that, by a power that falls toward shut-off."""
    if not np.isnan(fastness := _specific_speed(model, curve)):
        return fastness < _RADIAL
    return curve.powers is None or bool(curve.powers[0] < curve.shaft_power(curve.best_flow))


def zone_heads(model: Model, curve: PumpCurve) -> tuple[float, float]:
    """The least and the greatest head at which a pump may work: inside its zone, and below its saddle."""
    most, least = (float(curve.head(share * curve.best_flow)) for share in curve.zone)
    if model.unstable:
        most = min(most, float(curve.head(np.linspace(model.unstable[0], model.unstable[1], 50)).min()))
    return least, most


def _with_model(site: PlantAtLevel, name: str, model: Model) -> PlantAtLevel:
    pump_set = replace(site.plant.pumps[name], model=model, curve=curve_of(model))
    return replace(site, plant=replace(site.plant, pumps={**site.plant.pumps, name: pump_set}))


def design_transient(plant: Plant, level: float | None, display: Display) -> DesignStudy:
    station = plant.station
    rows, checks, plots = [], [], []
    elevations = [pump.elevation for pump in station.pumps.values() if pump.elevation is not None]
    if level is None and station.control.stop is None and station.source.level is None and elevations:
        level = min(elevations)
        text = "No water level is given, so all below takes it to be at the pumps' axis. Give --level."
        checks.append(DesignCheck("level", None, text))
    site = PlantAtLevel.of(plant, level)
    for name in {site.plant.pumps[name].pump.model: name for name in reversed(pumps_of(site.plant))}.values():
        row, found, plot = _pump(site, name, display)
        rows.append(row)
        checks += found
        plots += plot
    results, surge = _surge(site, display)
    columns = [
        StudyColumn("model", "Model"),
        StudyColumn("start", "Starts"),
        StudyColumn("torque_margin", "Motor over pump torque, least"),
        StudyColumn("run_up_s", "Run-up", "s"),
        StudyColumn("starting_head_m", "Starting head", "head"),
        StudyColumn("change_above_m", "Change speed above", "head"),
        StudyColumn("change_below_m", "and below", "head"),
        StudyColumn("reverse_speed", "Reverse runaway", "%"),
    ]
    vacuum, siphon = _siphon(site, display)
    basis = (
        "Screening figures from a rigid water column and Joukowsky's formula, with limits from published practice for "
        "cooling-water stations. They rest on a model alone, and do not replace a surge analysis."
    )
    return DesignStudy(
        f"Starts and stops: {station.title}",
        [*results, vacuum],
        [*checks, *siphon, surge],
        [StudyTable("pumps", "Pumps", columns, rows)],
        plots,
        basis,
    )


def _pump(site: PlantAtLevel, name: str, display: Display) -> tuple[list[Value], list[DesignCheck], list[Plot]]:
    whole, show = site.plant.pumps[name].model, display.show
    label = str(site.plant.pumps[name].pump.model)
    settings = [whole.at(setting) for setting in whole.settings] or [whole]
    # A pump starts at its lowest speed, or at its least blade angle.
    settings.sort(key=lambda model: (model.speed or 0, _with_model(site, name, model).curve(name).best_flow))
    slowest, fastest = settings[0], settings[-1]
    low, high = _with_model(site, name, slowest), _with_model(site, name, fastest)
    radial = is_radial(fastest, high.curve(name))
    given = site.plant.station.transient.start
    start: Start = given or ("closed_valve" if radial else "open")
    advice = (
        "starts and stops against a closed valve"
        if radial
        else "must not start against a closed valve; a bypass is best"
    )
    checks = [
        DesignCheck(
            "start_mode",
            (start == "closed_valve") == radial if given else None,
            f"{label}: a {'centrifugal' if radial else 'mixed-flow or axial'} pump {advice}."
            + (" Give transient.start to have this checked." if not given else ""),
        )
    ]
    figures, plots = dict.fromkeys(("margin", "seconds", "head", "above", "below"), np.nan), []

    if not (fastest.speed and slowest.speed and whole.motor_power) or np.isnan(low.curve(name).best_flow):
        checks.append(
            DesignCheck(
                "start",
                None,
                f"{label}: the start needs the model's speed, motor_power, and efficiency or power curve.",
            )
        )
    else:
        inertia = whole.inertia or estimated_inertia(whole.motor_power, fastest.speed)
        slower = slowest.speed / fastest.speed
        # The low winding of a two-speed pump motor is rated for the pump's load at that speed.
        first = run_up(
            low, name, slowest.model_copy(update={"motor_power": whole.motor_power * slower**3}), start, inertia
        )
        guessed = [
            text
            for text, known in (("a typical motor_torque", whole.motor_torque), ("an estimated inertia", whole.inertia))
            if not known
        ]
        on = f" This is with {' and '.join(guessed)}." if guessed else ""
        reached = (
            f"is up to speed in {with_unit(first.seconds, 's')}"
            if not np.isnan(first.seconds)
            else f"stalls at {percent(first.speed[-1])} of its speed"
        )
        checks.append(
            DesignCheck(
                "torque",
                not np.isnan(first.seconds) and first.torque_margin > 1,
                f"{label}: the motor gives at least {significant(first.torque_margin)} times the pump's "
                f"torque, and {reached}.{on}",
            )
        )
        figures |= {
            "margin": first.torque_margin,
            "seconds": first.seconds,
            "head": float(first.head.max()) / UP_TO_SPEED**2,
        }
        if start != "closed_valve":
            most = zone_heads(slowest, low.curve(name))[1]
            checks.append(
                DesignCheck(
                    "starting_head",
                    # A bypass is taken to pass the best flow, which is in the zone whatever its true size.
                    figures["head"] <= most and (None if start == "bypass" else True),
                    f"{label}: the head reaches {show('head', figures['head'])} in the start, and its zone "
                    f"ends at {show('head', most)}."
                    + (" That is if the bypass passes the best flow." if start == "bypass" else ""),
                )
            )
        torque, speed = StudyColumn("torque", "Torque", "kN·m"), StudyColumn("speed", "Speed", "%")
        traces = [
            PlotLine("Motor", first.speed, first.motor_torque / 1e3),
            PlotLine("Pump", first.speed, first.pump_torque / 1e3, dashed=True),
        ]
        plots.append(Plot(f"The start of {label}", speed, torque, traces))
        if slower < 1:
            figures["above"], figures["below"] = (
                zone_heads(fastest, high.curve(name))[0],
                zone_heads(slowest, low.curve(name))[1],
            )
            checks.append(_change_check(low, name, label, figures["above"], figures["below"], display))
            margin = run_up(high, name, fastest, "open", inertia, slower).torque_margin
            checks.append(
                DesignCheck(
                    "speed_change_torque",
                    margin >= _CHANGE_MARGIN,
                    f"{label}: in the change the motor gives {significant(margin)} times the pump's torque; "
                    f"it needs {_CHANGE_MARGIN}.",
                )
            )
    reverse, check = _reverse(high, name, fastest, label)
    return [label, start.replace("_", " "), *figures.values(), reverse], [*checks, check], plots


def _change_check(
    low: PlantAtLevel, name: str, label: str, above: float, below: float, display: Display
) -> DesignCheck:
    """Whether the head at the low speed lies in the window, for any number of identical pumps running."""
    show, model = display.show, low.plant.pumps[name].model
    like = [
        other for other, pump_set in low.plant.pumps.items() if pump_set.pump.model == low.plant.pumps[name].pump.model
    ]
    for other in like:
        low = _with_model(low, other, model)
    heads = [float(low.curve(name).head(low.flows(like[:count])[like[0]])) for count in range(1, len(like) + 1)]
    settled = listed([f"{show('head', head)} with {count} running" for count, head in enumerate(heads, 1)])
    text = (
        f"{label}: change speed between {show('head', above)} and {show('head', below)}. At the low speed the "
        f"head is {settled}."
    )
    fit = [str(count) for count, head in enumerate(heads, 1) if above < head < below]
    text += f" So change only with {' or '.join(fit)} running." if 0 < len(fit) < len(heads) else ""
    return DesignCheck("speed_change", bool(fit), text)


def _reverse(site: PlantAtLevel, name: str, model: Model, label: str) -> tuple[float, DesignCheck]:
    """Runaway under the static head less the losses of the back flow, which is about the rated flow at rated head."""
    curve, has_check_valve = site.curve(name), site.plant.station.transient.check_valve
    rated, fastness = float(curve.head(curve.best_flow)), _specific_speed(model, curve)
    loss = float(site.needed_head(name, curve.best_flow, curve.best_flow)) - site.static_head
    factor = (
        np.interp(fastness, (_RADIAL, _AXIAL), (1.25, 2.0))
        if not np.isnan(fastness)
        else 1.25
        if is_radial(model, curve)
        else 2.0
    )
    speed = float(factor * np.sqrt(max(site.static_head, 0.0) / (rated + loss)))
    text = (
        f"{label}: {'should its check valve fail, ' if has_check_valve else ''}"
        f"back flow turns it at up to {percent(speed)} "
        "of rated speed; "
    )
    text += f"the limit is {percent(REVERSE_SPEED)}, and {percent(MOST_REVERSE_SPEED)} at most."
    passed = None if np.isnan(speed) else bool(has_check_valve) or speed <= REVERSE_SPEED
    return speed, DesignCheck("reverse_speed", passed, text)


def _siphon(site: PlantAtLevel, display: Display) -> tuple[StudyResult, list[DesignCheck]]:
    station = site.plant.station
    top = station.condenser.top if station.condenser else None
    vacuum = np.nan if top is None else top - site.level - site.static_head
    return result("condenser_vacuum_m", "Condenser vacuum, as the flow dies away", "head", vacuum), list(
        _siphon_checks(site, vacuum, display)
    )


def _siphon_checks(site: PlantAtLevel, vacuum: float, display: Display) -> Iterator[DesignCheck]:
    station, show = site.plant.station, display.show
    given, top = station.transient, station.condenser.top if station.condenser else None
    if station.condenser:
        limits = f"the limit is {show('head', VACUUM)} to {show('head', MOST_VACUUM)}"
        yield DesignCheck(
            "vacuum",
            None if top is None else vacuum <= VACUUM,
            f"The vacuum at condenser.top reaches {show('head', vacuum)}; {limits}.",
        )
        opens = given.vacuum_breaker
        passed = None if opens is None else _BREAKER_SECONDS[0] <= opens <= _BREAKER_SECONDS[1]
        yield DesignCheck(
            "vacuum_breaker",
            passed,
            "A vacuum breaker should open for 18 to 30 s on loss of power; transient.vacuum_breaker is "
            f"{with_unit(opens, 's')}.",
        )
    for part, height, most in (("main", given.high_point, _EJECTOR_MAIN), ("condenser", top, _EJECTOR_CONDENSER)):
        if height is not None:
            above = height - site.level
            verdict = (
                "an ejector can prime it" if above < most else "an ejector cannot prime it, so it needs an air valve"
            )
            passed = above < most or (None if given.priming is None else given.priming == "air_valve")
            yield DesignCheck(
                f"priming_{part}", passed, f"The {part} rises {show('head', above)} above the water: {verdict}."
            )


def _surge(site: PlantAtLevel, display: Display) -> tuple[list[StudyResult], DesignCheck]:
    """All pumps trip at once, and the flow is taken to stop within the time in which a wave returns."""
    plant, show = site.plant, display.show
    station, names = plant.station, pumps_of(plant)
    flows = site.flows(names)
    total, wave = sum(flows.values()), station.transient.wave_speed or _WAVE_SPEED
    lines = (
        list(
            zip(
                [main.pipes for main in station.mains],
                split_between_mains(total, station.mains, plant.water().viscosity),
                strict=False,
            )
        )
        if station.mains
        else []
    )
    lines = lines or [(plant.pumps[name].pump.discharge, np.asarray(flow)) for name, flow in flows.items()]
    speed = max(float(velocity(flow, max(pipes, key=lambda pipe: pipe.length).diameter)) for pipes, flow in lines)
    surge, length = wave * speed / GRAVITY, max(sum(pipe.length for pipe in pipes) for pipes, _ in lines)
    working = site.static_head + float(plant.mains_loss(total, plant.water()))
    # The wave runs the whole main, so the column parts first where the main is highest.
    bears = working - surge + float((plant.atmosphere - plant.water().vapour_pressure) / plant.water().weight)
    tops = site.level, station.transient.high_point, station.condenser.top if station.condenser else None
    parts = bears < max(top - site.level for top in tops if top is not None)
    doubtful = not parts and station.transient.high_point is None and bears < site.static_head
    results = [
        result("velocity_ms", "Velocity in the main, all pumps running", "velocity", speed),
        result("wave_speed_ms", "Wave speed" + ("" if station.transient.wave_speed else ", assumed"), "velocity", wave),
        result("return_time_s", "A wave returns in", "s", 2 * length / wave),
        result("surge_m", "Surge on a trip, by Joukowsky (a screening figure)", "head", surge),
        result("peak_head_m", "Static head plus surge", "head", site.static_head + surge),
    ]
    text = f"A sudden stop drops the head by {show('head', surge)} from {show('head', working)}"
    text += (
        ", so the water column may part. Have a surge analysis made."
        if parts
        else f", so water may part where the main is {show('head', bears)} above the water. Give transient.high_point."
        if doubtful
        else f", which stays above vapour pressure up to {show('head', bears)} above the water."
    )
    return results, DesignCheck("surge", None if doubtful else not parts, text)
