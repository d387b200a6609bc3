"""For a study that sets the price of one market itself, and schedules by methods of its own."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import linopy
import numpy as np

from pypsa_storage_ext.api.own_rules import own_obstacle
from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.api.plant import Plant
from pypsa_storage_ext.physics.band import starts_outside
from pypsa_storage_ext.physics.curves import Curves
from pypsa_storage_ext.physics.design import Design
from pypsa_storage_ext.physics.devices import Asset, Device
from pypsa_storage_ext.solve.lp.problem import Problem
from pypsa_storage_ext.solve.lp.session import Session
from pypsa_storage_ext.solve.price_taker.market import DAY_AHEAD, Market, Venue, read_trades, trader
from pypsa_storage_ext.studies import engines
from pypsa_storage_ext.studies.engines import Settings, Solved
from pypsa_storage_ext.studies.inputs import Inputs
from pypsa_storage_ext.studies.scenarios import Timeline
from pypsa_storage_ext.studies.trading import read_inflows, with_further_series


def one_market(inputs: Inputs, timeline: Timeline, price: Array) -> tuple[list[Asset], Market]:
    """Put a case's assets, with their inflows and series, on one market at `price` EUR/MWh."""
    assets = engines.make_assets(inputs.assets, dict.fromkeys(inputs.assets, DAY_AHEAD))
    venues = {DAY_AHEAD: Venue(np.atleast_2d(price))}
    market = Market(timeline.horizon, venues, inflows=read_inflows(inputs, timeline))
    return assets, with_further_series(market, assets, timeline)


def at_price(solved: Solved, assets: list[Asset], market: Market, price: Array) -> Solved:
    """Return the same schedules, traded on `one_market` at another `price`."""
    market = replace(market, venues={DAY_AHEAD: Venue(np.atleast_2d(price))})
    traded = replace(solved.operation, runs=[market.priced(run) for run in solved.operation.runs])
    return replace(
        solved, operation=traded, network=lambda: engines.network_of(assets, market, traded)
    )


def solve_extended(
    assets: list[Asset],
    market: Market,
    settings: Settings,
    extend: Callable[[linopy.Model, linopy.Variable], None],
) -> Solved:
    """Optimise on `one_market` with further rows and costs.

    `extend` adds them. It gets the model, and the MW that all assets together buy in each snapshot.
    """

    def extra(n: Any) -> None:
        extend(n.model, n.model.variables["Generator-p"].sel(name=trader(DAY_AHEAD), drop=True))

    n = engines.market_network(market, assets)
    converged = engines.solve_network(n, market, settings, extra=extra)
    trades, outcome = read_trades(n, market), n.storage.outcome
    return Solved(trades, "linopy", lambda: n, converged=converged, outcome=outcome)


def curves_of(plant: Plant) -> Curves:
    """Return the curves of a plant of fixed sizes."""
    return Design(plant).curves


def is_plain_store(device: Device, market: Market) -> bool:
    """Tell whether its charge, its discharge and its level in each step describe a device.

    Its curves are then straight and without gaps, although they may change with the level, and
    nothing binds it but its band and its first and last level.
    """
    plant = device.plant
    given = engines.has_grid_terms(device) or market.given(device) or device.asset in market.inflows
    ruled = plant.cyclic or plant.spill_limit() or own_obstacle(plant)
    if given or ruled or any(size.low <= 0 for size in plant.sizes()):
        return False
    curves = curves_of(plant)
    always_open = (np.abs(curves.sample.power[..., -1]) > 0).all() and curves.low < curves.high
    always_open &= not starts_outside(curves, {})
    one_each_way = sorted(curves.direction) == [-1, 0, 1]
    plain = curves.traits.unbroken and curves.traits.straight and not curves.traits.switches
    return bool(one_each_way and always_open and plain)


class LinearProgram(Session):
    """An LP that stays in HiGHS, so that it is solved again in a few pivots after each change.

    It minimises ``cost @ x``, with ``x`` within `bounds` and ``matrix @ x`` within `limits`.
    """

    def __init__(
        self, matrix: Any, cost: Array, bounds: tuple[Array, Array], limits: tuple[Array, Array]
    ) -> None:
        rows, columns = map(np.arange, matrix.shape)
        problem = Problem(matrix, cost, *bounds, columns < 0, *limits, columns, rows)
        super().__init__(problem, {"output_flag": False})
        self.use_simplex()
