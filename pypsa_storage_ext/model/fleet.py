"""Plugins' own constraints and costs: what stands behind each `Fleet`."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property, partial
from operator import attrgetter
from typing import Any

import linopy
import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from pypsa_storage_ext.api.concept import definer, overrides
from pypsa_storage_ext.api.fleet import Fleet
from pypsa_storage_ext.api.identical import Identical
from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.errors import InputError, unknown
from pypsa_storage_ext.model.added_costs import AddedCosts
from pypsa_storage_ext.model.device import DeviceModel
from pypsa_storage_ext.model.rows import Rows, Term
from pypsa_storage_ext.model.terms import Terms, grouped
from pypsa_storage_ext.network import internals, results
from pypsa_storage_ext.network.readings import read_part
from pypsa_storage_ext.physics.chronology import Chronology
from pypsa_storage_ext.physics.curves import LEAST_LOAD
from pypsa_storage_ext.physics.design import DIRECTIONS

Remembered = list[tuple[str, Terms]]


def constrain(n: pypsa.Network, models: Sequence[DeviceModel]) -> Remembered:
    """Let each plugin constrain its plants; return what to save with the schedules, by name."""
    fleets: dict[Any, list[DeviceModel]] = defaultdict(list)
    for model in models:
        if overrides(model.device.plant, "constrain"):
            counted = model.device.name if isinstance(model.device.plant, Identical) else None
            fleets[definer(type(model.device.plant), "constrain"), counted].append(model)
    costs, remembered = AddedCosts(n.model, models), []
    for number, ((owner, counted), own) in enumerate(fleets.items()):
        host, rows = _Host(n, own, costs, number), internals.label_counts(n.model)
        with costs.taken_from_objective(own):
            owner.constrain(host.fleet())
        # The rules would hold one plant's limits against the power of all.
        if counted and (host.has_costs or rows != internals.label_counts(n.model)):
            raise InputError(
                f"asset {counted!r} has rules of its own, which are for one plant, so plants must "
                "be 1; add each plant, or a larger one"
            )
        remembered += host.remembered
    costs.book()
    return remembered


class _Host:
    """Makes each part of one `Fleet` when it is first asked for."""

    def __init__(
        self, n: pypsa.Network, models: list[DeviceModel], costs: AddedCosts, number: int
    ) -> None:
        self._n, self._models, self._costs, self._number = n, models, costs, number
        self._names = [model.device.name for model in models]
        self._horizon, self._level = models[0].horizon, self._native("level")
        self._like = self._level.labels.transpose("name", ..., "snapshot")
        if "scenario" in self._like.dims:
            self._like = self._like.sel(scenario=self._horizon.scenarios)
        self.remembered: Remembered = []
        self.has_costs = False

    def fleet(self) -> Fleet:
        models = self._models
        paths = [[v for c, v in model.labels.transfers if c < 0] for model in models]
        sent = np.full((len(models), *self._horizon.shape, max(1, *map(len, paths))), -1)
        for i, own in enumerate(paths):
            for term, values in enumerate(own):
                sent[i, ..., term] = values
        return Fleet(
            self._n.model,
            {model.device.name: model.device.plant for model in models},
            self._native("charge"),
            self._native("discharge"),
            self._level,
            self._by_plant([model.capacity_term(1.0) for model in models]),
            self._like["snapshot"].copy(data=self._horizon.hours).rename("hours"),
            self._written(Terms(self._names, np.ones(sent.shape), sent, 0.0 * sent[..., 0])),
            self._like["snapshot"].copy(data=self._horizon.weights).rename("weights"),
            self,
        )

    def _native(self, role: str) -> linopy.Variable:
        """Return one variable over all plants, whichever components they stand on."""
        model, count = self._n.model, len(self._models)
        is_store = self._models[0].device.component == "Store"
        like = model.variables["Store-e" if is_store else "StorageUnit-state_of_charge"]
        data = like.data.isel(name=np.zeros(count, int)).assign_coords(name=self._names)
        if "scenario" in data.dims:
            data = data.sel(scenario=self._models[0].horizon.scenarios)
        order = data["labels"].variable.transpose("name", ..., "snapshot")
        labels = np.reshape([each.labels.native[role] for each in self._models], order.shape)
        labels = order.copy(data=labels.astype(order.dtype)).transpose(*data["labels"].dims)
        return linopy.Variable(data.assign(labels=labels), model, f"storage_{role}")

    def _written(self, terms: Terms) -> linopy.LinearExpression:
        return terms.expression(self._n.model, self._like)

    def _by_plant(self, terms: list[tuple[Term, Any]]) -> linopy.LinearExpression:
        data = {
            "coeffs": (("name", "_term"), [[float(term[0])] for term, _ in terms]),
            "vars": (("name", "_term"), [[term[1]] for term, _ in terms]),
            "const": ("name", [float(constant) for _, constant in terms]),
        }
        return linopy.LinearExpression(xr.Dataset(data, {"name": self._names}), self._n.model)

    def _by_direction(self, labels: Array) -> linopy.LinearExpression:
        parts = [self._written(Terms.single(self._names, labels[..., i])).data for i in (0, 1)]
        data = xr.concat(parts, pd.Index(list(DIRECTIONS), name="direction"), data_vars="all")
        return linopy.LinearExpression(data, self._n.model)

    def _binaries(self, rows: Rows, name: str) -> Array:
        masks = [model.active[..., None].repeat(2, axis=-1) for model in self._models]
        columns = rows.columns(f"{name}_{self._number}", masks, 1, integer=name == "running")
        for model, labels in zip(self._models, columns, strict=True):
            model.labels.further.append(labels)
        return np.array(columns)

    @property
    def level_before(self) -> linopy.LinearExpression:
        labels = np.array([model.level_before for model in self._models])
        return self._written(Terms.single(self._names, labels))

    @cached_property
    def _running(self) -> Array:
        """Least * machines - least * most * (1 - running) <= power <= most * running"""  # noqa: D400
        rows = Rows(self._n.model)
        labels, name = self._binaries(rows, "running"), f"running_{self._number}"
        for model, running in zip(self._models, labels, strict=True):
            rows.add(name, model.active, [(1, running)], "<=", 1)
            for index, (role, sign) in enumerate(DIRECTIONS.items()):
                machines, count = model.machines(role), model.most_shares(role)
                if count == np.inf:
                    raise InputError(
                        f"asset {model.device.asset!r} counts when it runs, so needs a finite "
                        f"{machines.size}_max"
                    )
                power = model.curves.sample.power * sign / machines.unit
                most = model.curves.most_power(sign) / machines.unit
                least = max(np.fmin.reduce(power[power > 0], initial=most), 0)
                least *= not model.traits.unbroken
                if model.series or model.traits.linearised:  # The sample does not show all.
                    least, most = least / 2, most * 2
                least, flow = max(least, LEAST_LOAD * most), model.labels.native[role]
                on = running[..., index]
                rows.add(name, model.active, [(1, flow), (-most * count, on)], "<=")
                terms = [(-1, flow), (least, machines.label), (least * count, on)]
                rows.add(name, model.active, terms, "<=", least * (count - machines.fixed))
        rows.commit()
        return labels

    @cached_property
    def running(self) -> linopy.LinearExpression:
        return self._by_direction(self._running)

    @cached_property
    def starts(self) -> linopy.LinearExpression:
        """running[t] - running[t - 1] <= starts[t] <= min(running[t], 1 - running[t - 1])"""  # noqa: D400
        rows, name = Rows(self._n.model), f"starts_{self._number}"
        labels = self._binaries(rows, "starts")
        for model, running, starts in zip(self._models, self._running, labels, strict=True):
            earlier = model.chronology.before(running, -1)
            direction = np.sign(model.machines_before)
            was = 1.0 * (direction[..., None] == list(DIRECTIONS.values()))
            where = running >= 0
            rows.add(name, where, [(1, running), (-1, earlier), (-1, starts)], "<=", was)
            rows.add(name, where, [(1, starts), (-1, running)], "<=")
            rows.add(name, where, [(1, starts), (1, earlier)], "<=", 1 - was)
        rows.commit()
        return self._by_direction(labels)

    @property
    def fresh(self) -> xr.DataArray:
        first = np.array([model.labels.start >= 0 for model in self._models])
        first[[model.carried is not None for model in self._models], :, 0] = False
        return self._like.copy(data=first.reshape(self._like.shape) * 1.0)

    def size(self, name: str) -> linopy.LinearExpression:
        terms: list[tuple[Term, Any]] = []
        for model in self._models:
            sizes = model.reference.sizes
            if name not in sizes:
                raise InputError(f"constrain: {unknown('size', name, sizes)}")
            if sizes[name] in model.reference.searched:
                raise InputError(f"constrain: {name} is a shape that is being searched")
            chosen = sizes[name].extendable
            label = model.labels.sizes[name] if chosen else -1
            terms.append(((1.0, label), 0.0 if chosen else sizes[name].low))
        return self._by_plant(terms)

    def parameter(self, name: str) -> xr.DataArray:
        values = [
            each.series.get(name, attrgetter(name)(each.device.plant)) for each in self._models
        ]
        if not any(name in each.series for each in self._models):
            return xr.DataArray(np.array(values, float), {"name": self._names}, "name")
        whole = np.array([np.broadcast_to(each, self._horizon.shape) for each in values], float)
        return self._like.copy(data=whole.reshape(self._like.shape))

    def add_cost(self, euros: Any) -> None:
        terms, horizon, self.has_costs = Terms.of(euros, self._like), self._horizon, True
        # An amount for the whole horizon is spread over its hours.
        rate = 1 / (horizon.hours if "snapshot" in euros.dims else horizon.hours.sum())
        for i, name in enumerate(terms.names):
            factors = terms.coefficients[i] * np.reshape(rate, (-1, 1))
            self._costs.add(name, (factors, terms.labels[i]), terms.constant[i] * rate)

    def _earlier(self, terms: Terms, name: str) -> tuple[pd.Index, Array]:
        """Have the values saved, and return those that earlier windows left in this period."""
        self.remembered.append((name, terms))
        models = [self._models[self._names.index(each)] for each in terms.names]
        snapshots = self._n.snapshots[: self._n.snapshots.get_loc(self._horizon.snapshots[0])]
        devices = [model.device for model in models]
        values = read_part(self._n, devices, "level", results.own_key(name), snapshots)
        values[[model.carried is None for model in models]] = np.nan
        return snapshots, values

    def previous(self, values: Any, name: str, first: float) -> linopy.LinearExpression:
        terms = Terms.of(values, self._like)
        earlier = self._earlier(terms, name)[1]
        before = partial(Chronology(self._horizon.spans).before, axis=2)
        coefficients, labels, constant = map(before, terms[1:], (0, -1, first))
        if earlier.shape[-1]:
            constant[..., 0] = np.nan_to_num(earlier[..., -1], nan=first)
        return self._written(Terms(terms.names, coefficients, labels, constant))

    def total(self, values: Any, name: str, per: str, timezone: str) -> linopy.LinearExpression:
        terms = Terms.of(values, self._like)
        snapshots, earlier = self._earlier(terms, name)
        groups = _intervals(snapshots.append(self._horizon.snapshots), per, timezone)
        groups -= groups[len(snapshots)]
        now, count = groups[len(snapshots) :], int(groups[-1]) + 1
        rows = np.arange(np.prod(terms.constant.shape[:2])).reshape(*terms.constant.shape[:2], 1)
        cells = rows * count + now
        constant = np.bincount(cells.ravel(), terms.constant.ravel()).reshape(*rows.shape[:2], -1)
        constant[..., 0] += np.nansum(earlier[..., groups[: len(snapshots)] == 0], axis=-1)
        flat = cells.repeat(terms.labels.shape[-1])
        parts = grouped(flat, constant.size, terms.coefficients.ravel(), terms.labels.ravel())
        like = self._like.isel(snapshot=0, drop=True).expand_dims(interval=range(count), axis=-1)
        return Terms(terms.names, *parts, constant).expression(self._n.model, like)


def _intervals(snapshots: pd.Index, per: str, timezone: str) -> Array:
    """Number the calendar periods that the snapshots lie in."""
    times = snapshots.get_level_values(-1)
    if not isinstance(times, pd.DatetimeIndex):
        raise InputError("constrain: a total for each period needs snapshots that are times")
    periods = times.tz_localize("UTC").tz_convert(timezone).tz_localize(None).to_period(per)
    changes = np.diff(periods.asi8) != 0
    if isinstance(snapshots, pd.MultiIndex):
        changes |= np.diff(snapshots.get_level_values(0)) != 0
    return np.cumsum(np.insert(changes, 0, False))
