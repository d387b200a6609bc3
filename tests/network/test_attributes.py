"""Every attribute of an asset's components is obeyed or refused, and its tables are true."""

import re

import numpy as np
import pandas as pd
import pypsa
import pytest

import pypsa_storage_ext as pse
from pypsa_storage_ext.network.assets import COMPONENTS, read_assets
from pypsa_storage_ext.network.attributes import DESCRIPTIVE, OBEYED
from pypsa_storage_ext.network.integrity import check_devices
from pypsa_storage_ext.network.parts import part_names
from tests.support import QUIET, market, needs_stores_in_periods

INPUTS = [
    (role, attribute)
    for defaults in [pypsa.Network().c]
    for role in OBEYED
    for attribute, status in defaults[COMPONENTS[role]].defaults["status"].items()
    if status.startswith("Input") and attribute not in DESCRIPTIVE
]
VALUES = {
    "active": False,
    "bus": "grid",
    "bus0": "other",
    "bus1": "other",
    "build_year": 2040,
    "lifetime": 1e-3,
    "e_initial": 3,
    "p_init": 2,
    "p_nom_mod": 0.7,
    "e_nom_mod": 0.7,
    "p_nom_min": 0.97,
    "e_nom_min": 7.9,
    "p_nom_max": 0.3,
    "e_nom_max": 5.5,
    "e_nom_set": 5.5,
    "p_nom_set": 0.3,
    "marginal_cost": 7,
    "discount_rate": 0.5,
}


REFUSED_IN_THE_END = re.compile(r"active|bus\d*|[ep]_nom(_extendable)?|capital_cost|build_year")


def plants(names, *, extendable=False):
    n = market([10, -20, 90, 30, 100])
    n.add("Bus", "other")
    sizes = {"p_nom_extendable": True, "p_nom_max": 1, "e_nom_extendable": True, "e_nom_max": 8}
    sizes["grid_fees"] = {"fixed": 100}  # With a fixed cost, the Generator is extendable too.
    cells = {"p_nom": 2, "e_nom": 4, "level_initial": 0.25, "round_trip": 0.8}
    costs = {"power_cost": 1e5, "energy_cost": 1e4, "lifetime": 30}
    n.storage.add("battery", names, bus="grid", **cells | costs | (sizes if extendable else {}))
    for table, words in ((n.generators, "costs"), (n.links, " charger")):
        table.loc[table.index.str.contains(words), ["overnight_cost", "discount_rate"]] = 100, 0.07
    return n


def edit(n, role, attribute, asset="b"):
    table, name = n.c[COMPONENTS[role]].static, part_names(asset)[role]
    kind = table[attribute].dtype
    value = not table.loc[name, attribute] if kind == bool else 2 if kind == int else 0.4  # noqa: E721
    table.loc[name, attribute] = VALUES.get(attribute, value)


@pytest.mark.slow
def test_what_is_not_obeyed_is_refused_by_name():
    n = plants("b")
    devices = read_assets(n)[0].devices
    for role, attribute in INPUTS:
        if not re.fullmatch(OBEYED[role], attribute):
            c = n.c[COMPONENTS[role]]
            before = c.static.copy()
            edit(n, role, attribute)
            with pytest.raises(pse.InputError, match=f"{attribute} of {COMPONENTS[role]}"):
                check_devices(n, devices)
            c.static = before
    n.links_t.efficiency["b charger"] = [1, 1, 0.5, 1, 1]
    with pytest.raises(pse.InputError, match="efficiency of Link 'b charger' must stay 1"):
        n.optimize(**QUIET)


def is_refused_in_the_end(role, attribute):
    on_losses = role == "loss" and attribute in ("lifetime", "p_max_pu")
    return on_losses or REFUSED_IN_THE_END.fullmatch(attribute)


OPEN = [(role, name) for role, name in INPUTS if re.fullmatch(OBEYED[role], name)]


def test_edits_that_contradict_the_other_components_are_refused():
    needs_stores_in_periods()
    n = plants("b")
    n.periods = [2030]
    n.optimize.create_model(multi_investment_periods=True)
    for role, attribute in OPEN:
        if is_refused_in_the_end(role, attribute) and "_nom" not in attribute:
            c = n.c[COMPONENTS[role]]
            before = c.static.copy()
            edit(n, role, attribute)
            if attribute == "lifetime":
                c.static.loc["b losses", attribute] = 0
            with pytest.raises(pse.InputError, match="asset 'b'"):
                check_devices(n, read_assets(n)[0].devices)
            c.static = before


@pytest.mark.parametrize("role", ["level", "discharge"])
@pytest.mark.parametrize("suffix", ["", "_extendable"])
@pytest.mark.slow
def test_an_edited_capacity_is_refused(role, suffix):
    n = plants("b")
    edit(n, role, ("e_nom" if role == "level" else "p_nom") + suffix)
    with pytest.raises(pse.InputError, match="no longer matches its parameters"):
        n.optimize.create_model()


