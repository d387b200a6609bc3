"""The residual load and its days, and how a schedule is judged on them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pypsa_storage_ext import InputError, Inputs
from pypsa_storage_ext.studies import (
    Array,
    Asset,
    Device,
    Market,
    Replay,
    Solved,
    Timeline,
    at_price,
    make_timeline,
    one_market,
)

from .options import PeakShavingOptions

SIGNS = {"load": 1, "losses": 1, "net_export": 1, "wind": -1, "solar": -1}
"""The series that make up the residual load (eq. 2)."""


class Days:
    """The local days of equally long steps."""

    def __init__(self, snapshots: pd.DatetimeIndex, timezone: str) -> None:
        clock = snapshots.tz_localize("UTC").tz_convert(timezone).tz_localize(None)
        self.of_step, self.dates = pd.factorize(clock.normalize())
        self.steps = np.bincount(self.of_step)
        self.firsts = np.cumsum(self.steps) - self.steps

    def mean(self, values: Array) -> Array:
        """Return each day's mean."""
        return np.add.reduceat(values, self.firsts) / self.steps

    def peak(self, values: Array) -> Array:
        """Return each day's highest value."""
        return np.maximum.reduceat(values, self.firsts)

    def load_factors(self, load: Array) -> Array:
        """Return each day's mean over its peak (eq. 15); 0 for a day without a positive peak."""
        peak = self.peak(load)
        return np.divide(self.mean(load), peak, out=np.zeros(len(peak)), where=peak > 0)


@dataclass
class Point:
    """One schedule, with what its replay achieves.

    Attributes
    ----------
    load
        The residual load with the delivered power (eq. 16).
    money
        The replay's accounts, summed over the devices.
    weight
        The EUR that a unit of unevenness was taken to cost.
    warm
        Whatever lets the solver that made this point start from it again.
    """

    solved: Solved
    replay: Replay
    load: Array
    load_factors: Array
    money: dict[str, float]
    converged: bool = True
    weight: float = 0.0
    warm: Any = None

    @property
    def revenue(self) -> float:
        """EUR delivered: eq. 14 with its sign turned, less the running costs."""
        return self.money["replayed_profit"]

    @property
    def unevenness(self) -> float:
        """The sum over the days of (1 - load factor) squared (eq. 13)."""
        return float(np.square(1 - self.load_factors).sum())


@dataclass
class Site:
    """Plants of fixed sizes behind one meter; `buy` and `sell` are EUR/MWh with the fees."""

    assets: list[Asset]
    market: Market
    timeline: Timeline
    days: Days
    load: Array
    buy: Array
    sell: Array

    @property
    def devices(self) -> list[Device]:
        """The devices of all assets."""
        return [device for asset in self.assets for device in asset.devices]

    @property
    def hours(self) -> float:
        """The length of a step."""
        return float(self.market.horizon.hours[0])

    def judge(self, solved: Solved) -> Point:
        """Replay the schedules, at the price that applies to each step's net trade."""
        power = sum(run.dispatch.power for run in solved.operation.runs)
        price = np.where(np.less(power, 0), self.buy, self.sell)
        solved = at_price(solved, self.assets, self.market, price)
        replay = Replay(solved.operation)
        load = self.load - sum(each.power[0] for each in replay.deliveries)
        money = dict(
            zip(replay.accounts, replay.accounts.to_numpy().sum(axis=0).tolist(), strict=True)
        )
        return Point(solved, replay, load, self.days.load_factors(load), money, solved.converged)


def read_site(inputs: Inputs) -> Site:
    """Check a case and align its series."""
    options: PeakShavingOptions = inputs.options
    _check_case(inputs)
    inputs.need("load")
    timeline = make_timeline(inputs, pd.Timedelta(minutes=options.step))
    steps = timeline.steps
    load = np.zeros(len(steps))
    for name in (each for each in SIGNS if each in inputs.series):
        load += SIGNS[name] * _power(timeline, name, interpolate=options.interpolate)
    days = Days(steps, inputs.case.timezone)
    if (means := days.mean(load)).min() <= 0:
        day = int(np.argmax(means <= 0))
        raise InputError(
            f"the residual load of {days.dates[day]:%Y-%m-%d} has a mean of {means[day]:,.0f} MW; "
            "a load factor needs a mean above zero, so check the series or leave that day out"
        )
    buy = timeline.values(options.buy_price, "EUR/MWh", "buying")[0] + options.buy_fee
    sell = timeline.values(options.sell_price, "EUR/MWh", "selling")[0] - options.sell_fee
    if (sell > buy).any():
        at = int(np.argmax(sell > buy))
        raise InputError(
            f"with the fees, selling pays more than buying costs at {steps[at]:%Y-%m-%d %H:%M} UTC "
            f"({sell[at]:g} against {buy[at]:g} EUR/MWh)"
        )
    assets, market = one_market(inputs, timeline, sell)
    return Site(assets, market, timeline, days, load, buy, sell)


def _power(timeline: Timeline, name: str, *, interpolate: bool) -> Array:
    """Return a part of the residual load, in which each of its own intervals keeps its energy.

    It is smoothed by a spline through the cumulative energy, since jumps would count as peaks.
    """
    held, series = timeline.values(name, "MW", "the residual load")[0], timeline.inputs.need(name)
    if not interpolate:
        return held
    from scipy.interpolate import CubicSpline

    edges, times = (
        np.asarray((each.append(pd.DatetimeIndex([series.end])) - each[0]) / pd.Timedelta(hours=1))
        for each in (series.values.index, timeline.steps)
    )
    energy = np.append(0, np.cumsum(series.values.to_numpy(float) * np.diff(edges)))
    return np.asarray(
        np.diff(CubicSpline(edges, energy, bc_type="natural")(times)) / np.diff(times)
    )


def _check_case(inputs: Inputs) -> None:
    if not inputs.assets:
        raise InputError("the case has no assets")
    if inputs.case.scenarios:
        raise InputError("the peak_shaving study takes no scenarios; run each period on its own")
    if inputs.case.engine == "dp":
        raise InputError(
            "engine dp does not apply, since a load factor ties a day's steps together"
        )
    for name, concept in inputs.assets.items():
        if inputs.placement[name].get("market", "day_ahead") != "day_ahead":
            raise InputError(f"asset {name!r}: the peak_shaving study has only one market")
        sizes = (size for plant in concept.devices().values() for size in plant.sizes())
        if chosen := next((size.name for size in sizes if size.extendable), None):
            raise InputError(
                f"asset {name!r}: the peak_shaving study needs fixed sizes; "
                f"set {chosen}_extendable to false, and sweep {chosen}"
            )
