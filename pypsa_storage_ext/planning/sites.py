"""What one candidate saves at each of many buses.

The saving is found in three ever dearer ways, and only a bus that may still be among the best gets
the next: at the prices of the system without the candidate, which bound it from above; by the LP
with the candidate relaxed, which sees how it moves those prices; and by a solve on its
true physics.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pypsa_storage_ext import progress
from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.errors import SolveError
from pypsa_storage_ext.model.rows import values_at
from pypsa_storage_ext.physics.ratings import Ratings
from pypsa_storage_ext.solve.lp.problem import Folded
from pypsa_storage_ext.solve.lp.session import Session
from pypsa_storage_ext.solve.lp.solver import Solution
from pypsa_storage_ext.solve.secure import lacked_rows, secured
from pypsa_storage_ext.solve.solved import NoSolutionError, Solved
from pypsa_storage_ext.solve.system import System
from pypsa_storage_ext.solve.trial import Trial, relaxation

PRICES, RELAXATION, SOLVE = "prices", "relaxation", "solve"

_TIE = 1e-3
"""Buses whose values differ by less than this share are equally good."""


@dataclass
class _Site:
    """A bus with the EUR by which the candidate lowers the objective there, as far as is known."""

    bus: str
    at_prices: float
    gain: float
    basis: str = PRICES
    figures: Mapping[str, float] | None = None


def rank_sites(
    system: System,
    asset: str,
    balances: Mapping[str, Array],
    best: int,
    rebuilt: Callable[[str], System] | None,
) -> pd.DataFrame:
    """Return a row for each bus, the best first.

    Parameters
    ----------
    system
        With the candidate `asset` at any one bus.
    balances
        The labels of each bus's balance.
    best
        So many of the best buses are confirmed by a solve.
    rebuilt
        Gives the system with the candidate at a bus, where more than its balance may differ.
    """
    while True:
        system, start = secured(system)
        ranking = _Ranking(Trial(system, relaxation(system, start), asset), balances, rebuilt)
        table = ranking.table(best)
        if not sum(lacked_rows(system, each) for each in ranking.solutions):
            return table
        system = system.reread()


class _Ranking:
    """Learns more of the most promising bus, until the best ones are confirmed."""

    def __init__(
        self,
        trial: Trial,
        balances: Mapping[str, Array],
        rebuilt: Callable[[str], System] | None,
    ) -> None:
        self._trial, self._balances, self._rebuilt = trial, balances, rebuilt
        self._without = _without(trial)
        self.solutions = [self._without]
        self._optimism: float | None = None
        """The least EUR by which a relaxation has promised more than its solve kept."""
        self._fixed_cost = self._value = 0.0

    def table(self, best: int) -> pd.DataFrame:
        progress.report(f"screening {len(self._balances)} buses by their prices")
        screened = _at_prices(self._trial, self._without, self._balances)
        sites = [_Site(bus, gain, gain) for bus, gain in screened.items()]
        while unsure := [x for x in sorted(sites, key=self._rank)[:best] if x.basis != SOLVE]:
            (self._relax if unsure[0].basis == PRICES else self._confirm)(unsure[0])
        sites.sort(key=self._rank)
        return pd.DataFrame(map(self._row, sites), pd.Index([x.bus for x in sites], name="bus"))

    def _expected(self, site: _Site) -> float:
        return site.gain - (self._optimism or 0) * (site.basis != SOLVE)

    def _rank(self, site: _Site) -> float:
        """A bus that is better known wins a tie."""
        doubt = {SOLVE: 0, RELAXATION: _TIE / 2, PRICES: _TIE}[site.basis]
        gain = self._expected(site)
        return -gain + (doubt * max(self._value, abs(gain)) if np.isfinite(gain) else 0)

    def _relax(self, site: _Site) -> None:
        progress.report(f"solving the relaxation at {site.bus}")
        try:
            solved = self._trial.relaxed(self._trial.moved(self._balances[site.bus]))
            site.gain = self._without.objective - solved.objective
        except NoSolutionError as error:
            site.gain = _impossible(error, site)
        site.basis = RELAXATION

    def _confirm(self, site: _Site) -> None:
        progress.report(f"solving the system with the candidate at {site.bus}")
        relaxed, site.basis = site.gain, SOLVE
        try:
            trial, without, solved = self._solved_at(site.bus)
        except NoSolutionError as error:
            site.gain = _impossible(error, site)
            return
        site.gain, (own, fees, running) = without.objective - solved.objective, trial.costs(solved)
        self._optimism = min(max(relaxed - site.gain, 0), _or_inf(self._optimism))
        value, cost = without.objective - running, own + fees
        self._fixed_cost, self._value = site.gain - (value - cost), abs(value)
        operation = solved.operation
        ratings = Ratings.of([run.device for run in operation.runs], operation.horizon.years)
        site.figures = {"saving": value - cost, "value": value, "cost": cost}
        site.figures |= {"power_mw": ratings.power_mw, "energy_mwh": ratings.energy_mwh}

    def _solved_at(self, bus: str) -> tuple[Trial, Solution, Solved]:
        if self._rebuilt is None:
            solved = self._trial.delivered(self._trial.moved(self._balances[bus]))
            self.solutions.append(solved.solution)
            return self._trial, self._without, solved
        system = self._rebuilt(bus)
        while True:
            system, start = secured(system)
            trial = Trial(system, relaxation(system, start), self._trial.asset)
            without, solved = _without(trial), trial.delivered(trial.system)
            if not sum(lacked_rows(system, each) for each in (without, solved.solution)):
                return trial, without, solved
            system = system.reread()

    def _row(self, site: _Site) -> dict[str, Any]:
        saving = self._expected(site) - self._fixed_cost
        return {
            "saving": saving if saving > -np.inf else np.nan,
            "basis": site.basis,
            "saving_at_prices": site.at_prices - self._fixed_cost,
            **dict.fromkeys(("value", "cost", "power_mw", "energy_mwh"), np.nan),
            **(site.figures or {}),
        }


def _or_inf(value: float | None) -> float:
    return np.inf if value is None else value


def _without(trial: Trial) -> Solution:
    if trial.without is None:
        raise SolveError(
            "the system has no solution without the candidate, so no bus has a saving; give it "
            "load shedding, as by n.optimize.add_load_shedding()"
        )
    return trial.without


def _impossible(error: NoSolutionError, site: _Site) -> float:
    """A bus may be unable to take what the candidate must feed in, or to make up its losses."""
    if not (error.is_infeasible or error.condition == "other"):
        raise SolveError(f"with the candidate at {site.bus!r}, {error}") from None
    return -np.inf


def _at_prices(trial: Trial, without: Solution, balances: Mapping[str, Array]) -> dict[str, float]:
    """Return what the relaxed candidate gains as a price-taker at each bus, from one small LP."""
    system = trial.system
    whole = system.written(trial.devices, system.base)[1]
    own = np.ones(len(whole.columns), bool)
    own[: len(system.base.columns)] = system.structure.own[system.base.columns]
    shared = whole.touching(~own)
    prices = values_at(np.append(without.dual, np.zeros(whole.rows.max())), whole.rows[shared])
    costs = whole.cost - whole.matrix[shared].T @ prices
    alone = replace(whole, cost=costs, constant=0.0).part(own, ~shared, 0 * costs)
    problem = Folded(alone).without_limit_rows
    session, by_prices, found = Session(problem, system.highs_options()), {}, {}
    place = np.full(problem.columns.max() + 2, -1)
    place[problem.columns] = np.arange(len(problem.columns))
    for bus, balance in balances.items():
        there = values_at(without.dual, balance)
        if (key := there.round(9).tobytes()) not in by_prices:
            cost = problem.cost.copy()
            for model in trial.devices:
                more = (there - values_at(without.dual, model.labels.balance))[model.active]
                cost[place[model.labels.native["charge"][model.active]]] += more
                cost[place[model.labels.native["discharge"][model.active]]] -= more
            session.set_costs(np.arange(len(cost)), cost)
            by_prices[key] = -session.objective if session.solve_again() == "optimal" else np.inf
        found[bus] = by_prices[key]
    return found
