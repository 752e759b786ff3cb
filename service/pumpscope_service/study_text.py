"""What `whatif` and `verify` print."""

from textwrap import fill

from pumpscope.display import Display, percent, significant, with_unit
from pumpscope_analytics.summary.model import Summary
from pumpscope_analytics.summary.savings_model import Saving, Span, Stage, Verification, Worth

_WIDTH = 100


def _ranged(value: float | None, span: Span | None, unit: str) -> str:
    return with_unit(value, unit) + (f" ({significant(span[0])} to {significant(span[1])})" if span else "")


def _columns(rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("   ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _worths(saving: Saving, currency: str) -> str:
    def cells(worth: Worth) -> dict[str, str | None]:
        return {
            "Energy": _ranged(worth.kwh, worth.kwh_range, "kWh"),
            "Its cost": None if worth.cost is None else _ranged(worth.cost, worth.cost_range, currency),
            "Demand charge": None if worth.demand_cost is None else with_unit(worth.demand_cost, currency),
            "CO₂": None if worth.co2_kg is None else _ranged(worth.co2_kg, worth.co2_kg_range, "kg"),
        }

    period, year = cells(saving), cells(saving.year)
    rows = [[label, text, year[label] or ""] for label, text in period.items() if text]
    return _columns([["Saved" + (" (estimated)" if saving.estimated else ""), "In the period", "In a year"], *rows])


def _stages(table: list[Stage], display: Display) -> str:
    def between(span: Span) -> str:
        return "–".join(dict.fromkeys(map(significant, span)))

    rows = [[f"Flow, {display.unit('flow')}", "kW", f"Valve, {display.unit('head')}", "Pumps"]]
    for stage in table:
        speeds = {name: f" at {between((low * 100, high * 100))} %" for name, (low, high) in stage.speeds.items()}
        pumps = ", ".join(name + speeds.get(name, "") for name in stage.pumps)
        rows.append(
            [
                between((display.number("flow", stage.flow_m3s[0]), display.number("flow", stage.flow_m3s[1]))),
                between(stage.power_kw),
                between((display.number("head", stage.valve_loss_m[0]), display.number("head", stage.valve_loss_m[1]))),
                pumps + (" (beyond a limit)" if not stage.within_limits else ""),
            ]
        )
    return _columns(rows)


def scenario_text(saving: Saving, summary: Summary, display: Display) -> str:
    period = summary.period
    used = display.energy_and_cost(summary.energy_kwh, summary.cost)
    verdicts = []
    if saving.kwh_range[0] <= 0 and not (saving.cost_range and saving.cost_range[0] > 0):
        worse = saving.kwh_range[1] < 0
        verdicts.append("It would use more energy." if worse else "It saves nothing that the data can confirm.")
    if saving.investment is not None and saving.net_present_value is not None:
        years = saving.payback_years
        payback = "never pays back" if years is None else f"pays back in {with_unit(years, 'years')}"
        verdicts.append(
            f"At {display.money(saving.investment)} it {payback}, and its net present value over "
            f"{saving.life_years:g} years is {display.money(saving.net_present_value)}."
        )
    elif (saving.break_even_cost or 0) > 0:
        verdicts.append(f"Over {saving.life_years:g} years it is worth up to {display.money(saving.break_even_cost)}.")
    blocks = [
        fill(f"{summary.name}: {used} from {period.start:%Y-%m-%d} to {period.end:%Y-%m-%d}.", _WIDTH),
        fill(saving.action, _WIDTH),
        _worths(saving, display.currency),
        fill(" ".join(verdicts), _WIDTH),
        _stages(saving.table, display) if saving.table else "",
        fill(f"Limits: {saving.limits}", _WIDTH),
        fill(f"Assumed: {saving.assumes} {saving.year_basis} Ranges hold with 95 % confidence.", _WIDTH),
    ]
    return "\n\n".join(filter(None, blocks))


def verification_text(found: Verification, display: Display) -> str:
    fit = found.fit
    assert fit is not None
    rows = [
        ["Baseline", f"{fit.days} days, {fit.start} to {fit.end}"],
        ["CV(RMSE)", percent(fit.cv_rmse)],
        ["Bias, on days held out", percent(fit.bias)],
        ["Expected", with_unit(found.expected_kwh, "kWh")],
        ["Measured", with_unit(found.measured_kwh, "kWh")],
        ["Saved, with 95 % range", _ranged(found.kwh, found.kwh_range, "kWh")],
        *([["Its cost", display.money(found.cost)]] if found.cost is not None else []),
        *([["CO₂", with_unit(found.co2_kg, "kg")]] if found.co2_kg is not None else []),
    ]
    verdict = "The saving is verified." if found.verified else "No saving is verified."
    return f"{fill(f'{verdict} {found.text}', _WIDTH)}\n\n{_columns(rows)}"
