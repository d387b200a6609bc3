"""What a river truly does with a plan of flows."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from pypsa_storage_ext import Followed
from pypsa_storage_ext.studies import Array

from .conditions import Conditions
from .lakes import FLOW_HOUR, run_lake
from .machines import Machine

Plan = dict[str, Array]

_MOST_PASSES = 200


def units_of(machine: Machine, plan: Mapping[str, Array]) -> tuple[Array, Array]:
    """Return by step and group the m3/s, and the units that run."""
    flows = np.stack([plan[f"{label}.flow"] for label in machine.labels], axis=-1)
    if not machine.has_choices:
        return flows, machine.count + 0 * flows
    return flows, np.stack([plan[f"{label}.running"] for label in machine.labels], axis=-1)


def columns_of(machine: Machine, flows: Array, running: Array) -> Plan:
    """Return a plan's columns for what `units_of` gives."""
    found = {f"{label}.flow": flows[:, g] for g, label in enumerate(machine.labels)}
    if machine.has_choices:
        found |= {f"{label}.running": running[:, g] for g, label in enumerate(machine.labels)}
    return found | {f"{machine.name}.flow": flows.sum(axis=1)}


def arriving(given: Conditions, node: str, plan: Mapping[str, Array]) -> Array:
    """Return the m3/s that reach a node, with a lake's own inflow."""
    own = given.inflows.get(node, 0 * given.hours)
    return np.asarray(sum((plan[key] for key in given.river.feeders(node)), own))


def route(given: Conditions, plan: Mapping[str, Array]) -> Plan:
    """Return the plan with its true volumes and spill, and with no more flow than the lakes hold.

    One pass down the river does it, unless a pump finds less water than the lake above has had.
    """
    river, found = given.river, dict(plan)
    pumped = [f"{name}.flow" for name, way in river.ways.items() if way.is_pump]
    for _ in range(_MOST_PASSES):
        assumed = [found[key] for key in pumped]
        for node in river.order:
            if node in river.reaches:
                found[f"{node}.outflow"] = given.passages[node].outflow(
                    arriving(given, node, found)
                )
            else:
                found |= _through_lake(given, node, plan, arriving(given, node, found))
        if all(np.abs(found[k] - x).max() < 1e-10 for k, x in zip(pumped, assumed, strict=True)):
            break
    return found


def _through_lake(given: Conditions, name: str, plan: Mapping[str, Array], inflow: Array) -> Plan:
    lake, ways = given.river.lakes[name], given.river.outlets(name)
    drawn = sum((plan[f"{way}.flow"] for way in ways), 0 * inflow)
    volume, share, spill = run_lake(
        *(given.start(lake, plan), given.hours, inflow, drawn, plan[f"{name}.spill"].clip(0)),
        *(lake.volume, lake.spill_max, lake.weir),
    )
    groups = (label for way in ways.values() if way.machine for label in way.machine.labels)
    flows = {f"{label}.flow": plan[f"{label}.flow"] * share for label in (*ways, *groups)}
    return flows | {f"{name}.volume": volume * FLOW_HOUR, f"{name}.spill": spill}


def _carried_out(given: Conditions, plan: Mapping[str, Array]) -> Plan:
    """Give the plan whole units and their limits; those in MW follow the heads, and so repeat."""
    river, wanted = given.river, dict(plan)
    for name, way in river.ways.items():
        if way.machine:
            wanted |= columns_of(way.machine, *way.machine.whole(*units_of(way.machine, plan)))
        else:
            wanted[f"{name}.flow"] = plan[f"{name}.flow"].clip(0, way.given.capacity)
    found, limited = route(given, wanted), [x for x in river.machines if x.has_power_limits]
    for _ in range(3 if limited else 0):
        fitted = dict(wanted)
        for machine in limited:
            flows, running = units_of(machine, wanted)
            flows = machine.within_power_limits(flows, running, given.head(machine, found))
            fitted |= columns_of(machine, flows, running)
        found = route(given, fitted)
    return found


def follow(given: Conditions, plan: Mapping[str, Array]) -> Followed:
    """Carry out a plan. Water beyond a hard limit counts with the most energy that any has."""
    river, hours, found = given.river, given.hours, _carried_out(given, plan)
    level, cost, outside = np.zeros((3, len(hours)))
    power, kept, short = {"": 0 * hours}, 0.0, 0.0
    most = max(*river.energy.values(), *(x.best_rate(x.heads[1]) for x in river.machines))
    for machine in river.machines:
        (flows, running), head = units_of(machine, found), given.head(machine, found)
        own = machine.sign * machine.power(flows, running, head).sum(axis=1)
        power[machine.bus] = power.get(machine.bus, 0) + own
        cost += given.start_costs(machine, running)
        outside += machine.breach(flows, running, head) * hours
        found[f"{machine.name}.p"] = own
        if machine.upper:
            found[f"{machine.name}.head"] = head
    for name, band in given.releases.items():
        beyond = band.beyond(found[f"{name}.flow"])
        cost += beyond * (band.penalty or 0)
        outside += beyond * hours * most * (band.penalty is None)
    for name, lake in river.lakes.items():
        volume, band, ends = (
            found[f"{name}.volume"] / FLOW_HOUR,
            given.bands[name],
            given.ends[name],
        )
        held = volume.clip(0, lake.volume)
        level += held * river.energy[name]
        cost += band.beyond(held) * (band.penalty or 0)
        outside += band.beyond(held) * most * (band.penalty is None)
        outside += most * (np.maximum(-volume, 0) if lake.weir.size else np.abs(volume - held))
        floor = given.start(lake, plan) if ends.start is None else ends.floor
        kept, short = kept + given.gain(lake, held[-1]), short + most * max(floor - volume[-1], 0)
        if lake.has_level:
            found[f"{name}.level"] = lake.level(volume)
    return Followed(dict(sorted(found.items())), power, level, cost, float(kept), short, outside)
