"""Operating on a forecast, window by window, and settling at the real prices."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from pypsa_storage_ext import engines, progress
from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.dp import engine as dp
from pypsa_storage_ext.dp.programme import Path, Programme
from pypsa_storage_ext.errors import SolveError
from pypsa_storage_ext.markets import market as markets
from pypsa_storage_ext.markets.market import DAY_AHEAD, Market
from pypsa_storage_ext.network import internals
from pypsa_storage_ext.physics.design import Design
from pypsa_storage_ext.physics.devices import Asset, Device
from pypsa_storage_ext.physics.operation import Operation, Run

Forecast = Callable[[int, slice], Array]
"""Takes a scenario and a window of steps, and returns the prices expected at its start."""


def operate(
    assets: list[Asset],
    market: Market,
    settings: engines.Settings,
    forecast: Forecast,
    window: int,
    kept: int,
) -> Operation:
    """Plan `window` steps of plants at fixed sizes, keep the first `kept`, and move on."""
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
    paths = []
    for scenario in range(market.horizon.shape[0]):
        whole = dp.task_for(device, programme.curves, market, scenario)
        level, direction, parts = whole.start, 0, []
        for span, kept in _announced(windows):
            task = replace(
                whole.at_steps(np.arange(span.start, span.stop)), start=level, direction=direction
            )
            if device.bus == DAY_AHEAD:
                task = task.at_price(forecast(scenario, span))
            path = programme.path(task)
            if path is None:
                raise SolveError(
                    f"asset {device.asset!r} cannot reach its level_final in the window from "
                    f"{market.horizon.snapshots[span.start]}"
                )
            if whole.start is None:
                whole = replace(whole, start=path.start, final=path.start)
            parts.append([values[:kept] for values in path[2:]])
            level, direction = (
                float(path.level[kept - 1]),
                int(programme.curves.count[path.mode[kept - 1]]),
            )
        paths.append(
            Path(
                0.0,
                whole.start or 0.0,
                *(np.concatenate(each) for each in zip(*parts, strict=True)),
            )
        )
    return dp.assemble(device, market, paths)
