"""Keeping a schedule in the network's own tables, and reading it back."""

from __future__ import annotations

import json
import math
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
from pypsa_storage_ext.api.scheme import Plan, Scheme
from pypsa_storage_ext.errors import InputError
from pypsa_storage_ext.network import activation, internals
from pypsa_storage_ext.network.assets import COMPONENTS, component_of, part_of, read_assets
from pypsa_storage_ext.network.booking import ledger_terms
from pypsa_storage_ext.network.derived import WRITTEN, is_unedited
from pypsa_storage_ext.network.layouts import STORES
from pypsa_storage_ext.network.parts import INFLOW
from pypsa_storage_ext.network.readings import (
    SPILL,
    read_costs,
    read_limits,
    read_part,
    read_series,
)
from pypsa_storage_ext.network.reserves import PRICE, generator_of, read_products
from pypsa_storage_ext.network.tags import SIZES, tags
from pypsa_storage_ext.physics.automaton import IDLE, Phase
from pypsa_storage_ext.physics.chronology import Start
from pypsa_storage_ext.physics.design import ROLES, Design, is_built, rated_roles, sizes_of
from pypsa_storage_ext.physics.devices import Device, device_name
from pypsa_storage_ext.physics.operation import Dispatch, Horizon, Operation, Run
from pypsa_storage_ext.physics.ports import link_flows, port_links
from pypsa_storage_ext.physics.products import Product

MODE, TRANSFER = "storage_mode", "storage_transfer"
LOSSES = "storage_losses"
"""The MW that a converted plant loses beyond its constant efficiencies; it may also gain."""
WATER_VALUE, _LOST = "storage_water_value", "storage_lost_opportunity"
_ADDED, _OUTLET = "storage_added_cost", "storage_outlet_"
_HELD, _STATE = "storage_held_", "storage_state_"
_PLAN, _OF_STORE = "storage_plan_", "storage_store_value_"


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


def fixed_sizes(n: pypsa.Network, device: Device) -> dict[str, float] | None:
    """Return the sizes that the tables have fixed an added plant at, if its parameters have not.

    ``fix_optimal_capacities`` does that. Shapes have no capacity, so stay as they were solved.
    """
    design = Design(device.plant)
    if device.nameplate or not any(size.extendable for size in design.sizes.values()):
        return None
    rows = {role: internals.static(n, COMPONENTS[role]).loc[device.parts[role]] for role in ROLES}
    keys = {role: internals.NOMINAL[COMPONENTS[role]] for role in ROLES}
    if any(rows[role][f"{keys[role]}_extendable"] for role in ROLES):
        return None
    solved = device.solved_sizes or {}
    if unknown := [size.name for size in design.searched if size.name not in solved]:
        raise InputError(
            f"asset {device.asset!r}: its capacities are fixed, but they do not tell its "
            f"{unknown[0]}; give that with n.storage.update"
        )
    design, found = Design(device.plant, solved if design.searched else None), dict(solved)
    for role in ROLES:
        size, rating = design.size_of(role), design.rating(role)
        if size and size.extendable and rating:
            value = rows[role][keys[role]] / rating
            near = solved.get(size.name, round(value) if size.whole else value)
            found[size.name] = near if math.isclose(near, value, rel_tol=1e-4) else value
    return {size.name: found[size.name] for size in design.sizes.values() if size.extendable}


