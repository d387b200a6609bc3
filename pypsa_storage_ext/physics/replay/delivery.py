"""Running a schedule through the true physics, and settling the difference."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pypsa_storage_ext.api.finance import fees_of
from pypsa_storage_ext.api.physics import Array, Orders, State, Trace
from pypsa_storage_ext.api.scheme import Scheme
from pypsa_storage_ext.errors import InputError, unknown
from pypsa_storage_ext.physics import envelope
from pypsa_storage_ext.physics.automaton import IDLE
from pypsa_storage_ext.physics.calls import Swing, calls_of, swing
from pypsa_storage_ext.physics.chronology import Chronology
from pypsa_storage_ext.physics.curves import Curves
from pypsa_storage_ext.physics.design import Design, can_run, can_work
from pypsa_storage_ext.physics.end_values import kept
from pypsa_storage_ext.physics.operation import Dispatch, Horizon, Operation, Run
from pypsa_storage_ext.physics.products import Product, signed_activation
from pypsa_storage_ext.physics.replay.delivered import Delivery
from pypsa_storage_ext.physics.replay.long_steps import simulate_in_parts
from pypsa_storage_ext.physics.replay.obeying import obeying
from pypsa_storage_ext.physics.replay.schemes import deliver_scheme

PENALTY = 100.0
"""The default charge on each MWh not delivered, on top of its price, in EUR."""


def read_activation(operation: Operation, given: Mapping[str, Any]) -> dict[str, Array]:
    """Return signed rates by scenario, step, and moment within the step."""
    horizon, products = operation.horizon, {each.name: each for each in operation.products}
    rates = {}
    for name, values in given.items():
        if name not in products:
            raise InputError(unknown("reserve product", name, products))
        rate = np.asarray(values, dtype=float)
        rate = np.full(horizon.shape[1], rate) if rate.ndim == 0 else rate
        moments, rest = divmod(len(rate), horizon.shape[1])
        if rate.ndim > 1 or rest or not moments:
            raise InputError(
                f"reserve {name!r}: give one activation rate, or equally many for each snapshot"
            )
        rate = signed_activation(
            name, products[name].terms, rate, horizon.snapshots.repeat(moments)
        )
        rates[name] = np.broadcast_to(rate.reshape(-1, moments), (*horizon.shape, moments))
    moments = int(np.lcm.reduce([1, *(each.shape[-1] for each in rates.values())]))
    return {name: each.repeat(moments // each.shape[-1], axis=-1) for name, each in rates.items()}


def deliver(
    run: Run, horizon: Horizon, products: list[Product], rates: Mapping[str, Array] | None = None
) -> Delivery:
    """Replay one device."""
    plant, dispatch, shape = run.device.built, run.dispatch, horizon.shape
    if isinstance(plant, Scheme):
        return deliver_scheme(plant, run, horizon)
    asked = dispatch.power[..., None]
    offered, rates = [each for each in products if each.name in dispatch.held], rates or {}
    for product in (each for each in offered if each.name in rates):
        more = rates[product.name] - product.activation[..., None]
        asked = asked + more * dispatch.held[product.name][..., None]
    power, fed, missed, cost, level, short = np.zeros((6, *shape))
    broken = np.zeros(shape, bool)
    # Machines without a store of their own can still run on what flows in and out.
    if not (can_work(plant) or (can_run(plant) and dispatch.inflow.any())):
        return _without_physics(dispatch, asked, plant.energy_per_level())
    curves = Design(plant).curves.whole_steps if dispatch.held else Design(plant).curves
    start_values = curves.usual | curves.start | dispatch.series
    before, after = ({key: np.zeros(shape) + v for key, v in start_values.items()} for _ in "ab")
    flows = {port: np.zeros(shape) + dispatch.outlets.get(port, 0) for port in run.device.ports}
    added, levels_before = np.zeros(shape) + dispatch.added, dispatch.level_before
    moments, allowed = asked.shape[-1], run.allowed(curves, horizon)
    ordered = np.clip(asked, allowed.least[..., None], allowed.most[..., None])
    ordered = np.where(np.asarray(run.limits.pinned)[..., None], dispatch.power[..., None], ordered)
    floor, ceiling = (
        np.concatenate([first[..., None].repeat(moments - 1, axis=-1), last[..., None]], axis=-1)
        for first, last in zip(
            allowed.at_start(levels_before, dispatch.chronology), allowed[2:], strict=True
        )
    )
    turned = Swing(*np.zeros((3, *shape)))
    if calls := calls_of([each for each in offered if each.name not in rates]):
        promised = curves.state(dispatch.level_before, dispatch.series)
        turned = swing(curves, promised, horizon.hours, dispatch.power, dispatch.held, calls)
    # A converted plant's inflow is net of its standing loss, and PyPSA lets it spill the gross one.
    passing = bool(run.device.nameplate and plant.spills_inflow()) * dispatch.spill
    passing = np.where(passing > np.maximum(dispatch.inflow, 0) + 1e-9 * curves.rating, passing, 0)
    for start in dispatch.starts:
        span, hours = start.span, horizon.hours[start.span]
        ends = (
            Chronology([span], start, outlook=run.outlook)
            .within(allowed.ceiling, plant, curves.capacity)
            .ends(plant, span)
        )
        for s in range(shape[0]):
            state = plant.state_at(float(start.level[s]) / curves.energy)
            state |= {key: float(values[s]) for key, values in start.others.items()}
            inflow, spill, loss = (
                each[s, span].repeat(moments) / curves.energy
                for each in (dispatch.inflow - passing, dispatch.spill - passing, turned.loss)
            )
            orders = Orders(
                hours.repeat(moments) / moments,
                ordered[s, span].ravel(),
                dispatch.mode[s, span].repeat(moments),
                inflow,
                spill,
                loss,
                {key: each[s, span].repeat(moments) for key, each in dispatch.series.items()},
            )
            limits = floor[s, span].ravel(), ceiling[s, span].ravel()
            expected = levels_before[s, span].repeat(moments)
            phase = curves.automaton.known(start.phase(s))
            orders = obeying(curves, phase, orders, curves.state(expected, state | orders.series))
            trace = simulate_in_parts(curves, state, orders, expected, limits)
            path = {key: np.insert(each, 0, state[key]) for key, each in trace.state.items()}
            modes, machine_flows = _running(curves, path, orders, trace)
            breaks = curves.automaton.walk(phase, modes, orders.hours)[1]
            broken[s, span] = breaks.reshape(-1, moments).any(axis=1)
            power[s, span] = trace.power.reshape(-1, moments).mean(axis=1)
            missed[s, span] = np.abs(trace.power.reshape(-1, moments) - asked[s, span]).mean(axis=1)
            spent = trace.cost + curves.switching_cost(np.append(phase.mode, modes[:-1]), modes)
            cost[s, span] = spent.reshape(-1, moments).sum(axis=1) / hours + turned.cost[s, span]
            fed[s, span] = np.maximum(trace.power, 0).reshape(-1, moments).mean(axis=1)
            for port, values in machine_flows.items():
                if port in flows:
                    flows[port][s, span] += values.reshape(-1, moments).mean(axis=1)
            if (counted := plant.recounted_cost(path["level"], orders.hours)) is not None:
                added[s, span] = np.reshape(counted, (-1, moments)).sum(axis=1) / hours
            for key, values in trace.state.items():
                after[key][s, span] = last = values[moments - 1 :: moments]
                before[key][s, span] = np.insert(last[:-1], 0, state[key])
            level[s, span] = after["level"][s, span] * curves.energy
            if final := ends.final:
                short[s, span.stop - 1] = max(
                    final.at(curves.capacity, s) - level[s, span.stop - 1], 0
                )
    outside = np.maximum(allowed.floor - level, level - allowed.ceiling).clip(min=0)
    outside *= dispatch.chronology.covers(shape[1])
    overdrawn = np.zeros(shape)
    if (dispatch.inflow < 0).any():
        # The target of a transfer is replayed as if it got all, so the source answers for it.
        stock = (before["level"] * curves.energy - curves.low) / horizon.hours
        match = curves.nearest(before, horizon.hours, np.minimum(power, 0), within=dispatch.mode)
        stock = stock + match.share_of(power) * match.rate
        overdrawn = np.maximum(-dispatch.inflow - stock, 0)
        missed += overdrawn
    check_reserves = partial(
        envelope.shortfall, curves, before, after, horizon.hours, dispatch, products, allowed
    )
    both_ways = fed - np.maximum(power, 0) + turned.both_ways
    return Delivery(
        curves,
        asked.mean(axis=-1),
        power,
        missed,
        cost,
        level,
        before,
        after,
        check_reserves if dispatch.held else None,
        short,
        both_ways,
        flows,
        added,
        outside,
        broken,
        overdrawn,
        kept(run, horizon, level),
    )


def as_delivered(run: Run, horizon: Horizon, products: list[Product]) -> Run:
    """Give a programme's schedule the levels of its replay, from which tables differ by a hair.

    The programme counts the ports as a cost, so those are told apart again.
    """
    delivery = deliver(run, horizon, products)
    ports = {"cost": delivery.cost, "flows": delivery.flows} if delivery.flows else {}
    return replace(run, dispatch=replace(run.dispatch, level=delivery.level, **ports))  # type: ignore[arg-type]


def _running(
    curves: Curves, path: State, orders: Orders, trace: Trace
) -> tuple[Array, dict[str, Array]]:
    """Return the mode that ran under each order, if that matters, and its MW into each port.

    `path` is the state before and after each order.
    """
    if not (curves.ports or curves.traits.switches):
        return orders.mode, {}
    state = curves.state(
        path["level"][:-1] * curves.energy, {k: v[:-1] for k, v in path.items()} | orders.series
    )
    modes = curves.modes_of(state, orders.hours, trace.power, orders.mode)
    if (unnamed := (modes != orders.mode) & (trace.power != 0)).any():
        # A full or empty store may have cut the power, so the order tells the mode better.
        ordered = curves.nearest(state, orders.hours, orders.power * unnamed).mode
        modes = np.where(ordered == IDLE, modes, ordered)
    if not curves.ports:
        return modes, {}
    match = curves.nearest(state, orders.hours, orders.power, within=orders.mode)
    flows = curves.mixed_flows(state, orders.hours, match.mode, match.load)
    return modes, {port: match.share_of(trace.power) * values for port, values in flows.items()}


def _without_physics(dispatch: Dispatch, asked: Array, energy: float) -> Delivery:
    """A plant without machines, or without the store that they need, delivers nothing."""
    zeros, state = np.zeros(dispatch.power.shape), {"level": dispatch.level / energy}
    missed = np.abs(asked).mean(axis=-1)
    return Delivery(
        None,
        asked.mean(axis=-1),
        zeros,
        missed,
        zeros,
        dispatch.level,
        state,
        state,
        None,
        zeros,
    )


def settle(
    run: Run,
    delivery: Delivery,
    horizon: Horizon,
    products: list[Product],
    penalty: float = PENALTY,
    rates: Mapping[str, Array] | None = None,
) -> dict[str, Array]:
    """Return the device's money and energy for each scenario.

    Energy that is not delivered is settled at the bus price and costs `penalty` on top.
    Reserve that is not backed loses its capacity price twice, so that offering it never
    pays. A store that ends too low is refilled at the mean price.
    """
    dispatch, weights = run.dispatch, horizon.weights
    offered = [each for each in products if each.name in dispatch.held]
    zeros = np.zeros(horizon.shape)
    capacity = activation = called = forfeited = zeros
    for product in offered:
        held = dispatch.held[product.name]
        rate = (
            rates[product.name].mean(axis=-1)
            if rates and product.name in rates
            else product.activation
        )
        capacity = capacity + product.capacity_price * held
        paid = product.price_of_calls(run.price) * held
        activation, called = activation + paid * product.activation, called + paid * rate
        unbacked = zeros
        for side, lacking in delivery.lacking.items():
            total = sum(dispatch.held[each.name] for each in offered if envelope.serves(each, side))
            if envelope.serves(product, side):
                unbacked = np.maximum(unbacked, held * lacking / np.maximum(total, 1e-12))
        forfeited = forfeited + 2 * np.abs(product.capacity_price) * unbacked
    energy = run.price * (dispatch.power - dispatch.activated(offered))
    imbalance = run.price * (delivery.power - delivery.asked) - penalty * delivery.missed
    refill = (
        1 / delivery.curves.exchange(-1)
        if delivery.curves and delivery.curves.exchange(-1)
        else 1.0
    )
    refill = refill * np.maximum(np.average(run.price, axis=1, weights=horizon.hours), 0)
    fed, drawn = (np.maximum(sign * dispatch.power, 0) + delivery.both_ways for sign in (1, -1))
    fees, spent = fees_of(run.device.plant), delivery.cost + delivery.added + run.surcharge
    ports, true_ports = run.port_income(), run.port_income(delivery.flows)
    delivered = energy + capacity + called + true_ports - spent + delivery.kept
    # A scheme's ports are its machines at other buses, so their flows are no by-product.
    elsewhere = dispatch.flows if dispatch.plan else {}
    traded = run.port_income(elsewhere)
    pumped = run.port_income({port: np.maximum(-flow, 0) for port, flow in elsewhere.items()})
    figures = {
        "energy_revenue": energy + traded,
        "reserve_revenue": capacity,
        "activation_revenue": activation,
        "port_revenue": ports - traded,
        "running_cost": dispatch.cost,
        "replayed_running_cost": spent,
        "added_cost": zeros + delivery.added,
        "charging_cost": run.price * drawn + pumped,
        "grid_fees": fees.drawn * drawn + fees.fed_in * fed,
        "end_value": zeros + delivery.kept,
        "profit": energy + capacity + activation + ports - dispatch.cost + delivery.kept,
        "replayed_profit": delivered + imbalance - forfeited,
        "discharged_mwh": fed + sum(np.maximum(flow, 0) for flow in elsewhere.values()),
        "scheduled_mwh": np.abs(delivery.asked) + sum(map(np.abs, elsewhere.values())),
        "undelivered_mwh": delivery.missed,
        "unbacked_reserve_mwh": sum(delivery.lacking.values()),
    }
    totals = {name: values @ weights for name, values in figures.items()}
    totals["final_shortfall_mwh"] = delivery.short @ (weights / horizon.hours)
    totals["beyond_limits_mwh"] = np.max(zeros + delivery.outside, axis=1)
    totals["replayed_profit"] -= refill * totals["final_shortfall_mwh"]
    return totals
