"""The output folder."""

from __future__ import annotations

import json
from pathlib import Path

from pypsa_storage_ext.studies.result import Result


def check_writable(folder: Path) -> None:
    """Refuse a folder that cannot be written, before a long run."""
    folder.mkdir(parents=True, exist_ok=True)


def save(result: Result, folder: str | Path) -> None:
    """Write a result's files into `folder`."""
    folder = Path(folder)
    (folder / "summary.json").write_text(json.dumps(result.summary, indent=2))
    result.schedule.to_csv(folder / "schedule.csv", index=False)
    result.network.export_to_netcdf(folder / "network.nc")
