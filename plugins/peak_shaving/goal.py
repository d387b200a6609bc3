"""What an uneven day costs, in a form that a linear programme can hold.

A day's *lack* is 1 less its load factor, so (peak - mean) / peak. Near a known peak and lack,

    lack = known lack + ((1 - known lack) peak - mean) / known peak.

Times the known peak it is in MW, and is bought in segments of rising cost.
"""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from pypsa_storage_ext.studies import Array

from .site import Point, Site

LEAST_LACK = 1e-4
LEAST_MEAN = 0.01
"""The share of a day's mean load that must be left, so that its load factor stays defined."""

_EDGES = np.append(0, np.geomspace(LEAST_LACK, 1, 128))
_MOST_LACK = 0.95
_FLOOR_PENALTY = 1e3
"""What a MW beyond a floor costs, in days of the highest price."""


class Goal(NamedTuple):
    """For each day: ``(1 - lack) peak - mean - sum(segments) <= -allowance``.

    `widths` (MW) and `costs` (EUR/MW) are by day and segment.
    """

    lack: Array
    allowance: Array
    widths: Array
    costs: Array

    @classmethod
    def squares(cls, site: Site, weight: float, near: Array) -> Goal:
        """Charge `weight` EUR for each unit of eq. 13, exactly so at the load `near`."""
        days = site.days
        peak = np.maximum(days.peak(near), LEAST_MEAN * days.mean(site.load))
        lack = np.clip(1 - days.load_factors(near), 0, _MOST_LACK)
        widths = np.outer(peak, np.append(np.diff(_EDGES)[:-1], np.inf))
        return cls(lack, peak * lack, widths, np.outer(weight / peak, _EDGES[:-1] + _EDGES[1:]))

    @classmethod
    def floor(cls, site: Site, load_factor: float) -> Goal:
        """Charge so much for a day below `load_factor` that it happens only if it must."""
        ones = np.ones((len(site.days.dates), 1))
        cost = _FLOOR_PENALTY * day_price(site)
        return cls((1 - load_factor) * ones[:, 0], 0 * ones[:, 0], np.inf * ones, cost * ones)

    def cost(self, site: Site, load: Array) -> float:
        """Return the EUR charged for a residual load."""
        excess = (1 - self.lack) * site.days.peak(load) - site.days.mean(load) + self.allowance
        filled = np.minimum(np.cumsum(self.widths, axis=1), np.maximum(excess, 0)[:, None])
        return float((np.diff(filled, prepend=0) * self.costs).sum())


class Solver(Protocol):
    """Finds the schedule with the most revenue less the cost of a goal."""

    engine: str

    def start_from(self, point: Point | None) -> None:
        """Let the next solve start from an earlier point, or afresh."""

    def relax(self, goal: Goal) -> Array:
        """Return the residual load of a first solve, which need not be deliverable."""

    def solve(self, goal: Goal) -> Point:
        """Return a deliverable schedule."""


def day_price(site: Site) -> float:
    """Return the EUR for one MW over a day at the highest price: the scale of all costs."""
    return 24 * max(float(np.abs([site.buy, site.sell]).max()), 1.0)
