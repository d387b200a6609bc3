"""Running a programme's moves on the true physics, so that its tables' errors do not add up."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pypsa_storage_ext.api.physics import Array, Orders, State, Trace
from pypsa_storage_ext.physics.curves import Curves
from pypsa_storage_ext.physics.replay.long_steps import simulate_in_parts
from pypsa_storage_ext.solve.dp import grid
from pypsa_storage_ext.solve.dp.posed import OnGrid, Place
from pypsa_storage_ext.solve.dp.task import Path, Task

_CHECKS = 400
"""About so many times in a horizon, the moves go on from the true state."""


def best_moves(curves: Curves, task: Task, posed: OnGrid) -> Array | None:
    """Return the moves of the best schedule, as `grid.forward` does; None if they get stuck."""
    place, state, found = posed.first, _first_state(curves, task), []
    for stretch, values in posed.stretches():
        for part in _parts(stretch, len(task.hours)) if posed.steering else [stretch]:
            moves = posed.forward(part, values[part.start - stretch.start :], place)
            if moves[:, grid.VALUE].min() <= grid.IMPOSSIBLE:
                return None
            if steering := posed.steering:
                columns = moves.T[[grid.MODE, grid.POWER, grid.LEVEL, grid.SPILL]]
                trace = _run(curves, task.at_steps(part), state, *columns)
                state = {key: each[-1] for key, each in trace.state.items()}
                moves[:, grid.POWER] = trace.power
                moves[:, grid.LEVEL] = trace.state["level"] * curves.energy
                moves[-1, grid.LAYER] = steering.position(state[steering.key])
            found.append(moves)
            place = Place.after(moves)
    return np.concatenate(found)


def going_on(curves: Curves, task: Task, path: Path, steps: int, later: Task) -> Task:
    """Return the `later` task, from where so many `steps` of a task's `path` leave the plant."""
    done, others = task.at_steps(slice(0, steps)), task.others
    if curves.further.start:
        columns = (each[:steps] for each in (path.mode, path.power, path.level, path.spill))
        trace = _run(curves, done, _first_state(curves, replace(task, start=path.start)), *columns)
        others = {key: float(trace.state[key][-1]) for key in curves.further.start}
    phase = curves.automaton.walk(task.phase, path.mode[:steps], done.hours)[0]
    return replace(later, start=float(path.level[steps - 1]), others=others, phase=phase)


def _first_state(curves: Curves, task: Task) -> State:
    return curves.plant.state_at((task.start or 0.0) / curves.energy) | task.others


def _parts(stretch: slice, count: int) -> Iterator[slice]:
    """The parts get shorter towards the end, so that the final level is met."""
    first = stretch.start
    while first < stretch.stop:
        length = max(min(-(-count // _CHECKS), (count - first) // 2), 1)
        yield slice(first, first := min(first + length, stretch.stop))


def _run(
    curves: Curves, task: Task, state: State, mode: Array, power: Array, level: Array, spill: Array
) -> Trace:
    series = {
        key: each + 0 * power for key, each in (task.like or {}).items() if key in curves.usual
    }
    flows = task.each_step("inflow") / curves.energy, spill / curves.energy
    orders = Orders(task.hours, power, mode.astype(int), *flows, 0 * power, series)
    promised = np.append(state["level"] * curves.energy, level[:-1])
    limits = task.each_step("floor"), task.each_step("ceiling")
    return simulate_in_parts(curves, state, orders, promised, limits)
