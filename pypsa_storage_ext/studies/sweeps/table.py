"""A sweep's points as a table."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd

from pypsa_storage_ext.studies.sweeps.store import Point


@dataclass
class SweepTable:
    """The points of a sweep; `Sweep` describes the attributes."""

    keys: list[str]
    points: list[Point]
    reused: int = 0
    together: list[list[str]] = field(default_factory=list)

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


def as_cell(value: Any) -> Any:
    """Write a value that is not a single number or text as JSON."""
    return json.dumps(value) if value is None or isinstance(value, list | dict) else value


def _flattened(summary: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in summary.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        elif not isinstance(value, list):
            yield f"{prefix}{key}", value
