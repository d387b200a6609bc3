"""What a sweep found: the figures that tell most, those that vary, and what they rest on."""

from __future__ import annotations

import re
from collections import defaultdict
from typing import TYPE_CHECKING

import pandas as pd

from pypsa_storage_ext.plot.labels import Labels, describe, headline, number

if TYPE_CHECKING:
    from pypsa_storage_ext.sweeps.table import Sweep

_DIGITS = 7
"""The significant digits that solvers keep, at their usual tolerances."""


def labels(sweep: Sweep) -> Labels:
    """Return the study's own words and units."""
    return {k: (words, unit) for each in sweep.points for k, (words, unit) in each.labels.items()}


def figures(sweep: Sweep) -> pd.DataFrame:
    """Return the columns of the table that hold results in numbers."""
    return sweep.table.drop(columns=sweep.keys).select_dtypes("number")


def highlights(sweep: Sweep) -> list[str]:
    """Return the columns of the figures that head each run's own report."""
    columns = figures(sweep).columns
    keys = dict.fromkeys(key for point in sweep.points for key in point.highlights)
    found = ([each for each in (key, f"finance.{key}") if each in columns] for key in keys)
    return [each[0] for each in found if each]


def main_columns(sweep: Sweep) -> list[str]:
    """Return the columns that tell most: the study's own answer, and the sizes that it chose."""
    sizes = [column for column in varying(sweep) if column.startswith("assets.")]
    return [*highlights(sweep), *sizes]


def varying(sweep: Sweep) -> list[str]:
    """Return the columns whose values differ as a report writes them, so by more than noise."""
    known = labels(sweep)

    def written(column: str, values: pd.Series) -> set[str]:
        unit = describe(column.rpartition(".")[2], known)[1]
        return {number(float(f"{each:.{_DIGITS}g}"), unit) for each in values.dropna()}

    table = figures(sweep)
    return [column for column in table if len(written(column, table[column])) > 1]


def lead(sweep: Sweep) -> list[str]:
    """Return a sentence on the range of the study's first figure, if it has one."""
    known = labels(sweep)
    for column in highlights(sweep):
        key, values = column.rpartition(".")[2], sweep.table[column]
        low, high = (headline(key, each, known) for each in (values.min(), values.max()))
        first, last = (sweep.points[int(at)].place for at in (values.idxmin(), values.idxmax()))
        words = describe(key, known)[0]
        if low == high:
            return [f"{words}: {low} at every point that has one."]
        return [f"{words}: from {low} at {first} to {high} at {last}."]
    return []


def caveats(sweep: Sweep) -> list[str]:
    """Return the runs' caveats; those that differ only in their numbers are told once."""
    alike = defaultdict(list)
    for point in sweep.points:
        for caveat in point.caveats:
            alike[re.sub(r"(?<!\w)\d[\d,.]*", "", caveat)].append((point, caveat))
    finished, told = len(sweep.points) - len(sweep.failed), []
    for group in alike.values():
        points = {id(point) for point, _ in group}
        first = group[0][0]
        own = " ".join(caveat for point, caveat in group if point is first)
        if len(points) == finished and all(each.caveats.count(own) for each, _ in group):
            told.append(own)
        else:
            more = f", and likewise at {len(points) - 1:,} more" * (len(points) > 1)
            told.append(f"At {first.place}{more}: {own}")
    return told
