"""The same assets as PyPSA alone would model them: stores of constant efficiency."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np
import pypsa

from pypsa_storage_ext.api.concept import connection_of
from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.errors import InputError, unknown
from pypsa_storage_ext.network import booking, components, internals, results
from pypsa_storage_ext.network.assets import COMPONENTS, SIZES, TAG, read_assets
from pypsa_storage_ext.network.derived import years_of
from pypsa_storage_ext.network.reshaping import without_storage
from pypsa_storage_ext.physics.curves import IDLE, Curves
from pypsa_storage_ext.physics.design import DIRECTIONS, ROLES, Design
from pypsa_storage_ext.physics.devices import Device
from pypsa_storage_ext.physics.operation import Dispatch, Operation, Run, Start

Efficiency = float | Mapping[str, float] | None
_LOADS = np.linspace(0, 1, 201) ** 3


def best_efficiencies(curves: Curves) -> dict[str, float]:
    """Return the best efficiency of ``charge`` and of ``discharge``, at the middle level."""
    state = curves.state((curves.low + curves.high) / 2)
    best = dict.fromkeys(DIRECTIONS, 0.0)
    for mode, direction in enumerate(curves.direction[:-1]):
        points = curves.at(state, 1.0, mode, _LOADS)
        running = np.abs(points.power) > 1e-6 * curves.rating
        ratios = np.abs(points.power[running] / points.rate[running]) ** float(direction)
        role = "charge" if direction < 0 else "discharge"
        best[role] = max(best[role], round(float(ratios.max(initial=0)), 6))
    return {role: value or 1.0 for role, value in best.items()}


@dataclass
class _Twin:
    """One device at constant efficiency."""

    device: Device
    design: Design
    efficiency: dict[str, float]

    def per_unit(self, role: str) -> float:
        """Return the nominal capacity for one unit of the size; a Link is rated at its input."""
        return self.design.rating(role) / self.gain(role)

    def gain(self, role: str) -> float:
        """Return the MW at the grid for one of a Link's nominal capacity."""
        return self.efficiency[role] if role == "discharge" else 1.0

    def flow(self, role: str, port: str) -> float:
        """Return the MW into a port for each MW of a Link, as at full load and the middle level."""
        curves = self.design.curves
        power = np.nan_to_num(curves.sample.power[:, 4, -1]) * DIRECTIONS[role]
        flow = curves.sampled_flows[port][power.argmax(), 4, -1]
        return float(flow / power.max() * self.gain(role)) if power.max() > 0 else 0.0

    def roles_of(self, size: str) -> list[str]:
        """Return the components that grow with one size."""
        found = {role: self.design.size_of(role) for role in ROLES}
        return [
            role for role in ROLES if self.per_unit(role) and (s := found[role]) and s.name == size
        ]

    def capacity(self, role: str, years: float) -> dict[str, Any]:
        """Return the nominal capacity of a component, its range and its costs."""
        size, nominal = self.design.size_of(role), internals.NOMINAL[COMPONENTS[role]]
        unit = self.per_unit(role)
        if size is None or not unit:
            return {nominal: unit}
        # Plain PyPSA cannot tie capacities together, so each bears a share of the cost.
        roles, rates = self.roles_of(size.name), booking.rates(self.design)
        overnight, yearly = (
            sum(getattr(rates[each], kind) * self.design.rating(each) for each in roles)
            / (len(roles) * unit)
            for kind in ("overnight", "yearly")
        )
        row = {nominal: 0.0 if size.extendable else size.low * unit, "fom_cost": yearly * years}
        if overnight:
            row |= {"overnight_cost": overnight, "discount_rate": self.device.plant.discount_rate}
        if size.extendable:
            row |= {f"{nominal}_extendable": True}
            row |= {f"{nominal}_min": size.low * unit, f"{nominal}_max": size.high * unit}
        return row


