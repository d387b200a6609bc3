"""Air as an ideal gas, compressed and expanded in stages of equal pressure ratio.

Pressures are in bar, temperatures in K, and work and heat in kJ for each kg of air.
"""

from __future__ import annotations

from typing import Any

import numpy as np

HEAT_CAPACITY = 1.005
"""kJ/(kg K), at constant pressure."""

GAS_CONSTANT = 0.287
"""kJ/(kg K)."""

AMBIENT = 1.013
"""bar."""


def stage_ratio(pressure: Any, stages: int) -> Any:
    """Return the ratio of temperatures across one isentropic stage."""
    return (pressure / AMBIENT) ** (GAS_CONSTANT / HEAT_CAPACITY / stages)


def compression_work(pressure: Any, stages: int, inlet: float, efficiency: float) -> Any:
    """Return the work to compress air that is cooled to `inlet` before each stage.

    >>> round(compression_work(2 * AMBIENT, 1, 300, 1.0))
    66
    """
    return stages * HEAT_CAPACITY * inlet * (stage_ratio(pressure, stages) - 1) / efficiency


def expansion_work(pressure: Any, stages: int, inlet: Any, efficiency: float) -> Any:
    """Return the work from air that is heated to `inlet` before each stage."""
    return stages * HEAT_CAPACITY * inlet * (1 - 1 / stage_ratio(pressure, stages)) * efficiency


def firing_heat(work: Any, stages: int, inlet: float, stored: float) -> Any:
    """Return the heat to reach `inlet` from `stored`, and again after all stages but the last."""
    return HEAT_CAPACITY * (inlet - stored) + work * (stages - 1) / stages


def exergy(pressure: Any, temperature: float) -> Any:
    """Return the most work that air gives without any heat of its own."""
    return GAS_CONSTANT * temperature * np.log(pressure / AMBIENT)


def air_per_bar(temperature: float, exponent: float) -> float:
    """Return the kg that raise the pressure of one m3 by one bar.

    With an `exponent` of 1 the rock keeps the temperature; at 1.4 it exchanges no heat.
    """
    return 100 / (GAS_CONSTANT * temperature * exponent)
