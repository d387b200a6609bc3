"""The rows that carry a river's water from node to node."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pypsa_storage_ext import Form, Sheet
from pypsa_storage_ext.studies import Array

from .conditions import Band, Conditions
from .lakes import FLOW_HOUR, Lake
from .linear import Linear
from .replay import Plan, arriving


class WaterRows:
    """A river's LP, to which the machines add their flows and power before it is closed.

    Attributes
    ----------
    columns
        What becomes the plan.
    held
        By lake, the flow-hours up to the full lake.
    fed, drawn, costs, credits
        The parts of the `Form`.
    """

    def __init__(self, sheet: Sheet, given: Conditions) -> None:
        self.sheet, self.given, self.river = sheet, given, given.river
        self.nothing = Linear.known(0 * given.hours)
        self.columns: dict[str, Linear] = {}
        self.fed: dict[str, list[Linear]] = {}
        self.drawn: dict[str, list[Linear]] = {}
        self.costs: list[Linear] = []
        self.credits: list[Linear] = []
        self._balances: dict[str, Any] = {}
        lakes = self.river.lakes
        self.held = self._variables("held", {k: x.volume > 0 for k, x in lakes.items()})
        self._spill = self._variables("spill", {k: x.spill_max > 0 for k, x in lakes.items()})
        self._above = self._variables("above", {k: x.weir.size > 0 for k, x in lakes.items()})
        gates = {name: True for name, way in self.river.ways.items() if way.machine is None}
        for name, flow in self._variables("gate", gates).items():
            self.columns[f"{name}.flow"] = flow
            self.limit("gate", flow, 0, self.river.ways[name].given.capacity)
        for name, lake in lakes.items():
            self.columns[f"{name}.volume"] = (self.held[name] + self._above[name]) * FLOW_HOUR
            self.columns[f"{name}.spill"] = self._spill[name]
            self.limit("spill", self._spill[name], 0, lake.spill_max)
            self.limit("held", self.held[name], 0, lake.volume)

    def _variables(self, name: str, masks: Mapping[Any, Any]) -> dict[Any, Linear]:
        shape = self.given.hours.shape
        stacked = np.array([np.broadcast_to(each, shape) for each in masks.values()])
        labels = self.sheet.variables(name, stacked) if masks else ()
        return {key: Linear.of(own) for key, own in zip(masks, labels, strict=True)}

    def row(self, name: str, sum_: Linear, sign: str, mask: Any = True) -> Any:
        """Add rows that compare a sum with zero."""
        terms, constant = sum_.pair
        return self.sheet.add(name, np.broadcast_to(mask, constant.shape), terms, sign, -constant)

    def limit(self, name: str, sum_: Linear, low: Any, high: Any) -> None:
        """Keep a sum of variables, which is never negative, between two limits."""
        self.row(f"{name}_min", sum_ - low, ">=", np.asarray(low) > 0)
        there = (sum_.labels >= 0).any(axis=1) | (sum_.constant > high)
        self.row(f"{name}_max", sum_ - np.nan_to_num(high), "<=", np.isfinite(high) & there)

    def level_change(self, lake: Lake, near: Plan, reach: float) -> Linear:
        """Return the metres by which each step's level differs from that of `near`."""
        volume = np.minimum(near[f"{lake.name}.volume"] / FLOW_HOUR, lake.volume)
        change = (self.held[lake.name] - volume) * lake.slope(volume, reach)
        first = None if self.given.ends[lake.name].start is None else 0
        return change * self.given.late + change.before(first) * (1 - self.given.late)

    def relax_weir(self, lake: Lake) -> None:
        """Let a lake spill at will, but at least by a line that lies below its weir's curve."""
        (volumes, flows), hours = lake.weir, self.given.hours
        rate = np.minimum((flows[1:] / (volumes[1:] - lake.volume)).min(), 1 / hours)
        spill = self._spill[lake.name]
        self.row("weir_relaxed", spill - (self._above[lake.name] + spill * hours) * rate, ">=")

    def commit_weir(self, lake: Lake, near: Plan, reach: float) -> None:
        """Keep a lake full where it overflows in `near`, and let it do so along the tangent."""
        name, hours = lake.name, self.given.hours
        was = near[f"{name}.spill"]
        water, spills = near[f"{name}.volume"] / FLOW_HOUR + was * hours, was > 1e-9
        low, high = np.maximum(water - reach, lake.volume), np.maximum(water, lake.volume) + reach
        slope = (lake.overflow(high, hours) - lake.overflow(low, hours)) / (high - low) * spills
        excess = self._above[name] + self._spill[name] * hours
        self.row("weir", self._spill[name] - was - (excess + lake.volume - water) * slope, "=")
        self.limit("full", self.held[name], lake.volume * spills, np.inf)
        self.limit("above", self._above[name], 0, np.where(spills, np.inf, 0))

    def close(self, near: Plan | None = None, *, outer: bool = False) -> Form:
        """Add the balances, limits and ends, and return the whole.

        A damped reach is a delay that is exact at `near`, or in an `outer` LP a store.
        """
        for index, node in enumerate(self.river.order):
            own = self.given.inflows.get(node, 0 * self.given.hours)
            inflow = Linear.known(own).plus(self.columns[key] for key in self.river.feeders(node))
            if outer and node in self.river.damped:
                self.columns[f"{node}.outflow"] = self._hold(index, node, inflow)
            elif node in self.river.reaches:
                self.columns[f"{node}.outflow"] = self._pass(index, node, inflow, near)
            else:
                self._balance(index, self.river.lakes[node], inflow)
        for index, (name, band) in enumerate(self.given.releases.items()):
            self._keep_in(f"release_{index}", self.columns[f"{name}.flow"], band, np.inf)
        energy, lakes = self.river.energy, self.river.lakes
        level = self.nothing.plus(self.held[name] * energy[name] for name in lakes)
        starts = [(self.given.ends[k].start, x.volume, energy[k]) for k, x in lakes.items()]
        first = sum(min(start, volume) * mwh for start, volume, mwh in starts if start is not None)
        return Form(
            {bus: self.nothing.plus(parts).pair for bus, parts in self.fed.items()},
            {bus: self.nothing.plus(parts).pair for bus, parts in self.drawn.items()},
            level.pair,
            level.in_step(-1) if starts[0][0] is None else ([], first),
            self.nothing.plus(self.costs).pair,
            _total(self.credits),
            self._plan,
            self._values,
        )

    def _plan(self, value_of: Callable[[Array], Array]) -> Plan:
        return {key: each.value(value_of).clip(0) for key, each in self.columns.items()}

    def _values(self, dual_of: Callable[[Any], Array]) -> Plan:
        return {name: -dual_of(rows) for name, rows in self._balances.items()}

    def _hold(self, index: int, name: str, inflow: Linear) -> Linear:
        content, out = self._variables(f"reach_{index}", {"content": True, "out": True}).values()
        stages = self.given.passages[name].contents
        first = None if None in stages else sum(each or 0 for each in stages)
        self.row("reach", content - content.before(first) + (out - inflow) * self.given.hours, "=")
        return out

    def _pass(self, index: int, name: str, flow: Linear, near: Plan | None) -> Linear:
        passage, hours = self.given.passages[name], self.given.hours
        if not passage.contents or name in self.river.damped:
            delayed = flow.mixed(passage.steps, passage.weights) + passage.earlier
            if near and passage.contents:
                was = arriving(self.given, name, near)
                delayed += passage.outflow(was) - passage.delayed(was)
            return delayed
        stages = dict.fromkeys(range(len(passage.contents)), True)
        decay, lag = np.exp(-hours / passage.lag), passage.lag
        for stage, content in self._variables(f"stage_{index}", stages).items():
            before = content.before(passage.contents[stage])
            self.row("stage", before * decay + flow * (lag * (1 - decay)) - content, "=")
            flow = flow + (before - content) * (1 / hours)
        return flow

    def _balance(self, index: int, lake: Lake, inflow: Linear) -> None:
        name, ends = lake.name, self.given.ends[lake.name]
        volume = self.held[name] + self._above[name]
        out = self._spill[name].plus(self.columns[f"{x}.flow"] for x in self.river.outlets(name))
        change = volume - volume.before(ends.start) + (out - inflow) * self.given.hours
        self._balances[name] = self.row("balance", change, "=")
        self._keep_in(f"level_{index}", self.held[name], self.given.bands[name], lake.volume)
        last = np.arange(len(self.given.hours)) == len(self.given.hours) - 1
        self.limit("final", self.held[name], ends.floor * last, np.inf)
        if ends.worth and lake.volume:
            # The value is concave, so the LP fills its pieces from the bottom.
            widths = ends.worth.widths * lake.volume
            pieces = self.sheet.variables(f"left_{index}", widths > 0)
            self.sheet.add("left_max", widths > 0, [(1, pieces)], "<=", widths)
            terms = [(-1, pieces), *self.held[name].in_step(-1)[0]]
            self.sheet.add("left", True, terms, "=")
            worth = Linear.of(pieces[None], np.array(ends.worth.values))
            self.credits.append(worth + self.given.gain(lake, 0.0))

    def _keep_in(self, name: str, sum_: Linear, band: Band, most: float) -> None:
        high = np.where(band.high < most, band.high, np.inf)
        if band.penalty is not None:
            slack = self._variables(name, {"low": band.low > 0, "high": high < np.inf})
            self.costs.append((slack["low"] + slack["high"]) * band.penalty)
            sum_ = sum_ + slack["low"] - slack["high"]
        self.limit("band", sum_, band.low, high)


def _total(sums: list[Linear]) -> tuple[list[tuple[Any, Any]], float]:
    parts = [each.in_step(slice(None)) for each in sums]
    return [term for terms, _ in parts for term in terms], sum(constant for _, constant in parts)
