"""The ways to load a machine's units that are worth trying."""

from __future__ import annotations

import numpy as np

from pypsa_storage_ext.studies import Array

from .machines import Machine

MOST_STATES = 64
"""A machine's units may run in so many combinations of kinds and numbers."""

_HEADS, _LOADS, _POINTS_A_STATE = 9, 9, 32
_HULL_ERROR = 5e-4
"""The share of a machine's power by which its relaxation may lie below its best loading."""


def upper_hull(x: Array, y: Array, error: float = 0) -> Array:
    """Return, in the order of `x`, the points whose chords lie at most `error` below any other."""
    order = np.lexsort((-y, x))
    order = order[np.append(True, np.diff(x[order]) > 1e-9)]
    kept = np.isin(order, order[[0, -1]])
    while True:
        gaps = y[order] - np.interp(x[order], x[order][kept], y[order][kept])
        if gaps.max() <= error + 1e-12:
            return np.asarray(order[kept])
        kept[gaps.argmax()] = True


class Loading:
    """A machine's operating points; the first is standing still.

    Attributes
    ----------
    running
        By point and group, the units that run.
    states, state
        The combinations of running units, and each point's place among them.
    heads, flows, power, possible
        By head and point: each group's m3/s, the MW, and whether the units keep their limits.
    hull
        The points that a relaxation mixes.
    """

    def __init__(self, machine: Machine) -> None:
        self.machine, (low, high) = machine, machine.heads
        self.heads = np.linspace(low, max(high, low + 1e-6), _HEADS)
        self.running, wanted = self._points()
        self.states, self.state = np.unique(self.running, axis=0, return_inverse=True)
        self.flows = self._fitted(wanted, self.running, self.heads[:, None])
        self.power = machine.power(self.flows, self.running, self.heads[:, None]).sum(axis=-1)
        breach = machine.breach(self.flows, self.running, self.heads[:, None])
        self.possible = breach <= 1e-4 * self.power.max()
        self.hull = self._hull()

    def _fitted(self, wanted: Array, running: Array, heads: Array) -> Array:
        return self.machine.within_power_limits(wanted + 0 * heads[..., None], running, heads)

    def _points(self) -> tuple[Array, Array]:
        """Add the groups one by one, and thin out the points after each."""
        machine = self.machine
        running, flows = np.zeros((2, 1, len(machine.count)))
        for g, curve in enumerate(machine.efficiencies):
            low, high, count = machine.flow_min[g], machine.flow_max[g], int(machine.count[g])
            loads = np.union1d(np.linspace(low, high, _LOADS), curve.flows.clip(low, high))
            loads = loads[-1:] if machine.is_straight else loads[loads > 0]
            counts = range(1 if machine.has_choices else count, count + 1)
            own = np.array([(0, 0), *((n, n * load) for n in counts for load in loads)])
            running, flows = (np.repeat(each, len(own), axis=0) for each in (running, flows))
            running[:, g], flows[:, g] = np.tile(own, (len(flows) // len(own), 1)).T
            kept = self._thinned(running, flows)
            running, flows = running[kept], flows[kept]
        return running, flows

    def _thinned(self, running: Array, wanted: Array) -> Array:
        """Return for each state its hull, and the point nearest to that in each band of flow."""
        head = self.heads[_HEADS // 2]
        flows = self._fitted(wanted, running, head)
        gain = self.machine.sign * self.machine.power(flows, running, head).sum(axis=-1)
        states, kept = np.unique(running, axis=0, return_inverse=True)[1], []
        for own in (np.flatnonzero(states == each) for each in np.unique(states)):
            if len(own) > _POINTS_A_STATE:
                x, y = flows[own].sum(axis=-1), gain[own]
                hull = upper_hull(x, y, _HULL_ERROR / 10 * np.abs(y).max())
                order = np.argsort(np.interp(x, x[hull], y[hull]) - y)
                bands = np.digitize(x, np.linspace(x.min(), x.max(), _POINTS_A_STATE // 2))
                best = order[np.unique(bands[order], return_index=True)[1]]
                own = own[np.union1d(np.union1d(hull, best), [0, len(own) - 1])]
            kept.append(own)
        return np.sort(np.concatenate(kept))

    def _hull(self) -> Array:
        """Where starts cost money, a poor load may be worth it, so each state keeps its own."""
        usual = int(np.argmax(self.possible.sum(axis=1) - np.abs(np.arange(_HEADS) - 4) / _HEADS))
        x, y = self.flows[usual].sum(axis=-1), self.machine.sign * self.power[usual]
        sets = self.state if self.machine.start_cost.any() else 0 * self.state
        parts = (np.flatnonzero((sets == each) & self.possible[usual]) for each in np.unique(sets))
        error = _HULL_ERROR * self.power.max()
        found = [own[upper_hull(x[own], y[own], error)] for own in parts if len(own)]
        return np.setdiff1d(np.concatenate(found), [0])

    def at(self, head: Array, points: Array) -> tuple[Array, Array, Array]:
        """Return by step and point each group's m3/s, the MW, and whether it is possible."""
        place = np.interp(head, self.heads, np.arange(_HEADS))
        below = np.minimum(place.astype(int), _HEADS - 2)
        share = (place - below)[:, None]
        flows, power = self.flows[:, points], self.power[:, points]
        return (
            flows[below] * (1 - share[..., None]) + flows[below + 1] * share[..., None],
            power[below] * (1 - share) + power[below + 1] * share,
            self.possible[:, points][place.round().astype(int)],
        )
