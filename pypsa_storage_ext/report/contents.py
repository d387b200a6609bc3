"""What the report of one run says, and in which order."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from pypsa_storage_ext.plot import money
from pypsa_storage_ext.plot.labels import describe, quantity
from pypsa_storage_ext.plot.schedule import MOST_PANELS, gaps
from pypsa_storage_ext.report import provenance
from pypsa_storage_ext.report.page import Section, write_page
from pypsa_storage_ext.studies.result import Result

_DELIVERY = ("profit", "replayed_profit", "scheduled_mwh", "undelivered_mwh", "gap")
_BOUND = ("absolute_gap", "earnings_gap", "gap_proven")


def write_report(result: Result, path: Path, table_files: Mapping[str, str]) -> None:
    """Write the answer, then the evidence for it, then what it rests on."""
    case = result.inputs.case if result.inputs else None
    sections = [
        *provenance.built(result),
        *_operation(result),
        *_cash_flows(result),
        *_own(result, table_files),
        *provenance.basis(result),
    ]
    write_page(
        path,
        (case.title or case.name) if case else "Storage study",
        result.answer,
        sections,
        highlights=result.key_figures(),
        description=case.description if case else "",
        synthetic=bool(result.summary.get("synthetic_data")),
        labels=result.labels,
    )


def _own(result: Result, table_files: Mapping[str, str]) -> Iterator[Section]:
    """The study's figures and tables; two of one title share a section."""
    for title in {**result.figures, **result.tables}:
        figure = result.figures[title]() if title in result.figures else None
        yield Section(title, "", figure, result.tables.get(title), file=table_files.get(title, ""))


def _operation(result: Result) -> Iterator[Section]:
    schedule = result.schedule
    if schedule.empty or not result.plants:
        return
    plots, scenarios = result.plot, schedule["scenario"].unique()
    which = f" Drawn: the first of {len(scenarios)} scenarios." if len(scenarios) > 1 else ""
    sampled = ""
    if gaps(schedule["time"][schedule["scenario"] == scenarios[0]]):
        sampled = " The lines cover only the stretches that were solved, not the whole period."
    yield Section(
        "Promised against delivered",
        "The schedule was replayed through the true physics. Where the lines, which add up "
        "over time, lie on each other, the plant does what was promised." + which + sampled,
        plots.delivery(),
        _figures({key: result.summary.get(key) for key in (*_DELIVERY, *_BOUND)}),
    )
    if len(result.plants) > MOST_PANELS:
        which += f" The {MOST_PANELS} busiest of {len(result.plants)} devices are drawn."
    yield Section(
        "Dispatch",
        "Power is positive into the grid, and negative when charging." + which,
        plots.dispatch(),
    )
    yield Section("Levels", "The energy in store." + which + sampled, plots.levels())
    if schedule["p"].any():
        yield Section(
            "Efficiency",
            "One way, between the grid and the store. The larger a dot, the longer the plant "
            "ran there." + which,
            plots.efficiency(),
        )


def _cash_flows(result: Result) -> Iterator[Section]:
    if result.plants and any(result.cash_flows().values()):
        yield Section(
            "Cash flows",
            "What the schedule promises to earn over the period, and what it costs.",
            result.plot.cash_flows(),
        )
    if finance := result.summary.get("finance"):
        each = pd.DataFrame(list(result.summary.get("finance_by_asset", {"": finance}).values()))
        yearly = each["yearly_profit"] - each["yearly_fixed_cost"]
        yield Section(
            "The investment",
            "Every year of the plant's life is taken to be like the period that was studied.",
            money.payback(each["overnight_cost"], yearly, each["discount_rate"], each["lifetime"]),
            _figures(finance),
        )


def _figures(values: Mapping[str, Any]) -> pd.DataFrame:
    rows = [
        (describe(key)[0], quantity(key, value))
        for key, value in values.items()
        if value is not None
    ]
    return pd.DataFrame(rows, columns=["Figure", "Value"])
