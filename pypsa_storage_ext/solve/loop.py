"""The solve: relax, make deliverable, improve while that gains, and price."""

from __future__ import annotations

import logging
from itertools import count
from typing import NamedTuple

from pypsa_storage_ext.physics.operation import Run
from pypsa_storage_ext.solve import feasibility, moves, prices, rebalancing, search, sizing
from pypsa_storage_ext.solve.bound import bound
from pypsa_storage_ext.solve.candidate import Candidate
from pypsa_storage_ext.solve.incumbent import Incumbent
from pypsa_storage_ext.solve.outcome import Fidelity, Outcome
from pypsa_storage_ext.solve.solved import Solved
from pypsa_storage_ext.solve.system import System

logger = logging.getLogger(__name__)

_STEPS = {
    "round": moves.round_relaxation,
    "polish": moves.adjust_loads,
    "respond": moves.schedule_plants,
    "search": moves.search_modes,
    "resize": moves.resize_plants,
    "search sizes": moves.search_sizes,
    "build": moves.build_plants,
    "stand still": moves.rest_losers,
}
"""The steps of a round, by their names in the log. Rounding starts afresh, so comes first."""

_BEYOND_THE_HULL = ("search sizes", "build")
"""The steps that draw curves at other sizes or levels, so whose gains the hull does not show."""


class Result(NamedTuple):
    """The best schedules at convex hull prices, with their account.

    `runs` are theirs, with the water values and each plant's lost opportunity.
    """

    best: Candidate
    runs: list[Run]
    outcome: Outcome


def solve(system: System, fidelity: Fidelity, given: Solved | None = None) -> Result:
    """Return the best schedules that the plants can deliver.

    Parameters
    ----------
    fidelity
        ``"linear"`` stops after the relaxation, and ``"exact"`` adds the whole MILP.
    given
        The model's own solution, if it has been solved as it was built.

    Raises
    ------
    NoSolutionError
        If there is no deliverable schedule, or none was found.
    """
    return _conclude(schedule(system, fidelity, given), fidelity)


def schedule(system: System, fidelity: Fidelity, given: Solved | None) -> Incumbent:
    """Find the schedules as `solve` does, without their prices and their bound."""
    if fidelity == "exact":
        search.check_finite(system.formulation.devices)
    incumbent = Incumbent(system)
    with incumbent.stage("relax") as found:
        incumbent.relaxation = found.add(feasibility.relax(system, fidelity, given))
    incumbent.priced = incumbent.relaxation
    if fidelity != "linear" or system.days:
        with incumbent.stage("size") as found:
            root = rebalancing.refined(incumbent) if system.blocks else incumbent.relaxation
            sized = sizing.choose(system, root)
            incumbent.relaxation = found.add(rebalancing.at_sizes(incumbent, sized))
    if fidelity == "linear":
        incumbent.offer(Candidate(incumbent.relaxation, [], []))
        return incumbent

    feasibility.make_deliverable(incumbent)
    _improve(incumbent)
    if system.blocks and not system.stopped_by:
        incumbent.attempt("rebalance", rebalancing.around_the_plants)
        _improve(incumbent)
    if fidelity == "exact":
        incumbent.attempt("exact", moves.solve_exactly)
        _improve(incumbent)
    return incumbent


def _improve(incumbent: Incumbent) -> None:
    """Go through the steps in rounds, until none of them is worth trying again."""
    system = incumbent.system

    def may_gain_by(name: str) -> bool:
        return incumbent.may_gain_by(name, within_hull=name not in _BEYOND_THE_HULL)

    for number in count(1):
        if not any(map(may_gain_by, _STEPS)) or system.out_of_time():
            return
        if number > system.options.max_rounds:
            return system.stop("iteration_limit")
        before = incumbent.objective
        for name, step in _STEPS.items():
            if may_gain_by(name) and not system.out_of_time():
                incumbent.has_tried(name, incumbent.objective)
                incumbent.attempt(name, step)
        logger.info(
            "Round %d: objective %.2f, gained %.2f, worth a further round %.2f, solves %d",
            *(number, incumbent.objective, before - incumbent.objective),
            *(incumbent.min_gain, system.solves),
        )


def _conclude(incumbent: Incumbent, fidelity: Fidelity) -> Result:
    system, best = incumbent.system, incumbent.best
    relaxed = incumbent.priced if system.blocks else incumbent.relaxation
    with incumbent.stage("price"):
        hull = relaxed if fidelity == "linear" or system.blocks else incumbent.hull()
        best = best._replace(solved=prices.at_prices_of(system, best.solved, hull))
        runs = prices.valued(system, best.solved, hull)
    tiebreak = system.spill_tiebreak_cost(best.solved)
    with incumbent.stage("bound") as found:
        least, proven = bound(system, relaxed, best)
        found.objective = least = least - tiebreak
    stalled = incumbent.stalled()
    outcome = Outcome(
        fidelity,
        None if fidelity == "linear" else True,
        best.solved.objective - tiebreak,
        least,
        proven,
        system.solves,
        not (system.stopped_by or stalled),
        sum(map(best.solved.earnings, runs)),
        tuple(incumbent.log),
        system.stopped_by,
        stalled,
    )
    logger.info("Objective %.2f, bound %.2f, solves %d", outcome.objective, least, system.solves)
    return Result(best, runs, outcome)
