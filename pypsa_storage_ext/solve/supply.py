"""The system's supply curves: what each MW of a plant saves, step by step.

The capacities are fixed, and the rows that tie steps together are priced at their duals: a CO2
limit, say, or the balance of another store, which may move only a little from its schedule. The
LP that is left falls apart by step. So one solve, with the plant's power set in all steps at once,
gives a value and a slope on every step's curve. The curves are convex, and their kinks are sought
where two tangents meet, which is the sandwich algorithm.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.model.rows import values_at
from pypsa_storage_ext.model.scheme import SchemeModel
from pypsa_storage_ext.physics.design import Design, can_store
from pypsa_storage_ext.solve.blocks.repeated import RepeatedInBlocks
from pypsa_storage_ext.solve.lp import highs
from pypsa_storage_ext.solve.lp.problem import Folded, Problem, positions
from pypsa_storage_ext.solve.solved import Solved
from pypsa_storage_ext.solve.system import System
from pypsa_storage_ext.solve.thresholds import THRESHOLDS

_WALL = 1e3
"""Power that the system cannot take, or give, costs this multiple of the mean price."""


class Curve(NamedTuple):
    """The EUR `saved` at the MW in `knots`, both by scenario, step and knot."""

    knots: Array
    saved: Array


class _Probe(NamedTuple):
    """By cell: how far the plants were moved, from -1 to 1, the cost, and each plant's price."""

    place: Array
    cost: Array
    prices: Array


