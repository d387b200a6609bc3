"""Keeping a schedule in the network's own tables, and reading it back."""

from __future__ import annotations

import json
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_storage_ext.api.parameters import declared_series
from pypsa_storage_ext.api.physics import Array, State
from pypsa_storage_ext.errors import InputError
from pypsa_storage_ext.network import activation, internals
from pypsa_storage_ext.network.assets import (
    COMPONENTS,
    SIZES,
    component_of,
    read_assets,
    tags,
    vintage_of,
)
from pypsa_storage_ext.network.booking import ledger_terms
from pypsa_storage_ext.network.components import CLOSED, INFLOW, SERIES
from pypsa_storage_ext.network.derived import WRITTEN, is_unedited
from pypsa_storage_ext.network.reserves import PRICE, generator_of, read_products
from pypsa_storage_ext.physics.curves import IDLE
from pypsa_storage_ext.physics.design import DIRECTIONS, ROLES, Design, is_built, sizes_of
from pypsa_storage_ext.physics.devices import Device
from pypsa_storage_ext.physics.limits import Limits
from pypsa_storage_ext.physics.operation import Dispatch, Horizon, Operation, Run, Start
from pypsa_storage_ext.physics.ports import port_role
from pypsa_storage_ext.physics.products import Product

MODE, SPILL, TRANSFER = "storage_mode", "storage_spill", "storage_transfer"
_ADDED, _OUTLET = "storage_added_cost", "storage_outlet_"
_HELD, _STATE = "storage_held_", "storage_state_"


def read_horizon(n: pypsa.Network, snapshots: pd.Index) -> Horizon:
    """Return the weights, scenarios and periods of `snapshots`."""
    weightings = n.snapshot_weightings.loc[snapshots]
    hours, weights = weightings["stores"].to_numpy(float), weightings["objective"].to_numpy(float)
    if (hours <= 0).any():
        raise InputError(
            f"snapshot {snapshots[(hours <= 0).argmax()]} has no length (stores weighting)"
        )
    spans = []
    if internals.has_periods(n):
        periods = snapshots.get_level_values(0)
        weights = weights * n.investment_period_weightings["objective"].loc[periods].to_numpy()
        edges = [0, *(np.flatnonzero(np.diff(periods)) + 1), len(periods)]
        spans = [slice(int(edges[i]), int(edges[i + 1])) for i in range(len(edges) - 1)]
    chances = n.scenario_weightings["weight"].to_numpy(float) if n.has_scenarios else np.ones(1)
    return Horizon(snapshots, hours, weights, internals.scenario_names(n), chances, spans)


def read_part(
    n: pypsa.Network, devices: Sequence[Device], role: str, attribute: str, snapshots: pd.Index
) -> Array:
    """Return one attribute of one part of each device; NaN where it has no value."""
    names = [device.parts[role] for device in devices]
    if attribute.startswith((INFLOW, SERIES)) and attribute in n.c["Store"].dynamic:
        # A myopic workflow renames no series of ours, so a vintage reads that of its kind.
        present = n.c["Store"].dynamic[attribute].columns.get_level_values(-1)
        bases = [re.sub(r"-\d{4}$", "", name) for name in names]
        tagged = tags(n, "Store") if bases != names else {}
        names = [
            base
            if name not in present and name in tagged and vintage_of(name, tagged[name])
            else name
            for name, base in zip(names, bases, strict=True)
        ]
        return np.array(
            [
                internals.series(n, "Store", attribute, [each], snapshots, np.nan)[0]
                for each in names
            ]
        )
    return internals.series(n, component_of(role), attribute, names, snapshots, np.nan)


def read_series(
    n: pypsa.Network, devices: Sequence[Device], snapshots: pd.Index, *, whole: bool = True
) -> list[State]:
    """Return each device's parameters that are series; if `whole`, refuse any with a gap."""
    tagged, found = tags(n, "Store"), []
    for device in devices:
        names = tagged[device.parts["level"]].get("series", [])
        own = {name: read_part(n, [device], "level", SERIES + name, snapshots)[0] for name in names}
        for name, values in own.items():
            if whole and (absent := np.isnan(values).any(axis=0)).any():
                raise InputError(
                    f"asset {device.asset!r}: its series {name} has no value at "
                    f"{snapshots[absent.argmax()]}; give it anew with n.storage.update"
                )
        found.append(own)
    return found


