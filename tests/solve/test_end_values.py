"""What is left in a store has a value, which a rolling run takes from a coarse solve."""

import numpy as np
import pandas as pd
import pytest

import pypsa_storage_ext as pse
from tests.support import QUIET, hourly, market, random_prices

CURVES = {"load": [-1, -0.01, 0.01, 1], "efficiency": [1, 1, 1, 1]}


def solved(prices, concept, **parameters):
    n = market(prices)
    n.storage.add(concept, "x", bus="grid", **parameters)
    assert n.optimize(**QUIET)[0] == "ok"
    return n, n.storage.replay()


def test_a_table_by_hand():
    end_value = {"level": [0, 0.3, 0.8], "value": [90, 45, 10]}
    n, replay = solved(
        [60, 20], "table", p_nom=10, e_nom=10, curves=CURVES, level_initial=0.5, end_value=end_value
    )
    assert replay.schedule["level_delivered"].tolist() == pytest.approx([0, 8], abs=0.02)
    assert -n.objective == pytest.approx(5 * 60 - 8 * 20 + 3 * 45, rel=2e-3)
    assert replay.summary["end_value"].sum() == pytest.approx(3 * 45, abs=1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("concept", "parameters"),
    [
        ("battery", {"p_nom": 5, "e_nom": 20}),
        ("gravity", {}),
        ("subsea", {}),
        ("caes", {"preset": "adiabatic", "p_nom": 50, "max_hours": 4}),
        ("pumped_hydro", {"p_nom": 100, "max_hours": 6, "head": 300}),
        ("hydrogen", {"p_nom": 20, "e_nom": 40}),
    ],
)
def test_every_concept_ends_as_full_as_its_content_is_worth(concept, parameters):
    levels = []
    for value in (0, 1000):
        n, replay = solved(random_prices(0, 24, 80), concept, end_value=value, **parameters)
        assert replay.summary["replayed_profit"].sum() == pytest.approx(-n.objective, rel=5e-3)
        levels.append(replay.schedule["level_delivered"].iloc[-1] / n.stores["e_nom_opt"].iloc[0])
    assert levels[0] < 0.45 and levels[1] > 0.8


@pytest.mark.slow
def test_each_device_of_an_asset_has_its_own_end_value():
    devices = {
        key: {"preset": preset, "p_nom": 5, "e_nom": 10, "end_value": value}
        for key, preset, value in (("bulk", "caes_adiabatic", 1000), ("fast", "flywheel", 0))
    }
    schedule = solved(random_prices(0, 24, 80), "dual", **devices)[1].schedule
    last = schedule.groupby("asset")["level_delivered"].last()
    assert last["x bulk"] > 8 and last["x fast"] < 4.5


def test_a_cycle_has_no_end():
    with pytest.raises(pse.InputError, match="takes no end_value"):
        market([1, 2]).storage.add("subsea", "x", bus="grid", cyclic=True, end_value=10)


def seasons(weeks, step=6):
    """A year in which water comes in summer, and is needed in winter."""
    hours = np.arange(0, 168 * weeks, step)
    season, rng = np.cos(2 * np.pi * hours / 168 / weeks), np.random.default_rng(0)
    load = 100 + 35 * season + 15 * np.sin(2 * np.pi * hours / 24) + rng.normal(0, 6, len(hours))
    n = market(hourly(300 + 0 * hours, f"{step}h", "2021"), step)
    n.generators.loc["market", "p_min_pu"] = 0
    n.add(
        "Generator",
        [f"g{i}" for i in range(12)],
        bus="grid",
        p_nom=12,
        marginal_cost=np.arange(12) ** 2 + 5,
    )
    n.add("Load", "load", bus="grid", p_set=pd.Series(load, n.snapshots))
    return n, pd.Series(6 * (1 - 0.9 * season), n.snapshots)


def with_store(kind, weeks):
    n, inflow = seasons(weeks)
    if kind == "cascade":
        lake = {"volume": 2e6 * weeks, "bottom": 380, "top": 420, "inflow": inflow}
        station = {"source": "lake", "tailwater": 0, "flow_max": 20, "efficiency": 0.9}
        n.storage.add(kind, "x", bus="grid", reservoirs={"lake": lake}, stations={"A": station})
    elif kind:
        n.storage.add(kind, "x", bus="grid", p_nom=40, max_hours=30 * weeks, head=400)
    return n


def running_cost(n):
    power = n.generators_t.p.mul(n.snapshot_weightings["objective"], axis=0)
    return float((power * n.get_switchable_as_dense("Generator", "marginal_cost")).sum().sum())


def share_of_the_years_saving(kind, weeks, **options):
    none, whole, weekly = (with_store(each, weeks) for each in (None, kind, kind))
    for n in (none, whole):
        n.optimize(**QUIET)
    weekly.optimize.optimize_with_rolling_horizon(horizon=28, **QUIET, **options)
    assert weekly.storage.replay().summary["undelivered_share"].sum() < 2e-3
    last = [n.stores_t.e.iloc[-1].sum() for n in (weekly, whole)]
    assert last[0] >= 0.999 * last[1]
    return (running_cost(none) - running_cost(weekly)) / (running_cost(none) - running_cost(whole))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["cascade", "pumped_hydro"])
def test_a_seasonal_store_keeps_its_saving_in_weekly_windows(kind):
    assert share_of_the_years_saving(kind, weeks=12) >= 0.98
