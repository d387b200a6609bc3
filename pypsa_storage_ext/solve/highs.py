"""Running HiGHS on plain arrays, from an old basis where there is one."""

from __future__ import annotations

from typing import Any, NamedTuple

import highspy
import numpy as np

from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.errors import InputError
from pypsa_storage_ext.solve.problem import Folded, Problem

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
_OK = highspy.HighsStatus.kOk
_FEASIBLE = 2
_DEVEX = 1
_PRIMAL_OR_DUAL = 0


class Basis(NamedTuple):
    """A basis of HiGHS, with the labels of the problem that it belongs to."""

    statuses: highspy.HighsBasis
    columns: Array
    rows: Array

    def fitted_to(self, problem: Problem) -> highspy.HighsBasis:
        """Return it for other columns and rows; HiGHS completes what is then missing."""
        old, status = self.statuses, highspy.HighsBasisStatus
        if np.array_equal(self.columns, problem.columns) and np.array_equal(
            self.rows, problem.rows
        ):
            return old
        new = highspy.HighsBasis()
        new.col_status = _relabelled(
            old.col_status, self.columns, problem.columns, status.kNonbasic
        )
        new.row_status = _relabelled(old.row_status, self.rows, problem.rows, status.kBasic)
        new.alien = True
        return new


def _relabelled(values: list[Any], old: Array, new: Array, absent: Any) -> list[Any]:
    by_label = np.full(max(old.max(), new.max()) + 2, absent, dtype=object)
    by_label[old] = np.fromiter(values, dtype=object, count=len(values))
    by_label[-1] = absent
    return list(by_label[new])


class Answer(NamedTuple):
    """Values by position in a `Problem`, and the basis, if it can be started from."""

    values: Array
    duals: Array
    objective: float
    bound: float
    basis: Basis | None


def check_options(options: dict[str, Any]) -> None:
    """Refuse what HiGHS would remark on, and then ignore."""
    highs = highspy.Highs()
    for key, value in options.items():
        highs.setOptionValue("output_flag", False)
        if highs.getOptionType(key)[0] != _OK:
            raise InputError(f"solver_options: HiGHS has no option {key!r}")
        if key == "log_file":
            continue  # Setting it would create the file.
        if (
            not isinstance(value, str | int | float | np.number)
            or highs.setOptionValue(key, value) != _OK
        ):
            raise InputError(f"solver_options: HiGHS does not take {value!r} for {key}")


def run(
    problem: Problem, options: dict[str, Any], basis: Basis | None = None, nodes: int | None = None
) -> tuple[str, Answer | None]:
    """Return the condition, in linopy's words, and the answer if there is one.

    A mixed-integer problem is searched for at most `nodes` nodes, and ends with an LP.
    """
    # A basis that loses a binding row is of little use.
    folded = Folded(problem, basis.rows if basis else ())
    problem = folded.problem
    highs = _load(problem, options)
    whole = np.flatnonzero(problem.integer).astype(np.int32)
    bound = None
    if whole.size:
        highs.changeColsIntegrality(whole.size, whole, np.ones(whole.size, np.uint8))
        if nodes:
            highs.setOptionValue("mip_max_nodes", nodes)
        condition = _run(highs)
        if highs.getInfo().primal_solution_status != _FEASIBLE:
            return condition, None
        bound = highs.getInfo().mip_dual_bound + problem.constant
        values = np.round(np.asarray(highs.getSolution().col_value)[whole])
        highs.changeColsIntegrality(whole.size, whole, np.zeros(whole.size, np.uint8))
        highs.changeColsBounds(whole.size, whole, values, values)
        highs.setOptionValue("time_limit", np.inf)
        highs.clearSolver()
    elif basis and highs.setBasis(basis.fitted_to(problem)) == _OK:
        highs.setOptionValue("solver", "simplex")
        # New points leave the basis primal feasible, where the primal simplex is far quicker.
        highs.setOptionValue("simplex_strategy", _PRIMAL_OR_DUAL)
        # Exact steepest-edge weights for a given basis cost more than the few steps left.
        highs.setOptionValue("simplex_dual_edge_weight_strategy", _DEVEX)
    if (condition := _run(highs)) != "optimal":
        return condition, None
    found, last = highs.getSolution(), highs.getBasis()
    objective = highs.getObjectiveValue() + problem.constant
    return condition, Answer(
        np.asarray(found.col_value),
        folded.duals(np.asarray(found.row_dual), np.asarray(found.col_dual)),
        objective,
        objective if bound is None else bound,
        Basis(last, problem.columns, problem.rows) if last.valid and not whole.size else basis,
    )


def _load(problem: Problem, options: dict[str, Any]) -> highspy.Highs:
    highs = highspy.Highs()
    for key, value in options.items():
        highs.setOptionValue(key, value)
    count, matrix = len(problem.cost), problem.matrix.tocsr()
    highs.addVars(count, problem.lower, problem.upper)
    highs.changeColsCost(count, np.arange(count, dtype=np.int32), problem.cost)
    entries = (matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
    highs.addRows(matrix.shape[0], problem.floor, problem.ceiling, *entries)
    return highs


def _run(highs: highspy.Highs) -> str:
    highs.run()
    return _CONDITIONS.get(highs.getModelStatus(), "unknown")
