"""Any plants, through the host's whole model and its solve."""

from __future__ import annotations

from contextlib import suppress
from functools import partial

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from pypsa_storage_ext import SolveError, SolveOptions
from pypsa_storage_ext.studies import Array, Settings, curves_of, solve_extended

from .goal import LEAST_MEAN, Goal
from .site import Point, Site


class GeneralSolver:
    """Solves the market's network, with each day's peak and mean added to it."""

    engine = "linopy"

    def __init__(self, site: Site, search_time: float) -> None:
        self._site, self._search_time = site, search_time
        self._has_gaps = not all(curves_of(each.plant).traits.unbroken for each in site.devices)
        self._last: tuple[Goal, Point] | None = None

    def start_from(self, point: Point | None) -> None:
        """Do nothing: the model is built anew for each solve."""

    def relax(self, goal: Goal) -> Array:
        """Return the load of a whole solve, as building the model takes most of the time."""
        return self._solved(goal).load

    def solve(self, goal: Goal) -> Point:
        """Solve; where that leaves a gap, also search over the modes."""
        found = [self._solved(goal)]
        outcome = found[0].solved.outcome
        if self._has_gaps and self._search_time and outcome and outcome.gap > SolveOptions.min_gain:
            # A supply curve sees one step at a time, so may miss what lowers a day's peak.
            with suppress(SolveError):
                settings = Settings(fidelity="exact", time_limit=self._search_time)
                found.append(self._optimise(goal, settings))
        return min(found, key=lambda each: goal.cost(self._site, each.load) - each.revenue)

    def _solved(self, goal: Goal) -> Point:
        if self._last is None or not all(map(np.array_equal, self._last[0], goal)):
            self._last = goal, self._optimise(goal, Settings())
        return self._last[1]

    def _optimise(self, goal: Goal, settings: Settings) -> Point:
        site = self._site
        extend = partial(_add_goal, site, goal)
        return site.judge(solve_extended(site.assets, site.market, settings, extend))


def _add_goal(site: Site, goal: Goal, model: linopy.Model, net: linopy.Variable) -> None:
    days = site.days
    day = pd.RangeIndex(len(days.dates), name="day")
    segments = [day, pd.RangeIndex(goal.costs.shape[1], name="segment")]

    def by_step(values: Array) -> xr.DataArray:
        return xr.DataArray(values, {"snapshot": net.labels["snapshot"]}, "snapshot")

    def by_day(values: Array) -> xr.DataArray:
        return xr.DataArray(values, [day])

    # The market's generator is at the selling price, so purchases owe the difference.
    bought = model.add_variables(by_step(0 * site.load), name="shaving_bought")
    peak = model.add_variables(coords=[day], name="shaving_peak")
    lack = model.add_variables(0, xr.DataArray(goal.widths, segments), name="shaving_lack")
    day_of_step, means = by_step(days.of_step).rename("day"), days.mean(site.load)
    added = (net * by_step(1 / days.steps[days.of_step])).groupby(day_of_step).sum()
    peak_of_step = peak.to_linexpr().isel(day=day_of_step).drop_vars("day")
    model.add_constraints(bought - net >= 0, name="shaving_purchase")
    model.add_constraints(peak_of_step - net >= by_step(site.load), name="shaving_below_peak")
    model.add_constraints(added >= by_day((LEAST_MEAN - 1) * means), name="shaving_least_mean")
    model.add_constraints(
        peak * by_day(1 - goal.lack) - added - lack.sum("segment")
        <= by_day(means - goal.allowance),
        name="shaving_goal",
    )
    spread = by_step((site.buy - site.sell) * site.hours)
    costs = (bought * spread).sum() + (lack * xr.DataArray(goal.costs, segments)).sum()
    model.add_objective(model.objective.expression + costs, overwrite=True)
