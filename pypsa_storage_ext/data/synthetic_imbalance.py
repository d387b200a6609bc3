"""Synthetic Dutch imbalance prices that follow TenneT's settlement rules."""

from __future__ import annotations

from typing import Annotated, Literal, Self

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict, Field, model_validator

from pypsa_storage_ext.data.synthetic_calendar import Time, steps
from pypsa_storage_ext.data.synthetic_model import Model

_QUARTER = pd.Timedelta(minutes=15)
_Share = Annotated[float, Field(ge=0, le=1)]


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
    share_both: _Share = Field(description="Of quarter-hours in state 2.")
    share_down: _Share = Field(description="Of the others, those in state -1.")
    share_up: _Share = Field(description="Of the others, those in state 1.")
    both: Model = Field(description="A standard normal series; state 2 where it is highest.")
    direction: Model = Field(description="The same; state -1 where lowest, 1 where highest.")
    up: BalancingPrice
    down: BalancingPrice
    mid: BalancingPrice

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.share_down + self.share_up > 1:
            raise ValueError("share_down and share_up add up to more than 1")
        return self

    def sample(self, start: Time, end: Time, seed: int = 0) -> pd.DataFrame:
        """Generate the quarter-hours that cover `start` up to `end`, all in naive UTC."""
        from scipy.special import ndtr

        index = steps(start, end, _QUARTER)

        def held(model: Model) -> np.ndarray:
            series = model.sample(index[0], index[-1] + _QUARTER, seed)
            return series.reindex(index, method="ffill").to_numpy()

        day_ahead, rank = held(self.price), ndtr(held(self.direction))
        up, down, mid = (
            (each.slope * day_ahead + held(each.rest)).round(2)
            for each in (self.up, self.down, self.mid)
        )
        both = ndtr(held(self.both)) > 1 - self.share_both
        state = np.select([both, rank < self.share_down, rank > 1 - self.share_up], [2, -1, 1], 0)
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
