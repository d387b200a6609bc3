"""ENTSO-E's zones: their names, their borders, and which of them have a price."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from pypsa_storage_ext.errors import InputError, unknown

GERMAN_SPLIT = np.datetime64("2018-09-30T22:00", "us")

_GERMAN = "DE_LU, or DE_AT_LU before 2018-10-01"
_PRICED_AS = {
    **dict.fromkeys(
        ["DE", "LU", "DE_50HZ", "DE_AMPRION", "DE_TENNET", "DE_TRANSNET", "DE_AMP_LU"], _GERMAN
    ),
    **dict.fromkeys(["IE", "NIE"], "IE_SEM"),
    "IT": "IT_NORD, IT_CNOR, IT_CSUD, IT_SUD, IT_CALA, IT_SICI, IT_SARD",
    "DK_CA": "DK1, DK2",
    "UK": "GB",
}


def find_zone(name: str) -> Any:
    """Return entsoe-py's area for a name such as `NO2`, `no_2` or `DE-LU`, or for an EIC code."""
    from entsoe.mappings import Area

    def key(text: str) -> str:
        return re.sub(r"[-_ ]", "", text).upper()

    areas = Area.__members__
    for label, area in areas.items():
        if key(name) in (key(label), key(area.code)):
            return area
    raise InputError(unknown("ENTSO-E zone", name, [re.sub(r"_(?=\d)", "", x) for x in areas]))


def bidding_zones(country: str) -> list[str]:
    """Return the numbered bidding zones into which a country is split, if it is."""
    from entsoe.mappings import NEIGHBOURS

    return sorted(zone for zone in NEIGHBOURS if re.fullmatch(rf"{country}_\d", zone))


def borders(zone: str) -> list[tuple[str, str]]:
    """Return each pair of a bidding zone inside `zone` and its neighbour outside."""
    from entsoe.mappings import NEIGHBOURS

    inside = [zone] if zone in NEIGHBOURS else bidding_zones(zone)
    if not inside:
        raise InputError(f"the borders of {zone} are not known; fetch each exchange with `to`")
    return [(own, other) for own in inside for other in NEIGHBOURS[own] if other not in inside]


def zones_within(country: str) -> str:
    """Spell the numbered bidding zones of a country for a message."""
    return ", ".join(each.replace("_", "") for each in bidding_zones(country))


def why_no_price(zone: str, start: np.datetime64, end: np.datetime64) -> str | None:
    """Return the cause, if `zone` was not a bidding zone throughout [start, end)."""
    if names := _PRICED_AS.get(zone) or zones_within(zone):
        return f"prices are set for each bidding zone; choose from {names}"
    if zone in ("DE_LU", "AT") and start < GERMAN_SPLIT:
        return "it has been a bidding zone since 2018-10-01; for the time before, fetch DE_AT_LU"
    if zone == "DE_AT_LU" and end > GERMAN_SPLIT:
        return "it was split on 2018-10-01; for the time since, fetch DE_LU or AT"
    return None
