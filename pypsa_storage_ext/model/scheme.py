"""A scheme in the model: the plugin's own rows, tied to the asset's Store and Links."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pypsa_storage_ext.api.finance import fees_of
from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.api.scheme import Course, Form, Plan, Scheme, Terms
from pypsa_storage_ext.model.device import DeviceModel
from pypsa_storage_ext.model.rows import Block, Sheet, values_at
from pypsa_storage_ext.physics.automaton import IDLE
from pypsa_storage_ext.physics.chronology import Start
from pypsa_storage_ext.physics.design import DIRECTIONS, role_at
from pypsa_storage_ext.physics.operation import Run
from pypsa_storage_ext.physics.schemes import Cell, at, courses, joined
from pypsa_storage_ext.physics.traits import Traits


class SchemeModel(DeviceModel):
    """A device whose rows are its plugin's.

    Attributes
    ----------
    near, radius
        The plan that the rows are drawn at, and the trust region around it; relaxed without one.
    prices
        By bus, the EUR that a MW earns, which credit the effect of the levels while it is relaxed.
    values
        What the last relaxation's duals said; those of a trust region say little.
    """

    near: Plan | None = None
    radius: float | None = None
    prices: Plan | None = None
    values: Plan | None = None
    is_outer = False
    forms: list[tuple[Cell, Form]]
    _written: list[tuple[Cell, Array]]

    @property
    def plant(self) -> Scheme:
        """The scheme at the sizes that are drawn."""
        plant = self.setting.design.drawn
        assert isinstance(plant, Scheme)
        return plant

    @property
    def traits(self) -> Traits:
        """Its rows hold only near the plan for which they were drawn, unless it is linear."""
        linear = self.plant.is_linear()
        return Traits(True, linear, False, False, not linear, False, True)

    @property
    def free(self) -> Array:
        """No step is on the host's curves."""
        return self.active & False

    def may_rest(self) -> Array:
        """Nor does the host count its machines."""
        return super().may_rest() & False

    def courses(self) -> Iterator[tuple[Cell, Course]]:
        """Yield each scenario's course in each span."""
        starts = [Start(span, np.zeros(0)) for span in self.spans]
        starts[:1] = [self.carried] if self.carried else starts[:1]
        return courses(self.horizon, starts, self.series, self.chronology.outlook)

    def by_step(self) -> list[Array]:
        """Also return the plugin's variables that have an axis as long as the steps."""
        found = super().by_step()
        for cell, labels in self._written:
            steps = len(self.horizon.hours[cell[1]])
            if labels.size and steps in labels.shape:
                found.append(np.full((*self.horizon.shape, labels.size // steps), -1))
                found[-1][cell] = np.moveaxis(labels, labels.shape.index(steps), 0).reshape(
                    steps, -1
                )
        return found

    def drawn(self, near: Plan | None, radius: float | None = None, **more: Any) -> SchemeModel:
        """Return it committed within `radius` of the plan `near`, or else relaxed there."""
        zeros, held = np.zeros(self.horizon.shape), self.active & (radius is not None)
        points = self.setting.breakpoints.committing(held, zeros.astype(int) + IDLE, zeros, 0, 1)
        other = self.at(breakpoints=replace(points, committed=held))
        assert isinstance(other, SchemeModel)
        vars(other).update(
            {"near": near, "radius": radius, "is_outer": False, "prices": None} | more
        )
        return other

    def write(self, sheet: Sheet) -> None:
        """Let the plugin write each course, and tie the natives to what it returns."""
        self.forms, self._written, first = [], [], self.labels.start.max()
        for cell, course in self.courses():
            own = _Own(sheet, f"scheme_{first}_{cell[0]}_{cell[1].start}")
            near = self.near and at(self.near, cell)
            if near and self.radius is not None:
                form = self.plant.commit(own, course, near, self.radius)
            else:
                prices = self.prices and at(self.prices, cell)
                form = self.plant.relax(own, course, near, prices, outer=self.is_outer)
            self._tie(own, cell, course, form)
            self.forms.append((cell, form))
            self._written += [(cell, labels) for labels in own.written]

    def _tie(self, sheet: _Own, cell: Cell, course: Course, form: Form) -> None:
        native, nothing = self.labels.native, (Terms(), 0.0)
        every = np.ones(len(course.hours), bool)
        sides = dict(zip(DIRECTIONS, (form.drawn, form.fed), strict=True))
        tied = {
            role_at(role, bus): side.get(bus, nothing)
            for bus in ("", *self.device.ports)
            for role, side in sides.items()
        }
        if (fees := fees_of(self.plant)).drawn or fees.fed_in:
            # What one machine takes from another passes no meter, and the fees see to that.
            (drawn, more), (fed, less) = tied.pop("charge"), tied["discharge"]
            terms = [*fed, *((-np.asarray(c), x) for c, x in drawn), (1, native["charge"][cell])]
            tied["discharge"] = terms, less - more
            for role in DIRECTIONS:
                sheet.add("metered", every, [(1, native[role][cell])], ">=")
        tied |= {"level": form.level, "ledger": form.cost}
        for index, (role, (terms, constant)) in enumerate(tied.items()):
            sheet.add(f"tie_{index}", every, [(-1, native[role][cell]), *terms], "=", -constant)
        ends = {
            "start": (-1, self.labels.start[cell][0], form.start),
            "credit": (-course.weights[-1], self.labels.kept[cell][-1], form.credit),
        }
        for name, (factor, label, (terms, constant)) in ends.items():
            flat = [tuple(x.ravel() for x in np.broadcast_arrays(*term)) for term in terms]
            sheet.add(f"tie_{name}", True, [(factor, label), *flat], "=", -constant)

    def run(self, primal: Array, dual: Array) -> Run:
        """Read the schedule, with the plugin's plan and what the duals say to it."""
        run, shape = super().run(primal, dual), self.horizon.shape
        value_of = partial(values_at, primal)
        run.dispatch.plan = joined(((x, form.plan(value_of)) for x, form in self.forms), shape)
        values = ((x, form.values(lambda b: values_at(dual, b.labels))) for x, form in self.forms)
        committed = self.radius is not None and self.values is not None
        run.dispatch.values = self.values if committed and self.values else joined(values, shape)
        return run

    def water_values(self, values: Plan) -> Plan:
        """Return by store the EUR/MWh that a relaxation's `values` give."""
        parts = ((x, self.plant.water_values(c, at(values, x))) for x, c in self.courses())
        return joined(parts, self.horizon.shape)


class _Own:
    """A sheet on which one course's names are its own."""

    def __init__(self, sheet: Sheet, prefix: str) -> None:
        self._sheet, self._prefix = sheet, prefix
        self.written: list[Array] = []

    def variables(self, name: str, mask: Array) -> Array:
        # The last of three axes would count as breakpoints, each with labels of its own.
        flat = np.asarray(mask, bool).reshape(1, -1)
        labels = self._sheet.columns(f"{self._prefix}_{name}", [flat])[0].reshape(np.shape(mask))
        self.written.append(labels)
        return labels

    def add(self, name: str, mask: Any, terms: Terms, sign: str, rhs: Any = 0) -> Block:
        return self._sheet.add(f"{self._prefix}_{name}", mask, terms or [(0, -1)], sign, rhs)
