"""The best schedules of a solve so far, what is left to gain on them, and the log."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from pypsa_storage_ext import progress
from pypsa_storage_ext.solve import prices
from pypsa_storage_ext.solve.candidate import Candidate
from pypsa_storage_ext.solve.outcome import Stage
from pypsa_storage_ext.solve.solved import Solved
from pypsa_storage_ext.solve.system import System
from pypsa_storage_ext.solve.thresholds import THRESHOLDS

logger = logging.getLogger(__name__)

_DOING = {
    "relax": "solving the relaxation",
    "size": "choosing the sizes",
    "replay": "replaying the relaxation",
    "respond": "finding each plant's best response",
    "round": "rounding the relaxation's schedules",
    "search": "searching the modes",
    "polish": "polishing the schedules",
    "resize": "adapting the sizes to the levels",
    "search sizes": "searching the sizes",
    "build": "trying the plants that were not built",
    "exact": "solving the mixed-integer model",
    "stand still": "comparing with standing still",
    "rebalance": "choosing the capacities and levels again",
    "price": "working out the prices",
    "bound": "working out the bound",
}
_CHOOSE_MODES = ("respond", "round", "search", "resize", "search sizes", "build", "exact")


@dataclass
class Finding:
    """The objective that a stage has found, if any."""

    objective: float | None = None

    def add(self, solved: Solved) -> Solved:
        """Note the objective of `solved`, and return it."""
        self.objective = solved.objective
        return solved


class Incumbent:
    """Keeps the best candidate, so that no stage can make the result worse.

    Attributes
    ----------
    relaxation
        The LP over the convex hull of the curves, at whole sizes once those are chosen.
    priced
        In blocks: the last relaxation that chose the borders, which alone has prices and a bound.
    best
        The cheapest deliverable candidate, or else the one that comes nearest to that.
    undeliverable
        The devices, by index, that were put to rest since their schedules did not settle, and for
        which no step has since chosen modes that do.
    rounded
        The relaxation that was last rounded, which would give the same again.
    """

    relaxation: Solved
    priced: Solved
    best: Candidate

    def __init__(self, system: System) -> None:
        self.system = system
        self.log: list[Stage] = []
        self.undeliverable: list[int] = []
        self.rounded: Solved | None = None
        self._tried_at: dict[str, float] = {}
        self._hull: tuple[Candidate, Solved] | None = None

    @property
    def objective(self) -> float:
        """The objective of `best`."""
        return self.best.solved.objective

    @property
    def min_gain(self) -> float:
        """The EUR that a step must be able to gain. Only a relaxation's prices tell earnings."""
        return self.relaxation.slack

    @contextmanager
    def stage(self, name: str) -> Iterator[Finding]:
        """Time and log one stage."""
        progress.report(_DOING[name])
        began, found = time.perf_counter(), Finding()
        yield found
        self.log.append(Stage(name, found.objective, time.perf_counter() - began))
        logger.debug("%s: objective %s, %.2f s", *self.log[-1])

    def offer(self, candidate: Candidate) -> None:
        """Keep a candidate, if it is the best so far."""
        if not hasattr(self, "best") or candidate.rank < self.best.rank:
            self.best = candidate

    def attempt(self, name: str, step: Step) -> Candidate | None:
        """Run a step and keep what it finds. One that had nothing to do stays out of the log."""
        solves = self.system.solves
        with self.stage(name) as found:
            if candidate := step(self):
                self.offer(candidate)
                found.objective = candidate.solved.objective if candidate.deliverable else None
                if candidate.deliverable and name in _CHOOSE_MODES:
                    runs = candidate.solved.operation.runs
                    self.undeliverable = [
                        i for i in self.undeliverable if not runs[i].dispatch.power.any()
                    ]
        if candidate is None and solves == self.system.solves:
            self.log.pop()
        return candidate

    def has_tried(self, name: str, objective: float) -> None:
        """Note that the step `name` need not run again unless that objective falls."""
        self._tried_at[name] = objective

    def may_gain_by(self, name: str, *, within_hull: bool) -> bool:
        """Tell whether the schedules have improved enough since a step last started from them."""
        moved = self._tried_at.get(name, float("inf")) - self.objective > self.min_gain
        if not moved or self.is_optimal:
            return False
        return not within_hull or self.left_to_gain > self.min_gain

    @property
    def is_optimal(self) -> bool:
        """Whether the relaxation leaves nothing worth gaining; one at a fixed head is no bound."""
        valid = not any(model.traits.linearised for model in self.relaxation.models)
        reached = self.objective <= self.relaxation.objective + self.min_gain
        return self.best.deliverable and valid and reached

    def hull(self) -> Solved:
        """Return the LP in which the plants of `best` may mix their operating points.

        It is right to first order in the levels, so it also serves for schedules that have gained
        little since, if they make the same whole-numbered choices.
        """
        solved, old = self.best.solved, self._hull[0].solved if self._hull else None
        near = old and old.objective - solved.objective <= THRESHOLDS.fresh_start * self.min_gain
        if self._hull is None or not (
            old and near and prices.choose_alike(self.system, old, solved)
        ):
            last = self._hull[1] if self._hull else self.relaxation
            self._hull = self.best, prices.hull_at(self.system, self.best, self.relaxation, last)
        return self._hull[1]

    @property
    def target(self) -> Solved:
        """The cheaper of the two relaxations, since the hull sees only the levels near its own.

        An older hull serves as long as it shows something left to gain, which spares a solve.
        """
        solved, hull = self.best.solved, None
        if self._hull and solved.excess_over(self._hull[1]) > self.min_gain:
            drawn_for, old = self._hull
            hull = old if prices.choose_alike(self.system, drawn_for.solved, solved) else None
        return min(hull or self.hull(), self.relaxation, key=lambda each: each.objective)

    @property
    def left_to_gain(self) -> float:
        """The EUR that the plants would gain if they could mix their operating points."""
        return self.best.solved.excess_over(self.target)

    def settled(self) -> set[int]:
        """Return the nonconvex plants, by index, that have too little left to gain between them.

        What is left is shared out by what each plant forgoes at the `target`'s prices, and the rest
        by how far its power lies from the `target`'s.
        """
        hull, solved = self.target, self.best.solved
        runs, horizon = solved.operation.runs, solved.operation.horizon
        forgone = np.array([hull.regret(index, run) for index, run in enumerate(runs)])
        pairs = zip(runs, hull.operation.runs, strict=True)
        apart = np.array(
            [horizon.total(np.abs(a.dispatch.power - b.dispatch.power)) for a, b in pairs]
        )
        rest = max(self.left_to_gain - forgone.sum(), 0)
        left = forgone + rest * apart / max(apart.sum(), 1e-9)
        order = [i for i in np.argsort(left).tolist() if solved.models[i].traits.nonconvex]
        within = np.cumsum(left[order]) <= self.min_gain
        return {index for index, is_within in zip(order, within, strict=True) if is_within}

    def stalled(self) -> tuple[str, ...]:
        """Return the names of the `undeliverable` devices, if they have something left to gain."""
        runs = self.best.solved.operation.runs
        lost = {i: self.relaxation.regret(i, runs[i]) for i in self.undeliverable}
        return tuple(runs[i].device.name for i, euros in lost.items() if euros > self.min_gain)


Step = Callable[[Incumbent], Candidate | None]
