"""The columns of JSON text in which a network's tables hold all that the extension knows."""

from __future__ import annotations

import json
from typing import Any

import pandas as pd
import pypsa

from pypsa_storage_ext.errors import InputError

FORMAT = 3
TAG = "storage_tag"
"""Marks every component that the extension has added."""
PLANT = "storage_plant"
"""Holds the physics of a StorageUnit or Store that was converted, and stays the user's own."""
SIZES = "storage_sizes"
"""Holds the sizes of the last solve, on each asset's Store or StorageUnit."""


def make_tag(**content: Any) -> str:
    """Return the text for the `TAG` or the `PLANT` column."""
    return json.dumps({"format": FORMAT, **content})


def tags(n: pypsa.Network, component: str, column: str = TAG) -> dict[str, dict[str, Any]]:
    """Return the tags on one kind of component, by the components' names."""
    table = n.c[component].static
    if column not in table:
        return {}
    found: dict[str, dict[str, Any]] = {}
    for name, text in zip(table.index.get_level_values(-1), table[column], strict=True):
        if not isinstance(text, str) or not text:
            continue
        tag = _parse(text, f"{component} {name!r}", column)
        if found.setdefault(name, tag) != tag:
            raise InputError(f"{component} {name!r}: a plant must be the same in every scenario")
    return found


def _parse(text: str, place: str, column: str) -> dict[str, Any]:
    try:
        tag = json.loads(text)
        version = int(tag["format"])
    except (ValueError, TypeError, KeyError):
        raise InputError(f"{place}: its {column} is damaged") from None
    if version > FORMAT:
        raise InputError(f"{place} was saved in format {version}; upgrade pypsa-storage-ext")
    return tag


def solved_sizes(stores: pd.DataFrame, name: str) -> dict[str, float] | None:
    """Return the sizes that the last solve left on a Store or a StorageUnit."""
    text = stores[SIZES][name] if SIZES in stores else None
    return json.loads(text) if isinstance(text, str) and text else None
