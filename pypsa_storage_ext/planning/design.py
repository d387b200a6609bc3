"""Fixing a network's capacities at those of a solved one."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_storage_ext.api.identical import COUNT
from pypsa_storage_ext.api.parameters import Size, declared_sizes
from pypsa_storage_ext.errors import InputError, StorageWarning
from pypsa_storage_ext.network import internals
from pypsa_storage_ext.network.assets import read_assets
from pypsa_storage_ext.network.editing.updating import fix_assets
from pypsa_storage_ext.network.tags import tags
from pypsa_storage_ext.physics.design import is_built
from pypsa_storage_ext.physics.devices import Asset, Device
from pypsa_storage_ext.physics.ratings import Ratings
from pypsa_storage_ext.planning.indicators import CAPACITIES

_NOTHING = 1e-6


def fix_sizes(n: pypsa.Network, solved: pypsa.Network, *, fixed_too: bool = False) -> None:
    """Give the extendable assets of `n`, or all, the sizes that they have in `solved`, for good."""
    chosen = {
        device.name: _all_sizes(device) for asset in read_assets(solved) for device in asset.devices
    }
    changes: dict[str, dict[str, dict[str, float]]] = {}
    for asset in read_assets(n):
        sizes = {
            device.key: {
                size.name: _buildable(size, value)
                for size in device.plant.sizes()
                for value in [chosen.get(device.name, {}).get(size.name, size.low)]
                if size.extendable or (fixed_too and not math.isclose(value, size.low))
            }
            for device in asset.devices
        }
        changes |= {asset.name: sizes} if any(sizes.values()) else {}
    fix_assets(n, changes)


def _all_sizes(device: Device) -> dict[str, Any]:
    """Return its solved sizes, also those that another plant of its concept may count as sizes."""
    plant = device.built
    declared = {name: getattr(plant, name) for name in (*declared_sizes(type(plant)), COUNT)}
    given = {size.name: size.low for size in plant.sizes()}
    return {name: value for name, value in (declared | given).items() if value is not None}


def _buildable(size: Size, value: float) -> float:
    """The linear fidelity leaves fractions of whole sizes."""
    return math.ceil(value - 1e-6) if size.whole else value


def fix_from(n: pypsa.Network, other: pypsa.Network) -> None:
    """Give `n` every capacity and size of the solved `other`, fixed; refuse what does not pair."""
    if not isinstance(other, pypsa.Network):
        raise InputError(f"fix_from needs a solved network, not {type(other).__name__}")
    if not other.is_solved:
        raise InputError("fix_from: the other network has not been solved; optimise it first")
    _check_assets(*({each.name: each for each in read_assets(x)} for x in (n, other)))
    capacities = {component: _capacities(n, other, component) for component in CAPACITIES}
    replaced = [*_replaced_assets(n, other)]
    for component, values in capacities.items():
        table, nominal = internals.static(n, component).loc[values.index], CAPACITIES[component]
        fixed = ~table[f"{nominal}_extendable"].astype(bool) & ~np.isclose(table[nominal], values)
        replaced += [f"the {component} {name!r}" for name in values.index[fixed]]
    if replaced:
        more = f" and {len(replaced) - 3} more" * (len(replaced) > 3)
        message = f"fix_from replaces the fixed sizes of {', '.join(replaced[:3])}{more}"
        warnings.warn(message, StorageWarning, stacklevel=3)
    fix_sizes(n, other, fixed_too=True)
    for component, values in capacities.items():
        nominal = CAPACITIES[component]
        internals.set_static(n, component, nominal, values.to_dict())
        internals.set_static(
            n, component, f"{nominal}_extendable", dict.fromkeys(values.index, False)
        )


def _check_assets(ours: dict[str, Asset], theirs: dict[str, Asset]) -> None:
    for name, asset in ours.items():
        chosen = any(size.extendable for each in asset.devices for size in each.plant.sizes())
        if name not in theirs and chosen:
            raise _lacking("asset", name)
        if name in theirs and theirs[name].concept.concept != asset.concept.concept:
            raise InputError(
                f"fix_from: asset {name!r} is a {asset.concept.concept} here, and a "
                f"{theirs[name].concept.concept} in the other network"
            )
    for name, asset in theirs.items():
        if name not in ours and any(is_built(each.built) for each in asset.devices):
            raise _unmatched("asset", name)


def _replaced_assets(n: pypsa.Network, other: pypsa.Network) -> Iterator[str]:
    """Yield the assets whose fixed sizes change; refuse one that differs in more than sizes."""
    theirs = {device.name: device for asset in read_assets(other) for device in asset.devices}
    for device in (x for asset in read_assets(n) for x in asset.devices if x.name in theirs):
        sizes, own = _all_sizes(theirs[device.name]), device.plant.sizes()
        fixed = replace(device, solved_sizes={x.name: sizes.get(x.name, x.low) for x in own})
        here, there = (Ratings.of([each], 1)[:3] for each in (fixed, theirs[device.name]))
        if not np.allclose(here, there, rtol=1e-3):
            raise InputError(
                f"fix_from: asset {device.name!r} has {there[0]:.4g} MW and {there[2]:.4g} MWh in "
                f"the other network, but its sizes give {here[0]:.4g} MW and {here[2]:.4g} MWh "
                "here; give it the same other parameters"
            )
        if any(not (x.extendable or math.isclose(x.low, sizes.get(x.name, x.low))) for x in own):
            yield f"the asset {device.name!r}"


def _capacities(n: pypsa.Network, other: pypsa.Network, component: str) -> pd.Series:
    """Return the capacities for the components of `n`; a converted plant's are PyPSA's own."""
    nominal = CAPACITIES[component]
    ours, theirs = (
        internals.static(x, component).drop(list(tags(x, component))) for x in (n, other)
    )
    chosen = theirs[f"{nominal}_extendable"].astype(bool)
    values = theirs[f"{nominal}_opt"].where(chosen, theirs[nominal]).clip(lower=0)
    for name in ours.index[ours[f"{nominal}_extendable"].astype(bool)].difference(theirs.index):
        raise _lacking(component, name)
    for name in values.index[chosen & (values > _NOTHING)].difference(ours.index):
        raise _unmatched(component, name)
    return values[values.index.intersection(ours.index)]


def _lacking(kind: str, name: str) -> InputError:
    return InputError(
        f"fix_from: the other network has no {kind} {name!r}, which is extendable here; "
        "remove it, or fix its size yourself"
    )


def _unmatched(kind: str, name: str) -> InputError:
    return InputError(
        f"fix_from: the other network has built the {kind} {name!r}, which this one lacks; add it "
        "first"
    )
