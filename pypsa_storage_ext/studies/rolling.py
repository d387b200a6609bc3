"""Operating on a forecast, window by window, and settling at the real prices."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Self

import numpy as np
import pandas as pd
from pydantic import model_validator

from pypsa_storage_ext import progress
from pypsa_storage_ext.api.parameters import Parameters, parameter
from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.errors import InputError, SolveError, unknown
from pypsa_storage_ext.network import internals
from pypsa_storage_ext.physics.design import Design
from pypsa_storage_ext.physics.devices import Asset, Device
from pypsa_storage_ext.physics.operation import Operation, Run
from pypsa_storage_ext.solve.dp.programme import Programme
from pypsa_storage_ext.solve.dp.task import Path, Task
from pypsa_storage_ext.solve.dp.tracking import going_on
from pypsa_storage_ext.solve.price_taker import engine as dp
from pypsa_storage_ext.solve.price_taker import market as markets
from pypsa_storage_ext.solve.price_taker.market import DAY_AHEAD, IMBALANCE, Market
from pypsa_storage_ext.studies import engines
from pypsa_storage_ext.studies.inputs import Inputs
from pypsa_storage_ext.studies.scenarios import Timeline

Forecast = Callable[[int, slice], Array]
"""Takes a scenario and a window of steps, and returns the prices expected at its start."""


class Rolling(Parameters):
    """Operation on a forecast of the day-ahead price."""

    horizon: float = parameter(48, "h", "How far each plan looks ahead", gt=0)
    interval: float = parameter(24, "h", "How much of each plan is carried out", gt=0)
    forecast: str | None = parameter(
        None, "", "The series of forecasts; by default one made from earlier prices"
    )
    known: list[str] = parameter([], "", "Other series that the operator knows in advance")

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.interval > self.horizon:
            raise ValueError("interval must not be longer than horizon")
        return self


def check_foresight(inputs: Inputs, market: Market, options: Rolling) -> None:
    """Refuse every series that a plan would foresee, unless the user says that it is known."""
    if IMBALANCE in market.venues:
        raise InputError(
            "options.rolling has no forecast of imbalance prices, so each plan would foresee "
            "them; leave out the assets on the imbalance market, or the option"
        )
    scenarios = inputs.case.scenarios
    prices = {"price", options.forecast, *(scenarios.prices.values() if scenarios else ())}
    others = [name for name in inputs.used if name not in prices]
    for name in set(options.known) - set(others):
        raise InputError(f"options.rolling.known: {unknown('series', name, others)}")
    varying = [name for name in others if np.ptp(inputs.series[name].values.to_numpy())]
    if foreseen := [name for name in varying if name not in options.known]:
        raise InputError(
            f"options.rolling forecasts only the price, so each plan would foresee "
            f"{', '.join(foreseen)}; give a number instead or, if the operator does know that "
            f"ahead, add known: [{', '.join(varying)}] to options.rolling"
        )


def _forecast(market: Market, timeline: Timeline, options: Rolling) -> Forecast:
    from pypsa_storage_ext.data.forecast import point_forecast

    real, snapshots = market.venues[DAY_AHEAD].price, market.horizon.snapshots
    use = "options.rolling.forecast"
    given = timeline.values(options.forecast, "EUR/MWh", use) if options.forecast else None

    def forecast(scenario: int, window: slice) -> Array:
        if given is not None:
            return given[scenario, window]
        if window.start == 0:
            return np.ones(window.stop)  # Nothing is known yet, and a flat price makes no trade.
        times = pd.DatetimeIndex(timeline.times[scenario]) if len(real) > 1 else snapshots
        history = pd.Series(real[scenario, : window.start], times[: window.start])
        return point_forecast(history, times[window], timeline.inputs.case.timezone).to_numpy()

    return forecast


def operate(
    assets: list[Asset],
    market: Market,
    timeline: Timeline,
    settings: engines.Settings,
    options: Rolling,
) -> Operation:
    """Plan plants at fixed sizes over a horizon, carry out its first interval, and move on."""
    forecast, settings = _forecast(market, timeline, options), replace(settings, time_limit=None)
    window, kept = (
        max(round(each / market.horizon.hours[0]), 1)
        for each in (options.horizon, options.interval)
    )
    steps = market.horizon.shape[1]
    windows = [
        (slice(first, min(first + window, steps)), min(kept, steps - first))
        for first in range(0, steps, kept)
    ]
    if engines.choose_engine(assets, market, settings)[0] == "dp":
        runs = [
            _with_dp(device, market, forecast, windows)
            for asset in assets
            for device in asset.devices
        ]
        return Operation(market.horizon, market.products, runs)
    n = engines.market_network(market, assets)
    for span, _ in _announced(windows):
        prices = np.array([forecast(s, span) for s in range(market.horizon.shape[0])])
        snapshots = market.horizon.snapshots[span]
        internals.set_series(
            n, "Generator", "marginal_cost", {markets.trader(DAY_AHEAD): prices}, snapshots
        )
        engines.solve_network(n, market, settings, snapshots)
    return markets.read_trades(n, market)


def _announced(windows: list[tuple[slice, int]]) -> Iterator[tuple[slice, int]]:
    for number, window in enumerate(windows, 1):
        progress.report(f"operating on a forecast, window {number} of {len(windows)}")
        yield window


def _with_dp(
    device: Device, market: Market, forecast: Forecast, windows: list[tuple[slice, int]]
) -> Run:
    programme = Programme(Design(device.plant).curves, dp.default_levels(market.horizon.shape[1]))
    # Calls without a price of their own settle at the energy's, so a bid's worth stays as it is.
    priced = any(p.activation_price is not None for p in market.products if p.offered_by(device))
    paths = []
    for scenario in range(market.horizon.shape[0]):
        whole = dp.task_for(device, programme.curves, market, scenario)
        last: tuple[Task, Path, int] | None = None
        parts = []
        for span, kept in _announced(windows):
            task = replace(whole.at_steps(span), goes_on=span.stop < len(whole.hours))
            task = going_on(programme.curves, *last, task) if last else task
            price = forecast(scenario, span)
            path = programme.path(task.at_price(price) if priced else replace(task, price=price))
            if path is None:
                raise SolveError(
                    f"asset {device.asset!r} cannot reach its level_final in the window from "
                    f"{market.horizon.snapshots[span.start]}"
                )
            if whole.start is None:
                whole = replace(whole, start=path.start, final=path.start)
            parts.append([values[:kept] for values in path[2:]])
            last = task, path, kept
        paths.append(
            Path(
                0.0,
                whole.start or 0.0,
                *(np.concatenate(each) for each in zip(*parts, strict=True)),
            )
        )
    return dp.assemble(device, market, paths)
