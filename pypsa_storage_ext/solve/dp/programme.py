"""The best schedule of one plant at given prices, by whichever kernel fits it."""

from __future__ import annotations

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.physics.curves import Curves
from pypsa_storage_ext.physics.tables import (
    Tables,
    coarsened,
    fewer_loads,
    kinds_of,
    most_kinds,
    tabulate,
)
from pypsa_storage_ext.solve.dp import grid, lattice
from pypsa_storage_ext.solve.dp.layers import (
    Steering,
    room_for_kinds,
    steering_for,
    tabulate_layers,
)
from pypsa_storage_ext.solve.dp.phases import tabulate_phases
from pypsa_storage_ext.solve.dp.posed import OnGrid, Place, Tabulated
from pypsa_storage_ext.solve.dp.running_out import lacking_room
from pypsa_storage_ext.solve.dp.task import Bid, Path, Task
from pypsa_storage_ext.solve.dp.tracking import best_moves

_KEPT_ENTRIES = 4e6
_WRAP_STEPS, _START_LEVELS = 96, 96
_PENALTIES = (3, 100, 1e4)
_PAST_DEAD_ENDS = ((3, 0), (15, 0), (100, 0), (1e4, 0), (1e4, 0.03), (1e4, 0.15))
"""Under rules of commitment, the penalty and the margin of `OnGrid.wary` for each try."""
_LEVELS_PER_MOVE, NARROWEST = 40, 12
"""A corridor has so many levels for a step at full power, and spans at least so many such steps."""