def edited_starts(n: pypsa.Network, devices: Sequence[Device]) -> list[Array | None]:
    """Return the MWh by scenario at which each device starts, if the tables decide that."""
    written = tags(n, "Store")
    found = read_part(n, devices, "level", "e_initial", n.snapshots[:1])[..., 0]

    def is_edited(device: Device, levels: Array) -> bool:
        usual = written[device.parts["level"]].get(WRITTEN, {})
        return not all(is_unedited(each, usual.get("e_initial", each)) for each in levels)

    return [
        levels if device.nameplate or is_edited(device, levels) else None
        for device, levels in zip(devices, found, strict=True)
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
    keys = [key for each in STORES for key in n.c[each].dynamic if key.startswith(_STATE)]
    others = {key.removeprefix(_STATE): last("level", key) for key in keys}
    return [
        Start(
            horizon.spans[0],
            level[i],
            {key: values[i] for key, values in others.items() if not np.isnan(values[i]).any()},
            _phases(n, devices[i], position),
            None,
            *_earlier_plan(n, devices[i], position),
        )
        if solved[i]
        else None
        for i in range(len(devices))
    ]


def _earlier_plan(n: pypsa.Network, device: Device, position: int) -> tuple[Any, Any]:
    """Return a scheme's plan in the solved steps before a `position`, and their hours."""
    if not isinstance(device.plant, Scheme):
        return None, None
    snapshots = n.snapshots[:position]
    if internals.has_periods(n):
        snapshots = snapshots[snapshots.get_level_values(0) == snapshots[-1][0]]
    known = _is_known(read_part(n, [device], "level", MODE, snapshots))[0]
    snapshots = snapshots[_solved_parts(known, slice(0, len(known)))[-1]]
    hours = n.snapshot_weightings["stores"][snapshots].to_numpy(float)
    return _read_columns(n, device, _PLAN, snapshots), hours


def _read_columns(n: pypsa.Network, device: Device, prefix: str, snapshots: pd.Index) -> Plan:
    """Return a scheme's own series of one kind, by the names that it gave them."""
    store, found = device.parts["level"], {}
    for key, table in n.c["Store"].dynamic.items():
        if key.startswith(prefix) and store in table.columns.get_level_values(-1):
            name = re.sub(r"_([0-9a-f]+)_", lambda x: chr(int(x[1], 16)), key.removeprefix(prefix))
            found[name] = internals.series(n, "Store", key, [store], snapshots, np.nan)[0]
    return found


def read_water_values(n: pypsa.Network, device: Device) -> Plan:
    """Return a device's water values by its name or, for a scheme, by those of its stores."""
    if not isinstance(plant := device.plant, Scheme):
        return {device.name: read_part(n, [device], "level", WATER_VALUE, n.snapshots)[0]}
    found = _read_columns(n, device, _OF_STORE, n.snapshots)
    return {device_name(device.name, x): found[x] for x in plant.stores() if x in found}


def _phases(n: pypsa.Network, device: Device, position: int) -> list[Phase]:
    """Return by scenario the commitment that its schedule leaves before a snapshot's `position`."""
    curves, snapshots = Design(device.built).curves, n.snapshots[:position]
    if internals.has_periods(n):
        snapshots = snapshots[snapshots.get_level_values(0) == snapshots[-1][0]]
    automaton, hours = curves.automaton, n.snapshot_weightings["stores"][snapshots].to_numpy(float)
    # Whatever began before these steps has run out.
    count = np.searchsorted(hours[::-1].cumsum(), max(automaton.min_up, automaton.min_down)) + 1
    snapshots, hours = snapshots[-count:], hours[-count:]
    named, fed, drawn = (
        read_part(n, [device], *each, snapshots)[0]
        for each in (("level", MODE), ("discharge", "p0"), ("charge", "p0"))
    )
    named = np.nan_to_num(np.where(named < len(curves.names), named, IDLE), nan=IDLE).astype(int)
    power = (np.nan_to_num(fed) - np.nan_to_num(drawn)).round(6)
    modes = curves.modes_of(curves.state((curves.low + curves.high) / 2), hours, power, named)
    return [automaton.walk(Phase(), each, hours)[0] for each in modes]


def goes_on(n: pypsa.Network, horizon: Horizon) -> bool:
    """Tell whether the network has further snapshots after `horizon`, in the same period."""
    last = horizon.snapshots[-1]
    later = n.snapshots[n.snapshots.get_loc(last) + 1 :]
    return not later.empty and not (internals.has_periods(n) and later[0][0] != last[0])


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
    """Save what native results do not hold: sizes, modes, spill, reserves, states and plans."""
    snapshots = operation.horizon.snapshots
    devices = [run.device for run in operation.runs]
    outside = np.nan_to_num(read_part(n, devices, "level", INFLOW, snapshots))
    tables: dict[tuple[str, str], dict[str, Array]] = {}
    sizes: dict[str, dict[str, str]] = defaultdict(dict)
    for run, inflow in zip(operation.runs, outside, strict=True):
        dispatch, (component, store) = run.dispatch, part_of(run.device, "level")
        sizes[component][store] = json.dumps(sizes_of(run.device.built))
        mode = np.full(dispatch.mode.shape, np.nan)
        for start in dispatch.starts:
            mode[:, start.span] = dispatch.mode[:, start.span]
        given = ("level", *declared_series(type(run.device.plant)))
        columns = {MODE: mode, TRANSFER: (dispatch.inflow - inflow) * ~np.isnan(mode)}
        columns |= {SPILL: dispatch.spill} if component == "Store" else {}
        columns |= {_held_key(name): held for name, held in dispatch.held.items()}
        columns |= {_OUTLET + port: values for port, values in dispatch.outlets.items()}
        columns[_ADDED] = dispatch.added + np.zeros(mode.shape)
        others = states.get(run.device.name, {}).items()
        columns |= {_STATE + key: values for key, values in others if key not in given}
        columns |= {_PLAN + _spelt_safely(key): each for key, each in dispatch.plan.items()}
        for key, values in columns.items():
            if (
                key == MODE
                or key.startswith((_STATE, _PLAN))
                or values.any()
                or key in n.c[component].dynamic
            ):
                tables.setdefault((component, key), {})[store] = values
    for (component, key), named in tables.items():
        internals.set_series(n, component, key, named, snapshots)
    for component, texts in sizes.items():
        internals.set_static(n, component, SIZES, texts)


def write_own(
    n: pypsa.Network, key: str, values: Sequence[tuple[Device, Array]], snapshots: pd.Index
) -> None:
    """Write one of the extension's series to the components that hold these devices' levels."""
    for component in STORES:
        named = {each.parts["level"]: own for each, own in values if each.component == component}
        internals.set_series(n, component, key, named, snapshots)


def write_values(n: pypsa.Network, runs: Sequence[Run], horizon: Horizon) -> None:
    """Save the runs' water values and lost opportunities; NaN stands for those that lack them."""
    for key, field in ((WATER_VALUE, "water_value"), (_LOST, "lost_opportunity")):
        found = ((run.device, getattr(run, field)) for run in runs)
        values = [(d, np.full(horizon.shape, np.nan) if x is None else x) for d, x in found]
        write_own(n, key, values, horizon.snapshots)
    for run in runs:
        for store, each in run.water_values.items():
            write_own(n, _OF_STORE + _spelt_safely(store), [(run.device, each)], horizon.snapshots)


def _held_key(product: str) -> str:
    return _HELD + _spelt_safely(product)


def own_key(name: str) -> str:
    """Return the series that keeps a plugin's own values for the next window."""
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
            for role, own in link_flows(run.device.plant, port, flow).items():
                put("Link", parts[role], p=own, p0=own, p1=-own * reference.curves.ports[port])
        linear = charge * reference.curves.running_cost(
            -1
        ) + discharge * reference.curves.running_cost(1)
        put("Store", parts["level"], e=dispatch.level, p=-stored)
        put("Link", parts["charge"], p=charge, p0=charge, p1=-charge)
        put("Link", parts["discharge"], p=discharge, p0=discharge, p1=-discharge)
        put("Link", parts["loss"], p=loss, p0=loss, p1=0 * loss)
        put("Generator", parts["ledger"], p=dispatch.cost - linear)
        design = Design(run.device.plant, sizes) if reference.searched else reference
        for role in rated_roles(design.plant):
            capacities[component_of(role)][parts[role]] = design.nominal(role, sizes)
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
    present = {component: internals.active(n, component).any(axis=1) for component in STORES}
    active = [present[device.component][device.parts["level"]] for device in devices]
    known &= np.array(active)[:, None]
    for device, runs_at_all in zip(devices, active, strict=True):
        if device.solved_sizes is None and runs_at_all:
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
    cost, ledger = read_costs(n, devices, snapshots), read("ledger", "p")
    limits, series = read_limits(n, devices, snapshots), read_series(n, devices, snapshots)
    added, lost = read("level", _ADDED), read_part(n, devices, "level", _LOST, snapshots)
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
        stretches = device.spans(horizon.spans)
        spans = [part for span in stretches for part in _solved_parts(known[i], span)]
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
        if isinstance(device.plant, Scheme):
            dispatch.plan = _read_columns(n, device, _PLAN, snapshots)
        for port in device.ports:
            links = port_links(device.plant, port)
            outlet, *carried = (
                np.nan_to_num(read_part(n, [device], *each, snapshots)[0])
                for each in (("level", _OUTLET + port), *((role, "p0") for role in links))
            )
            dispatch.flows[port] = np.tensordot(list(links.values()), carried, 1)
            dispatch.outlets[port] = outlet
        if spans:
            own = ledger[i] + charge[i] * device.booked_cost(-1)
            own = own + discharge[i] * device.booked_cost(1)
            prices = {port: price[unique.index(bus)] for port, bus in device.ports.items()}
            there = price[unique.index(device.bus)]
            runs.append(Run(device, dispatch, there, limits[i], cost[i] - own, prices))
            if not np.isnan(lost[i][:, known[i]]).any():
                runs[-1].lost_opportunity = np.nan_to_num(lost[i])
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
