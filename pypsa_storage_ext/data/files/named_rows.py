"""Tables with a row for each plant or technology, as spreadsheets save them."""

from __future__ import annotations

import csv
import io
from pathlib import Path
from typing import Any

import pandas as pd

from pypsa_storage_ext.data.files.grid import HEAD, TEXT, is_comment, too_many_cells
from pypsa_storage_ext.data.files.numerals import NO_VALUE, is_number, parse_numbers
from pypsa_storage_ext.data.text import decode, read_bytes
from pypsa_storage_ext.errors import InputError

_SEPARATORS = ",;\t|"

Rows = dict[int, list[str]]


def read_named_rows(source: Any, place: str) -> pd.DataFrame:
    """Return a DataFrame as it is, or read a CSV file; columns of numbers become floats."""
    if isinstance(source, pd.DataFrame):
        return source
    if not isinstance(source, str | Path):
        raise InputError(f"{place} must be a DataFrame or the path of a CSV file")
    text = decode(read_bytes(Path(source)), place := f"{place}: {source}")
    try:
        tables = {separator: _rows(text, separator) for separator in _SEPARATORS}
    except csv.Error:
        raise InputError(f"{place}: a quotation mark is never closed") from None
    separator = max(tables, key=lambda each: _header(tables[each])[0])
    rows = tables[separator]
    if (line := _header(rows)[1]) is None:
        raise InputError(f"{place}: needs a header, and a row below it")
    names = rows[line]
    if twice := [name for name in names if name and names.count(name) > 1]:
        raise InputError(f"{place}: has two columns named {twice[0]!r}")
    body = {number: row for number, row in rows.items() if number > line and row != names}
    for number in (number for number, row in body.items() if any(row[len(names) :])):
        raise too_many_cells(f"{place}, line {number}")
    padded = [(row + [""] * len(names))[: len(names)] for row in body.values()]
    keys = [name or f"column {number}" for number, name in enumerate(names, 1)]
    cells = pd.DataFrame(padded, list(body), keys, TEXT)
    columns = {
        key: _typed(cells[key], place, separator)
        for key, name in zip(keys, names, strict=True)
        if name or (cells[key] != "").any()
    }
    return pd.DataFrame(columns)


def _rows(text: str, separator: str) -> Rows:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    return {line: row for line, row in rows if any(row) and not is_comment(row)}


def _header(rows: Rows) -> tuple[int, int | None]:
    """Return the width and the line of the first of the widest rows that hold no number."""
    widths = {
        line: max(number for number, cell in enumerate(row, 1) if cell)
        for line, row in list(rows.items())[:-1][:HEAD]
        if not any(map(is_number, row))
    }
    line = max(widths, key=widths.__getitem__, default=None)
    return widths.get(line or 0, 0), line


def _typed(cells: pd.Series, place: str, separator: str) -> Any:
    absent = cells.str.lower().isin(NO_VALUE)
    if not all(map(is_number, cells[~absent].unique())):
        return cells.astype(object).where(~absent).to_numpy()
    return parse_numbers(
        cells,
        lambda line: f"{place}, line {line}",
        decimal=None,
        likely_decimal="." if separator == "," else None,
    )[0]
