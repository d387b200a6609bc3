"""Relax: the LP over the convex hull of the curves, refined by column generation."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pypsa_storage_ext.model import pricing
from pypsa_storage_ext.model.formulation import Models
from pypsa_storage_ext.solve.lp.solver import Solution
from pypsa_storage_ext.solve.solved import Solved
from pypsa_storage_ext.solve.system import System
from pypsa_storage_ext.solve.thresholds import THRESHOLDS


def relax(system: System, models: Models, start: Solved) -> Solved | None:
    """Solve with every step free, and bound the objective on the true curves."""
    solved = system.try_solve(models, start)
    return refine(system, solved, 0) if solved else None


def refine(
    system: System,
    solved: Solved,
    rounds: int = THRESHOLDS.refinements,
    integers: Solution | None = None,
) -> Solved:
    """Bound the objective on the true curves, and add the points that gain, `rounds` times at most.

    Plants whose curves depend on the level are left to `bound`. The system's own integers keep
    their values in `integers`, if that is given.
    """
    primal, dual = solved.solution.primal, solved.solution.dual
    power = sum(np.abs(run.dispatch.power).max() for run in solved.operation.runs)
    offers = {
        index: pricing.best_offers(model, primal, dual, power)
        for index, model in enumerate(solved.models)
        if pricing.can_price(model) and not model.traits.straight
    }
    gain = sum(float(each.gain.sum()) for each in offers.values())
    if rounds and gain > solved.slack:
        models = list(solved.models)
        for index, offer in offers.items():
            worthwhile = offer.gain > 0.2 * solved.slack / offer.gain.size / len(offers)
            breakpoints = models[index].setting.breakpoints.offering(
                worthwhile, offer.mode, offer.load
            )
            models[index] = models[index].at(breakpoints=breakpoints)
        if finer := system.try_solve(models, solved, integers=integers):
            return refine(system, finer, rounds - 1, integers)
    proven = all(each.proven for each in offers.values()) and (system.is_convex or not offers)
    proven &= not any(model.reference.searched for model in solved.models)
    return replace(solved, bound=solved.solution.bound - gain, proven=proven)
