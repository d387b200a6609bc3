"""Choosing the blocks' borders again, where the plants have turned out otherwise than assumed."""

from __future__ import annotations

from pypsa_storage_ext.solve.candidate import Candidate
from pypsa_storage_ext.solve.incumbent import Incumbent
from pypsa_storage_ext.solve.relax import refine
from pypsa_storage_ext.solve.settle import settle
from pypsa_storage_ext.solve.solved import Solved
from pypsa_storage_ext.solve.thresholds import THRESHOLDS


def refined(incumbent: Incumbent) -> Solved:
    """Add the operating points that gain, and choose the capacities again while those matter."""
    system = incumbent.system
    assert system.blocks
    for _ in range(THRESHOLDS.refinements):
        priced = incumbent.priced
        finer = refine(system, priced)
        gains = priced.objective - finer.objective > priced.slack
        if system.stopped_by or not (gains and system.structure.capacity_steps):
            break
        system.blocks.release()
        if (again := system.try_solve(finer.models, finer)) is None:
            break
        incumbent.relaxation = incumbent.priced = refine(system, again, 0)
    return finer


def at_sizes(incumbent: Incumbent, sized: Solved) -> Solved:
    """Return the relaxation at the whole sizes of `sized`, which held all other borders."""
    system = incumbent.system
    if not _released(incumbent, sized):
        return sized
    models = [x.sized(x.sizes(sized.solution.primal), everything=False) for x in sized.models]
    if (again := system.try_solve(models, sized)) is None or again.objective > sized.objective:
        return sized
    return again


def around_the_plants(incumbent: Incumbent) -> Candidate | None:
    """Let the system adapt its capacities and levels to the modes that the plants keep."""
    solved = incumbent.best.solved
    if not _released(incumbent, solved):
        return None
    return settle(incumbent.system, solved, {}, THRESHOLDS.wide, solved.objective)


def _released(incumbent: Incumbent, solved: Solved) -> bool:
    """Free the borders for the next solve if that may gain more than the gap, and tell if so."""
    system, relaxed = incumbent.system, incumbent.relaxation.objective
    is_close = solved.objective - relaxed <= system.options.gap * abs(relaxed)
    if not system.blocks or system.stopped_by or is_close:
        return False
    system.blocks.release()
    return True
