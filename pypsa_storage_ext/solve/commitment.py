"""Holding a device to the modes of a schedule, on curves that are drawn where it runs."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from pypsa_storage_ext.api.physics import Array, State
from pypsa_storage_ext.model.calls import turns_near
from pypsa_storage_ext.model.device import BUILT, DeviceModel
from pypsa_storage_ext.model.formulation import Models
from pypsa_storage_ext.model.scheme import SchemeModel
from pypsa_storage_ext.model.turns import Turns
from pypsa_storage_ext.physics.automaton import IDLE
from pypsa_storage_ext.physics.calls import Swing, swing
from pypsa_storage_ext.physics.curves import Curves
from pypsa_storage_ext.physics.design import is_built
from pypsa_storage_ext.physics.envelope import serves, trace_envelope
from pypsa_storage_ext.physics.operation import Dispatch, Run
from pypsa_storage_ext.physics.points import TYPICAL_PRICE, Match
from pypsa_storage_ext.physics.products import Product
from pypsa_storage_ext.physics.replay.delivered import Delivery
from pypsa_storage_ext.solve import schemes
from pypsa_storage_ext.solve.candidate import energy_scale, replay_error
from pypsa_storage_ext.solve.closing import with_cycle_closed
from pypsa_storage_ext.solve.solved import Solved, both_ways
from pypsa_storage_ext.solve.system import System
from pypsa_storage_ext.solve.thresholds import THRESHOLDS

WORTHLESS = 1e-3
"""At so few EUR/MWh or less, a relaxation gains by wasting energy, or at least loses nothing."""

_POINTS = 7
_CLOSING_PASSES = 4
_MOST_RESIDUAL = 0.02
"""A larger share of the rating is not an error of the curves, but water that ran over."""


def at_rest(models: Models) -> Models:
    """Return the devices standing still; those that need not be built, unbuilt."""
    resting: list[DeviceModel] = []
    for model in models:
        if isinstance(model, SchemeModel):  # Its water goes on flowing.
            resting.append(model)
            continue
        sizes = {name: low for name, (low, _) in model.setting.bounds.items()}
        model = model.sized(sizes, everything=True)
        zeros = np.zeros(model.horizon.shape)
        breakpoints = model.setting.breakpoints.committing(
            model.active, zeros.astype(int) + IDLE, zeros, 0, 1
        )
        resting.append(model.at(breakpoints=breakpoints, turns=Turns(feeding=0)))
    return resting


def fix_commitment(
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
    if isinstance(scheme := start.models[index], SchemeModel):
        return schemes.committed(scheme, run, replay(), radius or THRESHOLDS.narrow)
    model, dispatch = _at_sizes_of(start.models[index], run), run.dispatch
    traits, curves, hours = model.traits, model.curves, model.horizon.hours
    rigid = all(low == high for low, high in model.setting.bounds.values())
    as_it_is = plan and radius == 0 and rigid and not (traits.linear or dispatch.held)
    # The energy behind a bid is checked in every step, so it shows the least drift of the levels.
    closing_in = bool(dispatch.held) and not (plan or traits.linear) and radius < THRESHOLDS.wide
    exact = traits.linearised or closing_in
    model = model.at(most_held=_most_held(run, products, radius, replay()) if closing_in else {})
    delivery = replay() if exact or as_it_is else None
    for own, true in _ways_to_fix(model, run, delivery) if as_it_is and delivery else ():
        if _holds_as_it_is(system, model, own, true):
            fixed = replace(own.dispatch, level=true.level, cost=true.cost, flows=true.flows)
            breakpoints = model.setting.breakpoints.committing(
                model.active, fixed.mode, 0 * fixed.power, 0, 1
            )
            return model.at(
                breakpoints=breakpoints, fixed=fixed, state=true.before, after=true.after
            )

    if exact and delivery and delivery.curves:
        model, match = drawn_at_replay(model, dispatch, delivery)
    else:
        # Keeping the rate keeps the levels, and so the model feasible.
        model = model.at(state=curves.state(dispatch.level_before, dispatch.series), residual=0.0)
        rate = _rate(model, dispatch, model.setting.state) * model.active
        match = _at_rate(model, dispatch, rate)
    where = _doubtful(model, run, start, tolerance, plan) if traits.linear else model.active
    radius = 1.0 if traits.straight and not traits.linearised else radius or THRESHOLDS.narrow
    count = 2 if radius <= THRESHOLDS.narrow or traits.straight else _POINTS
    mode = np.where(match.mode == IDLE, _mode_at_rest(curves, run.price), match.mode)
    breakpoints = model.setting.breakpoints.committing(where, mode, match.load, radius, count)

    envelope = trace_envelope(curves, model.setting.state, hours, dispatch, products)
    if not traits.nonconvex:
        # Steps that may change their mode keep all the backing that they had.
        known = model.setting.envelope.exchange
        envelope.exchange = {k: np.maximum(known[k], v) for k, v in envelope.exchange.items()}
    model = model.at(breakpoints=replace(breakpoints, whole=where & False), envelope=envelope)
    return model.at(turns=turns_near(model, match.power, dispatch.held, where, tangent=closing_in))


def _at_rate(model: DeviceModel, dispatch: Dispatch, rate: Array) -> Match:
    """Return the points nearest to a `rate`; a mode that stores nothing is found by its power."""
    curves, state, hours = model.curves, model.setting.state, model.horizon.hours
    match = curves.nearest(state, hours, rate, by="rate", within=dispatch.mode)
    if curves.stores[:-1].all():
        return match
    other = curves.nearest(state, hours, dispatch.power * model.active, within=dispatch.mode)
    by_power = (other.mode != IDLE) & ~curves.stores[other.mode]
    return Match(*(np.where(by_power, *pair) for pair in zip(other, match, strict=True)))


def _doubtful(
    model: DeviceModel, run: Run, start: Solved, tolerance: float, plan: Run | None
) -> Array:
    """Tell in which steps a linear store is held; in the others it goes on setting prices."""
    held, burning = model.setting.breakpoints.committed, both_ways(model, start.solution.primal)
    where = held | disputed(model, run, tolerance / 2) | burning
    # Waste that has moved on from held steps once would do so again.
    where |= model.active & burning.any() & held.any()
    if plan or where.any() or start.wastes:
        # Else waste would only move on to another step, or store, where energy is worthless.
        where |= model.active & (run.price <= WORTHLESS)
    return np.asarray(where)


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


def _ways_to_fix(
    model: DeviceModel, run: Run, delivery: Delivery
) -> Iterator[tuple[Run, Delivery]]:
    """Yield a plan with its replay, and then the same with its cycle closed.

    A plan ends only within a cell of the programme's grid from its start. An LP that closes that
    gap follows the head through every step, which over a year takes many times as long.
    """
    yield run, delivery
    # The head moves with the eased steps, so each pass takes up what the last one leaves.
    for _ in range(_CLOSING_PASSES * model.device.plant.cyclic):
        run, delivery = with_cycle_closed(run, delivery, model.horizon)
        yield run, delivery


def _holds_as_it_is(system: System, model: DeviceModel, run: Run, delivery: Delivery) -> bool:
    """Tell whether a plan is safely deliverable, and ends where it began if it must."""
    cyclic = model.device.plant.cyclic
    starts = [each for each in run.dispatch.starts if cyclic and each.origin is None]
    gaps = (np.abs(delivery.level[:, each.span.stop - 1] - each.level).max() for each in starts)
    closes = max(gaps, default=0) <= system.tolerance / 100 * energy_scale(model, delivery)
    return closes and replay_error(model, run, delivery) < system.tolerance / 2


def _at_sizes_of(model: DeviceModel, run: Run) -> DeviceModel:
    """Sizes that need not be whole stay free, if the curves only scale with them."""
    model = model.sized(sizes_in(model, run), everything=model.traits.nonconvex)
    return model.at(fixed=None, samples={}, level_cost=0.0)


def sizes_in(model: DeviceModel, run: Run) -> dict[str, float]:
    """Return the sizes of a run, with `BUILT`."""
    built = is_built(run.device.built) or not model.reference.optional
    return {**(run.device.solved_sizes or {}), BUILT: float(built)}


def drawn_at_replay(
    model: DeviceModel, dispatch: Dispatch, delivery: Delivery
) -> tuple[DeviceModel, Match]:
    """Draw the curves where the replay went, so that the model reproduces it exactly."""
    curves, hours, state = model.curves, model.horizon.hours, delivery.before
    match = curves.nearest(state, hours, delivery.power, within=dispatch.mode)
    stored = _rate(model, replace(dispatch, level=delivery.level), state) - delivery.overdrawn
    most = _MOST_RESIDUAL * curves.rating
    residual = (
        np.clip(stored - match.share_of(delivery.power) * match.rate, -most, most) * model.active
    )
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
    least = np.abs(curves.sample.power[..., 0]).max(axis=1) + curves.powerless[:-1]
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
