"""An inverter's efficiency at part load, and the taper of the charging power."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from pypsa_storage_ext import Parameters, parameter

_LAWS = {
    "notton_type1": (0.0145, 0.0437),
    "notton_type2": (0.0072, 0.0345),
    "notton_type3": (0.0088, 0.1149),
}
"""Notton et al. (2010), as SimSES gives them."""

_FADE_IN = 0.005
"""Below this load the loss at no load fades out, so that standing still costs nothing."""


class Inverter(Parameters):
    """At the load ``p``, its efficiency is ``p / (p + no_load_loss + square_loss * p**2)``."""

    no_load_loss: float = parameter(0, "of its rating", "Lost whenever it runs", ge=0, lt=0.2)
    square_loss: float = parameter(0, "of its rating", "Lost at full load", ge=0, lt=0.5)
    charging: tuple[float, ...] | None = parameter(
        None, "", "Measured efficiencies at even steps from no load to full load, in their place"
    )
    discharging: tuple[float, ...] | None = parameter(None, "", "The same; by default charging's")

    @model_validator(mode="before")
    @classmethod
    def _expand(cls, given: Any) -> Any:
        if isinstance(given, str):
            if given not in _LAWS:
                raise ValueError(f"unknown inverter {given!r}; choose from {', '.join(_LAWS)}")
            return dict(zip(("no_load_loss", "square_loss"), _LAWS[given], strict=True))
        return (
            {str(k).lower(): v for k, v in given.items()} if isinstance(given, Mapping) else given
        )

    @model_validator(mode="after")
    def _check_curves(self) -> Self:
        if self.discharging and not self.charging:
            raise ValueError("a measured curve for discharging needs one for charging")
        for name, sign in (("charging", 1), ("discharging", -1)):
            if (values := getattr(self, name)) is None:
                continue
            if len(values) < 3 or min(values[1:]) <= 0:
                raise ValueError(f"{name} needs three efficiencies or more, above 0 under load")
            if max(values) > 1:
                raise ValueError(
                    f"{name} has an efficiency of {max(values):g}; above 1 it would create energy"
                )
            loads = np.linspace(0, 1, 65)[1:]
            if (np.diff(loads * self.efficiency(loads, charging=sign > 0) ** sign) < 0).any():
                raise ValueError(f"{name}: more power at the grid must not mean less in the cells")
        return self

    def efficiency(self, load: Any, *, charging: bool) -> Any:
        """Return the efficiency at a share of the rating."""
        load = np.maximum(load, _FADE_IN)
        if measured := self.charging if charging else self.discharging or self.charging:
            return np.interp(load, np.linspace(0, 1, len(measured))[1:], measured[1:])
        return load / (load + self.no_load_loss + self.square_loss * load**2)


class Taper(Parameters):
    """The charging power falls in a straight line as the cells fill, as at constant voltage."""

    start: float = parameter(0.8, "of e_nom", "Level from which it falls", ge=0, lt=1)
    end_power: float = parameter(0.2, "of the charging power", "What is left when full", gt=0, lt=1)

    def mean_power(self, level: Any, filled: Any) -> Any:
        """Return the mean share of full power in a step that would fill `filled` at full power.

        Both arguments are shares of the capacity.
        """
        slope = (1 - self.end_power) / (1 - self.start)
        free = np.clip(self.start - level, 0, filled)
        power = np.maximum(1 - slope * np.maximum(level - self.start, 0), self.end_power)
        return (free - power * np.expm1(-slope * (filled - free)) / slope) / filled
