"""Complete series from ENTSO-E's transparency platform."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pypsa_storage_ext.data.entsoe.cache import cache_folder, recall, store
from pypsa_storage_ext.data.entsoe.series import (
    SERIES,
    Request,
    bidding_zones,
    borders,
    find_series,
    find_zone,
    request_for,
)
from pypsa_storage_ext.data.entsoe_xml import Curve, combine
from pypsa_storage_ext.data.intervals import (
    HOUR,
    Fill,
    Intervals,
    check_fill,
    instant,
    side_by_side,
    time_index,
    utc,
)
from pypsa_storage_ext.data.options import time_zone
from pypsa_storage_ext.errors import InputError, StorageError, StorageWarning

if TYPE_CHECKING:
    from pypsa_storage_ext.data.entsoe.client import Client

# Ten days of quarter-hours stay below the 1000 points at which the service has cut series off,
# and far below its limits of one month and of 100 series in an answer.
WINDOW = 240 * HOUR
TIMEOUT = 60.0

_OPENED = np.datetime64("2014-12-31", "us")
_GERMAN_SPLIT = np.datetime64("2018-09-30T22:00", "us")


def fetch(
    zone: str,
    series: str = "price",
    *,
    start: str | date,
    end: str | date,
    to: str | None = None,
    timezone: str | None = None,
    fill: Fill | None = None,
    refresh: bool = False,
    exchange_rate: float | None = None,
    token: str | None = None,
    timeout: float = TIMEOUT,
) -> pd.Series | pd.DataFrame:
    """Return a series from ENTSO-E, complete from `start` up to but not including `end`.

    Parameters
    ----------
    zone : str
        Such as `BE`, `NO2` or `NO_2`.
    series : str
        Such as `price`, `load`, `wind`, `solar`, `exchange`, `net_export`, `imbalance` or
        `activation`.
    start, end : str or datetime
        Read in `timezone`, unless they carry an offset.
    to : str, optional
        The zone that an `exchange` flows to.
    timezone : str, optional
        By default the zone's own.
    fill : {"hold", "linear"}, optional
        How to fill gaps. Without it, a gap is an error.
    refresh : bool
        Download the period again, to pick up revised values.
    exchange_rate : float, optional
        EUR for one unit of the currency, where prices are in another.
    token : str, optional
        By default the environment's `ENTSOE_API_KEY`. Cached data need none.
    timeout : float
        Seconds to wait for one answer.

    Returns
    -------
    pandas.Series or pandas.DataFrame
        In EUR/MWh or MW, indexed by the start of each interval in naive UTC.
        `imbalance` and `activation` have two columns.
    """
    for name, number in (("timeout", timeout), ("exchange_rate", exchange_rate)):
        if number is not None and not 0 < number < 1e6:
            raise InputError(f"{name} must be a positive number, not {number}")
    local = timezone or find_zone(zone).tz
    first, last = _in_utc("start", start, local), _in_utc("end", end, local)
    download = Download(first, last, check_fill(fill), refresh, exchange_rate, token, timeout)
    frame = download.series(zone, series, to).frame
    return frame.iloc[:, 0] if frame.shape[1] == 1 else frame


def _in_utc(name: str, time: str | date, timezone: str) -> np.datetime64:
    zone = time_zone(timezone)
    try:
        stamp = pd.Timestamp(datetime.fromisoformat(time) if isinstance(time, str) else time)
        return instant(stamp if stamp.tz else stamp.tz_localize(zone))
    except (ValueError, TypeError):
        raise InputError(
            f"{name}: {time!r:.40} is not one definite time in {timezone}; "
            "write it as 2024-01-31, 2024-01-31T13:00 or 2024-01-31T13:00+01:00"
        ) from None


@dataclass
class Download:
    """Gets series for one period in naive UTC, from the cache where it can."""

    start: np.datetime64
    end: np.datetime64
    fill: Fill | None = None
    refresh: bool = False
    exchange_rate: float | None = None
    token: str | None = field(default=None, repr=False)
    timeout: float = TIMEOUT
    _client: Client | None = None
    _retries: bool = False
    _fresh: set[tuple[Request, np.datetime64]] = field(default_factory=set)
    _doubted: set[tuple[Request, np.datetime64]] = field(default_factory=set)
    _notes: list[str] = field(default_factory=list)

    def series(self, zone: str, series: str, to: str | None = None) -> Intervals:
        """Return a series without gaps."""
        from pypsa_storage_ext.data.entsoe.client import find_token

        zone, series = find_zone(zone).name, find_series(series)
        to = find_zone(to).name if to else None
        place = f"ENTSO-E {series} of {zone}" + (f" to {to}" if to else "")
        self._check(zone, series, to, place)
        try:
            try:
                data = self._complete(zone, series, to, place)
            except InputError:
                # What was missing when it was cached may have been published since.
                if not self._doubted or not find_token(self.token):
                    raise
                self._retries = True
                data = self._complete(zone, series, to, place)
        finally:
            if self._client:
                self._client.close()
        if zone == "NL" and series in ("solar", "wind", "wind_onshore"):
            self._notes.append("most Dutch solar and much onshore wind is missing from it")
        for note in self._notes:
            warnings.warn(f"{place}: {note}", StorageWarning, stacklevel=3)
        return data

    def _check(self, zone: str, series: str, to: str | None, place: str) -> None:
        if (series == "exchange") != (to is not None):
            raise InputError(f"{place}: the series exchange, and no other, needs a zone `to`")
        if series == "price" and (zones := bidding_zones(zone)):
            names = ", ".join(each.replace("_", "") for each in zones)
            raise InputError(f"{place}: prices are set for each bidding zone; choose from {names}")
        if not self.start < self.end:
            raise InputError(f"{place}: the start must lie before the end, which is exclusive")
        if self.start < _OPENED:
            raise InputError(f"{place}: the platform has no data before 2015; give a file")
        if self.end > np.datetime64("now") + 3660 * 24 * HOUR:
            raise InputError(f"{place}: the end, {utc(self.end)}, lies far in the future")

    def _complete(self, zone: str, series: str, to: str | None, place: str) -> Intervals:
        self._notes.clear()
        method, names, is_sum = SERIES[series]
        if series == "net_export":
            parts = self._flows(zone, place)
        else:
            zones = (zone, to) if to else (zone,)
            found = {x: self._part(request_for(method, x, *zones), x, place) for x in names}
            parts = {name: part for name, part in found.items() if part}
            if parts and (absent := " or ".join(found.keys() - parts.keys())):
                if not is_sum:
                    raise InputError(
                        f"{place}: the service has {', '.join(parts)}, but no {absent}"
                    )
                self._notes.append(f"the service has no {absent}, so it is left out")
        if not parts:
            raise InputError(
                f"{place}: the service has no data from {utc(self.start)} to {utc(self.end)}"
            )
        for name, part in parts.items():
            named = replace(part, place=f"{place} ({name})") if len(parts) > 1 else part
            parts[name] = named.complete(self.start, self.end, self.fill)
        data = side_by_side(parts, place)
        if is_sum or len(parts) == 1:
            return replace(data, frame=data.frame.sum(axis=1).to_frame(series))
        return data

    def _flows(self, zone: str, place: str) -> dict[str, Intervals]:
        """Return exports, and imports as negative values, by border."""
        parts = {}
        for own, other in borders(zone):
            opens, closes = self.start, self.end
            if "DE_AT_LU" in (own, other):
                closes = min(closes, _GERMAN_SPLIT)
            if "DE_LU" in (own, other):
                opens = max(opens, _GERMAN_SPLIT)
            for sign, zones in ((1, (own, other)), (-1, (other, own))) if opens < closes else ():
                name = " to ".join(zones)
                part = self._part(Request("scheduled_exchanges", zones), "exchange", place)
                if part is None:
                    self._notes.append(f"the service has no schedule from {name}; counted as 0")
                    continue
                if part.starts[0] > opens:  # as for a cable that opened within the period
                    self._notes.append(f"{name} begins {utc(part.starts[0])}; counted as 0 before")
                flow = replace(part, frame=sign * part.frame)
                parts[name] = _padded(flow, self.start, self.end if closes < self.end else None)
        return parts

    def _part(self, request: Request, name: str, place: str) -> Intervals | None:
        curves = []
        first = self.start - (self.start - _OPENED) % WINDOW
        # Nothing is published more than a few days ahead.
        last = min(self.end, np.datetime64("now") + WINDOW)
        for opens in np.arange(first, last, WINDOW):
            answer = self._answer(request, opens, place)
            needed = max(opens, self.start), min(opens + WINDOW, self.end)
            found = [
                part for each in answer if each.name == name and (part := each.within(*needed))
            ]
            if (request, opens) not in self._fresh and not _covers(found, *needed):
                self._doubted.add((request, opens))
            curves += found
        return combine(curves, place, self.exchange_rate) if curves else None

    def _answer(self, request: Request, opens: np.datetime64, place: str) -> list[Curve]:
        from pypsa_storage_ext.data.entsoe.client import Client

        path = cache_folder() / request.folder / f"{np.datetime_as_string(opens, 'D')}.json"
        key = request, opens
        is_due = key not in self._fresh and (
            self.refresh or (self._retries and key in self._doubted)
        )
        if not is_due and (cached := recall(path)) is not None:
            return cached
        try:
            self._client = self._client or Client(self.token, self.timeout)
            curves = self._client.ask(request, opens, opens + WINDOW)
        except StorageError as error:
            self._doubted.clear()  # asking again would only fail again
            raise type(error)(f"{place}, from {utc(max(opens, self.start))}: {error}") from None
        store(path, curves)
        self._fresh.add(key)
        return curves


def _covers(curves: list[Curve], start: np.datetime64, end: np.datetime64) -> bool:
    """Tell whether the curves have a value at each quarter-hour of [start, end)."""
    probes = np.arange(start, end, HOUR // 4)
    covered = np.zeros(len(probes), dtype=bool)
    for curve in curves:
        at = (probes - curve.start) // np.timedelta64(curve.seconds, "s")
        inside = (at >= 0) & (at < len(curve.values))
        covered[inside] |= ~np.isnan(curve.values[at[inside]])
    return bool(covered.all())


def _padded(data: Intervals, start: np.datetime64, end: np.datetime64 | None) -> Intervals:
    """Extend a flow with zeros back to `start`, and on to `end` if that is given."""
    starts, ends, values = data.starts, data.ends, data.frame.iloc[:, 0].to_numpy()
    if start < starts[0]:
        starts, ends, values = np.append(start, starts), np.append(starts[0], ends), [0, *values]
    if end is not None and ends[-1] < end:
        starts, ends, values = np.append(starts, ends[-1]), np.append(ends, end), [*values, 0]
    return Intervals(pd.DataFrame(values, time_index(starts), dtype=float), ends, data.place)
