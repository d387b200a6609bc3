"""The one way to HiGHS: an instance that holds a problem, and whose return codes are read."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor, wait
from threading import current_thread, main_thread
from typing import Any

import highspy
import numpy as np

from pypsa_storage_ext import environment
from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.errors import InputError, SolveError
from pypsa_storage_ext.solve.lp.problem import Problem

_CONDITIONS = {
    highspy.HighsModelStatus.kOptimal: "optimal",
    highspy.HighsModelStatus.kInfeasible: "infeasible",
    highspy.HighsModelStatus.kUnboundedOrInfeasible: "infeasible_or_unbounded",
    highspy.HighsModelStatus.kUnbounded: "unbounded",
    highspy.HighsModelStatus.kTimeLimit: "time_limit",
    highspy.HighsModelStatus.kIterationLimit: "iteration_limit",
    highspy.HighsModelStatus.kSolutionLimit: "terminated_by_limit",
    highspy.HighsModelStatus.kObjectiveBound: "terminated_by_limit",
    highspy.HighsModelStatus.kObjectiveTarget: "terminated_by_limit",
    highspy.HighsModelStatus.kMemoryLimit: "resource_interrupt",
    highspy.HighsModelStatus.kInterrupt: "user_interrupt",
}
_OK, _ERROR = highspy.HighsStatus.kOk, highspy.HighsStatus.kError
_FEASIBLE = 2
_ANY_WEIGHTS, _DEVEX = -1, 1
_PRIMAL_OR_DUAL = 0
_POLL_SECONDS = 0.2


class _QuietHighs(highspy.Highs):
    """HiGHS without callbacks, whose set-up prints a banner before any option can silence it."""

    def enableCallbacks(self) -> None:
        """Leave them off."""


def check_options(options: dict[str, Any]) -> None:
    """Refuse what HiGHS would remark on, and then ignore."""
    highs = _QuietHighs()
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


class Session:
    """A problem in HiGHS, which may be changed and solved again from its last basis.

    Parameters
    ----------
    problem
        Its integer columns are taken as continuous, until `set_integer` names them.
    options
        Those of HiGHS. A ``time_limit`` is in seconds, and holds for each solve.
    """

    def __init__(self, problem: Problem, options: dict[str, Any]) -> None:
        self._highs: Any = _QuietHighs()  # Its type stubs lack methods that it has.
        self.time_limit = float(options.get("time_limit", np.inf))
        # HiGHS takes half of the machine's cores, also where a batch system allows fewer.
        options = {"threads": (environment.threads() + 1) // 2} | options
        # What silences HiGHS comes first.
        for key in sorted(options, key=lambda key: key not in ("output_flag", "log_to_console")):
            self.set_option(key, options[key])
        count, matrix = len(problem.cost), problem.matrix.tocsr()
        _check(self._highs.addVars(count, problem.lower, problem.upper), "the variables' bounds")
        self.set_costs(np.arange(count), problem.cost)
        entries = (matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
        status = self._highs.addRows(matrix.shape[0], problem.floor, problem.ceiling, *entries)
        largest = np.abs(matrix.data).max(initial=0)
        if largest >= (most := self._highs.getOptionValue("large_matrix_value")[1]):
            raise InputError(
                f"the model has a coefficient of {largest:g}, and HiGHS takes none above its "
                f"large_matrix_value of {most:g}; check the units of the largest inputs"
            )
        _check(status, "the constraints")

    def set_option(self, key: str, value: Any) -> None:
        """Set one of the options of HiGHS."""
        _check(self._highs.setOptionValue(key, value), f"{value!r} for the option {key}")

    def set_costs(self, columns: Array, costs: Array) -> None:
        """Set the costs of the columns at these positions."""
        _check(self._highs.changeColsCost(*_places(columns), costs), "the costs")

    def set_bounds(self, columns: Array, lower: Array, upper: Array) -> None:
        """Set the bounds of the columns at these positions."""
        _check(self._highs.changeColsBounds(*_places(columns), lower, upper), "new bounds")

    def set_rows(self, rows: Array, floor: Array, ceiling: Array) -> None:
        """Set the bounds of the rows at these positions."""
        _check(self._highs.changeRowsBounds(*_places(rows), floor, ceiling), "new limits")

    def set_coefficient(self, row: int, column: int, value: float) -> None:
        """Set one entry of the matrix."""
        _check(self._highs.changeCoeff(row, column, value), f"a coefficient of {value:g}")

    def set_integer(self, columns: Array) -> None:
        """Let the columns at these positions take whole numbers only."""
        kinds = np.ones(len(columns), np.uint8)
        _check(self._highs.changeColsIntegrality(*_places(columns), kinds), "the integers")

    def suggest(self, values: Array) -> None:
        """Start the search for whole numbers from these values, of which HiGHS fills in the NaN."""
        known = np.flatnonzero(~np.isnan(values))
        _check(
            self._highs.setSolution(*_places(known), values[known]), "the solution to start from"
        )

    def start_from(self, basis: highspy.HighsBasis, *, far: bool = False) -> None:
        """Go on by the simplex from `basis`, if it fits; it is `far` if many pivots are left."""
        if self._highs.setBasis(basis) == _OK:
            self.use_simplex(far=far)

    def use_simplex(self, *, far: bool = False) -> None:
        """Choose the method for a solve that has a basis to start from."""
        self.set_option("solver", "simplex")
        # New points leave the basis primal feasible, where the primal simplex is far quicker.
        self.set_option("simplex_strategy", _PRIMAL_OR_DUAL)
        # Exact steepest-edge weights for a given basis pay only if many steps are left.
        self.set_option("simplex_dual_edge_weight_strategy", _ANY_WEIGHTS if far else _DEVEX)

    def forget_basis(self) -> None:
        """Let the next solve start afresh."""
        _check(self._highs.clearSolver(), "to clear its basis")

    def solve(self) -> str:
        """Solve, and return the condition in linopy's words.

        HiGHS never runs in the main thread. Elsewhere it may take another number of ``threads``
        than earlier solves did, and the main thread still hears Ctrl-C.
        """
        self.set_option("time_limit", self._highs.getRunTime() + self.time_limit)
        status = self._run_aside() if current_thread() is main_thread() else self._run()
        condition = _CONDITIONS.get(self._highs.getModelStatus(), "unknown")
        return "unknown" if status == _ERROR and condition == "optimal" else condition

    def _run_aside(self) -> highspy.HighsStatus:
        pool = ThreadPoolExecutor(1)
        try:
            running = pool.submit(self._run)
            while wait([running], _POLL_SECONDS).not_done:
                pass
        except BaseException:
            # Callbacks could stop it too, but would slow every pivot.
            self._highs.setOptionValue("time_limit", 0.0)
            raise
        finally:
            pool.shutdown(wait=False)
        return running.result()

    def solve_again(self) -> str:
        """Solve from the last basis, or afresh where that is too ill-conditioned to go on from."""
        if (condition := self.solve()) in ("optimal", "time_limit"):
            return condition
        self.forget_basis()
        return self.solve()

    def _run(self) -> highspy.HighsStatus:
        highspy.Highs.resetGlobalScheduler(False)
        try:
            return self._highs.run()
        finally:
            highspy.Highs.resetGlobalScheduler(False)

    @property
    def has_solution(self) -> bool:
        """Whether the last solve found a feasible point, also if a limit stopped it."""
        return bool(self._highs.getInfo().primal_solution_status == _FEASIBLE)

    @property
    def solution(self) -> highspy.HighsSolution:
        """The values and the duals of the last solve."""
        return self._highs.getSolution()

    @property
    def basis(self) -> highspy.HighsBasis:
        """The basis of the last solve."""
        return self._highs.getBasis()

    @property
    def objective(self) -> float:
        """The objective of the last solve, without the problem's constant."""
        return float(self._highs.getObjectiveValue())

    @property
    def dual_bound(self) -> float:
        """The bound that the last search for whole numbers proved, without that constant."""
        return float(self._highs.getInfo().mip_dual_bound)


def _places(positions: Array) -> tuple[int, Array]:
    return len(positions), np.asarray(positions, np.int32)


def _check(status: highspy.HighsStatus, what: str) -> None:
    if status == _ERROR:
        raise SolveError(f"HiGHS refused {what}")
