"""Reserve products on a lossless 2 MW, 4 MWh store, where the best bids are plain to see."""

import numpy as np
import pandas as pd
import pytest

import pypsa_storage_ext as pse
from tests.support import QUIET, booked_cost, hourly, market


def solved(prices, level=0.5, **product):
    n = market(prices)
    # A steep running cost keeps it from trading.
    store = {"p_nom": 2, "e_nom": 4, "level_initial": level, "throughput_cost": 1000}
    n.storage.add("battery", "b", bus="grid", **store | product.pop("store", {}))
    n.storage.add_reserve("r", **{"capacity_price": 10, **product})
    assert n.optimize(**QUIET) == ("ok", "optimal")
    return n


def held(n):
    return n.storage.replay().schedule["reserve_r"].to_numpy()


@pytest.mark.parametrize(
    ("product", "megawatts"),
    [
        ({"backing": 0}, 2),
        ({"backing": 2}, 1),
        ({"backing": 2, "direction": "down", "level": 0.75}, 0.5),
        ({"backing": 2, "direction": "symmetric"}, 1),
        ({"backing": "worst_case", "block": "4h"}, 0.5),
        ({"backing": 0, "limit": 0.3}, 0.3),
    ],
)
@pytest.mark.slow
def test_power_and_energy_back_the_bid(product, megawatts):
    n = solved([500] * 4, **product)
    assert held(n) == pytest.approx(megawatts)
    assert n.objective == pytest.approx(-10 * 4 * megawatts)
    assert booked_cost(n) == pytest.approx(n.objective)
    assert n.storage.replay().summary.loc["b", "unbacked_reserve_mwh"] == pytest.approx(0, abs=1e-6)


def test_a_bid_holds_for_its_block_on_the_local_clock():
    prices = hourly([500] * 7)
    capacity = pd.Series([9, 9, -20, 9, 9, 9, -20], prices.index)
    n = solved(prices, capacity_price=capacity, block="4h", timezone="Europe/Brussels", backing=0)
    assert held(n) == pytest.approx([0, 0, 0, 2, 2, 2, 2])


def test_activated_energy_is_paid_and_must_be_bought_back():
    n = solved(
        [30] * 2,
        activation=0.25,
        activation_price=50,
        backing=0,
        limit=2,
        store={"throughput_cost": 0},
    )
    summary = n.storage.replay().summary.loc["b"]
    assert summary["activation_revenue"] == pytest.approx(2 * 2 * 0.25 * 50)
    assert summary["energy_revenue"] == pytest.approx(-30)
    assert summary["profit"] == pytest.approx(-n.objective) == pytest.approx(40 + 50 - 30)


def test_activation_beyond_the_backing_is_settled_at_the_penalty():
    n = solved([500] * 4, backing=1, activation_price=500)
    replay = n.storage.replay(activation={"r": 1}, penalty=7)
    # It holds 2 MWh, and is asked for 8.
    assert replay.summary.loc["b", "undelivered_mwh"] == pytest.approx(6)
    assert replay.schedule["p_delivered"].tolist() == pytest.approx([2, 0, 0, 0])
    milder = n.storage.replay(activation={"r": 1}, penalty=0).summary.loc["b", "replayed_profit"]
    assert milder - replay.summary.loc["b", "replayed_profit"] == pytest.approx(6 * 7)
    within = n.storage.replay(activation={"r": np.tile([1, 0, 0, 0], 4)})
    assert within.schedule["level_delivered"].tolist() == pytest.approx([1.5, 1, 0.5, 0])


@pytest.mark.parametrize(
    ("product", "message"),
    [
        ({"activation": [0, 1.5]}, "between 0 and 1, but is 1.5 at 2021-03-01 01:00"),
        ({"activation": -0.1}, "between 0 and 1"),
        ({"response_time": 2}, "'q' is too slow for a response_time of 2 s"),
        ({"assets": ["qq"]}, "did you mean 'q'"),
        ({"block": "5h"}, "block: must be step, 4h, day"),
        ({"direktion": "up"}, "did you mean 'direction'"),
        ({"capacity_price": hourly([1])}, "capacity_price has no value at 2021-03-01 01:00"),
    ],
)
def test_bad_products_are_named(product, message):
    n = market([10, 50])
    n.storage.add("gravity", "q", bus="grid")
    with pytest.raises(pse.InputError, match=message):
        n.storage.add_reserve("r", **product)
    assert len(n.c.generators.static) == 2
