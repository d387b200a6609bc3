"""The finished points of a sweep, each in a file that is named after all that it rests on."""

from __future__ import annotations

import dataclasses
import hashlib
import inspect
import json
import pickle
import uuid
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import BaseModel

import pypsa_storage_ext
from pypsa_storage_ext.data import Loaded
from pypsa_storage_ext.studies.case import Case
from pypsa_storage_ext.studies.inputs import Inputs

POINT_FORMAT = 1

# Words for the reader, and the places of data that count by their content.
_NOT_INPUTS = {"title", "description", "assumptions", "data", "assets", "network"}


@dataclass
class Point:
    """One run: the values that were set, and its summary or else its error."""

    values: dict[str, Any]
    summary: dict[str, Any] | None = None
    error: str | None = None
    warnings: list[str] = field(default_factory=list)

    @property
    def place(self) -> str:
        """The values, as they are written on the command line."""
        return ", ".join(f"{key}={value}" for key, value in self.values.items())


class Store:
    """The points in one folder."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def load(self, key: str) -> Point | None:
        """Return the point with this fingerprint, unless it is missing, damaged or failed."""
        try:
            stored = json.loads((self.folder / f"{key}.json").read_bytes())
            if stored["format"] != POINT_FORMAT or "synthetic_data" not in stored["summary"]:
                return None
            return Point(stored["values"], {**stored["summary"]}, None, [*stored["warnings"]])
        except (OSError, ValueError, KeyError, TypeError, RecursionError):
            return None

    def save(self, key: str, point: Point) -> None:
        """Write a point, whole or not at all."""
        self.folder.mkdir(parents=True, exist_ok=True)
        content = json.dumps({"format": POINT_FORMAT, **vars(point)}, indent=2)
        partial = self.folder / f".{uuid.uuid4().hex}.partial"
        try:
            partial.write_text(content + "\n", encoding="utf-8")
            partial.replace(self.folder / f"{key}.json")
        finally:
            partial.unlink(missing_ok=True)


def fingerprint(inputs: Inputs) -> str:
    """Return a hash of the loaded inputs, of the concepts' code and of this package's version."""
    digest = hashlib.sha256(pypsa_storage_ext.__version__.encode())
    code = [_source(type(each)) for each in (*inputs.assets.values(), inputs.options)]
    for part in _parts([inputs, code]):
        digest.update(hashlib.sha256(part).digest())
    return digest.hexdigest()[:32]


def _source(model: type) -> list[bytes]:
    """Return the files of the package that defines `model`, since plugins change often."""
    try:
        file = Path(inspect.getfile(model))
        files = file.parent.glob("*.py") if (file.parent / "__init__.py").exists() else [file]
        return [each.read_bytes() for each in sorted(files)]
    except (OSError, TypeError):
        return []


def _parts(value: Any) -> Iterator[bytes]:
    """Spell out a value in the same bytes in every process, which pickle does not."""
    yield type(value).__name__.encode()
    if value is None or isinstance(value, str | int | float | np.generic | Path | pd.Timestamp):
        yield repr(value).encode()
    elif isinstance(value, bytes):
        yield value
    elif isinstance(value, pd.Series | pd.DataFrame):
        frame = pd.DataFrame(value)
        yield repr(frame.columns.tolist()).encode()
        yield pd.util.hash_pandas_object(frame).to_numpy().tobytes()
    elif (members := _members(value)) is not None:
        yield str(len(members)).encode()
        for member in members:
            yield from _parts(member)
    else:
        yield pickle.dumps(value)


def _members(value: Any) -> list[Any] | None:
    if isinstance(value, Case):
        return [each for each in value if each[0] not in _NOT_INPUTS]
    if isinstance(value, Loaded):
        return [each for each in vars(value).items() if each[0] != "origin"]
    if dataclasses.is_dataclass(value):
        return [getattr(value, each.name) for each in dataclasses.fields(value)]
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, set | frozenset):
        return sorted(value, key=repr)
    return list(value) if isinstance(value, BaseModel | list | tuple) else None
