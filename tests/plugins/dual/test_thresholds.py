"""The study ``thresholds``."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pypsa_storage_plugins.dual.desk import Desk
from pypsa_storage_plugins.dual.volatility import daily_volatility

import pypsa_storage_ext as pse
from pypsa_storage_ext.studies import Trading, finance, runner, set_up

pytestmark = pytest.mark.slow

CALM = [(0, 0)] * 4
BATTERY = {"concept": "battery", "p_nom": 1, "e_nom": 1}
RULE_ONLY = {"optimum": False, "causal": False}


def run(case, **options):
    return pse.run(case | {"study": "thresholds", "options": RULE_ONLY | options})


def column(result, device, name):
    return result.schedule.loc[result.schedule["asset"] == device, name].to_numpy()


def fixed(buy, sell, *devices):
    return {name: {"buy": buy, "sell": sell} for name in devices}


@pytest.mark.parametrize(
    ("price", "power"),
    [([45, 39, 55, 61], [0, -1, 0, 1]), ([-45, -61, -55, -39], [0, -1, 0, 1])],
    ids=["mean of 50", "mean of -50"],
)
def test_thresholds_lie_around_the_days_mean(dutch, price, power):
    result = run(dutch({"b": BATTERY}, price), thresholds=fixed(0.2, 0.2, "b"))
    np.testing.assert_allclose(column(result, "b", "p"), power)


def test_transfer_by_hand(dutch):
    """The bulk store buys 2 MWh a quarter; the fast one takes 1 MWh, at 0.8 * 0.5, when idle.

    The first transfer is cut to what has been bought, and an hour's transfers to 5 MWh.
    """
    bulk = {"p_nom": 8, "e_nom": 8, "efficiency_store": 1, "efficiency_dispatch": 0.8}
    fast = {"p_nom": 4, "e_nom": 1, "efficiency_store": 0.5, "efficiency_dispatch": 1}
    fast["rated_at"] = "store"
    assets = {"x": {"concept": "dual", "market": {"fast": "imbalance"}, "bulk": bulk, "fast": fast}}
    quarters = [(0, 0), (1, 100), (0, 0), (2, 100), *CALM]
    result = run(dutch(assets, [10, 30], quarters), thresholds=fixed(0, 0, "x bulk", "x fast"))
    np.testing.assert_allclose(column(result, "x bulk", "inflow") / 4, [-2, 0, -2.5] + [0] * 5)
    np.testing.assert_allclose(column(result, "x fast", "p") / 4, [0, 0.8, 0, 1, 0, 0, 0, 0])
    benefit = {"x bulk": -80 + 3.5 * 0.8 * 30, "x fast": 180}
    assert result.summary["benefit"] == pytest.approx(benefit)
    assert result.summary["pairs"]["x"]["gain"] == pytest.approx(184 / (6.4 * 30 - 80) - 1)


devices = st.fixed_dictionaries(
    {
        "p_nom": st.sampled_from([1, 4, 20]),
        "efficiency_store": st.sampled_from([0.7, 0.95, 1]),
        "efficiency_dispatch": st.sampled_from([0.6, 0.9]),
        "standing_loss": st.sampled_from([0, 0.05]),
        "throughput_cost": st.sampled_from([0, 3]),
        "level_initial": st.sampled_from([0, 0.6]),
        "level_final": st.none(),
    }
)


@settings(max_examples=6)
@given(devices, devices, st.integers(0, 10**6), st.sampled_from([1, 4]), st.booleans())
def test_energy_balances_and_no_rule_beats_the_optimum(dutch, bulk, fast, seed, split, swapped):
    rng = np.random.default_rng(seed)
    bulk, fast = bulk | {"e_nom": 30}, fast | {"e_nom": float(rng.choice([0.5, 4]))}
    market = {"bulk" if swapped else "fast": "imbalance"}
    quarters = list(zip(rng.choice([-1, 0, 1, 2], 32), rng.normal(30, 90, 32), strict=True))
    case = dutch(
        {"x": {"concept": "dual", "market": market, "bulk": bulk, "fast": fast}},
        rng.normal(30, 30, 8 * split),
        quarters,
        start="2023-01-06 20:00",
        step=f"{60 // split}min",
    )
    searched = run(case, weekends=True, optimum=True, starts=2)
    chance = run(case, thresholds=fixed(*rng.random(2) / 3, "x bulk", "x fast"))
    for result in (searched, chance):
        assert result.summary["profit"] <= searched.summary["optimum"]["profit"] + 1e-6
        assert result.summary["replayed_profit"] == pytest.approx(result.summary["profit"])
        assert result.summary["undelivered_mwh"] == pytest.approx(0, abs=1e-6)
        own = {key: result.schedule.query(f"asset == 'x {key}'") for key in ("bulk", "fast")}
        moved = {}
        for key, plant in {"bulk": bulk, "fast": fast}.items():
            power, level = own[key]["p"].to_numpy(), own[key]["level"].to_numpy()
            before = np.append(plant["level_initial"] * plant["e_nom"], level[:-1])
            factor = np.where(
                power > 0, 1 / plant["efficiency_dispatch"], plant["efficiency_store"]
            )
            moved[key] = level - before * (1 - plant["standing_loss"]) ** 0.25 + power * factor / 4
            assert level.min() > -1e-9 and level.max() < plant["e_nom"] + 1e-9
        efficiency = bulk["efficiency_dispatch"] * fast["efficiency_store"]
        np.testing.assert_allclose(moved["fast"], -efficiency * moved["bulk"], atol=1e-9)
        assert moved["fast"].min() > -1e-9
        assert np.abs(moved["fast"] * own["fast"]["p"]).max() < 1e-9


def test_weekends_get_their_own_thresholds(dutch):
    """Friday pays for waiting for the extremes; Saturday's small spread needs low thresholds."""
    price = [40, 10, 60, 90] * 6 + [45, 55] * 12
    case = dutch({"b": BATTERY}, price, start="2023-01-06")
    assert run(case).summary["profit"] == pytest.approx(6 * 80)
    apart = run(case, weekends=True)
    assert apart.summary["profit"] == pytest.approx(6 * 80 + 12 * 10)
    again = run(case, thresholds=apart.summary["thresholds"])
    assert again.summary["profit"] == apart.summary["profit"]


