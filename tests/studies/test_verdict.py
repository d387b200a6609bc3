"""Finance for each asset, and what a verdict says it rests on."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pypsa_storage_ext as pse
from pypsa_storage_ext.markets import finance
from tests.support import hourly, market, random_prices, run_case, write_series

CELLS = {"concept": "battery", "p_nom": 1, "e_nom": 2, "round_trip": 1}


def run(folder, prices, assets, **case):
    data = {"price": write_series(folder / "price.csv", prices)}
    return pse.run({"data": data, "assets": assets, **case})


def test_each_asset_is_appraised_at_its_own_life_and_rate(tmp_path):
    assets = {
        "short": CELLS | {"power_cost": 2e6, "lifetime": 10, "discount_rate": 0.1},
        "long": CELLS | {"power_cost": 1e6, "lifetime": 60, "discount_rate": 0.05},
    }
    result = run(tmp_path, [10, 50], assets)
    yearly = 40 * 8760 / 2
    annuities = np.array([2e6 * 0.1 / (1 - 1.1**-10), 1e6 * 0.05 / (1 - 1.05**-60)])
    total, each = result.summary["finance"], result.summary["finance_by_asset"]
    assert [own["annualised_profit"] for own in each.values()] == pytest.approx(yearly - annuities)
    assert total["annualised_profit"] == pytest.approx(2 * yearly - annuities.sum())
    assert total["npv"] == pytest.approx(each["short"]["npv"] + each["long"]["npv"])
    at_irr = finance.npv(2e6, yearly, total["irr"], 10) + finance.npv(1e6, yearly, total["irr"], 60)
    assert at_irr == pytest.approx(0, abs=1e-3)
    assert "short does not pay" in result.answer and "long pays" in result.answer


@settings(max_examples=4)
@given(seed=st.integers(0, 999), life=st.integers(5, 60))
def test_a_portfolio_of_price_takers_is_the_sum_of_its_parts(tmp_path_factory, seed, life):
    folder, prices = tmp_path_factory.mktemp("case"), random_prices(seed, 24)
    assets = {
        "b": CELLS | {"preset": "li_ion_2017", "lifetime": life, "connection": 0.6},
        "q": {"concept": "gravity"},
    }
    options = {"reserves": {"r": {"capacity_price": 9}}, "grid_fees": {"drawn": 3}}
    whole = run(folder, prices, assets, options=options).summary
    parts = [run(folder, prices, {k: v}, options=options).summary for k, v in assets.items()]
    assert whole["profit"] == pytest.approx(sum(each["profit"] for each in parts))
    for key in ("npv", "annualised_profit"):
        assert whole["finance"][key] == pytest.approx(sum(each["finance"][key] for each in parts))


@pytest.mark.parametrize(
    ("concept", "given", "remark"),
    [
        ("pumped_hydro", {"connection": 1}, "connection of 1 MW is less than"),
    ],
)
@pytest.mark.slow
def test_what_limits_a_plant_is_named_when_it_is_added_and_in_the_verdict(
    tmp_path, concept, given, remark
):
    with pytest.warns(pse.StorageWarning, match=remark):
        market([10, 90]).storage.add(concept, "p", bus="grid", **given)
    assert remark in run_case(tmp_path, [10, 90], {"concept": concept, **given}).answer


@pytest.mark.parametrize(
    ("plant", "prices", "remark"),
    [
        (CELLS, [10, 90], "knows all prices in advance"),
        (CELLS | {"preset": "li_ion_2017"}, [10, 90], "preset li_ion_2017, from a paper of 2017"),
        (CELLS | {"p_nom_extendable": True, "p_nom_max": 1}, [10, 90], "on its limit, p_nom_max"),
        (CELLS | {"round_trip": 0.5}, [50, 60], "no schedule was found that covers"),
        (
            {"concept": "pumped_hydro", "preset": "maizeret", "volume": 1e4},
            [10, 90],
            "it cannot run, since one step",
        ),
    ],
)
def test_the_verdict_says_what_it_rests_on(tmp_path, plant, prices, remark):
    result = run_case(tmp_path, prices, plant)
    assert remark in result.answer
    assert any(remark in each for each in result.summary["caveats"])


def test_a_plain_plant_gets_no_remark_but_on_foresight(tmp_path):
    plant = CELLS | {"power_cost": 2e5, "throughput_cost": 3, "lifetime": 15}
    assert len(run_case(tmp_path, [10, 90], plant).caveats) == 1


def test_every_change_to_a_series_is_stated(tmp_path):
    prices = hourly([10, 90, 20, 0, 70, 30])
    source = write_series(tmp_path / "p.csv", prices.drop(prices.index[3]))
    source |= {"volatility": 4, "scale": 2, "mean": 50, "fill": "hold"}
    assets = {"b": CELLS, "spare": CELLS | {"active": False}}
    with pytest.warns(pse.StorageWarning, match="filled"):
        result = pse.run({"data": {"price": source}, "assets": assets})
    for words in ("stretched by 4", "multiplied by 2", "moved to 50", "1 missing hours"):
        assert words in result.answer
    assert "spare is switched off" in result.answer and list(result.plants) == ["b"]


def test_shed_load_is_stated(tmp_path):
    n = market([10, 90])
    n.generators.loc["market", "p_nom"] = 4
    n.add("Load", "town", bus="grid", p_set=[1, 8])
    n.optimize.add_load_shedding(sign=1, marginal_cost=3000)
    n.export_to_netcdf(tmp_path / "n.nc")
    case = {"study": "system", "network": str(tmp_path / "n.nc")}
    answer = pse.run(case | {"assets": {"b": CELLS | {"bus": "grid"}}}).answer
    assert "Load is shed, 3 MWh with the assets and 4 MWh without" in answer


def test_a_users_own_report_is_not_replaced(tmp_path):
    (out := tmp_path / "out").mkdir()
    (out / "report.html").write_text("mine")
    result = run_case(tmp_path, [10, 90], CELLS)
    with pytest.raises(pse.InputError, match=r"would replace report\.html, which no earlier run"):
        pse.save(result, out)
    assert [each.read_text() for each in out.iterdir()] == ["mine"]
