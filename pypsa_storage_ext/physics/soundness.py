"""What is wrong with a plant's physics, as far as a few calls of it show."""

from __future__ import annotations

from collections.abc import Iterator
from copy import deepcopy
from itertools import chain
from typing import Any

import numpy as np

from pypsa_storage_ext.api.concept import overrides
from pypsa_storage_ext.api.parameters import declared_states, unit_of
from pypsa_storage_ext.api.physics import Array, State
from pypsa_storage_ext.api.plant import Plant
from pypsa_storage_ext.api.rated import RatedPlant
from pypsa_storage_ext.api.scheme import Scheme
from pypsa_storage_ext.errors import InputError
from pypsa_storage_ext.physics.automaton import IDLE_NAME
from pypsa_storage_ext.physics.curves import AMBIENT, Curves
from pypsa_storage_ext.physics.design import Design

NOISE = 1e-6
FILLS = np.array([0.3, 0.5, 0.7])


def check_physics(name: str, plant: Plant) -> None:
    """Refuse the asset `name` if its physics cannot be right. A scheme checks its own."""
    if isinstance(plant, Scheme):
        return
    try:
        curves = Design(plant).curves
        gains = faults_of_energy(curves, one_way=_has_a_scale(curves))
        faults = chain(
            faults_of_form(curves), _ignored(curves), () if plant.may_make_energy() else gains
        )
        fault = next(faults, None)
        for path in (each for each in plant.transfers() if not 0 < each.efficiency <= 1):
            fault = fault or f"a transfer has an efficiency of {path.efficiency:.1%}"
    except InputError as error:
        fault = str(error)
    except KeyError as error:
        fault = f"it reads {error}, which is not in its state; declare that with state or series"
    except (ValueError, TypeError, AttributeError) as error:
        raise InputError(
            f"asset {name!r}: the physics of {plant.concept!r} fails: {error}; it must take NumPy "
            "arrays, and return a list of Mode and a Step"
        ) from error
    if fault:
        raise InputError(f"asset {name!r}: the physics of {plant.concept!r} is wrong: {fault}")


def close(first: Any, second: Any, share: float, floor: float = 1e-9) -> bool:
    """Tell whether two values differ by at most a share of the larger."""
    allowed = share * np.maximum(np.abs(first), np.abs(second)) + floor
    return bool(np.all(np.abs(np.subtract(first, second)) <= allowed))


def short_step(curves: Curves) -> float:
    """Return hours in which the level moves too little to change the curves."""
    band = curves.high - curves.low
    return min(0.25, 0.02 * band / curves.rating) if band and curves.rating else 0.25


def running(curves: Curves, hours: float) -> Iterator[tuple[State, str, Array]]:
    """Yield each mode, with a few of the states in which it is open and a control for each."""
    levels = curves.low + FILLS * (curves.high - curves.low)
    for mode, name in enumerate(curves.names):
        state, loads = (
            curves.state(levels, curves.strongest[mode]),
            np.linspace(0.3, 0.9, len(FILLS)),
        )
        control, is_open = np.broadcast_arrays(*curves.control(state, hours, mode, loads))
        if is_open.any():
            yield {key: each[is_open] for key, each in state.items()}, name, control[is_open]


def faults_of_form(curves: Curves) -> Iterator[str]:
    """Yield what breaks the rules for modes, steps and states."""
    plant, slack, hours = curves.plant, NOISE * curves.rating, short_step(curves)
    if len(set(curves.names)) < len(curves.names):
        yield "two modes have the same name"
    if IDLE_NAME in curves.names and curves.automaton.orders_modes:
        yield f"{IDLE_NAME!r} in after is standing still, so give that mode another name"
    if not (plant.capacity() or plant.transfers()) and curves.stores.any():
        yield f"it has no store, but mode {curves.names[curves.stores.argmax()]!r} moves the level"
    if (plant.switching().costs < 0).any():
        yield "switching has a negative cost"
    for mode in curves.automaton.unreachable():
        yield f"mode {curves.names[mode]!r} can never start, since nothing leads to it from rest"
    for mode, name in enumerate(curves.names):
        power = curves.sample.power[mode] * curves.direction[mode]
        if (power < -slack).any():
            yield f"mode {name!r} both charges and discharges; make it two"
        if (np.diff(power) < -slack).any():
            yield f"the power of mode {name!r} rises and falls again"
    yield from _undeclared(curves, "rest", plant.rest(curves.probe({}), hours))
    for state, name, control in running(curves, hours):
        given = deepcopy(state)
        after, power, cost = plant.step(state, name, control, hours)
        if not all(np.array_equal(state[key], given[key]) for key in given):
            yield "step changes the state that it is given; return a new one"
        yield from _undeclared(curves, "step", after)
        for key in curves.start.keys() - after.keys():
            yield f"step must return every value of the state, and leaves out {key!r}"
        own = [after[key] for key in curves.start if key in after]
        if not np.isfinite(np.broadcast_arrays(control, power, cost, *own)).all():
            yield f"mode {name!r} gives NaN or infinity within its range"


