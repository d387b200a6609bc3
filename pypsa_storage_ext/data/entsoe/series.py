"""The series that ENTSO-E offers, its zones, and the requests that make up each series."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

from pypsa_storage_ext.errors import InputError, unknown


class Request(NamedTuple):
    """A method of entsoe-py's raw client, less `query_`, with its zones and its one option."""

    method: str
    zones: tuple[str, ...]
    option: tuple[str, str] | None = None

    @property
    def folder(self) -> str:
        """The name under which the answers are cached."""
        return "-".join([self.method, *self.zones, *(self.option or ())[1:]])


class Series(NamedTuple):
    """How a series is asked for, and which curves of the answer it takes."""

    method: str
    curves: tuple[str, ...]
    is_sum: bool = False


_WIND = ("wind_onshore", "wind_offshore")
SERIES = {
    "price": Series("day_ahead_prices", ("price",)),
    "load": Series("load", ("load",)),
    "load_forecast": Series("load_forecast", ("load",)),
    "wind": Series("generation", _WIND, is_sum=True),
    "wind_onshore": Series("generation", ("wind_onshore",)),
    "wind_offshore": Series("generation", ("wind_offshore",)),
    "solar": Series("generation", ("solar",)),
    "wind_forecast": Series("wind_and_solar_forecast", _WIND, is_sum=True),
    "solar_forecast": Series("wind_and_solar_forecast", ("solar",)),
    "exchange": Series("scheduled_exchanges", ("exchange",)),
    "net_export": Series("scheduled_exchanges", ("exchange",), is_sum=True),
    "imbalance": Series("imbalance_prices", ("price_shortage", "price_surplus")),
    "price_shortage": Series("imbalance_prices", ("price_shortage",)),
    "price_surplus": Series("imbalance_prices", ("price_surplus",)),
    "activation": Series("aggregated_bids", ("afrr_up", "afrr_down")),
    "afrr_up": Series("aggregated_bids", ("afrr_up",)),
    "afrr_down": Series("aggregated_bids", ("afrr_down",)),
    "mfrr_up": Series("aggregated_bids", ("mfrr_up",)),
    "mfrr_down": Series("aggregated_bids", ("mfrr_down",)),
}
_PLANTS = {"solar": "B16", "wind_offshore": "B18", "wind_onshore": "B19"}
_PROCESSES = {"afrr": "A51", "mfrr": "A47"}


def request_for(method: str, curve: str, *zones: str) -> Request:
    """Return the request whose answer holds `curve`."""
    if curve in _PLANTS:
        return Request(method, zones, ("psr_type", _PLANTS[curve]))
    if method == "aggregated_bids":
        return Request(method, zones, ("process_type", _PROCESSES[curve.split("_")[0]]))
    return Request(method, zones)


def find_series(name: str) -> str:
    """Return the series called `name`; a zone may be part of it, as in `no2_price`."""
    parts = re.split(r"[-_ ]", name.lower())
    key = "_".join(p for p in parts if p == "up" or not re.fullmatch(r"[a-z]{2}\d?|\d", p))
    key = {"prices": "price", "day_ahead_price": "price"}.get(key, key)
    if key not in SERIES:
        raise InputError(unknown("ENTSO-E series", name, SERIES))
    return key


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
