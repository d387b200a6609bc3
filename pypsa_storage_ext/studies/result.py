"""What a study returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from html import escape
from typing import TYPE_CHECKING, Any

import pandas as pd

from pypsa_storage_ext.plot import Plots
from pypsa_storage_ext.report.labels import describe, headline, number

if TYPE_CHECKING:
    import pypsa
    from plotly.graph_objects import Figure

    from pypsa_storage_ext.api.plant import Plant
    from pypsa_storage_ext.studies.inputs import Inputs

SUMMARY_FORMAT = 1
CASH_BY_YEAR = "Cash by year"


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
    highlights
        The keys of the few figures that head the report, from the summary or its ``finance``.
    labels
        Words and a unit for keys of the summary and the tables that do not explain themselves.
    caveats
        What the verdict rests on, in sentences. The host adds its own, and ends `answer` with all.
    question
        What the study asks. It heads the report of a case that has no description.
    lead
        The title of the figure that shows the answer, which the report puts first.
    follow_lead
        The titles of the sections that come right after it.
    texts
        By title, a sentence of `answer` that the report shows in that section, and not on top.
    networks
        Further solved networks by name, each saved in a file of its own.
    omitted
        The titles of sections that the report leaves out. Their tables are still saved.
    remainder
        What lies between the schedule's own accounts and ``net_profit``, for `cash_flows`.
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
    highlights: tuple[str, ...] = ("profit", "replayed_profit", "investment", "net_profit")
    labels: dict[str, tuple[str, str]] = field(default_factory=dict)
    caveats: list[str] = field(default_factory=list)
    question: str = ""
    lead: str = ""
    omitted: tuple[str, ...] = ()
    remainder: str = "change in the replay"
    follow_lead: tuple[str, ...] = ()
    texts: dict[str, str] = field(default_factory=dict)
    networks: dict[str, pypsa.Network] = field(default_factory=dict)

    def omit_finance(self) -> None:
        """Leave cash flows and the investment out of the report, as for a period of a few days."""
        self.omitted += ("The investment", "Discount rates", "Finance of each asset", "Cash flows")
        self.omitted += (CASH_BY_YEAR,)

    @cached_property
    def network(self) -> pypsa.Network:
        """The network with the schedule in it."""
        return self.build_network()

    @property
    def plot(self) -> Plots:
        """The figures of the report, as ``n.storage.plot`` gives them."""
        return Plots(self.schedule, self.plants, self.cash_flows(), self.tables.get(CASH_BY_YEAR))

    def key_figures(self) -> dict[str, str]:
        """Return the `highlights` in words, with their units."""
        figures = (self.summary.get("finance") or {}) | self.summary
        known = (key for key in self.highlights if figures.get(key) is not None)
        idle = () if self.summary.get("investment") else ("investment", "net_profit")
        return {
            describe(key, self.labels)[0]: headline(key, figures[key], self.labels)
            for key in known
            if key not in idle
        }

    def cash_flows(self) -> dict[str, float]:
        """Return the EUR earned (positive) and spent over the period, by source."""
        earned = self.summary.get("revenue") or {"profit": self.summary.get("profit") or 0.0}
        flows = earned | {"investment": -(self.summary.get("investment") or 0.0)}
        net = self.summary.get("net_profit")
        return flows if net is None else flows | {self.remainder: net - sum(flows.values())}

    def __repr__(self) -> str:
        return f"<Result: {self.answer}>"

    def _repr_html_(self) -> str:
        figures = pd.Series(self.key_figures(), dtype=str).to_frame()
        parts = [f"<p>{escape(self.answer)}</p>", figures.to_html(header=False)]
        for title, table in self.tables.items():
            parts += [
                f"<h4>{escape(title)}</h4>",
                table.to_html(max_rows=20, float_format=number, na_rep=""),
            ]
        parts += [f"<p><small>{escape(note)}</small></p>" for note in self.notes]
        return "".join(parts)
