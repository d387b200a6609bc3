"""Performance curves: the safe power and the flow of a machine, by head.

Equation numbers refer to J.-F. Toubeau et al., "A nonlinear hybrid approach for the scheduling
of merchant underground pumped hydro energy storage", IET Gener. Transm. Distrib. (2019).
"""

from __future__ import annotations

from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from pypsa_storage_ext import Parameters, Table, parameter

PUMP, TURBINE = -1, 1
"""The sign of the power into the grid."""

NAMES = {PUMP: "pump", TURBINE: "turbine"}

WATER_WEIGHT = 9.81e-3
"""The MW in one m3/s that falls one metre."""

ROUND_TRIP = 0.75
"""At full load, unless given; it is PyPSA-Eur's."""

_HEADS = 129
_LOADS = np.linspace(0, 1, 49)


def flow_at(power: Any, head: Any, efficiency: Any, direction: int) -> Any:
    """Return the m3/s for `power` MW at a net head (eq. 1-2; a pump's power is divided).

    >>> round(flow_at(9.81, 100, 0.8, TURBINE), 6), round(flow_at(9.81, 100, 0.8, PUMP), 6)
    (12.5, 8.0)
    """
    return power / (WATER_WEIGHT * head * efficiency**direction)


def net_head(gross: Any, flow: Any, friction: float, direction: Any) -> Any:
    """Return the head at the machine: friction takes from a turbine, and adds for a pump."""
    return gross - direction * friction * flow**2


class Chart(NamedTuple):
    """MW and m3/s, both positive, by head and by load from the least safe to the most."""

    head: np.ndarray
    power: np.ndarray
    flow: np.ndarray

    def at(self, heads: np.ndarray) -> Chart:
        """Interpolate to other heads, each load along its own heads."""
        own = np.broadcast_to(self.head.reshape(len(self.head), -1), self.power.shape)
        power, flow = (
            np.column_stack([np.interp(heads, *pair) for pair in zip(own.T, part.T, strict=True)])
            for part in (self.power, self.flow)
        )
        return Chart(heads, power, flow)

    def between(self, low: np.ndarray, high: np.ndarray) -> Chart:
        """Keep the powers from `low` to `high`, in even steps, and the heads that have any."""
        power = low[:, None] + _LOADS * (high - low)[:, None]
        flow = np.array([np.interp(*row) for row in zip(power, self.power, self.flow, strict=True)])
        keep = (low <= high + 1e-12) & (high > 0)
        return Chart(self.head[keep], power[keep], flow[keep])

    def power_for(self, flow: float, **ends: float) -> np.ndarray:
        """Return the MW at `flow`, for each head; `ends` are as for `numpy.interp`."""
        rows = zip(self.flow, self.power, strict=True)
        return np.array([np.interp(flow, *row, **ends) for row in rows])


