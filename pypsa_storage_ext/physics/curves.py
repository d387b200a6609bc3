"""A plant's physics in the host's units: MW, MWh and EUR an hour."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np

from pypsa_storage_ext.api.finance import fees_of
from pypsa_storage_ext.api.parameters import declared_series
from pypsa_storage_ext.api.physics import Array, Mode, State
from pypsa_storage_ext.api.plant import Plant
from pypsa_storage_ext.api.scheme import ports_of
from pypsa_storage_ext.errors import InputError, unknown
from pypsa_storage_ext.physics.automaton import IDLE, SIDES, Automaton
from pypsa_storage_ext.physics.pacing import MOST_LEGS, Pace, is_long
from pypsa_storage_ext.physics.points import (
    Leg,
    Match,
    Points,
    expand,
    pick,
    price_key,
    select,
)
from pypsa_storage_ext.physics.states import FurtherStates
from pypsa_storage_ext.physics.traits import Traits

AMBIENT = "ambient"
"""The flow from the surroundings, which needs no port."""

_INSTANT = 1e-3
_NOISE = 1e-9
_PROBES = np.linspace(0, 1, 9)
# "On at zero power" would dodge the costs and rules of switching, so running needs some load.
LEAST_LOAD = 1e-3


class Curves:
    """The curves of a plant at fixed, non-zero sizes.

    A *load* runs from 0 at a mode's least power to 1 at its most. A *zone* is a range of
    power without a gap, made of one or more modes, or of standing still.

    Beside the plant's own values, a state holds those of its series. It may also hold a port's
    price under `price_key`, and the costs then include what that port's flow is worth.

    Attributes
    ----------
    capacity, low, high
        The MWh of the store, and its usual band. A plant may have no store.
    direction, count
        By mode, +1 if it discharges and -1 if it charges, and the machines that run, with that
        sign. Both are 0 at `IDLE`.
    powerless
        By mode, whether it runs without any power at the grid, so that only its name tells of it.
    """

    def __init__(self, plant: Plant, *, storeless: bool = False) -> None:
        """A plant that is `storeless` has its curves drawn for a store that it lacks."""
        self.plant, self._fees = plant, fees_of(plant)
        self.energy, capacity = plant.energy_per_level(), 0.0 if storeless else plant.capacity()
        self.capacity = capacity * self.energy
        if not 0 <= self.capacity < math.inf:
            raise InputError(f"concept {plant.concept!r}: its capacity is {capacity}")
        self.ports = ports_of(plant)
        self.usual = {name: getattr(plant, name) for name in declared_series(type(plant))}
        self.start = plant.state_at(plant.level_initial * capacity)
        self.further = FurtherStates(plant, self.start, self.usual, capacity)
        self.low, self.high = (float(each) for each in self.limits(self.usual | self.start))
        self._probe = self.state(self.low + _PROBES * (self.high - self.low))
        modes = list(plant.modes(self._probe, _INSTANT))
        self.names = [mode.name for mode in modes]
        self._switches = any(plant.switching()) or any(mode.after for mode in modes)
        self._reversed, self._floor = [False] * len(modes), [0.0] * len(modes)
        self._pausing = False
        self.strongest: list[State] = []
        """By mode, the further state at which it is strongest, and at which it is sampled."""
        direction, powerless = zip(*map(self._orient, range(len(modes))), strict=True)
        self.direction, self.powerless = np.array([*direction, 0]), np.array([*powerless, False])
        self.count = self.direction * [*map(plant.machines_running, self.names), 0]
        self.automaton = Automaton(modes, self.direction, plant.switching())
        # A pause within a step would be a stop that the rules do not see.
        self._pausing = not self.automaton.binds

    def _orient(self, mode: int) -> tuple[int, bool]:
        """Find which way a mode's power moves; return its direction, and if it is `powerless`."""
        probes = map(self.probe, self.further.samples)
        ends = np.array(
            [[self.at(x, _INSTANT, mode, load).power for load in (0, 1)] for x in probes]
        )
        totals = np.nansum(ends, axis=-1)
        best = int(np.argmax(np.abs(totals).max(axis=1).round(9) - np.isnan(ends).all(axis=(1, 2))))
        first, last = totals[best]
        self.strongest.append(self.further.samples[best])
        self._reversed[mode] = abs(first) > abs(last)
        if self._switches and min(abs(first), abs(last)) < _NOISE:
            self._floor[mode] = LEAST_LOAD
        return 1 if first + last > 0 else -1, not (first or last or np.isnan(ends[best]).all())

    @cached_property
    def scale(self) -> float:
        """The MWh that tolerances are shares of: the capacity, or else an hour at full power."""
        return self.capacity or self.rating

    def state(self, level: Any, like: State | None = None) -> State:
        """Return the state at `level` MWh, with its other values taken from `like`."""
        values = {**self.usual, **self.start, **(like or {})}
        values["level"] = np.asarray(level) / self.energy
        return dict(zip(values, np.broadcast_arrays(*values.values()), strict=True))

    def limits(self, state: State) -> tuple[Array, Array]:
        """Return the lowest and highest MWh allowed."""
        low, high = self.plant.limits(state) if self.capacity else (0.0, 0.0)
        return np.asarray(low) * self.energy, np.asarray(high) * self.energy

    def widest(self, series: State) -> tuple[float, float]:
        """Return the lowest and the highest MWh that any step of these `series` allows."""
        low, high = self.limits(self.state(self.low, series))
        return float(np.min(low)), float(np.max(high))

    def inward(self, level: Array) -> Array:
        """Return a small change of each level, towards the middle, over which to take slopes."""
        return 1e-3 * self.scale * np.where(level > (self.low + self.high) / 2, -1, 1)

    def drift(self, state: State, hours: Any) -> Array:
        """Return the MW by which the store fills while the plant stands still."""
        return (self.plant.rest(state, hours)["level"] - state["level"]) * self.energy / hours

    def control(self, state: State, hours: Any, mode: int, load: Any) -> tuple[Array, Array]:
        """Return the plant's own control as a step at `load` begins, and if the mode is open."""
        leg = next(self.legs(state, hours, mode, load))
        return leg.control, leg.is_open

    def legs(self, state: State, hours: Any, mode: int, load: Any) -> Iterator[Leg]:
        """Yield the stretches of constant power in a step: one, unless the step is long."""
        load, span, count = np.asarray(load, dtype=float), hours, 1
        if self.may_pause(hours) and (pace := self._paces[mode]):
            load, duty = pace.at(hours, load)
            count = min(math.ceil(np.max(hours)), MOST_LEGS) if self.traits.level_matters else 1
            span = hours * duty / np.where(is_long(hours), count, 1)
        for number in range(count):
            own = self.plant.modes(state, span)[mode]
            control = self.control_within(mode, own, load)
            step = self.plant.step(state, self.names[mode], control, span)
            time = span * is_long(hours) if number else span
            yield Leg(state, control, np.asarray(own.low <= own.high), span, time, step)
            if number + 1 < count:
                level = np.clip(step.state["level"] * self.energy, self.low, self.high)
                state = self.state(level, state | step.state)

    def control_within(self, mode: int, own: Mode, load: Array) -> Array:
        """Return the plant's own control at a `load`, where its mode has the range `own`."""
        load = self._floor[mode] + (1 - self._floor[mode]) * load
        share = 1 - load if self._reversed[mode] else load
        return own.low + share * (own.high - own.low)

    def moved(self, key: str, state: State, hours: Any, mode: int, load: Any) -> Array:
        """Return by how much a step moves a further state, beyond what standing still does."""
        changes = (
            (leg.step.state[key] - (leg.state | self.plant.rest(leg.state, leg.hours))[key])
            * (leg.time / leg.hours)
            for leg in self.legs(state, hours, mode, load)
        )
        return np.asarray(sum(changes))

    @cached_property
    def _paces(self) -> list[Pace | None]:
        """One for each mode that has a least load."""
        middle = (each[:, len(_PROBES) // 2] for each in self.sample[:2])
        return [
            Pace.of(_PROBES, power, rate)
            if abs(power[0]) > 2 * LEAST_LOAD * abs(power[-1])
            else None
            for power, rate in zip(*middle, strict=True)
        ]

    def may_pause(self, hours: Any) -> bool:
        """Tell whether a step of any of these lengths may run for only a part of its time."""
        return self._pausing and bool(is_long(hours).any())

    @cached_property
    def whole_steps(self) -> Curves:
        """The curves of a plant that must run for whole steps, as it does to hold reserves."""
        other = copy(self)
        other._pausing = False
        return other

    def at(self, state: State, hours: Any, mode: int, load: Any) -> Points:
        """Evaluate one mode, as the mean over the step."""
        legs = list(self.legs(state, hours, mode, load))
        power = rate = cost = 0.0
        for leg in legs:
            after, fed, spent = leg.step
            gained = (after["level"] - self.plant.rest(leg.state, leg.hours)["level"]) * self.energy
            counted = leg.time / leg.hours / hours
            power, rate, cost = (
                power + fed * (leg.time / hours),
                rate + gained * counted,
                cost + spent * counted,
            )
        cost, is_open = cost + self.fee(power), legs[0].is_open
        if priced := [port for port in self.ports if price_key(port) in state]:
            flows = self.flows(state, hours, mode, load)
            cost = cost - sum(state[price_key(port)] * flows[port] for port in priced)
        return Points(*np.broadcast_arrays(np.where(is_open, power, np.nan), rate, cost))

    def flows(self, state: State, hours: Any, mode: int, load: Any) -> dict[str, Array]:
        """Return the MW into each port, and into the `AMBIENT`, of one mode."""
        flows: dict[str, Any] = dict.fromkeys((*self.ports, AMBIENT), 0.0)
        for leg in self.legs(state, hours, mode, load):
            given = self.plant.port_flows(leg.state, self.names[mode], leg.control, leg.hours)
            for name in given.keys() - flows.keys():
                known = unknown("port", name, self.ports)
                raise InputError(f"{self.plant.concept}: port_flows: {known}")
            share = leg.time / hours + 0 * leg.control + 0 * state["level"]
            flows = {name: flow + given.get(name, 0.0) * share for name, flow in flows.items()}
        return flows

    def mixed_flows(self, state: State, hours: Any, mode: Array, load: Array) -> dict[str, Array]:
        """Return `flows` for an array of modes, as `mixed` does."""
        flows = {name: np.zeros(mode.shape) for name in (*self.ports, AMBIENT)}
        for each in np.unique(mode[mode != IDLE]):
            where = mode == each
            part = self.flows(select(state, where), pick(hours, where), each, pick(load, where))
            for name, values in part.items():
                flows[name][where] = values
        return flows

    def fee(self, power: Any) -> Any:
        """Return the grid fees in EUR an hour."""
        fees = self._fees
        if not (fees.drawn or fees.fed_in):
            return 0.0
        return np.maximum(fees.fed_in * power, -fees.drawn * power)

    def switching_cost(self, before: Any, after: Any) -> Any:
        """Return the EUR of the starts and stops between two modes."""
        cost = 0.0
        for side, (start, stop) in zip(SIDES, self.plant.switching().costs, strict=True):
            running = np.maximum(side * self.count, 0)
            change = running[after] - running[before]
            cost = cost + np.where(change > 0, start, -stop) * change
        return cost

    def efficiency(
        self, state: State, power: Array, rate: Array, flows: Mapping[str, Array]
    ) -> Array:
        """Return the share of the energy that goes into operating points which comes out again."""
        parts = [power, rate * self.plant.energy_at(state) / self.energy]
        parts += [flows[port] for port, is_energy in self.ports.items() if is_energy]
        parts.append(np.minimum(flows[AMBIENT], 0))
        out, into = (sum(np.maximum(sign * each, 0) for each in parts) for sign in (1, -1))
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray(np.divide(out, into))

    def mixed(self, state: State, hours: Any, mode: Array, load: Array) -> Points:
        """Evaluate an array of modes, to whose shape the other arguments broadcast."""
        points = Points(*np.zeros((3, *mode.shape)))
        for each in np.unique(mode[mode != IDLE]):
            where = mode == each
            part = self.at(select(state, where), pick(hours, where), each, pick(load, where))
            for whole, values in zip(points, part, strict=True):
                whole[where] = values
        return points

    def nearest(
        self, state: State, hours: Any, wish: Array, *, by: str = "power", within: Any = IDLE
    ) -> Match:
        """Find the point whose `by` (power or rate) is nearest to `wish`, at the least loss.

        Where `within` names a mode, no other runs.
        """
        best = Match(np.full(wish.shape, IDLE), *np.zeros((4, *wish.shape)))
        distance = np.abs(wish)
        slack = 1e-6 * self.rating
        for mode in range(len(self.names)):
            side = self.direction[mode] * (1 if by == "power" else -1)
            where = (wish * side > slack) & ((within == IDLE) | (within == mode))
            if named := self.powerless[mode] and by == "power":
                where = (np.abs(wish) <= slack) & (within == mode)
            if not where.any():
                continue
            there, span = select(state, where), pick(hours, where)
            load = self._load_for(there, span, mode, np.abs(wish[where]), by)
            found = self.at(there, span, mode, load)
            off = np.abs(getattr(found, by) - wish[where])
            gain = found.power + found.rate > (best.power + best.rate)[where]
            better = (off < distance[where] - slack) | ((off < distance[where] + slack) & gain)
            better = (better | named) & ~np.isnan(found.power)
            where[where] = better
            distance[where] = off[better]
            for whole, values in zip(best, (mode, load, *found), strict=True):
                whole[where] = pick(values, better)
        return best

    def modes_of(self, state: State, hours: Any, power: Array, named: Array) -> Array:
        """Return the modes that are `named` where they fit the `power`, and else the nearest."""
        fits = (power * self.direction[named] > 1e-7 * self.rating) | self.powerless[named]
        found = self.nearest(state, hours, np.where(fits, 0.0, power)).mode
        return np.where(fits, named, found)

    def _load_for(self, state: State, hours: Array, mode: int, wish: Array, by: str) -> Array:
        """Invert a monotonic curve by nested tables, which needs few calls of the plugin."""
        low, width = np.zeros(len(wish)), 1.0
        rows, spans = np.arange(len(wish)), len(_PROBES) - 1
        for _ in range(3):
            loads = low[:, None] + width * _PROBES
            values = np.abs(getattr(self.at(expand(state), hours[:, None], mode, loads), by))
            span = np.clip((values <= wish[:, None]).sum(axis=1) - 1, 0, spans - 1)
            low, width = loads[rows, span], width / spans
        first, rise = values[rows, span], values[rows, span + 1] - values[rows, span]
        share = np.divide(wish - first, rise, out=np.zeros(len(wish)), where=rise > 0)
        return low + width * np.clip(share, 0, 1)

    def zone_limits(self, state: State, hours: Any) -> tuple[Array, Array]:
        """Return the least and most power of each mode's zone, along a last axis of modes."""
        shape = np.broadcast_shapes(np.shape(state["level"]), np.shape(hours))
        ends = np.zeros((2, *shape, len(self.direction)))
        for mode in range(len(self.names)):
            for load in (0, 1):
                ends[load, ..., mode] = self.at(state, hours, mode, load).power
        low, high = np.fmin(*ends), np.fmax(*ends)
        for zone in np.unique(self.zone):
            members = self.zone == zone
            low[..., members] = np.fmin.reduce(low[..., members], axis=-1, keepdims=True)
            high[..., members] = np.fmax.reduce(high[..., members], axis=-1, keepdims=True)
        return low, high

    def probe(self, further: State) -> State:
        """Return the states at even levels of the band, with these `further` values."""
        return self._probe | {key: np.full(len(_PROBES), each) for key, each in further.items()}

    def sampled_state(self, mode: int) -> State:
        """Return the states, by level and load, at which a mode is sampled."""
        return expand(self.probe(self.strongest[mode]))

    @cached_property
    def sample(self) -> Points:
        """All modes, by mode, level and load, on a coarse grid."""
        modes = [
            self.at(self.sampled_state(m), _INSTANT, m, _PROBES) for m in range(len(self.names))
        ]
        return Points(*np.stack(modes, axis=1))

    @cached_property
    def sampled_flows(self) -> dict[str, Array]:
        """The `flows` at the points of the `sample`."""
        modes = [
            self.flows(self.sampled_state(m), _INSTANT, m, _PROBES) for m in range(len(self.names))
        ]
        return {name: np.stack([each[name] for each in modes]) for name in modes[0]}

    @cached_property
    def zone(self) -> Array:
        """The zone of each mode, and at `IDLE` that of standing still."""
        middle = self.sample.power[:, len(_PROBES) // 2]
        low, high = np.append(middle.min(axis=1), 0), np.append(middle.max(axis=1), 0)
        zone, count, reach = np.zeros(len(low), dtype=int), 0, -np.inf
        for mode in np.argsort(low):
            count += self.automaton.orders_modes or not low[mode] <= reach + _NOISE * self.rating
            zone[mode], reach = count, max(reach, high[mode])
        return zone

    @cached_property
    def traits(self) -> Traits:
        """What kind of plant this is."""
        points = np.stack([*self.sample, *(self.sampled_flows[port] for port in self.ports)])
        drift = self.drift(self._probe, 1.0)
        chord = points[..., :1] + _PROBES * (points[..., -1:] - points[..., :1])
        level_matters = np.ptp(np.nan_to_num(points), axis=2).max() > 1e-6 * self.rating
        level_matters |= bool(self.further.steerable)
        bends = np.abs(np.diff(drift, n=2)).max() > _NOISE * self.rating
        switches = self._switches
        extra = (self._ratios(self.sample.cost, side) - self.running_cost(side) for side in (1, -1))
        return Traits(
            unbroken=len(np.unique(self.zone)) == 1,
            straight=not (np.abs(points - chord) > 1e-6 * self.rating).any(),
            level_matters=bool(level_matters),
            drifts=bool(np.abs(drift).max() > _NOISE * self.rating),
            linearised=bool(level_matters or bends or len(self.start) > 1),
            switches=switches,
            other_costs=switches or any((each > 1e-6).any() for each in extra),
        )

    def most_power(self, direction: int) -> float:
        """Return the highest MW in one direction, at any level."""
        return float(np.fmax.reduce(self.sample.power * direction, axis=None, initial=0))

    @cached_property
    def rating(self) -> float:
        """The highest MW in either direction."""
        return max(self.most_power(1), self.most_power(-1))

    @cached_property
    def stores(self) -> Array:
        """By mode, whether it moves the level; a standby does not, nor does `IDLE`."""
        rates = np.where(np.isnan(self.sample.power), 0, np.abs(self.sample.rate))
        return np.append(rates.max(axis=(1, 2)) > 1e-6 * self.rating, False)

    @property
    def remembers(self) -> bool:
        """Whether rules of commitment, or a further state, tie a step to those before it."""
        return self.automaton.binds or bool(self.further.steerable)

    def least_rate(self, direction: int) -> float:
        """Return the MW by which the level moves at the least while one direction runs."""
        own = self.direction[:-1] == direction
        rates = np.where(np.isnan(self.sample.power), np.nan, np.abs(self.sample.rate))[own, :, 0]
        return float(np.nan_to_num(np.fmin.reduce(np.fmax.reduce(rates, axis=1), initial=np.nan)))

    def _ratios(self, values: Array, direction: int) -> Array:
        """Return `values` for each MW, at the sampled points in one direction."""
        power = self.sample.power * direction
        running = power > _NOISE * self.rating
        return values[running] / power[running]

    def running_cost(self, direction: int) -> float:
        """Return the part of the running cost that is in proportion to power, in EUR/MWh."""
        ratios = self._ratios(self.sample.cost, direction)
        return float(np.round(ratios.min(), 8)) if ratios.size else 0.0

    def exchange(self, direction: int) -> float:
        """Return the most MWh that the store gives, or takes, for one at the grid at full load."""
        power = self.sample.power[..., -1] * direction
        running = power > _NOISE * self.rating
        return float(np.max(np.abs(self.sample.rate[..., -1][running]) / power[running], initial=0))
