"""The study ``peak_shaving``."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pypsa_storage_plugins.peak_shaving import compact, front, rules
from pypsa_storage_plugins.peak_shaving.general import GeneralSolver
from pypsa_storage_plugins.peak_shaving.goal import Goal
from pypsa_storage_plugins.peak_shaving.site import read_site

import pypsa_storage_ext as pse
from pypsa_storage_ext.studies import runner
from tests.support import joined_by_lines

pytestmark = pytest.mark.slow

BATTERY = {"concept": "battery", "p_nom": 50, "e_nom": 600}
FREE = {"assets.tonstad.level_final": None}
QUICK_GENETIC = {"population": 30, "generations": 25}


@pytest.fixture(scope="module")
def make(tmp_path_factory):
    """Make a case from series in steps of `hours`, which are also the study's steps."""

    def case(series, plant=BATTERY, hours=12, keys=None, **options):
        file = tmp_path_factory.mktemp("shaving") / "series.csv"
        table = pd.DataFrame(series, dtype=float)
        table.index = pd.date_range("2023-01-02", periods=len(table), freq=f"{hours}h", tz="UTC")
        table.rename_axis("time").to_csv(file)
        return {
            "study": "peak_shaving",
            "data": {name: {"file": str(file), "column": name} for name in table},
            "assets": {"x": plant},
            "options": {"step": hours * 60, **options},
            **(keys or {}),
        }

    return case


def tonstad(changes=None, data=None):
    return pse.run(pse.load_case("norway-tonstad", data=data, changes=changes))


@pytest.mark.parametrize("engine", ["auto", "linopy"])
def test_floor_by_hand_with_two_prices_and_fees(make, engine):
    """Moving 15 MW from the peak of 140 gives 100 / 125, bought at 33 and sold at 18."""
    series = {"load": [60, 140], "ask": [30, 99], "bid": [0, 20]}
    terms = {"buy_price": "ask", "sell_price": "bid", "buy_fee": 3, "sell_fee": 2}
    result = pse.run(make(series, keys={"engine": engine}, min_load_factor=0.8, **terms))
    assert result.summary["replayed_profit"] == pytest.approx(-15 * 12 * 15)
    np.testing.assert_allclose(result.schedule["shaved_load"], [75, 125])


def test_residual_load_follows_eq_2_and_keeps_each_intervals_mean(make):
    series = {"load": [100, 140], "losses": 3, "net_export": -10, "wind": 20, "solar": [1, 5]}
    case = make(series | {"price": [1, 2]}, step=360, method="basic")
    schedule = pse.run(case).schedule
    np.testing.assert_allclose(schedule["residual_load"], [72, 72, 108, 108])
    np.testing.assert_allclose(schedule["price"], [1, 1, 2, 2])
    case["options"]["interpolate"] = True
    smooth = pse.run(case).schedule["residual_load"].to_numpy()
    np.testing.assert_allclose(smooth.reshape(2, 2).mean(axis=1), [72, 108])
    assert (np.diff(smooth) > 0).all()


def test_the_peak_of_an_hourly_load_is_the_highest_hour_that_remains(make):
    """At its full 35 MW, the battery leaves 105 MW of the two hours of 140."""
    load = np.array([100.0] * 17 + [140] * 2 + [100] * 5)
    plant = {"concept": "battery", "p_nom": 35, "e_nom": 100, "level_initial": 0.5}
    case = make({"load": load, "price": 50}, plant, hours=1, points=2, choose="flatness")
    del case["options"]["step"]
    result = pse.run(case)
    left = load - result.schedule["p"].to_numpy().reshape(24, 4).mean(axis=1)
    assert result.summary["peak_before_mw"] == 140
    assert [result.summary["peak_mw"], left.max()] == pytest.approx([140 - 35] * 2, abs=0.01)


