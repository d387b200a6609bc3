"""Heat maps of a sweep, and the page that holds them."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pypsa_storage_ext.plot import label, panels, text
from pypsa_storage_ext.report import Section, write_page
from pypsa_storage_ext.studies.case import Case
from pypsa_storage_ext.sweeps.table import Sweep, as_cell

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

TABLE_FILE = "sweep.csv"
_MOST_PANELS, _MOST_FIGURES, _MOST_OPEN = 12, 50, 10
_MONEY = ("net_profit", "profit", "investment")


def draw(sweep: Sweep, column: str) -> Figure:
    """Draw `column` with the first key upward, the second across, and a panel for the others."""
    axes = _axes(sweep)
    keys = [key for key in sweep.keys if len(axes[key]) > 1] or sweep.keys[:1]
    cube = sweep.table[column].to_numpy(float).reshape([len(axes[key]) for key in keys])
    if len(keys) == 1:
        figure = panels([_heading(column)], height=260)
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
    bar = {"title": {"text": text(_heading(column)), "side": "right"}, "thickness": 14}
    return figure.update_layout(coloraxis={"colorscale": "Viridis", "colorbar": bar})


def write_report(sweep: Sweep, case: Case, path: Path) -> None:
    """Write a page with a figure for each result that varies, and the points that failed."""
    table = sweep.table
    numbers = table.drop(columns=sweep.keys).select_dtypes("number")
    varying = [column for column in numbers if numbers[column].nunique() > 1]
    main = main_columns(sweep)
    shown = [column for column in main if column in varying] or main[:1]
    columns = list(dict.fromkeys([*shown, *varying]))[:_MOST_FIGURES]
    sections = [
        Section(
            _heading(column), figure=draw(sweep, column), folded=column not in shown[:_MOST_OPEN]
        )
        for column in columns
    ]
    lengths = [len(values) for values in _axes(sweep).values() if len(values) > 1]
    notes = ["A blank cell is a point that failed, or that has no such figure."]
    if np.prod(lengths[2:]) > _MOST_PANELS:
        notes.append(f"Only the first {_MOST_PANELS} combinations of the further keys are drawn.")
    notes += dict.fromkeys(each for point in sweep.points for each in point.warnings)
    points = Section("Points", table=table[[*sweep.keys, "status", *main]], file=TABLE_FILE)
    sections.insert(len(shown[:_MOST_OPEN]), points)
    if sweep.failed:
        failed = table.loc[table["status"] == "failed", [*sweep.keys, "error"]]
        sections.insert(0, Section("Failed points", table=failed.reset_index(drop=True)))
    write_page(
        path,
        f"Sweep: {case.title or case.name}",
        sweep.answer,
        [*sections, Section("Assumptions and notes", items=[*case.assumptions, *notes])],
        description=case.description,
        synthetic=sweep.synthetic,
    )


def main_columns(sweep: Sweep) -> list[str]:
    """Return the columns that tell most: the study's first figures or its money, and the sizes."""
    numbers = list(sweep.table.drop(columns=sweep.keys).select_dtypes("number").columns)
    first = [column for column in numbers if "." not in column][:3]
    money = [column for column in _MONEY if column in numbers]
    sizes = [column for column in numbers if column.startswith("assets.")]
    return list(dict.fromkeys([*money, *([] if first[:1] == ["profit"] else first), *sizes]))


def _axes(sweep: Sweep) -> dict[str, list[Any]]:
    """Return each key's values in the order given."""
    return {
        key: list({repr(point.values[key]): point.values[key] for point in sweep.points}.values())
        for key in sweep.keys
    }


def _ticks(values: list[Any]) -> list[str]:
    return [text(f"{each:.10g}" if isinstance(each, float) else as_cell(each)) for each in values]


def _heading(column: str) -> str:
    """Write ``assets.quarry.blocks`` as ``Blocks: assets, quarry``."""
    *parents, last = column.split(".")
    return f"{label(last)}: {', '.join(parents)}" if parents else label(last)
