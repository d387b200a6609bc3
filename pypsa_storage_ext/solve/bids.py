"""A plant's reserves, as its dynamic programme sees them.

A bid that stands alone in its step is chosen by the programme. One that holds for a block, or
that others share, cannot be. The plant is then asked to keep a share of what the relaxation bid,
and the best shares are searched for.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from itertools import product

import numpy as np

from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.formulation.device import DeviceModel
from pypsa_storage_ext.physics.curves import TYPICAL_PRICE, Curves
from pypsa_storage_ext.physics.envelope import DOWN, UP, backing, is_worst_case, serves
from pypsa_storage_ext.physics.products import Product
from pypsa_storage_ext.solve.system import Solved

_PEAKS, _CLIMB = 3, 10
"""So many peaks are climbed, each in so many programmes for every share."""
_MOST_SHARE = 1.25

Shares = Mapping[int, float]
"""By side, the share of the bids for blocks that is kept."""


def stands_alone(offered: Product, devices: int) -> bool:
    """Tell whether each plant's bid in each step is its own affair."""
    pooled = devices > 1 and offered.terms.limit is not None
    required = not np.isnan(offered.requirement).all()
    return offered.is_stepwise and not (offered.terms.shared or pooled or required)


class Bids:
    """The products that one device offers, at the prices of a solution."""

    def __init__(self, solved: Solved, index: int) -> None:
        self._model: DeviceModel = solved.models[index]
        self._worth, self._held = solved.reserve_worth, solved.operation.runs[index].dispatch.held
        self._offered = [each for each in solved.operation.products if each.name in self._held]
        self._kept = [each for each in self._offered if not stands_alone(each, len(solved.models))]
        self.shares: Shares = {UP: 1.0, DOWN: 1.0}

    @property
    def held(self) -> dict[str, Array]:
        """The MW of each product that the plant is asked for."""
        return self._held | {each.name: self._target(each) for each in self._kept}

    def _target(self, offered: Product) -> Array:
        share = min(value for side, value in self.shares.items() if serves(offered, side))
        return share * self._held[offered.name]

    def _fine(self, offered: Product) -> Array:
        """EUR an hour for each MW that is lacking: one such step forfeits its whole block."""
        steps = np.bincount(offered.blocks)[offered.blocks]
        return np.asarray(steps * np.maximum(self._worth[offered.name], TYPICAL_PRICE))

    def for_steps(self, curves: Curves, cell: tuple[int, slice]) -> Array | None:
        """Return them as `grid.Steps` takes them."""
        bids, hours = [], self._model.horizon.hours
        exchange = 0 * hours + (curves.exchange(UP) + curves.exchange(DOWN)) / 2
        for offered in self._offered:
            terms, called = offered.terms, offered.activation[cell]
            if any(offered is each for each in self._kept):
                worth, most = self._fine(offered)[cell], self._target(offered)[cell]
            else:
                reaches = zip((UP, DOWN), curves.plant.reach(terms.response_time), strict=True)
                limits = [reach for side, reach in reaches if serves(offered, side)]
                limit = min(*limits, 2 * curves.rating if terms.limit is None else terms.limit)
                worth, most = self._worth[offered.name][cell], 0 * called + limit
            tied = (backing(offered, s, curves, hours, exchange)[1][cell[1]] for s in (UP, DOWN))
            at_start = 0 * called + (not is_worst_case(offered))
            if np.any(worth * most > 0):
                bids.append([worth, terms.up - called, terms.down + called, *tied, most, at_start])
        if not bids:
            return None
        by_step = np.transpose(bids, (2, 0, 1))
        return np.take_along_axis(by_step, np.argsort(-by_step[..., :1], axis=1), axis=1)

    def choose_shares(self, rough: Callable[[], float], fine: Callable[[], float] | None) -> None:
        """Set the shares at which a programme's value, with these bids, is best.

        The value rises to a ridge, beyond which the bids leave the machines no room, and has
        several peaks along it. A `rough` programme climbs from the best points of a grid. It
        misjudges their heights, so a `fine` one, if affordable, picks among the peaks.
        """
        sides = [
            side
            for side in (UP, DOWN)
            if any(serves(each, side) and self._held[each.name].any() for each in self._kept)
        ]

        def total(point: Sequence[float], value: Callable[[], float] = rough) -> float:
            self.shares = {UP: 1.0, DOWN: 1.0} | dict(zip(sides, point, strict=True))
            # The programme counts the fine as earned wherever it holds the bid.
            unearned = (self._fine(each) - self._worth[each.name] for each in self._kept)
            pairs = zip(unearned, map(self._target, self._kept), strict=True)
            return value() - self._model.horizon.total(sum(rate * mw for rate, mw in pairs))

        if sides:
            step, starts = (0.25, _PEAKS) if fine else (0.5, 1)
            grid = sorted(product(np.arange(0, 1.01, step), repeat=len(sides)), key=total)
            peaks = [_climbed(total, np.array(start), step / 2) for start in grid[-starts:]]
            total(max(peaks, key=lambda point: total(point, fine)) if fine else peaks[0])


def _climbed(total: Callable[[Sequence[float]], float], start: Array, step: float) -> list[float]:
    """Return the best point that Nelder and Mead's simplex finds, which turns to follow a ridge."""
    from scipy.optimize import minimize

    simplex = np.vstack([start, start + step * np.eye(len(start))])
    options = {"initial_simplex": simplex, "maxfev": _CLIMB * len(start)}
    found = minimize(
        lambda point: -total(point),
        start,
        method="Nelder-Mead",
        bounds=[(0, _MOST_SHARE)] * len(start),
        options=options | {"xatol": 0.004, "fatol": np.inf},
    )
    return list(found.x)
