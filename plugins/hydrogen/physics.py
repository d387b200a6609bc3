"""Efficiencies at part load, and the work of compressing hydrogen."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

_GAS_CONSTANT = 4124.2
"""J/(kg K), of hydrogen."""
_LOWER_HEATING_VALUE = 120e6
"""J/kg."""
_TEMPERATURE = 303.0
"""K, to which the gas is cooled between the compressor's stages."""


def compression_work(ratio: Any, efficiency: float) -> Any:
    """Return the MWh of electricity that raise the pressure of one MWh of hydrogen by `ratio`.

    >>> round(float(compression_work(6, 0.65)), 4)
    0.0287
    """
    isothermal = _GAS_CONSTANT * _TEMPERATURE * np.log(np.maximum(ratio, 1))
    return isothermal / efficiency / _LOWER_HEATING_VALUE


def part_load(load: Any, gain: float, no_load: float, *, makes_gas: bool) -> Any:
    """Return a machine's efficiency at `load`, over that at full load.

    Cells convert better at a low current, by `gain` at no load. Against that stands a loss that
    does not fall with the load: `no_load`, as a share of the electric rating.
    """
    cells, load = 1 + gain * (1 - load), np.maximum(load, 1e-9)
    if makes_gas:
        return cells * np.maximum(load - no_load, 0) / (load * (1 - no_load))
    return cells * load * (1 + no_load) / (load + no_load)


@cache
def best_load(least: float, gain: float, no_load: float, *, makes_gas: bool) -> float:
    """Return the most efficient load from `least` up."""
    loads = np.linspace(1, least, 1001)
    return float(loads[np.argmax(part_load(loads, gain, no_load, makes_gas=makes_gas))])
