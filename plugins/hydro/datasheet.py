"""A whole plant from the few figures of a datasheet, a StorageUnit or the JRC's database."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from pypsa_storage_ext import Datasheet, InputError

from .machines import WATER_WEIGHT

ROUND_TRIP, HOURS, HEAD = 0.75, 6.0, 300.0
"""Where they are not given. The first two are PyPSA-Eur's; the head is near the JRC's median."""

_UNIT_MW, _MOST_UNITS = 300, 4
_LEAST_LOAD = {"pump": 0.7, "turbine": 0.4}
_AGREEMENT = 0.8, 1.5
"""How far a volume's energy may lie from the stated one; some of the water is seldom usable."""

_JRC = {"installed_capacity_MW", "dam_height_m", "type", "lat", "lon"}


def energy_of(volume: float, head: float) -> float:
    """Return the MWh that `volume` m3 hold at a head.

    >>> round(energy_of(8.5e6, 275))
    6370
    """
    return WATER_WEIGHT * head * volume / 3600


def check_energy(volume: float, head: float, p_nom: float, max_hours: float) -> None:
    """Refuse a volume that does not fit the hours."""
    held, stated = energy_of(volume, head), p_nom * max_hours
    if stated and not _AGREEMENT[0] <= held / stated <= _AGREEMENT[1]:
        raise ValueError(
            f"volume and max_hours contradict each other: {volume:,.0f} m3 at a head of {head:g} m "
            f"hold {held:,.0f} MWh, but {max_hours:.3g} h at {p_nom:g} MW are {stated:,.0f} MWh; "
            "give only one"
        )


def completed(given: Mapping[str, Any], default_p_nom: float) -> dict[str, Any]:
    """Fill in the reservoirs and machines that a ``head`` or a ``round_trip`` implies."""
    values, assumed = dict(given), _still_assumed(given)
    numbers = {
        key: given[key]
        for key in ("head", "head_swing", "round_trip", "p_nom", "volume", "max_hours")
        if given.get(key) is not None
    }
    try:
        numbers = {key: float(value) for key, value in numbers.items()}
    except (TypeError, ValueError):
        return values  # The fields' own checks say what is wrong.
    if not all(0 <= each < math.inf for each in numbers.values()) or numbers.get("head") == 0:
        return values
    if "head" in numbers:
        if clash := {"upper", "lower", "performance"} & given.keys():
            raise ValueError(f"give head or {min(clash)}, not both")
        values |= _reservoirs(numbers, numbers.get("p_nom") or default_p_nom, given, assumed)
    own = {name: given.get(name, {}) for name in _LEAST_LOAD}
    if not all(isinstance(each, Mapping) for each in own.values()):
        return values | {"assumed": assumed}
    if "round_trip" not in numbers and "efficiency" not in own["turbine"]:
        assumed.append(f"a round trip of {ROUND_TRIP:g}")
    best = {"efficiency": math.sqrt(numbers.get("round_trip", ROUND_TRIP)) or 1, "best_load": 1}
    best |= {"load_max": 1, "head_exponent": 0, "off_head_loss": 0, "start_cost": 0}
    for name, least in _LEAST_LOAD.items():
        values[name] = best | {"load_min": least} | dict(own[name])
        if "load_min" not in own[name] and (name != "pump" or given.get("p_nom_store") != 0):
            assumed.append(f"a least load of {least:.0%} for each {name}")
    if "off_load_loss" not in own["turbine"]:
        assumed.append("an efficiency that is best at full load, and an eighth less at 40 % of it")
    if given.get("units") is None and not given.get("units_extendable"):
        assumed.append("one machine")
    return {
        "penstock_loss": 0,
        "running_cost": 0,
        **values,
        "assumed": assumed,
    }


def _still_assumed(given: Mapping[str, Any]) -> list[str]:
    """Keep what a conversion assumed, unless it has been changed since."""
    holding = [
        f"a head of {given.get('head')} m".replace(".0 ", " "),
        _machines(given.get("units")),
    ]
    return [each for each in given.get("assumed", ()) if each in holding]


def _machines(count: Any) -> str:
    return "one machine" if count == 1 else f"{count} machines"


def _reservoirs(
    numbers: Mapping[str, float], p_nom: float, given: Mapping[str, Any], assumed: list[str]
) -> dict[str, Any]:
    head, swing, found = numbers["head"], numbers.get("head_swing", 0.1), {}
    if "head_swing" not in numbers:
        assumed.append(f"a head that moves by {swing:.0%} from empty to full")
    if not (numbers.keys() & {"volume", "max_hours"} or given.get("volume_extendable")):
        assumed.append(f"{HOURS:g} hours of storage")
        found["max_hours"] = HOURS
    volume = numbers.get("volume") or p_nom * (numbers.get("max_hours") or HOURS) / energy_of(
        1, head
    )
    upper = {"volume": volume, "bottom": head * (1 - swing / 2), "top": head * (1 + swing / 2)}
    lower = {"volume": volume, "bottom": 0, "top": 0}
    return found | {"upper": upper, "lower": lower, "lower_unlimited": True}


def suits(sheet: Datasheet) -> int:
    """Claim pumped plants by their carrier, and reservoirs by their inflow."""
    if sheet.component != "StorageUnit" or sheet.standing_loss:
        return 0
    if re.search(r"phs|pump|hydro(?!gen)|reservoir", sheet.carrier, re.IGNORECASE):
        return 3 if sheet.charges else 2
    return 2 if sheet.most_inflow else 1


def from_datasheet(sheet: Datasheet, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the parameters of a plant that does at full load what the StorageUnit does."""
    values, assumed = dict(sheet.sizes), []
    if not given.keys() & {"head", "upper", "lower"}:
        values["head"] = HEAD
        assumed.append(f"a head of {HEAD:g} m")
    if not given.keys() & {"units", "units_extendable"}:
        values["units"] = units_for(values["p_nom"] or math.inf)
        assumed.append(_machines(values["units"]))
    for name, efficiency in (
        ("pump", sheet.efficiency_store),
        ("turbine", sheet.efficiency_dispatch),
    ):
        values[name] = {"efficiency": efficiency} if efficiency else {}
    head = given.get("head", HEAD)
    if sheet.most_inflow and isinstance(head, Real) and head > 0:  # type: ignore[operator]
        values["spill_max"] = 2 * sheet.most_inflow / (WATER_WEIGHT * float(head))
    return values | {"assumed": assumed}


def units_for(p_nom: float) -> int:
    """Return a number of machines. More than a few change little, and each slows the solve."""
    return max(math.ceil(min(p_nom / _UNIT_MW, _MOST_UNITS)), 1)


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
