"""From the keywords of ``n.storage.add`` to one placement for each asset."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, get_args, get_origin

import numpy as np
import pandas as pd
import pypsa
from pydantic_core import to_jsonable_python

from pypsa_storage_ext.api.parameters import declared_series, unknown_by_default, with_paths
from pypsa_storage_ext.api.plant import Plant
from pypsa_storage_ext.api.registry import find_concept, need_concept, pop_active, without_arrays
from pypsa_storage_ext.errors import InputError
from pypsa_storage_ext.network.components import as_series
from pypsa_storage_ext.network.editing.capacity_costs import capacity_costs, power_costs
from pypsa_storage_ext.network.editing.costs import with_costs
from pypsa_storage_ext.network.editing.given import is_series, take_series, with_series
from pypsa_storage_ext.network.editing.tables import with_curves
from pypsa_storage_ext.network.parts import Placement, bearer
from pypsa_storage_ext.physics.design import Design

GIVEN = "as_given"
"""The entry of a Store's tag with the parameters as the user gave them."""


def listed(name: Any) -> list[str]:
    """Return one name, or several, as a list."""
    names = list(name) if pd.api.types.is_list_like(name) else [name]
    if len(set(map(repr, names))) < len(names):
        raise InputError(f"asset {max(names, key=names.count)!r} is named twice")
    return names


def by_asset(
    concept: Any, names: Sequence[str], values: Mapping[str, Any], *, several: bool = True
) -> dict[str, dict[str, Any]]:
    """Give each asset its own values; NaN among them leaves a parameter out."""
    kind = find_concept(concept)
    in_time = {"inflow", *(declared_series(kind) if kind else ())}
    found: dict[str, dict[str, Any]] = {name: {} for name in names}
    for key, value in values.items():
        field = kind.model_fields.get(key) if kind else None
        is_list = field is not None and _holds_a_list(field.annotation)
        each = _spread(key, value, names, timed=key in in_time, whole=is_list or not several)
        for name, own in zip(names, each or [value] * len(names), strict=True):
            if not (each and pd.api.types.is_scalar(own) and own is not None and pd.isna(own)):
                found[name][key] = own
    return found


def _spread(key: str, value: Any, names: Sequence[str], *, timed: bool, whole: bool) -> Any:
    """Return a value for each name, or None if all share `value`."""
    if isinstance(value, pd.DataFrame):
        return [value[name] for name in names] if timed and set(names) <= set(value) else None
    if isinstance(value, pd.Series) and not isinstance(value.index, pd.RangeIndex):
        if timed and not value.index.isin(names).any():
            return None
        for missing in (name for name in names if name not in value.index):
            raise InputError(f"{key} has no entry for {missing!r}; a Series is aligned by name")
        if value.index.duplicated().any():
            raise InputError(
                f"{key} has several entries for {value.index.value_counts().idxmax()!r}"
            )
        return list(value[list(names)])
    listlike = isinstance(value, list | tuple | np.ndarray | pd.Series | pd.Index) and np.ndim(
        np.array(value, object)
    )
    if not listlike or timed or (whole and key != "bus"):
        return None
    if len(value) != len(names):
        what = "buses" if key == "bus" else f"values of {key}"
        raise InputError(f"{len(names)} names were given with {len(value)} {what}")
    return list(value)


def _holds_a_list(annotation: Any) -> bool:
    origin = get_origin(annotation) or annotation
    return origin in (list, tuple, Sequence) or any(map(_holds_a_list, get_args(annotation)))


def place(n: pypsa.Network, concept: Any, name: str, values: Mapping[str, Any]) -> Placement:
    """Validate one asset. `values` holds its ``bus``, its parameters and the host's keywords."""
    kind, parameters = need_concept(concept, name), dict(values)
    parameters = with_paths(kind, parameters)
    bus = parameters.pop("bus", None)

    def hosts(key: str) -> Any:
        return None if key in kind.model_fields else parameters.pop(key, None)

    inflow = None
    if is_series(parameters.get("inflow")) and not isinstance(parameters["inflow"], list):
        inflow = parameters.pop("inflow")
    elif getattr(kind, "inflow_factor", None):
        inflow = hosts("inflow")
    active, carrier, capital = (
        pop_active(concept, name, parameters),
        hosts("carrier"),
        hosts("capital_cost"),
    )
    if not (carrier is None or (isinstance(carrier, str) and carrier.strip())):
        raise InputError(f"asset {name!r}: carrier must be a name, not {carrier!r}")
    parameters = with_costs(kind, name, with_curves(parameters, kind, Path(), f"asset {name!r}"))
    if capital is not None:
        parameters = dict.fromkeys(unknown_by_default(kind, "EUR/MW"), 0) | parameters
    series = {
        key: as_series(n, each, f"asset {name!r}: {key[1]}")
        for key, each in take_series(concept, parameters, is_series).items()
    }
    placement = Placement(
        name, with_series(concept, name, parameters, series), bus, inflow, series, active, carrier
    )
    if capital is not None:
        parameters = without_own_costs(placement, parameters, power_costs)
        bearer = _bearer(placement, capital)
        placement.edits[bearer] = {"capital_cost": float(capital)}
    plain = to_jsonable_python(without_arrays(parameters), inf_nan_mode="strings")
    placement.notes[GIVEN] = json.loads(json.dumps(plain))
    return placement


def without_own_costs(
    placement: Placement,
    parameters: Mapping[str, Any],
    which: Callable[[Plant], Iterable[str]] = capacity_costs,
) -> dict[str, Any]:
    """Set costs of building and upkeep to zero, unless they are among `parameters`."""
    devices = placement.concept.devices()
    if "" not in devices:
        raise InputError(f"asset {placement.name!r} has several devices, so takes no capital_cost")
    values = dict.fromkeys(which(devices[""]), 0) | dict(parameters)
    if values != parameters:
        placement.concept = with_series(
            placement.concept.concept, placement.name, values, placement.series
        )
    return values


def _bearer(placement: Placement, capital: Any) -> tuple[str, str]:
    """Return the part that carries a ``capital_cost``: the discharger, if there is one."""
    if not isinstance(capital, int | float | np.number) or not 0 <= capital < np.inf:
        raise InputError(
            f"asset {placement.name!r}: capital_cost must be a number of 0 or more, not {capital!r}"
        )
    return "", bearer(Design(placement.concept.devices()[""]))
