"""A plant for a StorageUnit, with heads from the JRC's database."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from pypsa_storage_ext import Datasheet, InputError

from .datasheet import machines_in_words

_UNIT_MW = 300
"""The most for one machine; few that have been built are larger."""

_OPEN_FLEET = 12
"""The fewest machines of a fleet that may grow without limit, since they grow with it."""

_JRC = {"installed_capacity_MW", "dam_height_m", "type", "lat", "lon"}


def suits(sheet: Datasheet) -> int:
    """Claim pumped plants by their carrier, and reservoirs by their inflow."""
    if sheet.component != "StorageUnit" or sheet.standing_loss:
        return 0
    if re.search(r"phs|pump|hydro(?!gen)|reservoir", sheet.carrier, re.IGNORECASE):
        return 3 if sheet.charges else 2
    return 2 if sheet.most_inflow else 1


def from_datasheet(sheet: Datasheet, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the parameters of a plant that does at full load what the StorageUnit does."""
    # The StorageUnit's own costs stay on the components.
    values = {**sheet.sizes, "power_cost": 0}
    if not given.keys() & {"units", "units_extendable"}:
        values["units"] = _units_for(values | dict(given))
        values["fleet"] = True
        values["assumed"] = [machines_in_words(values["units"])]
    for name, efficiency in (
        ("pump", sheet.efficiency_store),
        ("turbine", sheet.efficiency_dispatch),
    ):
        values[name] = {"efficiency": efficiency} if efficiency else {}
    return values


def _units_for(sizes: Mapping[str, Any]) -> int:
    """Return a number of machines that keeps each to a real size, at the most power known."""
    known = (sizes.get(key) for key in ("p_nom", "p_nom_store", "p_nom_min", "p_nom_max"))
    powers = [float(each) for each in known if isinstance(each, Real) and each < math.inf]
    endless = sizes.get("p_nom_extendable") and sizes.get("p_nom_max", math.inf) == math.inf
    return max(math.ceil(max(powers, default=0) / _UNIT_MW), _OPEN_FLEET if endless else 1)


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
