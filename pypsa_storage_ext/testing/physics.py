"""Checks of one plant's physics, which need no solver."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from pypsa_storage_ext.api.concept import overrides
from pypsa_storage_ext.api.parameters import declared_states
from pypsa_storage_ext.api.physics import Orders, State
from pypsa_storage_ext.api.plant import Plant
from pypsa_storage_ext.physics.curves import Curves
from pypsa_storage_ext.physics.design import DIRECTIONS, ROLES, Design, can_work
from pypsa_storage_ext.physics.replay.simulator import simulate
from pypsa_storage_ext.physics.soundness import (
    FILLS,
    NOISE,
    close,
    faults_of_energy,
    faults_of_form,
    running,
    short_step,
)


def require(holds: Any, message: str) -> None:
    """Fail as a test does, even when Python runs without assertions."""
    if not np.all(holds):
        raise AssertionError(message)


def check_curves(plant: Plant) -> None:
    """The physics takes arrays, and each mode's power moves one way, on one side of zero."""
    curves = Curves(plant)
    require(
        curves.capacity > 0 or can_work(plant),
        "the capacity is zero; give the kit parameters that build a plant",
    )
    ways = {-1 if path.source else 1 for path in plant.transfers()}
    flows = [curves.sampled_flows[port] for port in curves.ports]
    ways |= {side for side in (-1, 1) for flow in flows if (side * flow > 0).any()}
    for name, side in DIRECTIONS.items():
        require(
            curves.most_power(side) > 0 or side in ways,
            f"no mode can {name}; power is positive into the grid",
        )
    for fault in faults_of_form(curves):
        raise AssertionError(fault)
    hours = short_step(curves)
    for state, name, control in running(curves, hours):
        together = plant.step(state, name, control, hours)
        last = {key: each[-1] for key, each in state.items()}
        alone = plant.step(last, name, control[-1], hours)
        many, one = ([*(x.state[key] for key in curves.start), *x[1:]] for x in (together, alone))
        require(
            close(np.array(np.broadcast_arrays(control, *many))[1:, -1], one, NOISE),
            f"mode {name!r} gives other values for an array than for its elements",
        )


def check_energy(plant: Plant, natural_inflow: bool) -> None:
    """Neither standing still nor a cycle yields energy."""
    curves = Curves(plant)
    if not natural_inflow:
        gain = curves.drift(curves.probe({}), 1.0).max()
        require(
            gain <= NOISE * curves.rating,
            f"energy from nothing: at rest the store gains {gain:.4g} MW; "
            "set natural_inflow = True if that is meant",
        )
    for fault in faults_of_energy(curves):
        raise AssertionError(fault)


def check_states(plant: Plant) -> None:
    """Each declared state has a range, is read from the state, and follows the step's length."""
    curves = Curves(plant)
    hours, levels = short_step(curves), curves.low + FILLS * (curves.high - curves.low)
    for key in declared_states(type(plant)):
        low, high = curves.further.ranges[key]
        require(np.isfinite([low, high]), f"the state {key} needs a range: give low and high")
        middle = {key: (low + high) / 2}
        state = curves.state(levels, middle)
        others = [Curves(plant.model_copy(update={key: end})) for end in (low, high)]
        found = [
            [each.plant.rest(state, hours).get(key, state[key]), *_effects(each, key, state, hours)]
            for each in others
        ]
        require(
            all(
                close(np.nan_to_num(a), np.nan_to_num(b), NOISE)
                for a, b in zip(*found, strict=True)
            ),
            f"the state {key} would be ignored: read state[{key!r}], since self.{key} is its start",
        )
        resting = [state | plant.rest(state, span) for span in (hours, hours / 2)]
        moves = {"rest": (resting[0], resting[1] | plant.rest(resting[1], hours / 2), state)}
        for start, name, control in running(curves, hours):
            once, first = (plant.step(start, name, control, x).state for x in (hours, hours / 2))
            second = plant.step(start | first, name, control, hours / 2).state
            moves[f"mode {name!r}"] = once, second, start
        for what, (once, twice, start) in moves.items():
            require(
                close(once[key] - start[key], twice[key] - start[key], 0.1, 1e-3 * (high - low)),
                f"{what} ignores the step's length: two half steps give another {key} than a "
                "whole one",
            )


