"""The study ``system``, on a system small enough to solve by hand, on files and on north-sea."""

import pickle
from types import SimpleNamespace

import pandas as pd
import pytest

import pypsa_storage_ext as pse
from pypsa_storage_ext.accessor import direct
from pypsa_storage_ext.solve.system import System
from pypsa_storage_ext.studies import runner
from pypsa_storage_ext.studies.system.setting import set_up
from tests.data import mock_entsoe as mock
from tests.support import needs_stores_in_periods
from tests.system import grids

pytestmark = pytest.mark.slow

QUICK = {"options.asset_values": False, "options.constant_efficiency": False}


@pytest.fixture
def case(tmp_path):
    """Wind blows in the first of two hours, behind a cable; gas at 100 EUR/MWh fills the rest."""
    rows = "time,wind,load\n2030-01-01T00:00Z,200,50\n2030-01-01T01:00Z,0,90\n"
    (tmp_path / "series.csv").write_text(rows)
    data = {
        name: {"file": str(tmp_path / "series.csv"), "column": name} for name in ("wind", "load")
    }
    wind = {
        "bus": "sea",
        "carrier": "wind",
        "p_nom": 200,
        "p_max_pu": {"series": "wind", "per": 200},
    }
    gas = {"bus": "town", "carrier": "gas", "p_nom": 150, "efficiency": 0.5, "marginal_cost": 100}
    network = {
        "Carrier": {"gas": {"co2_emissions": 0.2}},
        "Bus": {"sea": {}, "town": {}},
        "Link": {"cable": {"bus0": "sea", "bus1": "town", "carrier": "cable", "p_nom": 70}},
        "Load": {"town": {"bus": "town", "p_set": {"series": "load"}}},
        "Generator": {"wind": wind, "gas": gas},
    }
    battery = {"concept": "battery", "p_nom": 10, "e_nom": 10}
    assets = {
        "near": battery | {"bus": "town", "efficiency_store": 0.8},
        "far": battery | {"bus": "sea", "throughput_cost": 5},
    }
    return pse.load_case({"study": "system", "data": data, "network": network, "assets": assets})


def test_every_figure_of_a_system_solved_by_hand(case, tmp_path, capfd):
    result = pse.run(case, out=tmp_path / "out")
    assert capfd.readouterr() == ("", "")
    summary = result.summary
    # The assets move 8 and 10 MWh of free wind into the second hour.
    without = {"system_cost": 9000, "curtailment_mwh": 150, "emissions_t": 36, "peak_load_mw": 90}
    found = {"system_cost": 7250, "curtailment_mwh": 130, "emissions_t": 28.8, "peak_load_mw": 72}
    assert {key: summary["without"][key] for key in without} == pytest.approx(without)
    assert {key: summary[key] for key in found} == pytest.approx(found)
    assert summary["saving"] == pytest.approx(1750)
    assert summary["mean_price"] == pytest.approx(100 * 90 / 140)
    assets = pd.DataFrame(summary["by_asset"])
    assert assets.loc["system_value_eur"].to_dict() == pytest.approx({"near": 800, "far": 1000})
    assert assets.loc["saving"].to_dict() == pytest.approx({"near": 800, "far": 950})
    assert assets.loc["revenue"].to_dict() == pytest.approx({"near": 800, "far": 1000})
    # A battery is a store of constant efficiency already.
    constant = summary["constant_efficiency"]
    assert constant["system_cost"] == pytest.approx(7250)
    assert constant["replayed_profit"] == pytest.approx(1750)
    assert [summary[key] for key in ("absolute_gap", "earnings_gap", "gap_proven")] == [0, 0, True]
    assert summary["stages"][0] == {"name": "relax", "objective": pytest.approx(7250)}
    page = (tmp_path / "out" / "report.html").read_text()
    assert "Price duration" in page and "Stages of the solve" in page and "better schedule" in page


def test_the_comparisons_take_the_method_that_suits_the_system(case, monkeypatch):
    case = pse.load_case(case).updated({"options.decompose": None})
    usual, methods, solve = pse.run(case).summary, [], direct.highs.run

    def noting(problem, options):
        methods.append(options.get("solver"))
        return solve(problem, options)

    monkeypatch.setattr(direct, "highs", SimpleNamespace(run=noting))
    monkeypatch.setattr(System, "suits_interior_point", True)
    assert pse.run(case).summary["saving"] == pytest.approx(usual["saving"])
    assert methods == ["hipo", "hipo"]
    pse.run(case.updated({"options.solver_options": {"solver": "simplex"}}))
    assert methods[2:] == ["simplex", "simplex"]


def test_a_thin_cable_congests_and_a_co2_limit_needs_the_assets(case):
    # With 35 MW of cable the town burns 105 MWh without the assets (42 t), and 95 with them.
    changes = {"options.scale.cable": 0.5, "assets.near": None}
    summary = pse.run(case.updated(QUICK | changes | {"options.co2_limit": 40 * 8760 / 2})).summary
    assert summary["emissions_t"] == pytest.approx(38)
    assert summary["congested_share"] == pytest.approx(0.5)
    assert summary["congestion_rent_eur"] == pytest.approx(3500)
    assert summary["without"] is None and summary["saving"] is None


