"""Forced outages: a table of mean times, and the years that are drawn from it."""

from __future__ import annotations

import zlib
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.data.files.named_rows import read_named_rows
from pypsa_storage_ext.errors import InputError, unknown

MOST_OUTAGES = 50_000_000

_NAMES = ("name", "unit", "generator")
_TIMES = {"mttf_h": "h", "mttr_h": "h"}
_LISTED = {"year": "", "first_hour": "", "hours": ""}


class Draw(NamedTuple):
    """Outages, each with its year, its unit's position, and its steps from `first` to `stop`."""

    year: Array
    unit: Array
    first: Array
    stop: Array

    @classmethod
    def in_steps(cls, hours: Array, year: Array, unit: Array, begin: Array, end: Array) -> Draw:
        """Return the outages between such hours; a step is out if it starts within one."""
        starts, order = np.cumsum(hours) - hours + 1e-9, np.argsort(year, kind="stable")
        steps = (np.searchsorted(starts, each) for each in (begin, end))
        return cls(*(np.asarray(each, np.int32)[order] for each in (year, unit, *steps)))

    def of_units(self, wanted: Array) -> Draw:
        """Return the outages of the units that are true in `wanted`."""
        return Draw(*(each[wanted[self.unit]] for each in self))


def read_mean_times(source: Any, known: Collection[str]) -> pd.DataFrame:
    """Return ``mttf_h`` and ``mttr_h`` by name, from a DataFrame or a file."""
    table = _by_name(source, "outages", _TIMES, known)
    for name in table.index[table.index.duplicated()]:
        raise InputError(f"outages: {name!r} has several rows")
    never = table["mttf_h"] == np.inf
    for key in _TIMES:
        valid = (table[key] >= 1) & ((table[key] < np.inf) | (key == "mttf_h"))
        for name in table.index[~(valid | never)]:
            raise InputError(
                f"outages: the {key} of {name!r} must be at least 1 hour, not "
                f"{table[key][name]:g}; for a unit that never fails, give an mttf_h of inf"
            )
    return table


def read_table(source: Any, place: str, columns: dict[str, str] = _TIMES) -> pd.DataFrame:
    """Return these columns of a table by its names, which a DataFrame may have in its index."""
    table = read_named_rows(source, place, dict.fromkeys(_NAMES) | columns)
    for missing in (key for key in columns if key not in table):
        raise InputError(f"{place}: the table lacks the column {missing!r}")
    if named := [key for key in _NAMES if key in table]:
        table = table.set_index(named[0])
    elif not isinstance(source, pd.DataFrame):
        raise InputError(f"{place}: the table lacks a column headed name")
    numbers = table[list(columns)].apply(pd.to_numeric, errors="coerce").astype(float)
    return numbers.set_axis(table.index.astype(str))


def _by_name(
    source: Any, place: str, columns: dict[str, str], known: Collection[str]
) -> pd.DataFrame:
    table = read_table(source, place, columns)
    for name in table.index.difference(list(known)):
        raise InputError(f"{place}: {unknown('generator, carrier or asset', name, known)}")
    return table


def sample(times: pd.DataFrame, hours: Array, years: int, seed: int) -> Draw:
    """Draw the units' outages, by the positions of their rows in `times`.

    In each hour a unit fails with the probability 1 / mttf, or is repaired with 1 / mttr, so the
    times in each state are geometric. It starts in its long-run state. Its stream of numbers
    follows from its name, so that other units do not change its outages.
    """
    span = hours.sum()
    expected = years * float((span / (times["mttf_h"] + times["mttr_h"].fillna(0))).sum())
    if expected > MOST_OUTAGES:
        raise InputError(
            f"{years:,} years hold about {expected:,.0f} outages, and the limit is "
            f"{MOST_OUTAGES:,}; take fewer years"
        )
    found = [np.zeros((4, 0))]
    for unit, (name, (up, down)) in enumerate(times.iterrows()):
        random = np.random.default_rng([seed, zlib.crc32(str(name).encode())])
        year = np.arange(years if up < np.inf else 0)
        failed = random.random(len(year)) < down / (up + down)
        begin = np.where(failed, 0, random.geometric(1 / min(up, 1e15), len(year)))
        while (inside := begin < span).any():
            year, begin = year[inside], begin[inside]
            end = begin + random.geometric(1 / down, len(year))
            found.append(np.array([year, 0 * year + unit, begin, end]))
            begin = end + random.geometric(1 / min(up, 1e15), len(year))
    return Draw.in_steps(hours, *np.concatenate(found, axis=1))


def read_draw(source: Any, units: Sequence[str], hours: Array, years: int) -> Draw:
    """Return the outages in a table of ``year``, ``unit``, ``first_hour`` and ``hours``."""
    table = _by_name(source, "draw", _LISTED, units)
    year, first, length = (table[key].to_numpy() for key in _LISTED)
    if not ((year >= 0) & (year < years) & (year % 1 == 0)).all():
        raise InputError(f"draw: each year must be a whole number from 0 to {years - 1}")
    if not ((first >= 0) & (length > 0)).all():
        raise InputError("draw: each first_hour must be 0 or more, and its hours above 0")
    unit = pd.Index(units).get_indexer(table.index)
    order = np.lexsort((first, unit, year))
    same = (np.diff(year[order]) == 0) & (np.diff(unit[order]) == 0)
    for place in order[1:][same & (first[order][1:] < (first + length)[order][:-1])]:
        raise InputError(
            f"draw: two outages of {units[unit[place]]!r} overlap in year {year[place]:g}"
        )
    return Draw.in_steps(hours, year, unit, first, first + length)
