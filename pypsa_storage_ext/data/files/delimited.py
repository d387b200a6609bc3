"""Delimited text, whatever its separator."""

from __future__ import annotations

import csv
import io
import re
from dataclasses import replace
from itertools import islice

import pandas as pd

from pypsa_storage_ext.data.files.grid import (
    HEAD,
    TEXT,
    Grid,
    check_size,
    dated_rows,
    day_header,
    find_table,
    is_comment,
    no_table,
    too_many_cells,
)
from pypsa_storage_ext.data.files.numerals import is_number
from pypsa_storage_ext.errors import InputError

_AUTUMN_CELLS = 12  # by which a row may outgrow its header on a day of 25 hours
_SEPARATORS = ("\t", ";", ",", "|", " ")


def _separator(heads: dict[str, list[list[str]]]) -> str | None:
    """Return the separator that sets the most dates apart."""
    for separators, counts in ((_SEPARATORS[:-1], False), (_SEPARATORS[:-1], True), (" ", False)):
        scores = {
            each: len(dated_rows(heads.get(each, []), counts=counts)[1]) for each in separators
        }
        if any(scores.values()):
            return max(scores, key=scores.__getitem__)
    return None


def from_text(text: str, place: str) -> Grid:
    """Read delimited text, whatever its separator."""
    lines = [line[:100_000] for line in islice(io.StringIO(text[:2_000_000]), HEAD)]
    try:
        heads = {
            separator: list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
            for separator in _SEPARATORS
        }
    except csv.Error:
        raise InputError(f"{place}: a quotation mark is never closed") from None
    if re.search("[;|\t]", "".join(lines[-1:])):
        del heads[" "]
    across = next((each for each in heads if day_header(heads[each]) is not None), None)
    separator = across or _separator(heads)
    if separator is None:
        raise no_table(place, text.lstrip()[:200].split("\n")[0])
    if separator == " " and not across and not re.search(r"(?i)\bdate +time\b", "".join(lines)):
        text = re.sub(r"(?<=\d) (?=\d\d?:\d\d)", "T", text)  # a date and its time are one cell
    width = max(map(len, heads[separator])) + (_AUTUMN_CELLS if across else 0) + 1
    check_size(text.count("\n"), width, place)
    try:
        cells = pd.read_csv(
            io.BytesIO(f"{separator.join('x' * width)}\n{text}".encode()),
            sep=separator,
            header=None,
            dtype=TEXT,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )  # the added first line fixes the width, and makes the index count from one
    except pd.errors.ParserError as error:
        if found := re.search(r"fields in line (\d+)", str(error)):
            raise too_many_cells(f"{place}, line {int(found[1]) - 1}") from None
        found = re.search(r"starting at row (\d+)", str(error))
        line = f", line {found[1]}" if found else ""
        raise InputError(f"{place}{line}: a quotation mark is never closed") from None
    return replace(find_table(cells.iloc[1:], place), has_points=separator == ",")


def from_undated_text(text: str, place: str) -> Grid:
    """Read delimited text that holds a header and then only numbers."""

    def numeric(rows: list[list[str]]) -> list[int]:
        filled = [[cell for cell in row if cell.strip()] for row in rows[:HEAD]]
        return [n for n, row in enumerate(filled) if len(row) > 1 and all(map(is_number, row))]

    try:
        tables = {
            separator: list(csv.reader(io.StringIO(text), delimiter=separator))
            for separator in _SEPARATORS[:-1]
        }
    except csv.Error:
        raise InputError(f"{place}: a quotation mark is never closed") from None
    separator = max(tables, key=lambda each: len(numeric(tables[each])))
    rows = {
        line: [cell.strip() for cell in row]
        for line, row in enumerate(tables[separator], 1)
        if "".join(row).strip() and not is_comment(row)
    }
    first = min(numeric(tables[separator]), default=0) + 1
    headers = [n for n, row in rows.items() if n < first and not any(map(is_number, row))]
    if not headers:
        raise InputError(f"{place}: needs a header, and below it rows of two or more numbers")
    names = [name for name in rows[headers[-1]] if name]
    body = {line: row for line, row in rows.items() if line > headers[-1]}
    check_size(len(body), len(names), place)
    if len(set(names)) < len(names):
        raise InputError(f"{place}: has two columns of one name")
    for line, row in body.items():
        if any(row[len(names) :]):
            raise too_many_cells(f"{place}, line {line}")
    cells = [(row + [""] * len(names))[: len(names)] for row in body.values()]
    return Grid(pd.DataFrame(cells, list(body), names, TEXT), place, has_points=separator == ",")
