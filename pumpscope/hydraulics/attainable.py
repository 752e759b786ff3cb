"""The efficiencies that a new pump and a new motor can attain. Nothing is given outside the sources' ranges.

The pump's tables are readings of the Hydraulic Institute's curves of normally attainable efficiency, as the US
Department of Energy's MEASUR fits them, over the flows for which MEASUR accepts each type.
"""

import numpy as np

from pumpscope.hydraulics.curves import specific_speed
from pumpscope.station.measures import PumpType

_GPM, _HORSEPOWER = 6.30902e-5, 745.7
_US_SPECIFIC_SPEED = 51.64
"""Specific speed in rpm, US gallons a minute and feet, over n_q."""
# Percent at the best specific speed, by US gallons a minute.
_AT_BEST: dict[PumpType, dict[int, float]] = {
    "sewage": {
        100: 40.6,
        200: 51.4,
        300: 57.9,
        500: 65.0,
        1000: 71.9,
        2000: 77.9,
        5000: 83.1,
        10000: 85.6,
        22500: 87.8,
    },
    "end_suction": {100: 59.6, 200: 67.0, 300: 71.3, 500: 75.9, 1000: 80.9, 2000: 84.0, 5000: 86.6},
    "double_suction": {
        200: 78.1,
        300: 79.5,
        500: 81.4,
        1000: 84.0,
        2000: 86.1,
        5000: 88.7,
        10000: 90.0,
        20000: 90.7,
        100000: 91.0,
    },
    "vertical_turbine": {
        200: 75.0,
        300: 76.9,
        500: 79.4,
        1000: 82.5,
        2000: 85.0,
        5000: 87.6,
        10000: 89.0,
        20000: 89.9,
        40000: 90.1,
    },
}
# Points lost, by US specific speed. These are a volute pump's, and are taken for a vertical turbine too.
_OFF_BEST = {500: 6.9, 700: 4.8, 1000: 2.7, 1500: 0.8, 2000: 0.1, 2500: 0.0, 3000: 0.1, 4000: 0.5, 5000: 1.2, 6000: 2.1}
# Percent of the efficiency by which makers differ, by US gallons a minute.
_SPREAD = {100: 10.0, 300: 6.8, 1000: 4.6, 2000: 3.6, 10000: 2.1, 100000: 1.0}


def _read(table: dict[int, float], at: float) -> float:
    """As a fraction, on a logarithmic scale of `at`; NaN beyond the table's ends."""
    return float(np.interp(np.log(at), np.log(list(table)), list(table.values()), left=np.nan, right=np.nan)) / 100


def flow_range(kind: PumpType) -> tuple[float, float]:
    """The least and the greatest flow, in m³/s, for which `pump_efficiency` is known."""
    return min(_AT_BEST[kind]) * _GPM, max(_AT_BEST[kind]) * _GPM


def pump_efficiency(kind: PumpType, flow: float, head: float, rotation: float) -> tuple[float, float]:
    """The best efficiency of an average new single-stage pump, and the share of it by which makers differ.

    `flow` is in m³/s, `head` in m and `rotation` in revolutions a second. The efficiency is NaN outside `flow_range`,
    and outside specific speeds n_q of 10 to 116.

    >>> [round(value, 3) for value in pump_efficiency("end_suction", 0.1262, 25.0, 1480 / 60)]
    [0.84, 0.036]
    """
    lost = _read(_OFF_BEST, specific_speed(rotation, flow, head) * _US_SPECIFIC_SPEED)
    return _read(_AT_BEST[kind], flow / _GPM) - lost, _read(_SPREAD, flow / _GPM)


def motor_efficiency(rating: float, poles: int) -> float:
    """The full-load efficiency of an enclosed NEMA Premium motor, whose rating is in W.

    It is NaN outside 1 to 200 hp (0.75 to 150 kW), and for any but 2, 4 or 6 poles.

    >>> motor_efficiency(75e3, 4)
    0.954
    """
    if not 1 <= round(rating / _HORSEPOWER, 1) <= 202 or poles not in (2, 4, 6):
        return np.nan
    from fluids.pump import CSA_motor_efficiency

    return float(CSA_motor_efficiency(rating, closed=True, poles=poles, high_efficiency=True))
