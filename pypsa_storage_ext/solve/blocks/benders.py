"""Regularised Benders decomposition of one LP (after Pecci and Jenkins, arXiv 2403.02559).

Each round solves all blocks at one point, and gives the master a cut for each. The next point lies
on the way from the best one to the centre of the level set halfway between the bounds.
"""

from __future__ import annotations

import logging
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from pypsa_storage_ext import progress
from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.deadline import Deadline
from pypsa_storage_ext.solve.blocks.block import Cut
from pypsa_storage_ext.solve.blocks.master import Lowest, Master
from pypsa_storage_ext.solve.blocks.split import Split
from pypsa_storage_ext.solve.blocks.workers import Order, Team
from pypsa_storage_ext.solve.solved import NoSolutionError

logger = logging.getLogger(__name__)

_STRIDE = 0.4
"""The share of that way. Short steps take fewer rounds than whole ones, and far fewer pivots."""
_DEARER, _DEAREST = 4, 1e8
"""The factor by which the price of stretching a row rises, and the most that it does in all."""
_NOISE = 2e-7
"""The share of all costs that the master cannot tell apart."""
_ROOMY = 0.65
"""The last round's level serves while the new bound leaves this share of the gap."""
_SPARE = 0.5
"""The share of the gap at which a point is mended, since that costs some of the rest."""
_TRACE = 0.1
"""The master counts as at a limit within this share of the best point's distance from it."""
_MOST_ROUNDS = 1000
_MOST_WIDENINGS = 3


class Trial(NamedTuple):
    """All blocks' `values` at one `point`. Its `cost` holds their `penalties` for stretching."""

    point: Array
    values: Array
    cost: float
    penalties: Array

    @property
    def penalty(self) -> float:
        """The EUR for all stretched rows."""
        return float(self.penalties.sum())


