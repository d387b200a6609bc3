"""Costs from a table in the layout of PyPSA's technology-data."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from pypsa_storage_ext.api.concept import Concept
from pypsa_storage_ext.api.plant import Plant
from pypsa_storage_ext.api.registry import find_concept
from pypsa_storage_ext.data.files.columns import words
from pypsa_storage_ext.data.files.named_rows import read_named_rows
from pypsa_storage_ext.data.quantities import factor_to, measure_of
from pypsa_storage_ext.errors import InputError, unknown

_COLUMNS = {"technology": None, "parameter": None, "value": "", "unit": None}
_USUAL_UNITS = {"FOM": "1/year", "lifetime": "years", "efficiency": "", "VOM": "EUR/MWh"}


def _place(name: str) -> str:
    return f"asset {name!r}: costs"


def with_table(concept: Any, first: str, values: Mapping[str, Any]) -> dict[str, Any]:
    """Read the file of costs that the assets from `first` on share, so that it is read once."""
    kind, source = find_concept(concept), values.get("costs")
    if kind and "costs" not in kind.model_fields and source is not None:
        return {**values, "costs": read_named_rows(source, _place(first), _COLUMNS)}
    return dict(values)


def with_costs(kind: type[Concept], name: str, parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Replace the keyword ``costs`` by the parameters that its table gives; the user's own win."""
    values = dict(parameters)
    if "costs" in kind.model_fields or (source := values.pop("costs", None)) is None:
        return values
    place = _place(name)
    if isinstance(source, pd.DataFrame) and "technology" in source.index.names:
        source = source.reset_index()
    table = read_named_rows(source, place, _COLUMNS)
    if missing := [column for column in _COLUMNS if column not in table]:
        raise InputError(f"{place}: the table lacks the column {missing[0]!r}")
    # In a workbook, pandas writes each technology once, above its further rows.
    table["technology"] = table["technology"].ffill()
    technologies, keys = (
        table[key].map(lambda x: words(str(x))) for key in ("technology", "parameter")
    )

    def look_up(technology: str, parameter: str, unit: str | None = None) -> float:
        if not (is_its := technologies == words(technology)).any():
            known = table["technology"].dropna().unique()
            raise InputError(f"{place}: {unknown('technology', technology, known)}")
        rows = table[is_its & (keys == words(parameter))].drop_duplicates(["value", "unit"])
        found = pd.to_numeric(rows["value"], errors="coerce")
        if len(found) != 1 or not math.isfinite(found.iloc[0]):
            way_out = "; select its rows, as FILE#COLUMN=VALUE" * (len(found) > 1)
            raise InputError(f"{place}: {technology!r} needs one number for {parameter!r}{way_out}")
        where = f"{place}: the {parameter} of {technology!r}"
        stated = rows["unit"].fillna("").astype(str).iloc[0]
        rate = table.attrs.get("exchange_rate")
        return float(found.iloc[0]) * _factor(parameter, stated, unit, rate, where)

    found = kind.from_costs(look_up, values) if issubclass(kind, Plant) else None
    if found is None:
        raise InputError(f"{place}: the concept {kind.concept!r} takes no table of costs")
    return dict(found) | values


def _factor(parameter: str, stated: str, unit: str | None, rate: float | None, place: str) -> float:
    """Return the factor to `unit`, or else to the parameter's usual one, or to MW and MWh."""
    stated = re.sub(r", *\d{4}$", "", stated.strip())  # The year of the money.
    if parameter == "FOM" and stated == "%":
        stated = "%/year"
    measure = measure_of(stated)
    if parameter == "investment" and unit is None:
        unit = "EUR/MWh" if measure and "MWh" in measure.bases else "EUR/MW"
    unit = _USUAL_UNITS.get(parameter) if unit is None else unit
    if unit is not None:
        return factor_to(unit, stated, rate, place)
    return 1000 if "/kW" in stated else 0.01 if stated.startswith("%") else 1
