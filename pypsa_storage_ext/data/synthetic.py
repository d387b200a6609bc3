"""Seeded synthetic series, from presets or from statistics fitted to real data."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from typing import Any

import pandas as pd
import yaml
from pydantic import ValidationError

from pypsa_storage_ext.data.synthetic_calendar import Time
from pypsa_storage_ext.data.synthetic_fit import fit
from pypsa_storage_ext.data.synthetic_model import Model
from pypsa_storage_ext.errors import InputError, explain, unknown

__all__ = ["Model", "fit", "generate"]


def generate(spec: str | Mapping[str, Any], start: Time, end: Time, timezone: str) -> pd.Series:
    """Generate a series."""
    given = {"preset": spec} if isinstance(spec, str) else dict(spec)
    seed, name = given.pop("seed", 0), given.pop("preset", None)
    if name is not None and name not in _presets():
        raise InputError(f"synthetic: {unknown('preset', name, _presets())}")
    try:
        model = Model.model_validate({"timezone": timezone, **_presets().get(name, {}), **given})
    except ValidationError as error:
        raise explain(error, Model, "synthetic") from None
    return model.sample(start, end, seed).rename(name)


@cache
def _presets() -> dict[str, Any]:
    text = files(__package__).joinpath("synthetic_presets.yaml").read_text(encoding="utf-8")
    return yaml.safe_load(text)["presets"]