def test_a_reserve_is_priced_by_what_its_last_megawatt_displaces(case):
    # Gas may hold 15 MW. The last 3 MW keep 3 MWh in the battery that would have saved 95 EUR each.
    reserve = {"requirement": 18, "generators": ["gas"], "generator_share": 0.1}
    changes = {"options.reserves.up": reserve, "assets.near": None, "assets.far.level_initial": 1}
    result = pse.run(case.updated(QUICK | changes | {"assets.far.level_final": 0}))
    assert result.summary["system_cost"] == pytest.approx(9000 - 7 * 95)
    assert result.network.storage.reserve_prices["up"].to_list() == pytest.approx([0, 95])
    assert result.summary["revenue"]["reserves"] == pytest.approx(3 * 95)
    assert result.summary["reserves"]["up"]["mean_price"] == pytest.approx(47.5)


def test_a_file_with_scenarios_and_periods_runs_from_pickled_inputs(tmp_path):
    needs_stores_in_periods()
    n = grids.grid()
    n.set_investment_periods([2030, 2040])
    n.set_scenarios({"windy": 0.7, "calm": 0.3})
    n.c.generators.dynamic.p_max_pu["calm", "wind"] *= 0.6
    n.export_to_netcdf(file := tmp_path / "grid.nc")
    assets = {"quarry": {"concept": "gravity", "bus": "north", "build_year": 2040}}
    options = {"reserves": {"up": {"requirement": "need", "generators": ["peak"]}}}
    case = {"study": "system", "network": str(file), "assets": assets, "options": options}
    inputs = pickle.dumps(runner.prepare(pse.load_case(case | {"data": {"need": 5}})))
    file.unlink()
    result = runner.execute(pickle.loads(inputs))
    summary, solved = result.summary, result.network
    statistics = grids.expected(solved, solved.statistics.system_cost())
    assert summary["system_cost"] == pytest.approx(statistics, rel=1e-8)
    # A plant this small moves no price, so it saves what it earns.
    assert summary["saving"] == pytest.approx(summary["profit"] - summary["investment"], rel=1e-3)
    assert "constant_efficiency" not in summary and "hold no reserves" in result.notes[-1]


def test_north_sea_delivers_and_its_network_serves_other_cases():
    days = {"start": "2019-03-04", "end": "2019-03-06"}
    case = pse.load_case(
        "north-sea", changes=days | {"variants": {}, "options.asset_values": False}
    )
    result = pse.run(case)
    summary = result.summary
    assert result.network.storage.replay().summary["undelivered_share"].max() < 1e-3
    assert summary["synthetic_data"] and summary["converged"]
    assert summary["saving"] >= 0
    assert summary["undelivered_mwh"] <= 1e-3 * summary["scheduled_mwh"]
    assets = {"quarry": {"concept": "gravity", "bus": "hub"}}
    own = {"study": "system", "network": "north-sea", "assets": assets}
    assert len(set_up(runner.prepare(pse.load_case(own))).snapshots) == 8760


def test_north_sea_takes_the_real_series(reference):
    file = reference / "data" / "north_sea_2019.csv"
    data = {name: f"{file}#{name}" for name in pse.load_case("north-sea").data}
    changes = {"options.weeks": None, "variants": {}}
    inputs = runner.prepare(pse.load_case("north-sea", data=data, changes=changes))
    n, real = set_up(inputs), pd.read_csv(file)
    assert not inputs.synthetic
    assert n.c.loads.dynamic.p_set["NL"].to_list() == pytest.approx(real["nl_load"].to_list())
    wind = n.c.generators.dynamic.p_max_pu["hub wind"]
    assert wind.mean() == pytest.approx(real["nl_wind_offshore"].clip(lower=0).mean() / 900)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"network": None}, "needs network"),
        ({"network": "nowhere.nc"}, "there is no file"),
        ({"network": "belgium-quarry"}, "holds no network"),
        ({"network.Generators": {}}, "did you mean 'Generator'"),
        ({"network.Generator.gas.pnom": 1}, "did you mean 'p_nom'"),
        ({"network.Generator.gas.p_nom": "much"}, "gas.p_nom: must be a number"),
        ({"network.Generator.gas.bus": "twon"}, "did you mean 'town'"),
        ({"network.Load.town.p_set": {"series": "lod"}}, "did you mean 'load'"),
        ({"network.Load.town.p_set": {"name": "load"}}, "write a series as"),
        ({"assets.near": {"concept": "gravity"}}, "'near': bus is required"),
        ({"assets.near.bus": "twon"}, "did you mean 'town'"),
        ({"assets": {}}, "no assets"),
        ({"options.scale.wnid": 2}, "did you mean 'wind'"),
        ({"options.reserves.up": {"requirement": 1, "generators": ["gass"]}}, "did you mean 'gas'"),
        ({"options.efficiency": {"naer": 0.9}}, "did you mean 'near'"),
        ({"engine": "dp"}, "price-taker"),
    ],
)
def test_bad_input_names_its_cause(case, changes, message):
    with pytest.raises(pse.InputError, match=message):
        pse.run(case.updated(changes))


