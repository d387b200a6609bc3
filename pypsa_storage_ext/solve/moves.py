"""The steps that lead from the best schedules so far to another deliverable candidate."""

from __future__ import annotations

import math
from collections.abc import Container

from pypsa_storage_ext.model.device import DeviceModel
from pypsa_storage_ext.model.outer import outer_relaxation
from pypsa_storage_ext.model.scheme import SchemeModel
from pypsa_storage_ext.physics.design import is_built
from pypsa_storage_ext.physics.operation import Run
from pypsa_storage_ext.solve import search
from pypsa_storage_ext.solve.candidate import Candidate
from pypsa_storage_ext.solve.commitment import WORTHLESS, at_rest, sizes_in
from pypsa_storage_ext.solve.incumbent import Incumbent
from pypsa_storage_ext.solve.respond import Freedom, is_complete, is_seasonal, respond, running
from pypsa_storage_ext.solve.search_scope import interact, to_search
from pypsa_storage_ext.solve.settle import settle
from pypsa_storage_ext.solve.solved import Solved, both_ways
from pypsa_storage_ext.solve.system import System
from pypsa_storage_ext.solve.thresholds import THRESHOLDS


def respond_to_relaxation(system: System, relaxed: Solved, free: Freedom) -> Candidate | None:
    """Settle around the plants' best responses; settling alone mends the other schedules.

    Nonconvex plants use the dynamic programme even if it ignores a side constraint, since their
    relaxed schedules are too far from any that they can hold.
    """
    responding, radius = [], 0.0
    for index, model in running(relaxed).items():
        complete, traits = is_complete(system, model), model.traits
        price, is_scheme = relaxed.operation.runs[index].price, isinstance(model, SchemeModel)
        paid_to_waste = (price[both_ways(model, relaxed.solution.primal)] < -WORTHLESS).any()
        if traits.nonconvex or (
            complete and not is_scheme and (paid_to_waste or not traits.linear)
        ):
            responding.append(index)
        if (model.labels.held or not complete) and not traits.linear:
            radius = THRESHOLDS.wide
    return settle(system, relaxed, respond(system, relaxed, responding, free), radius)


def adjust_loads(incumbent: Incumbent) -> Candidate | None:
    """Let the plants move their loads together, and the system adapt, with the modes committed."""
    return _polished(incumbent.system, incumbent.best.solved, incumbent.settled())


def _polished(system: System, solved: Solved, kept: Container[int] = ()) -> Candidate | None:
    return settle(system, solved, {}, THRESHOLDS.wide, solved.objective, kept)


def schedule_plants(incumbent: Incumbent) -> Candidate | None:
    """Settle around each plant's best response to the others' present schedules."""
    system, solved, settled = incumbent.system, incumbent.best.solved, incumbent.settled()
    responding = [
        index
        for index, model in running(solved).items()
        if is_complete(system, model) and model.setting.breakpoints.committed.any()
        if index not in settled
    ]
    if not (plans := respond(system, solved, responding, "schedule")):
        return None
    bidding = any(solved.models[index].labels.held for index in plans)
    return settle(system, solved, plans, THRESHOLDS.wide * bidding, solved.objective, settled)


def round_relaxation(incumbent: Incumbent) -> Candidate | None:
    """Settle around schedules that keep near the levels of a relaxation, and polish those.

    A free response may count on more energy than the other stores have, since a supply curve lets
    them give and take whatever their levels. Nor does it move water between the seasons.
    """
    system, solved = incumbent.system, incumbent.best.solved
    if incumbent.left_to_gain <= THRESHOLDS.fresh_start * incumbent.min_gain:
        return None
    if not (interact(system, solved) or any(map(is_seasonal, running(solved).values()))):
        return None
    if (target := incumbent.target) is incumbent.rounded:
        return None
    incumbent.rounded = target
    return _rounded(system, target)


def _rounded(system: System, relaxed: Solved) -> Candidate | None:
    rounded = respond_to_relaxation(system, relaxed, "rounding")
    polished = _polished(system, rounded.solved) if rounded and rounded.deliverable else None
    return _best_of(rounded, polished)


def search_sizes(incumbent: Incumbent) -> Candidate | None:
    """Let the plants whose curves follow their level search on from the sizes that they have."""
    system, solved = incumbent.system, incumbent.best.solved
    sized = [
        index
        for index, model in running(solved).items()
        if model.traits.linearised and model.is_extendable and is_complete(system, model)
    ]
    plans = respond(system, solved, sized, "other sizes")
    return settle(system, solved, plans, 0, solved.objective) if plans else None


def build_plants(incumbent: Incumbent) -> Candidate | None:
    """Let plants that were not built respond, if they pay at the best of their levels.

    The first relaxation judged them at half full, but they may keep to a better head. Blocks hold
    the sizes, so cannot tell.
    """
    system, solved = incumbent.system, incumbent.best.solved
    unbuilt = {
        index: outer_relaxation(model)
        for index, model in enumerate(system.formulation.devices)
        if model.traits.linearised and model.is_extendable and is_complete(system, model)
        if not is_built(solved.operation.runs[index].device.built)
    }
    models = [unbuilt.get(index, model) for index, model in enumerate(solved.models)]
    hopeful = (
        system.try_solve(models, solved, integers=solved.solution)
        if unbuilt and not system.blocks
        else None
    )
    if hopeful is None or hopeful.objective >= solved.objective - incumbent.min_gain:
        return None
    runs, models = hopeful.operation.runs, list(solved.models)
    for index in unbuilt:
        relaxed, sizes = system.formulation.devices[index], sizes_in(models[index], runs[index])
        whole = {k: math.ceil(v - 1e-6) for k, v in sizes.items() if relaxed.is_whole(k)}
        models[index] = relaxed.sized(sizes | whole, everything=True)
    if (start := system.try_solve(models, solved, integers=solved.solution)) is None:
        return None
    plans = respond(system, start, [index for index in running(start) if index in unbuilt], "sizes")
    return settle(system, start, plans, 0, solved.objective) if plans else None


