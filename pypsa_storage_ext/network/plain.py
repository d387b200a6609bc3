"""The same assets as PyPSA alone would model them: stores of constant efficiency."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
import pypsa

from pypsa_storage_ext.api.concept import connection_of
from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.api.scheme import has_end_value
from pypsa_storage_ext.errors import InputError, unknown
from pypsa_storage_ext.network import components, internals, results
from pypsa_storage_ext.network.assets import COMPONENTS, read_assets
from pypsa_storage_ext.network.constant import constant_dispatch, hold_constant
from pypsa_storage_ext.network.derived import years_of
from pypsa_storage_ext.network.originals import NOMINAL
from pypsa_storage_ext.network.parts import INFLOW
from pypsa_storage_ext.network.readings import read_limits, read_part, read_series
from pypsa_storage_ext.network.reshaping import without_additions
from pypsa_storage_ext.network.tags import PLANT, SIZES, TAG
from pypsa_storage_ext.network.twin import Twin, best_efficiencies
from pypsa_storage_ext.physics.automaton import IDLE
from pypsa_storage_ext.physics.chronology import Start
from pypsa_storage_ext.physics.design import DIRECTIONS, ROLES, Design, sizes_of
from pypsa_storage_ext.physics.devices import Device, Nameplate
from pypsa_storage_ext.physics.operation import Dispatch, Horizon, Operation, Run

Efficiency = float | Mapping[str, float] | None


class Plain:
    """A copy of a network with ordinary components in place of its assets.

    Attributes
    ----------
    network : pypsa.Network
        It needs no extension, and holds no reserve products.
    """

    def __init__(self, n: pypsa.Network, efficiency: Efficiency = None) -> None:
        assets = read_assets(n)
        given = check_efficiencies(efficiency, [asset.name for asset in assets])
        self._source, self._twins = n, {}
        for device in (device for asset in assets for device in asset.devices):
            if fixed := results.fixed_sizes(n, device):
                device = replace(device, plant=device.plant.resized(fixed))
            if has_end_value(device.plant):
                raise InputError(
                    f"asset {device.asset!r} is a scheme or has an end_value, which a store of "
                    "constant efficiency cannot stand for"
                )
            design = Design(
                device.plant, device.solved_sizes if Design(device.plant).searched else None
            )
            found = best_efficiencies(
                design.curves, 1e-4 if device.origin or device.nameplate else 1.0
            )
            if device.asset in given:
                found = dict.fromkeys(found, given[device.asset])
            self._twins[device.asset, device.key] = Twin(device, design, found)
        self.network = without_additions(n)
        self._kept: dict[str, Device] = {}
        self._series: dict[tuple[str, str], dict[str, Array]] = defaultdict(dict)
        self._rows: components.Rows = defaultdict(dict)
        for twin in self._twins.values():
            if twin.device.nameplate:
                self._kept[twin.device.name] = hold_constant(self.network, twin)
            elif _was_storage_unit(twin):
                self._add_storage_unit(twin)
            else:
                self._add_links(twin)
                self._add_store(twin)
        self._paths = {
            f"{asset.name} {path.source} to {path.target}": (asset.name, path)
            for asset in assets
            for path in asset.concept.transfers()
            if not path.via_charger  # The grid is that path already.
            if {path.source, path.target} <= {*asset.concept.devices(), *asset.devices[0].ports}
        }
        for name, (asset, path) in self._paths.items():
            own = {key: twin.device for (owner, key), twin in self._twins.items() if owner == asset}
            buses = {key: device.parts["bus"] for key, device in own.items()}
            first = next(iter(own.values()))
            self._rows["Link"][name] = self._like(first, "charge") | {
                "bus0": (first.ports | buses)[path.source],
                "bus1": (first.ports | buses)[path.target],
                "efficiency": path.efficiency,
                "p_nom_extendable": True,
                "p_nom_max": path.limit,
            }
        self._fill_network()

    def _fill_network(self) -> None:
        n = self.network
        order = [each for each in ("Bus", *internals.NOMINAL, "StorageUnit") if each in self._rows]
        components.add_rows(n, {component: self._rows[component] for component in order})
        for (component, attribute), series in self._series.items():
            internals.set_series(n, component, attribute, series, n.snapshots)
        for component in ("Bus", *NOMINAL):
            c = n.c[component]
            c.static = c.static.drop(columns=[TAG, PLANT, SIZES], errors="ignore")
            for key in [key for key in c.dynamic if key.startswith("storage_")]:
                del c.dynamic[key]
        internals.make_plain(n)

    def _like(self, device: Device, role: str, *more: str) -> dict[str, Any]:
        row = internals.static(self._source, COMPONENTS[role]).loc[device.parts[role]]
        keys = ["carrier", "active", "build_year", "lifetime", "country", *more]
        if "build_year" in row and self._source.has_periods and not device.plant.build_year:
            row = row.copy()
            row["build_year"] = self._source.periods[0]
        rest = device.origin["rest"].get(role, {}) if device.origin else {}
        return row[row.index.intersection(keys)].to_dict() | rest

    def _put(self, component: str, name: str, **attributes: Array) -> None:
        """Set attributes that are by scenario and snapshot, as series only where they vary."""
        for key, values in attributes.items():
            if not np.isnan(values).all() and (values != values.flat[0]).any():
                self._series[component, key][name] = values
            elif not np.isnan(values).all():
                self._rows[component][name][key] = float(values.flat[0])

    def _edited_costs(self, twin: Twin, role: str, factor: float) -> dict[str, Array]:
        """Return a part's costs, for a component with 1 / `factor` of its capacity and flow."""
        keys = ["capital_cost", "marginal_cost", "marginal_cost_quadratic"]
        keys += ["overnight_cost", "fom_cost", "discount_rate"] * bool(twin.device.origin)
        powers = {"marginal_cost_quadratic": 2, "discount_rate": 0}
        return {k: self._read(twin.device, role, k) * factor ** powers.get(k, 1) for k in keys}

    def _existing(self, twin: Twin, role: str, factor: float) -> dict[str, float]:
        """Return the capacity that an extendable part has already."""
        nominal = internals.NOMINAL[COMPONENTS[role]]
        now = float(self._read(twin.device, role, nominal).flat[0])
        return (
            {nominal: now / factor}
            if (size := twin.design.size_of(role)) and size.extendable
            else {}
        )

    def _add_storage_unit(self, twin: Twin) -> None:
        """Turn a device of format 2 back into the StorageUnit that it took the place of."""
        device, design = twin.device, twin.design
        plant, name = device.plant, device.parts["level"]
        size, power = design.size_of("discharge"), design.rating("discharge")
        sizes = {key: each.low for key, each in design.sizes.items()}
        drawn = design.values | {key: 0 for key, each in design.sizes.items() if not each.high}
        row = self._like(device, "level") | {
            "bus": device.bus,
            "p_nom": design.nominal("discharge", sizes),
        }
        if size and size.extendable:
            row |= {
                "p_nom_extendable": True,
                "p_nom_min": size.low * power,
                "p_nom_max": size.high * power,
            }
        pumping, hours = (
            design.nominal(r, drawn) / design.nominal("discharge", drawn)
            for r in ("charge", "level")
        )
        start = results.edited_starts(self._source, [device])[0]
        self._rows["StorageUnit"][name] = (
            row
            | self._existing(twin, "discharge", 1)
            | {
                "max_hours": hours,
                "efficiency_store": twin.efficiency["charge"] * (pumping > 0),
                "efficiency_dispatch": twin.efficiency["discharge"],
                "standing_loss": twin.standing_loss,
                "cyclic_state_of_charge": plant.cyclic,
                "state_of_charge_initial": (not plant.cyclic)
                * (
                    plant.level_initial * design.nominal("level", sizes)
                    if start is None
                    else start[0]
                ),
            }
        )
        self._put(
            "StorageUnit",
            name,
            p_max_pu=self._read(device, "discharge", "p_max_pu"),
            p_min_pu=0 - pumping * self._read(device, "charge", "p_max_pu"),
            inflow=self._read(device, "level", INFLOW),
            state_of_charge_set=self._read(device, "level", "e_set"),
            marginal_cost_storage=self._read(device, "level", "marginal_cost_storage"),
            **self._edited_costs(twin, "discharge", 1),
        )
        losses = twin.efficiency["charge"], twin.efficiency["discharge"], twin.standing_loss
        plate = Nameplate("StorageUnit", *losses, {}, spans_periods=False)
        parts = dict.fromkeys(ROLES, name)
        self._kept[device.name] = replace(device, parts=parts, nameplate=plate)

    def _read(self, device: Device, role: str, attribute: str) -> Array:
        n = self._source
        return read_part(n, [device], role, attribute, n.snapshots)[0]

    def _add_links(self, twin: Twin) -> None:
        device, years = twin.device, years_of(self._source)
        for role in DIRECTIONS:
            name, efficiency = device.parts[role], twin.efficiency[role]
            efficiency *= twin.stores(role) or role == "discharge"
            row = self._like(device, role, "bus0", "bus1") | twin.capacity(role, years)
            self._rows["Link"][name] = (
                row | {"efficiency": efficiency} | self._existing(twin, role, twin.gain(role))
            )
            self._put("Link", name, **self._edited_costs(twin, role, twin.gain(role)))
            for number, (port, bus) in enumerate(device.ports.items(), 2):
                flow = twin.flow(role, port)
                self._rows["Link"][name] |= {f"bus{number}": bus, f"efficiency{number}": flow}
            for key, usual in (("p_min_pu", 0), ("p_max_pu", 1)):
                if ((share := self._read(device, role, key)) != usual).any():
                    self._series["Link", key][name] = np.clip(share, 0, 1)
            self._connect(
                name, min(connection_of(device.plant), device.shared_connection) / twin.gain(role)
            )

    def _connect(self, name: str, most: float) -> None:
        """Keep a Link within a connection; devices that share one each get all of it."""
        row = self._rows["Link"][name]
        if row.get("p_nom_extendable"):
            row["p_nom_max"] = max(min(row["p_nom_max"], most), row["p_nom_min"])
        elif most < row["p_nom"]:
            series = self._series["Link", "p_max_pu"]
            series[name] = np.minimum(series.get(name, 1), most / row["p_nom"])

    def _add_store(self, twin: Twin) -> None:
        n, device, curves = self._source, twin.device, twin.design.curves
        plant, name, bus = device.plant, device.parts["level"], device.parts["bus"]
        self._rows["Bus"][bus] = self._like(device, "bus", "x", "y", "unit")
        row = self._like(device, "level", "bus") | twin.capacity("level", years_of(n))
        levels = np.array([curves.low, curves.high])
        drift = np.broadcast_to(curves.drift(curves.state(levels), 1.0), 2)
        loss = twin.standing_loss
        # A start that is a share of a capacity still to be chosen cannot be written down.
        cyclic = plant.cyclic or (row.get("e_nom_extendable", False) and not device.origin)
        low, high = levels / curves.capacity if curves.capacity else (0.0, 1.0)
        row |= {"standing_loss": round(loss, 12), "e_min_pu": low, "e_max_pu": high}
        row |= {
            "e_cyclic": cyclic,
            "e_cyclic_per_period": cyclic,
            "e_initial_per_period": not cyclic,
        }
        # PyPSA takes no standing loss from the initial level.
        kept = (1 - loss) ** n.snapshot_weightings["stores"].iloc[0]
        row["e_initial"] = 0.0 if cyclic else plant.level_initial * row["e_nom"] * kept
        if (given := results.edited_starts(n, [device])[0]) is not None and not cyclic:
            row["e_initial"] = float(given[0]) * kept
        self._rows["Store"][name] = row | self._existing(twin, "level", 1)
        further = {
            key: self._read(device, "level", key) for key in ("marginal_cost_storage", "e_set")
        }
        self._put("Store", name, **self._edited_costs(twin, "level", 1), **further)
        if ((ceiling := self._read(device, "level", "e_max_pu")) < high).any():
            self._series["Store", "e_max_pu"][name] = np.minimum(ceiling, high)
        floor = np.maximum(self._read(device, "level", "e_min_pu"), low)
        if not cyclic:
            periods = n.snapshots.codes[0] if n.has_periods else np.zeros(len(n.snapshots))
            last = np.diff(periods, append=-1) != 0
            floor = np.maximum(floor, last * (plant.level_final or 0))
        if (floor > low).any():
            self._series["Store", "e_min_pu"][name] = floor
        own = round(float(drift[0] + loss * levels[0]), 9) * row["e_nom"] / curves.scale
        inflow = np.nan_to_num(self._read(device, "level", INFLOW)) + own
        if inflow.any():
            source, most = f"{device.name} inflow", float(np.abs(inflow).max())
            self._rows["Generator"][source] = self._like(device, "level", "bus") | {"p_nom": most}
            self._series["Generator", "p_max_pu"][source] = inflow / most
            self._series["Generator", "p_min_pu"][source] = np.minimum(inflow / most, 0)

    def operation(self) -> Operation:
        """Return the solved schedules of plants at fixed sizes, as orders to the true plants."""
        n = self.network
        horizon = results.read_horizon(n, n.snapshots)

        def read(component: str, attribute: str, name: str) -> Array:
            return np.nan_to_num(internals.series(n, component, attribute, [name], n.snapshots)[0])

        runs = []
        for (asset, key), twin in self._twins.items():
            device, parts = twin.device, twin.device.parts
            if kept := self._kept.get(device.name):
                run = self._kept_run(twin, kept, horizon)
                runs += [run] if run.dispatch.starts else []
                continue
            flows = {role: read("Link", "p0", parts[role]) for role in DIRECTIONS}
            power = flows["discharge"] * twin.efficiency["discharge"] - flows["charge"]
            cost = sum(flows[role] * read("Link", "marginal_cost", parts[role]) for role in flows)
            level, zeros = read("Store", "e", parts["level"]), np.zeros(horizon.shape)
            kept = (1 - read("Store", "standing_loss", parts["level"])) ** horizon.hours
            before = (level + read("Store", "p", parts["level"]) * horizon.hours) / kept
            inflow = np.nan_to_num(self._read(device, "level", INFLOW))
            source = f"{device.name} inflow"
            offered = read("Generator", "p_max_pu", source) * read("Generator", "p_nom", source)
            spill = offered - read("Generator", "p", source)
            moved = {
                end: sum(
                    (path.efficiency * (path.target == end) - (path.source == end))
                    * read("Link", "p0", name)
                    for name, (owner, path) in self._paths.items()
                    if owner == asset
                )
                + zeros
                for end in (key, *device.ports)
            }
            inflow = inflow + moved.pop(key)
            spans = compress(horizon.spans, internals.active(n, "Store").loc[parts["level"]])
            starts = [Start(span, before[:, span.start]) for span in spans]
            mode = np.full(horizon.shape, IDLE)
            dispatch = Dispatch(starts, power, level, cost + zeros, mode, spill, inflow)
            dispatch.series = read_series(self._source, [device], n.snapshots)[0]
            for port, outlet in moved.items():
                dispatch.outlets[port] = outlet
                dispatch.flows[port] = outlet + sum(flows[r] * twin.flow(r, port) for r in flows)
            prices = {
                port: read("Bus", "marginal_price", bus) / horizon.probabilities[:, None]
                for port, bus in (device.ports | {"": device.bus}).items()
            }
            if starts:
                limits = read_limits(self._source, [device], n.snapshots)[0]
                built = replace(device, solved_sizes=sizes_of(device.plant))
                runs.append(Run(built, dispatch, prices.pop(""), limits, port_prices=prices))
        return Operation(horizon, [], runs)

    def _kept_run(self, twin: Twin, kept: Device, horizon: Horizon) -> Run:
        """Return the run of a plant that is a StorageUnit, or was converted from a Store."""
        n, device = self.network, twin.device
        dispatch = constant_dispatch(n, kept, horizon)
        dispatch.series = read_series(self._source, [device], n.snapshots)[0]
        price = internals.series(n, "Bus", "marginal_price", [device.bus], n.snapshots)[0]
        limits = read_limits(self._source, [device], n.snapshots)[0]
        # A StorageUnit has no cost of charging.
        paying = [1] if kept.component == "StorageUnit" else [1, -1]
        own = sum(
            np.maximum(sign * dispatch.power, 0) * twin.design.curves.running_cost(sign)
            for sign in paying
        )
        built = replace(device, solved_sizes=sizes_of(device.plant))
        price = np.nan_to_num(price) / horizon.probabilities[:, None]
        return Run(built, dispatch, price, limits, dispatch.cost - own)


def _was_storage_unit(twin: Twin) -> bool:
    """Tell whether a device of format 2 took the place of a StorageUnit, and still fits one."""
    chosen = [size for size in twin.design.sizes.values() if size.extendable]
    fits = (
        all(size.scales == "all" for size in chosen) and connection_of(twin.device.plant) == np.inf
    )
    return fits and (twin.device.origin or {}).get("component") == "StorageUnit"


def check_efficiencies(efficiency: Efficiency, assets: list[str]) -> Mapping[str, float]:
    """Return the efficiencies by asset, or refuse them."""
    if efficiency is None:
        return {}
    given = efficiency if isinstance(efficiency, Mapping) else dict.fromkeys(assets, efficiency)
    for name, value in given.items():
        if name not in assets:
            raise InputError(f"efficiency: {unknown('asset', name, assets)}")
        if not isinstance(value, int | float) or not 0 < value <= 1:
            raise InputError(f"efficiency must lie above 0 and not above 1, not {value!r}")
    return given
