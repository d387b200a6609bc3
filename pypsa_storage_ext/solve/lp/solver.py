"""The solver that the user named, with its options."""

from __future__ import annotations

import inspect
from dataclasses import dataclass
from typing import Any, NamedTuple

import linopy
import numpy as np
import pypsa
from linopy import constants

from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.errors import InputError, unknown
from pypsa_storage_ext.model.rows import values_at
from pypsa_storage_ext.network import internals
from pypsa_storage_ext.solve.lp.basis import Basis
from pypsa_storage_ext.solve.lp.session import check_options
from pypsa_storage_ext.solve.lp.squares import has_only_squares

_LINOPY = {
    key: each.default
    for key, each in inspect.signature(linopy.Model.solve).parameters.items()
    if key != "solver_options"
}
"""The options that are linopy's own, with their defaults."""
LIMITS = ("time_limit", "iteration_limit", "terminated_by_limit")
"""The conditions of a solve that a limit has stopped."""


class Solution(NamedTuple):
    """Values by label. `objective` and its proven lower `bound` are to be minimised."""

    primal: Array
    dual: Array
    objective: float
    bound: float
    basis: Basis | None = None


@dataclass(frozen=True)
class Solver:
    """A solver's name, and the options for it and for linopy."""

    name: str
    options: dict[str, Any]

    def __post_init__(self) -> None:
        if self.name != "highs" and self.name not in linopy.available_solvers:
            raise InputError(unknown("installed solver", self.name, linopy.available_solvers))
        limit = self.time_limit
        if not (limit is None or (isinstance(limit, int | float | np.number) and limit >= 0)):
            raise InputError(f"solver_options: time_limit must be seconds, not {limit!r}")
        if self.name == "highs":
            check_options(self.for_highs)

    @classmethod
    def with_defaults(
        cls,
        name: str | None,
        options: dict[str, Any] | None,
        log: bool | None,
        more: dict[str, Any],
    ) -> Solver:
        """Return the solver for the arguments of ``n.optimize``, with PyPSA's defaults."""
        defaults = pypsa.options.params.optimize
        options = {**(defaults.solver_options if options is None else options), **more}
        if log is not None:
            options["log_to_console"] = log
        elif defaults.log_to_console is not None:
            options.setdefault("log_to_console", defaults.log_to_console)
        return cls(name or defaults.solver_name, options)

    @property
    def time_limit(self) -> Any:
        """The seconds for all solves together; other solvers than HiGHS count their own."""
        return self.options.get("time_limit") if self.name == "highs" else None

    @property
    def for_highs(self) -> dict[str, Any]:
        """The options for calling HiGHS without linopy."""
        if self.name != "highs":
            return {"output_flag": False}
        own = {k: v for k, v in self.options.items() if k not in {*_LINOPY, "time_limit"}}
        return own | ({"log_file": str(log)} if (log := self.options.get("log_fn")) else {})

    def takes_arrays(self, model: linopy.Model) -> bool:
        """Tell whether the model can go to HiGHS as arrays, which allows warm starts."""
        asked = {k for k, v in self.options.items() if k in _LINOPY and v != _LINOPY[k]}
        own_files = asked - {"io_api", "log_fn", "progress"}
        special = internals.has_special_rules(model) or not has_only_squares(model)
        scaled = any((each != 1).any() for each in internals.scalings(model))
        scaled |= internals.objective_scaling(model) != 1
        return self.name == "highs" and not (own_files or special or scaled)

    def solve(
        self, model: linopy.Model, seconds: float, integers: Solution | None = None
    ) -> tuple[str, Solution | None]:
        """Solve through linopy, and return the condition with any solution.

        A mixed-integer model ends with an LP, for its duals. If a limit stopped its search, the
        condition names that limit, and the solution is the best one found. Given `integers`, there
        is no search, and the integer variables keep their values in that solution.
        """
        whole = [model.variables[name] for name in (*model.integers, *model.binaries)]
        special = model.variables.semi_continuous or model.variables.sos
        if integers and whole and not special:
            return self._with_integers_fixed(model, whole, integers)
        limit = {"time_limit": seconds} if seconds < np.inf else {}
        status, condition = model.solve(solver_name=self.name, **self.options | limit)
        ends = ("optimal", "suboptimal", *(LIMITS if whole or special else ()))
        if status != "ok" or condition not in ends or not internals.has_solution(model):
            return condition, None
        if not (whole or special):
            return condition, solution_of(model)
        bound = _sign(model) * internals.dual_bound(model)
        searched = solution_of(model)
        found = searched if special else self._with_integers_fixed(model, whole, searched)[1]
        if found is None:
            return condition if condition in LIMITS else "unknown", None
        bound = -np.inf if np.isnan(bound) else min(bound, found.objective)
        return condition, found._replace(bound=bound)

    def _with_integers_fixed(
        self, model: linopy.Model, whole: list[Any], values: Solution
    ) -> tuple[str, Solution | None]:
        bounds = [(each.lower, each.upper) for each in whole]
        for variable in whole:
            value = variable.labels.copy(
                data=values_at(values.primal, variable.labels.data).round()
            )
            variable.relax()
            internals.set_bounds(variable, value, value)
        try:
            timeless = {k: v for k, v in self.options.items() if k != "time_limit"}
            return Solver(self.name, timeless).solve(model, np.inf)
        finally:
            for variable, (lower, upper) in zip(whole, bounds, strict=True):
                internals.set_bounds(variable, lower, upper)
                variable.unrelax()


def _sign(model: linopy.Model) -> float:
    return -1.0 if model.objective.sense == "max" else 1.0


def solution_of(model: linopy.Model) -> Solution:
    """Return the solution that the model holds."""
    primal, dual = (np.zeros(count) for count in internals.label_counts(model))
    for _, variable in model.variables.items():
        primal[slice(*variable.range)] = variable.solution.to_numpy().ravel()
    for _, constraint in model.constraints.items():
        if "dual" in constraint:
            dual[slice(*constraint.range)] = _sign(model) * constraint.dual.to_numpy().ravel()
    objective = _sign(model) * model.objective.value
    return Solution(primal, dual, objective, objective)


def publish(model: linopy.Model, solution: Solution) -> None:
    """Put a solution into the model, for PyPSA to read."""
    by_column, by_row = internals.scalings(model)
    primal, dual = (
        np.pad(values, (0, len(factors)))[: len(factors)]
        for values, factors in ((solution.primal, by_column), (solution.dual, by_row))
    )
    factor = _sign(model) * internals.objective_scaling(model)
    values = constants.Solution(
        primal * by_column, factor * dual / by_row, factor * solution.objective
    )
    status = constants.Status.from_termination_condition("optimal")
    model.assign_result(constants.Result(status, values))
    # An attached solver would keep the network from being copied.
    model.solver = None
