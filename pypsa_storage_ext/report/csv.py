"""CSV files in which text stays text."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def write_csv(table: pd.DataFrame, path: str | Path) -> None:
    """Write a table, with its index unless that only counts the rows.

    Text that a spreadsheet would run as a formula gets an apostrophe in front. Numbers,
    negative ones too, are written as they are, and times in UTC.
    """
    flat = flatten(table)
    for position in range(flat.shape[1]):
        flat.isetitem(position, _safe_column(flat.iloc[:, position]).array)
    flat.columns = pd.Index([_as_text(each) for each in flat.columns])
    flat.to_csv(path, index=False, encoding="utf-8", lineterminator="\n")


def flatten(table: pd.DataFrame) -> pd.DataFrame:
    """Return a copy with one row of headings, and any index that has a meaning as columns."""
    flat = table.copy()
    if isinstance(flat.columns, pd.MultiIndex):
        flat.columns = pd.Index([" ".join(map(str, each)).strip() for each in flat.columns])
    if flat.index.names == [None] and flat.index.equals(pd.RangeIndex(len(flat))):
        return flat
    names = ["name" if name is None else name for name in flat.index.names]
    return flat.reset_index(names=names, allow_duplicates=True)


def _safe_column(column: pd.Series) -> pd.Series:
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        column = column.dt.tz_convert(None)
    if column.dtype.kind == "M":
        times = np.datetime_as_string(column.to_numpy(), unit="s", timezone="UTC")
        return pd.Series(times, column.index).where(column.notna())
    if column.dtype.kind == "f":
        return column + 0.0  # No "-0.0".
    if column.dtype.kind in "bium":
        return column
    return column.astype(object).map(_as_text)


def _as_text(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    # A bare carriage return is not quoted, and would start a new row.
    safe = f"'{value}" if _FORMULA.match(value) and not _NUMBER.fullmatch(value) else value
    return re.sub(r"\r\n?", "\n", safe)
