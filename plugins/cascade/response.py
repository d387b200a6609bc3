"""Which units run: one dynamic programme for each machine, over the volume of its lake.

Water that leaves the lake is priced at its value in the node that it reaches, and the lake's other
flows stay as they are. Pumps go first, and then the stations from the top of the river down.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from pypsa_storage_ext import Earnings
from pypsa_storage_ext.studies import Array

from .conditions import Conditions
from .lakes import FLOW_HOUR, Lake
from .machines import Machine
from .programme import Choices, Corridor, Money, Water, best_points
from .replay import Plan, arriving, columns_of, route, units_of
from .river import SEA

_WORK, _FEWEST_VOLUMES, _MOST_VOLUMES = 4e7, 61, 801
"""A grid has so many steps times volumes times operating points, within these volumes."""
_VOLUMES_A_STEP = 6
"""A step at full flow moves the lake over at least so many volumes of the grid."""
_DEAR = 10
"""Water beyond a hard limit costs this multiple of the most that any water is worth."""


def respond(
    given: Conditions, plan: Plan, values: Plan, earnings: Mapping[str, Earnings]
) -> Plan | None:
    """Return a plan with whole units near the volumes of `plan`; None if there is no choice."""
    river, place = given.river, {node: i for i, node in enumerate(given.river.order)}
    choosing = [each for each in river.machines if each.has_choices]
    values, found = _with_reaches(given, values), dict(plan)
    for machine in sorted(choosing, key=lambda each: (each.sign, place[each.source.name])):
        now = route(given, found) | {k: v for k, v in plan.items() if k.endswith(".volume")}
        found |= _best_of(given, machine, now, values, earnings[machine.bus])
    return found if choosing else None


def _with_reaches(given: Conditions, values: Plan) -> Plan:
    found = {**values, SEA: 0 * given.hours}
    for node in (each for each in reversed(given.river.order) if each in given.passages):
        below = found[str(given.river.reaches[node].target)]
        found[node] = given.passages[node].value_above(below)
    return found


def _best_of(
    given: Conditions, machine: Machine, plan: Plan, values: Plan, earnings: Earnings
) -> Plan:
    river, loading = given.river, given.river.loadings[machine.name]
    lake = machine.source if machine.sign > 0 else machine.target
    assert lake
    other = river.ways[machine.name].node if machine.sign > 0 else machine.source.name
    knots, euros = (np.ascontiguousarray(each, float) for each in earnings)
    price = np.abs(np.diff(euros) / np.maximum(np.diff(knots), 1e-9))[:, knots.shape[1] // 2 - 1]
    rate = machine.best_rate(machine.heads[1])
    starts = machine.start_cost.max() / (machine.flow_max.min() * given.hours.min())
    most = max(np.abs(each).max() for each in values.values()) + (price / given.hours).max() * rate
    dear, weights = _DEAR * (most + starts + 1), given.course.weights

    # Spill from a full lake may find a use, so only that of a lake with room is kept.
    volumes = plan[f"{lake.name}.volume"] / FLOW_HOUR
    spill = plan[f"{lake.name}.spill"] * (volumes < lake.volume * (1 - 1e-6)) * (not lake.weir.size)
    drawn = sum(plan[f"{name}.flow"] for name in river.outlets(lake.name))
    net = arriving(given, lake.name, plan) - drawn + machine.sign * plan[f"{machine.name}.flow"]
    band, release = given.bands[lake.name], given.releases[machine.name]
    water = Water(
        *(given.hours, net, spill, lake.volume, lake.spill_max, lake.weir, lake.volumes),
        *(lake.levels, given.level(lake, plan) - given.head(machine, plan), given.late),
        *(band.low, band.high, release.low, release.high),
    )
    money = Money(
        *(knots, euros, _power_of_others(given, machine, plan)),
        *(machine.sign * values[other], values[river.spills[lake.name]], dear),
        dear + 0 * weights if band.penalty is None else band.penalty * weights,
        dear * given.hours if release.penalty is None else release.penalty * weights,
        weights / given.hours,
    )
    states, before = loading.states, given.running_before(machine)
    first = units_of(machine, plan)[1][-1].round() if before is None else before
    choices = Choices(
        *(float(machine.sign), loading.heads, loading.flows.sum(axis=-1), loading.power),
        *(loading.possible, loading.state, (states - states[:, None]).clip(0) @ machine.start_cost),
    )
    points, heads = best_points(
        *(_corridor(given, machine, lake, plan, dear), water, money, choices),
        *(given.start(lake, plan), int(np.abs(states - first).sum(axis=1).argmin())),
    )
    used, places = np.unique(points, return_inverse=True)
    flows = loading.at(heads, used)[0][np.arange(len(points)), places]
    return columns_of(machine, flows, loading.running[points]) | {f"{lake.name}.spill": spill}


def _power_of_others(given: Conditions, machine: Machine, plan: Plan) -> Array:
    total = 0 * given.hours
    for other in (x for x in given.river.machines if x.bus == machine.bus and x is not machine):
        flows, running = units_of(other, plan)
        power = other.power(flows, np.ceil(running - 1e-6), given.head(other, plan))
        total += other.sign * power.sum(axis=1)
    return total


def _corridor(given: Conditions, machine: Machine, lake: Lake, plan: Plan, dear: float) -> Corridor:
    """Return the grid around a plan's volumes, which is the whole lake if that is small."""
    points = len(given.river.loadings[machine.name].state)
    count = int(np.clip(_WORK / (len(given.hours) * points), _FEWEST_VOLUMES, _MOST_VOLUMES))
    volumes = np.append(given.start(lake, plan), plan[f"{lake.name}.volume"] / FLOW_HOUR)
    step = machine.capacity * float(np.median(given.hours))
    top = max(lake.volume, volumes.max()) + (step if lake.weir.size else 0)
    spacing = max(min(top / (count - 1), step / _VOLUMES_A_STEP), 1e-9)
    span = spacing * (count - 1)
    lowest = (volumes - span / 2).clip(0, max(top - span, 0))
    last, ends = lowest[-1] + spacing * np.arange(count), given.ends[lake.name]
    floor = volumes[0] if ends.start is None else ends.floor
    return Corridor(lowest, spacing, given.gain(lake, last) - dear * np.maximum(floor - last, 0))
