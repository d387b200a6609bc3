"""A verdict needs figures that were given, and rests on the plant as it would be run."""

import numpy as np
import pytest
from pypsa.costs import annuity

import pypsa_storage_ext as pse
from tests.support import QUIET, market, run_case, system_cost

CELLS = {"concept": "battery", "p_nom": 10, "e_nom": 20}
COSTS = {"power_cost": 2e5, "energy_cost": 2.2e5}
WHOLE = CELLS | COSTS | {"round_trip": 0.9, "lifetime": 15}
DAY = [40] * 12 + [135] * 12


def without(plant, *keys):
    return {key: value for key, value in plant.items() if key not in keys}


def add(plant, prices=DAY):
    n = market(prices)
    n.storage.add(plant["concept"], "b", bus="grid", **without(plant, "concept"))
    return n


def dutch(reference, plant, start, end, **options):
    data = {"price": {"file": str(reference / "data" / "nl_price_2016_2024.csv")}}
    period = {"timezone": "Europe/Amsterdam", "start": start, "end": end}
    return pse.run({"data": data, "assets": {"b": plant}, "options": options, **period})


@pytest.mark.parametrize("missing", [["lifetime"], ["round_trip"], ["round_trip", "lifetime"]])
def test_there_is_no_verdict_without_a_life_or_an_efficiency(tmp_path, missing):
    result = run_case(tmp_path, DAY, without(WHOLE, *missing))
    assert not {"finance", "finance_by_asset"} & result.summary.keys()
    assert f"give its {' and '.join(missing)}" in result.answer
    assert (result.summary["net_profit"] is None) == ("lifetime" in missing)
    pse.save(result, tmp_path / "out")
    assert "present value" not in (tmp_path / "out" / "report.html").read_text()


def test_with_its_life_the_same_battery_does_not_pay(tmp_path):
    result = run_case(tmp_path, DAY, WHOLE)
    yearly = 365 * 20 * (135 * 0.9**0.5 - 40 / 0.9**0.5)
    npv = yearly / annuity(0.07, 15) - 6.4e6
    assert result.summary["finance"]["npv"] == pytest.approx(npv) == pytest.approx(-688_132, abs=1)
    assert result.answer.startswith("Judged on 24 hours, less than a year, the investment of 6.4")


def test_what_is_unknown_stays_so_in_a_file(tmp_path):
    n = add(CELLS | COSTS)
    n.storage.add("battery", "lossless", bus="grid", p_nom=1, e_nom=1, round_trip=1, lifetime=9)
    n.export_to_netcdf(tmp_path / "n.nc")
    table = pse.Network(tmp_path / "n.nc").storage["battery"]
    assert table["efficiency_known"].tolist() == [False, True]
    assert table["lifetime"].isna().tolist() == [True, False]


@pytest.mark.parametrize(
    ("plant", "message"),
    [
        (without(CELLS, "e_nom"), "give e_nom, max_hours or e_nom_extendable"),
        (without(CELLS, "p_nom"), "give p_nom"),
        (CELLS | COSTS | {"e_nom_extendable": True}, "as in lifetime: 20"),
        (CELLS | {"preset": "li_ion"}, "write preset: li_ion_2017 or preset: li_ion_2030"),
        (WHOLE | {"power_cost": 200}, "power_cost is in EUR/MW.*'200 EUR/kW' or '200 EUR/MW'"),
        (WHOLE | {"energy_cost": "220"}, "'220 EUR/kWh'"),
        (WHOLE | {"maintenance_cost": 10}, "'10 EUR/kW/year'"),
        (WHOLE | {"grid_fees": {"connection": 30, "drawn": 2}}, r"grid_fees\.connection is in"),
        (WHOLE | {"ageing": {"cycle_life": 6000, "replacement_cost": 120}}, "replacement_cost"),
        (WHOLE | {"power_cost": "200 EUR/kWh"}, "power_cost must be written as '1500 EUR/MW'"),
    ],
)
def test_what_is_missing_or_in_doubt_is_asked_for(tmp_path, plant, message):
    with pytest.raises(pse.InputError, match=message):
        add(plant)
    with pytest.raises(pse.InputError, match=message):
        run_case(tmp_path, DAY, plant)


