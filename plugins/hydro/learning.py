"""The paper's loop: optimise, simulate, and move the model's parameters (section 4.4)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import Annotated, NamedTuple

import numpy as np
import pandas as pd
from pydantic import Field

from pypsa_storage_ext import Orders, Parameters, SolveError, State, parameter, studies

from .milp import Beliefs, Solution, schedule
from .plant import PumpedHydro
from .problem import CALLS, DOWN, UP, Plan, Problem


class Rates(Parameters):
    """How far each group of parameters moves towards what the simulator found (eq. 29)."""

    power: float = parameter(0.8, "", "For the safe power limits", gt=0, le=1)
    energy: float = parameter(0.8, "", "For the limits on the stored energy", gt=0, le=1)
    target: float = parameter(0.8, "", "For the final energy", gt=0, le=1)
    efficiency: float = parameter(0.8, "", "For the efficiencies", gt=0, le=1)


class Learning(Parameters):
    """The settings of the paper's loop."""

    rates: Rates = parameter(Rates(), "", "The four learning rates")
    starts: list[Annotated[float, Field(ge=0, le=1)]] = parameter(
        [0.5], "of capacity", "One run from the curves at each of these levels", min_length=1
    )
    iterations: int = parameter(10, "", "The most for each start", ge=1)
    violation: float = parameter(
        1e-3, "", "Test 1: unsafe share of the energy, and of the volume (assumed)", ge=0
    )
    final_error: float = parameter(0.01, "", "Test 2: share by which the end may fall short", ge=0)
    efficiency_error: float = parameter(0.01, "", "Test 3: mean error of each efficiency", ge=0)
    gap: float = parameter(1e-3, "", "Relative gap of each mixed-integer solve", ge=0)
    solve_time: float = parameter(60, "s", "Time limit of each solve", gt=0)
    mode_steps: int = parameter(1, "", "Steps for which a mode holds; more solve faster", ge=1)


class Errors(NamedTuple):
    """How far the simulator is from the model, as in the paper's Table 2."""

    unsafe_mwh: float
    beyond_reservoirs_m3: float
    final_shortfall_mwh: float
    pump_efficiency_error: float
    turbine_efficiency_error: float


@dataclass
class Learned:
    """The outcome of the loop. `first` is its first plan, which took `first_seconds`."""

    plan: Plan
    converged: bool
    first: Plan
    first_seconds: float
    iterations: pd.DataFrame


def first_beliefs(problem: Problem, fill: float) -> Beliefs:
    """Return the parameters of plants whose head stays that of a level at `fill` of capacity."""
    parts = []
    for plant in problem.plants.values():
        steps, energy = np.ones(len(problem.hours)), plant.energy_per_level()
        limits = plant.limits(plant.state_at(plant.level_initial * plant.capacity()))
        state = plant.state_at(np.clip(fill * plant.capacity(), *limits) * steps)
        bands = _bands(plant, state, 1e-3 * steps)
        efficiency = _efficiencies(plant, state, 1e-3 * steps, bands, 0 * steps)
        parts.append((bands, np.outer(limits, steps) * energy, _target(plant), efficiency))
    return Beliefs(*map(np.array, zip(*parts, strict=True)))


def without_zones(problem: Problem, settings: Learning) -> Plan:
    """Return the paper's variant 1: one linear programme, with no forbidden zones."""
    beliefs = first_beliefs(problem, settings.starts[0])
    return schedule(problem, beliefs, zones=False).plan


def learn(problem: Problem, settings: Learning) -> Learned:
    """Run the loop from each start, and keep the most profitable plan that passed the tests.

    If none did, it is the most profitable that passed the first two, or else the least unsafe.
    """
    began, rows, candidates = perf_counter(), [], []
    for start in settings.starts:
        for iteration, (solution, errors, tests) in enumerate(iterate(problem, settings, start), 1):
            profit, sound = solution.plan.profit(problem), tests[0] and tests[1]
            rank = (all(tests), sound, profit if sound else -errors.unsafe_mwh)
            candidates.append((rank, solution.plan))
            rows.append(
                {"start": start, "iteration": iteration, "profit": profit}
                | errors._asdict()
                | {"gap_reached": solution.proven, "converged": all(tests)}
                | {"seconds": perf_counter() - began}
            )
    if not candidates:
        raise SolveError("the paper's model found no schedule from any start")
    rank, plan = max(candidates, key=lambda each: each[0])
    table = pd.DataFrame(rows).set_index(["start", "iteration"])
    return Learned(plan, rank[0], candidates[0][1], rows[0]["seconds"], table)


