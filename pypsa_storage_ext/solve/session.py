"""Solving one linopy model again and again, warm where the solver is HiGHS."""

from __future__ import annotations

import inspect
from typing import Any, NamedTuple

import highspy
import linopy
import numpy as np
from linopy import constants

from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.errors import InputError, unknown
from pypsa_storage_ext.network import internals
from pypsa_storage_ext.solve.progress import Deadline

_LINOPY_OPTIONS = set(inspect.signature(linopy.Model.solve).parameters) - {"solver_options"}
_CONDITIONS = {
    highspy.HighsModelStatus.kOptimal: "optimal",
    highspy.HighsModelStatus.kInfeasible: "infeasible",
    highspy.HighsModelStatus.kUnboundedOrInfeasible: "infeasible_or_unbounded",
    highspy.HighsModelStatus.kUnbounded: "unbounded",
    highspy.HighsModelStatus.kTimeLimit: "time_limit",
    highspy.HighsModelStatus.kIterationLimit: "iteration_limit",
    highspy.HighsModelStatus.kSolutionLimit: "terminated_by_limit",
    highspy.HighsModelStatus.kInterrupt: "user_interrupt",
}
_FEASIBLE = 2
_DEVEX = 1
_PRIMAL_OR_DUAL = 0


class Solution(NamedTuple):
    """Values by label. `objective` and its proven lower `bound` are to be minimised."""

    primal: Array
    dual: Array
    objective: float
    bound: float


