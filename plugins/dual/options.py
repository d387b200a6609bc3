"""The options of the study ``thresholds``."""

from __future__ import annotations

from typing import Literal

from pypsa_storage_ext import Parameters, parameter


class Thresholds(Parameters):
    """How far from the mean price one device trades."""

    buy: float = parameter(..., "of the mean", "Buy at this much below it, or less", ge=0, le=1)
    sell: float = parameter(..., "of the mean", "Sell at this much above it, or more", ge=0, le=1)
    weekend_buy: float | None = parameter(None, "of the mean", "By default buy", ge=0, le=1)
    weekend_sell: float | None = parameter(None, "of the mean", "By default sell", ge=0, le=1)

    def by_day_kind(self) -> list[list[float]]:
        """Return buy and sell for weekdays, and for the weekend."""
        buy = self.buy if self.weekend_buy is None else self.weekend_buy
        sell = self.sell if self.weekend_sell is None else self.weekend_sell
        return [[self.buy, self.sell], [buy, sell]]


class ThresholdOptions(Parameters):
    """The options of the study ``thresholds``."""

    step: float | None = parameter(
        None, "min", "Length of a step; by default that of the prices", ge=1
    )
    imbalance_prices: Literal["settlement", "dispatch"] = parameter(
        "settlement", "", "settlement (the surplus and shortage prices), or the paper's dispatch"
    )
    weekends: bool = parameter(False, "", "Search separate thresholds for Saturday and Sunday")
    starts: int = parameter(8, "", "Starting points of the pattern search", ge=1, le=1000)
    thresholds: dict[str, Thresholds] = parameter(
        {}, "", "By device's name in the schedule: use these, and do not search"
    )
    optimum: bool = parameter(True, "", "Also find the optimum with perfect foresight")
    time_limit: float | None = parameter(None, "s", "For the optimum", gt=0)
    causal: bool = parameter(True, "", "Also tune and score the rule on past prices alone")
    lookback: int = parameter(7, "days", "Whose mean price the causal rule uses", ge=1, le=366)
    causal_thresholds: dict[str, Thresholds] = parameter(
        {}, "", "Tuned on other data: score the causal rule with these over the whole period"
    )
