"""The host's engines on a plant with gaps, whose curves depend on the level."""

import numpy as np
import pandas as pd
import pytest
from pypsa_storage_plugins.hydro import PumpedHydro

import pypsa_storage_ext as pse
from pypsa_storage_ext.physics.design import Design
from pypsa_storage_ext.solve import commitment, moves, system
from pypsa_storage_ext.solve.dp.programme import Programme
from pypsa_storage_ext.solve.dp.task import Task
from tests.benchmarks.paper_hydro import uphes_days
from tests.support import QUIET, hourly, market

pytestmark = pytest.mark.slow

PRICE = 50 + 30 * np.sin(np.arange(24) / 24 * 2 * np.pi + 3)


def network(**plant):
    n = pse.Network()
    n.set_snapshots(pd.date_range("2020", periods=24, freq="h"))
    n.add("Bus", "b")
    n.add("Generator", "market", bus="b", p_nom=100, p_min_pu=-1, marginal_cost=PRICE)
    n.storage.add("pumped_hydro", "x", bus="b", **plant)
    return n


def delivered(n):
    replay = n.storage.replay()
    row = replay.summary.loc["x"]
    assert row["undelivered_share"] <= 1e-4 and row["final_shortfall_mwh"] < 0.05
    return replay


def case(engine, **plant):
    return {
        "engine": engine,
        "start": "2021-10-05",
        "end": "2021-10-07",
        "data": {"price": {"synthetic": "be-price-2021"}},
        "assets": {"x": {"concept": "pumped_hydro", "lower": {"seepage": 0}} | plant},
    }


def test_the_engines_agree_and_the_flows_explain_the_volumes():
    by_dp, by_linopy = (pse.run(case(engine)) for engine in ("dp", "linopy"))
    profits = [each.summary["replayed_profit"] for each in (by_dp, by_linopy)]
    assert profits[0] > 1000 and profits[0] == pytest.approx(profits[1], rel=5e-3)
    rows = by_dp.schedule
    assert np.diff(rows["upper_volume"]) == pytest.approx(-3600 * rows["flow"][:-1], abs=5)
    generating = rows[rows["p"] > 0]
    assert (generating["head"] < generating["gross_head"]).all()
    assert (generating["p"] >= generating["turbine_p_min"] - 1e-3).all()
    assert (generating["p"] <= generating["turbine_p_max"] + 1e-3).all()


def test_power_and_volume_are_sized():
    sizes = {"p_nom_extendable": True, "p_nom_max": 12, "volume_extendable": True}
    n = network(preset="maizeret", **sizes, power_cost=1e4, volume_cost=2)
    assert n.optimize() == ("ok", "optimal")
    built = delivered(n).plants["x"]
    assert built.p_nom == pytest.approx(12) and 1e5 < built.volume < 2e6


def test_a_river_is_spilled_or_turbined():
    n = network(inflow=np.full(24, 14.0), lower_overflows=True, spill_max=20, level_initial=0.9)
    assert n.optimize() == ("ok", "optimal")
    rows = delivered(n).schedule
    assert rows["spill"].sum() > 0 and (rows["p"] > 0).all()


def test_slow_ramps_are_kept():
    n = network(ramp_up=0.001, ramp_down=0.002)
    assert n.optimize() == ("ok", "optimal")
    power = delivered(n).schedule["p"].to_numpy()
    change = np.diff(power)[power[1:] * power[:-1] > 0]
    assert change.max() <= 0.48 + 1e-6 and change.min() >= -0.96 - 1e-6 and np.ptp(change) > 0.48


def test_a_run_that_does_not_converge_says_so_and_can_be_delivered(monkeypatch):
    monkeypatch.setattr(moves, "settle", lambda *_: None)
    n = network()
    with pytest.warns(pse.StorageWarning, match="no deliverable schedule was found for 'x'"):
        assert n.optimize() == ("ok", "suboptimal")
    assert n.storage.outcome.deliverable and not n.storage.outcome.converged
    assert not delivered(n).schedule["p"].any()


@pytest.mark.parametrize("engine", ["dp", "linopy"])
def test_a_final_level_beyond_the_pumps_reach_is_named(engine):
    short = case(engine, level_initial=0.1, level_final=0.9) | {"end": "2021-10-05 04:00"}
    with pytest.raises(pse.SolveError, match="level_final"):
        pse.run(short)


def test_the_published_benchmark_holds_under_its_own_rules(reference):
    from scipy.interpolate import LinearNDInterpolator

    folder = reference / "benchmarks" / "uphes"
    names = ("performance", "upper_reservoir", "lower_reservoir", "days")
    curves, upper, lower, days = (pd.read_csv(folder / f"{name}.csv") for name in names)
    flows = {
        sign: LinearNDInterpolator(own[["head", "power"]] * [1, 10], own["flow"])
        for sign, own in curves.groupby(np.sign(curves["power"]))
    }
    found = uphes_days(reference)
    assert found["profit"].mean() >= 2790 and (found["final_m3"] >= 294_000).all()
    for day, prices in days.groupby("date")["price"]:
        volume, power = 277_500, found.loc[day, "power"]
        for p in power[power != 0]:
            head = np.interp(volume, *upper.T.values) - np.interp(588_000 - volume, *lower.T.values)
            inward = [flows[np.sign(p)](head, 10 * p + nudge) for nudge in (0, -0.1, 0.1)]
            volume -= 3600 * next(each for each in inward if np.isfinite(each))
        assert volume == pytest.approx(found.loc[day, "final_m3"], abs=500)
        assert prices @ power - 0.4 * power @ power == pytest.approx(found.loc[day, "profit"], 1e-4)


