"""Downloaded answers on disk: one JSON file for each request and window."""

from __future__ import annotations

import json
from pathlib import Path

import numpy as np
from platformdirs import user_cache_path

from pypsa_storage_ext.data.curves import Curve
from pypsa_storage_ext.data.text import write_atomically
from pypsa_storage_ext.environment import setting
from pypsa_storage_ext.errors import InputError, StorageError

FORMAT = 1


def cache_folder() -> Path:
    """Return the folder of the cache."""
    chosen = setting("CACHE")
    return (Path(chosen) if chosen else user_cache_path("pypsa-storage-ext")) / "entsoe"


def recall(path: Path) -> list[Curve] | None:
    """Return the stored curves, or None if the file is absent, damaged or of another format."""
    try:
        stored = json.loads(path.read_bytes())
        if stored["format"] != FORMAT:
            return None
        return [
            Curve(
                name=str(each["name"]),
                start=np.datetime64(each["start"], "us"),
                seconds=int(each["seconds"]),
                values=np.array(each["values"], dtype=float).reshape(-1),
                currency=str(each["currency"]),
                product=str(each["product"]),
                volumes=_volumes(each),
            )
            for each in stored["curves"]
        ]
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _volumes(entry: dict[str, list[float | None]]) -> np.ndarray | None:
    if entry.get("volumes") is None:
        return None
    return np.array(entry["volumes"], dtype=float).reshape(len(entry["values"]))


def _listed(values: np.ndarray) -> list[float | None]:
    return [None if np.isnan(value) else value for value in values.tolist()]


def store(path: Path, curves: list[Curve]) -> None:
    """Write the curves so that a reader sees either the whole file or the one before."""
    entries = [
        vars(curve)
        | {
            "start": np.datetime_as_string(curve.start, "s"),
            "values": _listed(curve.values),
            "volumes": None if curve.volumes is None else _listed(curve.volumes),
        }
        for curve in curves
    ]
    try:
        write_atomically(path, json.dumps({"format": FORMAT, "curves": entries}))
    except InputError as error:
        raise StorageError(f"{error}; set PSE_CACHE to another folder") from None
