"""What a sweep found: the figures that tell most, those that vary, and what they rest on."""

from __future__ import annotations

import re
from collections import defaultdict

import pandas as pd

from pypsa_storage_ext.report.labels import Labels, describe, headline, number
from pypsa_storage_ext.studies.sweeps.table import SweepTable

_RATINGS = (".power_mw", ".energy_mwh", ".eur_per_kwh")
_DIGITS = 7
"""The significant digits that solvers keep, at their usual tolerances."""


def labels(sweep: SweepTable) -> Labels:
    """Return the study's own words and units."""
    return {k: (words, unit) for each in sweep.points for k, (words, unit) in each.labels.items()}


def figures(sweep: SweepTable) -> pd.DataFrame:
    """Return the columns of the table that hold results in numbers."""
    return sweep.table.drop(columns=sweep.keys).select_dtypes("number")


def highlights(sweep: SweepTable) -> list[str]:
    """Return the columns of the figures that head each run's own report."""
    columns = figures(sweep).columns
    keys = dict.fromkeys(key for point in sweep.points for key in point.highlights)
    found = ([each for each in (key, f"finance.{key}") if each in columns] for key in keys)
    return [each[0] for each in found if each]


def main_columns(sweep: SweepTable) -> list[str]:
    """Return the columns that tell most: the answer, the sizes that were chosen, the ratings."""
    sizes = [column for column in varying(sweep) if column.startswith("assets.")]
    rated = (x for x in figures(sweep) if x.startswith("ratings.") and x.endswith(_RATINGS))
    return [*highlights(sweep), *sizes, *rated]


def further_columns(sweep: SweepTable) -> list[str]:
    """Return the other figures of the whole run and of its plants, but not the solver's gaps."""
    main = main_columns(sweep)
    whole = (each for each in varying(sweep) if "." not in each or each.startswith("performance."))
    return [each for each in whole if each not in main and "gap" not in each.split("_")]


def varying(sweep: SweepTable) -> list[str]:
    """Return the columns whose values differ as a report writes them, so by more than noise."""
    known = labels(sweep)

    def written(column: str, values: pd.Series) -> set[str]:
        unit = describe(column.rpartition(".")[2], known)[1]
        return {number(float(f"{each:.{_DIGITS}g}"), unit) for each in values.dropna()}

    table = figures(sweep)
    return [column for column in table if len(written(column, table[column])) > 1]


def lead(sweep: SweepTable) -> list[str]:
    """Return the range of the study's first figure and, if that stays put, of one that moves."""
    columns, moving = highlights(sweep), varying(sweep)
    told = dict.fromkeys(columns[:1] + [each for each in columns if each in moving][:1])
    return [_range(sweep, column) for column in told]


def _range(sweep: SweepTable, column: str) -> str:
    known, key, values = labels(sweep), column.rpartition(".")[2], sweep.table[column]
    low, high = (headline(key, each, known) for each in (values.min(), values.max()))
    first, last = (sweep.points[int(at)].place for at in (values.idxmin(), values.idxmax()))
    words = describe(key, known)[0]
    if low == high:
        return f"{words}: {low} at every point that has one."
    return f"{words}: from {low} at {first} to {high} at {last}."


def caveats(sweep: SweepTable) -> list[str]:
    """Return the runs' caveats, the commonest first, and once if only their numbers differ."""
    alike: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for point in sweep.points:
        for caveat in point.caveats:
            alike[re.sub(r"(?<!\w)\d[\d,.]*", "", caveat)][point.place].append(caveat)
    finished, told = len(sweep.points) - len(sweep.failed), []
    for by_place in sorted(alike.values(), key=len, reverse=True):
        (place, own), *others = ((place, " ".join(each)) for place, each in by_place.items())
        more = f"{len(others):,} more point{'s' * (len(others) > 1)}"
        if any(each != own for _, each in others):
            told.append(f"At {place}: {own} The same holds, with other numbers, at {more}.")
        elif len(by_place) < finished:
            told.append(f"At {place}{f' and {more}' if others else ''}: {own}")
        else:
            told.append(own)
    return told
