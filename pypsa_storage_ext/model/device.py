"""One device in the model: its variables, and the setting at which its rows are drawn."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pypsa_storage_ext.api.physics import Array, State
from pypsa_storage_ext.model.breakpoints import Breakpoints
from pypsa_storage_ext.model.rows import Block, Term, values_at
from pypsa_storage_ext.model.turns import Turns
from pypsa_storage_ext.physics.automaton import IDLE
from pypsa_storage_ext.physics.calls import calls_of
from pypsa_storage_ext.physics.chronology import Chronology, Start
from pypsa_storage_ext.physics.curves import Curves
from pypsa_storage_ext.physics.cycles import cycle_range
from pypsa_storage_ext.physics.design import DIRECTIONS, ROLES, Design
from pypsa_storage_ext.physics.devices import Device
from pypsa_storage_ext.physics.envelope import Envelope, plain_envelope
from pypsa_storage_ext.physics.limits import Limits
from pypsa_storage_ext.physics.operation import Dispatch, Horizon, Run
from pypsa_storage_ext.physics.points import Points, expand
from pypsa_storage_ext.physics.ports import port_links
from pypsa_storage_ext.physics.products import Product
from pypsa_storage_ext.physics.traits import Traits

BUILT = " built"
"""The key, among the sizes, of the share of the costs that are paid only if built."""


@dataclass(frozen=True)
class Setting:
    """All that the stages of a solve change about a device.

    Attributes
    ----------
    bounds
        The range left for each linear size, and for `BUILT`.
    state, after
        At each step's start, where the curves are drawn, and at its end, where the limits are.
    residual
        MW by which the plant's simulator filled the store faster than its curves do.
    fixed
        A schedule that the plant is known to deliver, and that stands in place of its curves.
    most_held
        By product, the MW that a bid may not pass.
    samples
        In an outer relaxation, the state that each breakpoint is drawn at instead.
    level_cost
        EUR an hour for each MWh by which a step starts above the level drawn. It stands for the
        effect of the head where no mode is committed.
    """

    design: Design
    bounds: dict[str, tuple[float, float]]
    breakpoints: Breakpoints
    state: State
    after: State
    envelope: Envelope
    residual: Array | float = 0.0
    fixed: Dispatch | None = None
    turns: Turns = Turns()  # noqa: RUF009
    most_held: dict[str, Array] = field(default_factory=dict)
    samples: State = field(default_factory=dict)
    level_cost: Array | float = 0.0


@dataclass
class Labels:
    """The labels of a device's variables, most of them by scenario and step."""

    native: dict[str, Array]
    nominal: dict[str, int]
    balance: Array
    sizes: dict[str, int] = field(default_factory=dict)
    share: Array = field(init=False)
    idle: Array = field(init=False)
    chord: Array = field(init=False)
    count: Array = field(init=False)
    both_ways: Array = field(init=False)
    drift: Array = field(init=False)
    start: Array = field(init=False)
    spill: Array = field(init=False)
    switch: Array = field(init=False)
    changes: Array = field(init=False)
    transfers: list[Term] = field(default_factory=list)
    via_charger: list[Term] = field(default_factory=list)
    held: dict[str, Array] = field(default_factory=dict)
    port_balances: dict[str, Array] = field(default_factory=dict)
    outlets: dict[str, list[Term]] = field(default_factory=dict)
    added: Any = -1
    kept: Any = -1
    gain: Any = 1.0
    """The efficiency of a converted Store's ``discharger``, whose own variable is its input."""
    further: list[Array] = field(default_factory=list)

    def by_step(self) -> list[Array]:
        """Return the labels of the variables that run over scenarios and steps."""
        own = [*self.native.values(), self.start, self.spill, self.switch, *self.held.values()]
        own += [labels for _, labels in self.transfers] + self.further
        own += [np.broadcast_to(each, self.start.shape) for each in (self.added, self.kept)]
        return [*own, self.share, self.idle, self.chord, self.both_ways, self.drift, self.changes]

    def variables(self) -> Array:
        """Return the labels of all its variables."""
        single = np.array([*self.nominal.values(), *self.sizes.values()])
        parts = [*self.by_step(), self.count, single]
        labels = np.concatenate([np.ravel(each) for each in parts])
        return labels[labels >= 0]