def has_open_capacity(n: pypsa.Network, device: Device) -> bool:
    """Tell whether the tables leave a device extendable; ``fix_optimal_capacities`` does not."""
    flags = ((role, f"{internals.NOMINAL[COMPONENTS[role]]}_extendable") for role in ROLES)
    return any(
        internals.static(n, COMPONENTS[role])[key][device.parts[role]] for role, key in flags
    )


def has_set_schedule(n: pypsa.Network, devices: Sequence[Device], snapshots: pd.Index) -> Array:
    """Tell whose whole schedule is set, as ``fix_optimal_dispatch`` does."""
    settings = [*((role, "p_set") for role in (*DIRECTIONS, "ledger")), ("level", "e_set")]
    values = [read_part(n, devices, *each, snapshots) for each in settings]
    return np.asarray(~np.isnan(values).any(axis=(0, 2, 3)))


def read_limits(n: pypsa.Network, devices: Sequence[Device], snapshots: pd.Index) -> list[Limits]:
    """Return the limits on each device's components."""

    def read(pattern: str) -> dict[str, Array]:
        return {
            role: read_part(
                n, devices, role, pattern.format("e" if role == "level" else "p"), snapshots
            )
            for role in ROLES
        }

    low, high, points, closed = map(read, ("{}_min_pu", "{}_max_pu", "{}_set", CLOSED))
    pinned = ~np.isnan(read_part(n, devices, "level", "p_set", snapshots))
    # A schedule that is set as a whole comes with its bids, so its set points limit no call.
    whole = has_set_schedule(n, devices, snapshots)
    return [
        Limits(
            {role: low[role][i] for role in ROLES},
            {role: high[role][i] for role in ROLES},
            {role: np.where(whole[i], np.nan, points[role][i]) for role in ROLES},
            {role: closed[role][i] == 1 for role in ROLES},
            pinned[i] & ~whole[i],
        )
        for i in range(len(devices))
    ]


def edited_starts(n: pypsa.Network, devices: Sequence[Device]) -> list[Array | None]:
    """Return the MWh by scenario at which each device starts, where ``e_initial`` is edited."""
    written = tags(n, "Store")
    found = read_part(n, devices, "level", "e_initial", n.snapshots[:1])[..., 0]
    return [
        None if all(is_unedited(each, usual.get("e_initial", each)) for each in levels) else levels
        for device, levels in zip(devices, found, strict=True)
        for usual in [written[device.parts["level"]].get(WRITTEN, {})]
    ]


def carried_starts(
    n: pypsa.Network, devices: Sequence[Device], horizon: Horizon
) -> list[Start | None]:
    """Return where an earlier solve left each device just before `horizon`, if one did."""
    position = n.snapshots.get_loc(horizon.snapshots[0])
    before = n.snapshots[max(position - 1, 0) : position]
    if before.empty or (internals.has_periods(n) and before[0][0] != horizon.snapshots[0][0]):
        return [None] * len(devices)

    def last(role: str, attribute: str) -> Array:
        return read_part(n, devices, role, attribute, before)[..., 0]

    solved, level = _is_known(last("level", MODE)), last("level", "e")
    direction = np.sign(np.round(last("discharge", "p0") - last("charge", "p0"), 6))
    for i, modes in enumerate(np.nan_to_num(last("level", MODE), nan=IDLE).astype(int)):
        counts = Design(devices[i].built).curves.count
        direction[i] *= np.maximum(np.abs(counts[np.minimum(modes, len(counts) - 1)]), 1)
    keys = [key for key in n.c["Store"].dynamic if key.startswith(_STATE)]
    others = {key.removeprefix(_STATE): last("level", key) for key in keys}
    return [
        Start(
            horizon.spans[0],
            level[i],
            {key: values[i] for key, values in others.items() if not np.isnan(values[i]).any()},
            direction[i],
        )
        if solved[i]
        else None
        for i in range(len(devices))
    ]


def first_levels(
    n: pypsa.Network, devices: Sequence[Device], horizon: Horizon
) -> list[Array | None]:
    """Return the level at which an earlier solve started each device in this investment period."""
    snapshots = n.snapshots
    if internals.has_periods(n):
        snapshots = snapshots[snapshots.get_level_values(0) == horizon.snapshots[0][0]]
    mode, level, outflow = (
        read_part(n, devices, "level", attribute, snapshots[:1])[..., 0]
        for attribute in (MODE, "e", "p")
    )
    start = level + outflow * n.snapshot_weightings["stores"][snapshots[0]]
    return [
        None if np.isnan(solved).any() else each for solved, each in zip(mode, start, strict=True)
    ]