def desk_of(case, imbalance_prices="settlement", **how):
    inputs = runner.prepare(pse.load_case(case))
    assets, market, _ = set_up(inputs, Trading(imbalance_prices=imbalance_prices))
    local = market.horizon.snapshots.tz_localize("UTC").tz_convert(inputs.case.timezone)
    return Desk.of(assets[0], market, local, **how)


def test_causal_rule_never_sees_a_later_price(dutch):
    price = np.random.default_rng(0).normal(50, 20, 96)
    changed = np.append(price[:60], price[60:] + 200)

    def early_trades(price, lookback):
        desk = desk_of(dutch({"b": BATTERY}, price), lookback=lookback)
        desk.benefit(np.full((1, 2, 2), 0.1), trace := desk.empty_trace())
        return trace[0, :60, 0]

    assert early_trades(price, 2).any()
    assert np.array_equal(early_trades(price, 2), early_trades(changed, 2))
    assert not np.array_equal(early_trades(price, 0), early_trades(changed, 0))


def test_causal_rule_is_tuned_on_one_year_and_scored_on_the_next():
    def years(start, end, **options):
        data = {"price": {"synthetic": "nl-price"}}
        case = {"start": start, "end": end, "data": data, "assets": {"b": BATTERY}}
        return run(case, causal=True, **options).summary["causal"]

    (scored,) = years(2015, 2017)["periods"]
    assert scored["tuned_on"] == "2015-01-01 to 2015-12-31"
    assert scored["scored_on"] == "2016-01-01 to 2016-12-31"
    assert 0 < scored["profit"] < scored["profit_with_hindsight"]
    carried = years(2016, 2017, causal_thresholds=years(2015, 2016)["next_thresholds"])
    # Apart, the second year starts without a week of earlier prices.
    assert carried["profit"] == pytest.approx(scored["profit"], rel=0.02)


