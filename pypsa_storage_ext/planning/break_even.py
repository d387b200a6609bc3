"""The cost at which an asset starts to pay.

A plant pays if what it saves, V, exceeds `factor` times its cost, C. So the factor at which the
first one pays is the greatest V / C over all sizes that can be built. Dinkelbach's method (1967)
finds that: it maximises V - factor * C, takes that plant's ratio for the next factor, and so on.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pypsa_storage_ext import progress
from pypsa_storage_ext.model.device import BUILT, DeviceModel
from pypsa_storage_ext.model.formulation import Models
from pypsa_storage_ext.model.rows import values_at
from pypsa_storage_ext.physics.design import is_built
from pypsa_storage_ext.physics.ratings import Ratings
from pypsa_storage_ext.solve.lp.problem import positions
from pypsa_storage_ext.solve.lp.solver import Solution
from pypsa_storage_ext.solve.secure import lacked_rows, secured
from pypsa_storage_ext.solve.solved import Solved
from pypsa_storage_ext.solve.system import System
from pypsa_storage_ext.solve.trial import (
    Trial,
    active_years,
    at_cost,
    is_lumpy,
    relaxation,
    whole_sizes,
)

_PRECISION, _MOST_ROUNDS = 0.004, 16
_SMALL, _LEAST_MW, _HOURS = 1e-4, 0.01, 4
"""A plant moves no price at this share of the MW that pass its bus, with a store of such hours."""


class _Entry(NamedTuple):
    """A plant, with the EUR that it saves the system after its fees, and that it costs to own."""

    solved: Solved
    value: float
    cost: float

    @property
    def factor(self) -> float:
        return self.value / self.cost if self.cost > 0 else math.inf if self.value > 0 else 0.0


def break_even(system: System, assets: Sequence[str]) -> pd.DataFrame:
    """Return a row for each asset."""
    # A plant's stake is about twice its cost here, so finer schedules would not show in the factor.
    least = max(system.options.min_gain, _PRECISION / 2)
    system.options = replace(system.options, min_gain=least)
    while True:
        system, start = secured(system)
        relaxed = relaxation(system, start)
        found = {name: _first_to_pay(system, relaxed, name) for name in assets}
        solutions = [each for _, used in found.values() for each in used]
        if not sum(lacked_rows(system, each) for each in solutions):
            rows = [_row(entry) for entry, _ in found.values()]
            return pd.DataFrame(rows, pd.Index(list(found), name="name"))
        system = system.reread()


def _first_to_pay(system: System, relaxed: Solved, asset: str) -> tuple[_Entry, list[Solution]]:
    """Return the plant with the greatest ratio, and the solutions that this rests on.

    Where other assets come in whole sizes, this one may take their place, or they its place. So
    each choice of theirs that the solve makes with or without it has a `Trial` of its own.
    """
    progress.report(f"finding the break-even of {asset}")
    devices, trials = system.formulation.devices, {}
    own = [each for each in devices if each.device.asset == asset]
    has_rivals = any(is_lumpy(each) for each in devices if each not in own)

    def add_trial(solved: Solved) -> list[Trial]:
        others = (each for each in solved.models if each.device.asset != asset)
        key = repr([whole_sizes(each, solved.solution) for each in others])
        if key in trials:
            return []
        trials[key] = Trial(system, solved, asset)
        return [trials[key]]

    def with_own(models: Models, factor: float) -> Solved:
        new = dict(zip(own, models, strict=True))
        changed = at_cost(system, [new.get(each, each) for each in devices], asset, factor)
        return relaxation(changed, relaxed)

    (first,) = add_trial(relaxed)
    runs = (run for run in relaxed.operation.runs if run.device.asset == asset)
    built = any(is_built(run.device.built) for run in runs)
    if has_rivals and built and first.without and all(each.reference.optional for each in own):
        add_trial(with_own([x.at(bounds=dict.fromkeys(x.setting.bounds, (0, 0))) for x in own], 1))
    alone = [(each.without, each) for each in trials.values() if each.without]
    if not alone:  # The system needs it at any cost.
        solved = first.delivered(first.system)
        return _Entry(solved, math.inf, first.costs(solved)[0]), [solved.solution]
    without, cheapest = min(alone, key=lambda each: each[0].objective)
    least, factor = _smallest(cheapest)
    best = _search(cheapest, without, least, factor)
    if has_rivals and 0 < best.factor < math.inf:
        add_trial(with_own(least, best.factor * (1 + _PRECISION)))
    for trial in (each for each in trials.values() if each is not cheapest):
        best = _search(trial, without, least, best.factor, best)
    return best, [without, best.solved.solution]


def _smallest(trial: Trial) -> tuple[Models, float]:
    """Return the devices held to be built, and the factor at which their relaxation starts to pay.

    One LP with a small budget tells that factor, and which machines the first plant has.
    """
    if trial.without is None or not all(each.reference.optional for each in trial.devices):
        return trial.devices, 1.0
    base, without = trial.system.base, trial.without
    rows = positions(base.rows, np.concatenate([x.labels.balance[x.active] for x in trial.devices]))
    passing = abs(base.matrix[rows]) @ np.abs(values_at(without.primal, base.columns)) / 2
    power = max(_SMALL * passing.max(), _LEAST_MW)
    costs = dict(zip(base.columns.tolist(), base.cost, strict=True))
    budget = sum(
        costs[label] * power * (_HOURS if role == "level" else 1)
        for model in trial.devices
        for role, label in model.labels.nominal.items()
        if role != "ledger" and label >= 0
    )
    if budget <= 0:
        return [
            _built(each, dict.fromkeys(each.setting.bounds, power)) for each in trial.devices
        ], 1
    solved = trial.within(budget)
    factor = max(without.objective - solved.objective, 0) / budget
    sizes = [each.sizes(solved.solution.primal, exactly=True) for each in solved.models]
    if not factor or not any(any(each.values()) for each in sizes):
        sizes = [dict.fromkeys(each, power) for each in sizes]
    return [_built(*each) for each in zip(trial.devices, sizes, strict=True)], factor


def _built(model: DeviceModel, sizes: dict[str, float]) -> DeviceModel:
    """Return a device that has at least one of each whole size in `sizes`, and those machines."""
    least = {
        size.name: min(1 if size.whole else sizes[size.name], size.high)
        for size in model.reference.linear
        if sizes[size.name] > 0 and (size.whole or size.scales != "level")
    }
    if not least:
        return model
    bounds = model.setting.bounds
    built = model.at(bounds=bounds | {k: (v, bounds[k][1]) for k, v in least.items()})
    built = built.at(bounds=built.setting.bounds | {BUILT: (1, 1)})
    built.reference = copy(model.reference)
    built.reference.sizes = {
        name: replace(size, low=least.get(name, size.low))
        for name, size in model.reference.sizes.items()
    }
    return built


def _search(
    trial: Trial, without: Solution, devices: Models, factor: float, *known: _Entry
) -> _Entry:
    """Try a little above the best ratio so far, until the best plant there does not pay."""
    entries = list(known)
    too_dear, factor = math.inf, factor * (1 + _PRECISION)
    chosen = 0 < factor < math.inf and any(each.is_extendable for each in devices)
    factor = factor if chosen else 1
    for _ in range(_MOST_ROUNDS):
        solved = trial.delivered(at_cost(trial.system, devices, trial.asset, factor))
        cost, fees, running = trial.costs(solved)
        entries.append(_Entry(solved, without.objective - running - fees, cost))
        too_dear = factor if entries[-1].factor < factor else too_dear
        best = max(entries, key=lambda each: each.factor)
        if not chosen or too_dear <= best.factor * (1 + 2 * _PRECISION):
            break
        # Far too dear, the best plant is the cheapest, whose ratio says little.
        factor = max(best.factor * (1 + _PRECISION), too_dear / 2 if too_dear < math.inf else 0)
    return best


def _row(entry: _Entry) -> dict[str, Any]:
    years, factor = max(map(active_years, entry.solved.models)), max(entry.factor, 0)
    ratings = Ratings.of([run.device for run in entry.solved.operation.runs], years)
    kilowatts = 1000 * ratings.power_mw or math.nan
    return {
        "cost_factor": factor,
        "eur_per_kw": factor * ratings.eur_per_kw,
        "eur_per_kwh": factor * ratings.eur_per_kwh,
        "given_eur_per_kw": ratings.eur_per_kw,
        "given_eur_per_kwh": ratings.eur_per_kwh,
        "value_eur_per_kw_year": entry.value / years / kilowatts,
        "power_mw": ratings.power_mw,
        "energy_mwh": ratings.energy_mwh,
    }