def test_front_of_one_day_by_hand(make):
    """Each MW moved costs 120 EUR, and leaves a load factor of 100 / (140 - MW)."""
    case = make({"load": [60, 140], "price": [30, 20]}, points=12)
    summary = pse.run(case).summary
    found = pd.DataFrame(summary["front"])
    assert len(found) == 12
    moved = -found["replayed_profit"] / 120
    np.testing.assert_allclose(found["unevenness"], (1 - 100 / (140 - moved)) ** 2, atol=1e-9)
    assert moved.iloc[[0, -1]].tolist() == pytest.approx([40, 0], abs=0.02)
    distance = (found["unevenness"] / (2 / 7) ** 2 - moved / 40).abs()
    assert summary["marked"]["compromise"] == summary["front"][distance.argmin()]
    assert summary["profit"] == pytest.approx(summary["marked"]["compromise"]["profit"])


def test_whole_model_weighs_unevenness_by_hand(make):
    """At a peak of 125, a MW costs 120 EUR and saves 2 * 0.2 * 100 / 125**2 of unevenness."""
    case = make({"load": [60, 140], "price": [30, 20]})
    site = read_site(runner.prepare(pse.load_case(case)))
    goal = Goal.squares(site, 120 * 125**2 / 40, np.array([75.0, 125.0]))
    np.testing.assert_allclose(GeneralSolver(site, 0).solve(goal).load, [75, 125], atol=1.5)


def test_days_get_their_own_targets(make):
    """Flattening costs five times as much on the second day; a search of all splits agrees."""
    series = {"load": [60, 140, 60, 140], "price": [30, 28, 28, 18]}
    found = pd.DataFrame(pse.run(make(series, points=10)).summary["front"])
    first, second = np.meshgrid(*[np.linspace(0, 40, 801)] * 2)
    cost = 12 * (2 * first + 10 * second)
    unevenness = (1 - 100 / (140 - first)) ** 2 + (1 - 100 / (140 - second)) ** 2
    for _, point in found.iterrows():
        best = unevenness[cost <= -point["replayed_profit"] + 1e-3].min()
        assert point["unevenness"] <= best * 1.005 + 1e-7
    assert (found["mean_load_factor"] - found["lowest_load_factor"]).max() > 0.05


@pytest.mark.parametrize("engine", ["auto", "linopy"])
def test_burning_energy_is_not_promised(make, engine):
    """A relaxation would fill the valley through its losses; the store takes only 5 MW."""
    plant = BATTERY | {"p_nom": 500, "e_nom": 30, "efficiency_store": 0.5}
    site = read_site(runner.prepare(pse.load_case(make({"load": [60, 140], "price": 10}, plant))))
    solver = compact.CompactSolver(site) if engine == "auto" else GeneralSolver(site, 0)
    point = solver.solve(Goal.floor(site, 0.9))
    np.testing.assert_allclose(point.load, [65, 137.5])
    assert point.money["undelivered_mwh"] == pytest.approx(0, abs=1e-6)


def test_unreachable_floor_names_the_highest(make):
    series, plant = {"load": [90, 110, 60, 140], "price": 10}, BATTERY | {"p_nom": 10}
    with pytest.raises(pse.SolveError, match=r"2023-01-03 .* can have is 0\.7692$"):
        pse.run(make(series, plant, min_load_factor=0.9))


def test_the_highest_floor_that_is_named_can_be_asked_for():
    changes = {"end": "2020-09-05", "assets.tonstad.p_nom": 300}
    with pytest.raises(pse.SolveError) as raised:
        tonstad(changes | {"options.min_load_factor": 1})
    highest = float(re.search(r"is ([\d.]+)$", str(raised.value))[1])
    summary = tonstad(changes | {"options.min_load_factor": highest}).summary
    assert summary["lowest_load_factor"] == pytest.approx(highest, abs=1e-6)


@pytest.mark.parametrize(
    ("start", "end", "hours"), [("2020-03-28", "2020-03-30", 23), ("2020-10-24", "2020-10-26", 25)]
)
def test_days_are_local_when_the_clocks_change(start, end, hours):
    result = tonstad({"start": start, "end": end, "options.min_load_factor": 0.95})
    assert result.tables["Days"]["hours"].tolist() == [24, hours]
    load = result.schedule["residual_load"] - result.schedule["p_delivered"]
    by_hand = [day.mean() / day.max() for day in (load[:96], load[96:])]
    np.testing.assert_allclose(result.tables["Days"]["load_factor"], by_hand)
    assert min(by_hand) >= 0.95 - 1e-6


