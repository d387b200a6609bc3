"""Settle: solve the system around given schedules, until the plants' replays agree with it.

Each step keeps its mode, and its load stays within a trust region, on curves that are drawn where
the replay went. That is successive linear programming.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from pypsa_storage_ext.api.physics import Array, State
from pypsa_storage_ext.formulation.calls import Turns, turns_near
from pypsa_storage_ext.formulation.device import BUILT, DeviceModel
from pypsa_storage_ext.formulation.model import Models
from pypsa_storage_ext.physics.calls import Swing, swing
from pypsa_storage_ext.physics.curves import IDLE, TYPICAL_PRICE, Curves, Match
from pypsa_storage_ext.physics.design import is_built
from pypsa_storage_ext.physics.envelope import serves, trace_envelope
from pypsa_storage_ext.physics.operation import Dispatch, Run
from pypsa_storage_ext.physics.products import Product
from pypsa_storage_ext.replay.delivery import Delivery, deliver
from pypsa_storage_ext.solve.solver import Solution
from pypsa_storage_ext.solve.system import Solved, System, both_ways
from pypsa_storage_ext.solve.thresholds import THRESHOLDS

WORTHLESS = 1e-3
"""At so few EUR/MWh or less, a relaxation gains by wasting energy, or at least loses nothing."""

_POINTS = 7
_STRIDE = 6
"""The factor by which the trust region shrinks, or grows if it holds no solution."""

_LEVEL_LEEWAY = 50
"""The promised levels may be off by this multiple of the tolerance; results hold the true ones."""
_MOST_RESIDUAL = 0.02
"""A larger share of the rating is not an error of the curves, but water that ran over."""


class Candidate(NamedTuple):
    """A solve with its replay. Each device's misfit is a multiple of the tolerance."""

    solved: Solved
    deliveries: list[Delivery]
    misfits: list[float]

    @classmethod
    def replayed(cls, solved: Solved, tolerance: float) -> Candidate:
        """Replay a solve."""
        operation = solved.operation
        deliveries = [deliver(run, operation.horizon, operation.products) for run in operation.runs]
        parts = zip(solved.models, operation.runs, deliveries, strict=True)
        misfits = [
            max(_misfit(model, run, delivery), both_ways(model, solved.solution.primal).sum())
            / tolerance
            for model, run, delivery in parts
        ]
        return cls(solved, deliveries, misfits)

    @property
    def deliverable(self) -> bool:
        """Whether every device is within the tolerance."""
        return bool(max(self.misfits, default=0) <= 1)

    def with_true_levels(self) -> Solution:
        """Return the solution with the levels and the losses of the replay, if that agrees."""
        solution = self.solved.solution
        if not self.deliverable:
            return solution
        primal = solution.primal.copy()
        runs = zip(self.solved.models, self.solved.operation.runs, self.deliveries, strict=False)
        for model, run, delivery in runs:
            true = replace(run.dispatch, level=delivery.level)
            outflow = (true.level_before - true.level) / model.horizon.hours
            values = {
                "level": true.level,
                "outflow": outflow,
                "loss": outflow + true.absorbed(model.curves),
            }
            for key, each in values.items():
                primal[model.labels.native[key][model.active]] = each[model.active]
        return solution._replace(primal=primal)

    @property
    def rank(self) -> tuple[int, float, float]:
        """Lower is better: deliverable first, or nearly so, and then cheap."""
        failing = sum(misfit > 1 for misfit in self.misfits)
        return failing, max([1, *self.misfits]), self.solved.objective


