"""A converted StorageUnit or Store stays the user's own, and scripts go on working with it."""

import numpy as np
import pandas as pd
import pypsa
import pytest

import pypsa_storage_ext as pse
from tests.support import QUIET, booked_cost, market
from tests.system.drawn import FLAT

pytestmark = pytest.mark.slow

UNIT = {"bus": "grid", "p_nom": 10, "max_hours": 2}
UNIT |= {"efficiency_store": 0.9, "efficiency_dispatch": 0.8}
PRICES = [10, 100, 20, 110]


def with_unit(prices=PRICES, network=pse.Network, **attributes):
    n = market(prices, network=network)
    n.add("StorageUnit", "s", **UNIT | attributes)
    return n


def with_store(prices=PRICES, store=(), charger=(), discharger=()):
    n = market(prices)
    n.add("Bus", "inside")
    n.add("Store", "s", bus="inside", **{"e_nom": 20, **dict(store)})
    links = {"in": ("grid", "inside", 0.9, charger), "out": ("inside", "grid", 0.8, discharger)}
    for name, (first, second, efficiency, own) in links.items():
        if own is not None:
            usual = {"bus0": first, "bus1": second, "p_nom": 10, "efficiency": efficiency}
            n.add("Link", name, **usual | dict(own))
    return n


def cost(n, **options):
    assert n.optimize(**QUIET, **options) == ("ok", "optimal")
    return n.objective


def test_its_tables_hold_the_true_schedule_and_the_further_losses(tmp_path):
    n = with_unit(carrier="PHS", cyclic_state_of_charge=True, p_max_pu=[1, 0.6, 1, 0.5])
    before = n.storage_units.copy()
    assert n.storage.convert(pump={"start_cost": 7}) == ["s"]
    pd.testing.assert_frame_equal(n.storage_units[before.columns], before)
    assert cost(n) == pytest.approx(booked_cost(n))
    n.export_to_netcdf(tmp_path / "n.nc")
    saved = pypsa.Network(tmp_path / "n.nc")
    units = {key: table["s"] for key, table in saved.storage_units_t.items() if "s" in table}
    level, schedule = units["state_of_charge"], n.storage.replay().schedule
    stored = 0.9 * units["p_store"] - units["p_dispatch"] / 0.8 - units["storage_losses"]
    assert np.diff(level) == pytest.approx(stored.to_numpy()[1:], abs=1e-6)
    assert units["storage_losses"].max() > 0.1
    assert level.to_numpy() == pytest.approx(schedule["level_delivered"], abs=1e-6)
    assert units["p"].to_numpy() == pytest.approx(schedule["p_delivered"], abs=1e-3)
    capacities = saved.statistics.optimal_capacity(bus_carrier="AC")
    assert capacities.drop("-", level="carrier").to_dict() == {("StorageUnit", "PHS"): 10}
    assert saved.statistics.opex()["Generator", "pumped_hydro costs"] == pytest.approx(14)
    assert saved.optimize(**QUIET) == ("warning", "infeasible")
    assert pse.Network(tmp_path / "n.nc").storage.outcome == n.storage.outcome


def test_the_plant_follows_edits_of_its_tables():
    n, plain = with_unit(), with_unit()
    n.storage.convert("s")
    for each in (n, plain):
        each.add("Bus", "far")
        each.add("Link", "cable", bus0="grid", bus1="far", p_nom=22, p_min_pu=-1)
        edits = {"p_nom": 25.0, "max_hours": 1.0, "efficiency_store": 0.95, "bus": "far"}
        each.storage_units.loc["s", [*edits, "state_of_charge_initial"]] = [*edits.values(), 4.0]
        each.storage_units = each.storage_units.rename(index={"s": "t"})
    assert cost(n) == pytest.approx(cost(plain))
    row = n.storage["battery"].loc["t", ["bus", "p_nom", "e_nom", "level_initial"]]
    assert row.tolist() == ["far", 25, 25, 0.16]
    n.remove("StorageUnit", "t")
    assert cost(n) == 0 and list(n.generators.index) == ["market"]


def test_what_update_is_given_goes_into_the_tables():
    n = with_unit(carrier="PHS")
    n.storage.convert("s", head=400, level_initial=0.25)
    n.storage.update("s", p_nom=20, p_nom_store=5, volume=36_000, lifetime=60, inflow=1)
    row, energy = n.storage_units.loc["s"], 36_000 * 400 * 9.81e-3 / 3600
    keys = ["p_nom", "p_min_pu", "max_hours", "lifetime", "state_of_charge_initial"]
    assert row[keys].tolist() == pytest.approx([20, -0.25, energy / 20, 60, 5], rel=1e-3)
    assert n.storage_units_t.inflow["s"].tolist() == pytest.approx([400 * 9.81e-3] * 4, rel=1e-3)
    assert n.storage["pumped_hydro"].loc["s", "head"] == 400
    n.storage_units.loc["s", "max_hours"] = 9.0
    with pytest.raises(pse.InputError, match=r"its max_hours is overruled by .* \(.*volume"):
        n.optimize(**QUIET)