class Session:
    """Solves the model as it stands; a mixed-integer one ends with an LP, for its prices.

    Attributes
    ----------
    condition
        How the last solve ended, in linopy's words.
    basis
        The last basis, which callers may put back to start from.
    """

    def __init__(self, model: linopy.Model, solver_name: str, options: dict[str, Any]) -> None:
        if solver_name != "highs" and solver_name not in linopy.available_solvers:
            raise InputError(unknown("installed solver", solver_name, linopy.available_solvers))
        self.model, self.solver_name = model, solver_name
        self.options = dict(options)
        self.deadline = Deadline(
            self.options.pop("time_limit", None) if solver_name == "highs" else None
        )
        self.condition, self.solves = "unknown", 0
        self.basis: Any = None
        self._sign = -1.0 if model.objective.sense == "max" else 1.0
        special = model.is_quadratic or model.variables.sos or model.variables.semi_continuous
        own_files = (self.options.keys() & _LINOPY_OPTIONS) - {"io_api", "log_fn", "progress"}
        self._direct = solver_name == "highs" and not (special or own_files)
        model.constraints.sanitize_infinities()

    def solve(self, *, nodes: int | None = None) -> Solution | None:
        """Return the solution, or None if there is none; `nodes` limits a mixed-integer search."""
        if self.solves and self.deadline.passed:
            self.condition = "time_limit"
            return None
        solution = self._with_highs(nodes) if self._direct else self._with_linopy()
        self.solves += 1
        return solution

    def adopt(self) -> Solution:
        """Return the solution that the model holds."""
        primal, dual = (np.zeros(count) for count in internals.label_counts(self.model))
        for _, variable in self.model.variables.items():
            primal[slice(*variable.range)] = variable.solution.to_numpy().ravel()
        for _, constraint in self.model.constraints.items():
            if "dual" in constraint:
                dual[slice(*constraint.range)] = self._sign * constraint.dual.to_numpy().ravel()
        objective = self._sign * self.model.objective.value
        return Solution(primal, dual, objective, objective)

    def publish(self, solution: Solution) -> None:
        """Put the last solution into the model, for PyPSA to read."""
        if self._direct:
            values = constants.Solution(
                solution.primal, self._sign * solution.dual, self._sign * solution.objective
            )
            status = constants.Status.from_termination_condition("optimal")
            self.model.assign_result(constants.Result(status, values))
        # An attached solver would keep the network from being copied.
        self.model.solver = None

    def _with_linopy(self) -> Solution | None:
        model = self.model
        limit = {"time_limit": self.deadline.left} if self.deadline.left < np.inf else {}
        status, self.condition = model.solve(solver_name=self.solver_name, **self.options, **limit)
        if status != "ok" or self.condition not in ("optimal", "suboptimal"):
            return None
        whole = [model.variables[name] for name in (*model.integers, *model.binaries)]
        if not whole or model.variables.semi_continuous or model.variables.sos:
            return self.adopt()
        bounds = [(each.lower, each.upper) for each in whole]
        for variable in whole:
            value = variable.solution.fillna(0).round()
            variable.relax()
            variable.update(lower=value, upper=value)
        try:
            return self._with_linopy()
        finally:
            for variable, (lower, upper) in zip(whole, bounds, strict=True):
                variable.update(lower=lower, upper=upper)
                variable.unrelax()

    def _with_highs(self, nodes: int | None) -> Solution | None:
        matrices = self.model.matrices
        highs = self._load(matrices)
        whole = np.flatnonzero(matrices.vtypes != "C").astype(np.int32)
        bound = None
        if whole.size:
            highs.changeColsIntegrality(whole.size, whole, np.ones(whole.size, np.uint8))
            if nodes:
                highs.setOptionValue("mip_max_nodes", nodes)
            self._run(highs)
            if highs.getInfo().primal_solution_status != _FEASIBLE:
                return None
            bound = highs.getInfo().mip_dual_bound
            values = np.round(np.asarray(highs.getSolution().col_value)[whole])
            highs.changeColsIntegrality(whole.size, whole, np.zeros(whole.size, np.uint8))
            highs.changeColsBounds(whole.size, whole, values, values)
            highs.setOptionValue("time_limit", np.inf)
            highs.clearSolver()
        elif self.basis is not None and highs.setBasis(self.basis) == highspy.HighsStatus.kOk:
            highs.setOptionValue("solver", "simplex")
            # New points leave the basis primal feasible, where the primal simplex is far quicker.
            highs.setOptionValue("simplex_strategy", _PRIMAL_OR_DUAL)
            # Exact steepest-edge weights for a given basis cost more than the few steps left.
            highs.setOptionValue("simplex_dual_edge_weight_strategy", _DEVEX)
        self._run(highs)
        if self.condition == "unknown" and self.basis is not None:
            self.basis = None
            return self._with_highs(nodes)
        if self.condition != "optimal":
            return None
        basis, found = highs.getBasis(), highs.getSolution()
        if basis.valid and not whole.size:
            self.basis = basis
        primal, dual = (np.full(count, np.nan) for count in internals.label_counts(self.model))
        primal[matrices.vlabels], dual[matrices.clabels] = found.col_value, found.row_dual
        objective = highs.getObjectiveValue()
        return Solution(primal, dual, objective, objective if bound is None else bound)

    def _load(self, matrices: Any) -> highspy.Highs:
        highs = highspy.Highs()
        options = {key: value for key, value in self.options.items() if key not in _LINOPY_OPTIONS}
        if self.options.get("log_fn"):
            options["log_file"] = str(self.options["log_fn"])
        if self.solves:
            options["output_flag"] = False
        for key, value in (options | {"time_limit": self.deadline.left}).items():
            highs.setOptionValue(key, value)
        columns, rows = len(matrices.vlabels), matrices.A.tocsr()
        highs.addVars(columns, matrices.lb, matrices.ub)
        highs.changeColsCost(columns, np.arange(columns, dtype=np.int32), self._sign * matrices.c)
        lower = np.where(matrices.sense != "<", matrices.b, -np.inf)
        upper = np.where(matrices.sense != ">", matrices.b, np.inf)
        highs.addRows(rows.shape[0], lower, upper, rows.nnz, rows.indptr, rows.indices, rows.data)
        return highs

    def _run(self, highs: highspy.Highs) -> None:
        highs.run()
        self.condition = _CONDITIONS.get(highs.getModelStatus(), "unknown")
