"""The rows of a river's machines: relaxed, or committed near a plan."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from pypsa_storage_ext import Form, Sheet
from pypsa_storage_ext.studies import Array

from .conditions import Conditions
from .lakes import FLOW_HOUR, Lake
from .linear import Linear
from .machines import Machine
from .replay import Plan, units_of
from .water_rows import WaterRows

_HEAD_RANGE = 0.3
"""A trust region of 1 lets a lake move a head by this share."""
_TANGENT = 0.02
"""The share of a lake either side of a plan, over which a relaxation takes its slope."""
_NEAR = 0.25
"""The share of a trust region that the first chord either side of a flow spans."""


def relax(
    sheet: Sheet, given: Conditions, near: Plan | None, prices: Mapping[str, Array] | None
) -> Form:
    """Let each machine mix its best operating points, at the heads of `near` or of the start."""
    rows = WaterRows(sheet, given)
    for index, machine in enumerate(given.river.machines):
        head = given.head(machine, near or _standing(given))
        _add_power(rows, machine, _mix(rows, index, machine, head))
        if near and prices:
            effect = _head_effect(rows, machine, near, _TANGENT)
            rows.credits.append(effect * (machine.sign * prices[machine.bus]))
    for lake in (each for each in given.river.lakes.values() if each.weir.size):
        rows.relax_weir(lake)
    return rows.close(near)


def enclose(sheet: Sheet, given: Conditions) -> Form:
    """Let each flow have any power that it could have at any head, so as to hold every schedule."""
    rows, every = WaterRows(sheet, given), np.ones(len(given.hours), bool)
    for index, machine in enumerate(given.river.machines):
        flow, power = (Linear.of(sheet.variables(f"{x}_{index}", every)) for x in ("flow", "power"))
        rows.limit("flow", flow, 0, machine.capacity)
        rate = machine.best_rate(machine.heads[machine.sign > 0])
        rows.row("enclosed", (flow * rate - power) * machine.sign, ">=")
        for g, label in enumerate(machine.labels):
            share = flow * (machine.count[g] / machine.capacity)
            _add_units(rows, machine, label, share * machine.flow_max[g], share)
        rows.columns[f"{machine.name}.flow"] = flow
        _add_power(rows, machine, power)
    return rows.close(outer=True)


def commit(sheet: Sheet, given: Conditions, near: Plan, radius: float) -> Form:
    """Keep the running units of `near`, and follow their power along chords and tangents."""
    rows, river = WaterRows(sheet, given), given.river
    for index, machine in enumerate(river.machines):
        head = given.head(machine, near)
        if machine.is_straight:
            power = _mix(rows, index, machine, head)
        else:
            power = _adjust(rows, index, machine, near, head, radius)
        _add_power(rows, machine, power + _head_effect(rows, machine, near, radius))
    for name, lake in river.lakes.items():
        volume = np.minimum(near[f"{name}.volume"] / FLOW_HOUR, lake.volume)
        if (reach := _reach(given, lake, radius)) < lake.volume and radius < 1:
            rows.limit("trust", rows.held[name], volume - reach, volume + reach)
        if lake.weir.size:
            rows.commit_weir(lake, near, _NEAR * radius * lake.volume)
    return rows.close(near)


def _standing(given: Conditions) -> Plan:
    """Return the volumes of lakes that stay as they start, or half full in a cycle."""
    plan = {}
    for name, lake in given.river.lakes.items():
        start = given.ends[name].start
        volume = lake.volume / 2 if start is None else (start + given.ends[name].floor) / 2
        plan[f"{name}.volume"] = np.full(len(given.hours), max(volume, start or 0) * FLOW_HOUR)
    return plan


def _reach(given: Conditions, lake: Lake, radius: float) -> float:
    """Return the flow-hours by which a lake may move within a trust region."""
    heads = given.river.heads_of(lake)
    return radius * _HEAD_RANGE * min(heads) / lake.depth * lake.volume if heads else np.inf


def _add_power(rows: WaterRows, machine: Machine, power: Linear) -> None:
    (rows.fed if machine.sign > 0 else rows.drawn).setdefault(machine.bus, []).append(power)


def _add_units(
    rows: WaterRows, machine: Machine, label: str, flow: Linear, running: Linear
) -> None:
    rows.columns[f"{label}.flow"] = flow
    if machine.has_choices:
        rows.columns[f"{label}.running"] = running


def _mix(rows: WaterRows, index: int, machine: Machine, head: Array) -> Linear:
    """Return the power of shares of the step at each point of the hull, and pay for the starts."""
    loading, given = rows.river.loadings[machine.name], rows.given
    flows, power, possible = loading.at(head, loading.hull)
    shares = rows.sheet.variables(f"share_{index}", possible)
    rows.limit(f"shares_{index}", Linear.of(shares), 0, 1)
    for g, label in enumerate(machine.labels):
        running = Linear.of(shares, loading.running[loading.hull, g])
        _add_units(rows, machine, label, Linear.of(shares, flows[..., g]), running)
        if machine.start_cost[g]:
            before = given.running_before(machine)
            starts = Linear.of(rows.sheet.variables(f"starts_{index}_{g}", given.hours > 0))
            earlier = running.before(None if before is None else before[g])
            rows.row("starts", starts - running + earlier, ">=")
            rows.costs.append(starts * (machine.start_cost[g] / given.hours))
    rows.columns[f"{machine.name}.flow"] = Linear.of(shares, flows.sum(axis=-1))
    return Linear.of(shares, power)


def _adjust(
    rows: WaterRows, index: int, machine: Machine, near: Plan, head: Array, radius: float
) -> Linear:
    """Return the power as each group's flow moves along two chords either way."""
    flows, running = units_of(machine, near)
    power, total = Linear.known(machine.power(flows, running, head).sum(axis=1)), rows.nothing
    rows.costs.append(Linear.known(rows.given.start_costs(machine, running)))
    for g, label in enumerate(machine.labels):
        low, high = (running[:, g] * each[g] for each in (machine.flow_min, machine.flow_max))
        tried = np.repeat(flows[None], 5, axis=0)
        steps = np.array([-1, -_NEAR, 0, _NEAR, 1])[:, None] * radius * high
        tried[..., g] = (flows[:, g] + steps).clip(low, high)
        tried[..., g] = machine.within_power_limits(tried, running, head)[..., g]
        widths = np.diff(tried[..., g], axis=0).T
        gains = np.diff(machine.sign * machine.power(tried, running, head).sum(axis=-1), axis=0).T
        there, sides = widths > 1e-7, np.array([-1, -1, 1, 1])
        slopes = machine.sign * _falling(gains / np.where(there, widths, np.nan))
        moves = rows.sheet.variables(f"move_{index}_{g}", there)
        rows.sheet.add("move_max", there, [(1, moves)], "<=", widths)
        middle = tried[2, :, g]
        flow = Linear.of(moves, sides) + middle
        _add_units(rows, machine, label, flow, Linear.known(running[:, g]))
        offset = machine.power(tried[2], running, head) - machine.power(flows, running, head)
        power, total = power + Linear.of(moves, sides * slopes) + offset.sum(axis=1), total + flow
    rows.columns[f"{machine.name}.flow"] = total
    return power


def _falling(slopes: Array) -> Array:
    """Return four chords' slopes so that none rises, and the LP takes the near ones first."""
    far_down, down, up, far_up = slopes.T
    down, up = (np.where(up > down, (up + down) / 2, each) for each in (down, up))
    return np.nan_to_num(np.stack([np.fmax(far_down, down), down, up, np.fmin(far_up, up)], axis=1))


def _head_effect(rows: WaterRows, machine: Machine, near: Plan, radius: float) -> Linear:
    """Return the MW that other levels add to the power of the flows in `near`."""
    given, (flows, running) = rows.given, units_of(machine, near)
    head, effect = given.head(machine, near), rows.nothing
    powers = (machine.power(flows, running, head + step).sum(axis=1) for step in (0.01, 0))
    per_metre = np.subtract(*powers) / 0.01 * (head > 0)
    for lake, side in ((machine.upper, 1), (machine.lower, -1)):
        if lake and lake.depth and given.river.heads_of(lake):
            counts = given.level(lake, near) > machine.floor
            reach = min(_NEAR * _reach(given, lake, radius), lake.volume)
            effect += rows.level_change(lake, near, reach) * (side * per_metre * counts)
    return effect
