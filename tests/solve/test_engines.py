"""The two engines check each other, and the physics checks both."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pypsa_storage_ext as pse
from tests.support import random_prices, run_case

pytestmark = pytest.mark.slow

GRAVITY = {"concept": "gravity", "discount_rate": 0.09}
BATTERY = {"concept": "battery", "p_nom": 2, "e_nom": 5, "efficiency_store": 0.85}
PRODUCTS = [
    None,
    {"direction": "up", "activation_price": 60, "backing": 1},
    {"direction": "down", "activation_price": 5, "backing": 0.25},
    {"direction": "symmetric", "backing": 0.5},
]


@pytest.mark.parametrize("seed", range(12))
def test_the_engines_agree(tmp_path, seed):
    random = np.random.default_rng(seed)
    prices, product = random_prices(seed), PRODUCTS[seed % 4]
    asset = (
        BATTERY
        if seed >= 8
        else GRAVITY | {"blocks": int(random.integers(80, 400)), "machines": 1 + seed // 4}
    )
    rate = random.uniform(0, 0.3, len(prices))
    reserves = {"r": product | {"capacity_price": 8, "activation": "rate"}} if product else {}
    series = {"rate": rate} if product else {}
    assert prices.min() < 0
    dp, lp = (
        run_case(
            tmp_path, prices, asset, series, engine=engine, options={"reserves": reserves}
        ).summary
        for engine in ("dp", "linopy")
    )
    assert lp["replayed_profit"] == pytest.approx(dp["replayed_profit"], rel=0.005)
    for summary in (dp, lp):
        assert summary["profit"] == pytest.approx(summary["replayed_profit"], rel=0.001)
    assert dp["profit"] <= lp["profit"] / (1 - lp["gap"]) + 0.01


@pytest.mark.parametrize(
    "asset",
    [
        BATTERY | {"standing_loss": 0.02},
        GRAVITY | {"cyclic": True},
        GRAVITY | {"level_final": None},
    ],
)
def test_the_engines_agree_on_other_ends_and_losses(tmp_path, asset):
    dp, lp = (
        run_case(tmp_path, random_prices(20), asset, engine=e).summary for e in ("dp", "linopy")
    )
    assert lp["replayed_profit"] == pytest.approx(dp["replayed_profit"], rel=0.005)


@settings(max_examples=15)
@given(
    prices=st.lists(st.floats(-100, 300), min_size=2, max_size=30),
    blocks=st.integers(1, 600),
    machines=st.integers(1, 3),
    level=st.sampled_from([0, 0.3, 0.5, 1]),
)
def test_what_the_programme_promises_is_delivered(
    tmp_path_factory, prices, blocks, machines, level
):
    asset = GRAVITY | {"blocks": blocks, "machines": machines, "level_initial": level}
    result = run_case(tmp_path_factory.mktemp("case"), np.round(prices, 2), asset)
    schedule, capacity = result.schedule, blocks * result.plants["plant"].energy_per_level()
    assert result.summary["profit"] >= -1e-9
    assert result.summary["undelivered_mwh"] <= 1e-3 * max(result.summary["scheduled_mwh"], 1)
    assert schedule["plant_level"].between(-1e-9, blocks + 1e-9).all()
    # Energy only ever gets lost.
    assert (schedule["p"] + np.diff(schedule["level"], prepend=level * capacity) <= 1e-9).all()


def test_the_programmes_network_holds_its_result(tmp_path):
    asset = GRAVITY | {"blocks_extendable": True, "blocks_max": 300}
    options = {"reserves": {"r": {"capacity_price": 8, "activation": 0.1}}}
    result = run_case(tmp_path, random_prices(4), asset, engine="dp", options=options)
    n = result.network
    assert n.storage.replay().summary["profit"].item() == pytest.approx(result.summary["profit"])
    blocks_cost = (
        result.summary["assets"]["plant"]["blocks"] * 500 * 0.09 / (1 - 1.09**-30) * 2 / 365
    )
    assert n.objective == pytest.approx(blocks_cost - result.summary["profit"], abs=1e-3)
    assert n.statistics.capex().sum() == pytest.approx(result.summary["investment"], abs=1e-3)
    assert (
        n.statistics.energy_balance(groupby="bus_carrier").groupby("bus_carrier").sum().abs().max()
        < 1e-3
    )


@pytest.mark.parametrize(
    ("asset", "options", "reason"),
    [
        (GRAVITY | {"blocks_extendable": True}, {}, "finite blocks_max"),
        (GRAVITY, {"reserves": {"r": {"block": "4h"}}}, "spans several steps"),
        (GRAVITY, {"reserves": {"r": {}, "s": {}}}, "several reserve products"),
    ],
)
def test_the_programme_says_why_it_does_not_apply(tmp_path, asset, options, reason):
    with pytest.raises(pse.InputError, match=reason):
        run_case(tmp_path, [10, 50] * 4, asset, engine="dp", options=options)


@pytest.mark.parametrize("engine", ["dp", "linopy"])
def test_an_unreachable_final_level_is_named(tmp_path, engine):
    asset = GRAVITY | {"blocks": 5000, "level_initial": 0, "level_final": 1}
    with pytest.raises(pse.SolveError, match=r"(?s)(?=.*level_final)(?=.*'plant')"):
        run_case(tmp_path, [10, 50], asset, engine=engine)


@pytest.mark.parametrize("engine", ["dp", "linopy"])
def test_when_nothing_pays_the_best_design_is_shown(tmp_path, engine):
    sizing = {
        "blocks_extendable": True,
        "blocks_max": 300,
        "machines_extendable": True,
        "machines_max": 2,
    }
    result = run_case(tmp_path, [30.0] * 24, GRAVITY | sizing, engine=engine)
    best = result.summary["best_if_built"]["plant"]
    # Flat prices earn nothing, so the least loss is the annuity of the smallest plant.
    assert best["sizes"] == {"blocks": 1, "machines": 1}
    assert best["net_profit"] == pytest.approx(-93_100 * 0.09 / (1 - 1.09**-30) / 365)
    assert result.summary["net_profit"] == 0
    assert result.answer.startswith("Judged on 24 hours, less than a year, nothing pays")


def test_a_seasonal_store_is_left_to_the_solver(tmp_path):
    # A day cannot fill or empty either store, so the smaller one earns just as much.
    huge, large = (
        run_case(tmp_path, random_prices(1, 24), GRAVITY | {"blocks": b}) for b in (200_000, 10_000)
    )
    assert (huge.summary["engine"], large.summary["engine"]) == ("linopy", "dp")
    assert huge.summary["profit"] == pytest.approx(large.summary["profit"], rel=0.005)


def test_a_plant_without_limit_is_refused(tmp_path):
    asset = BATTERY | {"p_nom_extendable": True, "e_nom_extendable": True}
    with pytest.raises(pse.SolveError, match="finite _max"):
        run_case(tmp_path, [10, 50], asset)


def test_the_last_step_lands_on_the_final_level(tmp_path):
    """Fill up at 50, sell 9 MWh at 200, and buy back to half at 100, all less a slight leak."""
    asset = {"concept": "battery", "p_nom": 10, "e_nom": 10, "level_initial": 0.5}
    asset |= {"efficiency_store": 0.9, "efficiency_dispatch": 0.9, "standing_loss": 1e-4}
    summary = run_case(tmp_path, [50] * 22 + [200, 100], asset, engine="dp").summary
    assert summary["replayed_profit"] == pytest.approx(965.88, abs=0.1)