def _ignored(curves: Curves) -> Iterator[str]:
    """Yield the parameters of a `RatedPlant` that were given, and that its subclass ignores."""
    if not isinstance(plant := curves.plant, RatedPlant):
        return
    if plant.standing_loss and curves.capacity and not curves.drift(curves.probe({}), 1.0).any():
        yield "it ignores standing_loss; its rest must build on super().rest"
    if plant.p_nom_store:
        larger = Curves(plant.resized({"p_nom_store": 2 * plant.p_nom_store}))
        if larger.most_power(-1) == curves.most_power(-1):
            yield "it ignores p_nom_store; its physics must read charging_power"


def _undeclared(curves: Curves, method: str, state: State) -> Iterator[str]:
    for key in sorted(state.keys() - curves.start.keys() - curves.usual.keys()):
        yield (
            f"{method} returns the state {key!r}, which is not declared; add a line such as "
            f'{key}: float = state(0, "", "What it is", low=0, high=1)'
        )


def _has_a_scale(curves: Curves) -> bool:
    """Tell whether the stored energy is known; where a head moves, `energy_at` is optional."""
    sample = np.nan_to_num(curves.sample[:2])
    return (
        overrides(curves.plant, "energy_at")
        or np.ptp(sample, axis=2).max() <= NOISE * curves.rating
    )


def faults_of_energy(curves: Curves, *, one_way: bool = True) -> Iterator[str]:
    """Yield the ways in which a cycle, or a step `one_way`, gives more than went in."""
    power, rate, _ = curves.sample
    slack, flows = NOISE * curves.rating, dict(curves.sampled_flows)
    taken, drifts = _from_further_states(curves), curves.drift(curves.probe({}), 1.0).any()
    hint = "; the level from step must also include what rest does" * bool(drifts)
    flows[AMBIENT] = np.minimum(flows[AMBIENT], 0) + taken
    ports = [port for port, is_energy in curves.ports.items() if is_energy]
    helped = sum(np.minimum(flows[each], 0) for each in (AMBIENT, *ports)) < -slack
    fills, feeds = (power >= -slack) & (rate > 100 * slack), (power > slack) & (rate >= 0)
    if (~helped & (fills | feeds)).any():
        yield (
            "energy from nothing: the store fills without drawing power, or feeds in without "
            "emptying"
        )
    with np.errstate(divide="ignore", invalid="ignore"):
        into = np.where(power < -slack, rate / -power, 0).max(axis=(0, 2))
        out = np.where((power > slack) & (rate < 0), power / -rate, 0).max(axis=(0, 2))
    # Fuel or a second store may drive a cycle, but the surroundings alone do not.
    driven = taken.any() or any((flows[each] < -slack).any() for each in ports)
    if (best := (into * out).max()) > 1 + 1e-4 and not driven:
        yield f"energy from nothing: a round trip returns {best:.1%}{hint}"
    for mode, name in enumerate(curves.names if one_way else ()):
        own = {key: each[mode] for key, each in flows.items()}
        shares = curves.efficiency(curves.sampled_state(mode), power[mode], rate[mode], own)
        if (best := shares[np.abs(power[mode]) > slack].max(initial=0)) > 1 + 1e-4:
            yield (
                f"energy from nothing: in mode {name!r} the efficiency is {best:.1%}; "
                "check step and energy_per_level, and define energy_at if a head moves, and "
                f"give fuel or ambient heat in port_flows{hint}"
            )


def _from_further_states(curves: Curves) -> Array:
    """Return the MW that the sampled points take from further states in MWh, as negative flows."""
    kind, hours = type(curves.plant), short_step(curves)
    taken, loads = (
        np.zeros(curves.sample.power.shape),
        np.linspace(0, 1, curves.sample.power.shape[-1]),
    )
    for key in (key for key in declared_states(kind) if unit_of(kind, key) == "MWh"):
        for mode in range(len(curves.names)):
            moved = curves.moved(key, curves.sampled_state(mode), hours, mode, loads)
            taken[mode] += np.minimum(np.nan_to_num(moved), 0) / hours
    return taken