class Benders:
    """Closes the gap of one LP, as far as it is asked to.

    Parameters
    ----------
    price
        The first price of stretching a row. A low one gives flat cuts, which take fewer rounds, so
        it rises only where it proves too low. Cuts hold whatever the price.
    mend
        Returns a solution without stretched rows near some values, to within some EUR, if it finds
        one. Without it the price stays, and the best point may be left with stretched rows.

    Attributes
    ----------
    best, solution
        The cheapest trial, and the cheapest that stretches no row.
    bound
        The least that any solution can cost.
    """

    def __init__(
        self,
        split: Split,
        team: Team,
        start: Array,
        price: float,
        mend: Callable[[Array, float], Trial | None] | None,
    ) -> None:
        self._split, self._team, self._mend = split, team, mend
        self._next, self._dearest = start, price * _DEAREST
        self._prices = np.full(len(split.blocks), price)
        self.master = Master(split, start, team.options)
        self.best: Trial | None = None
        self.solution: Trial | None = None
        self.bound, self.rounds, self._widenings = -np.inf, 0, 0
        self._gap = self._mended_at = np.inf

    def close(self, gap: float, euros: float, deadline: Deadline, *, mend: bool = True) -> str:
        """Go on until the gap is within both this share and these EUR; return the condition.

        Unless it is to `mend` the best point, it stops once that is close enough.
        """
        self._allowed = gap, euros
        try:
            while True:
                if self.rounds >= _MOST_ROUNDS or deadline.passed:
                    raise NoSolutionError("time_limit" if deadline.passed else "iteration_limit")
                best = self._try_next(deadline)
                lowest = self._choose_next(best)
                # At twice any dual, half of what a point pays for stretching shows in its gap.
                if self._mend and best.penalty > 2 * self._gap:
                    self._raise_prices(best)
                elif not self._is_within(best.cost, lowest.cost, _SPARE if mend else 1):
                    continue
                elif lowest.confined:
                    self._widen()
                elif not mend or self._is_finished(best, lowest):
                    return "optimal"
        except NoSolutionError as error:
            if self._mend and self.best and self.best.penalty and error.condition.endswith("limit"):
                self._offer(self._mend(self.best.values, np.inf))
            return error.condition

    def _is_within(self, cost: float, bound: float, share: float = 1) -> bool:
        allowed = min(self._allowed[0] * (abs(cost) or _NOISE), self._allowed[1])
        return cost - bound <= share * max(allowed, _NOISE * self._size)

    def _offer(self, trial: Trial | None) -> None:
        if trial and not trial.penalty and (not self.solution or trial.cost < self.solution.cost):
            self.solution = trial

    def _try_next(self, deadline: Deadline) -> Trial:
        """Solve all blocks at the next point, and return the best trial so far."""
        split, point = self._split, self._next
        cuts = self._cuts_at(point, deadline)
        costs = np.append(split.borders.cost * point, [each.cost for each in cuts])
        trial = Trial(
            point,
            split.values(point, [each.values for each in cuts]),
            float(costs.sum() + split.borders.constant),
            np.array([each.penalty for each in cuts]),
        )
        self.rounds, self._slowest = self.rounds + 1, max(each.seconds for each in cuts)
        self.master.prune(self._gap)
        self.master.add(point, cuts)
        self._offer(trial)
        if self.best is None or trial.cost < self.best.cost:
            self.best, self._size = trial, float(np.abs(costs).sum() + 1)
        return self.best

    def _cuts_at(self, point: Array, deadline: Deadline) -> list[Cut]:
        """A block that earns more by stretching a row than that costs is unbounded."""
        pairs = zip(self._split.reads, self._prices, strict=True)
        try:
            return self._team.solve([Order(point[x], price) for x, price in pairs], deadline.left)
        except NoSolutionError as error:
            if "unbounded" not in error.condition or self._prices.max() > self._dearest:
                raise
        self._prices = _DEARER * self._prices
        return self._cuts_at(point, deadline)

    def _choose_next(self, best: Trial) -> Lowest:
        # With the last round's bound for the level, the master's two LPs can run side by side.
        with ThreadPoolExecutor(min(self._team.threads, 2)) as pool:
            early = pool.submit(self._centre, best, self.bound)
            lowest = pool.submit(self.master.lowest, self._size).result()
        if lowest is None:
            raise NoSolutionError("unknown")
        is_roomy = best.cost - lowest.cost > _ROOMY * (best.cost - self.bound)
        centre = early.result() if is_roomy else self._centre(best, lowest.cost)
        self._next = best.point + _STRIDE * (
            (lowest.point if centre is None else centre) - best.point
        )
        self._gap = max(best.cost - lowest.cost, 0)
        self.bound = -np.inf if lowest.confined else lowest.cost
        logger.log(
            logging.INFO if self._mend else logging.DEBUG,
            "Blocks, round %d: cost %.2f, bound %.2f, gap %.3g %%, slowest block %.2f s",
            *(self.rounds, best.cost, self.bound),
            *(100 * (best.cost - self.bound) / max(abs(best.cost), 1e-9), self._slowest),
        )
        if self._mend:
            progress.report(f"solving in blocks, round {self.rounds}")
        return lowest

    def _centre(self, best: Trial, bound: float) -> Array | None:
        return self.master.centre((best.cost + bound) / 2, self._size) if bound > -np.inf else None

    def _widen(self) -> None:
        self._widenings += 1
        if self._widenings > _MOST_WIDENINGS:
            raise NoSolutionError("unbounded")
        self.master.widen()

    def _is_finished(self, best: Trial, lowest: Lowest) -> bool:
        """Mend the best point, and tell whether that leaves a solution within the gap.

        An interior point keeps clear of every limit, so builds a trace of everything. The
        capacities that the master takes to a limit go there too.
        """
        borders, point = self._split.borders, best.point
        for limit in (borders.lower, borders.upper):
            is_near = np.abs(lowest.point - limit) < _TRACE * np.abs(best.point - limit)
            point = np.where(self._split.timeless & is_near, limit, point)
        is_rough = best.penalty or (point != best.point).any()
        if self._mend and is_rough and self._gap <= self._mended_at / 2:
            values = self._split.moved(best.values, point)
            mended, self._mended_at = self._mend(values, self._gap / 2), self._gap
            if mended and self._is_within(mended.cost, self.bound):
                self.solution = mended
            self._offer(mended)
            if mended is None and best.penalty:
                self._raise_prices(best)
        return bool(self.solution and self._is_within(self.solution.cost, self.bound))

    def _raise_prices(self, best: Trial) -> None:
        """Make stretching dearer in the blocks where the best point does it."""
        self._prices = np.where(best.penalties > 0, _DEARER, 1) * self._prices
        if self._prices.max() > self._dearest:
            raise NoSolutionError("infeasible")
        cost = best.cost + (_DEARER - 1) * best.penalty
        self.best = best._replace(cost=cost, penalties=_DEARER * best.penalties)
