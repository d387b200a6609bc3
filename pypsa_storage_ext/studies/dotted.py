"""The content of a case as nested keys: setting a value by its dotted path, and finding texts."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import BaseModel

from pypsa_storage_ext.data.source import ORIGINS
from pypsa_storage_ext.errors import InputError, unknown


def set_value(content: dict[str, Any], key: str, value: Any) -> None:
    """Set a value at a path such as ``assets.quarry.depth``."""
    *parents, last = key.split(".")
    if not all([*parents, last]):
        raise InputError(f"{key!r} is not a dotted key such as assets.quarry.depth")
    place = content
    for depth, part in enumerate(parents):
        # Below a name that is not there, a typing error would make a new, half-filled entry.
        is_name = depth == 1 and parents[0] in ("assets", "data")
        if is_name and part not in place and last not in ("concept", *ORIGINS):
            raise InputError(f"{key}: {unknown('name', part, place)}")
        if place.get(part) is None or (part == "convert" and isinstance(place[part], bool)):
            place[part] = {}
        if not isinstance(place[part], dict):
            raise InputError(f"{key}: {'.'.join(parents[: depth + 1])} holds a value, not keys")
        place = place[part]
    if len(parents) == 2 and parents[0] == "data":
        if last in ORIGINS:
            for origin in ORIGINS:
                place.pop(origin, None)
        elif last == "zone" and value and place.get("entsoe"):
            place["entsoe"] = value
    place[last] = value


def texts(value: Any) -> Iterator[str]:
    """Yield every text among nested values; keys do not count."""
    if isinstance(value, BaseModel):
        value = dict(value)
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping | list | tuple):
        for each in value.values() if isinstance(value, Mapping) else value:
            yield from texts(each)
