"""The output folder of one run."""

from __future__ import annotations

import itertools
import json
import re
from collections.abc import Iterable
from pathlib import Path

from pypsa_storage_ext import progress
from pypsa_storage_ext.errors import InputError
from pypsa_storage_ext.report.contents import write_report
from pypsa_storage_ext.report.csv import write_csv
from pypsa_storage_ext.report.staging import check_nothing_lost, check_writable, saved_files, staged
from pypsa_storage_ext.studies.case import Case
from pypsa_storage_ext.studies.result import Result

FILES = ("summary.json", "schedule.csv", "network.nc", "report.html")
_FIRST_COLUMNS = ["time", "scenario", "asset", "p", "level"]


def check_folder(folder: Path, case: Case | None, others: Iterable[str] = ()) -> None:
    """Refuse a folder that cannot be written, or in which an output would replace an input."""
    check_writable(folder)
    outputs = {folder.resolve() / name for name in saved_files(folder).union(FILES, others)}
    for path in outputs:
        if path.is_dir():
            raise InputError(f"cannot save {path}: a folder has that name")
    if case is not None:
        _check_inputs_remain(folder, case, outputs)
    check_nothing_lost(folder, (*FILES, *others))


def _check_inputs_remain(folder: Path, case: Case, outputs: set[Path]) -> None:
    files = [source.file.partition("#")[0] for source in case.data.values() if source.file]
    for file in (each for each in (case.network, *files) if isinstance(each, str)):
        if (path := (case.folder / file).resolve()) in outputs:
            raise InputError(
                f"saving in {folder} would replace {path.name}, which the case reads; "
                "choose another folder"
            )


def save(result: Result, folder: str | Path) -> None:
    """Write a result's files into `folder`, in place of those of an earlier run.

    These are ``summary.json``, ``schedule.csv``, ``network.nc``, ``report.html`` and a CSV
    file for each of the study's tables. If one cannot be written, nothing changes.

    Raises
    ------
    InputError
        If the folder cannot be written.
    """
    folder = Path(folder)
    check_folder(folder, result.inputs.case if result.inputs else None)
    progress.report("saving")
    others = [each for each in result.schedule.columns if each not in _FIRST_COLUMNS]
    schedule = result.schedule.reindex(columns=_FIRST_COLUMNS + others).reset_index(drop=True)
    table_files = _table_files(result.tables, folder)
    with staged(folder) as stage:
        summary = json.dumps(result.summary, indent=2, allow_nan=False)
        (stage / "summary.json").write_text(summary + "\n", encoding="utf-8")
        write_csv(schedule, stage / "schedule.csv")
        for title, name in table_files.items():
            write_csv(result.tables[title], stage / name)
        result.network.export_to_netcdf(stage / "network.nc")
        write_report(result, stage / "report.html", table_files)


def _table_files(titles: Iterable[str], folder: Path) -> dict[str, str]:
    """Name a file after each title, and step around the files that users keep in `folder`."""
    present = {each.name for each in folder.iterdir()} if folder.is_dir() else set()
    taken = {name.casefold() for name in (present - saved_files(folder)).union(FILES)}
    files = {}
    for title in titles:
        stem = "_".join(re.findall(r"[a-z0-9]+", title.casefold()))[:80] or "table"
        names = (f"{stem}_{n}.csv" if n > 1 else f"{stem}.csv" for n in itertools.count(1))
        files[title] = next(name for name in names if name not in taken)
        taken.add(files[title])
    return files
