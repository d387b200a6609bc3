"""A plant for a StorageUnit, or for a Store with its Links."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from numbers import Real
from typing import Any

from pypsa_storage_ext import Datasheet

from .datasheet import HEAD, assumable, energy_of, machines_in_words, positive_number

_UNIT_MW = 300
"""The most for one machine; few that have been built are larger."""

_OPEN_FLEET = 12
"""The fewest machines of a fleet that may grow without limit, since they grow with it."""


def suits(sheet: Datasheet) -> int:
    """Claim pumped plants by their carrier, and reservoirs by their inflow."""
    if re.search(r"phs|pump|hydro(?!gen)|reservoir", sheet.carrier, re.IGNORECASE):
        return 3 if sheet.charges else 2
    return 2 if sheet.most_inflow else 1


def from_datasheet(sheet: Datasheet, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the parameters of a plant that does at full load what the StorageUnit does."""
    # Its own costs stay on its components.
    values = {**sheet.sizes, "power_cost": 0, "assumed": []}
    if values.get("p_nom_store_extendable"):
        values["store_power_cost"] = 0
    if "e_nom" in values:
        values = _with_volume(values, given)
    if not given.keys() & {"units", "units_extendable"}:
        values["units"] = _units_for(values | dict(given))
        values["fleet"] = True
        values["assumed"].append(machines_in_words(values["units"]))
    for name, efficiency in (
        ("pump", sheet.efficiency_store),
        ("turbine", sheet.efficiency_dispatch),
    ):
        values[name] = {"efficiency": efficiency} if efficiency else {}
    return values


def _with_volume(values: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """Turn a Store's MWh into the hours of a plant that stands, or else into m3 at its head."""
    found = {key: value for key, value in values.items() if not key.startswith("e_nom")}
    sizes = {**values, **given}
    fixed = not any(sizes.get(f"{size}_extendable") for size in ("e_nom", "p_nom", "volume"))
    if fixed and (power := positive_number(sizes, "p_nom")):
        return found | {"max_hours": values["e_nom"] / power}
    head = positive_number(given, "head") or HEAD
    for key in values.keys() - found.keys():
        value = values[key] if key.endswith("extendable") else values[key] / energy_of(1, head)
        found[key.replace("e_nom", "volume")] = value
    assumed = [] if "head" in given else [assumable({})["head"]]
    return found | {"head": head, "volume_cost": 0, "assumed": assumed}


def _units_for(sizes: Mapping[str, Any]) -> int:
    """Return a number of machines that keeps each to a real size, at the most power known."""
    known = (sizes.get(key) for key in ("p_nom", "p_nom_store", "p_nom_min", "p_nom_max"))
    powers = [float(each) for each in known if isinstance(each, Real) and each < math.inf]
    endless = sizes.get("p_nom_extendable") and sizes.get("p_nom_max", math.inf) == math.inf
    return max(math.ceil(max(powers, default=0) / _UNIT_MW), _OPEN_FLEET if endless else 1)