def test_a_load_that_dips_below_zero_is_flattened(make):
    summary = pse.run(make({"load": [-20, 60], "price": [30, 20]}, choose="flatness")).summary
    assert summary["lowest_load_factor_before"] == pytest.approx(1 / 3)
    assert summary["lowest_load_factor"] == pytest.approx(1, abs=2e-4)


def test_a_plant_larger_than_the_load_leaves_it_a_positive_mean(make):
    plant = BATTERY | {"level_initial": 1, "level_final": None}
    summary = pse.run(make({"load": [10, 20], "price": [10, 20]}, plant)).summary
    assert all(0 < point["lowest_load_factor"] <= 1 for point in summary["front"])


def test_water_that_is_not_put_back(make):
    """300 MWh are sold at 20; the store ends 120 MWh lower."""
    plant = BATTERY | {"p_nom": 25, "p_nom_store": 15, "level_initial": 0.2, "level_final": None}
    case = make({"load": [600, 700], "price": [10, 20]}, plant, min_load_factor=0.1)
    summary = pse.run(case).summary
    assert (summary["unreturned_mwh"], summary["unreturned_revenue"]) == pytest.approx((120, 2400))
    del plant["level_final"]
    assert pse.run(case).summary["unreturned_mwh"] == 0


def test_basic_rule_by_hand(make):
    """It asks for -40 and 40 MW; the machines give 30, and half is lost."""
    plant = BATTERY | {"p_nom": 30, "efficiency_store": 0.5}
    result = pse.run(make({"load": [60, 140], "price": [10, 50]}, plant, method="basic"))
    np.testing.assert_allclose(result.schedule["p"], [-30, 15])
    assert result.summary["replayed_profit"] == pytest.approx(12 * (750 - 300))


def test_compiled_rule_agrees_with_the_replay():
    case = pse.load_case("norway-tonstad", changes=FREE | {"end": "2020-09-06"})
    rule = rules.Rule(read_site(runner.prepare(case)))
    coefficients = np.random.default_rng(0).uniform(0, 3, (3, rule.size))
    scores = rules._score(rule._tabulated(), rule._steps, coefficients)
    for row, (unevenness, cost, _) in zip(coefficients, scores, strict=True):
        point = rule.point(row)
        assert (unevenness, -cost) == pytest.approx((point.unevenness, point.revenue), rel=5e-3)


@pytest.mark.parametrize("levels", [FREE, {}], ids=["free", "restored"])
def test_no_genetic_point_dominates_the_front(levels):
    ours = pd.DataFrame(tonstad(levels).summary["front"])
    genetic = tonstad(levels | {"options": {"method": "nsga2", "nsga2": QUICK_GENETIC}})
    assert len(ours) == 20
    for point in genetic.summary["front"]:
        as_flat = ours[ours["unevenness"] >= point["unevenness"]]
        assert (as_flat["replayed_profit"] >= point["replayed_profit"]).all()
        assert levels or point["unreturned_mwh"] < 5


@given(st.integers(0, 10**6), st.sampled_from([0, 0.02]), st.sampled_from([0.6, 0.9]))
def test_every_point_is_delivered_and_restores_the_level(make, seed, loss, round_trip):
    rng = np.random.default_rng(seed)
    series = {"load": rng.uniform(50, 300, 16), "price": rng.normal(20, 40, 16)}
    plant = {"concept": "battery", "p_nom": 60, "e_nom": 200, "level_initial": 0.5}
    plant |= {"standing_loss": loss, "round_trip": round_trip, "throughput_cost": 2}
    site = read_site(runner.prepare(pse.load_case(make(series, plant, 3))))
    points = front.trace(site, compact.CompactSolver(site), 4)
    for point in points:
        assert point.money["undelivered_mwh"] + point.money["final_shortfall_mwh"] < 1e-4
        assert point.revenue == pytest.approx(point.money["profit"], abs=0.01)
    assert (np.diff([(each.unevenness, each.revenue) for each in points], axis=0) > 0).all()


