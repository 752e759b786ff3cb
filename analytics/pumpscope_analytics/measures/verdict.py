"""Whether a saving is sure enough, and large enough, to be offered."""

from pumpscope.display import percent, with_unit
from pumpscope_analytics.measures.economics import Gain
from pumpscope_analytics.summary.savings_model import Cause

LEAST_SHARE = 0.005
"""Of the energy concerned. A smaller saving is lost in the sample on which its range is worked out."""


class Declined(Exception):
    """A measure is not offered, for a reason that the report can print."""

    def __init__(self, cause: Cause, reason: str) -> None:
        super().__init__(reason)
        self.cause, self.reason = cause, reason


def is_sure(gain: Gain, of_kwh: float) -> bool:
    return gain.kwh > max(gain.kwh_width, LEAST_SHARE * of_kwh)


def require_sure(gain: Gain, of_kwh: float, if_none: str | None = None) -> None:
    kwh, width = with_unit(abs(gain.kwh), "kWh"), with_unit(gain.kwh_width, "kWh")
    if gain.kwh < -LEAST_SHARE * of_kwh:
        raise Declined("no_saving", f"With the pumps kept within their limits, it would use {kwh} more.")
    if gain.kwh < 1e-4 * of_kwh:
        raise Declined("no_saving", if_none or "It would save nothing.")
    if gain.kwh <= gain.kwh_width:
        raise Declined("uncertain", f"Its saving, {kwh} ± {width}, lies inside the data's uncertainty.")
    if not is_sure(gain, of_kwh):
        raise Declined("no_saving", f"It would save {kwh}, which is under {percent(LEAST_SHARE)} of the energy.")
