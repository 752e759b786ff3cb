"""Properties of water and of the atmosphere. Temperatures are in K."""

from typing import TypeAlias

import numpy as np

from pumpscope.readings import Array
from pumpscope.units import ZERO_CELSIUS

Values: TypeAlias = Array | float

GRAVITY = 9.80665
"""Standard gravity, in m/s²."""
ROOM_TEMPERATURE = ZERO_CELSIUS + 20
COLD_DENSITY = 998.2
"""The density, in kg/m³, at which makers draw their curves."""


def density(temperature: Values) -> Array:
    """Density of water in kg/m³ at a temperature in K, by Kell's equation of 1975: ρ = Σ aᵢ·tⁱ / (1 + b·t), t in °C.

    It holds for 0–150 °C at atmospheric pressure.

    >>> round(float(density(293.15)), 1)
    998.2
    """
    celsius = np.asarray(temperature) - ZERO_CELSIUS
    terms = [-280.54253e-12, 105.56302e-9, -46.170461e-6, -7.9870401e-3, 16.945176, 999.83952]
    return np.asarray(np.polyval(terms, celsius) / (1 + 16.879850e-3 * celsius))


def vapour_pressure(temperature: Values) -> Array:
    """Saturation pressure of water in Pa at a temperature in K, by Wagner and Pruss (IAPWS 1992).

    ln(p/p_c) = (T_c/T)·Σ aᵢ·τ^eᵢ, with τ = 1 − T/T_c. It holds from the triple point to the critical point,
    273.16–647.096 K.

    >>> round(float(vapour_pressure(293.15)))
    2339
    """
    critical_temperature, critical_pressure = 647.096, 22.064e6
    t = 1 - np.asarray(temperature) / critical_temperature
    root = np.sqrt(t)
    series = t * (-7.85951783 + 1.84408259 * root) + t**3 * (
        -11.7866497 + 22.6807411 * root - 15.9618719 * t + 1.80122502 * t**4 * root
    )
    return np.asarray(critical_pressure * np.exp(series / (1 - t)))


def kinematic_viscosity(temperature: Values) -> Array:
    """Kinematic viscosity of water in m²/s at a temperature in K, by Vogel's equation.

    ν = 2.414·10⁻⁵ · 10^(247.8/(T − 140)) / ρ. It is within 2.5 % over 0–100 °C.
    """
    return np.asarray(2.414e-5 * 10 ** (247.8 / (np.asarray(temperature) - 140)) / density(temperature))


def atmospheric_pressure(altitude: float) -> float:
    """Pressure of the standard atmosphere in Pa, at an altitude h in m: p = 101325·(1 − 2.25577·10⁻⁵·h)^5.25588.

    It holds in the troposphere, up to 11 km, and leaves out the weather.

    >>> round(atmospheric_pressure(1000), -1)
    89870.0
    """
    return float(101325 * (1 - 2.25577e-5 * altitude) ** 5.25588)


def zero_where_known(values: Values) -> Array:
    """Zero where a value is finite and NaN elsewhere: the start of a sum that must stay unknown where its input is."""
    with np.errstate(invalid="ignore"):
        return np.asarray(np.subtract(values, values, dtype=np.float64))
