"""Heat maps of a sweep, and the page that holds them."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pypsa_storage_ext.plot import label, panels, text
from pypsa_storage_ext.report import Section, write_page
from pypsa_storage_ext.studies.case import Case
from pypsa_storage_ext.sweeps import findings
from pypsa_storage_ext.sweeps.table import Sweep, as_cell

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

TABLE_FILE = "sweep.csv"
_MOST_PANELS, _MOST_FIGURES, _MOST_OPEN = 12, 50, 10


def draw(sweep: Sweep, column: str) -> Figure:
    """Draw `column` with the first key upward, the second across, and a panel for the others."""
    axes = _axes(sweep)
    keys = [key for key in sweep.keys if len(axes[key]) > 1] or sweep.keys[:1]
    cube = sweep.table[column].to_numpy(float).reshape([len(axes[key]) for key in keys])
    if len(keys) == 1:
        figure = panels([_heading(sweep, column)], height=260)
        values, x = axes[keys[0]], _ticks(axes[keys[0]])
        if all(type(each) in (int, float) for each in values):
            x, cube = sorted(values), cube[np.argsort(values)]
        else:
            figure.update_xaxes(type="category")
        figure.add_scatter(x=x, y=cube, mode="lines+markers", showlegend=False)
        return figure.update_xaxes(title_text=text(keys[0]))
    up, across, *others = keys
    places = list(np.ndindex(cube.shape[2:]))[:_MOST_PANELS]
    titles = [
        ", ".join(f"{key} = {as_cell(axes[key][i])}" for key, i in zip(others, place, strict=True))
        for place in places
    ]
    figure = panels([up] * len(places), titles if others else (), height=320)
    hover = f"{text(up)} %{{y}}<br>{text(across)} %{{x}}<br>%{{z:,.6~r}}<extra></extra>"
    for row, place in enumerate(places, 1):
        figure.add_heatmap(
            x=_ticks(axes[across]),
            y=_ticks(axes[up]),
            z=cube[:, :, *place],
            coloraxis="coloraxis",
            hoverongaps=False,
            hovertemplate=hover,
            row=row,
            col=1,
        )
    figure.update_xaxes(type="category", showgrid=False)
    figure.update_yaxes(type="category", showgrid=False)
    figure.update_xaxes(title_text=text(across), row=len(places))
    bar = {"title": {"text": text(_heading(sweep, column)), "side": "right"}, "thickness": 14}
    return figure.update_layout(coloraxis={"colorscale": "Viridis", "colorbar": bar})


def write_report(sweep: Sweep, case: Case, path: Path) -> None:
    """Write a page that leads with the study's own answer, and lists the points that failed."""
    table, varying = sweep.table, findings.varying(sweep)
    main = findings.main_columns(sweep)
    shown = [column for column in main if column in varying]
    columns = [*shown, *findings.further_columns(sweep)][:_MOST_FIGURES]
    sections = [
        Section(
            _heading(sweep, column),
            figure=draw(sweep, column),
            folded=column not in shown[:_MOST_OPEN],
        )
        for column in columns
    ]
    lengths = [len(values) for values in _axes(sweep).values() if len(values) > 1]
    notes = ["A blank cell is a point that failed, or that has no such figure."]
    if np.prod(lengths[2:]) > _MOST_PANELS:
        notes.append(f"Only the first {_MOST_PANELS} combinations of the further keys are drawn.")
    if len(columns) < len(varying):
        notes.append(f"Figures that are not drawn are in {TABLE_FILE}.")
    notes += dict.fromkeys(each for point in sweep.points for each in point.warnings)
    points = Section("Points", table=table[[*sweep.keys, "status", *main]], file=TABLE_FILE)
    sections.insert(len(shown[:_MOST_OPEN]), points)
    if caveats := sweep.caveats:
        sections.insert(min(len(shown), 1), Section("What the answer rests on", items=caveats))
    if sweep.failed:
        failed = table.loc[table["status"] == "failed", [*sweep.keys, "error"]]
        sections.insert(0, Section("Failed points", table=failed.reset_index(drop=True)))
    write_page(
        path,
        f"Sweep: {case.title or case.name}",
        sweep.finding,
        [*sections, Section("Assumptions and notes", items=[*case.assumptions, *notes])],
        description=case.description,
        synthetic=sweep.synthetic,
        labels=findings.labels(sweep),
    )


def _axes(sweep: Sweep) -> dict[str, list[Any]]:
    """Return each key's values in the order given."""
    return {
        key: list({repr(point.values[key]): point.values[key] for point in sweep.points}.values())
        for key in sweep.keys
    }


def _ticks(values: list[Any]) -> list[str]:
    return [text(f"{each:.10g}" if isinstance(each, float) else as_cell(each)) for each in values]


def _heading(sweep: Sweep, column: str) -> str:
    """Write ``assets.quarry.blocks`` as ``Blocks: assets, quarry``."""
    *parents, last = column.split(".")
    words = label(last, findings.labels(sweep))
    return f"{words}: {', '.join(parents)}" if parents else words
