"""Pumped hydro: the default against the paper's loop, pooling, and the simulator.

Times are CPU seconds.
"""

import math
import time
from bisect import bisect_right

import numpy as np
from pypsa_storage_plugins.hydro import PumpedHydro
from pypsa_storage_plugins.hydro.learning import Learning, iterate
from pypsa_storage_plugins.hydro.plant import site_of
from pypsa_storage_plugins.hydro.problem import Problem

from pypsa_storage_ext import Orders, studies
from pypsa_storage_ext.studies.runner import prepare
from tests.benchmarks.harness import Row
from tests.benchmarks.paper_hydro import DAYS, belgian_day

CAP = 300


def cpu(call):
    start = time.process_time()
    result = call()
    return time.process_time() - start, result


def markets(day, changes=None):
    inputs = prepare(belgian_day(day, changes))
    return studies.set_up(inputs, inputs.options)[:2]


def default(assets, market):
    solved = studies.solve(assets, market, studies.Settings("linopy"))
    assert solved.converged
    return solved


def paper_loop(days):
    """Return the CPU seconds that it took, and how far it came, if stopped after `CAP`."""
    start, solves, finished = time.process_time(), 0, 0
    for day in days:
        for _ in iterate(Problem.of(*day), Learning(), 0.5):
            solves += 1
            if time.process_time() - start > CAP:
                return time.process_time() - start, solves, finished
        finished += 1
    return time.process_time() - start, solves, finished


def plain_day(plant, asked, seconds=10.0):
    """Return the final level by a plain Python loop over the same tables, held as lists."""
    site = site_of(plant)
    upper, lower, pump, turbine = ((each[:, 0].tolist(), each.tolist()) for each in site[:4])

    def around(table, value):
        keys, rows = table
        at = min(max(bisect_right(keys, value) - 1, 0), len(keys) - 2)
        weight = min(max((value - keys[at]) / (keys[at + 1] - keys[at]), 0), 1)
        first, second = rows[at], rows[at + 1]
        return lambda column: first[column] + weight * (second[column] - first[column])

    level = plant.level_initial * plant.volume
    below, before, delivered = plant.state_at(level)["water"] - level, asked[0], []
    for order in asked:
        up, down, sign = around(upper, level), around(lower, below), math.copysign(1, order)
        machine = around(turbine if order > 0 else pump, up(1) - down(1))
        low, high, power, moved = machine(1), machine(2), 0.0, 0.0
        level, below = level + up(2) * seconds, below + down(2) * seconds
        if abs(order) > low / 2:
            origin = before if before * sign > 0 else order
            ramped = min(max(order, origin - site.fall * seconds), origin + site.rise * seconds)
            power = min(max(sign * ramped, low), high)
            position = (power - low) / (high - low) * 48
            span = min(int(position), 47)
            first = machine(3 + span)
            moved = (first + (position - span) * (machine(4 + span) - first)) * seconds
            room = (
                min(level, lower[0][-1] - below) if order > 0 else min(below, upper[0][-1] - level)
            )
            moved = min(moved, max(room, 0))
        level, below, before = level - sign * moved, below + sign * moved, sign * power
        delivered.append(before)
    return level


def simulator():
    plant, zeros = PumpedHydro(), np.zeros(8640)
    asked = np.tile(np.repeat([-6.0, 4.5], 1080), 4) + np.random.default_rng(0).normal(0, 0.2, 8640)
    orders, listed = Orders(zeros + 1 / 360, asked, zeros, zeros, zeros), asked.tolist()
    state = plant.state_at(plant.level_initial * plant.volume)
    ours, trace = min((cpu(lambda: plant.simulate(state, orders)) for _ in range(20)), key=first)
    plain, level = min((cpu(lambda: plain_day(plant, listed)) for _ in range(5)), key=first)
    assert abs(level - trace.state["level"][-1]) < 1e-3
    note = f"{ours * 1e3:.2f} ms against {plain * 1e3:.0f} ms, to the same final volume"
    return Row("Pumped hydro: a day at 10 s", "a plain Python loop", plain, ours, 1 / 30, note)


def first(pair):
    return pair[0]


def pooling():
    plant = {"concept": "pumped_hydro", "preset": "toubeau2019"}
    others = {"assets.second": plant | {"p_nom": 7}, "assets.third": plant | {"volume": 350_000}}
    one, three = markets(DAYS[4]), markets(DAYS[4], others)
    default(*one)
    alone, pooled = (cpu(lambda each=each: default(*each))[0] for each in (one, three))
    return Row("Pumped hydro: three pooled plants, linopy", "one plant", alone, pooled, 5)


def run():
    rows = [simulator(), pooling()]
    days = [markets(day) for day in DAYS]
    ours, _ = cpu(lambda: [default(*day) for day in days])
    seconds, solves, finished = paper_loop(days)
    note = f"gap 0.1 %, at most 60 s a solve; {solves} solves finished {finished} of the 8 days"
    note += f" before it was stopped at {CAP} s" if finished < len(days) else ""
    return [Row("Maizeret: eight days", "the paper's loop", seconds, ours, 1 / 5, note), *rows]