def settle(
    system: System, start: Solved, plans: Mapping[int, Run], radius: float, beat: float = np.inf
) -> Candidate | None:
    """Return the system around `plans`, and around its other schedules in `start`.

    Parameters
    ----------
    radius
        That of the first trust region, as a share of each mode's range of loads. At 0, plans
        that the plants deliver are taken as they are.
    beat
        An objective that is in hand; a solve that does not beat it ends the attempt.
    """
    candidate: Candidate | None = None
    grown, done = False, set[int]()
    for _ in range(THRESHOLDS.settling):
        replayed = dict(enumerate(candidate.deliveries if candidate else []))
        models = [
            model
            if i in done
            else _holdable(system, start, i, plans.get(i), radius, replayed.get(i))
            for i, model in enumerate(start.models)
        ]
        # New schedules in place of relaxed ones move capacities too far for the simplex.
        relaxed = not any(each.setting.slots.held.any() for each in start.models)
        afresh = plans and relaxed and system.suits_interior_point
        if solved := system.solve(models, None if afresh else start):
            candidate = Candidate.replayed(solved, system.tolerance)
            if candidate.deliverable or solved.objective >= beat:
                break
            start, plans = solved, {}
            if radius <= THRESHOLDS.narrow:
                # To draw these anew would gain next to nothing, and spoil the basis.
                done = {i for i, misfit in enumerate(candidate.misfits) if misfit <= 1}
                done -= {i for i in done if solved.models[i].traits.linear}
            radius = min(radius / _STRIDE, 1 if grown else THRESHOLDS.narrow) or THRESHOLDS.narrow
        elif radius >= 1 or system.out_of_time():
            break
        else:
            radius, grown, done = _wider(radius), True, set()
    return candidate


def _wider(radius: float) -> float:
    return min(radius * _STRIDE, 1) or THRESHOLDS.narrow


def _holdable(
    system: System,
    start: Solved,
    index: int,
    plan: Run | None,
    radius: float,
    replayed: Delivery | None,
) -> DeviceModel:
    """Hold a device, more loosely if it then cannot keep its own limits and final level.

    Finding that out for one device spares a large system a solve. A device that cannot keep them
    at any load rests, so that the others still get their schedules.
    """
    operation = start.operation
    run = plan or operation.runs[index]
    replay = cache(lambda: replayed or deliver(run, operation.horizon, operation.products))
    while True:
        model = _held(system, start, index, plan, radius, replay)
        doubtful = system.is_large and model.traits.rough and not model.setting.fixed
        if not doubtful or system.can_hold(index, model):
            return model
        if radius >= 1:
            return at_rest([system.formulation.devices[index]])[0]
        radius = _wider(radius or THRESHOLDS.narrow)


def at_rest(models: Models) -> Models:
    """Return the devices standing still; those that need not be built, unbuilt."""
    resting = []
    for model in models:
        sizes = {name: low for name, (low, _) in model.setting.bounds.items()}
        model = model.sized(sizes, everything=True)
        zeros = np.zeros(model.horizon.shape)
        slots = model.setting.slots.holding(model.active, zeros.astype(int) + IDLE, zeros, 0, 1)
        resting.append(model.at(slots=slots, turns=Turns(feeding=0)))
    return resting