@pytest.mark.slow
def test_all_else_changes_the_model():
    """One asset for each edit, whose part of the model must differ from an unedited one's."""
    edits = {f"{r} {a}": (r, a) for r, a in OPEN if not is_refused_in_the_end(r, a)}
    n = plants(["b", *edits], extendable=True)
    n.links.loc[n.links.index.str.endswith("charger"), "ramp_limit_down"] = 0.6
    for name, (role, attribute) in edits.items():
        edit(n, role, attribute, name)
    matrices = n.optimize.create_model().matrices
    squares, matrix = matrices.Q.diagonal(), matrices.A.tocsc()
    shared = (matrix != 0).sum(axis=1) > 50

    def numbers(model):
        own = np.isin(matrices.vlabels, model.labels.variables())
        rows = np.ravel((matrix[:, own] != 0).sum(axis=1) > 0) & ~np.ravel(shared)
        parts = (matrices.c[own], squares[own], matrices.b[rows], matrix[rows].data)
        return [np.sort(each).tolist() for each in parts]

    unedited, *others = n.optimize._formulation().installed
    assert len(others) > 50
    assert [each.device.name for each in others if numbers(each) == numbers(unedited)] == []


@pytest.mark.slow
def test_an_edited_start_is_obeyed_also_in_rolling_windows_and_by_the_plain_twin():
    n = market([50, 40, 30, 20])
    n.storage.add("battery", "b", bus="grid", p_nom=1, e_nom=4, level_initial=0.5, level_final=0)
    assert n.stores.e_initial["b"] == 2
    for start, earned in ((3, 120), (0, 0)):
        n.stores.loc["b", "e_initial"] = start
        n.optimize(**QUIET)
        assert -n.objective == pytest.approx(earned)
        assert n.storage.to_plain().stores.e_initial["b"] == start
    n.stores.loc["b", "e_initial"] = 3
    n.optimize.optimize_with_rolling_horizon(horizon=2, **QUIET)
    assert n.stores_t.e["b"].tolist() == pytest.approx([2, 1, 0, 0])
    assert n.stores.e_initial["b"] == 3
    n.stores.loc["b", "e_initial"] = 5
    with pytest.raises(pse.InputError, match="must lie between 0 and 4 MWh"):
        n.optimize(**QUIET)


def test_costs_that_users_put_on_the_components_reach_the_replay():
    n = market([10, 90])
    n.storage.add("battery", "b", bus="grid", p_nom=1, e_nom=1)
    n.links.loc["b charger", "marginal_cost"] = 7
    n.stores.loc["b", "marginal_cost_storage"] = 2
    n.optimize(**QUIET)
    summary = n.storage.replay().summary.loc["b", ["profit", "replayed_profit"]]
    assert summary.tolist() == pytest.approx([71, 71])


@pytest.mark.parametrize("beside", [False, True])
@pytest.mark.slow
def test_an_inactive_asset_is_off_and_a_half_active_one_refused(beside):
    n = market([10, 90])
    n.storage.add("gravity", "off", bus="grid", active=False)
    if beside:
        n.storage.add("battery", "b", bus="grid", p_nom=1, e_nom=1)
        n.storage.add_reserve("r", capacity_price=0)
    assert n.optimize(**QUIET) == ("ok", "optimal")
    assert n.objective == pytest.approx(-80 * beside)
    if beside:
        assert list(n.storage.replay().summary.index) == ["b"]
    n.stores.loc["off", "active"] = True
    with pytest.raises(pse.InputError, match="'off': only some of its components are active"):
        n.optimize(**QUIET)


def test_buses_in_a_series_are_aligned_by_name():
    n = market([10, 90])
    n.add("Bus", ["b", "c"])
    cells = {"p_nom": 1, "e_nom": 1}
    n.storage.add("battery", ["x", "y"], bus=pd.Series({"y": "c", "x": "b"}), **cells)
    assert n.storage["battery"]["bus"].to_dict() == {"x": "b", "y": "c"}
    with pytest.raises(pse.InputError, match="bus has no entry for 'z'"):
        n.storage.add("battery", ["z"], bus=pd.Series({"y": "c"}), **cells)


def island(load):
    n = pse.Network()
    n.set_snapshots(pd.date_range("2024-01-01", periods=len(load), freq="h"))
    n.add("Bus", "grid")
    n.add("Load", "load", bus="grid", p_set=load)
    n.add("Generator", "gas", bus="grid", p_nom=100, marginal_cost=100)
    return n


def test_the_tables_hold_the_true_level_where_energy_is_worth_nothing():
    n = island([0.1] * 4)
    n.storage.add("gravity", "q", bus="grid", level_initial=1, level_final=None)
    n.optimize(**QUIET)
    assert n.stores_t.e["q"].iloc[-1] == pytest.approx(1.622, abs=1e-3)
    assert n.links_t.p0["q losses"].sum() == pytest.approx(0.022, abs=1e-3)
    assert n.stores_t.e["q"].tolist() == pytest.approx(
        n.storage.replay().schedule["level_delivered"].tolist()
    )


@pytest.mark.parametrize("solver", ["highs", "scip"])
@pytest.mark.slow
def test_nothing_is_spilled_for_no_gain(solver):
    n = island([0] * 4 + [5] * 4)
    site = {"lower": {"seepage": 0}, "lower_overflows": True, "spill_max": 100, "running_cost": 0}
    site |= {"turbine": {"start_cost": 0}, "level_initial": 0.625, "level_final": None}
    n.storage.add("pumped_hydro", "river", bus="grid", **site)
    n.optimize.optimize_with_rolling_horizon(
        horizon=4, solver_name=solver, include_objective_constant=False
    )
    assert n.storage.replay().schedule["spill"].sum() == pytest.approx(0, abs=1e-6)
    assert n.generators_t.p["gas"].sum() == pytest.approx(0, abs=1e-6)
