"""The threshold rule on what is known at the time, scored on data that it was not tuned on."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from pypsa_storage_ext.studies import Asset, Market

from .desk import Desk
from .options import ThresholdOptions
from .rule import Array

_LEAST_DAYS = 28
"""A shorter end of the period is no year to tune on, or to score."""


def split(local: pd.DatetimeIndex) -> list[slice]:
    """Cut the steps into calendar years, or, if there is only one, into two halves of days."""
    days = np.flatnonzero(np.diff(pd.factorize(local.normalize())[0], prepend=-1))
    new_years = np.flatnonzero(np.diff(local.year[days])) + 1
    cuts = [int(each) for each in new_years if _LEAST_DAYS <= each <= len(days) - _LEAST_DAYS]
    if not cuts and len(days) >= 4:
        cuts = [len(days) // 2]
    return [slice(a, b) for a, b in pairwise([0, *days[cuts].tolist(), len(local)])]


def score(
    assets: list[Asset],
    market: Market,
    local: pd.DatetimeIndex,
    options: ThresholdOptions,
    given: dict[str, Array],
) -> tuple[list[dict[str, Any]], dict[str, Array]]:
    """Return a row for each period that is scored, and by asset the thresholds to use next.

    `given` holds thresholds from other data, by asset.
    """

    def desk(asset: Asset, window: slice, lookback: int = options.lookback) -> Desk:
        return Desk.of(asset, market, local, window, lookback)

    def tuned(desk: Desk) -> Array:
        return desk.search(options.starts, weekends=options.weekends)

    def row(source: str, window: slice, thresholds: dict[str, Array]) -> dict[str, Any]:
        knowing = [desk(asset, window, 0) for asset in assets]
        return {
            "tuned_on": source,
            "scored_on": _label(local[window]),
            "profit": sum(desk(each, window).benefit(thresholds[each.name]) for each in assets),
            "profit_with_hindsight": sum(each.benefit(tuned(each)) for each in knowing),
        }

    def tuned_on(window: slice) -> dict[str, Array]:
        return {asset.name: tuned(desk(asset, window)) for asset in assets}

    if given:
        rows = [row("other data", slice(None), given)]
        return rows, tuned_on(slice(None))
    windows = split(local)
    rows = [row(_label(local[past]), then, tuned_on(past)) for past, then in pairwise(windows)]
    last_year = int(np.searchsorted(local, local[-1] - pd.Timedelta(days=366), side="right"))
    return rows, tuned_on(slice(last_year, None))


def _label(local: pd.DatetimeIndex) -> str:
    return f"{local[0]:%Y-%m-%d} to {local[-1]:%Y-%m-%d}"
