"""The automaton of a plant's commitment, as tables for the kernels."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.physics.automaton import IDLE, Phase
from pypsa_storage_ext.physics.curves import Curves


class Phases(NamedTuple):
    """The phases that a plant can be in before each step, and the changes between them.

    Modes are of one *group* if no cost and no rule tells them apart. Steps have the same *turn* if
    they are equally long and start from the same phases. The first step starts from the `first`.

    Attributes
    ----------
    group
        That of each mode, and last that of standing still.
    onto, cost
        By turn, phase and group: the next phase, or -1 if the rules forbid it, and the EUR.
    bounds
        By turn and group, where its next phases begin; they end where the next group's do.
    turn
        That of each step.
    last
        The phases after the last step.
    """

    group: Array
    onto: Array
    cost: Array
    bounds: Array
    turn: Array
    first: int
    last: tuple[Phase, ...]


@lru_cache(maxsize=256)
def _groups(curves: Curves) -> tuple[Array, list[int]]:
    """Return the group of each mode, and a mode of each group."""
    follows, modes = curves.automaton.follows, [*range(len(curves.names)), IDLE]
    marks = np.c_[curves.count, follows, follows.T] * curves.traits.switches
    _, first, group = np.unique(marks, axis=0, return_index=True, return_inverse=True)
    return group.ravel(), [modes[each] for each in first]


def tabulate_phases(curves: Curves, hours: Array, start: Phase) -> Phases:
    """Return the phases that the steps `hours` can lead to from `start`."""
    automaton, (group, modes) = curves.automaton, _groups(curves)
    start = start._replace(mode=modes[group[automaton.known(start).mode]])
    now = (start,) if automaton.binds else tuple(map(Phase, modes))
    first, turn = now.index(start), np.zeros(len(hours), np.intp)
    known: dict[tuple[tuple[Phase, ...], float], int] = {}
    turns: list[tuple[tuple[Phase, ...], list[list[Phase | None]], tuple[Phase, ...]]] = []
    for t, span in enumerate(hours.tolist() if automaton.binds else [0.0]):
        if (now, span) not in known:
            known[now, span] = len(turns)
            then = [
                [
                    automaton.after(each, m, span) if automaton.allows(each, m) else None
                    for m in modes
                ]
                for each in now
            ]
            reached = {each for row in then for each in row if each}
            turns.append((now, then, tuple(sorted(reached, key=lambda x: (group[x.mode], x)))))
        turn[t] = known[now, span]
        now = turns[turn[t]][2]
    most = max(len(each) for before, _, after in turns for each in (before, after))
    onto = np.full((len(turns), most, len(modes)), -1, np.intp)
    cost, bounds = np.zeros(onto.shape), np.zeros((len(turns), len(modes) + 1), np.intp)
    for k, (before, then, after) in enumerate(turns):
        places = {each: place for place, each in enumerate(after)}
        onto[k, : len(before)] = [[places[each] if each else -1 for each in row] for row in then]
        cost[k, : len(before)] = curves.switching_cost([[each.mode] for each in before], modes)
        bounds[k] = np.searchsorted([group[each.mode] for each in after], range(len(modes) + 1))
    return Phases(group, onto, cost, bounds, turn, first, now)
