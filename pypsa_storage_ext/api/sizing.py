"""The part of a plant that the optimisation may choose."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, Self

from pypsa_storage_ext.api.concept import Concept
from pypsa_storage_ext.api.parameters import (
    Size,
    add_size_options,
    declared_sizes,
)


class Sizing(Concept):
    """A plant's sizes, which follow from its declarations with `size`."""

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: Any) -> None:
        super().__pydantic_init_subclass__(**kwargs)
        add_size_options(cls)

    def store_per_power(self) -> float | None:
        """Return the size that scales the level for each unit of that for power, if they are tied.

        The store then is no size of its own, as with the ``max_hours`` of a StorageUnit.
        """
        return None

    def sizes(self) -> list[Size]:
        """Return the sizes, each with the range in which it may be chosen."""
        found, tied = [], self.store_per_power() is not None
        for name, declared in declared_sizes(type(self)).items():
            scales: Any = "all" if tied and declared["scales"] == "power" else declared["scales"]
            if tied and scales == "level":
                continue
            whole = type(self).model_fields[name].annotation in (int, int | None)
            extendable = getattr(self, f"{name}_extendable")
            low = high = getattr(self, name)
            if low is None and not extendable:
                continue
            if extendable:
                low, high = getattr(self, f"{name}_min"), getattr(self, f"{name}_max")
                if whole:
                    low, high = math.ceil(low), high if math.isinf(high) else math.floor(high)
            found.append(Size(name, scales, whole, extendable, low, high))
        return found

    def resized(self, sizes: Mapping[str, float]) -> Self:
        """Return a copy with these sizes, fixed. They are not checked, so may be fractions."""
        fixed = {f"{name}_extendable": False for name in sizes}
        if (ratio := self.store_per_power()) is not None:
            named = {each["scales"]: name for name, each in declared_sizes(type(self)).items()}
            power = sizes.get(named["power"], getattr(self, named["power"]))
            sizes = {**sizes, named["level"]: ratio * power}
        return self.model_copy(update={**sizes, **fixed})
