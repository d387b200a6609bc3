"""One plant's task for the dynamic programme, and the schedule or the sizes that answer it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from pypsa_storage_ext.api.concept import connection_of
from pypsa_storage_ext.api.physics import Array, State
from pypsa_storage_ext.model.device import DeviceModel
from pypsa_storage_ext.model.rows import values_at
from pypsa_storage_ext.physics.automaton import IDLE
from pypsa_storage_ext.physics.chronology import Start
from pypsa_storage_ext.physics.curves import Curves
from pypsa_storage_ext.physics.design import DIRECTIONS, Design, role_at, split_role
from pypsa_storage_ext.physics.end_values import kept, worths
from pypsa_storage_ext.physics.operation import Run
from pypsa_storage_ext.physics.points import price_key
from pypsa_storage_ext.physics.ports import port_role
from pypsa_storage_ext.physics.replay.delivery import as_delivered, deliver
from pypsa_storage_ext.physics.replay.simulator import moving_states
from pypsa_storage_ext.solve import size_search
from pypsa_storage_ext.solve.bids import Bids
from pypsa_storage_ext.solve.dp.memory import Memory
from pypsa_storage_ext.solve.dp.programme import Programme
from pypsa_storage_ext.solve.dp.task import Task
from pypsa_storage_ext.solve.solved import Solved
from pypsa_storage_ext.solve.supply import Curve
from pypsa_storage_ext.solve.system import System
from pypsa_storage_ext.solve.thresholds import THRESHOLDS

_NO_LINK = np.array(-1)
_LAYERS, _LAYER_WIDTH = 8, 2e-3
"""The rest of the state is tabulated at up to so many values, at least this share of it apart."""


class Responder:
    """One plant, and the EUR that each MW of it saves the system in each step."""

    def __init__(
        self, solved: Solved, index: int, costs: Array, curve: Curve | None, memory: Memory
    ) -> None:
        """`costs` are the variables' by label; without a `curve`, the solution's prices hold."""
        self.model: DeviceModel = solved.models[index]
        self.run, self._products = solved.operation.runs[index], solved.operation.products
        labels, device, self._memory = self.model.labels, self.model.device, memory
        # Risk aversion, or a budget in place of the objective, gives each step's money a weight.
        weight = values_at(costs, labels.native["ledger"])
        self._weight = np.maximum(weight, 1e-6 * max(weight.max(), 1e-3))
        self._price = values_at(solved.solution.dual, labels.balance) / self._weight
        self._surcharges = {
            role: (values_at(costs, labels.native[role]) - weight * device.booked_cost(sign))
            / self._weight
            for kind, sign in DIRECTIONS.items()
            for role in labels.native
            if split_role(role)[0] == kind
        }
        self.port_prices = {
            port: (
                values_at(solved.solution.dual, balance)
                + values_at(costs, labels.native.get(port_role(port), _NO_LINK))
            )
            / self._weight
            for port, balance in labels.port_balances.items()
        }
        self._bids, self._leeway = Bids(solved, index), np.inf
        self._effort = min(THRESHOLDS.probed_apart / len(solved.models), 1)
        self._knots, self._worth = self._beyond_price(curve)

    def _beyond_price(self, curve: Curve | None, bus: str = "") -> tuple[Array, Array]:
        """Return MW, and the EUR an hour that each saves beyond its price and surcharges."""
        charging, discharging = (self._surcharges[role_at(role, bus)] for role in DIRECTIONS)
        shape = (*self._price.shape, 1)
        knots, worth = np.tile([-1.0, 1.0], shape), np.zeros((*self._price.shape, 2))
        if curve:
            knots = curve.knots
            worth = curve.saved / self._weight[..., None] - self._price[..., None] * knots
        slopes = np.diff(worth) / np.maximum(np.diff(knots), 1e-9)
        at_zero = worth[..., :1] + (slopes * np.diff(np.minimum(knots, 0))).sum(-1, keepdims=True)
        knots, worth = (
            np.append(knots, np.zeros(shape), -1),
            np.append(worth, at_zero, -1) - at_zero,
        )
        worth -= np.where(knots < 0, -charging[..., None], discharging[..., None]) * knots
        order = knots.argsort(axis=-1, kind="stable")
        return np.take_along_axis(knots, order, -1), np.take_along_axis(worth, order, -1)

    @property
    def given(self) -> State:
        """What each step brings to the plant's state: its series, and the prices at its ports."""
        return self.model.series | {price_key(k): v for k, v in self.port_prices.items()}

    def share_schedule(self) -> None:
        """Give scenarios that share one schedule their mean prices, so that they keep it."""
        if np.ptp(self.run.dispatch.power, axis=0).max() < 1e-6 * self.model.curves.rating:
            self._price = 0 * self._price + np.average(self._price, axis=0, weights=self._weight)

    def keep_near_levels(self) -> None:
        """Keep the levels within half a step at full power of those that they have."""
        self._leeway = Design(self.run.device.built).curves.rating / 2

    def tasks(self, run: Run, before: State | None) -> Iterator[tuple[tuple[int, slice], Task]]:
        """Yield a task for each scenario and period; `before` is the state to draw curves at."""
        curves, model = Design(run.device.built).curves, self.model
        for start in run.dispatch.starts:
            for scenario in range(model.horizon.shape[0]):
                cell = (scenario, start.span)
                task = self._task(curves, run, start, cell)
                if before:
                    exact = {key: values[cell] for key, values in before.items()}
                    own = {key: exact[key] for key in curves.start if key != "level"}
                    own = layered(own) if curves.traits.level_matters else own
                    task.like = (task.like or {}) | own
                if before and not curves.further.steerable:  # Else each layer has its limits.
                    low, high = curves.limits(exact)
                    task.floor = np.maximum(task.floor, low)
                    task.ceiling = np.minimum(task.ceiling, high)
                if model.way_back:
                    floor, ceiling = (each[cell] for each in model.way_back)
                    task.floor = np.where(np.isnan(floor), task.floor, floor)
                    task.ceiling = np.where(np.isnan(ceiling), task.ceiling, ceiling)
                    task.strict = True
                yield cell, task

    def _task(self, curves: Curves, run: Run, start: Start, cell: tuple[int, slice]) -> Task:
        model, plant, scenario = self.model, curves.plant, cell[0]
        ends = model.chronology.ends(plant, start.span)
        # A cycle's start is the solve's choice, and a converted plant's is PyPSA's.
        rule = None if model.device.nameplate else ends.start
        level = rule.at(curves.capacity, scenario) if rule else start.level[scenario]
        level = float(np.clip(level, 0, curves.capacity))
        final = (
            level if ends.closed else ends.final and float(ends.final.at(curves.capacity, scenario))
        )
        starts = [replace(start, level=0 * start.level + level)]
        allowed = replace(run, dispatch=replace(run.dispatch, starts=starts)).allowed(
            curves, model.horizon, trading=True
        )
        least, most, floor, ceiling = (each[cell] for each in allowed)
        leeway = self._leeway * model.horizon.hours[start.span]
        task = Task(
            model.horizon.hours[start.span],
            self._weight[cell],
            self._price[cell],
            level,
            final,
            start.phase(scenario),
            least=least,
            most=most,
            floor=np.maximum(floor, run.dispatch.level[cell] - leeway),
            ceiling=np.minimum(ceiling, run.dispatch.level[cell] + leeway),
            inflow=run.dispatch.inflow[cell],
            closed=ends.closed,
            returns=True,
            like={key: values[cell] for key, values in self.given.items()} or None,
            connection=connection_of(plant),
            strict=len(curves.start) == 1,
            bids=self._bids.for_steps(curves, cell),
            guide=run.dispatch.level[cell],
            others={key: float(values[scenario]) for key, values in start.others.items()},
            goes_on=model.chronology.goes_on and start.span.stop == model.horizon.shape[1],
        )
        for worth in list(worths(plant, run.outlook, model.horizon, start.span))[scenario:][:1]:
            shares, weight = np.array([*worth.levels, 1]), self._weight[cell][-1]
            euros = worth.of(shares) * curves.capacity * weight / model.horizon.weights[cell[1]][-1]
            task.kept = tuple((shares * curves.capacity).tolist()), tuple(euros.tolist())
        if np.abs(self._worth[cell]).max() > 1e-7 * curves.rating * np.abs(task.price).max():
            task.knots, task.worth = self._knots[cell], self._worth[cell]
        return task

    def best(self, run: Run, effort: float = 1.0) -> Run | None:
        """Return the best schedule at the sizes of `run`, or None if no schedule is possible.

        The programme steers the level and one further state. The rest of the state is taken from a
        replay, first of `run` and then of the programme's own schedule. Where the schedule moves
        several further states, they take turns, and the best of those schedules counts.
        """
        before, programme = self._followed(run), self._programme(run, effort)
        fine = programme if self._price.size <= THRESHOLDS.short_steps else None
        coarse = self._programme(run, THRESHOLDS.coarse)
        self._bids.choose(partial(self.tasks, run, before), coarse, fine)
        found, keys = [], programme.curves.further.steerable
        turns: Sequence[str | None] = keys or [None]
        for steered in [*turns] * THRESHOLDS.passes:
            if not (better := self._scheduled(programme, run, before, steered)):
                break
            found.append(better)
            assumed, before = before, self._followed(better)
            if not (assumed and before) or (len(found) >= len(keys) and _alike(assumed, before)):
                break
        if len(keys) > 1:
            found.sort(key=self._saved)
        return found[-1] if found else None

    def _saved(self, run: Run) -> float:
        """Return the EUR that a schedule's power and its ports save the system, less its cost."""
        power, worth = run.dispatch.power, np.zeros(self._price.shape)
        for cell in np.ndindex(power.shape):
            worth[cell] = np.interp(power[cell], self._knots[cell], self._worth[cell])
        ports = replace(run, port_prices=self.port_prices).port_income()
        return float(
            np.sum(
                self._weight
                * (self._price * power + worth + ports - run.dispatch.cost + run.dispatch.kept)
            )
        )

    def _followed(self, run: Run) -> State | None:
        """Return the `moving_state`, unless the programme steers all of it."""
        further = Design(run.device.built).curves.further
        return None if len(further.start) == len(further.steerable) == 1 else self.moving_state(run)

    def moving_state(self, run: Run) -> State | None:
        """Return the state before each step of a replay, if more of it than the level moves."""
        curves = Design(run.device.built).curves
        if not (moving_states(curves) or (curves.further.start and run.dispatch.inflow.any())):
            return None
        return deliver(run, self.model.horizon, self._products).before

    def _scheduled(
        self, programme: Programme, run: Run, before: State | None, steered: str | None
    ) -> Run | None:
        old = run.dispatch
        power, level, cost, spill = np.zeros((4, *old.power.shape))
        mode, first = np.full(power.shape, IDLE), np.zeros(power.shape)
        for cell, task in self.tasks(run, before):
            task.steered = steered
            key = self.model.device.name, cell[0], cell[1].start
            paths = [self._memory.path(key, programme, task)]
            short = len(task.hours) <= THRESHOLDS.short_steps or programme.curves.automaton.binds
            free = task.closed and self.model.cycle_range(cell[1]) == (0, 1)
            if free and self.model.traits.nonconvex and short and not programme.corridor(task):
                # The relaxation did not know at which level such a plant had best begin.
                paths.append(programme.path(replace(task, start=None, final=None)))
            if not (path := max(filter(None, paths), key=lambda each: each.value, default=None)):
                return None
            power[cell], level[cell], cost[cell] = path.power, path.level, path.cost
            mode[cell], spill[cell], first[cell] = path.mode, path.spill, path.start
        starts = [replace(each, level=first[:, each.span.start]) for each in old.starts]
        new = {"power": power, "level": level, "cost": cost, "mode": mode, "spill": spill}
        plan = replace(
            run, dispatch=replace(old, starts=starts, held=self._bids.held, added=0.0, **new)
        )
        plan.dispatch.kept = kept(plan, self.model.horizon, level)
        return as_delivered(plan, self.model.horizon, self._products) if old.flows else plan

    def _programme(self, run: Run, effort: float) -> Programme:
        curves, effort = Design(run.device.built).curves, effort * self._effort
        curves = curves.whole_steps if self.model.products else curves
        work = effort * THRESHOLDS.programme_work / self._price.size / len(curves.names)
        levels = int(np.clip(work, 60 * effort**0.2, 500 * effort**0.5))
        # The modes of many machines overlap, and so make up for fewer loads of each.
        loads = int(np.clip(work / 200, np.clip(56 // len(curves.names), 3, 7), 33))
        # An LP sets the loads of a plant that bids anew, so its programme needs fewer.
        return Programme(curves, levels, loads // 4 + 3 if self.model.products else loads)

    def resized(self, system: System) -> Run:
        """Return the run at the sizes that save the most, where the relaxation misjudges them.

        It lets a machine run for part of a step, so does not see that a large one overruns its
        store, or its market, even at its least power.
        """
        run, horizon = self.run, self.model.horizon
        now = run.device.solved_sizes or {}
        sizes = [
            replace(size, high=min(size.high, 2 * now[size.name]))
            for size in self.model.reference.sizes.values()
            if size.extendable and now[size.name] > 0 and (size.whole or size.scales != "shape")
        ]
        if not (sizes and self.model.traits.nonconvex) or system.structure.has_tied_sizes(
            self.model
        ):
            return run
        years = horizon.years * np.average(self.model.active[0], weights=horizon.weights)

        def at(point: size_search.Point) -> Run:
            chosen = now | dict(zip((size.name for size in sizes), point, strict=True))
            other = replace(run, device=replace(run.device, solved_sizes=chosen))
            # A cycle begins at the same share of any store.
            grown = other.device.built.capacity() / (run.device.built.capacity() or 1)
            starts = [replace(each, level=each.level * grown) for each in run.dispatch.starts]
            cycles = run.device.plant.cyclic and not self.model.carried
            return (
                replace(other, dispatch=replace(run.dispatch, starts=starts)) if cycles else other
            )

        def saving(other: Run) -> float:
            programme = self._programme(other, THRESHOLDS.coarse)
            tasks = (replace(task, guide=None) for _, task in self.tasks(other, None))
            saved = sum(map(programme.value, tasks))
            return saved - other.device.owning_cost(years)

        def evaluate(points: Sequence[size_search.Point], exact: bool) -> list[float]:
            return [saving(at(point)) for point in points]

        start = tuple(now[size.name] for size in sizes)
        starts = [start, *size_search.smaller_machines(sizes, start)]
        starts += size_search.other_stores(sizes, start) if self.model.traits.level_matters else ()
        start = starts[int(np.argmax(evaluate(starts, True)))]
        found = size_search.nearby(sizes, evaluate, system.deadline, start)
        # The search only ever shrinks a plant that does not pay, and would leave a trace of it.
        if (
            self.model.reference.optional
            and size_search.is_least(sizes, found)
            and saving(at(found)) < 0
        ):
            return _unbuilt(run)
        return at(found)


def _unbuilt(run: Run) -> Run:
    linear = {size.name: 0 for size in Design(run.device.plant).linear}
    old, device = (
        run.dispatch,
        replace(run.device, solved_sizes=(run.device.solved_sizes or {}) | linear),
    )
    still = replace(old, power=0 * old.power, level=0 * old.level, mode=0 * old.mode + IDLE)
    return replace(run, device=device, dispatch=still)


def layered(state: State) -> State:
    """Round each value of a state beside the level to a few layers, so that few tables serve."""
    rounded = {}
    for key, values in state.items():
        width = max(np.ptp(values) / (_LAYERS - 1), _LAYER_WIDTH * np.abs(values).max(), 1e-12)
        rounded[key] = values[0] + width * np.round((values - values[0]) / width)
    return {key: values for key, values in rounded.items() if key != "level"}


def _alike(first: State, second: State) -> bool:
    others = (key for key in first if key != "level")
    return all(np.allclose(first[key], second[key], rtol=2 * _LAYER_WIDTH) for key in others)
