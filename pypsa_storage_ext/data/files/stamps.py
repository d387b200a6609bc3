"""Dates and clock times as people spell them."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, datetime, timedelta, tzinfo
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pypsa_storage_ext.data.intervals import TIME
from pypsa_storage_ext.errors import InputError

DAY = 86_400
LONGEST = 100

# The first letters of each month in English, German, Dutch, French and Norwegian.
_MONTHS = [
    "jan|jän",
    "feb|f[eé]v",
    "mar|mär|mrz|maa|mrt",
    "apr|avr",
    "ma[yi]|mei",
    "jun|juin",
    "jul|juil",
    "aug|ao[uû]",
    "sep",
    "o[ck]t",
    "nov",
    "d[eé][czs]",
]
_NAME = r"[^\W\d_]{3,10}"
_ZONE = r"(?:\(?(?P<zone>z|(?:utc|gmt)?[-+]\d\d?(?::?\d\d)?|[a-z]{3,4}(?:/[a-z]{3,4})?)\)?)?"
_DATES = [
    re.compile(
        rf"(?:[^\W\d_]{{2,10}}\.?,? )??{form}\.?"
        rf"(?:(?:t|,? |_)(?:(?P<hour>\d\d?)(?:[.h]?(?P<minute>\d\d)(?:\.?00)?)? ?{_ZONE})?|,)?"
    )
    for form in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        r"(?P<year>(?:19|20)\d\d)(?P<month>\d\d)(?P<day>\d\d)(?=[t _])",
        r"(?P<day>\d\d?)(?P<mark>[-/.]) ?(?P<month>\d\d?)(?P=mark) ?(?P<year>\d{4}|\d\d)",
        rf"(?P<day>\d\d?)(?:st|nd|rd|th)?\.?[- /]?(?P<month>{_NAME})\.?,?[- /]?"
        r"(?P<year>\d{4}|\d\d)",
        rf"(?P<month>{_NAME})\.? (?P<day>\d\d?)(?:st|nd|rd|th)?,? (?P<year>\d{{4}})",
    )
]
_CLOCK = re.compile(
    r"t?(?P<hour>\d\d?)(?::(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?)?"
    rf" ?(?:(?P<half>[ap])\.?m\.?|uhr|h)? ?{_ZONE}(?:\[[\w/]+\])?"
)
_CLOCK_RANGE = re.compile(r"(\d\d?(?::\d\d){0,2}) ?[-\u2013] ?(\d\d?(?::\d\d){0,2})")
_RANGE = r" (?:-|\x{2013}|to) "
_COUNT = re.compile(r"[2-7]\d{4}(?:[.,]\d+)?|(?:19|20)\d{6}|[12]\d{9}(?:\d{2,4}|\.0)?")
_MIDNIGHT = re.compile(r"(?i)[^:]*|[^:]*(?<!\d)(0?0:00(?!:\d?[1-9]).*|12:00(:00)? ?am)")
_ZONE_NAMES = re.compile(r"([cew]es?t)(/[cew]es?t)?|mes?z|bst")


class Clock(NamedTuple):
    """A time of day; `offset` is in seconds, `zone` an abbreviation such as cest."""

    seconds: int = 0
    offset: float = np.nan
    zone: str = ""


class _Date(NamedTuple):
    year: int
    month: int
    day: int
    clock: Clock = Clock()
    mark: str = ""
    """The separator, where day and month might be the other way round."""


@dataclass(frozen=True)
class Stamps:
    """For each cell: its day, its time of day, and what it says about its zone."""

    days: np.ndarray
    seconds: np.ndarray
    offsets: np.ndarray
    zones: np.ndarray

    @property
    def wall(self) -> np.ndarray:
        """The times as a clock on the wall shows them."""
        return self.days + self.seconds.astype("timedelta64[s]")


def localised(wall: np.ndarray, zone: tzinfo, summer: np.ndarray | bool) -> np.ndarray:
    """Return UTC, or NaT for a time that the clock skips; `summer` settles a doubled time."""
    flags = np.broadcast_to(summer, len(wall)).copy()
    local = pd.DatetimeIndex(wall).tz_localize(zone, ambiguous=flags, nonexistent="NaT")
    return local.tz_convert(None).to_numpy().astype(TIME)


def _plain(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def _clock_at(seconds: int, zone: str | None) -> Clock | None:
    if seconds > DAY:
        return None
    if not zone:
        return Clock(seconds)
    if zone in ("z", "utc", "gmt"):
        return Clock(seconds, 0)
    if found := re.search(r"([-+])(\d\d?):?(\d\d)?$", zone):
        offset = int(found[2]) * 3600 + int(found[3] or 0) * 60
        sign = 1 if found[1] == "+" else -1
        return Clock(seconds, sign * offset) if offset <= 14 * 3600 else None
    return Clock(seconds, zone=zone) if _ZONE_NAMES.fullmatch(zone) else None


def parse_clock(text: str) -> Clock | None:
    """Read a time of day, such as `13:15`, `1:15 PM` or `13:15:00+01:00`."""
    found = _CLOCK.fullmatch(_plain(text))
    if not found:
        return None
    hour = int(found["hour"])
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"] == "p")
    second = round(float((found["second"] or "0").replace(",", ".")))
    return _clock_at(hour * 3600 + int(found["minute"] or 0) * 60 + second, found["zone"])


def split_clock_range(text: str) -> tuple[str, str]:
    """Split `00 - 01` or `00:00-00:15` into its start and end; other text has no end."""
    found = _CLOCK_RANGE.fullmatch(_plain(text))
    return (found[1], found[2]) if found else (text, "")


def is_clock(text: str) -> bool:
    """Tell whether a cell holds a time of day, or a range of two."""
    start, end = split_clock_range(text)
    return bool(end or ":" in start) and parse_clock(start) is not None


def _parse_count(text: str) -> _Date | None:
    """Read a spreadsheet's day count, a Unix time, or digits such as 202401311300."""
    number = float(text.replace(",", "."))
    if number < 1e5:
        time = datetime(1899, 12, 30) + timedelta(minutes=round(number * 1440))
        offset = np.nan
    elif text.startswith(("19", "20")) and len(text) != 13:
        text = text.removesuffix(".0")
        clock = _clock_at(int(text[8:10] or 0) * 3600 + int(text[10:12] or 0) * 60, None)
        return clock and _Date(int(text[:4]), int(text[4:6]), int(text[6:8]), clock)
    elif number < 1e10 or len(text) == 13:
        time = datetime(1970, 1, 1) + timedelta(seconds=number if number < 1e10 else number / 1e3)
        offset = 0
    else:
        return None
    seconds = time.hour * 3600 + time.minute * 60 + time.second
    return _Date(time.year, time.month, time.day, Clock(seconds, offset))


