"""All assets and reserve products of a network in its linopy model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pypsa

from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.errors import InputError
from pypsa_storage_ext.formulation import equations, fleet
from pypsa_storage_ext.formulation.device import DeviceModel, Labels
from pypsa_storage_ext.formulation.limits import write_connection
from pypsa_storage_ext.formulation.reserves import ReserveModel
from pypsa_storage_ext.formulation.rows import Rows, Sheet
from pypsa_storage_ext.network import booking, integrity, internals, results
from pypsa_storage_ext.network.assets import COMPONENTS, is_orphaned, owned, read_assets
from pypsa_storage_ext.network.components import INFLOW
from pypsa_storage_ext.network.reserves import read_products
from pypsa_storage_ext.physics.design import DIRECTIONS, ROLES, Design
from pypsa_storage_ext.physics.devices import Asset, Device
from pypsa_storage_ext.physics.operation import Operation
from pypsa_storage_ext.physics.ports import port_role

_NATIVE = {
    "level": ("level", "Store-e"),
    "outflow": ("level", "Store-p"),
    "charge": ("charge", "Link-p"),
    "discharge": ("discharge", "Link-p"),
    "loss": ("loss", "Link-p"),
    "ledger": ("ledger", "Generator-p"),
}

SPILL_TOLL = 1e-4
"""EUR/MWh that break the tie between spilling and keeping; results are stated without them."""

Models = Sequence[DeviceModel]


class Formulation:
    """Adds the convex relaxation of every asset to ``n.model``, and writes other settings.

    Attributes
    ----------
    devices
        The devices, relaxed and with all their sizes open.
    installed, rows
        The devices as the linopy model holds them now, and their rows in it.
    remembered, plugins_labels
        What the plugins' own constraints want saved, and the labels of their variables.
    """

    def __init__(self, n: pypsa.Network, *, rolling: bool = False) -> None:
        self.model, self._rolling = n.model, rolling
        self.horizon = results.read_horizon(n, internals.model_snapshots(n))
        self.products = read_products(n, self.horizon.snapshots)
        assets = read_assets(n)
        devices = [device for asset in assets for device in asset.devices]
        for product in self.products:
            product.check_providers(devices)
        self.devices = self._device_models(n, devices) if devices else []
        self._add_variables(assets)
        self._add_outlets()
        self._take_over(n, devices)
        self.reserves = ReserveModel(n, self.horizon, self.products, self.devices)
        self._add_shared_terms(assets)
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
        integrity.check_prices(n, self.horizon.snapshots)

        def labels(role: str, variable: str) -> Array:
            return internals.variable_labels(n, variable, [each.parts[role] for each in devices])

        def read(role: str, attribute: str) -> Array:
            return results.read_part(n, devices, role, attribute, horizon.snapshots)

        native = {key: labels(*source) for key, source in _NATIVE.items()}
        nominal = {
            role: labels(role, f"{COMPONENTS[role]}-{internals.NOMINAL[COMPONENTS[role]]}")
            for role in (*ROLES, "ledger")
        }
        balance = internals.balance_labels(n, [device.bus for device in devices])
        inflow = np.nan_to_num(read("level", INFLOW))
        limits = results.read_limits(n, devices, horizon.snapshots)
        series = results.read_series(n, devices, horizon.snapshots)
        initial = results.edited_starts(n, devices)
        capacities = {role: read(role, internals.NOMINAL[COMPONENTS[role]]) for role in ROLES}
        carried = results.carried_starts(n, devices, horizon)
        origins = results.first_levels(n, devices, horizon)
        given = results.has_set_schedule(n, devices, horizon.snapshots)
        spilt, moved = (
            np.nan_to_num(read("level", key)) for key in (results.SPILL, results.TRANSFER)
        )
        models = []
        for i, device in enumerate(devices):
            if (native["level"][i] < 0).all():
                continue
            own = Labels(
                {key: each[i] for key, each in native.items()},
                {role: int(each[i].max()) for role, each in nominal.items()},
                balance[i],
            )
            for port, bus in device.ports.items():
                role = port_role(port)
                own.native[role] = internals.variable_labels(n, "Link-p", [device.parts[role]])[0]
                own.port_balances[port] = internals.balance_labels(n, [bus])[0]
                own.outlets[port] = []
            model = DeviceModel(
                _as_in_tables(device, own), horizon, own, inflow[i], self.products, series[i]
            )
            _check_capacities(
                model, device, {role: each[i].flat[0] for role, each in capacities.items()}
            )
            model.carried, model.origin = carried[i], origins[i]
            model.limits = limits[i]
            # PyPSA's rolling horizon itself writes each window's start into e_initial.
            if (start := initial[i]) is not None and not (self._rolling and carried[i]):
                _start_at(model, start)
            model.given = (spilt[i], moved[i]) if given[i] else None
            models.append(model)
        return models

    def _add_variables(self, assets: list[Asset]) -> None:
        models, rows = self.devices, Rows(self.model)

        def columns(name: str, masks: list[Array], upper: Any = np.inf) -> None:
            for model, labels in zip(models, rows.columns(name, masks, upper), strict=True):
                setattr(model.labels, name, labels)

        costly = [np.array(model.curves.plant.switching()) > 0 for model in models]
        columns("switch", [m.active[..., None] & c for m, c in zip(models, costly, strict=True)])
        firsts = np.isin(
            np.arange(self.horizon.shape[1]), [span.start for span in self.horizon.spans]
        )
        columns("start", [model.active & firsts for model in models])
        # A limit that grows with the sizes or the inflow is a row of the device's.
        spills = [np.inf if model.spill_varies else model.reference.spill[0] for model in models]
        masks = [model.active & (most > 0) for model, most in zip(models, spills, strict=True)]
        columns("spill", masks, spills)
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
        """Add the connections that devices share, and a reason to keep what need not be spilled."""
        rows = Rows(self.model)
        for asset in assets:
            if own := [each for each in self.devices if each.device.asset == asset.name]:
                write_connection(rows, "shared_connection", own, own[0].device.shared_connection)
        rows.commit()
        if "storage_spill" in self.model.variables:
            later = np.linspace(2, 1, self.horizon.shape[1]) * self.horizon.weights
            toll = SPILL_TOLL * np.outer(self.horizon.probabilities, later)
            spill = self.model.variables["storage_spill"]
            tolls = np.concatenate([toll[each.labels.spill >= 0] for each in self.devices])
            self.model.objective += (spill * spill.labels.copy(data=tolls)).sum()

    def _take_over(self, n: pypsa.Network, devices: list[Device]) -> None:
        """Replace those of PyPSA's constraints that the devices' own stand in for."""
        links = [device.parts["loss"] for device in devices]
        links += [device.parts[port_role(port)] for device in devices for port in device.ports]
        # Limits that the curves imply would only slow the solver and blur its duals.
        links += [
            model.device.parts[role]
            for model in self.devices
            for role in DIRECTIONS
            for low, high in [model.limits.shares(role, trading=True)]
            if (model.series or not model.traits.level_matters)
            and (low == 0).all()
            and (high >= 1).all()
        ]
        internals.lift_limits(n, "Link", links)
        booked = [name for parts in owned(n, "reserve").values() for _, name, _ in parts]
        internals.lift_limits(n, "Generator", booked + [each.parts["ledger"] for each in devices])
        orphans = [
            part for each in owned(n, "asset").values() if is_orphaned(each) for part in each
        ]
        internals.lift_limits(n, "Generator", [name for _, name, _ in orphans], only_guard=True)
        if self.devices:
            stores = [model.device.parts["level"] for model in self.devices]
            internals.start_stores_from(n, stores, np.stack([m.labels.start for m in self.devices]))


def _start_at(model: DeviceModel, levels: Array) -> None:
    """Obey an edited ``e_initial``, unless it is where the last solve left the plant."""
    device, curves = model.device, model.curves
    if model.carried and np.allclose(model.carried.level, levels, atol=1e-6 * curves.capacity):
        return
    place = f"asset {device.asset!r}: e_initial of Store {device.parts['level']!r}"
    if device.plant.cyclic:
        raise InputError(f"{place} has no effect, since the plant is cyclic")
    chosen = model.labels.nominal["level"] >= 0
    low, high = (0, np.inf) if chosen else (curves.low, curves.high)
    if not ((levels >= low - 1e-6) & (levels <= high + 1e-6)).all():
        raise InputError(f"{place} must lie between {low:g} and {high:g} MWh")
    model.carried, model.initial = None, levels


def _as_in_tables(device: Device, labels: Labels) -> Device:
    """Fix the sizes of a plant whose components were fixed, as ``fix_optimal_capacities`` does."""
    design = Design(device.plant)
    wanted = [role for role in ROLES if booking.is_extendable(design, role)]
    found = [role for role in ROLES if labels.nominal[role] >= 0]
    if found == wanted:
        return device
    if not found and device.solved_sizes is not None:
        return replace(device, plant=device.built)
    raise _edited(device, "which components are extendable")


def _check_capacities(model: DeviceModel, device: Device, capacities: dict[str, float]) -> None:
    design = Design(device.plant, device.solved_sizes if Design(device.plant).searched else None)
    sizes = {name: size.low for name, size in model.reference.sizes.items()}
    for role, found in capacities.items():
        fixed = model.labels.nominal[role] < 0
        if fixed and not np.isclose(found, design.nominal(role, sizes), rtol=1e-4, atol=1e-6):
            raise _edited(device, f"the capacity of {COMPONENTS[role]} {device.parts[role]!r}")


def _edited(device: Device, what: str) -> InputError:
    return InputError(
        f"asset {device.asset!r}: {what} no longer matches its parameters; "
        "change an asset with n.storage.update"
    )
