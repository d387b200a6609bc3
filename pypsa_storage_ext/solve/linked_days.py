"""An LP on typical days, with the levels linked through all days (Kotzur et al., 2018).

Every day runs as its typical day does. Only its stores start elsewhere, by an offset that fades
with their standing loss:

    level[day, t] = level[typical, t] + kept[t] * (level before day - level before typical)

Each limit on a typical day's level holds for the highest and the lowest of its offsets.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.model.formulation import Models
from pypsa_storage_ext.model.scheme import SchemeModel
from pypsa_storage_ext.network.typical_days import Calendar
from pypsa_storage_ext.solve.lp import highs
from pypsa_storage_ext.solve.lp.problem import Problem, positions
from pypsa_storage_ext.solve.lp.solver import Solution
from pypsa_storage_ext.solve.structure import cell_range
from pypsa_storage_ext.solve.timetable import Timetable

if TYPE_CHECKING:
    from pypsa_storage_ext.solve.system import System


class OnDays:
    """Solves a system's LPs on the typical days of a `calendar`."""

    def __init__(self, calendar: Calendar) -> None:
        self.calendar = calendar

    def solve(
        self, system: System, problem: Problem, models: Models, seconds: float
    ) -> tuple[str, Solution | None]:
        """Return the condition and any solution."""
        method = {"solver": "ipx"} if system.suits_interior_point else {}
        options = method | system.solver.for_highs | {"output_flag": False, "time_limit": seconds}
        timetable = Timetable(system.formulation, models)
        condition, answer = solve_on_days(problem, timetable, self.calendar, options)
        return condition, answer and system.by_label(problem, answer)


def can_link(models: Models) -> bool:
    """Tell whether every level is that of a Store or a StorageUnit; a scheme has its own."""
    return not any(isinstance(model, SchemeModel) for model in models)


def solve_on_days(
    problem: Problem, timetable: Timetable, calendar: Calendar, options: dict[str, Any]
) -> tuple[str, highs.Answer | None]:
    """Return the condition, and an answer for all steps of `problem`; its objective is no bound."""
    twin = _twins(problem.columns, timetable.columns, calendar)
    step = timetable.steps_of(problem.columns)
    first, last = cell_range(problem.matrix, np.where(step < 0, -1, calendar.day[step]))
    is_local = (last >= 0) & (last - first <= 1)
    typical_days = calendar.day[calendar.is_typical]
    rows = ~is_local | np.isin(last, typical_days)
    levels = _Levels(problem, timetable, calendar)
    count, own = len(twin), twin == np.arange(len(twin))
    known = np.flatnonzero(twin >= 0)
    unfold = _matrix(1.0, known, twin[known], (count, count)) + levels.offsets
    # A day's last levels are variables of their own, so that the days form a chain.
    is_end = np.isin(np.arange(count), levels.ends)
    links = (unfold - sparse.eye_array(count)).tocsr()[is_end & ~own]
    unfold = sparse.diags_array(1.0 * ~is_end) @ unfold + sparse.diags_array(1.0 * is_end)

    reduced = problem.part(np.ones(count, bool), rows, np.zeros(count))
    margins, spread = levels.margins(reduced, is_local[rows])
    reduced = replace(reduced, matrix=(reduced.matrix @ unfold).tocsr(), cost=problem.cost @ unfold)
    reduced = reduced.with_rows(links, np.zeros(links.shape[0]), 0.0)
    margins.resize((len(reduced.rows), margins.shape[1]))
    reduced = reduced.with_columns(margins, np.zeros(margins.shape[1]), np.inf)
    reduced = reduced.with_rows(spread, np.zeros(spread.shape[0]), np.inf)
    used = np.append(own | is_end, np.ones(margins.shape[1], bool))
    reduced = reduced.part(used, np.ones(len(reduced.rows), bool), np.zeros(len(used)))
    reduced.matrix.eliminate_zeros()

    condition, answer = highs.run(reduced, options)
    if answer is None:
        return condition, None
    values, duals = np.zeros(len(used)), np.zeros(len(rows) + 1)
    values[used], duals[:-1][rows] = answer.values, answer.duals[: rows.sum()]
    of_row = _twins(problem.rows, timetable.rows, calendar)
    duals = duals[of_row] / np.bincount(of_row + 1)[of_row + 1]
    return condition, highs.Answer(unfold @ values[:count], duals, answer.objective, -np.inf, None)


