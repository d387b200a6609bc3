"""What a price-taker's schedule would be worth, had it been made at constant efficiency."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_storage_ext import progress
from pypsa_storage_ext.accessor.direct import solve_directly
from pypsa_storage_ext.api.scheme import has_end_value
from pypsa_storage_ext.errors import SolveError
from pypsa_storage_ext.network.components import quietly
from pypsa_storage_ext.network.plain import Plain
from pypsa_storage_ext.physics.curves import Curves
from pypsa_storage_ext.physics.design import can_store
from pypsa_storage_ext.physics.devices import Asset
from pypsa_storage_ext.physics.operation import Operation
from pypsa_storage_ext.physics.replay.statement import Replay
from pypsa_storage_ext.report import money
from pypsa_storage_ext.solve.price_taker.market import Market, add_bid_rules
from pypsa_storage_ext.studies import engines

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

TITLE = "What constant efficiency gets wrong"

_MOST_CELLS = 40_000
"""A year of quarter-hours. Beyond it the comparison would take longer than the study."""


def is_telling(assets: list[Asset], market: Market) -> bool:
    """Tell whether the comparison is fair and quick, and has a curve to show."""
    devices = [device for asset in assets for device in asset.devices]
    cells = len(devices) * int(np.prod(market.horizon.shape))
    curved = any(can_store(d.plant) and not Curves(d.plant).traits.linear for d in devices)
    curved &= not any(has_end_value(each.plant) for each in devices)
    return curved and not (market.products or market.risk) and cells <= _MOST_CELLS


def compare(assets: list[Asset], market: Market, penalty: float) -> pd.Series:
    """Schedule plants of fixed sizes as plain PyPSA would, and return the replay's totals."""
    progress.report("comparing with constant efficiency")
    plain = Plain(engines.market_network(market, assets))

    def prepare(n: pypsa.Network, _: Any) -> None:
        add_bid_rules(n, market)
        solve_directly(n.model)

    with quietly("pypsa"), quietly("linopy"):
        status, condition = plain.network.optimize(
            extra_functionality=prepare,
            include_objective_constant=False,
            log_to_console=False,
        )
    if status != "ok":
        raise SolveError(f"there is no schedule at constant efficiency ({condition})")
    runs = [market.priced(run) for run in plain.operation().runs]
    return Replay(Operation(market.horizon, [], runs), penalty).summary.sum()


def figure(promised: float, delivered: float, true_optimum: float) -> Figure:
    """Draw the promise of constant efficiency and its replay, above the true optimum."""
    amounts = {
        "Constant efficiency promises": promised,
        "That schedule delivers, after penalties": delivered,
        "The true optimum delivers": true_optimum,
    }
    return money.bars(pd.DataFrame({"Operating profit": amounts}), "Operating profit (EUR)")
