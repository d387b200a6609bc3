"""The paper's own methods: the basic rule, and NSGA-II over its hourly coefficients."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pypsa_storage_ext import InputError, SolveError, jit
from pypsa_storage_ext.studies import (
    Array,
    as_solved,
    can_store,
    curves_of,
    locate,
    report_progress,
)

from .options import Genetic
from .site import Point, Site

_LEVELS, _ORDERS = 33, 1025


class _Plant(NamedTuple):
    """`response` holds power, rate and cost by level and order, from -`rating` to `rating` MW."""

    response: Array
    drift: Array
    rating: float
    low: float
    high: float
    start: float


class _Steps(NamedTuple):
    """`excess` is the load above its day's mean (eq. 3), and `inflow` is in MW."""

    excess: Array
    hour: Array
    day_ends: Array
    load: Array
    buy: Array
    sell: Array
    inflow: Array
    hours: float


class Rule:
    """Orders one plant to take a share of the load's distance from its daily mean (eq. 18)."""

    def __init__(self, site: Site) -> None:
        device, *others = site.devices
        if others or device.plant.cyclic or not can_store(device.plant):
            raise InputError(
                "the methods basic and nsga2 take one device that can run and is not cyclic; "
                "use the method optimal"
            )
        self._site, self._device = site, device
        self._curves = curves_of(device.plant)
        days, horizon = site.days, site.market.horizon
        inflow = site.market.inflows.get(device.asset, np.zeros(horizon.shape))[0]
        self._steps = _Steps(
            site.load - days.mean(site.load)[days.of_step],
            pd.factorize(horizon.snapshots.floor("h"))[0],
            np.cumsum(days.steps),
            site.load,
            site.buy,
            site.sell,
            inflow * (device.plant.inflow_factor or 0) * self._curves.energy,
            site.hours,
        )
        self.size = int(self._steps.hour[-1]) + 1
        """The number of coefficients."""

    def point(self, coefficients: Array) -> Point:
        """Run the rule on the true physics; what the plant does becomes the schedule."""
        site, steps = self._site, self._steps

        def judged(**schedule: Array) -> Point:
            schedules = {self._device.name: {"inflow": steps.inflow, **schedule}}
            return site.judge(as_solved(site.assets, site.market, schedules, ""))

        done = judged(power=coefficients[steps.hour] * steps.excess).replay.deliveries[0]
        return judged(power=done.power, level=done.level, cost=done.cost)

    def evolve(self, settings: Genetic) -> Array:
        """Return the coefficients of the last generation's front, one row for each point."""
        from pymoo.algorithms.moo.nsga2 import NSGA2
        from pymoo.core.problem import Problem as Task
        from pymoo.operators.crossover.sbx import SBX
        from pymoo.operators.mutation.pm import PM
        from pymoo.optimize import minimize

        curves, steps, plant = self._curves, self._steps, self._tabulated()
        final = (curves.plant.level_final or 0) * curves.capacity

        class Scaling(Task):
            def _evaluate(self, x: Array, out: dict[str, Any], *_: Any, **__: Any) -> None:
                scores = _score(plant, steps, np.ascontiguousarray(x))
                out["F"] = scores[:, :2]
                if final:
                    out["G"] = final - scores[:, 2]

        # No coefficient asks for more than the machines' power on average over its hour.
        wanted = np.bincount(steps.hour, steps.excess) / np.bincount(steps.hour)
        size = np.bincount(steps.hour, np.abs(steps.excess)) / np.bincount(steps.hour)
        power = np.where(wanted > 0, curves.most_power(1), curves.most_power(-1))
        most = np.maximum(power, 1e-6) / np.maximum(size, 1e-6)
        found = minimize(
            Scaling(n_var=self.size, n_obj=2, n_ieq_constr=int(final > 0), xl=0 * most, xu=most),
            NSGA2(
                settings.population,
                crossover=SBX(prob=settings.crossover),
                mutation=PM(prob=1.0, prob_var=settings.mutation),
                eliminate_duplicates=False,
            ),
            ("n_gen", settings.generations),
            seed=settings.seed,
            callback=lambda run: report_progress(f"generation {run.n_gen}"),
        )
        if found.X is None:
            raise SolveError(
                f"NSGA-II found no schedule that reaches the level_final of {self._device.name!r}; "
                "allow more generations, or set it to null as in the paper"
            )
        return np.unique(np.atleast_2d(found.X), axis=0)

    def _tabulated(self) -> _Plant:
        curves, hours = self._curves, self._site.hours
        levels = np.linspace(curves.low, curves.high, _LEVELS)
        grid = np.meshgrid(levels, np.linspace(-1, 1, _ORDERS) * curves.rating, indexing="ij")
        match = curves.nearest(curves.state(grid[0]), hours, grid[1])
        return _Plant(
            np.stack([match.power, match.rate, match.cost], axis=-1),
            np.zeros(_LEVELS) + curves.drift(curves.state(levels), hours),
            curves.rating,
            curves.low,
            curves.high,
            float(curves.start["level"]) * curves.energy,
        )


@jit(nogil=True)
def _score(plant: _Plant, steps: _Steps, population: Array) -> Array:
    """Return eq. 13, eq. 14 with the running cost, and the last level, for each individual."""
    scores, table, hours = np.zeros((len(population), 3)), plant.response, steps.hours
    for i in range(len(population)):
        level, first = plant.start, 0
        for end in steps.day_ends:
            total, peak = 0.0, -np.inf
            for t in range(first, end):
                order = population[i, steps.hour[t]] * steps.excess[t]
                below, above, weight = locate(level, plant.low, plant.high, _LEVELS)
                row = above if weight > 0.5 else below
                left, right, part = locate(order, -plant.rating, plant.rating, _ORDERS)
                power = (1 - part) * table[row, left, 0] + part * table[row, right, 0]
                rate = (1 - part) * table[row, left, 1] + part * table[row, right, 1]
                cost = (1 - part) * table[row, left, 2] + part * table[row, right, 2]
                drift = (1 - weight) * plant.drift[below] + weight * plant.drift[above]
                resting = level + (drift + steps.inflow[t]) * hours
                level = resting + rate * hours
                if not plant.low <= level <= plant.high:
                    level = min(max(level, plant.low), plant.high)
                    share = min(max((level - resting) / (rate * hours), 0.0), 1.0) if rate else 0.0
                    power, cost = share * power, share * cost
                price = steps.sell[t] if power > 0 else steps.buy[t]
                scores[i, 1] += (cost - price * power) * hours
                total, peak = total + steps.load[t] - power, max(peak, steps.load[t] - power)
            scores[i, 0] += (1 - (total / (end - first) / peak if peak > 0 else 0.0)) ** 2
            first = end
        scores[i, 2] = level
    return scores
