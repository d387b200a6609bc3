"""A set of identical pumps or turbines, and how those that run divide the flow."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, Literal, NamedTuple

import numpy as np

from pypsa_storage_ext import Mode

from .curves import PartLoadCurve

Kind = Literal["pump", "turbine"]

_WORTH_A_MODE = 1e-3
"""The share of power by which one way of dividing the flow must beat the other."""


class Duty(NamedTuple):
    """`running` machines, of which `flat_out` take their most and the others equal shares."""

    running: int
    flat_out: int


@dataclass(frozen=True)
class Machines:
    """`count` machines of one design.

    Attributes
    ----------
    flow, hydraulic_power, efficiency
        One machine's design flow in m3/s, the MW in that flow, and its best efficiency.
    may_waste
        Whether to offer the worse way of dividing the flow too, which pays at negative prices.
    """

    kind: Kind
    count: int
    flow: float
    hydraulic_power: float
    efficiency: float
    part_load: PartLoadCurve
    may_waste: bool

    @property
    def design_power(self) -> float:
        """One machine's MW at the grid, at the design flow and the best efficiency."""
        return self.hydraulic_power * self.efficiency ** _exponent(self.kind)

    @cached_property
    def _table(self) -> tuple[Any, Any]:
        flows, powers = relative_power(self.kind, self.part_load)
        return flows * self.flow, powers * self.design_power

    def power(self, flow: Any) -> Any:
        """Return the MW of one running machine, which is linear between the curve's points."""
        return np.interp(flow, *self._table)

    def efficiency_at(self, flow: Any) -> Any:
        """Return the efficiency of one running machine."""
        ratio = self.power(flow) / (self.hydraulic_power * flow / self.flow)
        return ratio ** _exponent(self.kind)

    @cached_property
    def duties(self) -> dict[str, Duty]:
        """The ways of running, by the name of their mode."""
        equal, staged = (True, True) if self.may_waste else _useful(self.kind, self.part_load)
        duties = {f"1 {self.kind}": Duty(1, 0)} if self.count else {}
        for running in range(2, self.count + 1):
            if equal:
                duties[f"{running} {self.kind}s shared"] = Duty(running, 0)
            if staged:
                duties[f"{running} {self.kind}s staged"] = Duty(running, running - 1)
        return duties

    @cached_property
    def modes(self) -> list[Mode]:
        """One mode for each duty; the control is the flow through all machines in m3/s."""
        least, most = self._table[0][[0, -1]]
        return [
            Mode(name, flat_out * most + (running - flat_out) * least, running * most)
            for name, (running, flat_out) in self.duties.items()
        ]

    def total_power(self, mode: str, flow: Any) -> Any:
        """Return the MW of all machines, when `flow` passes through them together."""
        running, flat_out = self.duties[mode]
        most, full = self._table[0][-1], self._table[1][-1]
        sharing = running - flat_out
        return flat_out * full + sharing * self.power((flow - flat_out * most) / sharing)

    def flows(self, modes: Any, flow: Any) -> Any:
        """Return the m3/s by machine and step; lower numbers start first."""
        running, flat_out = np.array([self.duties.get(mode, (0, 0)) for mode in modes]).T
        most, number = self._table[0][-1], np.arange(self.count)[:, None]
        share = (flow - flat_out * most) / np.maximum(running - flat_out, 1)
        return np.where(number < flat_out, most, np.where(number < running, share, 0.0))


def relative_power(kind: Kind, curve: PartLoadCurve) -> tuple[Any, Any]:
    """Return the curve's flows and powers, as fractions of their design values."""
    flows, efficiency = np.array(curve.flow), np.array(curve.efficiency)
    return flows, flows * (efficiency / efficiency.max()) ** _exponent(kind)


def _exponent(kind: Kind) -> int:
    return -1 if kind == "pump" else 1


@lru_cache(maxsize=64)
def _useful(kind: Kind, curve: PartLoadCurve) -> tuple[bool, bool]:
    """Tell whether two machines ever do best in equal shares, and ever with one flat out."""
    flows, powers = relative_power(kind, curve)
    equal = 2 * np.interp((flows + flows[-1]) / 2, flows, powers)
    gain = _exponent(kind) * (powers[-1] + powers - equal) / equal
    staged = bool(gain.max() > _WORTH_A_MODE)
    return bool(gain.min() < -_WORTH_A_MODE) or not staged, staged