class _Levels:
    """The stores' levels, by their positions in a problem.

    Attributes
    ----------
    ends
        Those at the end of a day.
    offsets
        The matrix that gives what each level lies above its twin.
    """

    def __init__(self, problem: Problem, timetable: Timetable, calendar: Calendar) -> None:
        self._at, self._count = positions(problem.columns, timetable.levels), len(problem.cost)
        day, twin, at = calendar.day, calendar.twin, self._at
        starts = np.flatnonzero(np.diff(day, prepend=-1))
        self.ends = at[:, np.diff(day, append=-1) != 0]
        rows, before = positions(problem.rows, timetable.balances), np.roll(at, 1, axis=1)
        old, new = (_entries(problem.matrix, rows, each) for each in (before, at))
        kept = np.divide(-old, new, out=np.zeros(at.shape), where=new != 0)
        self._kept = np.hstack([each.cumprod(axis=1) for each in np.split(kept, starts[1:], 1)])
        store, step = np.nonzero((at >= 0) & ~calendar.is_typical)
        self.offsets = sum(
            _matrix(
                sign * self._kept[store, twin[step]],
                at[store, step],
                before[store, start],
                (self._count, self._count),
            )
            for sign, start in ((1, starts[day[step]]), (-1, twin[starts[day[step]]]))
        )
        store, step = (each[np.isin(step, starts)] for each in (store, step))
        self._befores = before[store, step], before[store, twin[step]]
        pairs = store * len(starts) + day[twin[step]]
        shared, self._pair = np.unique(pairs, return_inverse=True)
        self._pair_of = positions(shared, np.arange(len(at))[:, None] * len(starts) + day)

    def margins(self, problem: Problem, is_local: Array) -> tuple[Any, Any]:
        """Return new columns for the room above and below each typical day, and their rows.

        The rows are ``above >= offset`` and ``below >= -offset``, over all columns.
        """
        pairs, members = self._pair.max(initial=-1) + 1, np.arange(len(self._pair))
        own = (self._pair_of >= 0) & (self._at >= 0)
        fading = _matrix(self._kept[own], self._at[own], self._pair_of[own], (self._count, pairs))
        side = np.isfinite(problem.ceiling) * 1.0 - np.isfinite(problem.floor)
        as_ceilings = sparse.diags_array(side * is_local) @ problem.matrix @ fading
        rooms = sparse.hstack([as_ceilings.maximum(0), (-as_ceilings).maximum(0)])
        offset = sum(
            _matrix(sign, members, before, (len(members), self._count))
            for sign, before in zip((1.0, -1.0), self._befores, strict=True)
        )
        room = _matrix(1.0, members, self._pair, (len(members), pairs))
        spread = sparse.block_array([[-offset, room, None], [offset, None, room]], format="csr")
        return (sparse.diags_array(side) @ rooms).tocsr(), spread


def _twins(labels: Array, series: Iterable[Array], calendar: Calendar) -> Array:
    """Return the position of each label's twin: its own if it has no step, and -1 if none."""
    twin = np.arange(len(labels))
    for each in (each for each in series if each.size):
        places = positions(labels, each)
        own = (places >= 0) & ~calendar.is_typical
        twin[places[own]] = places[..., calendar.twin][own]
    return twin


def _entries(matrix: Any, rows: Array, columns: Array) -> Array:
    found, known = np.zeros(rows.shape), (rows >= 0) & (columns >= 0)
    if known.any():
        found[known] = matrix[rows[known], columns[known]]
    return found


def _matrix(values: Any, rows: Array, columns: Array, shape: tuple[int, int]) -> Any:
    return sparse.csr_array((np.broadcast_to(values, rows.shape), (rows, columns)), shape)