def test_volatility_by_hand():
    times = pd.date_range("2023-01-01 20:00", periods=9, freq="h")
    price = pd.Series([10, 20, 20, 5, 0, 7, 14, np.nan, 3], times)
    found = daily_volatility(price, "Europe/Amsterdam")
    np.testing.assert_allclose(found, [np.std([2, 1], ddof=1), np.std([0, 2], ddof=1)])


@pytest.mark.parametrize(
    ("payback", "rates"), [(17.30, [1.42, -1.73, -8.90]), (14.64, [3.17, 0.31, -6.39])]
)
def test_rates_of_return_of_tables_5_and_6(payback, rates):
    found = [100 * finance.irr(payback, 1, years) for years in (20, 15, 10)]
    np.testing.assert_allclose(found, rates, atol=0.006)


def test_bundled_case_with_both_cost_benefit_studies(tmp_path):
    case = pse.load_case("netherlands-dual", changes={"start": "2016-03-21", "end": "2016-04-04"})
    result = pse.run(case, out=tmp_path)
    summary = result.summary
    assert summary["pairs"]["pair"]["bulk_alone"] < summary["profit"] < summary["optimum"]["profit"]
    assert list(summary["benefit"].values()) == pytest.approx(list(summary["revenue"].values())[:2])
    first, second, constant, real = summary["variants"].values()
    assert 0 <= real["replayed_profit"] < constant["replayed_profit"]
    investments = [each["cost_benefit"]["investment"] for each in (first, second)]
    assert investments == pytest.approx([68.16e6, 53.995e6])
    net = first["profit"] * 8760 / (14 * 24 - 1) - 50 * 3900 - 40 * 6900
    assert first["cost_benefit"]["payback_years"] == pytest.approx(68.16e6 / net)
    assert result.tables["Variants"]["payback_years"].iloc[:3].notna().sum() == 2
    saved = pse.Network(tmp_path / "network.nc").storage.replay().summary
    assert saved.loc["pair", "replayed_profit"] == pytest.approx(summary["profit"])


@pytest.mark.parametrize(
    ("battery", "options", "message"),
    [
        ({"e_nom_extendable": True}, {}, "fixed sizes"),
        ({"level_initial": 0.5}, {}, "level_final to null"),
        ({"cycle_limit": 300}, {}, "cycle_limit"),
        ({}, {"thresholds": fixed(0, 0, "c")}, r"one entry for each of \['b'\]"),
    ],
)
def test_what_the_rule_cannot_honour_is_refused(dutch, battery, options, message):
    with pytest.raises(pse.InputError, match=message):
        run(dutch({"b": BATTERY | battery}, [1, 2]), **options)


@pytest.mark.parametrize(
    ("battery", "on_grid", "optimum"),
    [
        ({"p_nom": 50, "e_nom": 500, "round_trip": 0.8}, 1_303_328, 1_469_099),
        (
            {"p_nom": 20, "e_nom": 5, "round_trip": 0.9025, "market": "imbalance"},
            763_974,
            1_683_196,
        ),
    ],
)
def test_each_device_alone_in_2016(reference, battery, on_grid, optimum):
    files = {"price": "nl_price_2016_2024.csv", "imbalance": "nl_imbalance_2016.csv"}
    del files["price" if "market" in battery else "imbalance"]
    case = {
        "timezone": "Europe/Amsterdam",
        "start": 2016,
        "end": 2017,
        "data": {name: {"file": str(reference / "data" / file)} for name, file in files.items()},
        "assets": {"b": {"concept": "battery", "rated_at": "store", **battery}},
    }
    summary = run(case, optimum=True, imbalance_prices="dispatch").summary
    assert summary["optimum"]["replayed_profit"] == pytest.approx(optimum, rel=1e-3)
    assert summary["replayed_profit"] >= 0.995 * on_grid
    desk = desk_of(case, imbalance_prices="dispatch")
    grid = itertools.product(np.arange(101) / 100, repeat=2)
    assert max(desk.benefit([[each, each]]) for each in grid) == pytest.approx(on_grid, rel=1e-4)
