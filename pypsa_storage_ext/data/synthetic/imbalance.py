"""Synthetic Dutch imbalance prices that follow TenneT's settlement rules."""

from __future__ import annotations

from typing import Literal

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict, Field

from pypsa_storage_ext.data.synthetic.calendar import Time, steps
from pypsa_storage_ext.data.synthetic.model import Model

_QUARTER = pd.Timedelta(minutes=15)


class Event(BaseModel):
    """Happens in the `share` of steps in which the standard normal series `score` is highest."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    share: float = Field(ge=0, le=1)
    score: Model


class BalancingPrice(BaseModel):
    """A price that is `slope` times the day-ahead price, plus `rest`."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    slope: float
    rest: Model


class ImbalanceModel(BaseModel):
    """The statistics of regulation states and their prices."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    format: Literal[1] = 1
    price: Model = Field(description="The day-ahead price.")
    both: Event = Field(description="State 2.")
    idle: Event = Field(description="Otherwise, state 0.")
    upward: Event = Field(description="Otherwise, state 1 and not -1.")
    up: BalancingPrice
    down: BalancingPrice
    mid: BalancingPrice

    def sample(self, start: Time, end: Time, seed: int = 0) -> pd.DataFrame:
        """Generate the quarter-hours that cover `start` up to `end`, all in naive UTC."""
        from scipy.special import ndtr

        index = steps(start, end, _QUARTER)

        def held(model: Model) -> np.ndarray:
            series = model.sample(index[0], index[-1] + _QUARTER, seed)
            return series.reindex(index, method="ffill").to_numpy()

        day_ahead = held(self.price)
        up, down, mid = (
            (each.slope * day_ahead + held(each.rest)).round(2)
            for each in (self.up, self.down, self.mid)
        )
        both, idle, upward = (
            ndtr(held(each.score)) > 1 - each.share for each in (self.both, self.idle, self.upward)
        )
        state = np.select([both, idle, upward], [2, 0, 1], -1)
        single = np.select([state == 1, state == -1], [up, down], mid)
        return pd.DataFrame(
            {
                "state": state,
                "price_up": np.where(both | (state == 1), up, np.nan),
                "price_down": np.where(both | (state == -1), down, np.nan),
                "price_shortage": np.where(both, np.maximum(up, mid), single),
                "price_surplus": np.where(both, np.minimum(down, mid), single),
            },
            index,
        )
