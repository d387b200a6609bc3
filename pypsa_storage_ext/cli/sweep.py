"""The command ``sweep``."""

from __future__ import annotations

import json
import re
import sys
from contextlib import nullcontext
from typing import Annotated, Any

import typer

from pypsa_storage_ext.cli import common
from pypsa_storage_ext.cli.status import listening
from pypsa_storage_ext.errors import InputError

_MOST_ROWS, _MOST_ERRORS = 30, 5


def sweep(
    case: common.CaseArgument,
    vary: Annotated[
        list[str],
        typer.Option(
            metavar="KEY=V1,V2,...",
            help="The values to try at a dotted key. KEY1,KEY2=[A1,A2],[B1,B2] moves two together.",
        ),
    ],
    scheduler: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="A dask scheduler to use, not a local cluster."),
    ] = None,
    workers: Annotated[
        int | None,
        typer.Option(help="Local processes: one for each core by default, or 0 for this one."),
    ] = None,
    data: common.DataOption = None,
    changes: common.SetOption = None,
    entsoe: common.EntsoeOption = False,
    out: common.OutOption = None,
    overwrite: common.OverwriteOption = False,
    as_json: common.JsonOption = False,
) -> None:
    """Run a case at every combination of some values; with --out, go on where it stopped."""
    axes = _axes(vary)
    common.check_overwrite(out, overwrite)
    loaded = common.case_from(case, data, changes, entsoe)
    with common.working(quiet=as_json):
        from pypsa_storage_ext.studies import sweeps
        from pypsa_storage_ext.studies.sweeps.findings import main_columns
        from pypsa_storage_ext.studies.sweeps.page import TABLE_FILE
        from pypsa_storage_ext.studies.sweeps.workers import logger

        # Sweeps often run unattended, so a log gets a line for each point.
        attended = sys.__stderr__ and sys.__stderr__.isatty()
        with nullcontext() if attended else listening(_log, logger):
            result = sweeps.sweep(
                loaded, axes, out=out, scheduler=scheduler, workers=workers, overwrite=overwrite
            )
    for point in result.failed[:_MOST_ERRORS]:
        print(f"warning: the point {point.place} failed: {point.error}", file=sys.stderr)
    for text in dict.fromkeys(each for point in result.points for each in point.warnings):
        print(f"warning: {text}", file=sys.stderr)
    if as_json:
        print(json.dumps(result.summary, indent=2))
        return
    table = result.table[[*result.keys, "status", *main_columns(result)]]
    rows = _MOST_ROWS if out else None
    print(f"{result.finding}\n")
    print(table.to_string(index=False, max_rows=rows, na_rep="", float_format="{:,.7g}".format))
    print("", *result.caveats, sep="\n")
    print(
        f"Table: {out / TABLE_FILE}\nHeat maps: {out / 'report.html'}"
        if out
        else "Add --out DIR to save the table and heat maps, and to resume after an interruption."
    )


def _log(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def _axes(options: list[str]) -> dict[Any, list[Any]]:
    from pypsa_storage_ext.data.yaml_file import parse_value
    from pypsa_storage_ext.studies.case import Case

    texts = common.pairs(options, "--vary")
    axes: dict[Any, list[Any]] = {}
    # A name may hold a comma, so only one before a key of the case parts two keys.
    between = re.compile(rf", *(?=(?:{'|'.join(Case.model_fields)})(?:[.,]|$))")
    for given, text in texts.items():
        key = tuple(keys) if len(keys := between.split(given)) > 1 else given
        if any(mark in text for mark in "[{\"'"):
            axes[key] = parse_value(f"[{text}]")
        elif all(parts := [each.strip() for each in text.split(",")]):
            axes[key] = [parse_value(each) for each in parts]
        else:
            raise InputError(f"--vary {given}={text}: a value is empty; write it as KEY=V1,V2")
    return axes
