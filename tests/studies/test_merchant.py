import numpy as np
import pandas as pd
import pytest

import pypsa_storage_ext as pse
from tests.support import hourly, random_prices, run_case

pytestmark = pytest.mark.slow

UNIT = {"concept": "battery", "p_nom": 1, "e_nom": 1}
ENGINES = ["dp", "linopy"]


def two_scenarios(folder, high, low, asset=UNIT, probabilities=(0.5, 0.5), **case):
    scenarios = {
        "kind": "series",
        "prices": {"high": "price", "low": "low"},
        "probabilities": probabilities,
    }
    return run_case(folder, high, asset, {"low": low}, scenarios=scenarios, **case)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(("shared", "profits"), [(False, [40, 0]), (True, [40, -10])])
def test_shared_bids_must_serve_every_scenario(tmp_path, engine, shared, profits):
    options = {"shared_bids": shared}
    result = two_scenarios(
        tmp_path, [10, 50], [30, 20], probabilities=[0.75, 0.25], engine=engine, options=options
    )
    assert list(result.summary["scenarios"].values()) == pytest.approx(profits)
    assert result.summary["profit"] == pytest.approx(0.75 * profits[0] + 0.25 * profits[1])
    assert result.network.storage.replay().summary["profit"].item() == pytest.approx(
        result.summary["profit"]
    )


@pytest.mark.parametrize(("omega", "profit"), [(0.1, 15), (0.9, 0)])
def test_an_owner_averse_to_risk_drops_a_bid_that_may_lose(tmp_path, omega, profit):
    options = {"shared_bids": True, "risk": {"alpha": 0.5, "omega": omega}}
    result = two_scenarios(tmp_path, [10, 50], [30, 20], options=options)
    assert result.summary["profit"] == pytest.approx(profit, abs=1e-6)
    assert "risk aversion" in result.notes[0]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(("chance", "size"), [(0.6, 1), (0.4, 0)])
def test_sizes_come_first(tmp_path, engine, chance, size):
    # A MWh costs 20 EUR over these two hours, and earns 40 in one scenario only.
    costs = {"energy_cost": 20 * 4380, "discount_rate": 0, "lifetime": 1}
    asset = (
        UNIT
        | costs
        | {"e_nom_extendable": True, "e_nom_max": 1, "p_nom_extendable": True, "p_nom_max": 1}
    )
    summary = two_scenarios(
        tmp_path, [10, 50], [30, 30], asset, [chance, 1 - chance], engine=engine
    ).summary
    assert summary["assets"]["plant"]["e_nom"] == pytest.approx(size)
    assert summary["net_profit"] == pytest.approx(size * (40 * chance - 20))


@pytest.mark.parametrize(
    ("probabilities", "message"),
    [
        ([0.5, 0.6], "add up to 1.1"),
        ([1.0], "one value for each of high, low"),
        ([2, -1], "low is negative"),
    ],
)
def test_probabilities_must_add_up(tmp_path, probabilities, message):
    with pytest.raises(pse.InputError, match=message):
        two_scenarios(tmp_path, [1, 2], [1, 2], probabilities=probabilities)


def test_years_as_scenarios_with_a_leap_year_and_generated_ones(tmp_path):
    times = pd.date_range("2019-01-01", "2021-01-01", freq="h", inclusive="left")
    prices = pd.Series(random_prices(5, len(times)), times)
    result = run_case(tmp_path, prices, UNIT, scenarios={"kind": "years", "generated": 1})
    alone = run_case(tmp_path, prices["2019"], UNIT).summary["profit"]
    profits, leap = result.summary["scenarios"], result.schedule.query("scenario == '2020'")
    assert profits["2019"] == pytest.approx(alone)
    assert profits["generated 1"] == pytest.approx(alone, rel=0.15)
    assert result.summary["profit"] == pytest.approx(np.mean(list(profits.values())))
    assert len(leap) == 8760
    assert leap["price"].tolist() == prices[leap["time"]].tolist()
    assert result.summary["synthetic_data"]


def test_forecast_scenarios_from_history_and_from_quantiles(tmp_path):
    prices = hourly(random_prices(6, 24 * 11))
    period = {"start": "2021-03-11", "end": "2021-03-12"}
    fitted = run_case(
        tmp_path, prices, UNIT, scenarios={"kind": "forecast", "count": 3, "history": 10}, **period
    )
    assert len(set(fitted.summary["scenarios"].values())) == 3
    day = prices["2021-03-11"]
    pd.DataFrame({"q10": day - 1, "q50": day, "q90": day + 1}).tz_localize("UTC").to_csv(
        tmp_path / "q.csv", index_label="time"
    )
    drawn = run_case(
        tmp_path,
        prices,
        UNIT,
        scenarios={"kind": "forecast", "quantiles": str(tmp_path / "q.csv")},
        **period,
    )
    assert np.abs(drawn.schedule["price"].to_numpy().reshape(5, 24) - day.to_numpy()).max() < 5


def test_finance_by_hand(tmp_path):
    asset = UNIT | {
        "energy_cost": 1_000_000,
        "maintenance_cost": 5200,
        "discount_rate": 0.05,
        "lifetime": 10,
        "round_trip": 1,
    }
    summary = run_case(tmp_path, [10, 50], asset).summary
    yearly, worth_of_one = 40 * 4380 - 5200, (1 - 1.05**-10) / 0.05
    finance = summary["finance"]
    assert finance["npv"] == pytest.approx(yearly * worth_of_one - 1e6)
    assert finance["payback_years"] == pytest.approx(1e6 / yearly)
    assert finance["levelised_cost"] == pytest.approx((1e6 / worth_of_one + 5200) / 4380 + 10)
    assert summary["net_profit"] * 4380 == pytest.approx(finance["annualised_profit"])
    assert summary["revenue"] == {"day_ahead": pytest.approx(40), "running cost": 0}


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(("forecast", "earned"), [([10, 50, 20, 70], 90), ([10, 50, 60, 70], 60)])
def test_operation_on_a_forecast_is_settled_at_the_real_prices(tmp_path, engine, forecast, earned):
    rolling = {"horizon": 4, "interval": 2, "forecast": "guess"}
    result = run_case(
        tmp_path,
        [10, 50, 20, 70],
        UNIT,
        {"guess": forecast},
        engine=engine,
        options={"rolling": rolling},
    )
    assert result.summary["rolling"] == pytest.approx(
        {"replayed_profit": earned, "share_kept": earned / 90}
    )


def test_the_default_forecast_keeps_part_of_the_profit(tmp_path):
    result = run_case(
        tmp_path, random_prices(7, 24 * 20), {"concept": "gravity"}, options={"rolling": {}}
    )
    assert 0.2 < result.summary["rolling"]["share_kept"] < 1


@pytest.mark.parametrize("reserves", [{}, {"r": {"capacity_price": 6}}])
def test_a_time_limit_gives_the_best_sizes_so_far_with_their_gap(tmp_path, reserves):
    asset = {"concept": "gravity", "block_cost": 2500, "machines": 2}
    asset |= {"blocks_extendable": True, "blocks_max": 2000}
    hurried, patient = (
        run_case(tmp_path, random_prices(8, 200, 90), asset, options={"reserves": reserves} | limit)
        for limit in ({"time_limit": 1e-6}, {})
    )
    found, best = hurried.summary["net_profit"], patient.summary["net_profit"]
    assert "time limit" in hurried.notes[0]
    assert 0 < found <= best <= found / (1 - hurried.summary["gap"])
