"""The output folder of one run."""

from __future__ import annotations

import itertools
import json
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pypsa_storage_ext import progress
from pypsa_storage_ext.errors import InputError
from pypsa_storage_ext.report.csv import write_csv
from pypsa_storage_ext.studies.case import Case
from pypsa_storage_ext.studies.identity import digest, file_digest, named_files
from pypsa_storage_ext.studies.inputs import Inputs
from pypsa_storage_ext.studies.output.contents import write_report
from pypsa_storage_ext.studies.output.manifest import check_nothing_lost, read_manifest
from pypsa_storage_ext.studies.output.staging import check_writable, recover, staged
from pypsa_storage_ext.studies.result import Result

FILES = ("summary.json", "schedule.csv", "network.nc", "report.html")
_FIRST_COLUMNS = ["time", "scenario", "asset", "p", "level"]


def owner_of(inputs: Inputs) -> str:
    """Return what tells a run's results from those of another case, or of other data."""
    files = [file_digest(path) for path in named_files(inputs.case)]
    return digest([inputs.case, inputs.series, files])


def check_folder(
    folder: Path, case: Case | None, owner: str, *, overwrite: bool, names: Iterable[str] = FILES
) -> None:
    """Refuse a folder that cannot be written, or in which saving `names` would lose anything."""
    check_writable(folder)
    recover(folder)
    outputs = {folder.resolve() / name for name in {*read_manifest(folder).files, *names}}
    for path in outputs:
        if path.is_dir():
            raise InputError(f"cannot save {path}: a folder has that name")
    read = named_files(case) if case else []
    for path in outputs.intersection(each.resolve() for each in read):
        raise InputError(
            f"saving in {folder} would replace {path.name}, which the case reads; "
            "choose another folder"
        )
    if not overwrite:
        check_nothing_lost(folder, names, owner)


def save(result: Result, folder: str | Path, *, overwrite: bool = False) -> None:
    """Write a result's files into `folder`.

    These are ``summary.json``, ``schedule.csv``, ``network.nc``, ``report.html`` and a file
    for each of the study's tables and further networks. If one cannot be written, nothing changes.

    They replace the untouched results of the same case on the same data. Any other results, and
    files of the same names, are replaced only with `overwrite`.

    Raises
    ------
    InputError
        If the folder cannot be written, or something in it would be lost.
    """
    folder, inputs = Path(folder), result.inputs
    owner = owner_of(inputs) if inputs else digest(result.summary)
    check_folder(folder, inputs.case if inputs else None, owner, overwrite=overwrite)
    progress.report("saving")
    others = [each for each in result.schedule.columns if each not in _FIRST_COLUMNS]
    schedule = result.schedule.reindex(columns=_FIRST_COLUMNS + others).reset_index(drop=True)
    table_files = _free_names(result.tables, folder, "{}.csv")
    with staged(folder, owner, overwrite=overwrite) as stage:
        summary = json.dumps(result.summary, indent=2, allow_nan=False)
        (stage / "summary.json").write_text(summary + "\n", encoding="utf-8")
        write_csv(schedule, stage / "schedule.csv")
        for title, name in table_files.items():
            write_csv(result.tables[title], stage / name)
        _write_network(result.network, stage / "network.nc")
        for title, name in _free_names(result.networks, folder, "network_{}.nc").items():
            _write_network(result.networks[title], stage / name)
        write_report(result, stage / "report.html", table_files)


def _write_network(n: Any, path: Path) -> None:
    try:
        n.export_to_netcdf(path)
    except RuntimeError as error:  # The library of netCDF hides the system's own error.
        raise OSError(f"{path.name} could not be written ({error}); is the disk full?") from None


def _free_names(titles: Iterable[str], folder: Path, form: str) -> dict[str, str]:
    """Name a file after each title, and step around the files that users keep in `folder`."""
    present = {each.name for each in folder.iterdir()} if folder.is_dir() else set()
    taken = {name.casefold() for name in (present - set(read_manifest(folder).files)).union(FILES)}
    files = {}
    for title in titles:
        stem = "_".join(re.findall(r"[a-z0-9]+", title.casefold()))[:80] or "table"
        names = (form.format(f"{stem}_{n}" if n > 1 else stem) for n in itertools.count(1))
        files[title] = next(name for name in names if name not in taken)
        taken.add(files[title])
    return files
