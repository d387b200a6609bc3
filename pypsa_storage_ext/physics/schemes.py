"""A scheme's runs of steps, one for each scenario and period."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from pypsa_storage_ext.api.end_value import Worth
from pypsa_storage_ext.api.physics import State
from pypsa_storage_ext.api.scheme import Course, Plan
from pypsa_storage_ext.physics.chronology import Start

if TYPE_CHECKING:
    from pypsa_storage_ext.physics.operation import Horizon

Cell = tuple[int, slice]
"""A scenario and a span."""


def courses(
    horizon: Horizon,
    starts: Sequence[Start],
    series: State,
    outlook: Sequence[Mapping[str, Worth]] = (),
) -> Iterator[tuple[Cell, Course]]:
    """Yield each scenario's course in each span; an `outlook` is for the last span."""
    for start in starts:
        for s, probability in enumerate(horizon.probabilities):
            span, earlier = start.span, start.earlier and at(start.earlier, (s, slice(None)))
            yield (
                (s, span),
                Course(
                    horizon.snapshots[span].get_level_values(-1),
                    horizon.hours[span],
                    horizon.weights[span] * max(probability, 1e-12),
                    at(series, (s, span)),
                    earlier,
                    start.earlier_hours,
                    outlook[s] if outlook and start is starts[-1] else {},
                ),
            )


def at(columns: Plan, cell: Cell) -> Plan:
    """Return the columns of one scenario and span."""
    return {key: values[cell] for key, values in columns.items()}


def joined(parts: Iterable[tuple[Cell, Plan]], shape: tuple[int, int]) -> Plan:
    """Return the columns by scenario and step, with 0 where no part has any."""
    whole: Plan = {}
    for cell, columns in parts:
        for key, values in columns.items():
            whole.setdefault(key, np.zeros(shape))[cell] = values
    return whole
