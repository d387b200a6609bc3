"""Solving a model without assets silently; through linopy, HiGHS always prints its banner."""

from __future__ import annotations

from typing import Any

import linopy
import numpy as np

from pypsa_storage_ext.accessor import callback
from pypsa_storage_ext.network import internals
from pypsa_storage_ext.solve.lp import highs
from pypsa_storage_ext.solve.lp.problem import Problem
from pypsa_storage_ext.solve.lp.solver import Solution, Solver, publish


def solve_directly(model: linopy.Model) -> None:
    """Have the next ``model.solve`` hand its arrays to HiGHS, if that is its solver."""

    def solve(name: str | None, options: dict[str, Any]) -> tuple[str, str]:
        solver = Solver(name or "highs", options)
        if model.is_quadratic or not solver.takes_arrays(model):
            return model.solve(name, **options)
        problem, limit = Problem.of(model)[0], solver.time_limit
        condition, answer = highs.run(
            problem, solver.for_highs | {"time_limit": np.inf if limit is None else limit}
        )
        if answer is None:
            model.status, model.termination_condition = "warning", condition
            return "warning", condition
        primal, dual = (np.full(count, np.nan) for count in internals.label_counts(model))
        primal[problem.columns], dual[problem.rows] = answer.values, answer.duals
        publish(model, Solution(primal, dual, answer.objective, answer.bound))
        return "ok", condition

    callback.divert(model, solve)
