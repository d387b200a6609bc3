"""The power of a station or a pump. Arrays have its groups of units on their last axis."""

from __future__ import annotations

from typing import Any

import numpy as np

from pypsa_storage_ext.studies import Array

from .lakes import Lake
from .members import Pump, Station, Units
from .tables import EfficiencyCurve

MW_PER_FLOW_AND_METRE = 9.81e-3
_MW_PER_FLOW_AT_A_KWH = 3.6
_NOISE = 1e-6


class _Efficiency:
    """Linear in the flow, and then in the head."""

    def __init__(self, units: Units) -> None:
        curve, self._curves = units.efficiency, []
        if not isinstance(curve, EfficiencyCurve):
            curve = EfficiencyCurve(flow=(0, units.flow_max or 1), efficiency=(curve or 1,) * 2)
        flows, values = np.array(curve.flow), np.array(curve.efficiency)
        heads = np.array(curve.head or 0 * flows)
        self.heads, self.flows, self.best = np.unique(heads), np.unique(flows), values.max()
        for head in self.heads:
            order = np.flatnonzero(heads == head)[np.argsort(flows[heads == head])]
            self._curves.append((flows[order], values[order]))

    def __call__(self, flow: Array, head: Array) -> Array:
        return np.asarray(
            sum(
                np.interp(flow, *curve) * np.interp(head, self.heads, self.heads == own)
                for own, curve in zip(self.heads, self._curves, strict=True)
            )
        )


class Machine:
    """A station, whose `sign` is 1, or a pump, whose `sign` is -1.

    Attributes
    ----------
    upper, lower, floor
        The lakes whose levels make the head, where they count, and the least lower level.
    labels
        What the columns of each group of units begin with.
    has_choices
        Whether it matters which units run.
    is_straight
        Whether its power is in proportion to its flow.
    """

    def __init__(self, name: str, given: Pump, source: Lake, target: Lake | None) -> None:
        self.name, self.given, self.bus = name, given, given.bus or ""
        self.sign = 1 if isinstance(given, Station) else -1
        self.source, self.target = source, target
        upper, lower = (source, target)[:: self.sign]
        self.upper = None if given.energy_equivalent else upper
        self.lower = lower if self.upper and lower and lower.has_level else None
        tailwater = given.tailwater if isinstance(given, Station) else None
        self.floor = -np.inf if tailwater is None else tailwater
        kinds = list(given.kinds.values())
        self.labels = [f"{name}.{key}" if key else name for key in given.kinds]
        self.count, self.flow_min, self.flow_max, self.p_min, self.start_cost = (
            np.array([getattr(kind, key) for kind in kinds], float)
            for key in ("units", "least_flow", "flow_max", "p_min", "start_cost")
        )
        self.p_max = np.array([kind.p_max or np.inf for kind in kinds])
        self.efficiencies = [_Efficiency(kind) for kind in kinds]
        self._generators = np.array([kind.generator_efficiency for kind in kinds])
        loss = given.penstock_loss
        losses = [loss[str(k.penstock)] if isinstance(loss, dict) else loss for k in kinds]
        self._shared = np.array([[a.penstock == b.penstock for a in kinds] for b in kinds]) * 1.0
        self._losses = np.array(losses, float)
        curved = any(isinstance(kind.efficiency, EfficiencyCurve) for kind in kinds)
        self.has_choices = bool(curved or self.flow_min.any() or self.p_min.any())
        self.has_power_limits = bool(self.p_min.any() or np.isfinite(self.p_max).any())
        bent = self.has_choices or self.has_power_limits or self._losses.any()
        self.is_straight = len(kinds) == 1 and not bent

    @property
    def capacity(self) -> float:
        """The m3/s of all units."""
        return float(self.count @ self.flow_max)

    def head(self, level_of: Any) -> Array:
        """Return the gross head, given a function from a lake to its level; 1 m if none counts."""
        if self.upper is None:
            return np.ones(np.shape(level_of(self.source)))
        below = np.maximum(level_of(self.lower), self.floor) if self.lower else self.floor
        return np.asarray(np.maximum(level_of(self.upper) - below, 0))

    @property
    def heads(self) -> tuple[float, float]:
        """The least and the greatest gross head."""
        low, high = (
            float(self.head(lambda x, end=end: x.levels[end if x is self.upper else -1 - end]))
            for end in (0, -1)
        )
        return low, high

    def best_rate(self, head: Any) -> Any:
        """Return the most MW that a m3/s gives at a gross head, or the least that it takes."""
        if self.given.energy_equivalent:
            return _MW_PER_FLOW_AT_A_KWH * self.given.energy_equivalent
        best = max(np.array([each.best for each in self.efficiencies]) * self._generators)
        return MW_PER_FLOW_AND_METRE * head * best**self.sign

    def power(self, flows: Array, running: Array, head: Any) -> Array:
        """Return each group's MW, which is positive for a pump too.

        station: g * (head - loss * penstock flow ** 2) * flow * efficiency
        pump:    g * (head + loss * penstock flow ** 2) * flow / efficiency
        """
        head = np.asarray(head)[..., None]
        if self.is_straight or self.given.energy_equivalent:
            return np.asarray(flows * self.best_rate(head) + 0 * head)
        net = np.maximum(head - self.sign * self._losses * (flows @ self._shared) ** 2, 0)
        each = np.broadcast_to(flows / np.maximum(running, 1), net.shape)
        shares = [curve(each[..., g], net[..., g]) for g, curve in enumerate(self.efficiencies)]
        efficiency = np.maximum(np.stack(shares, axis=-1) * self._generators, _NOISE)
        return np.asarray(MW_PER_FLOW_AND_METRE * net * flows * efficiency**self.sign)

    def whole(self, flows: Array, running: Array) -> tuple[Array, Array]:
        """Return the flows and whole numbers of units that are nearest, and fit each other."""
        if not self.has_choices:
            return flows.clip(0, self.count * self.flow_max), self.count + 0 * flows
        fewest = np.ceil(flows / self.flow_max - _NOISE)
        most = np.floor(flows / np.maximum(self.flow_min, _NOISE) + _NOISE)
        running = np.minimum(np.maximum(running.round(), fewest), np.minimum(most, self.count))
        running = np.maximum(running, 0)
        return flows.clip(running * self.flow_min, running * self.flow_max), running

    def within_power_limits(self, flows: Array, running: Array, head: Any) -> Array:
        """Return the nearest flows at which the running units keep to p_min and p_max."""
        low, high = running * self.p_min, np.maximum(running, 1) * self.p_max
        for _ in range(12 if self.has_power_limits else 0):
            power = self.power(flows, running, head)
            ratio = np.where(power > 0, power.clip(low, high) / np.maximum(power, _NOISE**2), 1)
            flows = (flows * ratio).clip(running * self.flow_min, running * self.flow_max)
        return flows

    def breach(self, flows: Array, running: Array, head: Any) -> Array:
        """Return the MW by which the running units together miss their limits."""
        power = self.power(flows, running, head)
        allowed = power.clip(running * self.p_min, np.maximum(running, 1) * self.p_max)
        lacking = np.maximum(running * self.flow_min - flows, 0).sum(axis=-1)
        return np.asarray(np.abs(power - allowed).sum(axis=-1) + lacking * self.best_rate(head))
