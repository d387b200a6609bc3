"""How a concept declares its parameters and sizes."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from types import NoneType
from typing import Annotated, Any, Literal, get_args, get_origin
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationInfo, field_validator
from pydantic.fields import FieldInfo

Scales = Literal["level", "power", "charge", "discharge", "all", "shape"]


def _known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f"unknown time zone {name!r}; name one such as Europe/Brussels") from None
    return name


TimeZone = Annotated[str, AfterValidator(_known_zone)]


class Parameters(BaseModel):
    """A frozen set of validated values that refuses unknown keys and NaN."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, ser_json_inf_nan="strings"
    )

    @field_validator("*", mode="before")
    @classmethod
    def _refuse_truth_for_number(cls, value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, bool) and cls.model_fields[str(info.field_name)].annotation in (
            int,
            float,
        ):
            raise ValueError(f"must be a number, not {value}")
        return value


def parameter(default: Any, unit: str, description: str, **limits: Any) -> Any:
    """Declare a parameter.

    Parameters
    ----------
    default
        The default value, or ``...`` if users must give one.
    unit, description
        Shown in the generated tables.
    **limits
        Passed to `pydantic.Field`, such as ``gt=0``.
    """
    return Field(default, description=description, json_schema_extra={"unit": unit}, **limits)


def size(
    default: float | None,
    unit: str,
    description: str,
    *,
    scales: Scales,
    low: float = 0,
    high: float = math.inf,
) -> Any:
    """Declare a size ``x``, which brings ``x_extendable``, ``x_min`` and ``x_max`` with it.

    Annotate it as `int` if it is a whole number.

    Parameters
    ----------
    default, unit, description
        As for `parameter`. A size that is None, and not extendable, is left out.
    scales
        What grows in proportion to it: the capacity (``"level"``), the power and flow in
        both directions (``"power"``), or in one (``"charge"``, ``"discharge"``, which
        then overrule ``"power"``), or everything (``"all"``). A size that changes the curves
        in any other way is a ``"shape"``, and is found by search.
    low, high
        The defaults of ``x_min`` and ``x_max``.
    """
    extra: dict[str, Any] = {"unit": unit, "scales": scales, "low": low, "high": high}
    return Field(default, description=description, ge=0, json_schema_extra=extra)


def series(default: float | None, unit: str, description: str, **limits: Any) -> Any:
    """Declare a parameter that users may also give as a time series, as for `parameter`.

    The physics reads it from the state, as ``state["name"]``, which has each step's value.
    """
    extra: dict[str, Any] = {"unit": unit, "series": True}
    return Field(default, description=description, json_schema_extra=extra, **limits)


def state(
    default: float, unit: str, description: str, *, low: float = -math.inf, high: float = math.inf
) -> Any:
    """Declare a further value of the state, such as a temperature; the field is its start.

    The physics reads it as ``state["name"]``, and `Plant.step` returns its next value. As with
    the level, the host stops the machines where they would take it out of its range.

    Parameters
    ----------
    default, unit, description
        As for `parameter`. A state in ``"MWh"`` may give energy to a step.
    low, high
        Its range; `Plant.state_ranges` can narrow that by the parameters.
    """
    extra: dict[str, Any] = {"unit": unit, "state": True, "low": low, "high": high}
    limits: dict[str, Any] = {k: v for k, v in (("ge", low), ("le", high)) if math.isfinite(v)}
    return Field(
        default, description=description, json_schema_extra=extra, validate_default=True, **limits
    )


def port(description: str, *, energy: bool = True, emission: bool | None = None) -> Any:
    """Declare the bus of a further port ``x``, as the field ``x_bus``.

    Parameters
    ----------
    description
        What flows through it.
    energy
        Whether that is in MW, and so counts in the plant's balance; CO2 is not.
    emission
        Whether its price in a case is charged for what the plant feeds in, and credited for what
        it draws. By default that holds for a port without energy that the plant feeds.
    """
    extra: dict[str, Any] = {"unit": "", "port": True, "energy": energy, "emission": emission}
    return Field(None, description=description, min_length=1, json_schema_extra=extra)


@dataclass(frozen=True)
class Size:
    """One size of one plant, with the range in which it may be chosen.

    It is frozen, so a plant's `sizes` narrows it with ``dataclasses.replace``.

    Attributes
    ----------
    name, scales
        The parameter, and what grows with it, as declared with `size`.
    whole
        Whether it is a whole number.
    extendable
        Whether the optimisation chooses it.
    low, high
        Its range. Both are its value if it is fixed.
    """

    name: str
    scales: Scales
    whole: bool
    extendable: bool
    low: float
    high: float


def declared_sizes(model: type[BaseModel]) -> dict[str, dict[str, Any]]:
    """Return what `size` recorded, by field name."""
    return _declared(model, "scales")


