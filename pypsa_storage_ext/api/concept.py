"""The base class of all storage concepts, with one store or several."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

from pydantic import model_validator

from pypsa_storage_ext.api.parameters import (
    Parameters,
    parameter,
)
from pypsa_storage_ext.api.physics import (
    Transfer,
)
from pypsa_storage_ext.errors import unknown

if TYPE_CHECKING:
    from pypsa_storage_ext.api.plant import Plant


class Concept(Parameters):
    """A kind of storage asset, made of one or more devices.

    Derive from `Plant` for one store. Derive from this class for several coupled ones,
    and give it one field of a `Plant` class for each device.
    """

    concept: ClassVar[str]
    """The name that users give to ``n.storage.add``."""

    presets: ClassVar[Mapping[str, Mapping[str, Any]]] = {}
    """Named sets of parameters, chosen with ``preset=``; users' own values win."""

    overrules: ClassVar[Mapping[str, Sequence[str]]] = {}
    """By parameter, those that a later change of it makes void, such as ``turbine.efficiency``."""

    connection: float | None = parameter(
        None, "MW", "Most power either way at the grid, reserves included", ge=0
    )

    @model_validator(mode="before")
    @classmethod
    def _apply_preset(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        values = dict(given)
        preset = values.pop("preset", None)
        if preset is not None:
            values = merged(preset_of(cls, preset), values)
        if values.get("end_value") is not None and "level_final" in cls.model_fields:
            values |= {
                "level_final": given.get("level_final"),
                "cyclic": given.get("cyclic", False),
            }
        if "level_initial" in values and "level_final" in cls.model_fields:
            values.setdefault("level_final", values["level_initial"])
        return values

    def devices(self) -> dict[str, Plant]:
        """Return the plants that make up this asset, by name."""
        parts = ((name, value) for name, value in self if isinstance(value, Concept))
        return {name: plant for name, part in parts if (plant := part.devices().get(""))}

    def transfers(self) -> Sequence[Transfer]:
        """Return the paths on which energy moves between the devices, or to and from ports."""
        return ()


def preset_of(kind: type[Concept], name: Any) -> Mapping[str, Any]:
    """Return the values of a preset, or say which there are."""
    if isinstance(name, str) and name in kind.presets:
        return kind.presets[name]
    if longer := [f"preset: {each}" for each in kind.presets if each.startswith(f"{name}_")]:
        raise ValueError(f"the preset {name!r} is not named in full; write {' or '.join(longer)}")
    raise ValueError(unknown("preset", name, kind.presets))


def definer(kind: type, method: str) -> type:
    """Return the class from which `kind` has a method."""
    kind = getattr(kind, "single_class", kind)  # Identical plants only pass each method on.
    return next(each for each in kind.__mro__ if method in vars(each))


def overrides(concept: Concept, method: str) -> bool:
    """Tell whether a concept has a method from its plugin, and not from the host."""
    return not definer(type(concept), method).__module__.startswith(f"{__package__}.")


def connection_of(concept: Concept) -> float:
    """Return the most MW either way at the grid."""
    return math.inf if concept.connection is None else concept.connection


def merged(base: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    """Return `base` with the values of `over`, also within the mappings that both hold."""
    values = dict(base)
    for key, value in over.items():
        both = isinstance(value, Mapping) and isinstance(base.get(key), Mapping)
        values[key] = merged(base[key], value) if both else value
    return values
