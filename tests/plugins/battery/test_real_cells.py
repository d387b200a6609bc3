"""Part load, taper and ageing."""

import numpy as np
import pytest
import rainflow as independent
from hypothesis import given
from hypothesis import strategies as st
from pypsa_storage_plugins.battery import Battery
from pypsa_storage_plugins.battery.ageing import rainflow

import pypsa_storage_ext as pse
from pypsa_storage_ext.testing import PhysicsConformance
from tests.support import QUIET, market, random_prices, real_prices, run_case

AGEING = {"cycle_life": 6000, "depth_exponent": 2.03, "replacement_cost": 190_000}
CELLS = {"p_nom": 50, "e_nom": 100, "round_trip": 0.9}


class TestInverterAndTaper(PhysicsConformance):
    concept = Battery
    parameters = dict(p_nom=1, e_nom=2, efficiency_store=0.9, inverter="notton_type2", taper={})  # noqa: C408, RUF012


def counted(levels, exponent):
    return sum(c[2] * c[0] ** exponent for c in independent.extract_cycles(levels))


def test_rainflow_gives_the_count_by_hand():
    path = np.array([60, 10, 20, 30, 20, 30, 40, 50, 40, 30, 40, 30, 20, 10, 60]) / 100
    assert 100 * rainflow(path, 2)[-1] == pytest.approx(43)


@given(st.integers(0, 9999), st.sampled_from([1, 1.5, 2.03]))
def test_rainflow_agrees_with_the_package(seed, exponent):
    path = np.round(np.random.default_rng(seed).random(60), 1)
    for end in (20, 60):
        assert rainflow(path, exponent)[end - 1] == pytest.approx(counted(path[:end], exponent))


@pytest.mark.parametrize("extendable", [False, True])
@pytest.mark.slow
def test_the_promised_wear_is_the_counted_one(extendable):
    n = market(random_prices(2, 72, 50) * 0.6)
    sizes = {"e_nom_extendable": extendable, "e_nom_max": 100, "level_initial": 0.3}
    n.storage.add("battery", "b", bus="grid", ageing=AGEING, **CELLS, **sizes)
    assert n.optimize(**QUIET) == ("ok", "optimal")
    summary = n.storage.replay().summary.loc["b"]
    wear = counted(np.r_[0.3, n.stores_t.e["b"] / 100], 2.03) / 6000 * 190_000 * 100
    assert summary["replayed_running_cost"] == pytest.approx(wear)
    assert summary["running_cost"] == pytest.approx(wear, rel=0.02)


@pytest.mark.slow
def test_one_cycle_goes_as_deep_as_it_pays():
    n = market([0, 30])
    ageing = {"cycle_life": 1000, "depth_exponent": 2, "replacement_cost": 30_000}
    n.storage.add("battery", "b", bus="grid", p_nom=10, e_nom=10, ageing=ageing)
    n.optimize(**QUIET)
    # 300 d - 300 d^2 peaks at half.
    assert n.stores_t.e["b"].iloc[0] == pytest.approx(5)
    assert -n.objective == pytest.approx(75)


def test_fade_and_replacement_enter_the_finance(tmp_path):
    ageing = {"cycle_life": 1e12, "replacement_cost": 1e5, "calendar_life": 2}
    plant = {"concept": "battery", "p_nom": 1, "e_nom": 1, "energy_cost": 1e5, "ageing": ageing}
    result = run_case(
        tmp_path, [0, 10], plant | {"lifetime": 3, "discount_rate": 0.1, "round_trip": 1}
    )
    yearly = 10 * 4380
    # The second cells could pay one more of their two annuities.
    left = 1e5 * 1.1**-1 / (1.1**-1 + 1.1**-2)
    cash = [0.95 * yearly, 0.85 * yearly - 1e5, 0.95 * yearly + left]
    finance = result.summary["finance"]
    for rate, expected in ((0.1, finance["npv"]), (finance["irr"], 0)):
        worth = sum(each / (1 + rate) ** year for year, each in enumerate(cash, 1)) - 1e5
        assert worth == pytest.approx(expected, abs=10)
    assert "with ageing and replacements" in result.answer


def test_the_inverter_loses_what_its_law_says_and_the_taper_slows_the_end():
    plant = Battery(p_nom=10, e_nom=10, inverter="notton_type1", taper={"start": 0.5})
    stored = plant.step({"level": 0}, "charge", -2.0, 1).state["level"]
    assert stored == pytest.approx(2 * 0.2 / (0.2 + 0.0145 + 0.0437 * 0.04))
    plant, level = Battery(p_nom=10, e_nom=10, taper={"start": 0.5}), 3.0
    for _ in range(5000):
        level += 10 * min(1, 1 - 0.8 * (level - 5) / 5) * 0.5 / 5000
    assert plant.modes({"level": 3.0}, 0.5)[0].low == pytest.approx((3 - level) / 0.5, rel=1e-3)


def test_a_curve_that_makes_energy_is_refused():
    with pytest.raises(pse.InputError, match=r"1\.02; above 1 it would create energy"):
        market([1]).storage.add("battery", "b", bus="grid", inverter={"charging": [0, 0.9, 1.02]})


@pytest.mark.slow
def test_dutch_wear_in_may_2023(reference):
    prices = real_prices(reference, "nl_price_2016_2024.csv", 2023).loc["2023-05"]
    n = market(prices)
    n.storage.add("battery", "b", bus="grid", ageing=AGEING, **CELLS)
    n.optimize(**QUIET)
    summary = n.storage.replay().summary.loc["b"]
    assert summary["running_cost"] == pytest.approx(summary["replayed_running_cost"], rel=0.01)


def test_ageing_is_solved_without_a_warning(recwarn, caplog):
    n = market(random_prices(0, 24))
    n.storage.add("battery", "b", bus="grid", p_nom=5, e_nom=10, ageing=AGEING)
    n.optimize(**QUIET)
    assert [each.message for each in recwarn if "linopy" in each.category.__module__] == []
    assert [each.message for each in caplog.records if each.levelname == "WARNING"] == []
