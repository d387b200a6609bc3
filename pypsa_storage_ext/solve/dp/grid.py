"""The dynamic programme for any plant: values between the grid's levels are interpolated.

Values run over rows and levels. There is a row for each phase of the commitment, and within that
for each layer of a further state. Without such a state `layers` is None, and numba leaves out all
code for it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pypsa_storage_ext.api.compiling import jit
from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.physics.replay.simulator import locate
from pypsa_storage_ext.physics.tables import Tables
from pypsa_storage_ext.solve.dp.interpolation import (
    add_crossing,
    at_position,
    between_levels,
    inner,
    mixed_with,
    narrowed,
    value_at,
    worth_at,
)

IMPOSSIBLE = -1e18
UNLIMITED = 1e12
"""The MW of a spill without a limit."""

VALUE, MODE, POWER, COST, LEVEL, SPILL, LAYER, PHASE = range(8)
"""The columns of a move."""


class Steps(NamedTuple):
    """What each step pays and allows.

    A step earns ``weight * (price * p + worth(p) - cost)``, where `worth` is linear between its
    values at the MW in `knots`; a price-taker has no knots. The power lies between `least` and
    `most`, and the next level between `floor` and `ceiling`.

    `bids` holds, by step and reserve product, the dearest first: the EUR an hour for one MW, the
    MW of headroom upward and downward and the MWh below and above the level that it needs, the most
    MW, and 1 if it needs those MWh at the step's start as well as at its end.

    `origin` holds the MWh of the grid's lowest level, at the step's start and at its end. `turn` is
    as in `Phases`, and `shift` is the layers by which the step's inflow moves the further state.
    """

    hours: Array
    weight: Array
    price: Array
    knots: Array
    worth: Array
    least: Array
    most: Array
    inflow: Array
    floor: Array
    ceiling: Array
    bids: Array
    origin: Array
    turn: Array
    shift: Array


class Layers(NamedTuple):
    """How the steered state moves, in layers. A step's kind is that of its lowest layer.

    Attributes
    ----------
    moved
        By kind, level, mode and load, what the machines add to `rested`.
    rested
        By kind and level, where standing still leads.
    limits
        By kind, the least and the most MWh.
    low, high
        The range that the machines may not leave.
    """

    moved: Array
    rested: Array
    limits: Array
    low: float
    high: float
    layers: int


class _Here(NamedTuple):
    """The physics where a step starts: by mode and load as in the tables, and at rest."""

    level: float
    power: Array
    rate: Array
    cost: Array
    moved: Array
    drift: float
    rested: float
    floor: float
    ceiling: float


class Rules(NamedTuple):
    """What holds in every step.

    Attributes
    ----------
    group, onto, switch, bounds
        As in `Phases`, where `switch` is the cost.
    spill
        The most MW that can be let go.
    spills_inflow
        1 if each step's inflow can be let go as well, and else 0.
    goal
        A level to try to land on exactly, since the value has a kink there.
    fine
        EUR for each MWh by which standing still passes a limit. At 0, the limits only stop the
        machines.
    overshoot
        The same for a least load that passes a limit, or 0 if it may not. Rules that keep a plant
        running make dead ends, and without this those would spread to the levels beside them.
    zone
        The zone of each mode, and last that of standing still.
    spacing
        The MWh between two levels of the grid.
    outside
        EUR for each MWh by which a level leaves a grid that covers only a corridor; else 0.
    """

    group: Array
    onto: Array
    switch: Array
    bounds: Array
    spill: float
    spills_inflow: float
    goal: float
    fine: float
    overshoot: float
    zone: Array
    spacing: float
    outside: float


@inner
def _ahead(
    later: Array, layers: Layers | None, phase: int, layer: float, level: float, origin: float,
    rules: Rules, per_mwh: float,
) -> float:  # fmt: skip
    """Return the value of ending a step at `level`, which may lie outside the corridor."""
    beyond = max(origin - level, level - origin - rules.spacing * (later.shape[1] - 1), 0.0)
    if layers is None:
        return value_at(later[np.uintp(phase)], level, origin, per_mwh) - rules.outside * beyond
    below, above, weight = locate(layer, 0.0, layers.layers - 1.0, layers.layers)
    first = value_at(later[phase * layers.layers + below], level, origin, per_mwh)
    second = value_at(later[phase * layers.layers + above], level, origin, per_mwh)
    return (1 - weight) * first + weight * second - rules.outside * beyond


@inner
def _per_mwh(tables: Tables) -> float:
    span = tables.high - tables.low
    return (tables.drift.shape[1] - 1) / span if span > 0 else 0.0


@inner
def _zone_limits(power: Array, zone: Array, mode: int) -> tuple[float, float]:
    """Return the least and the most MW that the plant can reach from `mode` without a gap."""
    low, high = (0.0, 0.0) if zone[mode] == zone[-1] else (np.inf, -np.inf)
    for other in range(len(power)):
        if zone[other] == zone[mode] and not np.isnan(power[other, 0]):
            low = min(low, power[other, 0], power[other, -1])
            high = max(high, power[other, 0], power[other, -1])
    return low, high


@inner
def _reserves(
    bids: Array, up: float, down: float, below: float, above: float, rise: float
) -> float:
    """Return the EUR an hour from the headroom and the energy left, the dearest product first.

    `below` and `above` are the MWh at the step's end, and `rise` is the level's change in it.
    """
    earned = 0.0
    for k in range(len(bids)):
        held, earlier = bids[k, 5] if bids[k, 0] > 0 else 0.0, rise * bids[k, 6]
        for i, room in enumerate((up, down, below - max(earlier, 0), above + min(earlier, 0))):
            if bids[k, i + 1] > 0:
                held = min(held, max(room, 0.0) / bids[k, i + 1])
        earned += held * bids[k, 0]
        up, down = up - held * bids[k, 1], down - held * bids[k, 2]
        below, above = below - held * bids[k, 3], above - held * bids[k, 4]
    return earned


@inner
def _tie(value: float) -> float:
    """Return the EUR within which two values are equal."""
    return 1e-9 + 4e-16 * abs(value)


@inner
def _best_moves(
    tables: Tables, layers: Layers | None, steps: Steps, rules: Rules, t: int, here: _Here,
    later: Array, tried: Array, best: Array,
) -> None:  # fmt: skip
    """Fill `best` with the best move into each next phase; `tried` is room for one mode's moves.

    The moves tried are the table's loads, and those at which a limit or a kink is reached.
    """
    hours, weight, price = steps.hours[t], steps.weight[t], steps.price[t]
    level, power, rate, cost, moved, drift, rested, floor, ceiling = here
    spill = (rules.spill + rules.spills_inflow * max(steps.inflow[t], 0.0)) * hours
    least, most, knots, worth = steps.least[t], steps.most[t], steps.knots[t], steps.worth[t]
    bids, resting = steps.bids[t], level + (drift + steps.inflow[t]) * hours
    if rules.fine == 0:
        # Such limits only stop the machines. To move a resting level would make energy.
        floor = min(floor, max(resting, tables.low))
        ceiling = max(ceiling, min(resting, tables.high))
    for phase in range(len(best)):
        best[phase, VALUE] = IMPOSSIBLE
    modes, origin, bounds = len(tables.direction), steps.origin[t, 1], rules.bounds[steps.turn[t]]
    places = tried[PHASE]
    per_mwh = 1 / rules.spacing if rules.spacing > 0 else 0.0
    for mode in range(modes + 1):
        sign, count = np.intp(0), np.intp(1)  # For literals, numba would compile each part twice.
        group, fine = rules.group[mode], rules.fine
        if mode == modes:
            if least > 1e-9 or most < -1e-9:
                continue
        else:
            sign, powers, rates = tables.direction[mode], power[mode], rate[mode]
            if np.isnan(powers[0]):
                continue
            lightest, last = narrowed(powers, sign, least, most, 0.0, len(powers) - 1.0)
            if lightest > last:
                continue
            lowest, highest = (floor - resting) / hours, (ceiling + spill - resting) / hours
            first, last = narrowed(rates, -sign, lowest, highest, lightest, last)
            if first > last:
                if rules.overshoot == 0:
                    continue
                first, last, fine = lightest, lightest, rules.overshoot
            places[0] = first
            for load in range(int(first) + 1, int(np.ceil(last)) + 1):
                places[count] = min(load, last)
                count += 1
            for mark in (ceiling, rules.goal):
                wanted = (mark - resting) / hours
                count = add_crossing(places, count, rates, -sign, wanted, first, last)
            for k in range(1, len(knots) - 1):
                if knots[k] > knots[k - 1]:
                    count = add_crossing(places, count, powers, sign, knots[k], first, last)
            if layers is not None:
                way = np.intp(1 if moved[mode, -1] > moved[mode, 0] else -1)
                for end in (layers.low - rested, layers.high - rested):
                    count = add_crossing(places, count, moved[mode], way, end, first, last)
        weakest, strongest = _zone_limits(power, rules.zone, mode) if len(bids) else (0.0, 0.0)
        weakest, strongest = max(weakest, least), min(strongest, most)
        # Full bids may leave a range of power that is narrower than the table's steps.
        lowest, highest = weakest, strongest
        for k in range(len(bids) if sign else 0):
            held = bids[k, 5] if bids[k, 0] > 0 else 0.0
            if held * bids[k, 1] > 0:
                highest -= held * bids[k, 1]
                count = add_crossing(places, count, powers, sign, highest, first, last)
            if held * bids[k, 2] > 0:
                lowest += held * bids[k, 2]
                count = add_crossing(places, count, powers, sign, lowest, first, last)
        for place in range(count):
            p = c = r = 0.0
            layer = rested
            if sign != 0:
                at = places[place]
                p, c = at_position(power[mode], at), at_position(cost[mode], at)
                r = at_position(rate[mode], at)
                if layers is not None:
                    layer += at_position(moved[mode], at)
                    beyond = max(min(layers.low, rested) - layer, layer - max(layers.high, rested))
                    if beyond > 1e-9:
                        if place or rules.overshoot == 0:
                            tried[VALUE, place] = -np.inf
                            continue
                        c += rules.overshoot * abs(p * beyond / (layer - rested)) * hours / weight
            after = resting + r * hours
            kept = min(max(after, floor), ceiling)
            total = weight * (price * p + worth_at(knots, worth, p) - c)
            if len(bids):
                rooms = strongest - p, p - weakest, kept - floor, ceiling - kept
                total += weight * _reserves(bids, *rooms, kept - level)
            total -= fine * max(floor - after, after - ceiling - spill, 0.0)
            tried[VALUE, place], tried[POWER, place], tried[COST, place] = total, p, c
            tried[LEVEL, place], tried[SPILL, place], tried[LAYER, place] = kept, after, layer
        for phase in range(bounds[group], bounds[group + 1]):
            # Of two equal choices, stand still.
            row, chosen, end = best[phase], -1, 0.0
            record = row[VALUE] - (0.0 if sign else _tie(row[VALUE]))
            for place in range(count):
                kept, layer = tried[LEVEL, place], tried[LAYER, place]
                if layers is not None and tried[VALUE, place] == -np.inf:
                    continue
                ahead = _ahead(later, layers, phase, layer, kept, origin, rules, per_mwh)
                if spill > 0 and rules.spill < UNLIMITED:
                    emptier = min(max(tried[SPILL, place] - spill, floor), ceiling)
                    spilt = _ahead(later, layers, phase, layer, emptier, origin, rules, per_mwh)
                    if spilt > ahead + 1e-9:
                        kept, ahead = emptier, spilt
                if tried[VALUE, place] + ahead > record:
                    record, chosen, end = tried[VALUE, place] + ahead, place, kept
            if chosen >= 0:
                row[VALUE], row[MODE], row[LEVEL] = record, mode if sign else -1, end
                row[POWER], row[COST] = tried[POWER, chosen], tried[COST, chosen]
                row[SPILL] = min(max(tried[SPILL, chosen] - end, 0.0), spill) / hours
                row[LAYER] = tried[LAYER, chosen]


@inner
def _in_layer(
    tables: Tables, layers: Layers | None, steps: Steps, t: int, level: float, layer: int,
    blend: Array,
) -> _Here:  # fmt: skip
    """Return the physics at any level of one layer; `blend` is room for four tables."""
    kind, floor, ceiling = tables.kind[t] + layer, steps.floor[t], steps.ceiling[t]
    below, above, weight = locate(level, tables.low, tables.high, tables.power.shape[1])
    row, between = above if weight > 0.5 else below, 1e-9 < weight < 1 - 1e-9
    power, rate, cost = tables.power[kind, row], tables.rate[kind, row], tables.cost[kind, row]
    if between:
        power, rate, cost = blend[0], blend[1], blend[2]
        between_levels(tables.power[kind], below, above, weight, power)
        between_levels(tables.rate[kind], below, above, weight, rate)
        between_levels(tables.cost[kind], below, above, weight, cost)
    moved, rested = blend[3], 0.0
    if layers is not None:
        if between:
            between_levels(layers.moved[kind], below, above, weight, moved)
        else:
            moved = layers.moved[kind, row]
        rested = value_at(layers.rested[kind], level, tables.low, _per_mwh(tables)) + steps.shift[t]
        floor, ceiling = max(floor, layers.limits[kind, 0]), min(ceiling, layers.limits[kind, 1])
    drift = value_at(tables.drift[kind], level, tables.low, _per_mwh(tables))
    return _Here(level, power, rate, cost, moved, drift, rested, floor, ceiling)


@inner
def _anywhere(
    tables: Tables, layers: Layers | None, steps: Steps, t: int, level: float, layer: float,
    blend: Array,
) -> _Here:  # fmt: skip
    """Return the physics at any level, between two layers; `blend` is room for 2 x 4 tables."""
    if layers is None:
        return _in_layer(tables, layers, steps, t, level, np.intp(0), blend[0])
    below, above, weight = locate(layer, 0.0, layers.layers - 1.0, layers.layers)
    if not 1e-9 < weight < 1 - 1e-9:
        return _in_layer(tables, layers, steps, t, level, below + int(weight > 0.5), blend[0])
    one = _in_layer(tables, layers, steps, t, level, below, blend[0])
    other = _in_layer(tables, layers, steps, t, level, above, blend[1])
    return _Here(
        level,
        mixed_with(one.power, other.power, weight, blend[0, 0]),
        mixed_with(one.rate, other.rate, weight, blend[0, 1]),
        mixed_with(one.cost, other.cost, weight, blend[0, 2]),
        mixed_with(one.moved, other.moved, weight, blend[0, 3]),
        one.drift + weight * (other.drift - one.drift),
        one.rested + weight * (other.rested - one.rested),
        one.floor + weight * (other.floor - one.floor),
        one.ceiling + weight * (other.ceiling - one.ceiling),
    )


@inner
def _moves_from(
    tables: Tables, layers: Layers | None, steps: Steps, rules: Rules, t: int, level: float,
    layer: float, later: Array, blend: Array, tried: Array, best: Array,
) -> None:  # fmt: skip
    """Fill `best` as `_best_moves` does, from any level and layer."""
    here = _anywhere(tables, layers, steps, t, level, layer, blend)
    _best_moves(tables, layers, steps, rules, t, here, later, tried, best)


@inner
def _choose(
    onto: Array, switch: Array, scale: float, idle: int, best: Array
) -> tuple[np.intp, float]:
    """Return the group that is best after one phase, and its value less `scale` times its cost."""
    choice, most = np.intp(0), IMPOSSIBLE
    for group in range(len(onto)):
        if onto[group] >= 0:
            total = best[np.uintp(onto[group]), VALUE] - scale * switch[group]
            total += 1e-9 if group == idle else 0.0
            if total > most:
                choice, most = np.intp(group), total
    return choice, most


@inner
def _fill(
    tables: Tables, layers: Layers | None, steps: Steps, rules: Rules, t: int, later: Array,
    now: Array, blend: Array, tried: Array, best: Array,
) -> None:  # fmt: skip
    """Fill the values `now`, before step `t`, by row and level."""
    onto, switch = rules.onto[steps.turn[t]], rules.switch[steps.turn[t]]
    depth, scale = len(now) // len(onto), steps.weight[t] / steps.hours[t]
    for layer in range(depth):
        for i in range(now.shape[1]):
            level = steps.origin[t, 0] + rules.spacing * i
            here = _in_layer(tables, layers, steps, t, level, layer, blend)
            _best_moves(tables, layers, steps, rules, t, here, later, tried, best)
            for phase in range(len(onto)):
                value = _choose(onto[phase], switch[phase], scale, np.intp(-1), best)[1]
                now[phase * depth + layer, i] = value


@jit(nogil=True, inline="always")
def _room_for_moves(tables: Tables, steps: Steps) -> Array:
    """Return an array by the columns of a move, and by move.

    In place of the spill it holds the level before any, and in place of the phase the position
    among the table's loads.
    """
    most = tables.power.shape[-1] + steps.knots.shape[1] + 2 * steps.bids.shape[1] + 6
    return np.empty((PHASE + 1, most))


@jit(nogil=True)
def backward(
    tables: Tables, layers: Layers | None, steps: Steps, rules: Rules, values: Array, first: int
) -> None:
    """Fill `values` by step, row and level, back to step `first`; two steps' room will do."""
    best, blend = np.empty((rules.onto.shape[1], PHASE)), np.empty((4, *tables.power.shape[2:]))
    tried = _room_for_moves(tables, steps)
    for t in range(len(steps.hours) - 1, first - 1, -1):
        later, now = values[(t + 1) % len(values)], values[t % len(values)]
        _fill(tables, layers, steps, rules, t, later, now, blend, tried, best)


