"""A genetic algorithm on the true curves, at the schedule's own step (section 5.4)."""

from __future__ import annotations

from typing import Any

import numpy as np

from pypsa_storage_ext import Parameters, parameter

from .plant import PumpedHydro
from .problem import CALLS, DOWN, UP, Plan, Problem

_RESTING = 1 / 3


class Genetic(Parameters):
    """The settings of the genetic algorithm."""

    population: int = parameter(80, "", "Schedules in each generation", ge=4, le=10_000)
    generations: int = parameter(100, "", "How many to breed", ge=1)


def evolve(problem: Problem, settings: Genetic, penalty: float, seed: int) -> Plan:
    """Breed each plant's schedule; each MWh beyond a limit costs its price and `penalty`.

    There is one gene for each run of steps at one price, and one for each reserve.
    """
    from pymoo.algorithms.soo.nonconvex.ga import GA
    from pymoo.core.problem import Problem as Search
    from pymoo.optimize import minimize

    gene = np.cumsum(np.append(0, np.diff(problem.price) != 0))

    class Breeding(Search):
        def _evaluate(self, genes: np.ndarray, out: dict[str, Any], *_: Any, **__: Any) -> None:
            out["F"] = -_grow(problem, self.data["number"], genes, gene, penalty)[0]

    plans = []
    for number in range(len(problem.plants)):
        search = Breeding(n_var=gene[-1] + 1 + len(problem.offers), xl=-1, xu=1, number=number)
        method = GA(settings.population, eliminate_duplicates=False)
        best = minimize(search, method, ("n_gen", settings.generations), seed=seed).X
        plans.append(_grow(problem, number, np.atleast_2d(best)[:1], gene, penalty)[1])
    return Plan(*map(np.concatenate, zip(*plans, strict=True)))


def _bids(problem: Problem, number: int, plant: PumpedHydro, genes: np.ndarray) -> np.ndarray:
    """Return MW by schedule and offer. The fastest products take the ramp first."""
    held = np.zeros(genes.shape)
    state = plant.state_at(plant.capacity() / 2)
    band = min(max(high - low, 0) for _, low, high in plant.modes(state, 1e-3))
    for index in np.argsort([each.seconds for each in problem.offers]):
        offer = problem.offers[index]
        most = min(band, offer.limit / max(offer.plants.sum(), 1)) * offer.plants[number]
        for side in filter(offer.serves, (UP, DOWN)):
            left = plant.reach(offer.seconds)[side == DOWN] - held @ problem.serving(side)
            most = np.minimum(most, left)
        held[:, index] = most * np.maximum(genes[:, index], 0) ** 2
    return held


def _grow(
    problem: Problem, number: int, genes: np.ndarray, gene: np.ndarray, penalty: float
) -> tuple[np.ndarray, Plan]:
    """Return the fitness of each row of `genes`, and their plans as the rows of one."""
    plant = list(problem.plants.values())[number]
    plant = plant.model_copy(update={"replay_step": 3600 * float(problem.hours.max())})
    energy, count = plant.energy_per_level(), len(genes)
    held = _bids(problem, number, plant, genes[:, gene[-1] + 1 :])
    called = np.array([side * held @ problem.serving(side) for side in CALLS])
    # A plant that holds reserves cannot stand still.
    resting = np.where(held.any(axis=1), 0, _RESTING)
    state = plant.state_at(np.full(called.shape, plant.level_initial * plant.capacity()))
    power, level = np.zeros((2, count, len(gene)))
    unsafe, beyond = np.zeros((2, count))
    for t, hours in enumerate(problem.hours):
        wish = genes[:, gene[t]]
        sign = np.sign(wish) * (np.abs(wish) > resting)
        pump, turbine = plant.modes(state, hours)
        low = (np.where(sign < 0, pump.low, turbine.low) - sign * called).max(axis=0)
        high = (np.where(sign < 0, pump.high, turbine.high) - sign * called).min(axis=0)
        power[:, t] = sign * (low + (high - low) * (np.abs(wish) - resting) / (1 - resting))
        unsafe += np.maximum(low - high, 0) * np.abs(sign) * hours
        state = plant.holding(state, power[:, t] + called, hours)
        outside = np.abs(state["level"] - np.clip(state["level"], *plant.limits(state)))
        beyond = np.maximum(beyond, outside.max(axis=0) * energy)
        level[:, t] = state["level"][0] * energy
    cost = plant.cost_rate(np.abs(power), power**2)
    for sign, (start, stop) in zip((-1, 1), plant.switching().costs, strict=True):
        change = np.diff(sign * power > 0, prepend=False) * np.where(sign * power > 0, start, stop)
        cost = cost + change / problem.hours
    short = np.maximum((plant.level_final or 0) * plant.capacity() * energy - level[:, -1], 0)
    profit = (problem.price * power - cost) @ problem.hours
    profit += held @ np.array([each.earns for each in problem.offers])
    fine = penalty + np.abs(problem.price).max()
    return profit - fine * (unsafe + beyond + short), Plan(power, level, cost, held)
