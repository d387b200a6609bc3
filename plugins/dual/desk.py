"""One asset under the threshold rule: its devices' view of the markets, and the search."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pandas as pd
from pypsa_storage_plugins.battery import Battery

from pypsa_storage_ext import InputError
from pypsa_storage_ext.studies import Asset, Market

from .concept import Dual
from .rule import Array, Clock, Trader, empty_trace, run_alone, run_pair
from .search import pattern_search


def check_asset(asset: Asset) -> None:
    """Refuse what the rule cannot honour."""
    if not isinstance(asset.concept, Battery | Dual):
        raise InputError(
            f"asset {asset.name!r}: the thresholds study takes the concepts battery and dual, "
            f"not {asset.concept.concept}"
        )
    for device in asset.devices:
        if not isinstance(plant := device.plant, Battery):
            raise InputError(
                f"asset {device.name!r}: the threshold rule knows constant efficiencies only; use "
                "the merchant study"
            )
        obstacles = {
            "knows no inverter, taper or ageing": plant.inverter or plant.taper or plant.ageing,
            "needs fixed sizes; sweep them instead": any(s.extendable for s in plant.sizes()),
            "takes one plant, so give it the sizes of all plants": plant.plants != 1,
            "cannot keep a cycle_limit": plant.cycle_limit is not None,
            "cannot aim at a last level; set level_final to null, and cyclic to false": (
                plant.cyclic or plant.level_final
            ),
        }
        for reason, applies in obstacles.items():
            if applies:
                raise InputError(f"asset {device.name!r}: the threshold rule {reason}")


@dataclass
class Desk:
    """One device, or a pair, over one period.

    Thresholds are arrays by device, kind of day (weekday, weekend) and trade (buy, sell).
    """

    traders: list[Trader]
    clock: Clock

    @classmethod
    def of(
        cls,
        asset: Asset,
        market: Market,
        local: pd.DatetimeIndex,
        window: slice = slice(None),
        lookback: int = 0,
    ) -> Desk:
        """Seat an asset at its markets during `window` of the steps at the times `local`.

        With a `lookback`, mean prices are those of so many earlier days, not the day's own.
        """
        hours = float(market.horizon.hours[0])
        day = pd.factorize(local.normalize())[0]
        traders = [
            _trader(cast(Battery, d.plant), market.venues[d.bus], hours, day, window, lookback)
            for d in asset.devices
        ]
        hour = market.horizon.snapshots[window].floor("h").to_numpy().astype(np.int64)
        weekend = (local[window].dayofweek >= 5).astype(np.int64)
        return cls(traders, Clock(weekend, np.diff(hour, prepend=hour[0] - 1) > 0, hours))

    def alone(self, device: int) -> Desk:
        """Return one of the devices, without the other."""
        return Desk([self.traders[device]], self.clock)

    def benefit(self, thresholds: Array, trace: Array | None = None) -> float:
        """Return the EUR earned, and fill in `trace` as `run_alone` does."""
        run: Any = run_pair if len(self.traders) == 2 else run_alone
        trace = self.empty_trace() if trace is None else trace
        return run(*self.traders, self.clock, np.ascontiguousarray(thresholds, float), trace)

    def empty_trace(self) -> Array:
        """Return an array for `benefit` to fill."""
        return empty_trace(len(self.traders), len(self.clock.day_kind))

    def search(self, starts: int, *, weekends: bool = False) -> Array:
        """Return the best thresholds found, with a set for `weekends` or one for all days."""
        devices, trace = len(self.traders), self.empty_trace()

        def all_week(values: Array) -> Array:
            return values.reshape(devices, 1, 2).repeat(2, axis=1)

        shared = all_week(
            pattern_search(lambda x: self.benefit(all_week(x), trace), 2 * devices, starts)
        )
        if not weekends:
            return shared
        found = pattern_search(
            lambda x: self.benefit(x.reshape(shared.shape), trace), shared.size, starts, [shared]
        )
        return found.reshape(shared.shape)


def _trader(
    plant: Battery, venue: Any, hours: float, day: Array, window: slice, lookback: int
) -> Trader:
    price = venue.price[0]
    sides = (
        np.broadcast_to(each, venue.price.shape)[0] for each in (venue.can_buy, venue.can_sell)
    )
    reference = np.stack([_mean_price(price, side, day, lookback) for side in sides], axis=1)
    intervals = np.arange(len(price)) if venue.intervals is None else venue.intervals
    _, firsts, lengths = np.unique(intervals[window], return_index=True, return_counts=True)
    held = np.zeros(lengths.sum(), np.int64)
    held[firsts] = lengths
    charging, discharging = plant.grid_limits()
    figures = (
        charging * plant.efficiency_store * hours,
        discharging / plant.efficiency_dispatch * hours,
        plant.efficiency_store,
        plant.efficiency_dispatch,
        plant.e_nom,
        plant.level_initial * plant.e_nom,
        (1 - plant.standing_loss) ** hours,
        plant.throughput_cost,
    )
    return Trader(np.array(price[window], float), reference[window], held, *map(float, figures))


def _mean_price(price: Array, is_open: Array, day: Array, lookback: int) -> Array:
    """Return, where a trade is open, the mean price of the steps that are open to it."""
    daily = pd.DataFrame(
        {"total": np.bincount(day, price * is_open), "count": np.bincount(day, is_open)}
    )
    if lookback:
        daily = daily.rolling(lookback, min_periods=1).sum().shift()
    mean = (daily["total"] / daily["count"].where(daily["count"] > 0)).to_numpy()
    return np.where(is_open, mean[day], np.nan)