class Machines(NamedTuple):
    """How the shares of one direction are counted.

    They add up to the size with this `label`, of which the curves show `unit`; or, where the
    size is fixed, to the constant `fixed`.
    """

    size: str | None
    label: int
    unit: float
    fixed: float


class DeviceModel:
    """One device in the model: each step is a mix of operating points.

    Once the model is built it never changes; `at` and its kin return others.
    """

    def __init__(
        self,
        device: Device,
        horizon: Horizon,
        labels: Labels,
        inflow: Array,
        products: list[Product],
        series: State,
    ) -> None:
        self.series = series
        self.products = [each for each in products if each.offered_by(device)]
        self.device, self.horizon, self.labels, self.inflow = device, horizon, labels, inflow
        self.reference = Design(device.plant)
        self.active = labels.native["level"] >= 0
        spans = [span for span in horizon.spans if self.active[0, span.start]]
        self.chronology = Chronology(device.spans(spans))
        self.way_back: tuple[Array, Array] | None = None
        """The floor and ceiling in MWh of a plant that starts outside its band; NaN once inside."""
        self.limits = Limits()
        self.calls = calls_of(self.products)
        self.given: tuple[Array, Array, Array] | None = None
        """Spill, transfer and charging, if ``fix_optimal_dispatch`` has set the whole schedule."""
        self.blocks: dict[str, Block] = {}
        self.timing: list[tuple[Block, Array, Array]] = []
        """The rows of its commitment, each with the factors by mode on a share and the last one."""
        bounds = {size.name: (size.low, size.high) for size in self.reference.linear}
        bounds[BUILT] = (0.0 if self.reference.optional else 1.0, 1.0)
        self.setting = self._relaxed(self.reference, bounds)

    @property
    def curves(self) -> Curves:
        """The curves at the present design."""
        curves = self.setting.design.curves
        return curves.whole_steps if self.products else curves

    @property
    def traits(self) -> Traits:
        """What kind of plant it is."""
        return self.curves.traits

    @property
    def is_extendable(self) -> bool:
        """Whether the solve chooses any of its sizes."""
        return any(size.extendable for size in self.reference.sizes.values())

    @property
    def spillable_inflow(self) -> Array:
        """The MW of inflow that may be spilled, on top of the plant's own limit."""
        return self.device.plant.spills_inflow() * np.maximum(self.inflow, 0)

    @property
    def spill_varies(self) -> bool:
        """Whether the limit on spill is finite, and changes with the sizes or the inflow."""
        fixed, by_size = self.reference.spill
        return fixed < np.inf and bool(by_size or self.spillable_inflow.any())

    @property
    def exchanges(self) -> bool:
        """Whether variables beside its machines and its spill move its level."""
        plate = self.device.nameplate
        return bool(self.labels.transfers or (plate and plate.exchanges))

    def on_the_nameplate(self) -> list[Term]:
        """Return the MW into a converted plant's store at its constant efficiencies."""
        plate, native, hours = self.device.nameplate, self.labels.native, self.horizon.hours
        assert plate is not None
        return [
            (plate.efficiency_store, native["charge"]),
            (-1 / plate.efficiency_dispatch, native["discharge"]),
            (((1 - plate.standing_loss) ** hours - 1) / hours, self.level_before),
        ]

    def nameplate_rate(self, primal: Array, before: Array) -> Array:
        """Evaluate `on_the_nameplate` for steps that start at the levels `before`."""
        *machines, (standing, _) = self.on_the_nameplate()
        rates = (factor * values_at(primal, labels) for factor, labels in machines)
        return np.asarray(standing * before + sum(rates))

    def filling(self) -> tuple[list[Term], Array | float]:
        """Return the MW that the plant's own physics puts into its store: terms less a constant."""
        labels = self.labels
        if self.device.nameplate:
            return [*self.on_the_nameplate(), (-1, labels.native["loss"])], 0.0
        moved = [(-factor, each) for factor, each in labels.transfers]
        return [(-1, labels.native["outflow"]), (1, labels.spill), *moved], self.inflow

    @property
    def usual_hours(self) -> float:
        """The step length for which points are chosen."""
        return float(np.median(self.horizon.hours))

    @property
    def free(self) -> Array:
        """Where the curves bind; a schedule that is set is only checked, by its replay."""
        return self.active & (self.given is None and self.setting.fixed is None)

    def by_step(self) -> list[Array]:
        """Return the labels of all its variables that run over scenarios and steps."""
        return self.labels.by_step()

    def at(self, **changes: Any) -> DeviceModel:
        """Return the device with other values in its `Setting`, and its rows still to write."""
        other = copy(self)
        vars(other).pop("points", None)
        other.setting = replace(self.setting, **changes)
        other.labels, other.blocks, other.timing = copy(self.labels), {}, []
        return other

    def _relaxed(self, design: Design, bounds: dict[str, tuple[float, float]]) -> Setting:
        curves, shape = design.curves, self.horizon.shape
        curves = curves.whole_steps if self.products else curves
        state = curves.state(np.full(shape, (curves.low + curves.high) / 2), self.series)
        breakpoints = Breakpoints.relaxed(
            curves, self.usual_hours, shape, bidding=bool(self.products)
        )
        return Setting(design, bounds, breakpoints, state, state, plain_envelope(curves, state))

    def redrawn(self, values: dict[str, float]) -> DeviceModel:
        """Return the device with its curves drawn at other sizes, within the same bounds.

        Its points stay where the curves are in proportion to the sizes, and else are relaxed.
        """
        old = self.setting
        sizes = {name: value for name, value in values.items() if name != BUILT and value > 0}
        design = Design(self.device.plant, old.design.values | sizes)
        if design.values == old.design.values:
            return self
        new = self._relaxed(design, old.bounds)
        alike = design.curves.names == self.curves.names and not design.searched
        if alike and not old.samples and not design.curves.traits.nonconvex:
            new = replace(new, breakpoints=old.breakpoints)
        return self.at(**vars(new))

    def sized(self, values: dict[str, float], *, everything: bool) -> DeviceModel:
        """Return the device with its whole sizes fixed, or all, and its curves at `values`."""
        fixed = {
            name: (value, value)
            for name, value in values.items()
            if name in self.setting.bounds and (everything or self.is_whole(name))
        }
        return self.at(bounds=self.setting.bounds | fixed).redrawn(values)

    def is_whole(self, size: str) -> bool:
        """Tell whether a linear size, or `BUILT`, comes in whole numbers."""
        return size == BUILT or self.reference.sizes[size].whole

    def machines(self, role: str) -> Machines:
        """Return how the shares of ``charge`` or ``discharge`` are counted."""
        design = self.setting.design
        size = design.size_of(role)
        if size and size.extendable:
            return Machines(size.name, self.labels.sizes[size.name], design.values[size.name], 0)
        return Machines(None, -1, 1.0, float(size is None or size.low > 0))

    @property
    def shares_machines(self) -> bool:
        """Whether both directions count their shares against the same thing."""
        sizes = [self.reference.size_of(role) for role in DIRECTIONS]
        return sizes[0] == sizes[1] or not any(size and size.extendable for size in sizes)

    def most_shares(self, role: str) -> float:
        """Return the highest sum of shares that the present bounds allow in one direction."""
        machines = self.machines(role)
        return self.setting.bounds[machines.size][1] if machines.size else machines.fixed

    def per_share(self, mode: Array) -> Array:
        """Return the part of the curves' values that one share of each mode stands for."""
        units = [self.machines(role).unit for role in DIRECTIONS]
        return 1 / np.where(self.curves.direction[mode] < 0, *units)

    def capacity_term(self, factor: Array | float) -> tuple[Term, Array | float]:
        """Return `factor` times the store's capacity, as a term and a constant."""
        design = self.setting.design
        size = design.size_of("level")
        if size and size.extendable:
            return (factor * design.rating("level"), self.labels.sizes[size.name]), 0.0
        return (0.0, -1), factor * design.curves.capacity * float(size is None or size.low > 0)

    def cycle_range(self, span: slice) -> tuple[float, float]:
        """Return the shares of its capacity between which a cyclic plant may start.

        Limits and set points on the level say themselves where the store stands.
        """
        low, high = self.limits.shares("level")
        limited = (
            np.any(low > 0) or np.any(high < 1) or np.isfinite(self.limits.set_point["level"]).any()
        )
        sizes = {self.reference.size_of(role) for role in ROLES}
        plate = self.device.nameplate
        drawn_on = self.labels.transfers or (plate and plate.supplies_others)
        if limited or drawn_on or (self.is_extendable and len(sizes) > 1):
            return 0.0, 1.0
        # An inflow does not grow with the plant, so may fill one of any size.
        unknown = self.exchanges or (self.is_extendable and self.inflow.any())
        inflow, hours = np.inf if unknown else self.inflow[:, span], self.horizon.hours[span]
        return cycle_range(self.curves, hours, inflow, leaks=bool(plate and plate.leaks))

    def starts(self) -> list[Start]:
        """Return the starts that are known before the solve, at the sizes that are drawn."""
        rules = ((span, self.chronology.ends(self.device.plant, span).start) for span in self.spans)
        zeros = np.zeros(self.horizon.shape[0])
        return [Start(span, zeros + x.at(self.curves.capacity)) for span, x in rules if x]

    @property
    def spans(self) -> Sequence[slice]:
        """The runs of steps in which its level carries over."""
        return self.chronology.spans

    @property
    def carried(self) -> Start | None:
        """Where an earlier solve left it, if one did."""
        return self.chronology.carried

    @property
    def mode_before(self) -> Array:
        """The mode that ran just before the first step, and `IDLE` in the other steps."""
        modes, known = np.full(self.horizon.shape, IDLE), self.curves.automaton.known
        modes[:, 0] = [known(self.chronology.phase_before(s)).mode for s in range(len(modes))]
        return modes

    @property
    def machines_before(self) -> Array:
        """The machines that ran in that mode, with the sign of its direction."""
        return np.asarray(self.curves.count[self.mode_before])

    @property
    def level_before(self) -> Array:
        """The labels of the level at each step's start."""
        return self.chronology.before(self.labels.native["level"], self.labels.start)

    @property
    def point_state(self) -> State:
        """The state that the curves are drawn at, by scenario, step and breakpoint."""
        state = expand(self.setting.state) | self.setting.samples
        return dict(zip(state, np.broadcast_arrays(*state.values()), strict=True))

    @cached_property
    def points(self) -> Points:
        """The values of one share of each breakpoint; the power is NaN where it is closed."""
        breakpoints, curves = self.setting.breakpoints, self.curves
        hours = self.horizon.hours[:, None]
        power, rate, cost = curves.mixed(
            self.point_state, hours, breakpoints.mode, breakpoints.load
        )
        direction = curves.direction[breakpoints.mode]
        exists = np.where(direction < 0, *(self.most_shares(role) > 0 for role in DIRECTIONS))
        if not (curves.capacity or self.device.nameplate or self.labels.transfers):
            exists &= ~curves.stores[breakpoints.mode]
        power = np.where((breakpoints.mode != IDLE) & exists & self.free[..., None], power, np.nan)
        return Points(*(each * self.per_share(breakpoints.mode) for each in (power, rate, cost)))

    @property
    def is_open(self) -> Array:
        """Which breakpoints can run."""
        return ~np.isnan(self.points.power)

    def may_rest(self) -> Array:
        """Tell where the charging machines, and any others, may stand still."""
        breakpoints = self.setting.breakpoints
        # A held mode that the level has closed leaves no choice but to stand still.
        forced = self.curves.direction[breakpoints.committed_mode] * (
            breakpoints.committed & self.is_open.any(axis=-1)
        )
        if self.shares_machines:
            rests = [forced == 0, np.zeros(forced.shape, bool)]
        else:
            rests = [forced != direction for direction in DIRECTIONS.values()]
        return np.stack(rests, axis=-1) & self.active[..., None] & (self.setting.fixed is None)

    def other_cost(self, points: Points) -> Array:
        """Return the EUR an hour that the Links' marginal costs do not cover."""
        rate = np.where(points.power > 0, *map(self.device.booked_cost, (1, -1)))
        unbooked = self.traits.other_costs or self.device.nameplate is not None
        return (points.cost - rate * np.abs(points.power)) * unbooked

    def sizes(self, primal: Array, *, exactly: bool = False) -> dict[str, float]:
        """Return the linear sizes and `BUILT` in a solution; unless `exactly`, without noise."""
        found = {}
        for name, label in self.labels.sizes.items():
            value = max(float(primal[label]), 0.0)
            near = abs(value - round(value)) < 1e-6 and (self.is_whole(name) or value < 0.5)
            found[name] = round(value) if near and not exactly else value
        return found

    def run(self, primal: Array, dual: Array) -> Run:
        """Read the device's schedule from a solution."""
        labels, curves, horizon = self.labels, self.curves, self.horizon
        native = {role: values_at(primal, each) for role, each in labels.native.items()}
        power = native["discharge"] - native["charge"]
        power[np.abs(power) < 1e-7 * curves.rating] = 0
        cost = native["ledger"] + sum(
            native[role] * self.device.booked_cost(sign) for role, sign in DIRECTIONS.items()
        )
        breakpoints = self.setting.breakpoints
        shares = values_at(primal, labels.share)
        mode = np.take_along_axis(breakpoints.mode, shares.argmax(-1, keepdims=True), -1)[..., 0]
        named = breakpoints.committed | (breakpoints.whole & (shares.sum(axis=-1) > 1e-6))
        mode = np.where(named & ((power != 0) | curves.powerless[mode]), mode, IDLE)
        starts = [
            Start(span, values_at(primal, labels.start[:, span.start])) for span in self.spans
        ]
        if self.carried and starts and starts[0].span == self.carried.span:
            starts[0] = self.carried
        inflow = self.inflow + sum(c * values_at(primal, v) for c, v in labels.transfers)
        held = {name: np.maximum(values_at(primal, each), 0) for name, each in labels.held.items()}
        spill = values_at(primal, labels.spill)
        dispatch = Dispatch(
            starts, power, native["level"], cost, mode, spill, inflow * self.active, held
        )
        dispatch.series, dispatch.added = self.series, values_at(primal, labels.added)
        dispatch.kept = values_at(primal, labels.kept)
        for port, terms in labels.outlets.items():
            links = port_links(self.device.plant, port).items()
            dispatch.flows[port] = sum((sign * native[role] for role, sign in links), 0 * power)
            dispatch.outlets[port] = sum((c * values_at(primal, v) for c, v in terms), 0 * power)
        sizes = self.setting.design.values | self.sizes(primal)
        sizes = {name: sizes[name] for name in self.reference.sizes}
        price = horizon.per_hour(values_at(dual, labels.balance))
        run = Run(replace(self.device, solved_sizes=sizes), dispatch, price, self.limits)
        run.outlook = self.chronology.outlook
        for port, balance in labels.port_balances.items():
            run.port_prices[port] = horizon.per_hour(values_at(dual, balance))
        if self.device.nameplate:
            self._read_inflow(run, primal)
        return run

    def _read_inflow(self, run: Run, primal: Array) -> None:
        """Take for a converted plant's inflow all else that PyPSA's balance moves its level by.

        That may be an initial level which the store does not hold, or loses nothing of at first.
        """
        dispatch, built = run.dispatch, run.device.built
        most = built.capacity() * built.energy_per_level()
        dispatch.starts = [
            each if each is self.carried else replace(each, level=np.clip(each.level, 0, most))
            for each in dispatch.starts
        ]
        before, loss = dispatch.level_before, values_at(primal, self.labels.native["loss"])
        own = self.nameplate_rate(primal, before) - loss
        inflow = (dispatch.level - before) / self.horizon.hours - own + dispatch.spill
        noise = np.abs(inflow - self.inflow) < 1e-7 * self.curves.rating
        dispatch.inflow = np.where(noise, self.inflow, inflow) * self.active
