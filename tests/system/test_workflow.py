"""PyPSA-Eur's way: a plain network, its own constraints, the callback, and nothing after it."""

import runpy

import numpy as np
import pandas as pd
import pypsa
import pytest

import pypsa_storage_ext as pse
from tests.conftest import ROOT
from tests.support import QUIET
from tests.system.test_myopic import carry, stamp

READY = ROOT / "examples" / "snakemake" / "custom_extra_functionality.py"
SOLVING = {"solver_name": "highs", "solver_options": {"random_seed": 1}, "keep_files": False}
SOLVING |= {"transmission_losses": {"mode": "tangents", "segments": 2}, "io_api": None, **QUIET}
INFLOW = [60.0, 50, 40, 30, 20, 20, 30, 30]


def prepared(peak):
    n = pypsa.Network(snapshots=pd.date_range("2030-01-01", periods=8, freq="h"))
    n.snapshot_weightings["objective"] = 1095.0
    n.add("Bus", ["hills", "town"], v_nom=380, location=["hills", "town"])
    n.add("Line", "line", bus0="hills", bus1="town", x=10, r=1, s_nom=900)
    n.add("Load", "town", bus="town", p_set=[100] * 4 + [peak] * 4)
    costs = {"p_nom": [900, 2000], "marginal_cost": [1, 150]}
    n.add("Generator", ["sun", "gas"], bus="town", **costs)
    n.generators_t.p_max_pu["sun"] = [1.0] * 4 + [0.0] * 4
    unit = {"bus": "hills", "efficiency_dispatch": 0.87, "cyclic_state_of_charge": True}
    n.add(
        "StorageUnit", "PHS", carrier="PHS", p_nom=150, max_hours=4, efficiency_store=0.87, **unit
    )
    dam = {"p_nom": 90, "max_hours": 100, "p_min_pu": 0, "efficiency_store": 0, "inflow": INFLOW}
    n.add("StorageUnit", "dam", carrier="hydro", **unit, **dam)
    n.add("Bus", "cells", carrier="battery", location="town")
    cells = {"e_nom_extendable": True, "e_cyclic": True, "capital_cost": 2e4, "lifetime": 25}
    n.add("Store", "cells", bus="cells", carrier="battery", **cells)
    ends = {"bus0": ["town", "cells"], "bus1": ["cells", "town"], "efficiency": 0.96}
    inverter = {"p_nom_extendable": True, "capital_cost": [3e4, 0], "lifetime": 10}
    n.add("Link", ["cells charger", "cells discharger"], **ends, **inverter)
    return n


def own_constraints(n, year):
    """The workflow gives a battery one inverter for both directions."""
    power = n.model["Link-p_nom"]
    charger, discharger = (
        power.sel(name=f"cells {x}-{year}", drop=True) for x in ("charger", "discharger")
    )
    n.model.add_constraints(charger - 0.96 * discharger == 0, name="Link-charger_ratio")


def pathway(folder, callback, prepare=prepared):
    earlier, solved = None, []
    for year, peak in ((2030, 400), (2040, 500), (2050, 700)):
        prepare(peak).export_to_netcdf(folder / "prepared.nc")
        n = pypsa.Network(folder / "prepared.nc")
        stamp(n, year)
        if earlier is not None:
            carry(n, earlier, year)

        def extra_functionality(n, snapshots, year=year):
            own_constraints(n, year)
            callback(n, snapshots, None)

        assert n.optimize(extra_functionality=extra_functionality, **SOLVING) == ("ok", "optimal")
        n.export_to_netcdf(folder / f"{year}.nc")
        earlier = pypsa.Network(folder / f"{year}.nc")
        solved.append(pse.Network(folder / f"{year}.nc"))
    return solved


@pytest.fixture
def ready():
    return runpy.run_path(str(READY))


