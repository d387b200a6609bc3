"""A network that is written in the case: attributes by component and name."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pypsa_storage_ext.accessor.entry_points import Network
from pypsa_storage_ext.errors import InputError, unknown
from pypsa_storage_ext.network import internals
from pypsa_storage_ext.studies.inputs import Inputs
from pypsa_storage_ext.studies.scenarios import calendar_years

_COMPONENTS = (
    *("Carrier", "Bus", "Line", "Transformer", "Link"),
    *("Load", "Generator", "StorageUnit", "Store", "GlobalConstraint"),
)
_HOUR = pd.Timedelta(hours=1)
_YEARLY = ("capital_cost", "fom_cost")
_SHARES = ("p_max_pu", "p_min_pu", "e_max_pu", "e_min_pu")


def described_network(inputs: Inputs, described: Mapping[str, Any]) -> Network:
    """Return the network, over the case's period."""
    if inputs.start is None or inputs.end is None:
        raise InputError("a network that is given in the case needs start and end")
    for component in described.keys() - set(_COMPONENTS):
        raise InputError(f"network: {unknown('component', component, _COMPONENTS)}")
    step = pd.Timedelta(minutes=inputs.options.step) if inputs.options.step else _finest(inputs)
    n = Network(name=inputs.case.name)
    n.set_snapshots(inputs.snapshots(step))
    n.snapshot_weightings = pd.Series(step / _HOUR, n.snapshots)
    for component in _COMPONENTS:
        rows = {name: row for name, row in described.get(component, {}).items() if row is not None}
        if rows:
            _add(n, component, rows, inputs)
    if n.c.buses.static.empty:
        raise InputError("network: it has no Bus")
    used = {each for c in n.components for each in c.static.get("carrier", [])}
    if missing := sorted(used - {"", *n.c.carriers.static.index}):
        n.add("Carrier", missing)
    return n


def _finest(inputs: Inputs) -> pd.Timedelta:
    """Return the longest step, up to an hour, within which no series changes."""
    lengths = [_HOUR.value]
    for each in inputs.series.data.values():
        values, starts = pd.DataFrame(each.values).to_numpy(), each.values.index
        changes = (values[1:] != values[:-1]).any(axis=1)
        inside = changes & (starts[1:] > inputs.start) & (starts[1:] < inputs.end)
        lengths += list((starts[1:][inside] - inputs.start).as_unit("ns").asi8)
    assert inputs.start is not None and inputs.end is not None
    return pd.Timedelta(int(np.gcd.reduce([*lengths, (inputs.end - inputs.start).value])))


def for_the_period(yearly: Any, n: Network) -> Any:
    """Turn a case's cost for a year into PyPSA's, which is for the snapshots."""
    is_number = isinstance(yearly, int | float) and not isinstance(yearly, bool)
    return yearly * float(n.nyears) if is_number else yearly


def series_on(inputs: Inputs, name: str, n: Network) -> Any:
    """Return one of the case's series on the network's snapshots, alike in every period."""
    times = n.snapshots.get_level_values(-1)
    if not isinstance(times, pd.DatetimeIndex):
        raise InputError(f"data.{name} needs a network whose snapshots are times")
    if inputs.case.scenarios and n.has_scenarios:  # Its years have been split.
        steps = inputs.snapshots(times[1] - times[0])
        years = calendar_years(steps, inputs.start, inputs.end, inputs.case.timezone)[1]
        return pd.DataFrame(inputs.need(name).on(steps).to_numpy()[years].T, times, n.scenarios)
    values = inputs.need(name).on(times.unique().sort_values())
    if not isinstance(values, pd.Series):
        raise InputError(f"data.{name} is a table, where one series is needed")
    return values.reindex(times).set_axis(n.snapshots)


def _add(n: Network, component: str, rows: Mapping[str, Any], inputs: Inputs) -> None:
    attributes = n.c[component].defaults
    attributes = attributes[attributes["status"].str.startswith("Input")].drop("name")
    static: dict[str, dict[str, Any]] = {}
    series: dict[str, dict[str, Any]] = {}
    for name, row in rows.items():
        for key, value in row.items():
            place = f"network.{component}.{name}.{key}"
            if key not in attributes.index:
                raise InputError(f"{place}: {unknown('attribute', key, attributes.index)}")
            if isinstance(value, Mapping) and attributes["varying"][key]:
                series.setdefault(key, {})[name] = _series(inputs, n, component, key, value, place)
            else:
                value = for_the_period(value, n) if key in _YEARLY else value
                static.setdefault(key, {})[name] = _checked(value, attributes["typ"][key], place)
        for key in attributes.index.intersection(["bus", "bus0", "bus1"]):
            if (bus := static.get(key, {}).get(name)) not in (buses := n.c.buses.static.index):
                raise InputError(f"network.{component}.{name}.{key}: {unknown('bus', bus, buses)}")
    columns = {
        key: [values.get(name, attributes["default"][key]) for name in rows]
        for key, values in static.items()
    }
    n.add(component, list(rows), **columns)
    for key, named in series.items():
        internals.set_series(n, component, key, named, n.snapshots)


def _checked(value: Any, kind: type, place: str) -> Any:
    is_number = isinstance(value, int | float) and not isinstance(value, bool) and value == value
    if kind is str and (isinstance(value, str) or is_number):
        return str(value)
    if isinstance(value, bool) if kind is bool else is_number:
        return value
    wanted = {str: "text", bool: "true or false"}.get(kind, "a number")
    raise InputError(f"{place}: must be {wanted}, not {value!r}")


def _series(
    inputs: Inputs, n: Network, component: str, key: str, given: Mapping[str, Any], place: str
) -> Any:
    per = _checked(given.get("per", 1), float, f"{place}.per")
    if not isinstance(given.get("series"), str) or given.keys() - {"series", "per"} or not per:
        raise InputError(
            f"{place}: write a series as {{series: NAME}} or {{series: NAME, per: 100}}"
        )
    values = series_on(inputs, given["series"], n).to_numpy() / per
    if key in _SHARES and (most := np.abs(values).max()) > 1 + 1e-9:
        raise InputError(
            f"{place} is a share of the capacity, but data.{given['series']} reaches "
            f"{most * abs(per):,g}; give the capacity behind that series, which is at least as "
            f"much, as in {{series: {given['series']}, per: {math.ceil(most * abs(per) - 1e-9)}}}"
        )
    # A wind farm that stands still is metered below zero.
    return np.maximum(values, 0) if (component, key) == ("Generator", "p_max_pu") else values
