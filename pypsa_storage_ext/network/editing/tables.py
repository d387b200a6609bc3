"""Tables of plants and of curves, as the parameters of a concept."""

from __future__ import annotations

import unicodedata
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import BaseModel

from pypsa_storage_ext.api.datasheet import Datasheet
from pypsa_storage_ext.api.parameters import column_units, declared_series, members_of
from pypsa_storage_ext.api.plant import Plant
from pypsa_storage_ext.api.table import Table
from pypsa_storage_ext.data.files.named_rows import (
    Units,
    in_folder,
    is_beside_the_data,
    read_named_rows,
)
from pypsa_storage_ext.errors import InputError, nested_model


def plants_from(source: Any, kind: type[Plant], sheets: Sequence[Datasheet]) -> Mapping[str, Any]:
    """Return parameters by name: as the plugin reads a table, or from its row for each plant."""
    if (found := kind.from_table(as_headed(source), sheets)) is not None:
        return found
    units = {"name": None} | column_units(kind)
    table = read_named_rows(source, "table", units)
    names = list(dict.fromkeys(each.name for each in sheets))
    keys = _names_in(table, names, is_frame=isinstance(source, pd.DataFrame))
    rows = _data_in(table, units).set_axis(keys).drop(columns=[keys.name], errors="ignore")
    for name in names:
        if (count := int((keys == _as_name(name)).sum())) != 1:
            raise InputError(f"table: it has {count or 'no'} row{'s' * (count > 1)} for {name!r}")
    cells = {name: {key: rows.at[_as_name(name), key] for key in rows} for name in names}
    return {name: {k: v for k, v in own.items() if not _is_blank(v)} for name, own in cells.items()}


def as_headed(source: Any, *names: str) -> pd.DataFrame:
    """Read a table of plants with its own headings and units, but for those `names`."""
    source = {**source, "unit": {}} if isinstance(source, Mapping) else source
    return read_named_rows(source, "table", dict.fromkeys(["name", *names]))


def _data_in(table: pd.DataFrame, units: Units) -> pd.DataFrame:
    return table[[key for key in table if key in units or not is_beside_the_data(key)]]


def _names_in(table: pd.DataFrame, names: list[str], *, is_frame: bool) -> pd.Index:
    """Return the column called name, or else the first that holds a name; an index counts too."""
    columns = [table["name"]] if "name" in table else [table[key] for key in table]
    own_index = [table.index] * (is_frame and "name" not in table)
    candidates = [pd.Index(each).map(_as_name) for each in (*own_index, *columns)]
    fitting = (each for each in candidates if each.isin(map(_as_name, names)).any())
    return next(fitting, pd.Index([""] * len(table)))


def _as_name(value: Any) -> str:
    text = str(int(value) if isinstance(value, float) and value.is_integer() else value)
    return unicodedata.normalize("NFC", text)


def _is_blank(value: Any) -> bool:
    return value is not None and pd.api.types.is_scalar(value) and pd.isna(value)


def with_curves(
    values: Mapping[str, Any], model: type[BaseModel] | None, folder: Path, place: str
) -> dict[str, Any]:
    """Replace each ``{file: ...}`` among the parameters of `model` by the columns of its table.

    For a `Table`, a bare path is read likewise, and so are the headings of a DataFrame.
    """
    found = dict(values)
    for key, value in values.items():
        if model and (member := members_of(model).get(key)) and isinstance(value, Mapping):
            found[key] = {
                name: with_curves(own, member, folder, f"{place}: {key}.{name}")
                if isinstance(own, Mapping)
                else own
                for name, own in value.items()
            }
            continue
        field = model.model_fields.get(key) if model else None
        inner = nested_model(field.annotation) if field else None
        if model and key in declared_series(model) and isinstance(value, str | pd.DataFrame):
            continue  # It is a series, or the name of one.
        is_table = (
            inner and issubclass(inner, Table) and isinstance(value, str | Path | pd.DataFrame)
        )
        if not (is_table or isinstance(value, Mapping)) or (model and not field):
            continue
        if is_table or ("file" in value and not (inner and "file" in inner.model_fields)):
            found[key] = _curve(in_folder(value, folder), inner, f"{place}: {key}")
        else:
            found[key] = with_curves(value, inner, folder, f"{place}: {key}")
    return found


def _curve(source: Any, model: type[BaseModel] | None, place: str) -> dict[str, list[Any]]:
    units = column_units(model) if model else {}
    table = _data_in(read_named_rows(source, place, units), units)
    for key in (key for key in table if table[key].isna().any()):
        where = f"{table.index.name or 'row'} {table[key].isna().idxmax()}"
        raise InputError(f"{place}: {where}: no value for {key!r}; give one, or remove the row")
    return {key: table[key].tolist() for key in table}