def iterate(
    problem: Problem, settings: Learning, start: float
) -> Iterator[tuple[Solution, Errors, tuple[bool, ...]]]:
    """Yield each iteration from one start, until it converges or its model has no schedule."""
    beliefs = first_beliefs(problem, start)
    limits = {"mip_rel_gap": settings.gap, "time_limit": settings.solve_time}
    with TemporaryDirectory() as folder:
        last = Path(folder, "last.sol")
        for iteration in range(1, settings.iterations + 1):
            studies.report_progress(f"the paper's loop, iteration {iteration}")
            try:
                solution = schedule(
                    problem, beliefs, zones=True, hold=settings.mode_steps, last=last, **limits
                )
            except SolveError:
                return
            seen, errors, tests = _simulate(problem, solution, beliefs, settings)
            yield solution, errors, tests
            if all(tests):
                return
            moves = zip(beliefs, seen, dict(settings.rates).values(), strict=True)
            beliefs = Beliefs(*(old + rate * (new - old) for old, new, rate in moves))


def _target(plant: PumpedHydro) -> float:
    return (plant.level_final or 0) * plant.capacity() * plant.energy_per_level()


def _bands(plant: PumpedHydro, state: State, hours: np.ndarray) -> np.ndarray:
    """Return the safe MW by direction, edge and step."""
    return np.array([mode[1:] for mode in plant.modes(state, hours)])


def _efficiencies(
    plant: PumpedHydro, state: State, hours: np.ndarray, bands: np.ndarray, power: np.ndarray
) -> np.ndarray:
    """Return them by direction and step: at `power`, or else in the middle of the safe band."""
    found = []
    for (name, *_), sign, band in zip(plant.modes(state, hours), (-1, 1), bands, strict=True):
        size = np.clip(np.where(sign * power > 0, sign * power, band.mean(axis=0)), *band)
        moved = plant.step(state, name, size, hours).state["level"]
        moved = np.abs(moved - plant.rest(state, hours)["level"]) * plant.energy_per_level()
        found.append((np.abs(size) * hours / moved) ** sign)
    return np.array(found)


def _simulate(
    problem: Problem, solution: Solution, beliefs: Beliefs, settings: Learning
) -> tuple[Beliefs, Errors, tuple[bool, ...]]:
    """Return what the simulator finds of the parameters, the errors, and the three tests."""
    plan, hours, zeros = solution.plan, problem.hours, np.zeros(len(problem.hours))
    seen, errors, passed = [], [], []
    for i, plant in enumerate(problem.plants.values()):
        energy, power = plant.energy_per_level(), plan.power[i]
        start = plant.state_at(plant.level_initial * plant.capacity())
        records, states, bands, offsets = {}, {}, {}, {}
        for side, modelled in zip(CALLS, solution.levels[i], strict=True):
            asked = power + side * (plan.held[i] @ problem.serving(side))
            records[side] = record = plant.record(start, Orders(hours, asked, zeros, zeros, zeros))
            states[side] = {key: np.append(start[key], getattr(record, key)[:-1]) for key in start}
            bands[side] = _bands(plant, states[side], hours)
            unbounded = record.level - np.cumsum(np.sign(asked) * record.blocked)
            offsets[side] = modelled - unbounded * energy
        # Each edge takes the most cautious value among the runs that press against it.
        band = [
            [
                np.maximum(bands[0][d, 0], bands[less][d, 0]),
                np.minimum(bands[0][d, 1], bands[-less][d, 1]),
            ]
            for d, less in enumerate((UP, DOWN))
        ]
        limits = [
            plant.limits({"water": records[side].water})[side == DOWN] * energy + offsets[side]
            for side in (UP, DOWN)
        ]
        efficiency = _efficiencies(plant, states[0], hours, bands[0], power)
        seen.append((band, limits, _target(plant) + offsets[0][-1], efficiency))

        used = np.maximum(np.outer((-1, 1), power), 0) * hours
        off = (np.abs(beliefs.efficiency[i] / efficiency - 1) * used).sum(axis=1)
        own = Errors(
            max(float(each.unsafe @ hours) for each in records.values()),
            max(float(each.blocked.sum()) for each in records.values()),
            max(_target(plant) - records[0].level[-1] * energy, 0.0),
            *off / np.maximum(used.sum(axis=1), 1e-9),
        )
        errors.append(own)
        passed.append(
            (
                own.unsafe_mwh <= settings.violation * used.sum() + 1e-6
                and own.beyond_reservoirs_m3 <= settings.violation * plant.capacity() + 1e-3,
                own.final_shortfall_mwh <= settings.final_error * _target(plant) + 1e-6,
                max(own[3:]) <= settings.efficiency_error,
            )
        )
    total = Errors(*np.sum(errors, axis=0)[:3], *np.max(errors, axis=0)[3:])
    tests = tuple(map(bool, np.all(passed, axis=0)))
    return Beliefs(*map(np.array, zip(*seen, strict=True))), total, tests