def resize_plants(incumbent: Incumbent) -> Candidate | None:
    """Move the sizes of plants whose curves follow their level to those of the hull.

    The first relaxation chose them at half full, and the hull chooses them at the levels that the
    plants keep. Other sizes lead to other levels, so a move that does not gain is halved.
    """
    system, solved, best = incumbent.system, incumbent.best.solved, None
    chosen = [i for i, x in enumerate(solved.models) if x.traits.linearised and x.is_extendable]
    hull: Solved | None = incumbent.hull() if chosen else None
    for _ in range(THRESHOLDS.resizings):
        if hull is None or solved.excess_over(hull) <= incumbent.min_gain:
            break
        pairs = {i: (solved.operation.runs[i], hull.operation.runs[i]) for i in chosen}
        at_stake = sum(
            abs(solved.capital_cost(a) - solved.capital_cost(b)) for a, b in pairs.values()
        )
        if at_stake <= THRESHOLDS.fresh_start * incumbent.min_gain:
            break
        if hull is not incumbent.rounded:
            best = _best_of(best, _rounded(system, hull))
        if best and best.rank < incumbent.best.rank:
            break
        models = [_halfway(x, *pairs[i]) if i in pairs else x for i, x in enumerate(hull.models)]
        hull = system.try_solve(models, hull, integers=solved.solution)
    return best


def _halfway(model: DeviceModel, first: Run, second: Run) -> DeviceModel:
    """Return a device with its sizes that need not be whole fixed halfway between two runs'."""
    one, other = (each.device.solved_sizes or {} for each in (first, second))
    free = (name for name in one if name in model.setting.bounds and not model.is_whole(name))
    return model.at(bounds=model.setting.bounds | {k: ((one[k] + other[k]) / 2,) * 2 for k in free})


def _best_of(*candidates: Candidate | None) -> Candidate | None:
    return min(filter(None, candidates), key=lambda each: each.rank, default=None)


def search_modes(incumbent: Incumbent) -> Candidate | None:
    """Settle around the modes that a mixed-integer search finds."""
    system, best = incumbent.system, incumbent.best
    relaxed = incumbent.target if best.deliverable else incumbent.relaxation
    opened = to_search(system, relaxed, best)
    found = search.search(system, best.solved, opened, incumbent.min_gain) if opened else None
    return settle(system, found, {}, THRESHOLDS.wide) if found else None


def solve_exactly(incumbent: Incumbent) -> Candidate | None:
    """Settle around the optimum of the whole mixed-integer form.

    Curves that depend on the level or on a shape stay drawn as they are in the best schedules.
    """
    system, solved = incumbent.system, incumbent.best.solved
    models = [
        now if now.traits.linearised or now.reference.searched else relaxed
        for relaxed, now in zip(system.formulation.devices, solved.models, strict=True)
    ]
    found = system.try_solve(search.exact(models), share=THRESHOLDS.search_time)
    return settle(system, found, {}, THRESHOLDS.wide) if found else None


def rest_losers(incumbent: Incumbent) -> Candidate | None:
    """Solve with the nonconvex plants at rest that lose money, or with all plants if they may.

    A convex system's cost lies above its tangent, so plants that earn at its prices save it money.
    """
    system, solved = incumbent.system, incumbent.best.solved
    if not any(model.setting.breakpoints.committed.any() for model in solved.models):
        return None
    net = [solved.earnings(run) - solved.capital_cost(run) for run in solved.operation.runs]
    losing = [
        index
        for index, model in enumerate(solved.models)
        if model.traits.nonconvex and net[index] < -incumbent.min_gain
    ]
    some = stand_still(system, solved, losing) if 0 < len(losing) < len(net) else None
    unsure = sum(net) < 0 or system.structure.ties_system or not system.is_convex
    return _best_of(some, stand_still(system, solved) if unsure else None)


def stand_still(
    system: System, solved: Solved, resting: Container[int] | None = None
) -> Candidate | None:
    """Solve with all plants at rest, or those `resting`, and unbuilt if they need not be built.

    The linear stores among the others are set free to follow.
    """
    relaxed = system.formulation.devices
    models = [
        still
        if (resting is None or index in resting) and not isinstance(now, SchemeModel)
        else free
        if free.traits.linear
        else now
        for index, (now, free, still) in enumerate(
            zip(solved.models, relaxed, at_rest(relaxed), strict=True)
        )
    ]
    if (found := system.try_solve(models, solved)) is None:
        return None
    candidate = Candidate.replayed(found, system.tolerance)
    return candidate if candidate.deliverable else settle(system, found, {}, 0)
