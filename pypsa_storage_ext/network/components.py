"""Adding and removing the native components that stand for assets."""

from __future__ import annotations

import logging
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.api.plant import Plant
from pypsa_storage_ext.errors import InputError, unknown
from pypsa_storage_ext.network import internals
from pypsa_storage_ext.network.assets import component_of, is_orphaned, owned
from pypsa_storage_ext.network.parts import INFLOW, Describer, Placement
from pypsa_storage_ext.network.tags import tags
from pypsa_storage_ext.physics.design import Design

SERIES = "storage_series_"
"""The prefix of the Stores' series that hold parameters of the physics."""

CLOSED = "storage_closed"
"""The Links' series that is 1 where their ``p_max_pu`` stands for a closed market."""

_FILLERS = {"b": False, "i": 0, "u": 0, "O": ""}

Rows = dict[str, dict[str, dict[str, Any]]]
"""Attributes by component and name."""


def series_key(name: str) -> str:
    """Return the Stores' series of a parameter; attribute names become file names."""
    return SERIES + re.sub(r"\W", lambda found: f"_{ord(found[0]):x}_", name)


def add_assets(
    n: pypsa.Network, placements: Sequence[Placement], *, overwrite: bool = False
) -> None:
    """Add assets, or change nothing."""
    present, describer = owned(n, "asset"), Describer(n)
    rows: Rows = defaultdict(dict)
    series: dict[tuple[str, str], dict[str, Array]] = defaultdict(dict)
    for placement in placements:
        devices = describer.devices(placement)
        if placement.name in present and not (overwrite or is_orphaned(present[placement.name])):
            raise InputError(
                f"asset {placement.name!r} exists already; change it with n.storage.update, or "
                "pass overwrite=True"
            )
        for device in devices:
            varying = {
                series_key(name): each
                for (key, name), each in placement.series.items()
                if key == device.key
            }
            if placement.inflow is not None:
                varying[INFLOW] = _inflow(n, placement, device.plant)
            for role, row in describer.rows(placement, device).items():
                component, name = component_of(role), device.parts[role]
                if component != "Bus" and name in rows[component]:
                    raise InputError(f"two assets need a {component} named {name!r}; rename one")
                edits = placement.edits.get((device.key, role), {})
                for key, value in (edits | varying if role == "level" else edits).items():
                    if isinstance(value, np.ndarray):
                        series[component, key][name] = value
                    else:
                        row[key] = value
                rows[component][name] = row
    replaced = [part[:2] for each in placements for part in present.get(each.name, [])]
    check_names_free(n, rows, set(replaced))
    remove_parts(n, replaced)
    shared = internals.static(n, "Bus").index.intersection(list(rows["Bus"]))
    rows["Bus"] = {name: row for name, row in rows["Bus"].items() if name not in shared}
    add_rows(n, rows)
    for (component, attribute), named in series.items():
        internals.set_series(n, component, attribute, named, n.snapshots)


def remove_owned(n: pypsa.Network, names: Sequence[str]) -> None:
    """Remove assets or reserve products by name, or change nothing."""
    present = owned(n, "reserve") | owned(n, "asset")
    for name in names:
        if name not in present:
            raise InputError(unknown("asset", name, present))
    parts = [part for name in names for part in present[name]]
    remove_parts(n, parts)
    # The inflow of a converted Store goes with it, and then its bus.
    buses = {part[1] for part in parts if part[0] == "Bus"}
    buses = buses.intersection(internals.static(n, "Bus").index)
    buses -= set(internals.static(n, "Store")["bus"])
    if buses:
        generators, loads = (
            table.index[table["bus"].isin(buses)]
            for table in (internals.static(n, each) for each in ("Generator", "Load"))
        )
        drawn = internals.series(n, "Load", "p_set", list(loads), n.snapshots).max(axis=(1, 2))
        feeding = {"Generator": generators, "Load": loads[drawn <= 0], "Bus": buses}
        remove_parts(n, [(kind, name) for kind, own in feeding.items() for name in own])