def _parse_date(text: str) -> _Date | None:
    text = _plain(text)
    if _COUNT.fullmatch(text):
        return _parse_count(text)
    found = next((match for form in _DATES if (match := form.fullmatch(text))), None)
    if not found:
        return None
    month = found["month"]
    if not month.isdigit():
        month = next((n for n, name in enumerate(_MONTHS, 1) if re.match(name, month)), 0)
    year, mark = int(found["year"]), found.groupdict().get("mark", "")
    if year < 100:
        year += 2000 if year < 70 else 1900
        mark = "yy" if mark == "-" else mark
    seconds = int(found["hour"] or 0) * 3600 + int(found["minute"] or 0) * 60
    clock = _clock_at(seconds, found["zone"])
    return _Date(year, int(month), int(found["day"]), clock, mark) if month and clock else None


def is_stamp(text: str, *, counts: bool = False) -> bool:
    """Tell whether a cell holds a date; with `counts`, a bare number may be one."""
    if not 5 <= len(text) <= LONGEST or (not counts and _COUNT.fullmatch(text)):
        return False
    start = re.split(" (?:-|\u2013|to) ", text)[0]
    cut = start.find(":") - 2
    if cut < 0:
        return _parse_date(start) is not None
    clock = split_clock_range(start[cut:])[0]
    return _parse_date(start[:cut]) is not None and parse_clock(clock) is not None


def is_midnight(text: str) -> bool:
    """Tell whether a date has no time of day, or 00:00."""
    found = None if ":" in text else _parse_date(text[:LONGEST])
    return bool(_MIDNIGHT.fullmatch(text)) and not (found and found.clock.seconds)


