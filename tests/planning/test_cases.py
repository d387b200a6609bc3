"""The planner's questions in a system case: weather years, designs, and what is saved."""

import json

import numpy as np
import pandas as pd
import pytest

import pypsa_storage_ext as pse
from pypsa_storage_ext.cli.sweep import _axes
from tests.planning.systems import LOSSLESS, corridor
from tests.support import QUIET, write_series

CELLS = {"concept": "battery", "bus": "coast", **LOSSLESS}
N_1 = {"branch_outages": "all", "constant_efficiency": False}


def on_the_corridor(folder, n=None, assets=None, **options):
    (n or corridor()).export_to_netcdf(folder / "corridor.nc")
    case = {"study": "system", "network": str(folder / "corridor.nc"), "options": N_1 | options}
    return case | {"assets": assets or {"cells": CELLS}}


def test_every_question_on_the_corridor(tmp_path):
    (tmp_path / "units.csv").write_text("Generator;mttf_h;mttr_h\ngas;9;1\n")
    credit = {"outages": str(tmp_path / "units.csv"), "years": 20_000}
    case = on_the_corridor(
        tmp_path, break_even=True, sites={"cells": "all"}, capacity_credit=credit
    )
    result = pse.run(case, out=tmp_path / "out")
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    costs = {name: each["system_cost"] for name, each in summary["grid_options"].items()}
    assert list(costs.values()) == pytest.approx([22_000, 20_000, 20_200, 18_600])
    assert summary["saving"] == pytest.approx(1400) and summary["best_option"] == "both"
    assert summary["avoided"]["Line"]["north"]["avoided_mw"] == pytest.approx(10)
    assert summary["break_even"]["cells"]["cost_factor"] == pytest.approx(8)
    assert [x["saving"] for x in summary["sites"]["cells"].values()] == pytest.approx([1400, 200])
    # The second hour lacks 110 MW a tenth of the time, and the first has 10 MW of wind to spare.
    assert summary["capacity_credit"]["cells"]["eue_without_mwh"] == pytest.approx(11, rel=0.05)
    assert "avoids 10 MW of the Line north and 10 MW of the Line south" in result.answer
    assert "counts 2 connected buses as one" in result.answer
    for name, cost in (("neither", 16_000), ("grid_alone", 20_000)):
        assert pse.Network(tmp_path / "out" / f"network_{name}.nc").objective == pytest.approx(cost)
    north = result.tables["Branches"].loc["Line", "north"]
    assert north[["mean_loading", "highest_loading"]].tolist() == pytest.approx([50 / 140, 1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"branch_outages": ["east"]}, "unknown branch 'east'"),
        ({"sites": {"cells": ["town"]}}, "options.sites.cells: unknown bus 'town'"),
        ({"sites": {"cels": "all"}}, "options.sites: unknown asset of the case 'cels'"),
        ({"break_even": ["cels"]}, "options.break_even: unknown asset 'cels'"),
        ({"capacity_credit": {"outages": {"gas": {"mttf_h": 9}}}}, "the mttr_h of 'gas' must be"),
        ({"fix_from": "nowhere.nc"}, "options.fix_from: there is no file"),
        (
            {"capacity_credit": {"outages": {"wind": {"mttf_h": 9, "mttr_h": 2}}}},
            "no row for the Generator 'gas'",
        ),
    ],
)
def test_refusals(tmp_path, options, message):
    with pytest.raises(pse.InputError, match=message):
        pse.run(on_the_corridor(tmp_path, **options))


def two_years(folder, **options):
    """Days of wind and calm by turns: 160 and 40 MW in 2019, and 100 and 40 in the leap year."""
    days = pd.date_range("2019-01-01", "2021-01-01", freq="D", inclusive="left")
    days_kept = days[~((days.month == 2) & (days.day == 29))]
    windy = np.where(days_kept.year == 2019, 160, 100)
    wind = pd.Series(np.where(np.arange(730) % 365 % 2, 40, windy), days_kept).reindex(
        days, fill_value=0
    )
    line = {"bus0": "coast", "bus1": "city", "x": 0.1, "s_nom": 100, "s_nom_min": 100}
    line |= {"s_nom_extendable": True, "capital_cost": 80_000}
    network = {
        "Bus": {"coast": {}, "city": {}},
        "Line": {"north": line, "south": line},
        "Load": {"city": {"bus": "city", "p_set": 150}},
        "Generator": {
            "wind": {"bus": "coast", "p_nom": 200, "p_max_pu": {"series": "wind", "per": 200}},
            "gas": {"bus": "city", "p_nom": 200, "marginal_cost": 100},
        },
    }
    cells = CELLS | {"p_nom": 20, "e_nom": 480, "capital_cost": 1000}
    return {
        "study": "system",
        "scenarios": "years",
        "data": {"wind": write_series(folder / "wind.csv", wind.astype(float))},
        "network": network,
        "assets": {"cells": cells},
        "options": N_1 | {"step": 1440} | options,
    }