def _held(
    system: System,
    start: Solved,
    index: int,
    plan: Run | None,
    radius: float,
    replay: Callable[[], Delivery],
) -> DeviceModel:
    """Return a device held to the modes of its plan, or else of `start`, and near their loads."""
    tolerance = system.tolerance
    run, products = plan or start.operation.runs[index], start.operation.products
    model, dispatch = _at_sizes_of(start.models[index], run), run.dispatch
    traits, curves, hours = model.traits, model.curves, model.horizon.hours
    rigid = all(low == high for low, high in model.setting.bounds.values())
    as_it_is = plan and radius == 0 and rigid and not (traits.linear or dispatch.held)
    # The energy behind a bid is checked in every step, so it shows the least drift of the levels.
    closing_in = bool(dispatch.held) and not (plan or traits.linear) and radius < THRESHOLDS.wide
    exact = traits.linearised or closing_in
    model = model.at(most_held=_most_held(run, products, radius, replay()) if closing_in else {})
    delivery = replay() if exact or as_it_is else None
    if as_it_is and delivery and _holds_as_it_is(system, model, run, delivery):
        fixed = replace(dispatch, level=delivery.level, cost=delivery.cost, flows=delivery.flows)
        slots = model.setting.slots.holding(model.active, dispatch.mode, 0 * dispatch.power, 0, 1)
        return model.at(slots=slots, fixed=fixed, state=delivery.before, after=delivery.after)

    if exact and delivery and delivery.curves:
        model, match = _drawn_at_replay(model, dispatch, delivery)
    else:
        # Keeping the rate keeps the levels, and so the model feasible.
        model = model.at(state=curves.state(dispatch.level_before, dispatch.series), residual=0.0)
        rate = _rate(model, dispatch, model.setting.state) * model.active
        match = curves.nearest(model.setting.state, hours, rate, by="rate", within=dispatch.mode)
    where = model.active
    if traits.linear:
        # Its other steps stay free, so that it goes on setting prices.
        where = model.setting.slots.held | disputed(model, run, tolerance / 2)
        burning = both_ways(model, start.solution.primal)
        # Waste that has moved on from held steps once would do so again.
        where |= burning | (model.active & burning.any() & model.setting.slots.held.any())
        if plan or where.any() or start.wastes:
            # Else waste would only move on to another step, or store, where energy is worthless.
            where |= model.active & (run.price <= WORTHLESS)
    radius = 1.0 if traits.straight and not traits.linearised else radius or THRESHOLDS.narrow
    count = 2 if radius <= THRESHOLDS.narrow or traits.straight else _POINTS
    mode = np.where(match.mode == IDLE, _mode_at_rest(curves, run.price), match.mode)
    slots = model.setting.slots.holding(where, mode, match.load, radius, count)

    envelope = trace_envelope(curves, model.setting.state, hours, dispatch, products)
    if not traits.rough:
        # Steps that may change their mode keep all the backing that they had.
        known = model.setting.envelope.exchange
        envelope.exchange = {k: np.maximum(known[k], v) for k, v in envelope.exchange.items()}
    model = model.at(slots=replace(slots, whole=where & False), envelope=envelope)
    return model.at(turns=turns_near(model, match.power, dispatch.held, where))


def _most_held(
    run: Run, products: list[Product], radius: float, delivery: Delivery
) -> dict[str, Array]:
    """Return a trust region for the bids, at which the effects of their calls are drawn.

    What a bid ties up need not fall in proportion to it. So one that still lacks backing gives up
    a multiple of that, which grows as the region shrinks.
    """
    rating = delivery.curves.rating if delivery.curves else 0.0
    factor = max(np.sqrt(THRESHOLDS.narrow / (radius or THRESHOLDS.narrow)) - 1, 0)
    held, most = run.dispatch.held, {}
    for each in (each for each in products if each.name in held):
        lacking = np.max([mw for side, mw in delivery.lacking.items() if serves(each, side)], 0)
        most[each.name] = np.maximum(held[each.name] + radius * rating - factor * lacking, 0)
    return most


def _holds_as_it_is(system: System, model: DeviceModel, run: Run, delivery: Delivery) -> bool:
    """Tell whether a plan is safely deliverable, and ends where it began if it must."""
    starts = run.dispatch.starts if model.device.plant.cyclic else []
    gaps = (np.abs(delivery.level[:, each.span.stop - 1] - each.level).max() for each in starts)
    # To close a cycle exactly is not worth a harder LP where that takes long.
    leeway = _LEVEL_LEEWAY * system.tolerance / 10 if system.is_large else 1e-9
    closes = max(gaps, default=0) <= leeway * model.curves.capacity
    return closes and _misfit(model, run, delivery) < system.tolerance / 2


def _at_sizes_of(model: DeviceModel, run: Run) -> DeviceModel:
    """Sizes that need not be whole stay free, if the curves only scale with them."""
    built = is_built(run.device.built) or not model.reference.optional
    sizes = {**(run.device.solved_sizes or {}), BUILT: float(built)}
    return model.sized(sizes, everything=model.traits.rough).at(fixed=None)


