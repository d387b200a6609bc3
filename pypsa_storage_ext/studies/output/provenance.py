"""The parts of a report that say what was studied: plants, assumptions, data and versions."""

from __future__ import annotations

import math
import platform
from collections.abc import Iterator
from decimal import Decimal
from importlib.metadata import version
from typing import Any

import pandas as pd
from pydantic import BaseModel

from pypsa_storage_ext.api.identical import COUNT_KEYS
from pypsa_storage_ext.api.parameters import declared_sizes
from pypsa_storage_ext.physics.design import DIRECTIONS, Design, can_run, rated_roles, split_role
from pypsa_storage_ext.report.labels import number
from pypsa_storage_ext.report.page import Section
from pypsa_storage_ext.studies.accounts import describe_plant
from pypsa_storage_ext.studies.inputs import Inputs
from pypsa_storage_ext.studies.result import Result

_PACKAGES = ("pypsa-storage-ext", "pypsa", "linopy", "highspy")
_ENGINES = {"dp": "the dynamic programme", "linopy": "linopy"}
_MOST_CHARACTERS = 80


def built(result: Result) -> Iterator[Section]:
    """Describe the plants by their sizes and ratings."""
    rows = []
    for name, plant in result.plants.items():
        design = Design(plant)
        sizes = {size.name: size.low for size in plant.sizes()}
        row: dict[str, Any] = {"plant": name}
        row["store_mwh"] = plant.capacity() * plant.energy_per_level()
        for kind in DIRECTIONS:
            roles = (role for role in rated_roles(plant) if split_role(role)[0] == kind)
            row[f"{kind}_mw"] = can_run(plant) * sum(design.nominal(role, sizes) for role in roles)
        row["eur_per_kwh"] = (plant.investment() or math.nan) / (
            1000 * row["store_mwh"] or math.nan
        )
        rows.append(row | {"sizes": describe_plant(plant)})
    if rows:
        yield Section("Plants", table=pd.DataFrame(rows))


def basis(result: Result) -> Iterator[Section]:
    """Describe all that the answer rests on."""
    inputs = result.inputs
    if items := [*(inputs.case.assumptions if inputs else []), *result.notes]:
        yield Section("Assumptions and limits", items=items)
    if inputs:
        if inputs.series:
            yield _data(inputs)
        for name, concept in inputs.assets.items():
            title = f"Parameters of {name}" + f" ({concept.concept})" * (name != concept.concept)
            yield Section(title, table=_parameters(concept), folded=True)
        if type(inputs.options).model_fields:
            title = f"Options of the {inputs.case.study} study"
            yield Section(title, table=_parameters(inputs.options), folded=True)
    versions = ", ".join(f"{name} {version(name)}" for name in _PACKAGES)
    engine = _ENGINES.get(result.summary.get("engine", ""))
    solved = f" Solved with {engine}." if engine else ""
    yield Section("Versions", f"{versions}, Python {platform.python_version()}.{solved}")


def _data(inputs: Inputs) -> Section:
    rows = [(name, each.origin) for name, each in inputs.series.items()]
    first, last = (
        f"{pd.Timestamp(each).tz_localize('UTC').tz_convert(inputs.case.timezone):%Y-%m-%d %H:%M}"
        for each in (inputs.start, inputs.end)
    )
    period = f"From {first} to {last} ({inputs.case.timezone})."
    return Section("Data sources", period, table=pd.DataFrame(rows, columns=["series", "source"]))


def _parameters(model: BaseModel) -> pd.DataFrame:
    return pd.DataFrame(_rows(model, ""), columns=["key", "value", "meaning"])


def _rows(model: BaseModel, prefix: str) -> Iterator[tuple[str, str, str]]:
    unused = {
        f"{name}_{suffix}"
        for name in declared_sizes(type(model))
        if not getattr(model, f"{name}_extendable")
        for suffix in ("extendable", "min", "max")
    } | {name for name in declared_sizes(type(model)) if getattr(model, f"{name}_extendable")}
    for name, field in type(model).model_fields.items():
        value = getattr(model, name)
        if name in COUNT_KEYS and value == field.default:
            continue
        if name in unused or value is None or value in ({}, [], ()):
            continue
        if isinstance(value, BaseModel):
            yield from _rows(value, f"{prefix}{name}.")
        elif isinstance(value, dict) and all(isinstance(v, BaseModel) for v in value.values()):
            for key, each in value.items():
                yield from _rows(each, f"{prefix}{name}.{key}.")
        else:
            extra = field.json_schema_extra
            unit = extra.get("unit", "") if isinstance(extra, dict) else ""
            yield prefix + name, f"{_written(value)} {unit}".strip(), field.description or ""


def _written(value: Any) -> str:
    """Write a parameter with all the digits that a user would have given."""
    if isinstance(value, float) and abs(value) < float("inf"):
        return f"{Decimal(f'{value:.10g}'):,f}"
    written = number(value)
    return written if len(written) <= _MOST_CHARACTERS else f"{written[:_MOST_CHARACTERS]} ..."
