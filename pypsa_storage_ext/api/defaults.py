"""Helpers for a concept whose defaults depend on what was given."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from pypsa_storage_ext.api.concept import Concept, merged, preset_of
from pypsa_storage_ext.api.parameters import declared_sizes


def gives_size(kind: type[Concept], given: Mapping[str, Any], *names: str) -> bool:
    """Tell whether a size has a value in `given`, or is extendable there.

    Parameters
    ----------
    names
        The sizes to look for; by default ``max_hours`` and all that are not shapes.
    """
    scaling = (name for name, size in declared_sizes(kind).items() if size["scales"] != "shape")
    return any(
        given.get(name) is not None or given.get(f"{name}_extendable")
        for name in names or (*scaling, "max_hours")
    )


def require_sizes(kind: type[Concept], given: Mapping[str, Any], *names: str) -> None:
    """Refuse a plant that has a size of its own but lacks one of `names`."""
    missing = [name for name in names if not gives_size(kind, given, name)]
    if missing and gives_size(kind, given):
        sizes = declared_sizes(kind)
        units = {name: f" in {sizes[name]['unit']}" * bool(sizes[name]["unit"]) for name in missing}
        lines = (f"{name}{unit} (or {name}_extendable: true)" for name, unit in units.items())
        raise ValueError(f"a plant of your own size also needs {' and '.join(lines)}")


def with_preset(kind: type[Concept], given: Mapping[str, Any]) -> dict[str, Any]:
    """Return `given` on top of the values of its ``preset``, in place of that key."""
    values = dict(given)
    if (preset := values.pop("preset", None)) is None:
        return values
    return overruled(kind, preset_of(kind, preset), values)


def overruled(
    kind: type[Concept], given: Mapping[str, Any], changes: Mapping[str, Any]
) -> dict[str, Any]:
    """Return `given` with `changes`, and without the parameters that those overrule."""
    values = dict(given)
    for path, voided in kind.overrules.items():
        if value_at(changes, path) is not None:
            values = without(values, *voided)
    return merged(values, changes)


def value_at(values: Mapping[str, Any], path: str) -> Any:
    """Return the value at a path such as ``head`` or ``turbine.efficiency``, or None."""
    outer, _, inner = path.partition(".")
    value = values.get(outer)
    if not inner:
        return value
    return value_at(value, inner) if isinstance(value, Mapping) else None


def without(values: Mapping[str, Any], *paths: str) -> dict[str, Any]:
    """Return a copy that lacks the values at `paths`."""
    kept = dict(values)
    for outer, _, inner in (path.partition(".") for path in paths):
        if not inner:
            kept.pop(outer, None)
        elif isinstance(kept.get(outer), Mapping):
            kept[outer] = without(kept[outer], inner)
    return kept
