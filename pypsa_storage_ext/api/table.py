"""What all of a plant's tables must satisfy."""

from __future__ import annotations

from itertools import pairwise
from typing import Self

from pydantic import model_validator

from pypsa_storage_ext.api.parameters import Parameters


class Table(Parameters):
    """Columns of one length, each a ``tuple[float, ...]``.

    Users give a parameter of such a class as a DataFrame, a dict of columns or a file.
    """

    @model_validator(mode="after")
    def _check_lengths(self) -> Self:
        lengths = {name: len(column) for name, column in self if column is not None}
        if len(set(lengths.values())) > 1:
            found = ", ".join(f"{name} has {length}" for name, length in lengths.items())
            raise ValueError(f"the columns must be equally long, but {found}")
        if min(lengths.values()) < 2:
            raise ValueError("the table needs at least two rows")
        return self

    def require_order(self, name: str, *, strict: bool, sign: int = 1) -> None:
        """Refuse a column that does not rise down the rows, or fall if `sign` is -1."""
        for row, (before, value) in enumerate(pairwise(getattr(self, name)), start=2):
            if sign * (value - before) < 0 or (strict and value == before):
                raise ValueError(
                    f"the table is not monotonic: {name} must {'rise' if sign > 0 else 'fall'}, "
                    f"but goes from {before:g} to {value:g} in row {row} of its data"
                )