def test_two_assets_whose_stores_would_share_a_name_are_refused(case):
    cells = {"p_nom": 10, "e_nom": 10}
    assets = {
        "assets.pair": {"concept": "dual", "bus": "town", "bulk": cells, "fast": cells},
        "assets.pair bulk": {"concept": "battery", "bus": "town", **cells},
    }
    with pytest.raises(pse.InputError, match="two assets need a Store named 'pair bulk'"):
        pse.run(case.updated(assets))


@pytest.mark.parametrize("content", [b"", b"not a network", b"CDF\x01\x00"])
def test_a_damaged_network_file_is_refused(case, tmp_path, content):
    (file := tmp_path / "grid.nc").write_bytes(content)
    with pytest.raises(pse.InputError, match=r"network: .*grid\.nc"):
        pse.run(case.updated({"network": str(file)}))


def test_an_infeasible_system_is_no_result(case):
    with pytest.raises(pse.SolveError, match="no solution"):
        pse.run(case.updated(QUICK | {"network.Generator.gas.p_nom": 1}))


def test_other_sectors_and_fuels_stay_out_of_the_electric_figures(case):
    network = case.network
    network["Bus"]["heat"] = {"carrier": "heat"}
    network["Load"]["heat"] = {"bus": "heat", "p_set": 500}
    network["Generator"]["boiler"] = {"bus": "heat", "p_nom": 500, "marginal_cost": 7}
    network["Generator"]["gas"]["p_max_pu"] = {"series": "load", "per": 90}
    tank = {"bus": "town", "carrier": "gas", "p_nom": 4, "efficiency_dispatch": 0.5, "p_min_pu": 0}
    network["StorageUnit"] = {"tank": tank | {"max_hours": 2, "state_of_charge_initial": 8}}
    without = pse.run(case.updated(QUICK)).summary["without"]
    assert without["peak_load_mw"] == pytest.approx(90)
    assert without["mean_price"] == pytest.approx(100 * 90 / 140)
    assert without["curtailment_mwh"] == pytest.approx(150)
    # The tank gives 4 MWh and the turbine 86, each for twice as much gas.
    assert without["emissions_t"] == pytest.approx(90 * 2 * 0.2)


def test_an_asset_that_comes_too_late_is_named_and_one_that_is_there_refused(tmp_path):
    needs_stores_in_periods()
    n = grids.grid()
    n.set_investment_periods([2030])
    n.storage.add("battery", "cells", bus="south", **grids.BATTERY)
    n.export_to_netcdf(tmp_path / "grid.nc")
    late = {"concept": "gravity", "bus": "north", "build_year": 2040}
    case = {"study": "system", "network": str(tmp_path / "grid.nc")}
    result = pse.run(pse.load_case(case | {"assets": {"late": late}}).updated(QUICK))
    assert any(note.startswith("late is left out") for note in result.notes)
    with pytest.raises(pse.InputError, match="rename it"):
        pse.run(case | {"assets": {"cells": late}})


def test_north_sea_takes_its_series_from_entsoe(monkeypatch, tmp_path):
    megawatts = {"10YBE----------2": 300, "10YNL----------L": 450, "10YNO-2--------T": 150}

    def answer(query):
        start, end = mock.span(query)
        count = (end - start) // pd.Timedelta("1h")
        value = megawatts[query.get("in_Domain") or query["outBiddingZone_Domain"]]
        points = mock.period(start, 60, [value], count=count)
        if query["documentType"] == "A65":
            return mock.document("GL", mock.series(points))
        head = "<inBiddingZone_Domain.mRID>X</inBiddingZone_Domain.mRID>"
        kinds = [query["psrType"]] if "psrType" in query else ["B16", "B18", "B19"]
        heads = (f"{head}<MktPSRType><psrType>{kind}</psrType></MktPSRType>" for kind in kinds)
        return mock.document("GL", *(mock.series(points, head=each) for each in heads))

    changes = {"start": "2019-06-01", "end": "2019-06-03", "variants": {}}
    with mock.serving(monkeypatch, tmp_path) as service:
        service.answer = answer
        inputs = runner.prepare(pse.load_case("north-sea", changes=changes, entsoe=True))
        n = set_up(inputs)
    assert not inputs.synthetic
    assert n.c.loads.dynamic.p_set.mean().to_dict() == {"BE": 300, "NL": 450, "NO2": 150}
    available = n.c.generators.dynamic.p_max_pu.mean()
    assert available["hub wind"] == pytest.approx(450 / 900)
    assert available["NO2 wind"] == pytest.approx(150 / 750)
