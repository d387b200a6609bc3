"""Solving a `Problem` with HiGHS, from an old basis where there is one."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.solve.lp.basis import Basis
from pypsa_storage_ext.solve.lp.problem import Folded, Problem, positions
from pypsa_storage_ext.solve.lp.session import Session


class Answer(NamedTuple):
    """Values by position in a `Problem`, and the basis, if it can be started from."""

    values: Array
    duals: Array
    objective: float
    bound: float
    basis: Basis | None


class Choice(NamedTuple):
    """The values that a search for whole numbers found, and the bound that it proved."""

    values: Array
    bound: float


def run(
    problem: Problem,
    options: dict[str, Any],
    basis: Basis | None = None,
    redrawn: int = 0,
) -> tuple[str, Answer | None]:
    """Return the condition, in linopy's words, and the answer if there is one.

    A mixed-integer problem ends with an LP, for its duals. If a limit stopped its search, the
    condition names that limit, and the answer is the best one found.

    Parameters
    ----------
    options
        Those of HiGHS.
    basis
        That of an earlier answer, to start from.
    redrawn
        The first label of the columns that may change before the next solve. Without it the
        answer has no basis.
    """
    bound, searched = None, "optimal"
    if problem.integer.any():
        searched, choice = choose(problem, options)
        if choice is None:
            return searched, None
        problem, bound = problem.with_integers(choice.values), choice.bound
        options, basis, redrawn = options | {"time_limit": np.inf, "output_flag": False}, None, 0
    # A basis that loses a binding row is of little use.
    folded = Folded(problem, basis.rows if basis else ())
    problem, statuses, prices = folded.problem, None, np.zeros(1)
    if basis:
        problem, statuses, prices = basis.fitted_to(problem)
    session = Session(problem, options)
    if basis and statuses:
        session.start_from(statuses, far=basis.far)
    if (condition := session.solve()) != "optimal":
        return condition, None
    found, last = session.solution, session.basis
    objective, duals = session.objective + problem.constant, found.row_dual + prices
    reusable = redrawn and last.valid
    return searched, Answer(
        folded.values(found.col_value),
        folded.duals(duals),
        objective,
        objective if bound is None else min(bound, objective),
        Basis(last, duals, problem.columns, problem.rows, redrawn) if reusable else None,
    )


def choose(
    problem: Problem, options: dict[str, Any], guess: Array | None = None
) -> tuple[str, Choice | None]:
    """Search for the whole numbers, and return the condition with the best ones found.

    `guess` has values of some integer columns, and NaN for all others, to start from.
    """
    folded = Folded(problem)
    session = Session(folded.problem, options)
    if (whole := np.flatnonzero(folded.problem.integer)).size:
        session.set_integer(whole)
        if guess is not None:
            session.suggest(folded.of_free(guess))
    condition = session.solve()
    if not session.has_solution:
        return condition, None
    bound = (session.dual_bound if whole.size else session.objective) + folded.problem.constant
    return condition, Choice(folded.values(session.solution.col_value), bound)


class Repeated:
    """An LP that is solved again and again, with other right-hand sides of some equations."""

    def __init__(
        self, problem: Problem, rows: Array, options: dict[str, Any], basis: Basis | None = None
    ) -> None:
        """`rows` are the labels of those equations; `basis` may be that of a larger problem."""
        self._folded = Folded(problem, kept=rows)
        problem = self._folded.problem
        self._rows = positions(problem.rows, rows)
        self._rhs, self._session = problem.floor[self._rows], Session(problem, options)
        if basis:
            self._session.start_from(basis.fitted_to(problem)[1])

    def solve(self, shift: Array, seconds: float | None = None) -> tuple[Array, Array] | None:
        """Return all values and those rows' duals, with `shift` added to their right-hand sides."""
        rhs, session = self._rhs + shift, self._session
        session.set_rows(self._rows, rhs, rhs)
        session.time_limit = session.time_limit if seconds is None else seconds
        if session.solve_again() != "optimal":
            return None
        session.use_simplex()
        found = session.solution
        return self._folded.values(found.col_value), np.asarray(found.row_dual)[self._rows]
