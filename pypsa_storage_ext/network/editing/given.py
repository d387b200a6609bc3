"""Telling the time series among an asset's parameters from its numbers."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, get_args

import numpy as np
import pandas as pd

from pypsa_storage_ext.api.concept import Concept
from pypsa_storage_ext.api.identical import single
from pypsa_storage_ext.api.parameters import declared_series, members_of, with_paths
from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.api.registry import find_concept, make_asset, need_concept
from pypsa_storage_ext.errors import InputError
from pypsa_storage_ext.network.editing.capacity_costs import check_magnitudes, with_units_read
from pypsa_storage_ext.physics.devices import device_name
from pypsa_storage_ext.physics.soundness import check_physics

Series = dict[tuple[str, str], Any]
"""By device and parameter."""


def is_series(value: Any) -> bool:
    """Tell whether a value is given by snapshot."""
    return isinstance(value, pd.Series | pd.DataFrame | list | np.ndarray) and np.ndim(value) > 0


def take_series(concept: Any, parameters: dict[str, Any], test: Callable[[Any], bool]) -> Series:
    """Take those values out of `parameters` that may be series, and pass the `test` for one."""
    kind = find_concept(concept)
    if kind is None:
        return {}
    found: Series = {}
    for key in [key for key in declared_series(kind) if test(parameters.get(key))]:
        found["", key] = parameters.pop(key)
    for group, member in members_of(kind).items():
        for name, given in _members(parameters.get(group)):
            taken = [key for key in declared_series(member) if test(given.get(key))]
            found |= {("", f"{group}.{name}.{key}"): given[key] for key in taken}
            rest = {key: value for key, value in given.items() if key not in taken}
            parameters[group] = {**parameters[group], name: rest}
    for device, field in kind.model_fields.items():
        choices: list[Any] = [field.annotation, *get_args(field.annotation)]
        kinds = (each for each in choices if _is_plant(each))
        keys = {key for each in kinds for key in declared_series(each)}
        if isinstance(own := parameters.get(device), Mapping):
            found |= {(device, key): own[key] for key in keys if test(own.get(key))}
            parameters[device] = {k: v for k, v in own.items() if (device, k) not in found}
    return found


def _members(given: Any) -> list[tuple[Any, Mapping[str, Any]]]:
    named = given.items() if isinstance(given, Mapping) else ()
    return [(name, own) for name, own in named if isinstance(own, Mapping)]


def with_series(
    concept: Any, name: str, parameters: Mapping[str, Any], series: Mapping[tuple[str, str], Array]
) -> Concept:
    """Make an asset at the mean of each series, once their extremes have passed as values."""
    kind = need_concept(concept, name)
    try:
        numbers = with_units_read(kind, parameters)
    except InputError as error:
        raise InputError(f"asset {name!r}: {error}") from None

    def at(choose: Callable[[Array], Any]) -> Concept:
        values = dict(numbers)
        for (device, key), each in series.items():
            own = {key: float(choose(each))}
            values |= {device: values[device] | own} if device else own
        return make_asset(concept, name, with_paths(kind, values))

    asset = at(np.mean)
    for key, plant in asset.devices().items():
        check_physics(device_name(name, key), single(plant))
    check_magnitudes(name, asset, parameters)
    for extreme in (np.min, np.max) if series else ():
        try:
            at(extreme)
        except InputError as error:
            raise InputError(f"{error}, which its series reaches") from None
    return asset


def _is_plant(annotation: Any) -> bool:
    return isinstance(annotation, type) and issubclass(annotation, Concept)
