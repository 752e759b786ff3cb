"""Between the power drawn and the power at the shaft, both in W."""

from dataclasses import dataclass, replace

import numpy as np

from pumpscope.hydraulics.curves import PumpCurve, interpolate
from pumpscope.hydraulics.water import Values
from pumpscope.readings import Array
from pumpscope.station.pumps import Model

# Round figures for four-pole motors of ordinary efficiency, by rated power in kW.
_TYPICAL = {1: 0.81, 4: 0.865, 15: 0.905, 55: 0.935, 200: 0.95}
_TYPICAL_OF_UNKNOWN_SIZE = 0.92


@dataclass(frozen=True, eq=False)
class Motor:
    """A motor with its variable-frequency drive, if any: their combined efficiency against shaft power in W.

    Beyond the table's ends the efficiency is held at the nearest value.
    """

    shaft_powers: Array
    efficiencies: Array
    assumed: bool
    """The station file gives no efficiency, and a typical one stands in."""

    def shaft_power(self, electric: Values) -> Array:
        """Shaft power in W from electric power in W: P_shaft = P_el·η_motor·η_drive."""
        if len(self.efficiencies) == 1:
            return np.asarray(electric * self.efficiencies[0])
        return np.asarray(electric * np.interp(electric, self.shaft_powers / self.efficiencies, self.efficiencies))

    def electric_power(self, shaft: Values) -> Array:
        """Electric power in W from shaft power in W: P_el = P_shaft / (η_motor·η_drive)."""
        return np.asarray(shaft / np.interp(shaft, self.shaft_powers, self.efficiencies))

    def scaled(self, efficiency: float) -> "Motor":
        """This motor with its efficiency at every load multiplied by a factor."""
        return replace(self, efficiencies=self.efficiencies * efficiency)


def rated_power(model: Model, curve: PumpCurve | None) -> float | None:
    """The motor's rating in W, else the pump's shaft power at its BEP, else None."""
    if model.motor_power is None and curve is not None and curve.powers is not None:
        return float(curve.shaft_power(curve.best_flow))
    return model.motor_power


def motor_of(model: Model, curve: PumpCurve | None, drive_efficiency: float | None) -> Motor:
    """A model's motor: by its efficiency curve, else its one efficiency, else a typical efficiency for its size.

    The typical value is an estimate, interpolated on the logarithm of the rating over 1–200 kW. Each efficiency is
    multiplied by `drive_efficiency`, a fraction.
    """
    drive = drive_efficiency or 1.0
    if model.motor_curve and model.motor_power:
        loads = np.linspace(model.motor_curve.load[0], model.motor_curve.load[-1], 101)
        efficiencies = interpolate(loads, model.motor_curve.load, model.motor_curve.efficiency)
        return Motor(loads * model.motor_power, efficiencies * drive, assumed=False)
    efficiency = model.motor_efficiency
    if efficiency is None:
        rating = rated_power(model, curve)
        by_size = np.log(list(_TYPICAL)), list(_TYPICAL.values())
        efficiency = _TYPICAL_OF_UNKNOWN_SIZE if rating is None else float(np.interp(np.log(rating / 1e3), *by_size))
    return Motor(np.zeros(1), np.array([efficiency * drive]), assumed=model.motor_efficiency is None)
