"""Efficiency curves of pumps and turbines, and those that Wiegner et al. (2024) use."""

from __future__ import annotations

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from pypsa_storage_ext import Parameters, parameter

Positive = Annotated[float, Field(gt=0)]
Efficiency = Annotated[float, Field(gt=0, le=1)]


class DesignCurve(Parameters):
    """The best efficiency of a machine by its specific speed; none is built outside it."""

    specific_speed: tuple[Positive, ...] = parameter(..., "", "Rising specific speeds")
    efficiency: tuple[Efficiency, ...] = parameter(..., "", "The best efficiency at each")

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_table("specific_speed", self.specific_speed, self.efficiency)
        return self


class PartLoadCurve(Parameters):
    """Efficiency by flow. Only its shape counts: it is scaled to peak at the design efficiency."""

    flow: tuple[Positive, ...] = parameter(..., "of design flow", "Rising flows")
    efficiency: tuple[Efficiency, ...] = parameter(..., "", "The efficiency at each")

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_table("flow", self.flow, self.efficiency)
        if not self.flow[0] <= 1 <= self.flow[-1] <= 2:
            raise ValueError(
                "flow is a fraction of the design flow: it must include 1, and end at 2 or less"
            )
        return self


def _check_table(name: str, points: tuple[float, ...], efficiency: tuple[float, ...]) -> None:
    if len(points) != len(efficiency) or len(points) < 2:
        raise ValueError(f"give two or more values of {name}, and an efficiency for each")
    if (np.diff(points) <= 0).any():
        raise ValueError(f"{name} must rise from each value to the next")


def _fitted(low: float, high: float, *coefficients: float) -> DesignCurve:
    speeds = np.linspace(low, high, 29).round(5)
    efficiency = np.polynomial.polynomial.polyval(speeds, coefficients).round(5)
    return DesignCurve(specific_speed=tuple(speeds), efficiency=tuple(efficiency))


def _in_tenths(shift: float, *efficiency: float) -> PartLoadCurve:
    return PartLoadCurve(
        flow=tuple((tenth + 1) / 10 for tenth in range(len(efficiency))),
        efficiency=tuple(round(each + shift, 3) for each in efficiency),
    )


# The authors' fits to Cornetti and Millo (1989), for centrifugal pumps and Francis turbines.
PUMP_DESIGN = _fitted(0.216, 1.621, 0.69896, 0.44917, -0.21466)
TURBINE_DESIGN = _fitted(0.251, 2.498, 0.89812, 0.063202, -0.031035)

# After MathWorks' pump model and Kumar et al. (2011), with the constants that the authors add.
PUMP_PART_LOAD = _in_tenths(
    0.053, 0.112, 0.214, 0.308, 0.397, 0.480, 0.560, 0.638, 0.716, 0.797, 0.881
)
TURBINE_PART_LOAD = _in_tenths(
    -0.013, 0.202, 0.537, 0.700, 0.788, 0.844, 0.880, 0.908, 0.928, 0.941, 0.940, 0.923, 0.893
)
