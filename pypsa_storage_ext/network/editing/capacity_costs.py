"""The parameters that price a plant's capacity, and whether they are meant for a MW or a kW."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from typing import Any, get_args

from pydantic import BaseModel

from pypsa_storage_ext.api.concept import Concept, merged
from pypsa_storage_ext.api.finance import GridFees
from pypsa_storage_ext.api.parameters import unit_of
from pypsa_storage_ext.api.plant import Plant
from pypsa_storage_ext.errors import InputError
from pypsa_storage_ext.physics.design import DIRECTIONS, Design, upkeep

Path = tuple[str, ...]
"""A parameter, after the names of those that hold it."""

_DOUBTFUL_BELOW = {"EUR/MW": 5000, "EUR/MWh": 1000, "EUR/MW/year": 200}
"""Hardly a plant is built or kept for less, but the figures for a kW or a kWh are that low."""

_WITH_UNIT = re.compile(r"\s*(\d+\.?\d*(?:e[+-]?\d+)?)\s*(?:EUR|€)/([kM])(W.*?)\s*")


def capacity_costs(plant: Plant) -> list[str]:
    """Return the parameters that put a price on building or keeping the plant."""
    drawn = Design(plant).drawn
    return [
        name
        for name, value in drawn
        if unit_of(type(plant), name).startswith("EUR") and isinstance(value, int | float)
        if _outlay(_without(drawn, (name,))) < _outlay(drawn)
    ]


def power_costs(plant: Plant) -> list[str]:
    """Return those of the `capacity_costs` that grow with the plant's power."""
    design = Design(plant)
    sizes = {size.name for role in DIRECTIONS if (size := design.size_of(role))}
    if not sizes:
        return capacity_costs(plant)

    def of_power(plant: Plant) -> float:
        return _outlay(plant) - _outlay(plant.resized(dict.fromkeys(sizes, 0)))

    whole = of_power(design.drawn)
    return [
        name
        for name in capacity_costs(plant)
        if of_power(_without(design.drawn, (name,))) < whole * (1 - 1e-9)
    ]


def with_units_read(kind: type[BaseModel], given: Mapping[str, Any]) -> dict[str, Any]:
    """Turn costs that are written with their unit, as ``"220 EUR/kWh"``, into numbers."""
    values = dict(given)
    for key in given.keys() & kind.model_fields.keys():
        if isinstance(given[key], Mapping):
            for inner in _models_in(kind.model_fields[key].annotation):
                values[key] = with_units_read(inner, values[key])
        else:
            values[key] = _number(key, given[key], unit_of(kind, key))
    return values


def _number(name: str, value: Any, unit: str) -> Any:
    if not (unit.startswith("EUR/MW") and isinstance(value, str) and re.search("EUR|€", value)):
        return value
    stated = _WITH_UNIT.fullmatch(value)
    if not stated or f"EUR/M{stated[3]}" != unit:
        raise InputError(
            f"{name} must be written as '1500 {unit}' or '1.5 {unit.replace('MW', 'kW')}', "
            f"not {value!r}"
        )
    return float(stated[1]) * (1000 if stated[2] == "k" else 1)


def with_units_written(concept: Concept, saved: Mapping[str, Any]) -> dict[str, Any]:
    """Give low costs their unit, since a plant that was saved with them is not in doubt."""
    values = dict(saved)
    for path, value, unit in _doubtful(concept, saved):
        nested: Any = f"{value!r} {unit}"
        for key in reversed(path):
            nested = {key: nested}
        values = merged(values, nested)
    return values


def yearly_capital_cost(asset: str, value: Any) -> Any:
    """Read and check a ``capital_cost`` that is for a year."""
    unit = "EUR/MW/year"
    try:
        if isinstance(value, int | float) and 0 < value < _DOUBTFUL_BELOW[unit]:
            raise InputError(_request("capital_cost", value, unit))
        return _number("capital_cost", value, unit)
    except InputError as error:
        raise InputError(f"asset {asset!r}: {error}") from None


def check_magnitudes(asset: str, concept: Concept, given: Mapping[str, Any]) -> None:
    """Ask for the unit of a `given` capacity cost that is as low as one for a kW or a kWh."""
    for key, plant in concept.devices().items():
        for path, value, unit in _doubtful(plant, given.get(key) if key else given):
            drawn = Design(plant).drawn
            if _outlay(_without(drawn, path)) < _outlay(drawn):
                name = ".".join(filter(None, (key, *path)))
                raise InputError(f"asset {asset!r}: {_request(name, value, unit)}")


def checked_fees(given: Any) -> Any:
    """Read and check grid fees that are given apart from a plant, as a validator does."""
    if not isinstance(given, Mapping):
        return given
    fees = GridFees.model_validate(with_units_read(GridFees, given))
    for (name,), value, unit in _doubtful(fees, given):
        if name == "connection":
            raise ValueError(_request(name, value, unit))
    return fees


def _request(name: str, value: float, unit: str) -> str:
    return (
        f"{name} is in {unit}, for which {value:g} is very low; write it with its unit, as "
        f"'{value:g} {unit.replace('MW', 'kW')}' or '{value:g} {unit}'"
    )


def _doubtful(model: BaseModel, given: Any) -> Iterator[tuple[Path, float, str]]:
    """Yield the low amounts of money that were given without a unit."""
    for name, value in model if isinstance(given, Mapping) else ():
        if name not in given or _WITH_UNIT.fullmatch(str(given[name])):
            continue
        unit = unit_of(type(model), name)
        if isinstance(value, BaseModel):
            for path, amount, its_unit in _doubtful(value, given[name]):
                yield (name, *path), amount, its_unit
        elif isinstance(value, int | float) and 0 < value < _DOUBTFUL_BELOW.get(unit, 0):
            yield (name,), value, unit


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    for each in (annotation, *get_args(annotation)):
        if isinstance(each, type) and issubclass(each, BaseModel):
            yield each


def _outlay(plant: Plant) -> float:
    worn = sum(each.cost for each in plant.worn_equipment(0.0))
    return plant.investment() + upkeep(plant) + worn


def _without(model: Any, path: Path) -> Any:
    """Return a copy in which a cost is next to nothing; some may not be zero."""
    name, *inner = path
    value = getattr(model, name)
    return model.model_copy(update={name: _without(value, tuple(inner)) if inner else value / 1e9})
