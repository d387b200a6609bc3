"""Size: whole numbers by branch and bound on the relaxation, and shapes by a pattern search."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from pypsa_storage_ext import progress
from pypsa_storage_ext.api.parameters import Size
from pypsa_storage_ext.model.device import BUILT, DeviceModel
from pypsa_storage_ext.model.formulation import Models
from pypsa_storage_ext.physics.design import yearly_total
from pypsa_storage_ext.solve import size_search
from pypsa_storage_ext.solve.relax import refine, relax
from pypsa_storage_ext.solve.solved import NoSolutionError, Solved, swapped
from pypsa_storage_ext.solve.system import System
from pypsa_storage_ext.solve.thresholds import THRESHOLDS

FEW = 20
"""Below this many units, rounding one size moves the best value of the others."""


class _Choice(NamedTuple):
    """A size that is not whole yet, and the EUR that rounding it may cost."""

    device: int
    name: str
    value: float
    stake: float


def choose(system: System, root: Solved) -> Solved:
    """Return the relaxation at whole sizes and chosen shapes, with a bound over all sizes."""
    searching = any(map(_smooth, root.models))
    if searching:
        root = _search_shapes(system, root, (0.6, 0.25), recount=False)
    best = _branch_and_bound(system, root)
    if best is None:
        sized = ", ".join(repr(root.models[each.device].device.name) for each in _choices(root))
        raise NoSolutionError(
            system.stopped_by or "other", f"no whole sizes were found for {sized}"
        )
    if not searching:
        return best
    fixed = system.try_solve(_fixed(best), best) or best
    found = _search_shapes(system, fixed, (0.25, 0.1, 0.05), recount=True)
    # No bound covers the shapes, so this one is only that of the best found.
    found = refine(system, found)
    return replace(found, bound=min(best.bound, found.bound))


def _smooth(model: DeviceModel) -> list[Size]:
    """Return the shapes to search here; a relaxation sees no gain in a number of machines."""
    return [size for size in model.reference.searched if not size.whole]


def _fixed(solved: Solved) -> Models:
    primal = solved.solution.primal
    return [model.sized(model.sizes(primal), everything=False) for model in solved.models]


def _choices(solved: Solved) -> list[_Choice]:
    choices = []
    for index, model in enumerate(solved.models):
        if not any(size.extendable for size in model.reference.linear):
            continue
        sizes = model.sizes(solved.solution.primal)
        fixed, each = model.setting.design.costs(yearly_total)
        years = model.horizon.years * model.device.cost_factor
        if any(value > 0 for name, value in sizes.items() if name != BUILT) and sizes[BUILT] < 1:
            choices.append(_Choice(index, BUILT, 0.5, fixed * (1 - sizes[BUILT]) * years))
        for size in model.reference.linear:
            if size.whole and (value := sizes[size.name]) != round(value):
                stake = each[size.name] * years * (1 if value < FEW else 1 / FEW)
                choices.append(_Choice(index, size.name, value, stake))
    return choices


def _limited(models: Models, choice: _Choice, low: float, high: float) -> Models:
    bounds, name = dict(models[choice.device].setting.bounds), choice.name
    bounds[name] = (max(low, bounds[name][0]), min(high, bounds[name][1]))
    if name == BUILT and high == 0:
        bounds = dict.fromkeys(bounds, (0, 0))
    elif name != BUILT and low > 0:
        bounds[BUILT] = (1, 1)
    return swapped(models, choice.device, models[choice.device].at(bounds=bounds))


def _dive(system: System, node: Solved) -> Solved | None:
    """Round the sizes that come in few units, let the others follow, then round those."""
    if not (choices := _choices(node)):
        return node
    for rounding in (lambda value: max(round(value), 1), math.ceil):
        models = node.models
        for choice in [each for each in choices if each.value < FEW] or choices:
            models = _limited(models, choice, rounding(choice.value), rounding(choice.value))
        if rounded := system.try_solve(models, node):
            return _dive(system, rounded)
    return None


def _branch_and_bound(system: System, root: Solved) -> Solved | None:
    best = _dive(system, root)
    budget = system.solves + min(max(THRESHOLDS.size_work / len(root.solution.primal), 6), 60)
    waiting, closed, proven = [root], math.inf, root.proven
    while waiting and system.solves < budget and not system.out_of_time():
        waiting.sort(key=lambda each: -each.objective)
        node = waiting.pop()
        choices = _choices(node)
        if best and node.objective >= best.objective - best.slack:
            closed = min(closed, node.bound)
            continue
        progress.report(f"choosing whole sizes, {len(waiting) + 1} branches open")
        if sum(each.stake for each in choices) <= node.slack:
            closed = min(closed, node.bound)
            best = _better(best, _dive(system, node) if node is not root else None)
            continue
        choice = max(choices, key=lambda each: each.stake)
        for low, high in ((0, math.floor(choice.value)), (math.ceil(choice.value), math.inf)):
            if child := relax(system, _limited(node.models, choice, low, high), node):
                proven &= child.proven
                waiting.append(replace(child, bound=max(child.bound, node.bound)))
            elif system.out_of_time():
                closed = min(closed, node.bound)
    if waiting:
        node = min(waiting, key=lambda each: each.objective)
        if best is None or node.objective < best.objective - best.slack:
            best = _better(best, _dive(system, node))
    bound = min([closed, *(each.bound for each in waiting)])
    return best and replace(best, bound=bound, proven=proven)


def _better(best: Solved | None, other: Solved | None) -> Solved | None:
    return other if best is None or (other and other.objective < best.objective) else best


def _search_shapes(
    system: System, start: Solved, steps: Sequence[float], *, recount: bool
) -> Solved:
    """Search each plant's shapes in turn, by solving the system at each that is tried.

    With `recount`, its few whole machines are tried one more or fewer as well.
    """
    best, budget = start, system.solves + max(THRESHOLDS.size_work / len(start.solution.primal), 8)
    for index in (index for index, model in enumerate(start.models) if _smooth(model)):
        model = best.models[index]
        now = model.setting.design.values | (model.sizes(best.solution.primal) if recount else {})
        counts = [
            replace(
                size, low=max(size.low, now[size.name] - 3), high=min(size.high, now[size.name] + 3)
            )
            for size in model.reference.linear
            if recount and size.whole and size.extendable and 0 < now[size.name] < FEW
        ]
        trials = _Trials(system, best, index, [*_smooth(model), *counts], budget)
        point = tuple(now[size.name] for size in trials.sizes)
        size_search.climb(trials.sizes, trials.savings, system.deadline, [point], steps)
        best = trials.best
    return best


@dataclass
class _Trials:
    """Solves of the system at other `sizes` of one device, until it has had `budget` solves."""

    system: System
    best: Solved
    index: int
    sizes: list[Size]
    budget: float

    def savings(self, points: Sequence[size_search.Point]) -> list[float]:
        """Return the negative of the objective at each point, and keep the best solve."""
        return list(map(self._saving, points))

    def _saving(self, point: size_search.Point) -> float:
        if self.system.solves >= self.budget:
            return -math.inf
        values = {size.name: value for size, value in zip(self.sizes, point, strict=True)}
        model = self.best.models[self.index].sized(values, everything=False)
        tried = self.system.try_solve(swapped(self.best.models, self.index, model), self.best)
        self.best = _better(self.best, tried) or self.best
        return -tried.objective if tried else -math.inf