def _has_tight_ranges(texts: list[str]) -> bool:
    """Tell `00:00-01:00` as a range from a time and its offset: an end follows every start."""
    lengths = set()
    for text in texts:
        found = re.search(r"(?<![:\d])(\d\d?):(\d\d)-(\d\d?):(\d\d)$", text[:LONGEST])
        if not found:
            return False
        hour, minute, end_hour, end_minute = map(int, found.groups())
        lengths.add(((end_hour - hour) * 60 + end_minute - minute) % 1440)
    return len(texts) > 1 and len(lengths) <= min(3, len(texts) // 2)


def split_ranges(cells: pd.Series) -> tuple[pd.Series, pd.Series | None]:
    """Split cells of the form `start - end`."""
    texts = pa.array(cells)
    if _has_tight_ranges(cells.iloc[:48].tolist()):
        texts = pc.replace_substring_regex(texts, r"-(\d\d?:\d\d)$", r" - \1")
    if not pc.all(pc.match_substring_regex(texts, _RANGE)).as_py():
        return cells, None
    parts = pc.split_pattern_regex(texts, _RANGE, max_splits=1)
    start, end = (pd.Series(pc.list_element(parts, n), cells.index, cells.dtype) for n in (0, 1))
    return start, end


def _split_at_hour(cells: pd.Series) -> list[tuple[np.ndarray, list[str]]]:
    """Return codes and distinct texts of the dates, and of the clock times.

    Ten years hold few distinct ones of either, so each is parsed only once.
    """
    texts = pa.array(cells).cast(pa.large_binary())
    cuts = pc.find_substring(texts, ":").to_numpy() - 2
    cuts = np.where((cuts < 0) | (cuts > LONGEST), LONGEST, cuts)
    halves: list[tuple[np.ndarray, list[str]]] = [(np.empty(len(cuts), int), []) for _ in range(2)]
    for cut in np.unique(cuts):
        rows = cuts == cut
        group = texts.filter(pa.array(rows))
        for (codes, distinct), span in zip(halves, [(0, cut), (cut, 2 * LONGEST)], strict=True):
            half = pc.binary_slice(group, *map(int, span))
            seen = pc.unique(half)
            codes[rows] = pc.index_in(half, seen).to_numpy() + len(distinct)
            distinct.extend(each.decode(errors="replace") for each in seen.to_pylist())
    return halves


def _day(year: int, month: int, day: int) -> np.datetime64:
    try:
        return np.datetime64(date(year, month, day) if 1900 <= year < 2200 else "NaT", "D")
    except ValueError:
        return np.datetime64("NaT", "D")


def parse_stamps(
    cells: pd.Series,
    where: Callable[[int], str],
    *,
    dayfirst: bool | None,
    usually_dayfirst: bool | None,
    has_clock_column: bool,
) -> Stamps:
    """Read a column of dates, with or without times; `where` names the place of a line."""
    (date_codes, date_texts), (clock_codes, clock_texts) = _split_at_hour(cells)

    def refuse(bad: np.ndarray, problem: str) -> None:
        if bad.any():
            row = bad.argmax()
            raise InputError(f"{where(cells.index[row])}: {cells.iloc[row]!r:.60} {problem}")

    maybe_dates = [_parse_date(text) for text in date_texts]
    maybe_clocks = [parse_clock(text) if text else Clock() for text in clock_texts]
    unread = np.array([each is None for each in maybe_dates])[date_codes]
    unread |= np.array([each is None for each in maybe_clocks])[clock_codes]
    refuse(unread, "is not a date and time, such as 2024-01-31 13:00")
    dates = [each for each in maybe_dates if each]
    clocks = [each for each in maybe_clocks if each]

    def field(name: str) -> tuple[np.ndarray, np.ndarray]:
        kind = object if name == "zone" else None
        return (
            np.array([getattr(each.clock, name) for each in dates], kind)[date_codes],
            np.array([getattr(each, name) for each in clocks], kind)[clock_codes],
        )

    seconds = np.add(*field("seconds"))
    straight = np.array([_day(d.year, d.month, d.day) for d in dates])
    turned = np.array([_day(d.year, *((d.day, d.month) if d.mark else d[1:3])) for d in dates])
    marks = np.array([each.mark for each in dates])
    if dayfirst is None:
        refuse(
            (marks == "yy")[date_codes],
            "has a two-digit year; if the year comes last, set the option dayfirst",
        )
        usually_dayfirst = True if "." in marks else usually_dayfirst
        within_days = has_clock_column or bool(seconds.any())
        dayfirst = _order(straight, turned, within_days and "." not in marks, usually_dayfirst)
    if dayfirst is None:
        refuse(
            (straight != turned)[date_codes],
            "may have the day or the month first; set the option dayfirst to true or false",
        )
    days = (straight if dayfirst else turned)[date_codes]
    order = f" with the {'day' if dayfirst else 'month'} first" if any(marks) else ""
    refuse(np.isnat(days), f"is not a date{order} in the years 1900 to 2199")
    return Stamps(days.astype(TIME), seconds, np.fmax(*field("offset")), np.add(*field("zone")))


def _order(
    straight: np.ndarray, turned: np.ndarray, within_days: bool, usual: bool | None
) -> bool | None:
    """Tell from the dates whether the day comes first."""
    invalid = [np.isnat(each).sum() for each in (straight, turned)]
    if any(invalid) or (straight == turned).all():
        return bool(invalid[0] <= invalid[1])
    # Hourly data run on from day to day; they do not jump a month each midnight.
    runs_on = [np.ptp(each).astype(int) < len(np.unique(each)) for each in (straight, turned)]
    return bool(runs_on[0]) if within_days and runs_on[0] != runs_on[1] else usual