def _effects(curves: Curves, key: str, state: State, hours: float) -> Iterator[Any]:
    """Yield all that the modes do in a state, also to the further state `key`."""
    for mode in range(len(curves.names)):
        yield from curves.at(state, hours, mode, 0.7)
        yield curves.moved(key, state, hours, mode, 0.7) + 0 * state["level"]


def check_rules(plant: Plant) -> None:
    """The rules of commitment are the same in every state, and leave room for a run."""
    curves = Curves(plant)
    hours = short_step(curves)
    rules = {
        tuple(mode.after for mode in plant.modes(curves.state(level, like), span))
        for like in curves.further.samples
        for level in (curves.low, curves.high)
        for span in (hours, 1.0)
    }
    require(len(rules) == 1, "the after of a mode changes with the state; only its range may")
    for name, side in DIRECTIONS.items() if not plant.transfers() else ():
        moved = curves.automaton.min_up * curves.least_rate(side)
        require(
            moved <= curves.high - curves.low + NOISE * curves.scale,
            f"it can never {name}: min_up at its least load moves {moved:.4g} MWh, and its store "
            f"holds {curves.high - curves.low:.4g}",
        )


def check_time(plant: Plant) -> None:
    """Two half steps do what one whole step does."""
    curves = Curves(plant)
    levels, hours = curves.low + FILLS * (curves.high - curves.low), short_step(curves)
    state = curves.state(levels)
    whole, halves = plant.rest(state, 1.0), plant.rest(state | plant.rest(state, 0.5), 0.5)
    require(
        close(whole["level"] - state["level"], halves["level"] - state["level"], 0.05, NOISE),
        "rest ignores the step's length: two half hours do not lose what an hour does",
    )
    for state, name, control in running(curves, hours):
        once = plant.step(state, name, control, hours)
        first = plant.step(state, name, control, hours / 2)
        second = plant.step(state | first.state, name, control, hours / 2)
        pairs = {
            "level": [each.state["level"] - state["level"] for each in (once, second)],
            "power": [once.power, (first.power + second.power) / 2],
            "cost": [once.cost, first.cost + second.cost],
        }
        flows = [plant.port_flows(state, name, control, each) for each in (hours, hours / 2)]
        pairs |= {f"flow of {port}": [each[port] for each in flows] for port in flows[0]}
        for what, (one, two) in pairs.items():
            require(
                close(one, two, 0.02),
                f"mode {name!r} ignores the step's length: two half steps give another {what} "
                "than a whole one (power is in MW, cost in EUR for the step)",
            )


def check_series(plant: Plant) -> None:
    """A parameter that may be a series is read from the state, and not from the plant."""
    curves = Curves(plant)
    levels, hours = curves.low + FILLS * (curves.high - curves.low), short_step(curves)
    for name, value in curves.usual.items():
        other = Curves(plant.model_copy(update={name: 0.9 * value or 1}))
        state = curves.state(levels)
        found = [
            [
                each.drift(state, hours),
                *(v for m in range(len(each.names)) for v in each.at(state, hours, m, 0.7)),
            ]
            for each in (curves, other)
        ]
        require(
            all(
                close(np.nan_to_num(one), np.nan_to_num(two), NOISE)
                for one, two in zip(*found, strict=True)
            ),
            f"the series {name} would be ignored: read state[{name!r}], and not self.{name}",
        )


