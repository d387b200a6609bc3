"""The paper's methods, and the study that compares them with the default."""

import runpy

import numpy as np
import pytest
from pypsa_storage_plugins.hydro import PumpedHydro
from pypsa_storage_plugins.hydro.genetic import Genetic, evolve
from pypsa_storage_plugins.hydro.learning import Learning, learn, without_zones
from pypsa_storage_plugins.hydro.problem import Offer, Problem

import pypsa_storage_ext as pse
from tests.benchmarks.harness import ROOT
from tests.benchmarks.paper_hydro import belgian_day

pytestmark = pytest.mark.slow

STEADY = {
    "load_min": 0.5,
    "load_max": 1,
    "head_exponent": 0,
    "off_load_loss": 0,
    "off_head_loss": 0,
}
# 10 MW and 20 MWh at a constant head, without losses.
SIMPLE = {
    "p_nom": 10,
    "upper": {"volume": 20 * 3600 / 0.981, "bottom": 100, "top": 100},
    "lower": {"volume": 20 * 3600 / 0.981, "bottom": 0, "top": 0},
    "pump": STEADY | {"efficiency": 1, "start_cost": 5},
    "turbine": STEADY | {"efficiency": 1, "start_cost": 5},
    "ramp_up": 0.125,
    "ramp_down": 0.0625,
    "penstock_loss": 0,
    "running_cost": 1,
}
QUICK = {
    "end": "2017-07-12 12:00",
    "options.step": 60,
    "options.loop.mode_steps": 1,
    "options.genetic": {"population": 20, "generations": 10},
}


def problem(prices, offers=(), **plant):
    plants = {"x": PumpedHydro(**SIMPLE | plant)}
    return Problem(plants, np.ones(len(prices)), np.array(prices, float), list(offers))


def test_a_cycle_pays_its_running_costs_and_starts():
    cycle = problem([10, 50])
    learned = learn(cycle, Learning())
    assert learned.converged and len(learned.iterations) == 1
    assert learned.plan.profit(cycle) == pytest.approx(400 - 20 - 10)
    assert without_zones(cycle, Learning()).profit(cycle) == pytest.approx(400 - 20)
    bred = evolve(cycle, Genetic(population=30, generations=30), 100, seed=0)
    assert bred.profit(cycle) == pytest.approx(370, rel=0.02)


def test_only_variant_1_runs_in_the_forbidden_zone():
    little = problem([50], level_initial=0.1, level_final=0)
    assert without_zones(little, Learning()).power[0, 0] == pytest.approx(2)
    assert learn(little, Learning()).plan.power[0, 0] == 0


@pytest.mark.parametrize(
    ("fill", "seconds", "held"),
    [(1, 900, 5), (0.35, 900, 2), (1, 60, 1.25)],
    ids=["band", "water", "ramp"],
)
def test_upward_reserve_is_limited(fill, seconds, held):
    offer = Offer("up", True, False, seconds, 1000, np.inf, np.array([True]))
    plan = learn(problem([500], [offer], level_initial=fill, level_final=0), Learning()).plan
    assert plan.held[0, 0] == pytest.approx(held) and plan.power[0, 0] >= 5 - 1e-6


def test_each_start_runs_and_a_loop_cut_short_says_so():
    plants = {"x": PumpedHydro(preset="toubeau2019")}
    day = Problem(plants, np.ones(4), np.array([10.0, 10, 90, 90]), [])
    learned = learn(day, Learning(starts=[0.9, 0.6], iterations=1))
    assert list(learned.iterations.index) == [(0.9, 1), (0.6, 1)]
    assert not learned.converged and (learned.iterations["unsafe_mwh"] > 0.1).all()


def test_the_case_shows_the_papers_pattern(tmp_path):
    result = pse.run(pse.load_case("belgium-maizeret", changes=QUICK), out=tmp_path)
    table = result.tables["Methods"]
    promised, settled = table["profit"], table["settled_profit"]
    assert result.summary["converged"] and result.summary["loop"]["converged"]
    assert promised["variant_1"] > promised["variant_2"] > promised["variant_3"]
    assert settled["variant_1"] < settled["variant_2"] < settled["variant_3"]
    assert settled["default"] == pytest.approx(promised["default"], rel=0.01)
    assert settled["default"] >= 0.98 * settled.max()
    assert table.loc["variant_2", "undelivered_at_full_activation_mwh"] > 0.1
    assert "power and the safe band" in (tmp_path / "report.html").read_text()


def test_pooled_plants_share_a_limited_bid():
    changes = QUICK | {
        "assets.second": {"concept": "pumped_hydro", "preset": "maizeret", "p_nom": 6},
        "options.reserves.afrr_down.limit": 0.5,
        "options.methods": ["variant_2"],
    }
    result = pse.run(pse.load_case("belgium-maizeret", changes=changes))
    held = result.schedule.groupby(["scenario", "time"])["reserve_afrr_down"].sum()
    assert result.summary["converged"] and held.to_numpy() == pytest.approx(0.5)
    assert list(result.summary["methods"]) == ["default", "variant_2"]


def test_a_real_day_is_delivered_under_full_activation(reference):
    result = pse.run(belgian_day("2017-07-16", {"options.methods": []}, reference))
    row = result.summary["methods"]["default"]
    assert result.summary["converged"] and result.schedule["reserve_afrr_down"].max() > 0.5
    assert row["undelivered_at_full_activation_mwh"] < 1e-3
    assert row["final_level_mwh"] >= 0.99 * 15
    assert row["settled_profit"] == pytest.approx(row["profit"], rel=0.01)


@pytest.mark.parametrize(
    ("day", "plant", "known"),
    [("2017-07-12", {}, 147), ("2017-04-19", {}, 168.7), ("2017-07-12", {"p_nom": 7}, 130.4)],
)
@pytest.mark.slow
def test_bids_for_a_day_earn_what_is_known_to_be_possible(reference, day, plant, known):
    # `known` is what a deliverable schedule earns that another method found.
    changes = {f"assets.maizeret.{key}": value for key, value in plant.items()}
    result = pse.run(belgian_day(day, changes | {"options.methods": []}, reference))
    assert result.summary["replayed_profit"] >= known


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"options.reserves.fcr_up.block": "4h"}, "reserve 'fcr_up' is not one bid"),
        ({"options.shared_bids": False}, "shared_bids"),
        ({"assets.maizeret.p_nom_extendable": True}, "extendable"),
        ({"assets.other": {"concept": "gravity"}}, "'other' is not pumped_hydro"),
    ],
)
def test_what_the_paper_does_not_model_is_refused(changes, message):
    with pytest.raises(pse.InputError, match=message):
        pse.run(pse.load_case("belgium-maizeret", changes=changes))


def test_tuning_prefers_the_rates_that_converge_soonest():
    tune = runpy.run_path(str(ROOT / "examples" / "tune_learning_rates.py"))["tune"]
    plants = {"x": PumpedHydro(preset="toubeau2019")}
    day = Problem(plants, np.ones(2), np.array([10.0, 90]), [])
    slow, quick = (tune([day], [rate]).iloc[0] for rate in (0.6, 0.95))
    assert quick["converged"] and 1 < quick["iterations"] < slow["iterations"]
