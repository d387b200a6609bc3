"""Search: the modes as a mixed-integer problem, where a dynamic programme does not see enough.

A long horizon is searched window by window. Each window's steps are whole, the next window's are
still relaxed, and all else is fixed: relax and fix.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter1d

from pypsa_storage_ext import progress
from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.errors import InputError
from pypsa_storage_ext.model.breakpoints import Breakpoints
from pypsa_storage_ext.model.device import DeviceModel
from pypsa_storage_ext.model.formulation import Models
from pypsa_storage_ext.model.scheme import SchemeModel
from pypsa_storage_ext.physics.operation import Run
from pypsa_storage_ext.solve.lp import highs
from pypsa_storage_ext.solve.lp.problem import Problem
from pypsa_storage_ext.solve.solved import Solved
from pypsa_storage_ext.solve.structure import cell_range
from pypsa_storage_ext.solve.system import System
from pypsa_storage_ext.solve.thresholds import THRESHOLDS

_EXACT_CORNERS = 9
_DAY = 24


def on_chords(model: DeviceModel, whole: Array, corners: int | None = None) -> DeviceModel:
    """Return the device with all its modes open again, and its steps `whole` on one chord each."""
    if isinstance(model, SchemeModel):
        return model
    model = model.at(
        residual=0.0,
        fixed=None,
        samples={},
        level_cost=0.0,
        turns=model.setting.turns.opened(),
        most_held={},
    )
    corners = corners or (3 if model.traits.level_matters else 5)
    breakpoints = Breakpoints.chords(model.curves, model.usual_hours, whole & model.free, corners)
    return model.at(breakpoints=breakpoints)


def check_finite(models: Models) -> None:
    """Refuse sizes without an upper limit, which the mixed-integer form cannot hold."""
    for model in models:
        for size in model.reference.linear:
            if model.setting.bounds[size.name][1] == np.inf:
                raise InputError(
                    f"fidelity 'exact': asset {model.device.asset!r} needs a finite {size.name}_max"
                )


def exact(models: Models) -> Models:
    """Return the mixed-integer form of every step and every whole size."""
    check_finite(models)
    return [on_chords(model, model.active, _EXACT_CORNERS) for model in models]


def any_modes(system: System, models: Models, near: Solved) -> tuple[str, Solved | None]:
    """Return the condition of a search over the whole steps of `models`, and its solution."""
    models, problem = system.written(models, system.linear(near.solution))
    system.solves += 1
    condition, answer = _run(system, problem, near.slack, _effort(problem))
    return condition, answer and system.read(models, system.by_label(problem, answer))


def _effort(problem: Problem) -> float:
    """A smaller problem's nodes take fewer pivots, and cheaper ones."""
    return float(max(THRESHOLDS.binaries / max(problem.integer.sum(), 1), 1) ** 1.5)


def search(
    system: System, start: Solved, opened: Mapping[int, DeviceModel], slack: float
) -> Solved | None:
    """Return a solution in which the devices `opened`, from `on_chords`, have their modes.

    The search ends within `slack` EUR of its bound. Where it needs no windows, the schedules of
    `start` stay as they are far from every whole step.
    """
    given = [opened.get(index, model) for index, model in enumerate(start.models)]
    steps, base = start.operation.horizon.shape[1], system.linear(start.solution)
    binaries = sum(each.setting.breakpoints.has_chord.sum(axis=(0, 2)) for each in opened.values())
    windows = np.cumsum(binaries / THRESHOLDS.binaries).astype(int)
    models, problem = system.written(given, base)
    cells = system.structure.cells_of(problem, models)
    system.solves += 1
    if windows[-1] <= 1:
        guess = np.full(problem.columns.max() + 2, np.nan)
        for index in opened:
            chords, run = models[index].labels.chord, start.operation.runs[index]
            guess[chords[chords >= 0]] = _chords_of(models[index], run)[chords >= 0]
        near = np.any([_within_reach(each) for each in opened.values()], axis=(0, 1))
        free = near.all() | ((cells >= 0) & near[cells % steps])
        values = np.nan_to_num(np.pad(start.solution.primal, (0, len(guess)))[problem.columns])
        part = problem.part(free, problem.touching(free), values)
        options = _options(system, slack, _effort(part))
        condition, choice = highs.choose(part, options, guess[part.columns])
        if condition == "time_limit":
            system.stop(condition)
        if choice is None:
            return None
        values[free] = choice.values
        return system.solve_written(models, problem.with_integers(values), start)
    chords = np.isin(problem.columns, np.concatenate([m.labels.chord.ravel() for m in models]))
    chords &= problem.columns >= 0
    relaxed = _run(system, replace(problem, integer=problem.integer & ~chords), slack)[1]
    if relaxed is None:
        return None
    window = np.where(cells < 0, -1, windows[cells % steps])
    # What belongs to no step stays free, unless a step's own rows hold it, as they do a capacity.
    first, last = cell_range(problem.matrix, cells)
    loose = cells < 0
    loose[problem.matrix[(first == last) & (first >= 0)].indices] = False
    values = relaxed.values.copy()
    for number in np.unique(window[chords]):
        progress.report(f"searching the modes, window {number + 1} of {windows[-1] + 1}")
        for back in (0, 1):
            free = loose | ((window >= max(number - back, 0)) & (window <= number + 1 + back))
            whole = problem.integer & ~(chords & (window > number))
            part = replace(problem, integer=whole).part(free, problem.touching(free), values)
            if answer := _run(system, part, slack / (windows[-1] + 1))[1]:
                values[free] = answer.values
                break
        else:
            return None
    answer = relaxed._replace(values=values, objective=float(problem.cost @ values))
    return system.read(models, system.by_label(problem, answer))


def _within_reach(model: DeviceModel) -> Array:
    """Tell which steps lie within a day, or one cycle at full power, of a whole step."""
    curves, whole = model.curves, model.setting.breakpoints.whole
    steps = int(max(_DAY, 2 * curves.capacity / curves.rating) / model.usual_hours)
    return np.asarray(maximum_filter1d(whole, 2 * min(steps, whole.size) + 1, mode="wrap"))


def _chords_of(model: DeviceModel, run: Run) -> Array:
    """Tell on which chord each step of a schedule lies."""
    points, dispatch = model.setting.breakpoints, run.dispatch
    match = model.curves.nearest(
        model.setting.state, model.horizon.hours, dispatch.power, within=dispatch.mode
    )
    own = points.has_chord & (points.mode == match.mode[..., None])
    reaches = own & (np.roll(points.load, -1, axis=-1) >= match.load[..., None] - 1e-9)
    return np.asarray(reaches & (reaches.cumsum(axis=-1) == 1))


def _run(
    system: System, problem: Problem, slack: float, effort: float = 1
) -> tuple[str, highs.Answer | None]:
    if system.out_of_time():
        return "time_limit", None
    condition, answer = highs.run(problem, _options(system, slack, effort))
    if condition == "time_limit":
        system.stop(condition)
    return condition, answer


def _options(system: System, slack: float, effort: float) -> dict[str, Any]:
    nodes, seconds = int(effort * THRESHOLDS.nodes), THRESHOLDS.search_time * system.deadline.left
    limits = {"mip_max_nodes": nodes, "time_limit": seconds}
    # Strong branching would take most of the time of so short a search.
    return system.highs_options(
        mip_rel_gap=0.0, mip_abs_gap=slack, mip_pscost_minreliable=0, **limits
    )