def declared_series(model: type[BaseModel]) -> list[str]:
    """Return the names of the parameters that may be series."""
    return list(_declared(model, "series"))


def members_of(model: type[BaseModel]) -> dict[str, type[BaseModel]]:
    """Return the parameters that hold members by name, such as lakes, with the class of those."""
    found = {}
    for name, field in model.model_fields.items():
        inner = get_args(field.annotation)[-1] if get_origin(field.annotation) is dict else None
        if isinstance(inner, type) and issubclass(inner, BaseModel):
            found[name] = inner
    return found


def with_paths(model: type[BaseModel], values: Mapping[str, Any]) -> dict[str, Any]:
    """Return `values` with each dotted path such as ``lakes.upper.inflow`` put into its member."""
    members = members_of(model)
    found = {key: value for key, value in values.items() if key.partition(".")[0] not in members}
    found |= {key: values[key] for key in members.keys() & values.keys()}
    for path in values.keys() - found.keys():
        field, _, rest = path.partition(".")
        (name, _, key), own = rest.rpartition("."), found.get(field) or {}
        found[field] = {**own, name: {**own.get(name, {}), key: values[path]}}
    return found


def declared_states(model: type[BaseModel]) -> dict[str, tuple[float, float]]:
    """Return the range of each further state."""
    return {name: (x["low"], x["high"]) for name, x in _declared(model, "state").items()}


def declared_ports(model: type[BaseModel]) -> dict[str, bool]:
    """Tell for each port whether it carries energy."""
    ports = _declared(model, "port")
    if wrong := [name for name in ports if not name.endswith("_bus")]:
        raise TypeError(f"the port {wrong[0]!r} of {model.__name__} must be named {wrong[0]}_bus")
    return {name.removesuffix("_bus"): extra["energy"] for name, extra in ports.items()}


def unknown_by_default(model: type[BaseModel], unit: str) -> list[str]:
    """Return the parameters in `unit` that are None unless they are given."""
    alike = (name for name, extra in _declared(model, "unit").items() if extra["unit"] == unit)
    return [name for name in alike if model.model_fields[name].default is None]


def declared_emission(model: type[BaseModel], port: str) -> bool | None:
    """Tell whether a port is declared to carry an emission; None if that is left open."""
    declared: bool | None = _declared(model, "port")[f"{port}_bus"]["emission"]
    return declared


def unit_of(model: type[BaseModel], name: str) -> str:
    """Return the unit that a parameter, or the dotted path of a member's, is declared with."""
    if (field := name.partition(".")[0]) != name:
        return unit_of(members_of(model)[field], name.rpartition(".")[2])
    extra = model.model_fields[name].json_schema_extra
    return str(extra.get("unit", "")) if isinstance(extra, dict) else ""


def column_units(model: type[BaseModel]) -> dict[str, str | None]:
    """Return the unit of each parameter that holds numbers, and None for the others."""

    def holds_numbers(annotation: Any) -> bool:
        parts = get_args(annotation)[: 1 if get_origin(annotation) is Annotated else None]
        kinds = [each for each in parts if each not in (NoneType, ...)]
        return annotation in (int, float) or (bool(kinds) and all(map(holds_numbers, kinds)))

    return {
        name: unit_of(model, name) if holds_numbers(field.annotation) else None
        for name, field in model.model_fields.items()
    }


def _declared(model: type[BaseModel], mark: str) -> dict[str, dict[str, Any]]:
    extras = {name: field.json_schema_extra for name, field in model.model_fields.items()}
    return {k: extra for k, extra in extras.items() if isinstance(extra, dict) and mark in extra}


def add_size_options(model: type[BaseModel]) -> None:
    """Give each size of `model` its three options, placed right after it."""
    fields = model.model_fields
    sizes = declared_sizes(model)
    scaled = [extra["scales"] for extra in sizes.values() if extra["scales"] != "shape"]
    if len(set(scaled)) < len(scaled) or ("all" in scaled and len(scaled) > 1):
        raise TypeError(f"two sizes of {model.__name__} scale the same thing; make one a shape")
    ordered: dict[str, FieldInfo] = {}
    for name, field in fields.items():
        ordered.setdefault(name, field)
        if name not in sizes:
            continue
        unit, low, high = (sizes[name][key] for key in ("unit", "low", "high"))
        options = {
            "extendable": (bool, parameter(False, "", f"Let the optimisation choose {name}")),
            "min": (float, parameter(low, unit, f"Least {name} when extendable", ge=0)),
            "max": (
                float,
                parameter(high, unit, f"Most {name} when extendable", ge=0, allow_inf_nan=True),
            ),
        }
        for suffix, (kind, default) in options.items():
            ordered[f"{name}_{suffix}"] = FieldInfo.from_annotated_attribute(kind, default)
    if ordered.keys() != fields.keys():
        fields.clear()
        fields.update(ordered)
        model.model_rebuild(force=True)
