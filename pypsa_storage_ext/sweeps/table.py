"""What a sweep returns."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from html import escape
from typing import TYPE_CHECKING, Any

import pandas as pd

from pypsa_storage_ext.errors import InputError, unknown
from pypsa_storage_ext.sweeps import findings
from pypsa_storage_ext.sweeps.store import Point

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

SWEEP_FORMAT = 1


@dataclass
class Sweep:
    """A case at every combination of some values.

    Attributes
    ----------
    keys
        The dotted keys that were varied.
    points
        Each with its ``values``, and its ``summary`` or its ``error``; the last key runs fastest.
    reused
        How many of them were stored by an earlier run.
    """

    keys: list[str]
    points: list[Point]
    reused: int = 0

    @property
    def failed(self) -> list[Point]:
        """The points that ended in an error."""
        return [point for point in self.points if point.summary is None]

    @property
    def synthetic(self) -> bool:
        """Whether any point rests on generated data."""
        return any(point.summary and point.summary["synthetic_data"] for point in self.points)

    @cached_property
    def table(self) -> pd.DataFrame:
        """One row for each point: its values, ``status``, ``error``, and its summary by dotted key.

        A figure that has the name of a varied key gets ``result.`` in front. The point's
        ``caveats`` come last.
        """
        rows = []
        for point in self.points:
            row = {key: as_cell(value) for key, value in point.values.items()}
            row |= {"status": "ok" if point.summary else "failed", "error": point.error}
            for key, value in _flattened(point.summary or {}):
                if key != "format":
                    row[f"result.{key}" if key in row else key] = value
            rows.append(row)
        return pd.DataFrame(rows).assign(caveats=[" ".join(each.caveats) for each in self.points])

    @property
    def summary(self) -> dict[str, Any]:
        """All points, as saved in ``summary.json``."""
        return {
            "format": SWEEP_FORMAT,
            "synthetic_data": self.synthetic,
            "keys": self.keys,
            "reused": self.reused,
            "failed": len(self.failed),
            "caveats": self.caveats,
            "points": [vars(point) for point in self.points],
        }

    @property
    def caveats(self) -> list[str]:
        """What the runs rest on, each with the points for which it holds."""
        return findings.caveats(self)

    @property
    def finding(self) -> str:
        """The range of the study's own answer, and how the sweep went."""
        count, failed = len(self.points), len(self.failed)
        tally = (
            f"{count:,} point{'s' * (count != 1)} over {' and '.join(self.keys)}: "
            f"{count - failed - self.reused:,} computed, {self.reused:,} reused, {failed:,} failed."
        )
        return " ".join([*findings.lead(self), tally])

    @property
    def answer(self) -> str:
        """The `finding`, followed by the `caveats`."""
        return " ".join([self.finding, *self.caveats])

    def plot(self, column: str) -> Figure:
        """Draw one column of `table`: a heat map over the first two keys, or a line over one."""
        from pypsa_storage_ext.sweeps.figures import draw

        numbers = findings.figures(self)
        if column not in numbers:
            raise InputError(unknown("column of numbers", column, numbers.columns))
        return draw(self, column)

    def __repr__(self) -> str:
        return f"<Sweep: {self.answer}>"

    def _repr_html_(self) -> str:
        return f"<p>{escape(self.answer)}</p>{self.table.to_html(max_rows=20, max_cols=16)}"


def as_cell(value: Any) -> Any:
    """Write a value that is not a single number or text as JSON."""
    return json.dumps(value) if value is None or isinstance(value, list | dict) else value


def _flattened(summary: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in summary.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        elif not isinstance(value, list):
            yield f"{prefix}{key}", value