def test_water_that_seeps_away_is_not_counted_on():
    n = market(hourly(np.tile([0] * 6 + [200] * 6, 8), step="3h"), hours=3.0)
    n.storage.add("pumped_hydro", "x", bus="grid", lower={"seepage": 0.02, "groundwater_level": 3})
    assert n.optimize(price_taker=True, **QUIET) == ("ok", "optimal")
    # The first release found 87,578 EUR.
    assert 90_000 < delivered(n).summary.loc["x", "replayed_profit"] < -n.storage.outcome.bound


def test_a_plant_too_large_for_its_system_does_not_make_it_dearer():
    n = market(np.full(240, 100), hours=3.0)
    n.c.generators.static["p_min_pu"] = 0.0
    wind = np.random.default_rng(0).random(24).repeat(10) ** 2
    n.add("Generator", "wind", bus="grid", p_nom=3, p_max_pu=wind)
    n.add("Load", "hamlet", bus="grid", p_set=1.0)
    n.storage.add("battery", "cells", bus="grid", p_nom=20, e_nom=50)
    n.optimize(**QUIET)
    without = n.objective
    n.storage.add("pumped_hydro", "x", bus="grid")
    assert n.optimize(**QUIET) == ("ok", "optimal")
    assert n.objective <= without + 1e-3


def test_a_higher_limit_on_the_machine_does_not_earn_less():
    def gain(most):
        n = market(hourly([20, 20, 160, 160] * 2, step="6h"), hours=6.0)
        sizes = {"p_nom_extendable": True, "p_nom_max": most, "power_cost": 1e5}
        n.storage.add("pumped_hydro", "x", bus="grid", preset="maizeret", level_initial=0, **sizes)
        assert n.optimize(**QUIET) == ("ok", "optimal")
        return -n.objective

    # The relaxation would fill the reservoir in one step, and by half a machine more.
    assert gain(100) > 0.97 * gain(8) > 0


def test_a_steady_inflow_needs_a_reservoir():
    steady, series = (network(inflow=each) for each in (0.5, np.full(24, 0.5)))
    assert steady.c.stores.dynamic["storage_inflow"].equals(
        series.c.stores.dynamic["storage_inflow"]
    )
    with pytest.raises(pse.InputError, match="volume_min"):
        network(preset="maizeret", inflow=0.5, volume_extendable=True)


def test_a_plant_that_cannot_hold_its_modes_rests_alone(monkeypatch):
    n = network(lower={"seepage": 0})
    n.optimize(**QUIET)
    alone = -n.objective
    n.storage.add("pumped_hydro", "stuck", bus="b", lower={"seepage": 0})
    monkeypatch.setattr(commitment, "_holds_as_it_is", lambda *_: False)
    monkeypatch.setattr(system.System, "can_hold", lambda _, i, model: model.device.name == "x")
    assert n.optimize(**QUIET) == ("ok", "optimal")
    summary = delivered(n).summary
    assert summary.loc["stuck", "scheduled_mwh"] == 0
    assert summary.loc["x", "replayed_profit"] == pytest.approx(alone, rel=2e-3) and alone > 500


@pytest.mark.parametrize("seed", range(6))
def test_a_cycle_closes_although_water_is_nearly_free_at_its_end(seed):
    curves, ones = Design(PumpedHydro(lower={"seepage": 0})).curves, np.ones(30)
    programme, price = Programme(curves, 200), np.r_[PRICE, -1e-3 * ones[:6]]
    # One programme serves both starts, as it does in a solve.
    for start in np.random.default_rng(seed).uniform(0.4, 0.8, 2) * curves.capacity:
        path = programme.path(Task(ones, ones, price, start, start, closed=True, returns=True))
        assert 0 <= path.level[-1] - start < curves.capacity / 200 / 4  # Of one cell of the grid.


@pytest.mark.parametrize("down", [0.1, 0.37, 0.8])
def test_the_programme_finds_the_one_power_at_which_both_bids_fit(down):
    curves, hour = Design(PumpedHydro(lower={"seepage": 0})).curves, np.full(1, 0.25)
    middle = curves.capacity / 2
    point = curves.at(curves.state(np.full(2, middle)), hour, 1, np.array([0.0, 1.0]))
    least, most = point.power
    up_bid, down_bid = 0.99 * (1 - down) * (most - least), 0.99 * down * (most - least)
    bids = np.array([[[1e3, 1, 0, 0, 0, up_bid, 0], [1e3, 0, 1, 0, 0, down_bid, 0]]])
    task = Task(hour, hour, np.full(1, 50.0), middle, None, least=0.0, bids=bids)
    programme = Programme(curves, 200, 3)
    assert programme.path(task).power == pytest.approx(most - up_bid, rel=1e-4)
    earned = 0.25 * (1e3 * (up_bid + down_bid) + 50 * (most - up_bid))
    assert programme.value(task) == pytest.approx(
        earned - 0.25 * programme.path(task).cost[0], rel=1e-3
    )
