"""A myopic pathway, by the steps that PyPSA-Eur takes between its years."""

import numpy as np
import pandas as pd
import pypsa
import pytest

import pypsa_storage_ext as pse
from tests.support import QUIET

CARRIED = ("Link", "Generator", "Store")


def prepared(peak):
    n = pse.Network()
    n.set_snapshots(pd.date_range("2024-01-01", periods=4, freq="h"))
    n.snapshot_weightings["objective"] = 2190.0
    n.add("Bus", "grid")
    n.add("Load", "load", bus="grid", p_set=[0, 0, peak, peak])
    n.add("Generator", ["sun", "gas"], bus="grid", p_nom=1000, marginal_cost=[1, 100])
    n.generators_t.p_max_pu["sun"] = [1.0, 1.0, 0.0, 0.0]
    sizes = {f"{size}_extendable": True for size in ("p_nom", "p_nom_store", "e_nom")}
    costs = {"power_cost": 2e5, "store_power_cost": 1e4, "energy_cost": 1e5, "lifetime": 20}
    n.storage.add("battery", "cells", bus="grid", **sizes, **costs)
    n.storage.add(
        "gravity",
        "dear",
        bus="grid",
        lifetime=20,
        block_cost=1e9,
        blocks_extendable=True,
        blocks_max=9,
        machines_extendable=True,
        machines_max=2,
    )
    return n


def stamp(n, year):
    for c in map(n.c.__getitem__, CARRIED):
        new = c.static.index[(c.static.lifetime != np.inf) & (c.static.build_year == 0)]
        c.static.loc[new, "build_year"] = year
        c.static.rename(index={name: f"{name}-{year}" for name in new}, inplace=True)


def carry(n, earlier, year):
    for component in CARRIED:
        table, key = earlier.c[component].static, "e_nom" if component == "Store" else "p_nom"
        small = table[f"{key}_extendable"] & (table[f"{key}_opt"] < 10)
        kept = table[
            (table.lifetime != np.inf) & (table.build_year + table.lifetime > year) & ~small
        ]
        kept = kept.assign(**{key: kept[f"{key}_opt"], f"{key}_extendable": False})
        n.add(component, kept.index, **kept)


def pathway(folder, peaks, route):
    earlier, found = None, []
    for year, peak in zip((2030, 2040, 2050), peaks, strict=False):
        prepared(peak).export_to_netcdf(folder / "n.nc")
        n = pypsa.Network(folder / "n.nc")
        stamp(n, year)
        if earlier is not None:
            carry(n, earlier, year)
        if route == "callback":
            n.optimize(extra_functionality=pse.add_constraints, **QUIET)
            assert n.storage.outcome.deliverable
        else:
            assert pse.attach(n).optimize(**QUIET) == ("ok", "optimal")
        n.export_to_netcdf(folder / "solved.nc")
        earlier = pypsa.Network(folder / "solved.nc")
        found.append(n.objective)
    return found, n


@pytest.mark.parametrize("route", ["attach", "callback"])
@pytest.mark.slow
def test_each_vintage_is_an_asset_until_it_retires(tmp_path, route):
    costs, n = pathway(tmp_path, (50, 80, 100), route)
    annuity = 0.07 / (1 - 1.07**-20) * (2e5 + 1e4 + 2 * 1e5)
    assert costs == pytest.approx(
        [new * annuity + 4380 * peak for new, peak in ((50, 50), (30, 80), (70, 100))]
    )
    built = n.storage["battery"]["p_nom_opt"].to_dict()
    assert built == pytest.approx({"cells-2050": 70, "cells-2040": 30})
    assert n.storage.replay().summary["undelivered_mwh"].sum() == pytest.approx(0, abs=1e-6)


@pytest.mark.slow
def test_a_vintage_gets_back_the_small_links_that_were_dropped(tmp_path):
    _, n = pathway(tmp_path, (8, 30), "attach")
    assert n.storage["battery"]["p_nom_opt"].to_dict() == pytest.approx(
        {"cells-2040": 22, "cells-2030": 8}
    )
    n.storage.remove("cells-2030")
    assert n.optimize(**QUIET) == ("ok", "optimal")
