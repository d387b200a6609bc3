"""What the report of one run says, and in which order."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import reduce
from pathlib import Path
from typing import Any

import pandas as pd

from pypsa_storage_ext.errors import SolveError
from pypsa_storage_ext.report import money
from pypsa_storage_ext.report.labels import describe, label, quantity
from pypsa_storage_ext.report.page import Section, write_page
from pypsa_storage_ext.report.schedule import MOST_PANELS, gaps
from pypsa_storage_ext.studies.output import provenance
from pypsa_storage_ext.studies.result import CASH_BY_YEAR, Result

_DELIVERY = ("profit", "replayed_profit", "scheduled_mwh", "undelivered_mwh")
_BOUND = ("absolute_gap", "earnings_gap", "gap_proven", "gap")
_AGREEMENT = 1e-3
"""The share of the energy, and of the profit, within which a replay confirms the promise."""

_MOST_COLUMNS = 5
_USUAL_LEADS = ("The investment", "Cash flows", "Dispatch")
_VARIANTS, _STAGES = "Variants", "Stages of the solve"


def write_report(result: Result, path: Path, table_files: Mapping[str, str]) -> None:
    """Write the question and its answer, then the evidence for it, then what it rests on."""
    case = result.inputs.case if result.inputs else None
    own = list(_own(result, table_files))
    sections = [
        *(_side_by_side(result, each) for each in own if each.title == _VARIANTS),
        *provenance.built(result),
        *_delivery(result),
        *(each for each in own if each.title not in (_VARIANTS, _STAGES, CASH_BY_YEAR)),
        *_cash_flows(result),
        *(replace(each, folded=True) for each in own if each.title == CASH_BY_YEAR),
        *_operation(result),
        *_bound(result),
        *(replace(each, folded=True) for each in own if each.title == _STAGES),
        *provenance.basis(result),
    ]
    sections = [_without_lone_bar(each) for each in sections if each.title not in result.omitted]
    sections = [x for x in sections if x.figure or x.table is not None or x.text or x.items]
    drawn = {each.title: each for each in sections if each.figure is not None}
    lead = [drawn[title] for title in (result.lead, *_USUAL_LEADS) if title in drawn][:1]
    lead += [each for title in result.follow_lead for each in sections if each.title == title]
    caveats = [Section("What the answer rests on", items=result.caveats)] * bool(result.caveats)
    write_page(
        path,
        (case.title or case.name) if case else "Storage study",
        reduce(
            _less, result.texts.values(), result.answer.removesuffix(" ".join(result.caveats))
        ).strip(),
        [*lead, *caveats, *(each for each in sections if all(each is not one for one in lead))],
        highlights=result.key_figures(),
        description=(case.description if case else "") or result.question,
        synthetic=bool(result.summary.get("synthetic_data")),
        labels=result.labels,
    )


def _less(answer: str, sentence: str) -> str:
    return answer.replace(f" {sentence}", "", 1)


def _without_lone_bar(section: Section) -> Section:
    """A chart of one bar says no more than its number, which the text or a table has."""
    traces = section.figure.data if section.figure else ()
    if traces and all(each.type == "bar" for each in traces):
        lengths = (each.x if each.orientation == "h" else each.y for each in traces)
        sizes = pd.concat(map(pd.Series, lengths)).astype(float).abs()
        if (sizes > 1e-6 * sizes.max()).sum() <= 1:
            return replace(section, figure=None)
    return section


def _own(result: Result, table_files: Mapping[str, str]) -> Iterator[Section]:
    """The study's figures and tables; two of one title share a section."""
    for title in {**result.figures, **result.tables}:
        try:
            figure = result.figures[title]() if title in result.figures else None
            text = result.texts.get(title, "")
        except SolveError as error:  # A comparison that fails must not cost the result.
            figure, text = None, f"This cannot be drawn: {error}."
        yield Section(
            title, text, figure, result.tables.get(title), file=table_files.get(title, "")
        )


def _side_by_side(result: Result, section: Section) -> Section:
    """Give the variants a figure, a column each if they are few, and their own caveats."""
    table, figure = section.table, section.figure
    if table is None or "variants" not in result.summary:
        return section
    for key in ("saving", "net_profit"):
        if figure is None and key in table and table[key].notna().any():
            figure = money.bars(table[[key]], label(key))
    remarks = [
        f"{name}: {' '.join(own)}"
        for name, summary in result.summary["variants"].items()
        if (own := [each for each in summary.get("caveats", []) if each not in result.caveats])
    ]
    if len(table) <= _MOST_COLUMNS:
        # The sizes take many lines, so the figures come first.
        table = table[sorted(table, key=lambda key: key == "sizes")].T.rename_axis("figure")
    return replace(section, figure=figure, table=table, items=remarks)


def _delivery(result: Result) -> Iterator[Section]:
    """One sentence where the plants keep their promise, and the evidence where they do not."""
    figures = {key: result.summary.get(key) for key in _DELIVERY}
    if result.schedule.empty or not result.plants:
        return
    title, (profit, replayed, scheduled, missed) = "Promised against delivered", figures.values()
    if (
        profit is not None
        and replayed is not None
        and math.isclose(profit, replayed, rel_tol=_AGREEMENT, abs_tol=0.01)
        and (missed or 0) <= _AGREEMENT * (scheduled or 0)
    ):
        yield Section(
            title,
            f"Replayed through the true physics, the schedule delivers its "
            f"{quantity('scheduled_mwh', scheduled)} and its profit to within {_AGREEMENT:.1%}.",
        )
        return
    text, sampled = "The schedule was replayed through the true physics.", _sampled(result)
    lines = " The lines add up over time, and part where the plant falls short."
    if sampled or _which(result):
        # The figures are for the whole period and all scenarios, which the lines are not.
        yield Section(title, text, table=_figures(figures))
        yield Section(
            "Where the plant falls short", lines + _which(result) + sampled, result.plot.delivery()
        )
    else:
        yield Section(title, text + lines, result.plot.delivery(), _figures(figures))


def _bound(result: Result) -> Iterator[Section]:
    table = _figures({key: result.summary.get(key) for key in _BOUND})
    if not table.empty:
        yield Section("How near the best it is", table=table)


def _which(result: Result) -> str:
    count = result.schedule["scenario"].nunique()
    return f" The first of {count} scenarios is drawn." if count > 1 else ""


def _sampled(result: Result) -> str:
    schedule = result.schedule
    times = schedule["time"][schedule["scenario"] == schedule["scenario"].iloc[0]]
    text = " The lines cover only the stretches that were solved, not the whole period."
    return text if gaps(times) else ""


def _operation(result: Result) -> Iterator[Section]:
    schedule = result.schedule
    if schedule.empty or not result.plants:
        return
    plots, which, sampled = result.plot, _which(result), _sampled(result)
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
        yield Section(
            "The investment",
            "Every year of the plant's life is taken to be like the period that was studied.",
            result.plot.payback(),
            _figures(finance),
        )


def _figures(values: Mapping[str, Any]) -> pd.DataFrame:
    rows = [
        (describe(key)[0], quantity(key, value))
        for key, value in values.items()
        if value is not None
    ]
    return pd.DataFrame(rows, columns=["Figure", "Value"])