@pytest.mark.slow
def test_weather_years_by_hand(tmp_path):
    """A MW on both circuits costs 160,000 EUR a year, and saves 439,200 in one year of two."""
    result = pse.run(two_years(tmp_path, sites={"cells": ["coast"]}), out=tmp_path / "out")
    summary, day = result.summary, 24 * 100
    without = np.array([182 * 110, 182 * 110 + 183 * 50]) * day + 150 * 160_000
    # The battery moves 20 MW to each calm day of 2019. The last windy day has none after it.
    cost = np.array([182 * 90 + 183 * 10, 182 * 110 + 183 * 50]) * day + 140 * 160_000 + 20_000
    table = result.tables["By year"]
    assert list(table.index) == ["2019", "2020"] and summary["worst_scenario"] == "2020"
    assert table["system_cost"].tolist() == pytest.approx(cost)
    assert table["saving"].tolist() == pytest.approx(without - cost)
    assert summary["saving"] == pytest.approx(np.mean(without - cost))
    assert summary["sites"]["cells"]["coast"]["saving"] == pytest.approx(summary["saving"])
    assert summary["spread"]["system_cost"]["standard_deviation"] == pytest.approx(cost.std())
    assert table["curtailment_mwh"].tolist() == pytest.approx([20 * 24, 0], abs=481)
    assert result.schedule.groupby("scenario")["time"].last().dt.year.tolist() == [2019, 2020]

    design = str(tmp_path / "out" / "network.nc")
    calm = two_years(tmp_path, fix_from=design) | {
        "scenarios": None,
        "start": "2020-03-02",
        "end": "2020-03-04",
    }
    assert pse.run(calm).network.lines["s_nom"].tolist() == pytest.approx([140, 140])


@pytest.mark.parametrize("scenarios", [{"kind": "years", "generated": 1}, "forecast"])
def test_scenarios_of_prices_are_refused(tmp_path, scenarios):
    with pytest.raises(pse.InputError, match="makes its own prices"):
        pse.run(on_the_corridor(tmp_path) | {"scenarios": scenarios})


def with_open_cells(n):
    own = {"max_hours": 1, "p_nom_extendable": True, "level_initial": 0, "capital_cost": 10}
    n.storage.add("battery", "cells", bus="coast", **own)
    return n


def test_a_design_on_another_day():
    """By hand, both hours carry 100 MW, so the battery takes 60 MW and no line grows."""
    design, n = with_open_cells(corridor()), with_open_cells(corridor(wind=(200, 0)))
    design.optimize(**QUIET, branch_outages="all")
    n.storage.fix_from(design)
    n.optimize(**QUIET, branch_outages="all")
    assert n.storage["battery"].loc["cells", ["p_nom", "p_nom_extendable"]].tolist() == [60, False]
    assert not n.lines["s_nom_extendable"].any() and n.objective == pytest.approx(14_000)


def test_a_design_of_identical_plants_and_a_fixed_size_that_it_replaces():
    def with_plants(n, **own):
        n.storage.add("battery", "cells", bus="coast", **LOSSLESS | own)
        return n

    design, n = with_plants(corridor(), plants_extendable=True), with_plants(corridor(), plants=5)
    design.optimize(**QUIET, branch_outages="all")
    n.generators.loc["gas", "p_nom"] = 0
    with pytest.warns(
        pse.StorageWarning, match="fixed sizes of the asset 'cells', the Generator 'gas'"
    ):
        n.storage.fix_from(design)
    assert n.storage["battery"]["power_mw"]["cells"] == pytest.approx(60)
    with pytest.raises(pse.InputError, match=r"has 60 MW and 60 MWh .* give 3 MW and 60 MWh here"):
        with_plants(corridor(), plants_extendable=True, p_nom=1).storage.fix_from(design)


@pytest.mark.slow
def test_a_stock_is_there_once_over_all_years(tmp_path):
    case = two_years(tmp_path, grid_options=False)
    case["network"]["Store"] = {"fuel": {"bus": "city", "e_nom": 1000, "e_initial": 1000}}
    assert pse.run(case).network.stores["e_initial"]["2019", "fuel"] == pytest.approx(500, rel=0.01)


def test_designs_that_do_not_fit():
    design, n = with_open_cells(corridor()), corridor()
    with pytest.raises(pse.InputError, match="has not been solved"):
        n.storage.fix_from(design)
    design.optimize(**QUIET)
    with pytest.raises(pse.InputError, match="has built the asset 'cells', which this one lacks"):
        n.storage.fix_from(design)
    with_open_cells(n).add("Generator", "new", bus="city", p_nom_extendable=True)
    with pytest.raises(pse.InputError, match="no Generator 'new', which is extendable here"):
        n.storage.fix_from(design)
    assert n.lines["s_nom_extendable"].all() and n.storage["battery"]["p_nom_extendable"]["cells"]


def test_keys_of_a_sweep_move_together(tmp_path):
    sizes = ("assets.cells.p_nom", "assets.cells.e_nom")
    vary = {sizes: [(10, 10), (20, 20)], "assets.cells.capital_cost": [10, 20]}
    case = on_the_corridor(tmp_path, grid_options=False)
    sweep = pse.sweep(case, vary, workers=0, out=tmp_path / "out")
    assert sweep.table["saving"].tolist() == pytest.approx([900, 800, 1400, 1200])
    assert sweep.table["ratings.cells.energy_mwh"].tolist() == [10, 10, 20, 20]
    assert np.shape(sweep.plot("saving").data[0].z) == (2, 2)
    with pytest.raises(pse.InputError, match="give 2 values for each point, not 10"):
        pse.sweep(case, {sizes: [10, 20]})
    with pytest.raises(pse.InputError, match="p_nom is varied twice"):
        pse.sweep(case, {sizes: [(1, 1)], sizes[0]: [1]})
    assert _axes([f"{','.join(sizes)}=[1,2],[3,4]", "assets.a,b.p_nom=1,2"]) == {
        sizes: [[1, 2], [3, 4]],
        "assets.a,b.p_nom": [1, 2],
    }