def remove_parts(n: pypsa.Network, parts: Sequence[tuple[Any, ...]]) -> None:
    """Remove components, each given by its kind and name; a Bus stays while it is in use."""
    for component in sorted({part[0] for part in parts}, reverse=True):
        names = {part[1] for part in parts if part[0] == component}
        names -= _used_buses(n) if component == "Bus" else set()
        internals.remove_components(n, component, sorted(names))


def _used_buses(n: pypsa.Network) -> set[str]:
    """Only a Store keeps an added asset's bus; a converted Store's bus is the user's own."""
    tables = (internals.static(n, each) for each in n.one_port_components | n.branch_components)
    ends = {bus for table in tables for bus in table.filter(regex=r"^bus\d*$").to_numpy().flat}
    return (ends - tags(n, "Bus").keys()) | set(internals.static(n, "Store")["bus"])


def check_names_free(n: pypsa.Network, rows: Rows, replaced: set[tuple[str, str]]) -> None:
    """Refuse rows whose names belong to other components."""
    for component, named in rows.items():
        for name in internals.static(n, component).index.intersection(list(named)):
            if (component, name) not in replaced:
                raise InputError(f"the network has a {component} named {name!r} already")


def add_rows(n: pypsa.Network, rows: Rows) -> None:
    """Add components and their carriers, one call for each kind, since each call is slow."""
    carriers = {row["carrier"] for named in rows.values() for row in named.values()}
    with quietly("pypsa.network.transform"):
        if new := sorted(carriers.difference(internals.static(n, "Carrier").index)):
            n.add("Carrier", new)
        for component, named in rows.items():
            if named:
                n.add(component, list(named), **_columns(n, component, named))


def _columns(n: pypsa.Network, component: str, named: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """Fill what rows lack, also in the users' own columns, whose type a NaN would change."""
    c = n.c[component]
    fillers = c.defaults["default"].to_dict()
    own = {
        key: _FILLERS.get(kind.kind, np.nan)
        for key, kind in c.static.dtypes.items()
        if key not in fillers
    }
    keys = dict.fromkeys([*(key for row in named.values() for key in row), *own])
    for key in keys.keys() - fillers.keys() - own.keys():
        fillers[key] = (
            1.0 if key.startswith("efficiency") else "" if key.startswith("bus") else np.nan
        )
    fillers |= own
    return {key: [row.get(key, fillers[key]) for row in named.values()] for key in keys}


@contextmanager
def quietly(name: str) -> Iterator[None]:
    """Silence one of PyPSA's loggers, which remark on every name that PyPSA does not know."""
    logger = logging.getLogger(name)
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)


def as_series(n: pypsa.Network, values: Any, place: str) -> Array:
    """Read a number, a Series, or a DataFrame with a column for each scenario."""
    scenarios = internals.scenario_names(n)
    if isinstance(values, pd.DataFrame):
        if missing := [name for name in scenarios if name not in values]:
            raise InputError(f"{place} has no column for the scenario {missing[0]!r}")
        values = values[scenarios].reindex(n.snapshots).to_numpy().T
    elif isinstance(values, pd.Series):
        values = values.reindex(n.snapshots)
    try:
        array = np.broadcast_to(np.asarray(values, dtype=float), (len(scenarios), len(n.snapshots)))
    except (TypeError, ValueError):
        raise InputError(f"{place} must be a number, or one for each snapshot") from None
    if (absent := ~np.isfinite(array).all(axis=0)).any():
        raise InputError(f"{place} has no value at {n.snapshots[absent.argmax()]}")
    return array


def inflow_in_mw(n: pypsa.Network, placement: Placement, plant: Plant) -> Array:
    """Return the inflow that was given for an asset, by scenario and snapshot."""
    if plant.inflow_factor is None:
        raise InputError(f"asset {placement.name!r}: this concept takes no series as inflow")
    flow = as_series(n, placement.inflow, f"asset {placement.name!r}: inflow")
    return flow * plant.inflow_factor * plant.energy_per_level()


def _inflow(n: pypsa.Network, placement: Placement, plant: Plant) -> Array:
    inflow = inflow_in_mw(n, placement, plant)
    if (store := Design(plant).size_of("level")) and store.extendable and store.low == 0:
        raise InputError(
            f"asset {placement.name!r}: an inflow needs a store even if nothing else is built; "
            f"give {store.name}_min"
        )
    return inflow
