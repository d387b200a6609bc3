"""A plant's reserves, as its dynamic programme sees them.

A bid that stands alone in its step is chosen by the programme. One that holds for a block, or
that others share, cannot be. The plant is then asked to keep a share of what the relaxation bid.
The best shares are searched for over the whole horizon, and then block by block.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial, reduce
from itertools import pairwise, product
from typing import Any

import numpy as np

from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.model.device import DeviceModel
from pypsa_storage_ext.physics.curves import Curves
from pypsa_storage_ext.physics.envelope import DOWN, UP, backing, is_worst_case, serves
from pypsa_storage_ext.physics.points import TYPICAL_PRICE
from pypsa_storage_ext.physics.products import Product
from pypsa_storage_ext.solve.dp.blocks import best_by_block
from pypsa_storage_ext.solve.dp.programme import Programme
from pypsa_storage_ext.solve.dp.task import Task
from pypsa_storage_ext.solve.solved import Solved
from pypsa_storage_ext.solve.thresholds import THRESHOLDS

Shares = Mapping[int, Any]
"""By side, the share of the bids for blocks that is kept: one, or one by scenario and step."""

Tasks = Callable[[], Iterable[tuple[tuple[int, slice], Task]]]
"""Gives the plant's task for each scenario and period, with the bids as they then stand."""


def is_own(offered: Product, devices: int) -> bool:
    """Tell whether neither the system, nor other plants or scenarios, count on a plant's bid."""
    pooled = devices > 1 and offered.terms.limit is not None
    shared = offered.terms.shared and len(offered.capacity_price) > 1
    return bool(np.isnan(offered.requirement).all()) and not (pooled or shared)


def stands_alone(offered: Product, devices: int) -> bool:
    """Tell whether each plant's bid in each step is its own affair."""
    return offered.is_stepwise and not offered.terms.shared and is_own(offered, devices)


class Bids:
    """The products that one device offers, at the prices of a solution."""

    def __init__(self, solved: Solved, index: int) -> None:
        self._model: DeviceModel = solved.models[index]
        run = solved.operation.runs[index]
        self._worth, self._held = solved.worth_of_bids(run), run.dispatch.held
        self._offered = [each for each in solved.operation.products if each.name in self._held]
        self._devices = len(solved.models)
        self._kept = [each for each in self._offered if not stands_alone(each, self._devices)]
        self.shares: Shares = {UP: 1.0, DOWN: 1.0}

    @property
    def held(self) -> dict[str, Array]:
        """The MW of each product that the plant is asked for."""
        return self._held | {each.name: self._target(each) for each in self._kept}

    def _target(self, offered: Product) -> Array:
        shares = (value for side, value in self.shares.items() if serves(offered, side))
        return np.asarray(reduce(np.minimum, shares) * self._held[offered.name])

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

    def choose(self, tasks: Tasks, coarse: Programme, fine: Programme | None) -> None:
        """Set the shares at which the plant earns the most.

        That rises to a ridge, beyond which the bids leave the machines no room, and has several
        peaks along it. The `coarse` programme climbs from the best points of a grid. It misjudges
        their heights, so the `fine` one, if affordable, picks among the peaks.
        """
        sides = [
            side
            for side in (UP, DOWN)
            if any(serves(each, side) and self._held[each.name].any() for each in self._kept)
        ]
        if not sides:
            return

        def shares(point: Iterable[Any]) -> Shares:
            return {UP: 1.0, DOWN: 1.0} | dict(zip(sides, point, strict=True))

        def total(programme: Programme, point: Iterable[Any]) -> float:
            self.shares = shares(point)
            earned = sum(programme.value(task) for _, task in tasks())
            return earned - self._model.horizon.total(self._unearned())

        step, starts = (0.25, THRESHOLDS.peaks) if fine else (0.5, 1)
        grid = list(product(np.arange(0, 1.01, step), repeat=len(sides)))
        best = sorted(grid, key=partial(total, coarse))[-starts:]
        found: list[Any] = [_climbed(partial(total, coarse), np.array(x), step / 2) for x in best]
        if len(edges := self._edges()) > 2:
            tried = THRESHOLDS.block_shares[:: 1 if fine else 2]
            options = np.array([*found, *product(tried, repeat=len(sides))])
            chosen = self._by_block(tasks, coarse, [shares(each) for each in options], edges)
            found.append(np.moveaxis(options[chosen], -1, 0))
        self.shares = shares(max(found, key=partial(total, fine)) if fine else found[-1])

    def _unearned(self) -> Array:
        """Return the EUR an hour of fines that the programme counts as earned by holding bids."""
        rates = ((self._fine(each) - self._worth[each.name], each) for each in self._kept)
        return np.asarray(sum(rate * self._target(each) for rate, each in rates))

    def _edges(self) -> Array:
        """Return the steps from which the plant is free to bid anew, and then the horizon's end."""
        free = all(is_own(each, self._devices) for each in self._kept)
        new = np.all([np.diff(each.blocks) > 0 for each in self._kept], axis=0) & free
        return np.flatnonzero(np.r_[True, new, True])

    def _by_block(
        self, tasks: Tasks, programme: Programme, options: list[Shares], edges: Array
    ) -> Array:
        """Return the best of `options` by scenario and step; it changes only at `edges`."""
        posed, unearned = [], []
        for option in options:
            self.shares = option
            posed.append(list(tasks()))
            unearned.append(self._unearned())
        chosen = np.zeros(self._model.horizon.shape, int)
        for alike in zip(*posed, strict=True):
            (cell, task), span = alike[0], alike[0][0][1]
            own = np.unique(np.clip(edges, span.start, span.stop)) - span.start
            costs = np.array([task.weight * each[cell] for each in unearned])
            blocks = [slice(*each) for each in pairwise(own)]
            chosen[cell] = best_by_block(programme, [each for _, each in alike], costs, blocks)
        return chosen


def _climbed(total: Callable[[Sequence[float]], float], start: Array, step: float) -> list[float]:
    """Return the best point that Nelder and Mead's simplex finds, which turns to follow a ridge."""
    from scipy.optimize import minimize

    simplex = np.vstack([start, start + step * np.eye(len(start))])
    options = {"initial_simplex": simplex, "maxfev": THRESHOLDS.climb * len(start)}
    found = minimize(
        lambda point: -total(point),
        start,
        method="Nelder-Mead",
        bounds=[(0, THRESHOLDS.most_share)] * len(start),
        options=options | {"xatol": 0.004, "fatol": np.inf},
    )
    return list(found.x)