def test_an_edit_that_a_given_parameter_would_hide_is_refused():
    n = with_unit()
    n.storage.convert("s", round_trip=0.64)
    assert cost(n) == pytest.approx(300 - 10 * 110 - (16 * 0.8 - 10) * 100)
    assert cost(n.storage.to_plain()) == pytest.approx(n.objective)
    n.storage_units.loc["s", "efficiency_dispatch"] = 0.99
    with pytest.raises(pse.InputError, match="its efficiency_dispatch is overruled"):
        n.optimize(**QUIET)


def test_costs_that_it_is_given_count_beside_those_of_its_components():
    growing = {"p_nom": 0, "p_nom_extendable": True, "p_nom_max": 10, "capital_cost": 20}
    n = with_unit(**growing)
    yearly = 8760 / 4 * 30
    n.storage.convert("s", maintenance_cost=yearly, throughput_cost=3)
    earned = 14.4 * -3 + 10 * 110 + 4.4 * 100 - 300
    assert cost(n) == pytest.approx(500 - earned) == pytest.approx(booked_cost(n))
    assert cost(n.storage.to_plain()) == pytest.approx(n.objective)


def test_a_unit_without_capacity_converts_and_can_be_given_one():
    n = with_unit(p_nom=0)
    n.storage.convert("s")
    assert cost(n) == 0
    n.storage.update("s", p_nom=1)
    assert cost(n) == pytest.approx(30 - 110 - 44)


def test_a_fleet_keeps_its_machines_when_its_size_is_fixed():
    n = with_unit(carrier="PHS", p_nom_extendable=True, p_nom_max=900, capital_cost=1)
    n.storage.convert()
    n.storage_units.loc["s", ["p_nom", "p_nom_extendable"]] = 40.0, False
    assert n.storage["pumped_hydro"].loc["s", ["p_nom", "units"]].tolist() == [40, 3]
    n.storage.update("s", head=200)
    assert n.storage["pumped_hydro"].loc["s", ["p_nom", "units"]].tolist() == [40, 3]


def large_lake(kind):
    if kind != "Store":
        lake = {"p_min_pu": 0, "max_hours": 500, "inflow": 5, "cyclic_state_of_charge": True}
        return with_unit(carrier="hydro", standing_loss=1e-6 * (kind == "leaking"), **lake)
    n = with_store(store={"e_nom": 5000, "e_cyclic": True}, charger=None)
    n.add("Generator", "inflow", bus="inside", p_nom=5)
    return n


@pytest.mark.parametrize("kind", ["StorageUnit", "leaking", "Store"])
def test_a_lake_that_a_day_hardly_moves_gains_nothing_from_an_assumed_head(kind):
    n, best = large_lake(kind), cost(large_lake(kind))
    n.storage.convert("s")
    assert cost(n) >= best - 0.5 and (level := n.storage.replay().schedule["level"].iloc[-1]) < 2501
    if kind != "leaking":
        # The water fills one step and a part of another, which runs at a poorer efficiency.
        assert n.objective == pytest.approx(best, rel=0.03)
        assert level == pytest.approx(2500, abs=0.01)


def test_the_first_step_takes_no_standing_loss_and_a_quadratic_cost_stays():
    own = {"standing_loss": 0.1, "state_of_charge_initial": 20, "marginal_cost_quadratic": 5}
    n = with_unit([100, 80], efficiency_dispatch=1, max_hours=2, **own)
    n.storage.convert("s")
    assert cost(n) == pytest.approx(-(100 * 10 - 500) - (80 * 8 - 320), rel=1e-6)
    assert n.storage_units_t.state_of_charge["s"].tolist() == pytest.approx([10, 1], abs=0.01)


def test_a_lake_with_a_standing_loss_may_spill_all_its_inflow():
    leaky = {"carrier": "PHS", "standing_loss": 0.05, "inflow": 2, "cyclic_state_of_charge": True}
    n = with_unit([-30, -10, -30, -10], max_hours=8, **leaky)
    n.snapshot_weightings[:] = 3.0
    n.storage.convert()
    assert cost(n) < 0
    assert n.c.storage_units.dynamic.spill["s"].max() == pytest.approx(2)
    assert n.storage.replay().summary["undelivered_share"].item() <= 1e-4