class Performance(Table):
    """Measured points: net head in m, MW (negative when pumping) and m3/s.

    At each head the machine may run between its least and its greatest power in each direction.
    """

    head: tuple[float, ...] = parameter(..., "m", "Net head")
    power: tuple[float, ...] = parameter(..., "MW", "Power into the grid")
    flow: tuple[float, ...] = parameter(..., "m3/s", "Flow")

    @model_validator(mode="after")
    def _check_points(self) -> Self:
        if min(self.head) <= 0:
            raise ValueError(f"a head must be above zero, not {min(self.head):g}")
        for direction, name in NAMES.items():
            head, power, flow = self._points(direction)
            if len(np.unique(head)) == 1:
                raise ValueError(f"the {name} needs points at two heads or more")
            wrong = (np.diff(head) == 0) & ((np.diff(power) == 0) | (np.diff(flow) < 0))
            if wrong.any():
                at = int(wrong.argmax())
                raise ValueError(
                    f"the table is not monotonic: the {name}'s flow must rise with its power, "
                    f"but at a head of {head[at]:g} m it is {flow[at]:g} m3/s at {power[at]:g} MW "
                    f"and {flow[at + 1]:g} m3/s at {power[at + 1]:g} MW"
                )
            if ((flow == 0) & (power > 0)).any():
                raise ValueError(f"the {name} has a point with power but without flow")
        if not any(self.power):
            raise ValueError("every power is zero")
        return self

    def _points(self, direction: int) -> np.ndarray:
        """Return one direction's points in order; a point at zero power belongs to both."""
        head, power, flow = np.array([self.head, self.power, self.flow])
        own = np.isin(head, head[power * direction > 0]) & (power * direction >= 0)
        return np.unique(np.abs([head, power, flow])[:, own], axis=1)

    def efficiencies(self, direction: int) -> np.ndarray:
        """Return the efficiency that each point implies."""
        head, power, flow = self._points(direction)
        running = power > 0
        return (power[running] / (WATER_WEIGHT * head * flow)[running]) ** direction

    def chart(self, direction: int) -> Chart | None:
        """Return one direction's chart, if the table has points for it."""
        head, power, flow = self._points(direction)
        heads = np.unique(head)
        if not heads.size:
            return None
        rows = [(power[head == each], flow[head == each]) for each in heads]
        even = np.array([own[0] + _LOADS * np.ptp(own) for own, _ in rows])
        flows = np.array([np.interp(at, *row) for at, row in zip(even, rows, strict=True)])
        finer = np.union1d(heads, np.linspace(heads[0], heads[-1], _HEADS // 2))
        return Chart(heads, even, flows).at(finer)


class Machine(Parameters):
    """One direction of the machine: a hill chart, its limits and what switching costs."""

    efficiency: float = parameter(ROUND_TRIP**0.5, "", "At the best point (assumed)", gt=0)
    load_min: float = parameter(..., "of p_nom", "Least safe power at the highest head", ge=0)
    load_max: float = parameter(1, "of p_nom", "Most safe power at the highest head", gt=0)
    head_exponent: float = parameter(0, "", "Safe power goes with this power of the head", ge=0)
    best_load: float = parameter(
        1, "of the most safe power", "Where the efficiency peaks (assumed)", gt=0, le=1
    )
    off_load_loss: float = parameter(
        0.4, "", "Share of efficiency lost, by the squared distance from best_load (assumed)", ge=0
    )
    off_head_loss: float = parameter(
        0, "", "The same, by the squared relative distance from the mean head", ge=0
    )
    flow_min: float = parameter(0, "m3/s", "Least flow while running", ge=0)
    flow_max: float | None = parameter(None, "m3/s", "Most flow", gt=0)
    start_cost: float = parameter(0, "EUR", "For each start", ge=0)
    stop_cost: float = parameter(0, "EUR", "For each stop", ge=0)

    @model_validator(mode="after")
    def _check_ranges(self) -> Self:
        if self.load_min > self.load_max:
            raise ValueError(f"load_min ({self.load_min:g}) is above load_max ({self.load_max:g})")
        if self.flow_max is not None and self.flow_min > self.flow_max:
            raise ValueError(f"flow_min ({self.flow_min:g}) is above flow_max ({self.flow_max:g})")
        return self

    def hill_chart(
        self, direction: int, rating: float, heads: tuple[float, float], margin: float
    ) -> Chart:
        """Return the chart between the lowest and highest `heads`, and `margin` m beyond."""
        lowest, highest = heads
        margin += 1e-6 * lowest
        head = np.linspace(lowest - margin, highest + margin, _HEADS)[:, None]
        load = self.load_min + _LOADS * (self.load_max - self.load_min)
        power = rating * load * (head / highest) ** self.head_exponent
        kept = 1 / (
            1
            + self.off_load_loss * (load / self.load_max - self.best_load) ** 2
            + self.off_head_loss * (2 * head / (lowest + highest) - 1) ** 2
        )
        flow = flow_at(power, head, self.efficiency * kept, direction)
        if (np.diff(flow) < 0).any():
            raise ValueError(
                f"{NAMES[direction]}: an off_load_loss of {self.off_load_loss:g} makes the flow "
                "fall as the power rises"
            )
        return Chart(head[:, 0], power, flow)

    def tabulated(
        self, chart: Chart, direction: int, rating: float, friction: float, *, fixed: bool
    ) -> np.ndarray:
        """Return rows of gross head, least MW, most MW, and the m3/s at even steps between."""
        low, high = chart.power[:, 0], np.minimum(chart.power[:, -1], rating)
        if self.flow_min or not chart.flow[:, 0].all():
            low = np.maximum(low, chart.power_for(self.flow_min, right=np.inf))
        if self.flow_max:
            high = np.minimum(chart.power_for(self.flow_max, left=-1.0), rating)
        low = np.minimum(low, 2 * rating)
        chart = chart.between(np.maximum(low, high) if fixed else low, high)
        if len(chart.head) < 2:
            raise ValueError(
                f"{NAMES[direction]}: p_nom and the flow limits leave it no safe power at any head"
            )
        if friction:
            gross = net_head(chart.head[:, None], chart.flow, friction, -direction)
            if (np.diff(gross, axis=0) <= 0).any() or gross[0].max() >= gross[-1].min():
                raise ValueError(f"penstock_loss is too large for the {NAMES[direction]}'s curves")
            heads = np.linspace(gross[0].max(), gross[-1].min(), _HEADS)
            chart = chart._replace(head=gross).at(heads)
            chart = chart.between(chart.power[:, 0], chart.power[:, -1])
        return np.column_stack([chart.head, chart.power[:, 0], chart.power[:, -1], chart.flow])


class Pump(Machine):
    """The pump."""

    load_min: float = parameter(
        0.7, "of p_nom", "Least safe power at the highest head (assumed)", ge=0
    )
    variable_speed: bool = parameter(
        True, "", "If false, it runs only at the most safe power, which the head sets"
    )


class Turbine(Machine):
    """The turbine."""

    load_min: float = parameter(
        0.4, "of p_nom", "Least safe power at the highest head (assumed)", ge=0
    )
