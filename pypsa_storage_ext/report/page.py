"""A web page in one file, which works offline and shows all text as text."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from pypsa_storage_ext.plot.labels import describe, label, number
from pypsa_storage_ext.report.compact import compact
from pypsa_storage_ext.report.csv import flatten

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

MOST_ROWS = 200
_OPEN_ROWS = 30
# Tables whose rows, not columns, are figures.
_FIGURE_ROWS = "figure"


@dataclass(frozen=True)
class Section:
    """One part of a page; every field but the title may be left out.

    Attributes
    ----------
    title, text, items
        A heading, a paragraph and a list, all in plain text.
    figure
        A plotly figure, in which users' text must be escaped with `plot.text`.
    table
        Headings such as ``net_profit`` get words and units. Where the index is named
        ``figure``, the rows get them instead.
    file
        The CSV file, beside the page, that holds the whole table.
    folded
        Whether the reader has to open it.
    """

    title: str
    text: str = ""
    figure: Figure | None = None
    table: pd.DataFrame | None = None
    items: Sequence[str] = ()
    file: str = ""
    folded: bool = False


def write_page(
    path: str | Path,
    title: str,
    answer: str,
    sections: Sequence[Section],
    *,
    highlights: Mapping[str, str] | None = None,
    description: str = "",
    synthetic: bool = False,
) -> None:
    """Write a page.

    Parameters
    ----------
    title, answer
        The heading, and the finding in a few sentences.
    highlights
        A few figures to show in large type, by their labels.
    description
        What was asked, shown after the answer.
    synthetic
        Whether to warn that the figures rest on generated data.
    """
    from jinja2 import Environment, PackageLoader, StrictUndefined
    from plotly.offline import get_plotlyjs

    drawn = iter(compact([each.figure for each in sections if each.figure is not None]))
    parts = []
    for section in sections:
        figure, thinned = (None, False) if section.figure is None else next(drawn)
        table = None if section.table is None else _cells(section.table)
        long = table is not None and figure is None and len(table["rows"]) > _OPEN_ROWS
        shown = {"figure": figure, "table": table, "folded": section.folded or long}
        parts.append(vars(section) | shown | {"thinned": thinned})
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = environment.get_template("page.html").render(
        title=title,
        answer=answer,
        highlights=highlights or {},
        description=description,
        synthetic=synthetic,
        sections=parts,
        plotly=get_plotlyjs() if any(each["figure"] for each in parts) else "",
    )
    Path(path).write_text(page, encoding="utf-8", errors="replace")


def _cells(table: pd.DataFrame) -> dict[str, Any]:
    flat = flatten(table.head(MOST_ROWS))
    by_row = table.index.name == _FIGURE_ROWS
    rows = []
    for row in flat.astype(object).to_numpy():
        if by_row:
            rows.append([label(row[0]), *(number(each, describe(row[0])[1]) for each in row[1:])])
        else:
            pairs = zip(flat.columns, row, strict=True)
            rows.append([number(value, describe(key)[1]) for key, value in pairs])
    headings = ["", *map(str, flat.columns[1:])] if by_row else list(map(label, flat.columns))
    numeric = [all(not isinstance(each, str) for each in column) for _, column in flat.items()]
    return {"headings": headings, "rows": rows, "numeric": numeric, "length": len(table)}
