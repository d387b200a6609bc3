"""Tables without times, which have a row for each plant, technology or point of a curve."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import ValidationError

from pypsa_storage_ext.data.files.columns import same_name, words
from pypsa_storage_ext.data.files.formats import open_table, split_column
from pypsa_storage_ext.data.files.grid import Grid
from pypsa_storage_ext.data.files.labels import select_equal
from pypsa_storage_ext.data.files.numerals import NO_VALUE, are_numbers
from pypsa_storage_ext.data.options import TableFile
from pypsa_storage_ext.data.quantities import factor_to, measure_of
from pypsa_storage_ext.errors import InputError, explain, unknown

MOST_BYTES = 8 * 2**20

Units = Mapping[str, str | None]
"""The unit in which each column is wanted; None for one of text."""

_BESIDE_THE_DATA = re.compile(
    r"column \d+|index|level \d|unnamed \d+|notes?|comments?|remarks?|source|description"
)
_HEADING = re.compile(r"(.+?) *(?:[(\[](.*)[)\]]|(?: in |/)(.+))")
_NUMBER_AND_UNIT = re.compile(r"([^a-zA-Z]*\d(?:[eE][-+]?\d+)?) *([^\d\s.,].*)")


def in_folder(source: Any, folder: Path) -> Any:
    """Return the source of a table, with its path taken from `folder`."""
    if isinstance(source, Mapping) and "file" in source:
        return {**source, "file": in_folder(str(source["file"]), folder)}
    return str(folder / source) if isinstance(source, str | Path) else source


def is_beside_the_data(column: str) -> bool:
    """Tell whether a heading is that of notes, or of the index that pandas saves."""
    return bool(_BESIDE_THE_DATA.fullmatch(words(column)))


def read_named_rows(source: Any, place: str, units: Units) -> pd.DataFrame:
    """Return a table with floats for its numbers, and with the names and units of `units`.

    Parameters
    ----------
    source
        A DataFrame, a path, or the keys of a `TableFile`. A file's rows are indexed by their lines.
        Its ``exchange_rate`` stands in the result's ``attrs``.
    place
        What the table is for, as messages name it.
    """
    try:
        if isinstance(source, pd.DataFrame):
            return _from_frame(source, units)
        if not isinstance(source, str | Path | Mapping):
            raise InputError("must be a DataFrame or the path of a file")
        return _from_file(source if isinstance(source, Mapping) else {"file": source}, units)
    except InputError as error:
        option = not isinstance(source, Mapping) and re.search(r"the option (\w+)", str(error))
        how = f' (give the table as {{"file": ..., "{option[1]}": ...}})' if option else ""
        raise InputError(f"{place}: {error}{how}") from None


def _from_frame(frame: pd.DataFrame, units: Units) -> pd.DataFrame:
    named = {heading: _name_and_unit(str(heading), units) for heading in frame}
    _refuse_repeats([named[heading][0] for heading in frame], "the DataFrame")
    frame = frame.copy()
    for heading, (name, unit) in named.items():
        if unit and (wanted := units[name]) is not None:
            numbers = pd.to_numeric(frame[heading], errors="coerce")
            scaled = numbers * factor_to(wanted, unit, None, f"column {heading!r}")
            frame[heading] = scaled.where(numbers.notna(), frame[heading])
    return frame.set_axis([named[heading][0] for heading in frame], axis=1)


def _from_file(given: Mapping[str, Any], units: Units) -> pd.DataFrame:
    try:
        options = TableFile(**{**given, "file": str(given.get("file", ""))})
    except ValidationError as error:
        raise explain(error, TableFile, Path(str(given.get("file"))).name) from None
    path, selection = split_column(options.file)
    if not isinstance(grid := open_table(path, options.sheet, units, MOST_BYTES), Grid):
        raise InputError(f"{path.name}: holds ENTSO-E's series, not a table")
    grid, rest = select_equal(grid, selection)
    if rest:
        raise InputError(f"{path.name}: is read whole; select rows as FILE#COLUMN=VALUE")
    grid.cells.drop(columns=[x for x in grid.selecting if x not in units], inplace=True)
    named = {heading: _name_and_unit(heading, units) for heading in grid.cells}
    names = [name for name, _ in named.values()]
    _refuse_repeats([re.sub(r"(?<=.) column \d+$", "", name) for name in names], path.name)
    for name in options.unit.keys() - {name for name in names if units.get(name) is not None}:
        raise InputError(f"{path.name}: unit: {unknown('column of numbers', name, names)}")
    columns = {
        name: _values(grid, heading, name, unit, units, options)
        for heading, (name, unit) in named.items()
    }
    table = pd.DataFrame(columns, grid.cells.index.rename(f"{path.name}, {grid.row_name}"))
    table.attrs["exchange_rate"] = options.exchange_rate
    return table


def _refuse_repeats(names: list[str], place: str) -> None:
    for name in (name for name in names if names.count(name) > 1):
        raise InputError(f"{place}: has two columns named {name!r}")


def _name_and_unit(heading: str, units: Units) -> tuple[str, str]:
    """Return the name in `units` and the unit of a heading such as `Head [ft]` or `head_ft`."""
    splits = [(heading, "")]
    if found := _HEADING.fullmatch(heading):
        splits.insert(heading in units, (found[1], found[2] or found[3] or ""))
    name, _, suffix = heading.replace(" ", "_").rpartition("_")
    splits += [(name, suffix)] * bool(measure_of(suffix))
    for name, unit in splits:
        if known := [each for each in same_name(name, units) if words(each) == words(name)]:
            return known[0], unit
    return heading, ""


def _values(
    grid: Grid, heading: str, name: str, unit: str, units: Units, options: TableFile
) -> np.ndarray:
    """Return a column as text, or as numbers in the unit that is wanted."""
    cells, wanted = grid.cells[heading], units.get(name)
    absent = cells.str.lower().isin(NO_VALUE)
    split = {text: _number_and_unit(text) for text in cells[~absent].unique()}
    is_text = name in units or is_beside_the_data(name) or not are_numbers([*split])
    if wanted is None and is_text:
        return cells.astype(object).where(~absent).to_numpy()
    bare = cells.replace({text: number for text, (number, _) in split.items() if text != number})
    values, typed = grid.numbers(bare, options.decimal)
    if wanted is None:
        return values
    place, said = f"{grid.place}, column {heading!r}", grid.said_of(heading)
    stated = (
        unit
        or (said if measure_of(said) else "")
        or min((each.currency for each in typed if each.currency not in (None, "EUR")), default="")
    )
    given = options.unit.get(name, wanted)
    factors = {
        each: factor_to(wanted, each or given, options.exchange_rate, place)
        for each in {own or stated for _, own in split.values()}
    }
    if name in options.unit and {*factors.values()} - {
        factor_to(wanted, given, options.exchange_rate, place)
    }:
        raise InputError(f"{place}: states another unit than {given}; remove the option unit")
    by_cell = [factors[split[text][1] or stated] if text in split else 1 for text in cells]
    # Rounding undoes binary noise, so that 85 % is exactly 0.85.
    return np.where(np.equal(by_cell, 1), values, np.round(values * by_cell, 10))


def _number_and_unit(cell: str) -> tuple[str, str]:
    found = _NUMBER_AND_UNIT.fullmatch(cell[:60])
    # After a number, a dash is its sign, although in a heading it stands for no unit.
    is_unit = found and found[2].strip() != "-" and measure_of(found[2])
    return (found[1], found[2]) if found and is_unit else (cell, "")