def _drawn_at_replay(
    model: DeviceModel, dispatch: Dispatch, delivery: Delivery
) -> tuple[DeviceModel, Match]:
    """Draw the curves where the replay went, so that the model reproduces it exactly."""
    curves, hours, state = model.curves, model.horizon.hours, delivery.before
    match = curves.nearest(state, hours, delivery.power, within=dispatch.mode)
    # A full or empty store may have stopped the machines for part of a step.
    ran = np.divide(delivery.power, match.power, out=0 * match.power, where=match.power != 0)
    stored = _rate(model, replace(dispatch, level=delivery.level), state)
    most = _MOST_RESIDUAL * curves.rating
    residual = np.clip(stored - ran * match.rate, -most, most) * model.active
    return model.at(state=state, after=delivery.after, residual=residual), match


def _swing(model: DeviceModel, dispatch: Dispatch, state: State) -> Swing:
    if model.calls is None:
        return Swing(*np.zeros((3, 1)))
    hours = model.horizon.hours
    return swing(model.curves, state, hours, dispatch.power, dispatch.held, model.calls)


def _rate(model: DeviceModel, dispatch: Dispatch, state: State) -> Array:
    """Return the MW that the machines put into the store at their mean power."""
    hours = model.horizon.hours
    change = (dispatch.level - dispatch.level_before) / hours - model.curves.drift(state, hours)
    lost = dispatch.spill + _swing(model, dispatch, state).loss
    return np.asarray(change - dispatch.inflow + lost)


def _mode_at_rest(curves: Curves, price: Array) -> Array:
    """Give a step that stands still a mode that starts at zero power, if there is one."""
    least = np.abs(curves.sample.power[..., 0]).max(axis=1)
    charging, discharging = (
        max(
            np.flatnonzero((curves.direction[:-1] == side) & (least < 1e-9 * curves.rating)),
            default=IDLE,
        )
        for side in (-1, 1)
    )
    mode = np.where(price <= max(np.median(price), WORTHLESS), charging, discharging)
    return np.where(mode == IDLE, max(charging, discharging), mode)


def disputed(model: DeviceModel, run: Run, tolerance: float) -> Array:
    """Tell in which steps a schedule lies off the curves, which are drawn at its sizes."""
    curves, dispatch, hours = model.curves, run.dispatch, model.horizon.hours
    state = curves.state(dispatch.level_before, dispatch.series)
    true = curves.nearest(state, hours, dispatch.power)
    error = np.abs(_rate(model, dispatch, state) - true.rate) + np.abs(dispatch.power - true.power)
    error += (
        np.abs(dispatch.cost - dispatch.added - true.cost - _swing(model, dispatch, state).cost)
        / TYPICAL_PRICE
    )
    flows = curves.mixed_flows(state, hours, true.mode, true.load)
    for port, flow in dispatch.flows.items():
        error += np.abs(flow - dispatch.outlets.get(port, 0) - flows[port])
    return np.asarray(model.active & (error > tolerance * curves.rating))


def _misfit(model: DeviceModel, run: Run, delivery: Delivery) -> float:
    """Return how far the replay is from the promise, as a share that the tolerance limits."""
    horizon, curves = model.horizon, delivery.curves
    if curves is None:
        return float(delivery.missed.max() > 1e-6)
    scheduled = max(horizon.total(np.abs(delivery.asked)), curves.rating * horizon.weights.mean())
    return max(
        horizon.total(delivery.missed) / scheduled,
        abs(horizon.total(delivery.cost + run.dispatch.added - run.dispatch.cost))
        / TYPICAL_PRICE
        / scheduled
        / 2,
        float(np.abs(delivery.level - run.dispatch.level).max()) / curves.capacity / _LEVEL_LEEWAY,
        *(
            abs(horizon.total(flow - run.dispatch.flows.get(port, 0))) / scheduled / 2
            for port, flow in delivery.flows.items()
        ),
        float(delivery.short.max()) / curves.capacity / 2,
        *(float(lacking.max()) / curves.rating for lacking in delivery.lacking.values()),
    )