def test_a_quadratic_cost_is_exact_where_the_power_has_no_bound():
    growing = {"p_nom_extendable": True, "capital_cost": 1, "state_of_charge_initial": 100}
    n = with_unit([100], efficiency_dispatch=1, max_hours=50, marginal_cost_quadratic=5, **growing)
    n.storage.convert("s")
    assert cost(n) == pytest.approx(-(99**2) / 20, rel=1e-6)


def test_the_price_at_a_stores_own_bus_is_the_worth_of_its_energy():
    n = with_store([90, 90, 90], store={"e_initial": 15}, discharger={"efficiency": 0.5})
    n.storage.convert("s")
    assert cost(n, assign_all_duals=True) == pytest.approx(-675)
    assert n.buses_t.marginal_price["inside"].tolist() == pytest.approx([45] * 3)


@pytest.mark.skipif(not hasattr(pypsa.Network().c.links, "piecewise"), reason="PyPSA has no curves")
def test_a_piecewise_cost_is_kept_and_a_piecewise_efficiency_is_refused():
    steps = {"marginal_cost": {0.0: 0.0, 0.5: 20.0, 1.0: 60.0}, "state_of_charge_initial": 20}
    n = with_unit([100, 100], **steps)
    n.storage.convert("s")
    assert cost(n) == pytest.approx(-1600 + 10 * 20 + 6 * 60)
    assert n.storage.replay().summary.loc["s", "running_cost"] == pytest.approx(560)
    n = with_store(discharger={"efficiency": {0.0: 0.0, 0.5: 0.8, 1.0: 0.6}})
    with pytest.raises(pse.InputError, match="the efficiency of the Link 'out' is piecewise"):
        n.storage.convert("s")


@pytest.mark.parametrize("charger", [(), None], ids=["open loop", "reservoir"])
def test_a_store_with_an_inflow_generator_converts(charger):
    def river():
        n = with_store(store={"carrier": "hydro-phs", "e_cyclic": True}, charger=charger)
        n.add("Generator", "inflow", bus="inside", p_nom=4, p_max_pu=[1, 0.5, 0.2, 0])
        return n

    flat, bent, best = river(), river(), cost(river())
    flat.storage.convert("s", **FLAT)
    bent.storage.convert("s")
    assert cost(flat) == pytest.approx(best) and list(bent.storage) == ["pumped_hydro"]
    assert cost(bent) == pytest.approx(best, rel=0.08)
    assert bent.storage.replay().summary.loc["s", "undelivered_share"] < 1e-4


def test_pumped_plants_with_a_spill_cost_or_a_standing_loss_convert_unasked():
    def plants():
        n = market(PRICES)
        own = {"spill_cost": [0, 1, 0], "standing_loss": [0, 0, 0.01], "inflow": 1}
        n.add("StorageUnit", list("abc"), carrier="PHS", **UNIT, **own)
        return n

    n = plants()
    n.add("StorageUnit", "empty", carrier="PHS", **UNIT | {"max_hours": 0, "active": False})
    with pytest.warns(pse.StorageWarning, match="'empty' stays at constant efficiency: its max_h"):
        assert n.storage.convert() == list("abc")
    assert cost(n) == pytest.approx(cost(plants()), rel=0.08)
    assert list(n.storage) == ["pumped_hydro"] and n.storage.outcome.deliverable


def test_a_store_and_a_storage_unit_may_share_a_name():
    n = with_store()
    n.add("StorageUnit", "s", **UNIT)
    best = cost(n)
    assert sorted(n.storage.convert("s")) == ["s", "s store"]
    assert cost(n) == pytest.approx(best)
    with pytest.raises(pse.InputError, match="'s' is converted already"):
        n.storage.convert("s", round_trip=0.5)
    n.storage.remove("s store")
    assert n.stores.empty and n.links.empty and list(n.storage["battery"].index) == ["s"]


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"store": {"sign": -1}}, "its sign must be 1"),
        ({"store": {"e_min_pu": -1}}, "its e_min_pu is below 0"),
        ({"store": {"e_nom": np.inf}}, "its e_nom must be finite"),
        ({"charger": {"p_min_pu": -1}}, "the p_min_pu of the Link 'in' is below 0"),
        ({"charger": {"delay": 2}}, "the delay of the Link 'in' must be 0"),
        ({"discharger": {"bus2": "heat"}}, "the Link 'out' joins it to 'heat' as well"),
        ({"discharger": None}, "no Link of its own discharges it"),
    ],
)
def test_what_no_plant_has_is_refused_by_name(parts, message):
    n = with_store(**parts)
    with pytest.raises(pse.InputError, match=f"cannot convert the Store 's': {message}"):
        n.storage.convert("s")
    assert "storage_plant" not in n.stores


def test_such_an_edit_after_the_conversion_is_refused_by_the_solve():
    n = with_store()
    n.storage.convert("s")
    n.links.loc["in", "p_min_pu"] = -1.0
    with pytest.raises(pse.InputError, match="can no longer be a plant: the p_min_pu"):
        n.optimize(**QUIET)


