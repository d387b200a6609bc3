"""Solving a system's LPs in blocks of time.

The first LP chooses the borders, by Benders' method. Later ones hold the capacities and the levels
between the blocks, so that their objectives differ by what the plants do, and not by where the
method stopped.
"""

from __future__ import annotations

import logging
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pypsa_storage_ext import progress
from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.deadline import Deadline
from pypsa_storage_ext.model.formulation import Models
from pypsa_storage_ext.model.rows import values_at
from pypsa_storage_ext.network.typical_days import choose_days
from pypsa_storage_ext.solve.blocks.benders import Benders, Trial
from pypsa_storage_ext.solve.blocks.master import nearest
from pypsa_storage_ext.solve.blocks.split import BORDER, Split
from pypsa_storage_ext.solve.blocks.workers import team_of
from pypsa_storage_ext.solve.linked_days import can_link, solve_on_days
from pypsa_storage_ext.solve.lp import highs
from pypsa_storage_ext.solve.lp.problem import Folded, Problem
from pypsa_storage_ext.solve.lp.solver import Solution
from pypsa_storage_ext.solve.solved import NoSolutionError, Solved
from pypsa_storage_ext.solve.thresholds import THRESHOLDS
from pypsa_storage_ext.solve.timetable import Timetable, level_pins

if TYPE_CHECKING:
    from pypsa_storage_ext.solve.system import System

logger = logging.getLogger(__name__)

_FIRST_PRICE, _HELD_PRICE = 0.1, 100
"""The prices of stretching a row, as multiples of the highest cost of any variable in a block."""


class InBlocks:
    """Blocks of `length` snapshots in each scenario, on the workers of a dask `client` or here."""

    def __init__(self, length: int, client: Any = None) -> None:
        self.length, self.client = length, client
        self._holds = False

    def release(self) -> None:
        """Let the next solve choose the borders anew."""
        self._holds = False

    def solve(
        self,
        system: System,
        problem: Problem,
        models: Models,
        start: Solved | None,
        levels: Sequence[Array],
        seconds: float,
    ) -> tuple[str, Solution | None]:
        """Return the condition and any solution; the arguments are those of `System.solve`."""
        task = _Task(self, system, problem, models, Deadline(seconds))
        holds, self._holds = self._holds, True
        try:
            task.check_limits()
            values = task.values_of(start.solution, levels) if start else task.first_guess()
            if start and holds and (solution := task.held(values, start.slack / 2)):
                return "optimal", solution
            return task.chosen(values)
        except NoSolutionError as error:
            return error.condition, None