@jit(nogil=True)
def forward(
    tables: Tables, layers: Layers | None, steps: Steps, rules: Rules, values: Array, level: float,
    layer: float, phase: int,
) -> Array:  # fmt: skip
    """Return the best move of each step, from exact levels; they end at one that is impossible."""
    path, best = np.zeros((len(steps.hours), PHASE + 1)), np.zeros((rules.onto.shape[1], PHASE))
    blend = np.empty((2, 4, *tables.power.shape[2:]))
    tried = _room_for_moves(tables, steps)
    for t in range(len(steps.hours)):
        _moves_from(
            tables, layers, steps, rules, t, level, layer, values[t + 1], blend, tried, best
        )
        onto, switch = rules.onto[steps.turn[t], phase], rules.switch[steps.turn[t], phase]
        scale = steps.weight[t] / steps.hours[t]
        group, path[t, VALUE] = _choose(onto, switch, scale, rules.group[-1], best)
        if path[t, VALUE] <= IMPOSSIBLE:
            break
        phase, cost = onto[group], switch[group] / steps.hours[t]
        for field in range(MODE, PHASE):  # To assign a whole row would take seconds to compile.
            path[t, field] = best[phase, field]
        path[t, COST], path[t, PHASE] = path[t, COST] + cost, phase
        level, layer = best[phase, LEVEL], best[phase, LAYER]
    return path
