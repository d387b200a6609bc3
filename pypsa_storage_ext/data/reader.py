"""Read a series from a file."""

from __future__ import annotations

import io
from pathlib import Path

import pandas as pd

from pypsa_storage_ext.data.intervals import Intervals
from pypsa_storage_ext.data.options import FileOptions, Kind
from pypsa_storage_ext.data.text import decode, read_bytes


def split_column(spec: str, folder: Path = Path()) -> tuple[Path, str | None]:
    """Split `FILE[#COLUMN]`; a `#` may also be part of either name."""
    cuts = [len(spec), *(at for at, letter in enumerate(spec) if letter == "#")]
    cut = next((at for at in cuts if (folder / spec[:at]).is_file()), cuts[-1])
    return folder / spec[:cut], spec[cut + 1 :] or None


def read_intervals(
    path: Path, options: FileOptions, *, name: str, kind: Kind, assumed_zone: str
) -> Intervals:
    """Read a CSV file whose first column is the time."""
    frame = pd.read_csv(io.StringIO(decode(read_bytes(path), path.name)), index_col=0)
    frame.index = pd.to_datetime(frame.index, utc=True).tz_localize(None)
    if kind != "imbalance":
        frame = frame[[options.column or (name if name in frame else frame.columns[0])]]
    return Intervals.from_starts(frame.astype(float), path.name)


def read_table(path: str | Path) -> pd.DataFrame:
    """Read all numeric columns."""
    return read_intervals(
        Path(path), FileOptions(), name="", kind="imbalance", assumed_zone="UTC"
    ).frame