def test_a_cost_may_be_written_with_its_unit():
    stated = {"power_cost": "200 EUR/kW", "energy_cost": "500 EUR/MWh", "throughput_cost": 2}
    n = add(WHOLE | stated)
    n.storage.update("b", e_nom=30)
    assert n.storage["battery"].loc["b", list(stated)].tolist() == [200_000, 500, 2]


def test_so_may_a_fee_that_a_case_puts_on_all_assets(tmp_path):
    def run(**fees):
        return run_case(tmp_path, DAY, CELLS, options={"grid_fees": fees}).summary

    assert 365 * run(connection="30 EUR/kW/year")["investment"] == pytest.approx(300_000)
    with pytest.raises(pse.InputError, match="grid_fees: connection is in EUR/MW/year, for which"):
        run(connection=30)
    with pytest.raises(pse.InputError, match="did you mean 'drawn'"):
        run(drwan=3)


def test_the_inverter_and_the_cells_each_have_their_own_life(tmp_path):
    plant = CELLS | {"preset": "li_ion_2030"}
    yearly = 10 * (213_928 * annuity(0.07, 10) + 722) + 20 * 189_861 * annuity(0.07, 25)
    result = run_case(tmp_path, DAY, plant)
    assert 365 * result.summary["investment"] == pytest.approx(yearly)
    assert 365 * system_cost(result.network).drop("market", level=1).sum() == (
        pytest.approx(yearly)
    )
    replacements = result.tables["Cash by year"]["replacements_eur"]
    assert replacements[replacements < 0].to_dict() == {10: -2_139_280, 20: -2_139_280}
    net = result.summary["net_profit"]
    assert 365 * net == pytest.approx(result.summary["finance"]["npv"] * annuity(0.07, 25))


def test_a_capital_cost_stands_for_the_power_and_leaves_the_cells_their_price():
    sizes = {"p_nom_extendable": True, "p_nom_max": 100, "capital_cost": 60}
    plant = {"concept": "battery", "preset": "li_ion_2030", **sizes}
    n = add(plant | {"e_nom_extendable": True}, [20] * 12 + [60] * 12)
    n.optimize(**QUIET)
    row = n.storage["battery"].loc["b"]
    assert row[["e_nom_opt", "energy_cost", "power_cost"]].tolist() == [0, 189_861, 0]
    # Where the store grows with the power, the cost is for both, as on a StorageUnit.
    assert add(plant | {"max_hours": 2}).storage["battery"].loc["b", "energy_cost"] == 0


@pytest.mark.slow
def test_every_figure_of_an_ageing_battery_comes_from_one_table(tmp_path):
    ageing = {"cycle_life": 6000, "replacement_cost": 120_000, "calendar_life": 20}
    plant = WHOLE | {"ageing": ageing, "lifetime": 20, "energy_cost": 1.4e5}
    result = run_case(tmp_path, DAY, plant)
    summary, table = result.summary, result.tables["Cash by year"]
    # Before its cells fade and are replaced, it would seem to pay.
    assert summary["profit"] > 4.8e6 * annuity(0.07, 20) / 365
    npv = (table["net_cash_eur"] / 1.07**table.index).sum()
    assert summary["finance"]["npv"] == pytest.approx(npv) and npv < 0
    assert 365 * summary["net_profit"] == pytest.approx(npv * annuity(0.07, 20))
    assert sum(result.cash_flows().values()) == pytest.approx(summary["net_profit"])
    # A cycle a day and the calendar use the cells up in nine years.
    paid = np.diff(result.plot.payback().data[0].y)
    assert (np.flatnonzero(paid < 0) + 1).tolist() == [9, 18]


def test_a_plant_that_stands_gets_no_verdict_and_pays_for_no_other(tmp_path):
    alone = run_case(tmp_path, DAY, WHOLE).summary
    assets = {"plant": WHOLE, "old": CELLS | {"p_nom": 500, "e_nom": 2000}}
    both = run_case(tmp_path, DAY, WHOLE, assets=assets).summary
    assert both["finance"] == pytest.approx(alone["finance"])
    assert list(both["finance_by_asset"]) == ["plant"]
    coo = run_case(tmp_path, DAY, {"concept": "pumped_hydro", "preset": "coo"})
    assert "finance" not in coo.summary and "pay" not in coo.answer