def test_both_solvers_agree_where_heads_vary():
    changes = {"options.min_load_factor": 0.96, "options.step": 60} | FREE
    quick, whole = (tonstad(changes | {"engine": each}).summary for each in ("auto", "linopy"))
    assert (quick["engine"], whole["engine"]) == ("highs", "linopy")
    # The floor leaves next to nothing of what the plant trades, so the yardstick is its energy.
    per_mwh = [each["replayed_profit"] / quick["scheduled_mwh"] for each in (quick, whole)]
    assert per_mwh[0] == pytest.approx(per_mwh[1], abs=0.002)


@pytest.mark.parametrize(
    "plant",
    [
        {"concept": "dual"},
        {"concept": "gravity", "blocks": 400, "machines": 3},
        {"concept": "pumped_hydro"},
    ],
    ids=lambda plant: plant["concept"],
)
def test_any_concept_reaches_a_floor(make, plant):
    series = {
        "load": [70, 60, 80, 100, 100, 95, 104, 75],
        "price": [40, 42, 41, 38, 37, 40, 35, 41],
    }
    summary = pse.run(make(series, plant, 3, min_load_factor=0.826)).summary
    assert summary["lowest_load_factor_before"] < 0.825
    assert summary["lowest_load_factor"] >= 0.826 - 1e-5
    assert summary["undelivered_mwh"] <= 1e-4 * summary["scheduled_mwh"]


def test_bundled_case_saves_its_plots_and_network(tmp_path):
    result = pse.run("norway-tonstad", out=tmp_path)
    assert list(result.figures) == ["Revenue against flatness", "Load before and after", "Head"]
    assert "Kalai-Smorodinsky" in (tmp_path / "report.html").read_text()
    assert np.ptp(result.figures["Head"]().data[0].y) > 0.1
    saved = pse.Network(tmp_path / "network.nc").storage.replay().summary
    assert saved.loc["tonstad", "replayed_profit"] == pytest.approx(result.summary["profit"], abs=1)


@pytest.mark.parametrize(
    ("load", "plant", "options", "message"),
    [
        ([5, 5, -50, 20], {}, {}, "2023-01-03 has a mean of -15 MW"),
        ([5, 5], {"e_nom_extendable": True}, {}, "needs fixed sizes"),
        ([5, 5], {}, {"buy_fee": -1}, "selling pays more .* 2023-01-02 00:00"),
        ([5, 5], {}, {"method": "basic", "min_load_factor": 0.9}, "needs the method optimal"),
        ([5, 5], {"cyclic": True}, {"method": "nsga2"}, "use the method optimal"),
        ([5, 5], {"p_nom": 1, "level_final": 1}, {}, "level_final of 'x'"),
    ],
)
def test_what_cannot_be_answered_is_explained(make, load, plant, options, message):
    with pytest.raises(pse.StorageError, match=message):
        pse.run(make({"load": load, "price": 1}, BATTERY | plant, **options))


@pytest.mark.parametrize(
    ("end", "floor", "levels", "revenue"),
    [
        ("2020-09-02", 0.985, FREE, 296_213),
        ("2020-09-02", 0.985, {}, -20_353),
        ("2020-10-01", 0.95, FREE, 484_717),
        ("2020-10-01", 0.95, {}, 417_008),
    ],
)
def test_tonstad_in_september_2020(reference, tmp_path, end, floor, levels, revenue):
    data = joined_by_lines(reference, end, tmp_path)
    summary = tonstad({"end": end, "options.min_load_factor": floor} | levels, data).summary
    assert summary["replayed_profit"] == pytest.approx(revenue, rel=0.02, abs=2000)
    assert summary["lowest_load_factor"] >= floor - 1e-6
