"""From the model to its first deliverable schedules, or else to the reason that there are none."""

from __future__ import annotations

from functools import partial

import numpy as np

from pypsa_storage_ext.model.formulation import Models
from pypsa_storage_ext.model.outer import outer_relaxation
from pypsa_storage_ext.solve import moves, search
from pypsa_storage_ext.solve.candidate import Candidate
from pypsa_storage_ext.solve.diagnosis import in_the_way
from pypsa_storage_ext.solve.incumbent import Incumbent, Step
from pypsa_storage_ext.solve.outcome import Fidelity
from pypsa_storage_ext.solve.relax import refine
from pypsa_storage_ext.solve.respond import respond
from pypsa_storage_ext.solve.settle import settle
from pypsa_storage_ext.solve.solved import NoSolutionError, Solved
from pypsa_storage_ext.solve.system import System
from pypsa_storage_ext.solve.thresholds import THRESHOLDS


def relax(system: System, fidelity: Fidelity, given: Solved | None) -> Solved:
    """Solve the first LP, unless it is `given`, and add the operating points that gain.

    That LP draws the curves at a fixed head and through a few points, so it may be infeasible
    where the plants are not. Only the outer relaxation tells that.
    """
    devices = system.formulation.devices
    try:
        solved = given or system.solve(devices)
    except NoSolutionError as error:
        if not error.is_infeasible:
            raise
        outer = [outer_relaxation(each) for each in devices]
        if all(new is old for new, old in zip(outer, devices, strict=True)):
            raise _infeasible(system, devices, error) from None
        solved = _solve_or_explain(system, outer)
    # In blocks a further solve holds the borders, so has neither the prices nor the bound.
    is_final = (fidelity == "linear" and not system.days) or system.blocks
    return refine(system, solved, 0 if is_final else THRESHOLDS.refinements)


def _solve_or_explain(system: System, models: Models) -> Solved:
    try:
        return system.solve(models)
    except NoSolutionError as error:
        raise _infeasible(system, models, error) if error.is_infeasible else error from None


def _infeasible(system: System, models: Models, error: NoSolutionError) -> NoSolutionError:
    reason = in_the_way(system, models)
    return NoSolutionError("infeasible", reason) if reason else error


def make_deliverable(incumbent: Incumbent) -> None:
    """Give the incumbent deliverable schedules, by ever dearer means.

    Raises
    ------
    NoSolutionError
        If none of them succeeds.
    """
    system, relaxation = incumbent.system, incumbent.relaxation
    incumbent.attempt("replay", lambda _: Candidate.replayed(relaxation, system.tolerance))
    if not incumbent.is_optimal:
        incumbent.attempt(
            "respond", lambda _: moves.respond_to_relaxation(system, relaxation, "sizes")
        )
    means: list[tuple[str, Step]] = [
        ("round", lambda _: moves.respond_to_relaxation(system, relaxation, "rounding")),
        ("resize", _from_redrawn),
        ("search", moves.search_modes),
        ("stand still", partial(_from_rest, everyone=False)),
        ("stand still", partial(_from_rest, everyone=True)),
        ("exact", _from_any_modes),
    ]
    for name, step in means:
        if not (incumbent.best.deliverable or system.out_of_time()):
            incumbent.attempt(name, step)
    if not incumbent.best.deliverable:
        runs = incumbent.best.solved.operation.runs
        names = ", ".join(repr(runs[index].device.name) for index in incumbent.best.failing)
        raise NoSolutionError(
            system.stopped_by or "other", f"no deliverable schedule was found for {names}"
        )


def _from_redrawn(incumbent: Incumbent) -> Candidate | None:
    """Choose the sizes again, on curves drawn at the first choice, and round that.

    A step moves a small store further, so curves that follow the level do not quite scale. A
    machine that only just meets a load may then be too small.
    """
    system, relaxation = incumbent.system, incumbent.relaxation
    pairs = zip(relaxation.models, relaxation.operation.runs, strict=True)
    models = [model.redrawn(run.device.solved_sizes or {}) for model, run in pairs]
    if all(new is old for new, old in zip(models, relaxation.models, strict=True)):
        return None
    if (relaxed := system.try_solve(models, relaxation)) is None:
        return None
    # Whole sizes stay as they were chosen, since the models have kept their bounds.
    return moves.respond_to_relaxation(system, relaxed, "rounding")


def _from_rest(incumbent: Incumbent, *, everyone: bool) -> Candidate | None:
    """Rest the plants that do not deliver, or `everyone`, since the others may count on them."""
    failed = incumbent.best
    found = moves.stand_still(incumbent.system, failed.solved, None if everyone else failed.failing)
    if found and found.deliverable:
        incumbent.undeliverable = failed.failing
    return found


def _from_any_modes(incumbent: Incumbent) -> Candidate | None:
    """Settle around a choice of modes in the outer relaxation; without one, no schedule exists."""
    system, devices = incumbent.system, incumbent.system.formulation.devices
    if any(high == np.inf for each in devices for _, high in each.setting.bounds.values()):
        return None
    models = [outer_relaxation(each, by_mode=True) for each in devices]
    condition, found = search.any_modes(system, models, incumbent.relaxation)
    if (error := NoSolutionError(condition)).is_infeasible:
        raise _infeasible(system, models, error)
    if found is None:
        return None
    plants = [index for index, model in enumerate(found.models) if model.traits.nonconvex]
    settled = settle(system, found, {}, THRESHOLDS.wide)
    if settled and settled.deliverable:
        return settled
    return settle(system, found, respond(system, found, plants, "schedule"), 0)