def test_a_pair_has_one_verdict_and_needs_the_costs_of_both(tmp_path):
    lasting = without(WHOLE, "concept") | {"energy_cost": 1e5}
    pair = {"concept": "dual", "bulk": lasting, "fast": lasting | {"lifetime": 2}}
    summary = run_case(tmp_path, DAY, pair).summary
    assert summary["net_profit"] < 0 and not summary["finance"]["pays"]
    assert summary["finance"]["npv"] * annuity(0.07, 15) == pytest.approx(
        365 * summary["net_profit"]
    )
    result = run_case(tmp_path, DAY, pair | {"bulk": without(CELLS, "concept")})
    assert (
        "finance" not in result.summary
        and "plant bulk pays; for one, give its costs" in result.answer
    )


def test_on_a_forecast_the_verdict_is_that_of_the_forecast(tmp_path):
    plant = WHOLE | {"p_nom": 1, "e_nom": 1, "round_trip": 1, "energy_cost": 1.3e6}
    options = {"rolling": {"horizon": 4, "interval": 2, "forecast": "guess"}}
    guess = {"guess": [10, 50, 60, 70]}
    summary = run_case(tmp_path, [10, 50, 20, 70], plant, guess, options=options).summary
    # Foresight earns 90, which would pay; the forecast earns 60.
    assert summary["profit"] == pytest.approx(90) and 90 > summary["investment"] > 60
    assert summary["finance"]["npv"] == pytest.approx(60 * 2190 / annuity(0.07, 15) - 1.5e6)
    assert summary["net_profit"] == pytest.approx(60 - summary["investment"])


@pytest.mark.slow
def test_a_bid_on_a_forecast_does_not_foresee_the_price_of_its_calls(tmp_path):
    def earned(engine):
        up = {"direction": "up", "capacity_price": 1, "activation": 0.5, "backing": 0}
        options = {"reserves": {"up": up}, "rolling": {"forecast": "guess"}}
        plant = CELLS | {"p_nom": 1, "e_nom": 1, "level_initial": 1, "level_final": 0}
        guess = {"guess": [60, 50]}
        result = run_case(tmp_path, [10, 900], plant, guess, engine=engine, options=options)
        return result.summary["rolling"]["replayed_profit"]

    # It sells all in the first hour. In the second it buys 1 MW, and so can bid 2.
    assert [earned("dp"), earned("linopy")] == pytest.approx([10 + 2] * 2, abs=0.1)


def test_a_plan_foresees_no_series_unless_it_is_said_to_be_known(tmp_path):
    def run(**rolling):
        options = {"rolling": rolling, "reserves": {"up": {"capacity_price": "paid"}}}
        return run_case(tmp_path, [10, 50], CELLS, {"paid": [3, 9]}, options=options)

    with pytest.raises(pse.InputError, match=r"would foresee paid; .* known: \[paid\]"):
        run()
    with pytest.raises(pse.InputError, match="did you mean 'paid'"):
        run(known=["payd"])
    assert "knows all of paid in advance" in run(known=["paid"]).answer
    case = {"start": "2016-01-01", "end": "2016-01-03", "options": {"rolling": {}}}
    case |= {"data": {"imbalance": {"synthetic": "nl-imbalance"}}}
    with pytest.raises(pse.InputError, match="no forecast of imbalance prices"):
        pse.run(case | {"assets": {"b": CELLS | {"market": "imbalance"}}})


@pytest.mark.slow
def test_dutch_2023_pays_only_with_foresight(reference):
    plant = {"concept": "battery", "p_nom": 50, "e_nom": 200, "round_trip": 0.88, "lifetime": 20}
    plant |= {
        "power_cost": 15e4,
        "energy_cost": 2e5,
        "maintenance_cost": 1e4,
        "discount_rate": 0.08,
    }
    fees = {"connection": 5000, "drawn": 2}
    result = dutch(reference, plant, "2023", "2024", grid_fees=fees, rolling={})
    assert result.summary["profit"] > result.summary["investment"]
    assert result.summary["finance"]["npv"] == pytest.approx(-2.83e6, rel=0.01)
    assert result.answer.startswith(
        "The investment of 47.5 million EUR, run on a forecast, does not"
    )