# Two hours of charging give 14.4 MWh. Looking ahead, 10 of them are sold at 110.
@pytest.mark.parametrize(("end_values", "sold"), [(False, 7.2), (True, 4.4)])
def test_a_cyclic_unit_makes_no_energy_between_windows(end_values, sold):
    n = with_unit([110, 10, 100, 20], cyclic_state_of_charge=True)
    n.storage.convert("s")
    n.optimize.optimize_with_rolling_horizon(horizon=2, end_values=end_values, **QUIET)
    units = {key: n.storage_units_t[key]["s"] for key in ("state_of_charge", "p_store", "p")}
    stored = 0.9 * units["p_store"] - units["p"].clip(lower=0) / 0.8
    assert np.diff(units["state_of_charge"]) == pytest.approx(stored.to_numpy()[1:])
    assert stored.sum() == pytest.approx(0, abs=1e-6)
    assert units["p"].iloc[2] == pytest.approx(sold)


def test_a_set_dispatch_is_solved_again_and_the_fixed_capacity_holds():
    n = with_unit(carrier="PHS", p_nom_extendable=True, p_nom_max=10, capital_cost=1)
    n.storage.convert(turbine={"start_cost": 5})
    running = cost(n) - 10
    n.optimize.fix_optimal_capacities()
    n.optimize.fix_optimal_dispatch()
    assert cost(n) == pytest.approx(running)


def test_unlike_plants_of_a_cluster_stay_apart():
    n = market(PRICES)
    n.add("Bus", ["next", "far"])
    n.add("Line", ["short", "long"], bus0="grid", bus1=["next", "far"], x=1, s_nom=50)
    for name, bus, head in (("a", "grid", 100), ("b", "next", 500)):
        n.add("StorageUnit", name, carrier="PHS", **UNIT | {"bus": bus})
        n.storage.convert(name, head=head)
    busmap = pd.Series({"grid": "all", "next": "all", "far": "far"})
    coarse = n.cluster.spatial.cluster_by_busmap(busmap, aggregate_one_ports=["StorageUnit"])
    assert coarse.storage["pumped_hydro"]["head"].to_dict() == {"a": 100, "b": 500}
    assert list(n["next"].storage["pumped_hydro"].index) == ["b"]


@pytest.mark.parametrize("given", [{"p_nom": 20}, {"inflow": 1}, {"level_initial": 0.5}])
def test_a_callback_cannot_change_what_pypsa_has_built_already(given):
    def callback(n, _):
        pse.attach(n).storage.convert("s", **given)
        pse.add_constraints(n)

    n = with_unit(carrier="PHS", network=pypsa.Network)
    with pytest.raises(pse.InputError, match="'s' was changed after the model was built"):
        n.optimize(extra_functionality=callback, **QUIET)


def test_another_power_leaves_a_stores_energy_as_it_is():
    n = with_store(store={"carrier": "PHS"})
    n.storage.convert(p_nom=4)
    assert (n.stores.e_nom["s"], n.links.p_nom["out"]) == pytest.approx((20, 5))
    n.storage.update("s", p_nom_extendable=True, capital_cost=5)
    assert n.stores.loc["s", ["e_nom", "e_nom_extendable"]].tolist() == [20, False]
    assert n.links.loc["out", ["p_nom_extendable", "capital_cost"]].tolist() == [True, 4]


def test_an_inflow_can_be_taken_away_and_a_lake_may_start_above_its_top():
    n = with_unit([100, 90, 10, 110], carrier="PHS", inflow=3, state_of_charge_initial=26)
    n.storage.convert()
    n.storage.update("s", inflow=None)
    assert not n.get_switchable_as_dense("StorageUnit", "inflow")["s"].any()
    assert cost(n) == pytest.approx(cost(n.storage.to_plain()), rel=0.05)


@pytest.mark.parametrize(("drawn", "saves"), [(-2, True), (2, False)])
def test_a_study_takes_a_stores_inflow_away_with_it_but_not_its_demand(tmp_path, drawn, saves):
    n = with_store(store={"e_cyclic": True})
    n.add("Load", "own", bus="inside", p_set=drawn)
    n.export_to_netcdf(tmp_path / "n.nc")
    case = {"study": "system", "network": str(tmp_path / "n.nc"), "convert": {"names": "s"}}
    assert pse.run(case).summary["saving"] == (pytest.approx(-cost(n)) if saves else None)


def test_a_callback_that_converts_must_add_the_constraints():
    n = with_unit()
    with pytest.raises(pse.InputError, match="must then call"):
        n.optimize(extra_functionality=lambda n, _: n.storage.convert("s"), **QUIET)
    assert not n.is_solved