def write_controls(n: pypsa.Network, operation: Operation, states: Mapping[str, State]) -> None:
    """Save what native results do not hold: sizes, modes, spill, reserves and further state."""
    snapshots = operation.horizon.snapshots
    devices = [run.device for run in operation.runs]
    outside = np.nan_to_num(read_part(n, devices, "level", INFLOW, snapshots))
    tables: dict[str, dict[str, Array]] = {}
    sizes = {}
    for run, inflow in zip(operation.runs, outside, strict=True):
        dispatch, store = run.dispatch, run.device.parts["level"]
        sizes[store] = json.dumps(sizes_of(run.device.built))
        mode = np.full(dispatch.mode.shape, np.nan)
        for start in dispatch.starts:
            mode[:, start.span] = dispatch.mode[:, start.span]
        given = ("level", *declared_series(type(run.device.plant)))
        columns = {MODE: mode, SPILL: dispatch.spill, TRANSFER: dispatch.inflow - inflow}
        columns |= {_held_key(name): held for name, held in dispatch.held.items()}
        columns |= {_OUTLET + port: values for port, values in dispatch.outlets.items()}
        columns[_ADDED] = dispatch.added + np.zeros(mode.shape)
        others = states.get(run.device.name, {}).items()
        columns |= {_STATE + key: values for key, values in others if key not in given}
        for key, values in columns.items():
            if key == MODE or values.any() or key in n.c["Store"].dynamic:
                tables.setdefault(key, {})[store] = values
    for key, named in tables.items():
        internals.set_series(n, "Store", key, named, snapshots)
    internals.set_static(n, "Store", SIZES, sizes)


def _held_key(product: str) -> str:
    return _HELD + _spelt_safely(product)


def own_key(name: str) -> str:
    """Return the Stores' series that keeps a plugin's own values for the next window."""
    return "storage_own_" + _spelt_safely(name)


def _spelt_safely(name: str) -> str:
    """Attribute names become file names."""
    return "".join(c if c.isascii() and c.isalnum() else f"_{ord(c):x}_" for c in name)


def write_native(n: pypsa.Network, operation: Operation) -> None:
    """Fill the native results from a schedule that did not come from the network's model."""
    horizon = operation.horizon
    tables: dict[tuple[str, str], dict[str, Array]] = {}
    capacities: dict[str, dict[str, float]] = {component: {} for component in internals.NOMINAL}

    def put(component: str, name: str, **series: Array) -> None:
        for key, values in series.items():
            tables.setdefault((component, key), {})[name] = values

    for run in operation.runs:
        dispatch, parts = run.dispatch, run.device.parts
        reference, sizes = Design(run.device.plant), sizes_of(run.device.built)
        charge, discharge = np.maximum(-dispatch.power, 0), np.maximum(dispatch.power, 0)
        stored = (dispatch.level - dispatch.level_before) / horizon.hours
        loss = dispatch.absorbed(reference.curves) - stored
        for port, flow in dispatch.flows.items():
            arriving = flow * reference.curves.ports[port]
            put("Link", parts[port_role(port)], p=-flow, p0=-flow, p1=arriving)
        linear = charge * reference.curves.running_cost(
            -1
        ) + discharge * reference.curves.running_cost(1)
        put("Store", parts["level"], e=dispatch.level, p=-stored)
        put("Link", parts["charge"], p=charge, p0=charge, p1=-charge)
        put("Link", parts["discharge"], p=discharge, p0=discharge, p1=-discharge)
        put("Link", parts["loss"], p=loss, p0=loss, p1=0 * loss)
        put("Generator", parts["ledger"], p=dispatch.cost - linear)
        design = Design(run.device.plant, sizes) if reference.searched else reference
        for role in ROLES:
            capacities[COMPONENTS[role]][parts[role]] = design.nominal(role, sizes)
        fixed, each = ledger_terms(reference, design)
        extra = sum(share * sizes[name] for name, share in each.items())
        capacities["Generator"][parts["ledger"]] = fixed * is_built(run.device.built) + extra
    for product in operation.products:
        held: dict[str, Any] = defaultdict(float)
        for run in operation.runs:
            held[run.device.bus] += run.dispatch.held.get(product.name, 0)
        put("Generator", generator_of(product.name), p=np.asarray(sum(held.values())))
        for bus, name in activation.by_bus(n, product.name).items():
            put("Generator", name, p=-product.activation * held[bus])
    for (component, key), named in tables.items():
        internals.set_series(n, component, key, named, horizon.snapshots)
    for component, nominal in internals.NOMINAL.items():
        fixed_sizes = internals.static(n, component)[nominal].to_dict()
        internals.set_static(n, component, f"{nominal}_opt", fixed_sizes | capacities[component])
    write_controls(n, operation, {})


