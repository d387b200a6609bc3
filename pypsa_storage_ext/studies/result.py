"""What a study returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from html import escape
from typing import TYPE_CHECKING, Any

import pandas as pd

if TYPE_CHECKING:
    import pypsa
    from plotly.graph_objects import Figure

    from pypsa_storage_ext.api.concept import Plant
    from pypsa_storage_ext.studies.inputs import Inputs

SUMMARY_FORMAT = 1


@dataclass
class Result:
    """The answer to one case.

    Attributes
    ----------
    answer
        The finding, in a few plain sentences.
    summary
        The figures, as saved in ``summary.json``.
    schedule
        One row for each scenario, device and step, as saved in ``schedule.csv``.
    plants
        Each device that was built, at its final sizes, by its name in the schedule.
    build_network
        Makes the solved network; see `network`.
    tables, figures
        The study's own, by title. A figure is drawn only when it is called for.
    notes
        Assumptions and limits that a reader should know.
    inputs
        What was run; the host fills this in.
    """

    answer: str
    summary: dict[str, Any]
    schedule: pd.DataFrame
    plants: dict[str, Plant]
    build_network: Callable[[], pypsa.Network]
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    figures: dict[str, Callable[[], Figure]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    inputs: Inputs | None = None

    @cached_property
    def network(self) -> pypsa.Network:
        """The network with the schedule in it."""
        return self.build_network()

    def __repr__(self) -> str:
        return f"<Result: {self.answer}>"

    def _repr_html_(self) -> str:
        figures = {
            key: value for key, value in self.summary.items() if pd.api.types.is_scalar(value)
        }
        parts = [f"<p>{escape(self.answer)}</p>", pd.Series(figures).to_frame("").to_html()]
        parts += [
            f"<h4>{escape(title)}</h4>{table.to_html(max_rows=20)}"
            for title, table in self.tables.items()
        ]
        return "".join(parts)
