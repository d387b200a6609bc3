"""The operating points that the linear model may mix in each step."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.physics.automaton import IDLE
from pypsa_storage_ext.physics.curves import Curves
from pypsa_storage_ext.physics.points import TYPICAL_PRICE, Points, corner_loads, price_key

FINE_LOADS = np.linspace(0, 1, 129)
_CORNERS = 5
_SPARE_BREAKPOINTS = 2


def corners(curves: Curves, hours: float, most: int = _CORNERS) -> tuple[Array, Array, Points]:
    """Return the mode, load and values of the points whose chords describe every mode."""
    prices = {price_key(port): TYPICAL_PRICE for port in curves.ports}
    modes, loads, values = [], [], []
    for mode in range(len(curves.names)):
        state = curves.state((curves.low + curves.high) / 2, prices | curves.strongest[mode])
        points = curves.at(state, hours, mode, FINE_LOADS)
        chosen = corner_loads(points, curves.rating, most)
        modes += [mode] * len(chosen)
        loads += list(FINE_LOADS[chosen])
        values.append(np.stack(points)[:, chosen])
    return np.array(modes), np.array(loads), Points(*np.concatenate(values, axis=1))


def _hull(curves: Curves, hours: float) -> tuple[Array, Array]:
    """Return the corners that no mix of other corners and of standing still can reach."""
    traits = curves.traits
    modes, loads, points = corners(curves, hours)
    keep = ~(np.abs(points.power) < 1e-9 * curves.rating) | curves.powerless[modes]
    for direction in (-1, 1):
        inner = np.flatnonzero(keep & (curves.direction[modes] == direction))
        if len(np.unique(modes[inner])) > 1 and not (
            traits.other_costs or curves.ports or curves.usual
        ):
            from scipy.spatial import ConvexHull

            plane = np.vstack([np.c_[points.power[inner], points.rate[inner]], [0, 0]])
            outer = ConvexHull(plane, qhull_options="QJ").vertices
            keep[inner] = np.isin(np.arange(len(inner)), outer)
    return modes[keep], loads[keep]


def _at_fixed_head(curves: Curves, hours: float, *, bidding: bool) -> tuple[Array, Array]:
    """Return each mode's most efficient point, its strongest, and if need be its weakest.

    At a fixed head the curves err by more than further points would gain.
    """
    modes, loads, points = corners(curves, hours, 9)
    weakest = (loads == 0) & (bidding or curves.automaton.binds)
    keep = (weakest | (loads == 1)) & (np.abs(points.power) > 1e-9 * curves.rating)
    keep |= curves.powerless[modes]
    for mode in np.unique(modes):
        own = np.flatnonzero((modes == mode) & (np.abs(points.power) > 1e-9 * curves.rating))
        if own.size:
            keep[own[np.argmax(points.rate[own] / np.abs(points.power[own]))]] = True
    # Fewer of the same machines are a mix of all and none, if they may stop as they like.
    for sign in () if curves.automaton.binds else (-1, 1):
        keep &= (sign * curves.count[modes] < 0) | (
            sign * curves.count[modes] == (sign * curves.count).max()
        )
    return modes[keep], loads[keep]


@dataclass(frozen=True)
class Breakpoints:
    """Points by scenario, step and breakpoint. A breakpoint whose mode is `IDLE` is unused.

    A step may mix all its points and standing still, which is the convex relaxation, unless it
    is `committed` or `whole`.

    Attributes
    ----------
    committed
        The steps that must run in `committed_mode`, on points around the load `centre`.
    whole
        The steps that must stand still or run between two neighbouring points of one mode.
    by_mode
        Whether those steps may instead mix any points of one mode.
    """

    mode: Array
    load: Array
    committed: Array
    committed_mode: Array
    centre: Array
    whole: Array
    by_mode: bool = False

    @classmethod
    def free(cls, modes: Array, loads: Array, shape: tuple[int, int]) -> Breakpoints:
        """Return free steps that all have the same points."""
        mode, load = (np.tile(each, (*shape, 1)) for each in (modes, loads))
        never = np.zeros(shape, bool)
        return cls(mode, load, never, np.full(shape, IDLE), np.zeros(shape), never)

    @classmethod
    def relaxed(
        cls, curves: Curves, hours: float, shape: tuple[int, int], *, bidding: bool
    ) -> Breakpoints:
        """Return the convex hull of the curves in every step."""
        if curves.traits.level_matters:
            return cls.free(*_at_fixed_head(curves, hours, bidding=bidding), shape)
        return cls.free(*_hull(curves, hours), shape)

    @classmethod
    def chords(cls, curves: Curves, hours: float, whole: Array, most: int) -> Breakpoints:
        """Return up to `most` corners of each mode, in order; a lone point stands twice."""
        modes, loads, _ = corners(curves, hours, most)
        repeats = np.where(np.bincount(modes)[modes] == 1, 2, 1)
        free = cls.free(modes.repeat(repeats), loads.repeat(repeats), whole.shape)
        return replace(free, whole=whole)

    @property
    def has_chord(self) -> Array:
        """Where a whole step can choose the chord from a breakpoint to the next."""
        if self.by_mode:
            first = self.mode != np.insert(self.mode[..., :-1], 0, IDLE, axis=-1)
            return np.asarray(first & self.whole[..., None])
        joined = (self.mode == np.roll(self.mode, -1, axis=-1)) & (self.mode != IDLE)
        joined[..., -1] = False
        return np.asarray(joined & self.whole[..., None])

    def reaching(self, chords: Array) -> list[Array]:
        """Return, for each breakpoint, the labels of the `chords` on which it lies."""
        if not self.by_mode:
            return [chords, np.roll(chords, 1, axis=-1)]
        places = np.where(self.has_chord, np.arange(chords.shape[-1]), 0)
        return [np.take_along_axis(chords, np.maximum.accumulate(places, axis=-1), axis=-1)]

    def committing(
        self, where: Array, mode: Array, centre: Array, radius: float, count: int
    ) -> Breakpoints:
        """Commit the steps `where` to `mode`, on `count` points within `radius` of `centre`."""
        offsets, middle = np.linspace(-1, 1, count), centre[..., None]
        room = np.minimum(radius, np.where(offsets < 0, middle, 1 - middle))
        width = max(count, self.mode.shape[-1])
        return replace(
            self,
            mode=np.where(
                where[..., None],
                _padded(np.repeat(mode[..., None], count, axis=-1), width, IDLE),
                _padded(self.mode, width, IDLE),
            ),
            load=np.where(
                where[..., None],
                _padded(middle + offsets * room, width, 0),
                _padded(self.load, width, 0),
            ),
            committed=self.committed | where,
            committed_mode=np.where(where, mode, self.committed_mode),
            centre=np.where(where, centre, self.centre),
        )

    def offering(self, where: Array, mode: Array, load: Array) -> Breakpoints:
        """Give each of the steps `where` one more point."""
        modes, loads = self.mode.copy(), self.load.copy()
        if (where & (modes != IDLE).all(axis=-1)).any():
            width = modes.shape[-1] + _SPARE_BREAKPOINTS
            modes, loads = _padded(modes, width, IDLE), _padded(loads, width, 0)
        place = (*np.nonzero(where), (modes == IDLE).argmax(axis=-1)[where])
        modes[place], loads[place] = mode[where], load[where]
        return replace(self, mode=modes, load=loads)


def _padded(values: Array, width: int, filler: int) -> Array:
    more = ((0, 0), (0, 0), (0, width - values.shape[-1]))
    return np.pad(values, more, constant_values=filler)