def read_operation(n: pypsa.Network, *, whole: bool = False) -> Operation:
    """Return the schedule that the network holds, where an asset has one or over the `whole`."""
    devices = [device for asset in read_assets(n) for device in asset.devices]
    if not devices:
        raise InputError("the network has no storage assets")
    known = _is_known(read_part(n, devices, "level", MODE, n.snapshots))
    active = internals.active(n, "Store").any(axis=1)
    known &= active[[device.parts["level"] for device in devices]].to_numpy()[:, None]
    for device in devices:
        if device.solved_sizes is None and active[device.parts["level"]]:
            raise InputError(f"asset {device.asset!r} has no schedule yet; call n.optimize() first")
    if not known.any() and not whole:
        raise InputError("no asset is active, so there is no schedule")
    kept = known.any(axis=0) | whole
    snapshots, known = n.snapshots[kept], known[:, kept]
    horizon, products = read_horizon(n, snapshots), read_products(n, snapshots)

    def read(role: str, attribute: str) -> Array:
        return np.nan_to_num(read_part(n, devices, role, attribute, snapshots))

    charge, discharge = read("charge", "p0"), read("discharge", "p0")
    level, spill = read("level", "e"), read("level", SPILL)
    flows = {"charge": charge, "discharge": discharge, "loss": read("loss", "p0")}
    flows |= {role: read(role, "p") for role in ("level", "ledger")}
    cost = level * read("level", "marginal_cost_storage") + sum(
        flow * (read(role, "marginal_cost") + flow * read(role, "marginal_cost_quadratic"))
        for role, flow in flows.items()
    )
    limits, series = read_limits(n, devices, snapshots), read_series(n, devices, snapshots)
    added = read("level", _ADDED)
    before = level + read("level", "p") * horizon.hours
    mode = np.where(known[:, None], read("level", MODE), IDLE).astype(int)
    inflow = read("level", INFLOW) + read("level", TRANSFER)
    held = {product.name: read("level", _held_key(product.name)) for product in products}
    buses = [bus for device in devices for bus in (device.bus, *device.ports.values())]
    unique = list(dict.fromkeys(buses))
    price = np.nan_to_num(internals.series(n, "Bus", "marginal_price", unique, snapshots))
    # PyPSA leaves each scenario's probability in its prices.
    price = price / np.maximum(horizon.probabilities, 1e-12)[:, None]
    runs = []
    for i, device in enumerate(devices):
        spans = [part for span in horizon.spans for part in _solved_parts(known[i], span)]
        dispatch = Dispatch(
            [Start(span, before[i][:, span.start]) for span in spans],
            discharge[i] - charge[i],
            level[i],
            cost[i],
            mode[i],
            spill[i],
            inflow[i],
            {each.name: held[each.name][i] for each in products if each.offered_by(device)},
            series[i],
            added=added[i],
        )
        for port in device.ports:
            drawn, outlet = (
                np.nan_to_num(read_part(n, [device], *each, snapshots)[0])
                for each in ((port_role(port), "p0"), ("level", _OUTLET + port))
            )
            dispatch.flows[port], dispatch.outlets[port] = -drawn, outlet
        if spans:
            curves = Design(device.plant).curves
            own = flows["ledger"][i] + sum(
                flows[role][i] * curves.running_cost(sign) for role, sign in DIRECTIONS.items()
            )
            prices = {port: price[unique.index(bus)] for port, bus in device.ports.items()}
            there = price[unique.index(device.bus)]
            runs.append(Run(device, dispatch, there, limits[i], cost[i] - own, prices))
    return Operation(horizon, [_at_its_price(n, each, horizon) for each in products], runs)


def _is_known(modes: Array) -> Array:
    """Tell where every scenario, the second axis, has a value."""
    return np.asarray(~np.isnan(modes).any(axis=1))


def _solved_parts(known: Array, span: slice) -> list[slice]:
    edges = np.flatnonzero(np.diff(known[span], prepend=False, append=False)) + span.start
    return [slice(int(first), int(last)) for first, last in edges.reshape(-1, 2)]


def _at_its_price(n: pypsa.Network, product: Product, horizon: Horizon) -> Product:
    """Value a required reserve at the price that the solve found for it."""
    if np.isnan(product.requirement).all():
        return product
    name = generator_of(product.name)
    price = internals.series(n, "Generator", PRICE, [name], horizon.snapshots)[0]
    return replace(product, capacity_price=np.nan_to_num(price))
