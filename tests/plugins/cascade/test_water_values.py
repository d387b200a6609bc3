"""Water values under uncertain inflow."""

import numpy as np
import pandas as pd
import pytest
from pypsa_storage_plugins.cascade import Stages, WaterPolicy, solve_stages
from scipy import sparse
from scipy.optimize import linprog

import pypsa_storage_ext as pse
from tests.support import QUIET, market

LAKE = {
    "reservoirs": {"lake": {"volume": 150e6}},
    "stations": {"plant": {"source": "lake", "flow_max": 20, "energy_equivalent": 1}},
}


def test_one_lake_over_three_stages():
    costs = np.array([50, 100, 150])
    stages = Stages(np.arange(0, 201, 50), [[0, 50, 100]] * 3, 150, costs[:, None, None])
    expected = [25_277.78, 20_000, 15_277.78, 11_388.89, 8_333.33]
    assert 150 * costs.sum() - solve_stages(stages)[0] == pytest.approx(expected, abs=0.005)


def test_one_lake_without_end():
    demand = np.array([7.5, 5, 2.5])[:, None]
    stages = Stages(np.arange(5, 15.1, 2.5), [[0, 5, 10]], demand, 1, spill_cost=10, discount=0.9)
    costs = demand.mean() / (1 - 0.9) - solve_stages(stages, repeat=True)[0, ::2]
    assert costs == pytest.approx([103.661, 119.167, 143.839], abs=0.0005)


def weather(years, seed=0):
    days = pd.date_range("2001", f"{2001 + years}", freq="D", inclusive="left")
    season = np.cos(2 * np.pi * days.dayofyear.to_numpy() / 365)
    wet = np.random.default_rng(seed).lognormal(-0.3, 0.8, len(days) // 7 + 1).repeat(7)
    inflow = pd.Series(10 * (1 - 0.8 * season) * wet[: len(days)], days)
    return inflow, pd.Series(50 + 20 * season - 8 * (days.dayofweek > 4), days)


def with_foresight(inflow, price, volume, flow_max, first, last):
    """The LP of a lake at 1 kWh/m3 in daily steps, in days of 1 m3/s."""
    days, eye = len(inflow), sparse.eye(len(inflow))
    rows = sparse.hstack([eye - sparse.eye(days, k=-1), eye, eye])
    bounds = [(0, volume / 86400)] * (days - 1) + [(last / 86400, volume / 86400)]
    bounds += [(0, flow_max)] * days + [(0, None)] * days
    costs = np.r_[np.zeros(days), -86.4 * price, np.zeros(days)]
    water = inflow.to_numpy() + (np.arange(days) == 0) * first / 86400
    return -linprog(costs, A_eq=rows, b_eq=water, bounds=bounds).fun


@pytest.fixture(scope="module")
def policy():
    return WaterPolicy(*weather(8), levels=21, **LAKE)


def test_a_run_on_other_years_keeps_its_water_and_loses_little(policy):
    inflow, price = weather(5, seed=1)
    run = policy.follow(inflow, price)
    left = run["lake.volume"].iloc[-1]
    assert left - 75e6 == pytest.approx(
        (inflow - run["plant.flow"] - run["lake.spill"]).sum() * 86400
    )
    best = with_foresight(inflow, price, 150e6, 20, 75e6, left)
    assert 0.95 * best < run["revenue"].sum() < 0.9999 * best


def test_a_run_does_not_see_later_weeks(policy):
    inflow, price = weather(1, seed=2)
    later = inflow.index.dayofyear > 140
    runs = [policy.follow(inflow * (1 + x * later), price + 30 * x * later) for x in (0, 1)]
    pd.testing.assert_frame_equal(runs[0][~later], runs[1][~later])
    assert not runs[0].equals(runs[1])


def test_values_fall_with_the_level_and_end_a_solve(policy):
    assert (policy.water_values.diff(axis=1).iloc[:, 1:] < 1e-9).all(axis=None)
    value = policy.water_values.loc[10, 0.5] * 1000
    n = market(
        pd.Series([0.9 * value, 1.1 * value], pd.date_range("2021-03-05", periods=2, freq="h"))
    )
    lake = {"volume": 150e6, "level_initial": 0.52, "end_value": policy.end_value("2021-03-05")}
    n.storage.add("cascade", "river", bus="grid", **LAKE | {"reservoirs": {"lake": lake}})
    n.optimize(**QUIET)
    assert n.storage.replay().schedule["plant.flow"].tolist() == pytest.approx([0, 20])


def test_a_moving_head_and_curved_units_are_followed_truly():
    curve = {"flow": [4, 8, 10], "efficiency": [0.8, 0.92, 0.9]}
    station = {"source": "lake", "tailwater": 0, "units": 2, "flow_max": 10, "efficiency": curve}
    river = {"reservoirs": {"lake": {"volume": 150e6, "bottom": 70, "top": 100}}}
    river["stations"] = {"plant": station}
    inflow, price = weather(1, seed=3)
    run = WaterPolicy(*weather(4), levels=21, **river).follow(inflow, price)
    each = run["plant.flow"] / run["plant.running"].clip(lower=1)
    efficiency = np.interp(each, curve["flow"], curve["efficiency"])
    assert run["p"].to_numpy() == pytest.approx(
        9.81e-3 * run["plant.head"] * run["plant.flow"] * efficiency
    )
    assert run["p"].mean() > 0.8 * 9.81e-3 * 85 * inflow.mean()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda i, p, r: (i[:200], p, r), "inflow must cover a whole year"),
        (lambda i, p, r: (i, p[:200], r), "price must cover a whole year"),
        (lambda i, p, r: (i.where(i.index.day != 3), p, r), "inflow has no number at 2001-01-03"),
        (lambda i, p, r: (i, p, r | {"gates": {"g": {"source": "lake"}}}), "no gates"),
        (lambda i, p, r: (i, p, r | {"stations": {}}), "at least one"),
    ],
)
def test_what_a_policy_cannot_use_is_refused(change, message):
    inflow, price, river = change(*weather(1), LAKE)
    with pytest.raises(pse.InputError, match=message):
        WaterPolicy(inflow, price, **river)
