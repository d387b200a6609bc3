"""Column headings that are times of day: ranges, clock times, or numbered periods."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from pypsa_storage_ext.data.files.numerals import is_number
from pypsa_storage_ext.data.files.stamps import DAY, is_clock, is_midnight, is_stamp, parse_clock
from pypsa_storage_ext.data.units import without_unit

_HOUR, _QUARTER = 3600, 900
_HOURS = "h|hr|he|hours?(?: ending)?|hora|heure|ora|stunde|std|uur|time"
_QUARTERS = "q|qh|isp|ptu|pte|quarter(?: hour)?|kwartier|viertelstunde"
_PERIODS = "p|t|sp|hh|mtu|(?:settlement )?period[eo]?|interval|slot"
_TIME = r"\d\d?(?::\d\d){1,2}(?: ?[ap]m)?|\d\d?h\d\d|\d\d\.?\d\d|\d\d? ?[ap]m"
_HEADING = re.compile(
    rf"(?:(?P<name>.*?) )??(?:(?:{_HOURS}) ?)?"
    rf"(?P<start>{_TIME}|\d\d?) ?h?(?: ?(?:[-\u2013]|to|bis) ?| )(?P<end>{_TIME}|\d\d?) ?(?:h|uhr)?"
    rf"|(?:(?P<owner>.*?) )??(?:(?P<clock>{_TIME})(?: ?h| uhr)?"
    rf"|(?:{_HOURS}) ?(?P<hour>\d\d?)(?: ?q ?(?P<quarter>[1-4]))?"
    rf"|(?:{_QUARTERS}) ?(?P<nth_quarter>\d{{1,3}})|(?:{_PERIODS}) ?(?P<period>\d{{1,3}}))"
    rf"|(?P<number>\d{{1,3}})(?:\.? ?(?:{_HOURS}|{_QUARTERS}))?"
)
# What tells autumn's two hours apart, and what spreadsheets and pandas add to a name.
_MARKS = re.compile(
    r"[(\[].*?[)\]]|[*'\u2032]|(?<=\d) ?[abx]\b|\b(?:[cew]es?t|mes?z|utc|gmt|dst)\b|(?<=\d)\.[01]$"
)
_COUNTS_TIME = re.compile(rf"(?i)(?:{_HOURS}|{_QUARTERS}|{_PERIODS})")


class _Heading(NamedTuple):
    column: int
    form: str
    value: int
    """Seconds after midnight, or the number of a period."""
    extra: int = 0
    """The end of a range, or the quarter within an hour."""


@dataclass(frozen=True)
class DayColumns:
    """The columns that make up one day, and the start and length of each in seconds."""

    columns: tuple[int, ...]
    starts: tuple[int, ...]
    lengths: tuple[int, ...]
    are_numbered: bool = False
    may_be_ends: bool = False
    """Whether they are clock times from 00:00, which the option stamp may declare to be ends."""


def _seconds(text: str) -> int | None:
    clock = parse_clock(re.sub(r"^(\d\d?)[.h]?(\d\d)$", r"\1:\2", text))
    return clock and clock.seconds


def _parse(column: int, text: str) -> tuple[str, _Heading] | None:
    """Return the name before the time in a heading, and the time."""
    # A workbook holds 24:00 as the first day of its calendar.
    text = re.sub(r"^1899-12-3[01] ", "", text).replace("1900-01-01 00:00:00", "24:00")
    if len(text) > 80 or not re.search("[0-9]", text) or is_stamp(text):
        return None
    text = _MARKS.sub("", unicodedata.normalize("NFKC", text).casefold())
    found = _HEADING.fullmatch(" ".join(without_unit(text).replace("_", " ").split()))
    if not found:
        return None
    name = found["name"] or found["owner"] or ""
    name = "" if _COUNTS_TIME.fullmatch(name) else name
    if found["start"] or found["clock"]:
        start, end = _seconds(found["start"] or found["clock"]), _seconds(found["end"] or "0")
        if start is None or end is None:
            return None
        form = "clock" if found["clock"] else "range"
        return name, _Heading(column, form, start, end)
    form = next(each for each in ("hour", "nth_quarter", "period", "number") if found[each])
    return name, _Heading(column, form, int(found[form]), int(found["quarter"] or 0))


def _from_ranges(headings: list[_Heading]) -> tuple[list[int], list[int]] | None:
    starts = [each.value for each in headings]
    lengths = [(each.extra - each.value) % DAY for each in headings]
    lengths = [length + -length % 300 for length in lengths]  # an end such as 00:59 means 01:00
    ((usual, _),) = Counter(lengths).most_common(1)
    if usual <= _HOUR:  # where the clock changes, an end may be by the new clock
        lengths = [usual if (n - usual) % DAY in (_HOUR, DAY - _HOUR) else n for n in lengths]
    meeting = {start + length for start, length in zip(starts, lengths, strict=True)} & {*starts}
    is_day = all(lengths) and 2 * len(meeting) >= len(starts)
    return (starts, lengths) if is_day and (len(starts) > 5 or sum(lengths) == DAY) else None


def _from_clocks(headings: list[_Heading]) -> tuple[list[int], list[int]] | None:
    times = [each.value for each in headings]
    distinct = sorted(set(times))
    steps = Counter(b - a for a, b in pairwise(distinct))
    if len(distinct) < 4 or (step := min(steps)) != steps.most_common(1)[0][0] or step < 300:
        return None
    if times[0] == step:
        if DAY not in times and 0 not in times:
            return None  # starts that lack the first, or ends that lack the last
        times = [(time or DAY) - step for time in times]
    return times, [step] * len(times)


def _from_numbers(headings: list[_Heading]) -> tuple[list[int], list[int]] | None:
    numbers = {each.value for each in headings}
    first, count = min(numbers), max(numbers) - min(numbers) + 1
    steps = [step for step in (_HOUR, 1800, _QUARTER, 300) if abs(count * step - DAY) <= _HOUR]
    steps = {"hour": [_HOUR], "nth_quarter": [_QUARTER]}.get(headings[0].form, steps)
    if first > 1 or not steps or count < 6 or len(numbers) < 0.9 * count:
        return None
    starts = [(h.value - first) * steps[0] + max(h.extra - 1, 0) * _QUARTER for h in headings]
    return starts, [_QUARTER if headings[0].extra else steps[0]] * len(starts)


def day_columns(names: Sequence[str]) -> dict[str, DayColumns]:
    """Return the runs of columns that make up a day, by the name before their times."""
    groups: dict[tuple[str, str], list[_Heading]] = defaultdict(list)
    for column, text in enumerate(names):
        if parsed := _parse(column, text):
            groups[parsed[0], parsed[1].form].append(parsed[1])
    days: dict[str, DayColumns] = {}
    for (name, form), headings in sorted(groups.items(), key=lambda group: -len(group[1])):
        read = {"range": _from_ranges, "clock": _from_clocks}.get(form, _from_numbers)
        if name not in days and not is_stamp(name) and (found := read(headings)):
            starts, lengths = map(tuple, found)
            columns = tuple(each.column for each in headings)
            may_be_ends = form == "clock" and starts[0] == headings[0].value
            is_numbered = form not in ("range", "clock")
            days[name] = DayColumns(columns, starts, lengths, is_numbered, may_be_ends)
    return days


def is_day_header(names: Sequence[str], below: Sequence[Sequence[str]]) -> bool:
    """Tell whether `names` run through a day, and the rows `below` have no times of their own."""
    if sum(any(map(str.isdigit, name)) for name in names) < 2 or not (days := day_columns(names)):
        return False
    timed = {column for each in days.values() for column in each.columns}
    below = [row for row in below if any(is_number(row[n]) for n in timed if n < len(row))]
    if not below and any(map(is_stamp, names)):
        return False
    dated = {}
    for column, name in enumerate(names):
        cells = [row[column].strip() for row in below if column < len(row) and column not in timed]
        if stamps := [cell for cell in cells if is_stamp(cell, counts=is_date_name(name))]:
            dated[column] = all(map(is_midnight, stamps)) and not is_stamp(name)
        elif any(
            is_clock(cell) or (cell.isdigit() and _COUNTS_TIME.fullmatch(name)) for cell in cells
        ):
            return False
    return any(dated.values()) or not dated


def is_date_name(name: str) -> bool:
    """Tell whether a bare number under this heading may be a date."""
    return bool(re.search(r"(?i)dat[eou]|day|dag|tag|fecha|time|unix|epoch|utc", name))


def look_like_times(names: Sequence[str], *, rows_are_days: bool) -> list[str]:
    """Return the names, if they seem to be parts of a day or an hour rather than series."""
    parts = rf"(?i).*(?:(?<!\d)\d?\d?:\d\d.*|(?<![a-z])(?:{_HOURS}|{_QUARTERS})[ _]?\d+\w?)"
    if rows_are_days:
        parts += r"|.*\d[-_ ]+\d\d?|\d{1,4}\w?"
        counted = [name for name in names if re.search(r"\d", name)]
        if any(abs(len(counted) * step - DAY) <= _HOUR for step in (_HOUR, 1800, _QUARTER)):
            return counted
    found = [name for name in names if re.fullmatch(parts, without_unit(name).strip(" []()"))]
    return found if len(found) >= 4 else []
