"""N-1 and the four options, against a case solved by hand and against plain PyPSA."""

import numpy as np
import pypsa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pypsa_storage_ext as pse
from pypsa_storage_ext.accessor.optimizer import release_model
from pypsa_storage_ext.model import security
from pypsa_storage_ext.network.outages import contingencies
from tests.planning.systems import LOSSLESS, corridor, meshed
from tests.support import QUIET

STRAIGHT = {"p_nom": 30, "efficiency_store": 0.9, "efficiency_dispatch": 0.9}
N_1 = {"branch_outages": "all"}


def secured_by_pypsa(n, outages=None):
    """Return the objective, with the cost of the branches that stand."""
    options = {"model_kwargs": {"include_objective_constant": False}, "log_to_console": False}
    assert n.optimize.optimize_security_constrained(branch_outages=outages, **options)[0] == "ok"
    fixed = n.lines[~n.lines["s_nom_extendable"]]
    return n.objective + fixed["s_nom"] @ fixed["capital_cost"]


def add_store(n, bus, name="cells"):
    if isinstance(n, pse.Network):
        n.storage.add("battery", name, bus=bus, e_nom=120, cyclic=True, **STRAIGHT)
    else:
        n.add("StorageUnit", name, bus=bus, max_hours=4, cyclic_state_of_charge=True, **STRAIGHT)
    return n


def test_the_corridor_by_hand():
    """One circuit must carry all. A MW on both costs 60 EUR and saves 100, up to the load."""
    n = corridor()
    n.storage.add("battery", "cells", bus="coast", **LOSSLESS)
    found = n.storage.against_grid(optimize=N_1)
    table = found.table
    assert list(table.index) == ["neither", "grid alone", "storage alone", "both"]
    assert table["system_cost"].tolist() == pytest.approx([22_000, 20_000, 20_200, 18_600])
    assert table["saving"].tolist() == pytest.approx([0, 2000, 1800, 3400])
    assert table["grid_added_mw"].tolist() == pytest.approx([0, 100, 0, 80])
    assert table["storage_cost"].tolist() == pytest.approx([0, 0, 200, 200])
    assert table["curtailment_mwh"].tolist() == pytest.approx([60, 10, 40, 0], abs=1e-6)
    assert found.best == "both" and not n.is_solved
    north = found.avoided.loc["Line", "north"]
    assert north[["today_mw", "avoided_mw", "avoided_cost"]].tolist() == pytest.approx(
        [100, 10, 300]
    )
    assert found.networks["grid alone"].lines["s_nom_opt"].tolist() == pytest.approx([150, 150])


def test_the_options_repeat_the_last_solve():
    n = corridor()
    n.storage.add("battery", "cells", bus="coast", **LOSSLESS)
    n.optimize(**QUIET, **N_1)
    assert n.storage.against_grid().table["saving"]["both"] == pytest.approx(3400)
    release_model(n)
    assert n.copy().storage.against_grid(optimize={"time_limit": 99}).best == "both"
    n.optimize(n.snapshots[:1], **N_1, include_objective_constant=True)
    assert n.storage.against_grid().table["saving"].tolist() == pytest.approx([0, 2000, -200, 1800])
    n.optimize(**QUIET)
    assert n.storage.against_grid().best == "storage alone"
    n.optimize.optimize_security_constrained(log_to_console=False)
    with pytest.raises(pse.InputError, match="give the keywords for that call"):
        n.storage.against_grid()


def test_an_option_without_a_solution_and_a_generator_that_is_avoided():
    n = corridor(wind=(200, 140))
    n.loads.loc["city", "p_set"] = 110
    n.loads_t.p_set["city"] = [90.0, 160.0]
    n.generators.loc["gas", ["p_nom_extendable", "p_nom_max", "capital_cost"]] = True, 55, 500
    n.storage.add("battery", "cells", bus="city", **LOSSLESS)
    found = n.storage.against_grid(optimize=N_1)
    assert found.table["system_cost"].isna().tolist() == [True, False, False, False]
    assert found.avoided["avoided_mw"]["Generator", "gas"] == pytest.approx(20)
    assert set(found.networks) == {"grid alone", "storage alone", "both"}


@pytest.mark.slow
@settings(max_examples=4)
@given(st.integers(0, 99), st.booleans(), st.booleans())
def test_n_1_is_pypsas_on_drawn_grids(seed, lazily, extendable):
    found = []
    for kind in (pse.Network, pypsa.Network):
        n = add_store(meshed(seed, 8, 6, kind), "bus 1")
        n.lines[["s_nom_extendable", "capital_cost", "s_max_pu"]] = extendable, 40.0, 0.9
        found.append(n)
    ours, plain = found
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(security, "AT_ONCE", 0 if lazily else np.inf)
        assert ours.optimize(**QUIET, **N_1) == ("ok", "optimal")
    secured_by_pypsa(plain)
    assert ours.objective == pytest.approx(plain.objective, rel=1e-4)
    unsecured = ours.objective
    ours.optimize(**QUIET)
    assert ours.objective < unsecured - 1