@pytest.mark.filterwarnings("error::pypsa_storage_ext.StorageWarning")
@pytest.mark.slow
def test_three_horizons_with_inflow_by_the_ready_callback_alone(tmp_path, ready):
    ready["CONVERT"].extend([{"carrier": "hydro"}, {"carrier": "battery"}])
    ours = pathway(tmp_path, ready["custom_extra_functionality"])
    for n, plain in zip(ours, pathway(tmp_path, lambda *_: None), strict=True):
        assert n.storage.outcome.deliverable and n.storage.outcome.converged
        assert n.storage.replay().summary["undelivered_share"].max() < 1e-4
        assert n.objective == pytest.approx(plain.objective, rel=0.02)
        assert n.storage_units_t.p["dam"].sum() == pytest.approx(0.87 * sum(INFLOW), rel=0.03)
        assert n.stores.e_nom_opt.to_dict() == pytest.approx(plain.stores.e_nom_opt.to_dict(), 0.05)
    # The cells of earlier years have outlived their inverters, and serve behind the new one.
    assert list(ours[-1].stores.index) == ["cells-2050", "cells-2040", "cells-2030"]
    assert list(ours[-1].storage["battery"].index) == ["cells-2050"]


@pytest.mark.slow
def test_plants_that_were_converted_or_added_before_the_workflow_pass_through_it(tmp_path):
    def prepare(peak):
        n = pse.attach(prepared(peak))
        n.storage.convert(carrier=["PHS", "battery"])
        sizes = {"blocks_extendable": True, "blocks_min": 6000, "blocks_max": 6000, "machines": 12}
        n.storage.add("gravity", "quarry", bus="town", lifetime=15, **sizes)
        n.storage.add("pumped_hydro", "river", bus="hills", p_nom=20, inflow=2.0, lifetime=15)
        return n

    last = pathway(tmp_path, pse.add_constraints, prepare)[-1]
    summary = last.storage.replay().summary
    assert summary["undelivered_share"].max() < 1e-4
    assert summary["discharged_mwh"][["river-2040", "quarry-2040"]].min() > 0
    inflows = last.storage.replay().schedule.groupby("asset")["inflow"].sum()
    assert inflows["river-2040"] == pytest.approx(inflows["river-2050"]) != 0


def test_an_inflow_that_the_recipe_has_dropped_is_asked_for():
    first, later = pse.attach(prepared(400)), prepared(400)
    first.storage.add("pumped_hydro", "river", bus="hills", p_nom=20, inflow=2.0, lifetime=15)
    stamp(first, 2030)
    for component, key in (("Link", "p_nom"), ("Store", "e_nom"), ("Generator", "p_nom")):
        first.c[component].static[f"{key}_opt"] = first.c[component].static[key]
    carry(later, first, 2040)
    with pytest.raises(pse.InputError, match="'river-2030': its series inflow has no value"):
        pse.attach(later).optimize(**QUIET)
    later.storage.update("river-2030", inflow=2.0)
    assert later.optimize(**QUIET) == ("ok", "optimal")


@pytest.mark.parametrize("route", ["iterative", "rolling", "mga"])
@pytest.mark.filterwarnings("error::pypsa_storage_ext.StorageWarning")
@pytest.mark.slow
def test_the_callback_also_finishes_pypsas_other_routes(ready, route):
    n = prepared(400)
    n.remove("Store", "cells")
    n.remove("Link", n.links.index)
    ready["CONVERT"][0]["pump"] = {"start_cost": 50}
    options = {
        "extra_functionality": lambda n, steps: ready["custom_extra_functionality"](n, steps, None)
    }
    if route == "iterative":
        n.lines[["s_nom_extendable", "capital_cost"]] = True, 10.0
        n.optimize.optimize_transmission_expansion_iteratively(max_iterations=1, **options, **QUIET)
    elif route == "rolling":
        n.optimize.optimize_with_rolling_horizon(horizon=6, overlap=2, **options, **QUIET)
    else:
        n.add("Generator", "new", bus="town", p_nom_extendable=True, capital_cost=1e6)
        n.optimize(**QUIET)
        least, weights = n.objective, {"Generator": {"p_nom": {"new": 1}}}
        n.optimize.optimize_mga(
            weights=weights, sense="max", slack=0.1, log_to_console=False, **options
        )
        spent = n.statistics.capex().sum() + n.statistics.opex().sum()
        assert spent == pytest.approx(1.1 * least, rel=1e-6)
    summary = n.storage.replay().summary.loc["PHS"]
    assert summary["undelivered_share"] < 1e-4 and np.isfinite(summary["profit"])
    assert summary["discharged_mwh"] > 0