class Programme:
    """Solves tasks for one plant, on about `levels` levels and `loads` loads of each mode."""

    def __init__(self, curves: Curves, levels: int, loads: int | None = None) -> None:
        self.curves, self.levels = curves, levels
        self.loads = loads or (4 if len(curves.names) > 4 and curves.traits.level_matters else 7)
        self._tables: dict[tuple[Any, ...], tuple[Tabulated, Tabulated]] = {}

    def value(self, task: Task) -> float:
        """Return the most that the plant can earn, without working out how."""
        task = self._with_start(task)
        if self._on_lattice(task):
            _, _, values, first = self._lattice_values(task, keep=False)
            return float(values[0, first])
        posed = self.on_grid(task)
        return posed.value_at(
            posed.backward(posed.whole, posed.last, keep=False)[0], 0, posed.first
        )

    def path(self, task: Task) -> Path | None:
        """Return the best schedule, or None if none keeps to the limits and the final level."""
        task = self._with_start(task)
        # A steered path has the levels of the true physics, and not those that it aimed at.
        slack = (5e-4 if self.curves.further.steerable else 1e-6) * self._scale(task)
        binds = self.curves.automaton.binds
        for penalty, margin in _PAST_DEAD_ENDS if binds else ((each, 0) for each in _PENALTIES):
            path = (
                self._lattice_path(task)
                if self._on_lattice(task)
                else self._grid_path(task, penalty, margin)
            )
            # Only the rules of commitment lead into dead ends, which a higher penalty avoids.
            if path is None and not binds:
                break
            if path and (task.final is None or path.level[-1] >= task.final - slack):
                return path
        return None

    def corridor(self, task: Task) -> float | None:
        """Return the MWh that the grid spans around the task's guide, unless it spans the store."""
        curves, moves = self.curves, max(self.levels / _LEVELS_PER_MOVE, NARROWEST)
        width = moves * curves.rating * float(task.hours.max())
        return width if task.guide is not None and width < curves.high - curves.low else None

    def _outside(self, task: Task) -> float | None:
        """Return the start, if it lies outside the plant's usual band."""
        curves, start = self.curves, task.start
        return None if start is None or curves.low - 1e-9 <= start <= curves.high + 1e-9 else start

    def _scale(self, task: Task) -> float:
        """Return the MWh that tolerances are shares of: what the plant can move, or hold."""
        return min(self.curves.scale, self.curves.rating * float(task.hours.sum()))

    def _with_start(self, task: Task) -> Task:
        """Give a cyclic task the level at which a run across the seam passes it."""
        if task.start is not None:
            return task
        count = len(task.hours)
        if self.curves.remembers:
            return self._from_best_level(task)
        reach = min(_WRAP_STEPS, 2 * count)
        middle = (self.curves.low + self.curves.high) / 2
        seam = replace(task.at_steps(np.arange(-reach, reach) % count), start=middle, final=None)
        path = self.path(seam)
        level = float(path.level[reach - 1]) if path else middle
        return replace(task, start=level, final=level, closed=True)

    def _from_best_level(self, task: Task) -> Task:
        """Close a cycle at the level that earns most over the steps near the horizon's ends.

        More than the level would have to cross the seam, so a run across it tells nothing.
        """
        curves, steps = self.curves, np.arange(len(task.hours))
        ends = task.at_steps(steps[(steps < _WRAP_STEPS) | (steps[::-1] < _WRAP_STEPS)])
        coarse = Programme(curves, min(self.levels, _START_LEVELS), min(self.loads, 9))

        def closed(task: Task, share: float) -> Task:
            level = curves.low + share * (curves.high - curves.low)
            return replace(task, start=level, final=level, closed=True, guide=None)

        worth = cache(lambda share: coarse.value(closed(ends, share)))
        best = max(np.linspace(0, 1, 9).tolist(), key=worth)
        for step in (1 / 16, 1 / 32):
            best = max(np.clip([best, best - step, best + step], 0, 1).tolist(), key=worth)
        return closed(task, best)

    def _penalty(self, task: Task, factor: float) -> float:
        """Return EUR for each MWh short at the end: `factor` times the most that one can earn."""
        worth = (np.abs(task.price) + 10) * task.weight / task.hours
        kept = np.abs(np.diff(task.kept[1]) / np.maximum(np.diff(task.kept[0]), 1e-9)).max(
            initial=0
        )
        return factor * (float(worth.max()) + kept) / max(self.curves.exchange(-1), 0.1)

    def _excess_cost(self, task: Task, levels: Array) -> Array | float:
        """Return the EUR that take away any gain from ending a cycle fuller than it began."""
        if not task.closed or task.final is None:
            return 0.0
        price = np.abs(task.price) + 10 if task.returns else -task.price
        paid = max(float(np.max(price * task.weight / task.hours)), 0.0)
        allowed = levels[min(int(np.searchsorted(levels, task.final - 1e-9)), len(levels) - 1)]
        excess = np.maximum(levels - allowed, 0)
        return _PENALTIES[0] * paid / max(self.curves.exchange(-1), 0.1) * excess

    def _on_lattice(self, task: Task) -> bool:
        curves = self.curves
        limited = np.any(task.floor > curves.low) or np.any(task.ceiling < curves.high)
        plain = task.knots is None and task.bids is None and not limited and not np.any(task.inflow)
        plain = plain and self.corridor(task) is None and self._outside(task) is None
        return plain and task.like is None and lattice.fits(curves, task.hours)

    def _lattice_values(
        self, task: Task, *, keep: bool
    ) -> tuple[lattice.Lattice, tuple[Any, ...], Array, int]:
        curves, steps = self.curves, len(task.hours)
        marks = [each for each in (task.start, task.final) if each is not None]
        moves = lattice.build(curves, float(task.hours[0]), self.levels, marks, task.connection)
        values = np.empty((steps + 1 if keep else 2, len(moves.levels)))
        short = np.maximum((task.final or 0) - 1e-9 * curves.capacity - moves.levels, 0)
        values[steps % len(values)] = -self._penalty(task, _PENALTIES[-1]) * short
        values[steps % len(values)] += task.gain_at(moves.levels) - self._excess_cost(
            task, moves.levels
        )
        limits = (task.each_step("least") - 1e-9, task.each_step("most") + 1e-9)
        arguments = (
            self._offer(task, moves.levels),
            task.each_step("price"),
            task.each_step("weight"),
            *limits,
        )
        lattice.backward(moves, *arguments, values)
        return moves, arguments, values, int(np.argmin(np.abs(moves.levels - task.start)))

    def _offer(self, task: Task, levels: Array) -> lattice.Offer:
        curves, zeros = self.curves, np.zeros(len(task.hours))
        bid = task.bid or Bid(zeros, zeros, False, False, 0.0, 0.0)
        backed = np.full(len(levels), min(bid.limit, 1e20))
        for serves, room, side in (
            (bid.up, levels - curves.low, 1),
            (bid.down, curves.high - levels, -1),
        ):
            if serves and bid.hours > 0:
                backed = np.minimum(backed, room / (bid.hours * curves.exchange(side)))
        headroom = (bid.up - bid.activation, bid.down + bid.activation)
        least, most = (side * min(curves.most_power(side), task.connection) for side in (-1, 1))
        return lattice.Offer(bid.value + zeros, *headroom, backed, least, most)

    def _lattice_path(self, task: Task) -> Path:
        moves, arguments, values, first = self._lattice_values(task, keep=True)
        chosen, reached, held = lattice.forward(moves, *arguments, values, first)
        schedule = (
            moves.mode[chosen],
            moves.power[chosen],
            moves.cost[chosen],
            moves.levels[reached],
        )
        return Path(float(values[0, first]), float(moves.levels[first]), *schedule, 0 * held, held)

    def _grid_tables(
        self, task: Task, steering: Steering | None, *, fitted: bool
    ) -> tuple[Tabulated, Tabulated]:
        """Return fine tables and coarse ones; unless `fitted` to the final level, any will do."""
        curves, layers = self.curves, steering.layers if steering else 1
        count = self._count(task, steering.levels if steering else self.levels) + 1
        given = {k: v for k, v in (task.like or {}).items() if not (steering and k == steering.key)}
        room = room_for_kinds(curves, layers, count) if steering else most_kinds(curves, count)
        like = coarsened(given, room) if given else None
        kinds, kind = kinds_of(task.hours, like)
        kept = self._tables.get(key := (kinds.tobytes(), self._outside(task), steering))
        if kept is None or (fitted and kept[0].tables.drift.shape[1] != count):
            if sum(each.tables.power.size for each, _ in self._tables.values()) > _KEPT_ENTRIES:
                self._tables.clear()
            if steering:
                fine = Tabulated(*tabulate_layers(curves, task, count, like, steering))
            else:
                tables = tabulate(curves, task.hours, count, like, quickly=True, start=task.start)
                fine = Tabulated(tables, None)
            kept = self._tables[key] = fine, self._thinned(fine)
        fine, coarse = (x._replace(tables=x.tables._replace(kind=kind * layers)) for x in kept)
        return fine, coarse

    def _thinned(self, fine: Tabulated) -> Tabulated:
        tables, layers = fine
        kept = fewer_loads(tables, self.curves.rating, min(self.loads, tables.power.shape[-1]))
        power, rate, cost = (np.take_along_axis(each, kept, axis=-1) for each in tables[:3])
        layers = layers and layers._replace(moved=np.take_along_axis(layers.moved, kept, axis=-1))
        return Tabulated(tables._replace(power=power, rate=rate, cost=cost), layers)

    def _final(self, task: Task) -> float:
        """Return the level to aim at; a plant's own simulator differs from the tables by a hair."""
        final, curves = float(task.final or 0.0), self.curves
        return final + 1e-4 * self._scale(task) * bool(final and curves.traits.level_matters)

    def _count(self, task: Task, least: int) -> int:
        """Choose the number of levels so that one lies near the final level, where values bend.

        A cycle may end as high as the next level, so that one must lie just above.
        """
        curves, counts = self.curves, np.arange(least, int(1.15 * least) + 1)
        if curves.high == curves.low:
            return 1
        final, side = (self._final(task), -1) if task.closed else (task.final, 1)
        places = counts * ((final or curves.low) - curves.low) / (curves.high - curves.low)
        return int(counts[np.argmin(np.round((side * places + 1e-9) % 1, 6))])

    def _origins(self, task: Task, tables: Tables, final: float) -> tuple[Array, float]:
        """Return the grid's lowest level before each step and after the last, and its spacing."""
        spans, width = tables.drift.shape[1] - 1, self.corridor(task)
        if width is None or task.guide is None or width >= tables.high - tables.low:
            return np.full(len(task.hours) + 1, tables.low), (tables.high - tables.low) / spans
        # Levels that stay where they are spare a resting plant the error of interpolation.
        spacing, centres = width / spans, np.r_[task.start, task.guide]
        origins = final + spacing * np.round((centres - width / 2 - final) / spacing)
        return np.clip(origins, tables.low, tables.high - width), spacing

    def on_grid(
        self, task: Task, penalty: float = _PENALTIES[0], *, closing: bool = False
    ) -> OnGrid:
        """Return a task as the grid's kernels take it; `closing` fits the levels to its end."""
        curves, count = self.curves, len(task.hours)
        steering = steering_for(curves, task, self.levels)
        phases = tabulate_phases(curves, task.hours, task.phase)
        fine, coarse = self._grid_tables(task, steering, fitted=closing)
        final, dear, tables = self._final(task), self._penalty(task, penalty), fine.tables
        final = min(final, tables.high) if curves.traits.level_matters else final
        origins, spacing = self._origins(task, tables, final)
        by_inflow = steering.by_inflow / steering.spacing if steering else 0.0
        given = {
            "origin": np.c_[origins[:-1], origins[1:]],
            "floor": np.maximum(task.each_step("floor"), tables.low),
            "ceiling": np.minimum(task.each_step("ceiling"), tables.high),
            "knots": np.zeros((count, 0)) if task.knots is None else task.knots,
            "bids": np.zeros((count, 0, 7)) if task.bids is None else task.bids,
            "worth": np.zeros((count, 0)) if task.worth is None else task.worth,
            "turn": phases.turn,
            "shift": by_inflow * task.inflow * task.hours,
        }
        arrays = {name: task.each_step(name) for name in grid.Steps._fields if name not in given}
        steps = grid.Steps(**arrays, **{k: np.ascontiguousarray(v) for k, v in given.items()})
        spill = min(curves.plant.spill_limit() * curves.energy, grid.UNLIMITED, task.most_spill)
        rules = grid.Rules(
            *phases[:4],
            spill=float(spill),
            spills_inflow=float(curves.plant.spills_inflow()),
            goal=final,
            fine=dear * task.strict,
            overshoot=dear * curves.automaton.binds,
            zone=curves.zone,
            spacing=spacing,
            outside=dear * bool(self.corridor(task)),
        )
        levels = origins[-1] + spacing * np.arange(tables.drift.shape[1])
        last = -dear * np.maximum(final - levels, 0) - self._excess_cost(task, levels)
        last = last + task.gain_at(levels)
        lacking = lacking_room(curves, task, phases, levels, fine, steering)
        last = last - self._penalty(task, _PENALTIES[-1]) * lacking
        layer = 0.0
        if steering:
            layer = steering.position((curves.further.start | task.others)[steering.key])
        first = Place(float(task.start or 0.0), float(layer), phases.first)
        return OnGrid(fine, coarse, steps, rules, last, first, steering)

    def _grid_path(self, task: Task, penalty: float, margin: float) -> Path | None:
        posed = self.on_grid(task, penalty, closing=task.closed and task.final is not None)
        if (moves := best_moves(self.curves, task, posed.wary(margin))) is None:
            return None
        value, mode, power, cost, level, spill = moves.T[: grid.LAYER]
        schedule = mode.astype(int), power, cost, level, spill, 0 * power
        return Path(float(value[0]), posed.first.level, *schedule)
