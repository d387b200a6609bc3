"""Solving again until no outage overloads a branch, where the model lacks some rows for N-1."""

from __future__ import annotations

from pypsa_storage_ext import progress
from pypsa_storage_ext.solve import loop
from pypsa_storage_ext.solve.lp.solver import Solution
from pypsa_storage_ext.solve.outcome import Fidelity
from pypsa_storage_ext.solve.solved import NoSolutionError, Solved
from pypsa_storage_ext.solve.system import System


def solve_securely(
    system: System, fidelity: Fidelity, given: Solved | None
) -> tuple[System, loop.Result]:
    """Return what `loop.solve` does, with the system that holds the rows which that needs."""
    while True:
        system, given = secured(system, given)
        result = loop.solve(system, fidelity, given)
        if not lacked_rows(system, result.best.solved.solution):
            return system, result
        system, given = system.reread(), None


def secured(system: System, given: Solved | None = None) -> tuple[System, Solved | None]:
    """Add the rows that the relaxation breaks, until it breaks none; that spares whole solves."""
    security = system.formulation.security
    if security is None or security.is_complete:
        return system, given
    start = None
    while (start := given or _relaxed(system, start)) and lacked_rows(system, start.solution):
        progress.report("adding the outages that overload a branch")
        system, given = system.reread(), None
    return system, start


def _relaxed(system: System, start: Solved | None) -> Solved | None:
    try:
        return system.solve(system.formulation.devices, start)
    except NoSolutionError as error:
        if error.is_infeasible:  # Whether the plants truly have no schedule is for the loop to say.
            return None
        raise


def lacked_rows(system: System, solution: Solution) -> bool:
    """Add to the model the rows for N-1 that a solution breaks, and tell whether there are any."""
    security = system.formulation.security
    return bool(security and security.add_broken(solution.primal))