class Plain:
    """A copy of a network with ordinary components in place of its assets.

    Attributes
    ----------
    network : pypsa.Network
        It needs no extension, and holds no reserve products.
    """

    def __init__(self, n: pypsa.Network, efficiency: Efficiency = None) -> None:
        assets = read_assets(n)
        given = _efficiencies(efficiency, [asset.name for asset in assets])
        self._source, self._twins = n, {}
        for device in (device for asset in assets for device in asset.devices):
            device = _as_fixed_by_user(n, device)
            design = Design(
                device.plant, device.solved_sizes if Design(device.plant).searched else None
            )
            found = best_efficiencies(design.curves)
            if device.asset in given:
                found = dict.fromkeys(found, given[device.asset])
            self._twins[device.asset, device.key] = _Twin(device, design, found)
        self.network = without_storage(n)
        self._series: dict[tuple[str, str], dict[str, Array]] = defaultdict(dict)
        self._rows: components.Rows = defaultdict(dict)
        for twin in self._twins.values():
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
        for component, named in self._rows.items():
            defaults = n.c[component].defaults["default"]
            keys = {key for row in named.values() for key in row}
            for name, row in named.items():
                named[name] = {
                    key: defaults.get(key, 1.0 if "efficiency" in key else "") for key in keys
                } | row
        order = [each for each in ("Bus", *internals.NOMINAL) if each in self._rows]
        components.add_rows(n, {component: self._rows[component] for component in order})
        for (component, attribute), series in self._series.items():
            internals.set_series(n, component, attribute, series, n.snapshots)
        for component in ("Bus", *internals.NOMINAL):
            c = n.c[component]
            c.static = c.static.drop(columns=[TAG, SIZES], errors="ignore")
            for key in [key for key in c.dynamic if key.startswith("storage_")]:
                del c.dynamic[key]
        internals.make_plain(n)

    def _like(self, device: Device, role: str, *more: str) -> dict[str, Any]:
        row = internals.static(self._source, COMPONENTS[role]).loc[device.parts[role]]
        keys = ["carrier", "active", "build_year", "lifetime", "country", *more]
        if "build_year" in row and self._source.has_periods and not device.plant.build_year:
            row = row.copy()
            row["build_year"] = self._source.periods[0]
        return row[row.index.intersection(keys)].to_dict()

    def _read(self, device: Device, role: str, attribute: str) -> Array:
        n = self._source
        return results.read_part(n, [device], role, attribute, n.snapshots)[0]

    def _add_links(self, twin: _Twin) -> None:
        device, years = twin.device, years_of(self._source)
        for role, direction in DIRECTIONS.items():
            name, efficiency = device.parts[role], twin.efficiency[role]
            cost = twin.design.curves.running_cost(direction) * (efficiency if direction > 0 else 1)
            row = self._like(device, role, "bus0", "bus1") | twin.capacity(role, years)
            self._rows["Link"][name] = row | {"efficiency": efficiency, "marginal_cost": cost}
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

    def _add_store(self, twin: _Twin) -> None:
        n, device, curves = self._source, twin.device, twin.design.curves
        plant, name, bus = device.plant, device.parts["level"], device.parts["bus"]
        self._rows["Bus"][bus] = self._like(device, "bus", "x", "y", "unit")
        row = self._like(device, "level", "bus") | twin.capacity("level", years_of(n))
        levels = np.array([curves.low, curves.high])
        drift = np.broadcast_to(curves.drift(curves.state(levels), 1.0), 2)
        loss = max(float(-np.diff(drift)[0] / np.diff(levels)[0]), 0.0)
        # A start that is a share of a capacity still to be chosen cannot be written down.
        cyclic = plant.cyclic or row.get("e_nom_extendable", False)
        low, high = levels / curves.capacity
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
        self._rows["Store"][name] = row
        if ((ceiling := self._read(device, "level", "e_max_pu")) < high).any():
            self._series["Store", "e_max_pu"][name] = np.minimum(ceiling, high)
        floor = np.maximum(self._read(device, "level", "e_min_pu"), low)
        if not cyclic:
            periods = n.snapshots.codes[0] if n.has_periods else np.zeros(len(n.snapshots))
            last = np.diff(periods, append=-1) != 0
            floor = np.maximum(floor, last * (plant.level_final or 0))
        if (floor > low).any():
            self._series["Store", "e_min_pu"][name] = floor
        own = round(float(drift[0] + loss * levels[0]), 9) * row["e_nom"] / curves.capacity
        inflow = np.nan_to_num(self._read(device, "level", components.INFLOW)) + own
        if inflow.any():
            source, most = f"{device.name} inflow", float(np.abs(inflow).max())
            self._rows["Generator"][source] = self._like(device, "level", "bus") | {"p_nom": most}
            self._series["Generator", "p_max_pu"][source] = inflow / most
            self._series["Generator", "p_min_pu"][source] = np.minimum(inflow / most, 0)

    def tie_sizes(self, n: pypsa.Network, _: Any = None) -> None:
        """Keep in proportion what grows with one size, as an ``extra_functionality``."""
        for number, twin in enumerate(self._twins.values()):
            for size in (size for size in twin.design.linear if size.extendable):
                first, *others = (
                    n.model[f"{COMPONENTS[role]}-{internals.NOMINAL[COMPONENTS[role]]}"].sel(
                        name=twin.device.parts[role], drop=True
                    )
                    / twin.per_unit(role)
                    for role in twin.roles_of(size.name)
                )
                for index, other in enumerate(others):
                    n.model.add_constraints(
                        first == other, name=f"tie-{number}-{size.name}-{index}"
                    )

    def operation(self) -> Operation:
        """Return the solved schedules as orders to the true plants; whole sizes are rounded up."""
        n = self.network
        horizon = results.read_horizon(n, n.snapshots)

        def read(component: str, attribute: str, name: str) -> Array:
            return np.nan_to_num(internals.series(n, component, attribute, [name], n.snapshots)[0])

        runs = []
        for (asset, key), twin in self._twins.items():
            device, parts = twin.device, twin.device.parts
            flows = {role: read("Link", "p0", parts[role]) for role in DIRECTIONS}
            power = flows["discharge"] * twin.efficiency["discharge"] - flows["charge"]
            cost = sum(flows[role] * read("Link", "marginal_cost", parts[role]) for role in flows)
            level, zeros = read("Store", "e", parts["level"]), np.zeros(horizon.shape)
            kept = (1 - read("Store", "standing_loss", parts["level"])) ** horizon.hours
            before = (level + read("Store", "p", parts["level"]) * horizon.hours) / kept
            inflow = np.nan_to_num(self._read(device, "level", components.INFLOW))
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
            dispatch.series = results.read_series(self._source, [device], n.snapshots)[0]
            for port, outlet in moved.items():
                dispatch.outlets[port] = outlet
                dispatch.flows[port] = outlet + sum(flows[r] * twin.flow(r, port) for r in flows)
            prices = {
                port: read("Bus", "marginal_price", bus) / horizon.probabilities[:, None]
                for port, bus in (device.ports | {"": device.bus}).items()
            }
            if starts:
                limits = results.read_limits(self._source, [device], n.snapshots)[0]
                built = replace(device, solved_sizes=self._sizes(twin))
                runs.append(Run(built, dispatch, prices.pop(""), limits, port_prices=prices))
        return Operation(horizon, [], runs)

    def _sizes(self, twin: _Twin) -> dict[str, float]:
        sizes = dict(twin.design.values)
        for size in twin.design.linear:
            value = size.low
            for role in twin.roles_of(size.name) if size.extendable else []:
                table = internals.static(self.network, COMPONENTS[role])
                built = table[f"{internals.NOMINAL[COMPONENTS[role]]}_opt"][twin.device.parts[role]]
                value = max(value, round(built / twin.per_unit(role), 7))
            sizes[size.name] = math.ceil(value - 1e-6) if size.whole else value
        return sizes


def _as_fixed_by_user(n: pypsa.Network, device: Device) -> Device:
    """Follow ``fix_optimal_capacities``, which changes the tables and not the parameters."""
    free = (
        internals.static(n, COMPONENTS[role])[f"{internals.NOMINAL[COMPONENTS[role]]}_extendable"][
            device.parts[role]
        ]
        for role in ROLES
    )
    return device if any(free) else replace(device, plant=device.built)


def _efficiencies(efficiency: Efficiency, assets: list[str]) -> Mapping[str, float]:
    if efficiency is None:
        return {}
    given = efficiency if isinstance(efficiency, Mapping) else dict.fromkeys(assets, efficiency)
    for name, value in given.items():
        if name not in assets:
            raise InputError(f"efficiency: {unknown('asset', name, assets)}")
        if not isinstance(value, int | float) or not 0 < value <= 1:
            raise InputError(f"efficiency must lie above 0 and not above 1, not {value!r}")
    return given