class Supply:
    """Traces curves around a solution, in which the plants' powers may be replaced one by one."""

    def __init__(self, system: System, solved: Solved) -> None:
        balances = np.array([model.labels.balance.ravel() for model in solved.models])
        buses, places = np.unique(balances, return_inverse=True)
        self._places, self._exists = places.reshape(balances.shape), buses >= 0
        problem, cells = _by_step(system, solved, buses[self._exists])

        # Each of these columns feeds one balance: walls on both sides, and then the linear stores.
        prices = np.abs(values_at(solved.solution.dual, balances))
        wall = np.full(balances.shape, _WALL * prices.mean() + 10 * prices.max() + 1)
        offers: list[tuple[Any, ...]] = [(balances, sign, wall, np.inf) for sign in (1, -1)]
        for index, model in enumerate(solved.models):
            on_curves = model.given is None and not isinstance(model, SchemeModel)
            if model.traits.linear and on_curves and not model.device.ports:
                offers += [(balances[index], *each) for each in _offers(solved, index)]
        columns = [np.broadcast_arrays(*each, np.arange(balances.shape[1])) for each in offers]
        rows, signs, costs, most, own_cells = (
            np.concatenate([each[k][each[0] >= 0] for each in columns]) for k in range(5)
        )
        where = (positions(problem.rows, rows), np.arange(len(rows)))
        entries = sparse.csr_array((1.0 * signs, where), shape=(len(problem.rows), len(rows)))
        problem = problem.with_columns(entries, costs, most)

        self._cost, self._cells = problem.cost, np.append(cells, own_cells)
        shifted, options = buses[self._exists], system.highs_options()
        self._lp = (
            RepeatedInBlocks(problem, self._cells // system.blocks.length, shifted, options)
            if system.blocks
            else highs.Repeated(problem, shifted, options, solved.solution.basis)
        )
        self._solved_power = np.array([run.dispatch.power.ravel() for run in solved.operation.runs])
        self._power = self._solved_power.copy()
        self._deadline = system.deadline
        self._shape = solved.operation.horizon.shape
        self._slack = solved.slack

    def move(self, device: int, power: Array) -> None:
        """Give a plant another schedule, which the later curves take as given."""
        self._power[device] = power.ravel()

    def curves(self, devices: Sequence[int], ranges: Array) -> list[Curve] | None:
        """Return a curve for each device, between its least and most MW in `ranges`.

        Several devices are moved together, so each sees the prices that all of them would make.
        """
        now = self._power[devices]
        down, up = (np.maximum(side * (ranges[:, [int(side > 0)]] - now), 1e-6) for side in (-1, 1))

        def probe(place: Array) -> _Probe | None:
            return self._probe(devices, place, place * np.where(place < 0, down, up))

        # A group's curve is only near each member's, so its kinks are not worth as many solves.
        most = THRESHOLDS.probes if len(devices) == 1 else (2 * THRESHOLDS.probes) // 3
        probes = [probe(np.full(now.shape[1], each)) for each in (0.0, -1.0, 1.0)]
        while None not in probes:
            place, cost, prices = _in_order([each for each in probes if each])
            reach = np.where(place[1:, None] <= 0, down, up)
            kinks, doubt = _kinks(place, cost, prices, reach)
            if len(probes) >= most or doubt.max(axis=0).sum() <= self._slack:
                return self._integrated(now, down, up, np.r_[place[:1], kinks, place[-1:]], prices)
            worst = doubt.argmax(axis=0)[None]
            probes.append(probe(np.take_along_axis(kinks, worst, axis=0)[0]))
        return None

    def _probe(self, devices: Sequence[int], place: Array, moved: Array) -> _Probe | None:
        more = self._power - self._solved_power
        more[devices] += moved
        shift = -np.bincount(self._places.ravel(), more.ravel())
        if (answer := self._lp.solve(shift[self._exists], self._deadline.left)) is None:
            return None
        duals = np.zeros(len(shift))
        duals[self._exists] = answer[1]
        cost = np.bincount(self._cells, self._cost * answer[0], len(place))
        return _Probe(place, cost, duals[self._places[devices]])

    def _integrated(
        self, now: Array, down: Array, up: Array, places: Array, prices: Array
    ) -> list[Curve]:
        """Each probe's price holds from the kink before it to the kink after it."""
        knots = now + places[:, None] * np.where(places[:, None] < 0, down, up)
        saved = np.cumsum(np.r_[0 * prices[:1], prices * np.diff(knots, axis=0)], axis=0)
        return [
            Curve(*(each[:, i].T.reshape(*self._shape, -1) for each in (knots, saved)))
            for i in range(len(now))
        ]


def _by_step(system: System, solved: Solved, buses: Array) -> tuple[Problem, Array]:
    """Return the system without its assets, as an LP that falls apart, and each column's cell."""
    structure, solution = system.structure, solved.solution
    whole = system.linear(solution)
    values = values_at(solution.primal, whole.columns)
    cells, (tying, chains) = structure.cells_of(whole), structure.ties(whole)
    free = (cells >= 0) & ~structure.own[whole.columns] & ~whole.integer
    kept = (whole.touching(free) & ~tying) | np.isin(whole.rows, buses)
    priced = whole.cost - whole.matrix[tying].T @ values_at(solution.dual, whole.rows[tying])
    problem = replace(whole, cost=priced).part(free, kept, values)

    stores, now = np.zeros(len(free), bool), values[free]
    stores[whole.matrix[chains].indices] = True
    limits = Folded(problem, kept=buses)
    lower, upper = (
        np.where(
            stores[free],
            now + THRESHOLDS.leeway * np.nan_to_num(limit - now, posinf=0, neginf=0),
            limit,
        )
        for limit in (np.minimum(limits.lower, now), np.maximum(limits.upper, now))
    )
    return replace(limits.without_limit_rows, lower=lower, upper=upper), cells[free]


def _offers(solved: Solved, index: int) -> Iterator[tuple[int, Array, Array]]:
    """Yield the sign, the EUR and the most MW of what a linear store can do off its schedule."""
    model, run = solved.models[index], solved.operation.runs[index]
    plant, horizon = run.device.built, model.horizon
    if not can_store(plant):
        return
    curves, money = Design(plant).curves, np.outer(horizon.probabilities, horizon.weights)
    stored = -values_at(solved.solution.dual, model.blocks["flow"].labels)
    for sign in (-1, 1):
        cost = (sign * stored * curves.exchange(sign) + money * curves.running_cost(sign)).ravel()
        now = np.maximum(sign * run.dispatch.power, 0).ravel()
        yield sign, cost, THRESHOLDS.leeway * np.maximum(curves.most_power(sign) - now, 0)
        yield -sign, -cost, THRESHOLDS.leeway * now


def _in_order(probes: list[_Probe]) -> _Probe:
    """Stack the probes, sorted by their place within each cell."""
    place, cost, prices = (np.array(each) for each in zip(*probes, strict=True))
    order = place.argsort(axis=0, kind="stable")
    return _Probe(
        np.take_along_axis(place, order, axis=0),
        np.take_along_axis(cost, order, axis=0),
        np.take_along_axis(prices, order[:, None], axis=0),
    )


def _kinks(place: Array, cost: Array, prices: Array, reach: Array) -> tuple[Array, Array]:
    """Return where neighbouring tangents meet, and the EUR that the curve may differ by."""
    width, saved = np.diff(place, axis=0), -np.diff(cost, axis=0)
    first, second = ((each * reach).sum(axis=1) * width for each in (prices[:-1], prices[1:]))
    bend = first - second
    share = np.clip(np.divide(saved - second, bend, out=0 * bend + 0.5, where=bend > 1e-9), 0, 1)
    return place[:-1] + share * width, np.maximum(bend, 0) * share * (1 - share)
