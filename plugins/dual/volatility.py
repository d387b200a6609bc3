"""Historical price volatility: eq. 30-31 of Ferreira et al. (2017)."""

from __future__ import annotations

import pandas as pd


def daily_volatility(price: pd.Series, timezone: str) -> pd.Series:
    """Return, by local day, the standard deviation of each price over the one before.

    `price` is indexed in naive UTC. A ratio is left out if either price is missing, if the
    earlier one is zero, or if that is of the day before.
    """
    day = price.index.tz_localize("UTC").tz_convert(timezone).tz_localize(None).normalize()
    before = price.groupby(day).shift()
    return (price / before.where(before != 0)).groupby(day).std().rename_axis("day")