class _Task:
    """One LP, without its fixed variables and with its limits as bounds."""

    def __init__(
        self, method: InBlocks, system: System, whole: Problem, models: Models, deadline: Deadline
    ) -> None:
        self._method, self._system, self._whole, self._models = method, system, whole, models
        self._deadline, self._folded = deadline, Folded(whole)
        self._problem, self._timetable = self._folded.problem, Timetable(system.formulation, models)
        self._cells = self._timetable.cells_of(self._problem.columns)
        self._options = system.solver.for_highs | {"output_flag": False}
        self._options.pop("log_file", None)
        self._highest = float(np.abs(self._problem.cost[self._cells >= 0]).max(initial=0)) or 1.0

    def check_limits(self) -> None:
        """Raise `NoSolutionError` if a variable's own limits leave it no value."""
        if (self._problem.lower > self._problem.upper).any():
            raise NoSolutionError("infeasible")

    def values_of(self, solution: Solution, levels: Sequence[Array]) -> Array:
        """Return an earlier solution, with the plants at `levels` if there are any."""
        columns = self._problem.columns
        primal = np.pad(solution.primal, (0, max(columns.max() + 2 - len(solution.primal), 0)))
        if levels:
            pins = level_pins(self._models, levels, np.ones(levels[0].shape[1], bool), len(primal))
            primal = np.where(np.isnan(pins), primal, pins)
        return values_at(primal, columns)

    def first_guess(self) -> Array:
        """Return the optimum on a few typical days, if those are far fewer than all."""
        formulation, answer = self._system.formulation, None
        snapshots, count = formulation.horizon.snapshots, THRESHOLDS.first_days
        calendar = choose_days(formulation.network, snapshots, count)
        if calendar.is_typical.mean() <= THRESHOLDS.first_share and can_link(self._models):
            progress.report("solving typical days, to start the blocks from")
            options = self._options | {"solver": "ipx", "time_limit": self._deadline.left / 4}
            answer = solve_on_days(self._whole, self._timetable, calendar, options)[1]
        return self._folded.of_free(answer.values) if answer else np.zeros(len(self._cells))

    def held(self, values: Array, euros: float) -> Solution | None:
        """Return the optimum within the borders of `values`, or else within shifted ones."""
        for shifted in (False, True, False):
            benders = self._within(values, euros, shifted=shifted)
            if benders.solution or not benders.best:
                found = self._read(benders, benders.solution)
                return found and found._replace(bound=-np.inf)
            values = benders.best.values
        return None

    def chosen(self, values: Array) -> tuple[str, Solution | None]:
        """Choose the borders, to within the gap and to within what the plants have at stake."""
        system, split = self._system, self._split(shifted=False)
        if not split.blocks:
            return self._as_a_whole()
        # What follows the first solve needs time too.
        share = THRESHOLDS.block_time if self._models else THRESHOLDS.block_time_alone
        deadline, gap = Deadline(self._deadline.left * share), system.options.gap
        with team_of(self._method.client, split.blocks, self._options) as team:
            start, price = self._nearest(split, values), _FIRST_PRICE * self._highest
            benders = Benders(split, team, start, price, self._mended)
            condition = benders.close(gap, np.inf, deadline, mend=not self._models)
            goes_on = condition == "optimal" and self._models
            if goes_on and (first := self._read(benders, benders.best)):
                stake = system.read(self._models, first).slack
                euros = max(stake, THRESHOLDS.least_gap * abs(first.objective))
                condition = benders.close(gap, euros, deadline)
        if condition == "optimal" or condition.endswith("limit"):
            return condition, self._read(benders, benders.solution)
        return self._as_a_whole()

    def _as_a_whole(self) -> tuple[str, Solution | None]:
        """Blocks may suggest that there is no optimum, but only the whole LP proves it."""
        logger.warning("The blocks have no optimum, so the model is solved whole")
        options = self._options | self._system.quick_method | {"time_limit": self._deadline.left}
        condition, answer = highs.run(self._whole, options)
        return condition, answer and self._system.by_label(self._whole, answer)

    def _read(self, benders: Benders, trial: Trial | None) -> Solution | None:
        if trial is None:
            return None
        values = self._folded.values(trial.values)
        duals = self._folded.duals(benders.master.duals())
        answer = highs.Answer(values, duals, trial.cost, min(benders.bound, trial.cost), None)
        return self._system.by_label(self._whole, answer)

    def _mended(self, values: Array, euros: float) -> Trial | None:
        return self._within(values, euros, shifted=True).solution

    def _within(self, values: Array, euros: float, *, shifted: bool) -> Benders:
        """Solve with the borders held, but for the shares, which blocks trade to within `euros`.

        Shifted blocks meet in the middle of the others, so can close what those left stretched.
        """
        split = self._split(shifted=shifted)
        split.hold(point := self._nearest(split, values))
        with team_of(self._method.client, split.blocks, self._options) as team:
            benders = Benders(split, team, point, _HELD_PRICE * self._highest, None)
            benders.close(np.inf, euros, self._deadline, mend=False)
        return benders

    def _nearest(self, split: Split, values: Array) -> Array:
        if (point := nearest(split, split.point_of(values), self._options)) is None:
            raise NoSolutionError("infeasible")
        return point

    def _split(self, *, shifted: bool) -> Split:
        """A rest of under half a block joins the last one, and shifted blocks close the cycle."""
        steps, length = self._timetable.shape[1], self._method.length
        count = max(round(steps / length), 1)
        scenario, step = np.divmod(self._cells, steps)
        step = (step + shifted * (length // 2)) % steps
        block = scenario * count + np.minimum(step // length, count - 1)
        return Split(self._problem, np.where(self._cells < 0, BORDER, block))