@pytest.mark.parametrize("lazily", [False, True])
def test_n_1_without_assets_over_scenarios_and_periods(monkeypatch, lazily):
    monkeypatch.setattr(security, "AT_ONCE", 0 if lazily else np.inf)
    n = corridor()
    n.set_scenarios({"calm": 0.5, "windy": 0.5})
    n.generators_t.p_max_pu["calm", "wind"] = 0.2
    n.optimize(**QUIET, **N_1)
    assert n.objective == pytest.approx(6000 + (22_000 + 16_000) / 2)  # A MW saves only 50 EUR.

    n = corridor()
    n.lines["s_nom_extendable"] = False
    n.set_investment_periods([2030, 2040])
    n.add(
        "Line", "third", bus0="coast", bus1="city", x=0.1, s_nom=100, build_year=2040, lifetime=40
    )
    n.optimize(**QUIET, **N_1, multi_investment_periods=True)
    assert n.generators_t.p["wind"].tolist() == pytest.approx([100, 40, 150, 40])


def test_a_new_line_is_absent_until_it_is_built():
    n = corridor()
    n.lines.loc["north", "s_nom_extendable"], n.lines.loc["south", ["s_nom", "s_nom_min"]] = (
        False,
        0,
    )
    n.storage.add("battery", "cells", bus="coast", **LOSSLESS)
    costs = n.storage.against_grid().table["system_cost"]
    assert costs[["neither", "storage alone"]].tolist() == pytest.approx([19_000, 17_200])
    secure = n.storage.against_grid(optimize=N_1).table["system_cost"]
    assert secure.isna().tolist() == [True, False, True, False]


def test_an_infeasible_outage_is_named():
    n = corridor()
    n.lines["s_nom_extendable"], n.generators.loc["gas", "p_nom"] = False, 120
    n.loads_t.p_set["city"] = [230.0, 100.0]
    assert n.optimize(**QUIET, branch_outages=["north"])[1] == "infeasible"
    limit = "the limit of 'south' after the outage of 'north' at 2030-01-01 00:00:00"
    assert f"{limit} is missed by 10" in n.storage.failure


def with_a_spur():
    n = corridor()
    n.add("Bus", "farm")
    n.add("Line", "spur", bus0="city", bus1="farm", x=0.1, s_nom=10)
    n.add("Link", "cable", bus0="city", bus1="farm", p_nom=10)
    # PyPSA 1.2.4 itself keeps an inactive line in its cycles, so this one is where nothing flows.
    n.add("Line", "old", bus0="city", bus1="farm", x=0.1, active=False)
    return n


@pytest.mark.parametrize(
    ("outages", "message"),
    [
        (["nort"], "unknown branch 'nort'; did you mean 'north'"),
        (["spur"], "the outage of the Line 'spur' splits the grid"),
        (["cable"], "'cable' is a Link"),
        (["old"], "'old' is not active"),
        ([], "must be 'all' or a list"),
        (True, "must be 'all' or a list"),
    ],
)
def test_outages_that_are_refused(outages, message):
    with pytest.raises(pse.InputError, match=message):
        with_a_spur().optimize(branch_outages=outages, **QUIET)


def test_all_leaves_out_what_splits_the_grid():
    n = with_a_spur()
    with pytest.warns(pse.StorageWarning, match="splits the grid: 'spur'"):
        n.optimize(**QUIET, **N_1)
    assert n.objective == pytest.approx(20_000)


def test_nothing_to_compare():
    n = corridor()
    with pytest.raises(pse.InputError, match="no storage assets"):
        n.storage.against_grid()
    add_store(n, "coast").lines["s_nom_extendable"] = False
    with pytest.raises(pse.InputError, match="no Line, Transformer or Link of the grid is extend"):
        n.storage.against_grid()


@pytest.mark.slow
def test_a_day_of_scigrid(reference, monkeypatch):
    monkeypatch.setattr(security, "AT_ONCE", 0)
    file = reference / "networks" / "scigrid-de.nc"

    def prepared(kind, grid=True, storage=True):
        n = kind(file)
        n.remove("StorageUnit", n.storage_units.index)
        n.lines["s_nom_min"], n.lines["capital_cost"] = n.lines["s_nom"], n.lines["length"] / 5
        n.lines.loc[narrow, "s_nom_extendable"] = grid
        n.optimize.add_load_shedding(sign=1, marginal_cost=3000)
        return add_store(n, "123") if storage else n

    base = pypsa.Network(file)
    base.optimize(**QUIET)
    loading = (base.lines_t.p0.abs().mean() / base.lines["s_nom"]).sort_values()
    narrow = loading.index[-30:]
    outages = list(loading.index[loading.index.isin(_in_a_mesh(base))][-3:])
    found = prepared(pse.Network).storage.against_grid(optimize={"branch_outages": outages})
    plain = [
        secured_by_pypsa(prepared(pypsa.Network, grid, storage), outages)
        for storage in (False, True)
        for grid in (False, True)
    ]
    print(found.table["system_cost"].tolist(), plain)
    assert found.table["system_cost"].tolist() == pytest.approx(plain, rel=1e-6)
    assert found.table["saving"].tolist() == pytest.approx(plain[0] - np.array(plain), rel=2e-3)


def _in_a_mesh(n):
    outages = contingencies(n, "all")[0]
    return [
        outages.branches[each][1] for each in outages.failing if outages.branches[each][0] == "Line"
    ]
