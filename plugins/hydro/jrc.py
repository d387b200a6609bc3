"""Heads from the JRC's hydro-power database."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from pypsa_storage_ext import Datasheet, InputError

_JRC = {"installed_capacity_MW", "dam_height_m", "type", "lat", "lon"}


def from_jrc(table: Any, sheets: Sequence[Datasheet]) -> dict[str, dict[str, Any]] | None:
    """Give each StorageUnit the mean head of the plants of its kind that lie nearest to its bus."""
    if not set(table.columns) >= _JRC:
        return None
    import pandas as pd

    columns = ["installed_capacity_MW", "dam_height_m", "lat", "lon"]
    table = table.assign(**{key: pd.to_numeric(table[key], errors="coerce") for key in columns})
    table = table[(table["dam_height_m"] > 0) & (table["installed_capacity_MW"] > 0)]
    found = {}
    for sheet in sheets:
        plants = table[table["name"] == sheet.name] if "name" in table else table[:0]
        if plants.empty:
            plants = _nearest(
                table[table["type"] == ("HPHS" if sheet.charges else "HDAM")], sheet, sheets
            )
        if plants.empty:
            raise InputError(
                f"table: it has no plant with a head for {sheet.name!r}, by name or near its bus"
            )
        head = np.average(plants["dam_height_m"], weights=plants["installed_capacity_MW"])
        found[sheet.name] = {"head": round(float(head), 1)}
    return found


def _nearest(plants: Any, sheet: Datasheet, sheets: Sequence[Datasheet]) -> Any:
    if sheet.country not in ("", "nan") and "country_code" in plants:
        plants = plants[plants["country_code"].replace({"EL": "GR", "UK": "GB"}) == sheet.country]

    def distance(to: Datasheet) -> Any:
        return np.hypot(plants["lat"] - to.y, (plants["lon"] - to.x) * math.cos(math.radians(to.y)))

    rivals = (
        each for each in sheets if (each.country, each.charges) == (sheet.country, sheet.charges)
    )
    nearest = distance(sheet) <= np.min([distance(each) for each in rivals], axis=0)
    return plants[nearest & (distance(sheet) < 10)]
