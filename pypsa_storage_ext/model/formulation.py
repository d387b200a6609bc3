"""All assets and reserve products of a network in its linopy model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pypsa

from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.api.scheme import Scheme, has_end_value
from pypsa_storage_ext.errors import InputError
from pypsa_storage_ext.model import binding, carriers, equations, fleet, starting
from pypsa_storage_ext.model.books import Books
from pypsa_storage_ext.model.device import DeviceModel, Labels
from pypsa_storage_ext.model.limits import write_connection, write_weighted_balance
from pypsa_storage_ext.model.reserves import ReserveModel
from pypsa_storage_ext.model.rows import Rows, Sheet
from pypsa_storage_ext.model.scheme import SchemeModel
from pypsa_storage_ext.model.security import Security
from pypsa_storage_ext.model.terms import add_to_objective
from pypsa_storage_ext.network import booking, integrity, internals, readings, results
from pypsa_storage_ext.network.assets import part_of, read_assets
from pypsa_storage_ext.network.layouts import STORES
from pypsa_storage_ext.network.reserves import read_products
from pypsa_storage_ext.physics.chronology import Ahead, Start
from pypsa_storage_ext.physics.design import Design, rated_roles, sizes_of
from pypsa_storage_ext.physics.devices import Asset, Device
from pypsa_storage_ext.physics.operation import Operation

SPILL_TIEBREAK_COST = 1e-4
"""EUR/MWh that break the tie between spilling and keeping; results are stated without them."""

Models = Sequence[DeviceModel]


class Formulation:
    """Adds the convex relaxation of every asset to ``n.model``, and writes other settings.

    Attributes
    ----------
    books, tiebreak_labels
        The stand-ins for the extension's Generators, and the labels with a `SPILL_TIEBREAK_COST`.
    devices
        The devices, relaxed and with all their sizes open.
    installed, rows
        The devices as the linopy model holds them now, and their rows in it.
    remembered, plugins_labels
        What the plugins' own constraints want saved, and the labels of their variables.
    security
        The rows for N-1, if any branch may fail.
    """

    def __init__(
        self,
        n: pypsa.Network,
        *,
        rolling: bool = False,
        branch_outages: Any = None,
        ahead: Mapping[str, Ahead] | None = None,
    ) -> None:
        self.network, self.model, self.rolling = n, n.model, rolling
        self._ahead = ahead or {}
        self.horizon = results.read_horizon(n, internals.model_snapshots(n))
        self.products = read_products(n, self.horizon.snapshots)
        assets = read_assets(n)
        devices = [device for asset in assets for device in asset.devices]
        for product in self.products:
            product.check_providers(devices)
        self.devices: Models = self._device_models(n, devices) if devices else []
        self.books = Books(n, self.horizon, [(each.device, each.active) for each in self.devices])
        self._add_variables(assets)
        self._add_outlets()
        binding.complete(n, self.devices)
        binding.take_over(n, self.devices, devices)
        starting.ease_store_limits(n, self.devices)
        carriers.count_once(n, [each for each in devices if not each.nameplate])
        carriers.count_depletion(n, [each for each in self.devices if not each.device.nameplate])
        self.reserves = ReserveModel(n, self.horizon, self.products, self.devices, self.books.power)
        self._add_shared_terms(assets)
        self.security = (
            None if branch_outages is None else Security(n, self.horizon, branch_outages)
        )
        self.rows = Rows(self.model)
        first = internals.label_counts(self.model)[0]
        self.remembered = fleet.constrain(n, self.devices)
        self.plugins_labels = slice(first, internals.label_counts(self.model)[0])
        self.install(self.devices)

    def write(self, models: Models, sheet: Sheet) -> Models:
        """Write the rows of `models`, and return them with the labels that they were given."""
        models = [model.at() for model in models]
        # Bounds on the shares help the simplex, but upset HiGHS's solver for quadratic costs.
        equations.add_variables(sheet, models, boxed=not self.model.is_quadratic)
        for model in models:
            equations.write(sheet, model)
            if model.setting.fixed is None:
                self.reserves.write(sheet, model)
        sheet.commit()
        return models

    def install(self, models: Models) -> None:
        """Put `models` into the linopy model, in place of those that it holds."""
        self.rows.remove()
        self.installed = self.write(models, self.rows)

    def operation(self, models: Models, primal: Array, dual: Array) -> Operation:
        """Read the schedules from a solution."""
        return Operation(self.horizon, self.products, [each.run(primal, dual) for each in models])

    def _device_models(self, n: pypsa.Network, devices: list[Device]) -> list[DeviceModel]:
        horizon = self.horizon
        integrity.check_devices(n, devices)
        integrity.check_numbers(n)
        integrity.check_prices(n, self.horizon.snapshots)

        snapshots = horizon.snapshots
        labels = binding.native_labels(n, devices, horizon)
        inflow = readings.read_inflow(n, devices, snapshots)
        limits = readings.read_limits(n, devices, snapshots)
        series = readings.read_series(n, devices, snapshots)
        initial = results.edited_starts(n, devices)
        carried = results.carried_starts(n, devices, horizon)
        origins = results.first_levels(n, devices, horizon)
        given = readings.has_set_schedule(n, devices, snapshots)
        spilt, moved, drawn = (
            np.nan_to_num(readings.read_part(n, devices, *each, snapshots))
            for each in (
                ("level", readings.SPILL),
                ("level", results.TRANSFER),
                ("charge", "p_set"),
            )
        )
        periods = {each: internals.period_weights(n, each) for each in STORES}
        models, is_followed = [], results.goes_on(n, horizon)
        for i, device in enumerate(devices):
            if (labels[i].native["level"] < 0).all():
                continue
            device.periods = float(periods[device.component][device.parts["level"]])
            device = device if device.nameplate else _as_in_tables(n, device, labels[i])
            kind = SchemeModel if isinstance(device.plant, Scheme) else DeviceModel
            model = kind(device, horizon, labels[i], inflow[i], self.products, series[i])
            model.limits = limits[i]
            outlook, first = self._ahead.get(device.name, Ahead((), None))
            model.chronology = replace(model.chronology, goes_on=is_followed, outlook=outlook)
            earlier = (before := carried[i]) and replace(before, origin=origins[i])
            # PyPSA's rolling horizon itself writes each window's start into e_initial.
            goes_on = self.rolling and earlier and not device.nameplate
            levels = None if goes_on else initial[i]
            if device.plant.cyclic and first is not None:  # A cycle starts as the coarse one did.
                earlier, levels = Start(model.spans[0], first, origin=first), None
            starting.set_start(model, earlier, levels)
            is_given = given[i] and kind is DeviceModel
            model.given = (spilt[i], moved[i], drawn[i]) if is_given else None
            models.append(model)
        return models

    def _add_variables(self, assets: list[Asset]) -> None:
        models, rows = self.devices, Rows(self.model)

        def columns(name: str, masks: list[Array], upper: Any = np.inf) -> None:
            for model, labels in zip(models, rows.columns(name, masks, upper), strict=True):
                setattr(model.labels, name, labels)

        costly = [model.curves.plant.switching().costs.ravel() > 0 for model in models]
        columns("switch", [m.active[..., None] & c for m, c in zip(models, costly, strict=True)])
        steps = np.arange(self.horizon.shape[1])
        columns("start", [m.active & np.isin(steps, [x.start for x in m.spans]) for m in models])
        # A limit that grows with the sizes or the inflow is a row of the device's.
        spills = [np.inf if model.spill_varies else model.reference.spill[0] for model in models]
        own = [most > 0 and not m.device.nameplate for m, most in zip(models, spills, strict=True)]
        columns("spill", [m.active & x for m, x in zip(models, own, strict=True)], spills)
        self.tiebreak_labels = np.concatenate(
            [[-1], *(each.labels.spill.ravel() for each in models)]
        )
        self._add_end_values(rows)
        for model in models:
            native, ledger = model.labels.native, model.device.parts["ledger"]
            model.labels.spill = native.pop("spill", model.labels.spill)
            native["ledger"] = self.books.power[ledger]
            model.labels.nominal["ledger"] = self.books.capacity.get(ledger, -1)
        sizes = rows.columns("size", [np.ones(len(m.setting.bounds)) for m in models])
        for model, labels in zip(models, sizes, strict=True):
            model.labels.sizes = dict(zip(model.setting.bounds, labels.tolist(), strict=True))

        by_key = {(model.device.asset, model.device.key): model for model in models}
        paths = [
            (by_key[asset.name, path.source], by_key[asset.name, path.target], path)
            for asset in assets
            for path in asset.concept.transfers()
            if (asset.name, path.source) in by_key and (asset.name, path.target) in by_key
            if not path.via_charger or by_key[asset.name, path.target].most_shares("charge") > 0
        ]
        masks, limits = [a.active & b.active for a, b, _ in paths], [p.limit for _, _, p in paths]
        moved = rows.columns("transfer", masks, limits)
        for (source, target, path), labels in zip(paths, moved, strict=True):
            source.labels.transfers.append((-1.0, labels))
            target.labels.transfers.append((path.efficiency, labels))
            if path.via_charger:
                target.labels.via_charger.append((path.efficiency, labels))

    def _add_end_values(self, rows: Rows) -> None:
        """Add a variable for what each store's content gains in value, in the last steps.

        Only a window's outlook is left out of the results again, since a later window settles it.
        """
        horizon, steps, terms = self.horizon, np.arange(self.horizon.shape[1]), []
        valued = [
            model
            for model in self.devices
            if model.chronology.outlook or has_end_value(model.device.plant)
        ]
        masks = [x.active & np.isin(steps, [span.stop - 1 for span in x.spans]) for x in valued]
        for model, labels in zip(valued, rows.columns("kept", masks, lower=-np.inf), strict=True):
            model.labels.kept = labels
            terms.append((-np.outer(horizon.probabilities, horizon.weights), labels))
            if model.chronology.outlook:
                self.tiebreak_labels = np.append(self.tiebreak_labels, labels)
        self.books.pay(terms)

    def _add_outlets(self) -> None:
        """Add the paths between each plant's store and its own ports."""
        paths = [
            (model, path)
            for model in self.devices
            for path in model.device.plant.transfers()
            if (path.source or path.target) in model.device.ports
        ]
        masks, limits = [model.active for model, _ in paths], [path.limit for _, path in paths]
        moved = Rows(self.model).columns("outlet", masks, limits)
        for (model, path), labels in zip(paths, moved, strict=True):
            into_store, into_port = (-1.0, path.efficiency)[:: -1 if path.source else 1]
            model.labels.transfers.append((into_store, labels))
            model.labels.outlets[path.source or path.target].append((into_port, labels))

    def _add_shared_terms(self, assets: list[Asset]) -> None:
        """Add shared connections, weighted balances, and a reason to keep what need not spill."""
        rows = Rows(self.model)
        for asset in assets:
            if own := [each for each in self.devices if each.device.asset == asset.name]:
                write_connection(rows, "shared_connection", own, own[0].device.shared_connection)
        for model in (each for each in self.devices if not each.device.nameplate):
            write_weighted_balance(rows, model)
        rows.commit()
        if any(
            (each.labels.spill >= 0).any() for each in self.devices if not each.device.nameplate
        ):
            later = np.linspace(2, 1, self.horizon.shape[1]) * self.horizon.weights
            tiebreak = SPILL_TIEBREAK_COST * np.outer(self.horizon.probabilities, later)
            spills = [each.labels.spill for each in self.devices if not each.device.nameplate]
            add_to_objective(self.model, [(tiebreak, each) for each in spills])


def _as_in_tables(n: pypsa.Network, device: Device, labels: Labels) -> Device:
    """Fix the sizes of an added plant whose components were fixed; refuse other capacities."""
    design, roles = Design(device.plant), rated_roles(device.plant)
    found = [role for role in roles if labels.nominal[role] >= 0]
    if (fixed := results.fixed_sizes(n, device)) is not None:
        device = replace(device, plant=device.plant.resized(fixed))
        design = Design(device.plant)
    elif found != [role for role in roles if booking.is_extendable(design, role)]:
        raise _edited(device, "which components are extendable")
    for role in (role for role in roles if role not in found):
        component, name = part_of(device, role)
        capacity = internals.static(n, component)[internals.NOMINAL[component]][name]
        if not np.isclose(capacity, design.nominal(role, sizes_of(device.plant)), 1e-4, 1e-6):
            raise _edited(device, f"the capacity of {component} {name!r}")
    return device


def _edited(device: Device, what: str) -> InputError:
    return InputError(
        f"asset {device.asset!r}: {what} no longer matches its parameters; "
        "change an asset with n.storage.update"
    )