def check_sizes(plant: Plant) -> None:
    """Each size scales what it declares, and nothing else."""
    design = Design(plant)
    before = _ratings(design.curves)
    for size in design.linear:
        doubled = design.drawn.resized({size.name: 2 * design.values[size.name]})
        require(
            close(doubled.energy_per_level(), plant.energy_per_level(), NOISE),
            f"energy_per_level depends on the size {size.name}",
        )
        after = _ratings(Curves(doubled))
        for role in ROLES:
            factor = 2 if design.size_of(role) == size else 1
            for what, value in before[role].items():
                require(
                    close(after[role][what], factor * value, 0.01),
                    f"{size.name} does not scale as declared (scales={size.scales!r}): doubling "
                    f"it takes the {what} from {value:.5g} to {after[role][what]:.5g}, not "
                    f"{factor * value:.5g}; a size that changes the curves is a 'shape'",
                )


def check_costs(plant: Plant) -> None:
    """The costs, and any limit on spill, are affine in the sizes that are not shapes."""
    design = Design(plant)
    points = [{size.name: 3 * design.values[size.name]} for size in design.linear]
    points.append({size.name: 2 * design.values[size.name] for size in design.linear})
    spills = ["spill_limit"] if np.isfinite(plant.spill_limit()) else []
    for method in ("investment", "yearly_cost", *spills):
        total = getattr(type(plant), method)
        fixed, each = design.costs(total)
        for point in points:
            sizes = design.values | point
            expected = fixed + sum(cost * sizes[name] for name, cost in each.items())
            found = total(design.drawn.resized(point))
            require(
                close(found, expected, NOISE),
                f"{method} is not affine in the sizes: at {point} it is {found:,.6g}, "
                f"where a straight line gives {expected:,.6g}",
            )


def check_simulator(plant: Plant) -> None:
    """The simulator follows orders as `step` does, and stops at the store's limits."""
    if not overrides(plant, "simulate"):
        return
    curves = Curves(plant)
    hours, middle = short_step(curves), (curves.low + curves.high) / 2
    start = plant.state_at(middle / curves.energy)
    for mode, name in enumerate(curves.names):
        asked = curves.at(curves.state(middle, start), hours, mode, 0.6).power
        if not abs(asked) > 0:
            continue
        trace = simulate(curves, start, _orders(asked, mode, np.full(4, hours)))
        require(
            close(trace.power[-1], asked, 0.05),
            f"simulate disagrees with modes: told to {name} at {asked:.4g} MW, "
            f"it gives {trace.power[-1]:.4g}",
        )
        before = curves.usual | {key: values[-2:-1] for key, values in trace.state.items()}
        match = curves.nearest(before, hours, trace.power[-1:], within=mode)
        moved = np.diff(trace.state["level"])[-1] * curves.energy / hours
        pairs = {
            "MW into the store": (moved, (match.rate + curves.drift(before, hours))[0]),
            "EUR an hour": (trace.cost[-1] / hours, match.cost[0]),
        }
        for what, (simulated, stepped) in pairs.items():
            require(
                close(simulated, stepped, 0.02),
                f"simulate disagrees with step in mode {name!r}: {simulated:.5g} {what} "
                f"against {stepped:.5g}",
            )
        long = np.full(24, curves.scale / abs(asked) / 8)
        after = simulate(curves, start, _orders(asked, mode, long)).state
        level, (low, high) = after["level"] * curves.energy, curves.limits(curves.usual | after)
        slack = 0.01 * curves.scale
        require(
            (level >= low - slack) & (level <= high + slack),
            f"simulate runs the store past its limits in mode {name!r}",
        )


def _ratings(curves: Curves) -> dict[str, dict[str, float]]:
    ratings = {"level": {"capacity": curves.capacity}}
    for role, side in DIRECTIONS.items():
        top = np.nanargmax(curves.sample.power * side)
        names = ("power", "flow", "running cost", *(f"flow of {port}" for port in curves.ports))
        sampled = (*curves.sample, *(curves.sampled_flows[port] for port in curves.ports))
        ratings[role] = {
            f"{name} at full {role}": float(values.flat[top]) * (curves.most_power(side) > 0)
            for name, values in zip(names, sampled, strict=True)
        }
    return ratings


def _orders(power: Any, mode: int, hours: Any) -> Orders:
    none = np.zeros(len(hours))
    return Orders(hours, none + power, np.full(len(hours), mode), none, none)
