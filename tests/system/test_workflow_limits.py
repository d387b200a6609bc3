"""What PyPSA-Eur's workflow adds to a solve, and budgets on typical days, in a system study."""

import numpy as np
import pandas as pd
import pypsa
import pytest

import pypsa_storage_ext as pse

pytestmark = pytest.mark.slow

QUICK = {"asset_values": False, "constant_efficiency": False}
CELLS = {"concept": "battery", "bus": "town", "p_nom": 10, "e_nom": 840, "cyclic": True}
SIZED = {
    "concept": "battery",
    "bus": "town",
    "p_nom_extendable": True,
    "max_hours": 84,
    "cyclic": True,
    "capital_cost": 60_000,
}
HOURS = 16 * 84
BURNT = 12_500
"""The MWh of electricity from gas that emit 5,000 t."""


def town(periods=(), scenarios=False, kind="co2_atmosphere", air=None, **limit):
    """Eight like weeks. Gas costs 40 EUR/MWh and emits 0.4 t/MWh; clean power costs 150."""
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2030-01-01", periods=16, freq="84h"))
    n.snapshot_weightings[:] = 84
    if periods:
        n.investment_periods = list(periods)
        n.investment_period_weightings["years"] = 10
    n.add("Carrier", "co2", co2_emissions=-1)
    n.add("Bus", ["town", "gas", "air"], carrier=["AC", "gas", "co2"])
    n.add("Store", "air", bus="air", **{"carrier": "co2", "e_nom": 1e9} | (air or {}))
    n.add("Load", "town", bus="town", p_set=100)
    n.add("Generator", "gas", bus="gas", p_nom=1e4, marginal_cost=20)
    n.add("Generator", "clean", bus="town", p_nom=100, marginal_cost=150)
    ports = {"bus0": "gas", "bus1": "town", "bus2": "air"}
    n.add("Link", "ccgt", **ports, efficiency=0.5, efficiency2=0.2, p_nom=400)
    if kind is not None:
        n.add("GlobalConstraint", "CO2Limit", type=kind, sense="<=", **{"constant": 5000} | limit)
    if scenarios:
        n.set_scenarios({"a": 0.25, "b": 0.75})
    return n


@pytest.fixture
def study(tmp_path):
    def run(n, assets=None, **options):
        n.export_to_netcdf(file := tmp_path / "n.nc")
        case = {"study": "system", "network": str(file), "assets": assets or {"x": CELLS}}
        return pse.run(case | {"options": options})

    return run


def runs(summary):
    return summary, summary["without"], summary["constant_efficiency"]


@pytest.mark.parametrize(
    ("kind", "air"),
    [("primary_energy", None), ("co2_atmosphere", None), ("co2_atmosphere", {"carrier": "sky"})],
)
def test_the_limit_on_the_atmosphere_holds_in_every_solve(study, kind, air):
    result = study(town(kind=kind, air=air), {"x": CELLS, "y": CELLS})
    for each in runs(result.summary):
        assert each["emissions_t"] == pytest.approx(5000)
        assert each["system_cost"] == pytest.approx(150 * 100 * HOURS - 110 * BURNT)
    assert result.summary["by_asset"]["x"]["saving"] == pytest.approx(0, abs=1)
    assert result.network.global_constraints.mu["CO2Limit"] == pytest.approx(-110 / 0.4)


def test_each_scenario_has_its_own_limit(study):
    n = town(scenarios=True)
    n.global_constraints.loc[("a", "CO2Limit"), "constant"] = 1000
    for each in runs(study(n).summary):
        assert each["emissions_t"] == pytest.approx(0.25 * 1000 + 0.75 * 5000)


@pytest.mark.parametrize(
    ("anew", "scenarios", "period", "tonnes"),
    [
        (False, False, np.nan, 5000),
        (True, False, np.nan, 5000),
        (False, True, 2040, 5000 + 40 * HOURS),
        (True, False, 2030, 5000 + 40 * HOURS),
    ],
)
def test_a_limit_is_for_its_investment_period_or_for_all(study, anew, scenarios, period, tonnes):
    n = town((2030, 2040), scenarios, air={"e_initial_per_period": anew}, investment_period=period)
    summary = study(n, **QUICK).summary
    assert summary["emissions_t"] == pytest.approx(10 * tonnes)
    assert summary["without"]["emissions_t"] == pytest.approx(10 * tonnes)


@pytest.mark.parametrize(
    ("periods", "tonnes", "ignored", "emitted"),
    [
        ((), 2000, [], 2000),
        ((), 9000, [], 5000),
        ((), 9000, ["CO2Limit"], 9000),
        ((2030, 2040), 1000, [], 20 * 1000),
    ],
)
def test_the_option_holds_beside_the_network_s_limit(study, periods, tonnes, ignored, emitted):
    options = {"co2_limit": tonnes * 8760 / HOURS, "ignore_constraints": ignored}
    result = study(town(periods), **QUICK, **options)
    assert result.summary["emissions_t"] == pytest.approx(emitted)
    assert "CO2Limit" in " ".join(result.caveats if ignored else result.notes)


def test_the_option_also_counts_generators_that_emit(study):
    def emitted(n):
        n.add("Carrier", "coal", co2_emissions=0.1)
        n.add("Generator", "coal", bus="town", carrier="coal", p_nom=100)
        return study(n, **QUICK, co2_limit=2000 * 8760 / HOURS).summary["emissions_t"]

    assert emitted(town()) == pytest.approx(2000)
    with pytest.raises(pse.InputError, match=r"Store 'air'.*set its e_initial_per_period"):
        emitted(town((2030, 2040)))
    assert emitted(town((2030, 2040), air={"e_initial_per_period": True})) == pytest.approx(40_000)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"kind": "Co2Budget"}, "'CO2Limit' of the type 'Co2Budget'"),
        ({"kind": ""}, "'CO2Limit' without a type"),
        ({"air": {"e_cyclic": True}}, "'CO2Limit' without a Store"),
        ({"carrier_attribute": "soot"}, "whose carrier has soot"),
        ({"investment_period": 2050}, "for 2050, which is no investment period"),
    ],
)
def test_a_limit_that_nothing_enforces_is_refused_with_a_way_out(study, changes, message):
    with pytest.raises(pse.InputError, match=rf"{message}.*ignore_constraints: \[CO2Limit\]"):
        study(town(**changes))


def test_only_limits_that_are_there_can_be_ignored(study):
    n = town(scenarios=True, kind="")
    summary = study(n, **QUICK, ignore_constraints=["CO2Limit"]).summary
    assert summary["emissions_t"] == pytest.approx(40 * HOURS)
    with pytest.raises(pse.InputError, match="did you mean 'CO2Limit'"):
        study(n, ignore_constraints=["CO2limit"])


def scarce(budget, periods=(), scenarios=False):
    """Spare sun in each first half of a week is worth storing only if the gas is short."""
    n = town(periods, kind=budget if budget in ("co2_atmosphere", "primary_energy") else None)
    sun = pd.Series(np.resize([1.0, 0.0], len(n.snapshots)), n.snapshots)
    n.add("Generator", "sun", bus="town", p_nom=200, p_max_pu=sun)
    if budget in ("stock", "stock in a unit"):
        n.remove("Generator", "gas")
        stock = {"bus": "gas", "marginal_cost": 20}
        if budget == "stock":
            n.add("Store", "gas", **stock, e_nom=2 * BURNT, e_initial=2 * BURNT)
        else:
            size = {"p_nom": 1000, "max_hours": 100, "p_min_pu": 0}
            n.add("StorageUnit", "gas", **stock, **size, state_of_charge_initial=2 * BURNT)
    elif budget == "room":
        n.stores.loc["air", ["e_nom_extendable", "e_nom_max", "capital_cost"]] = True, 5000, 10
    elif budget == "last step":
        n.stores_t.e_max_pu["air"] = np.r_[np.ones(15), 5000 / 1e9]
    elif budget == "operational_limit":
        terms = {"carrier_attribute": "co2", "sense": ">=", "constant": -5000}
        n.add("GlobalConstraint", "sequestration", type=budget, **terms)
    if scenarios:
        n.set_scenarios({"a": 0.25, "b": 0.75})
    return n


@pytest.mark.parametrize(
    "budget",
    [
        *("co2_atmosphere", "primary_energy", "operational_limit"),
        *("stock", "stock in a unit", "room", "last step"),
    ],
)
def test_typical_days_keep_a_budget(study, budget):
    summary = study(scarce(budget), {"x": SIZED}, **QUICK, weeks=1).summary
    assert summary["assets"]["x"]["p_nom"] == pytest.approx(100 - BURNT / (HOURS / 2))
    assert summary["emissions_t"] == pytest.approx(5000)
    for key in ("system_cost", "saving"):
        assert summary["weeks"][key] == pytest.approx(summary[key])


@pytest.mark.parametrize("scenarios", [False, True])
def test_typical_days_share_a_budget_between_investment_periods(study, scenarios):
    n = scarce("co2_atmosphere", (2030, 2040), scenarios)
    summary = study(n, {"x": SIZED}, **QUICK, weeks=2).summary
    assert summary["assets"]["x"]["p_nom"] == pytest.approx(100 - BURNT / HOURS)
    assert summary["weeks"]["saving"] == pytest.approx(summary["saving"])


def test_a_store_that_cycles_keeps_its_size_on_typical_days(study):
    n = scarce("co2_atmosphere")
    n.add("Store", "tank", bus="town", e_nom=30 * 84)
    summary = study(n, {"x": SIZED}, **QUICK, weeks=1).summary
    assert summary["assets"]["x"]["p_nom"] == pytest.approx(70 - BURNT / (HOURS / 2))


def two_buses(recorded=2, branch="Line", **sizes):
    """A branch that loses 10 MW at 100 MW brings cheap power, and is full in the second hour."""
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2030-01-01", periods=2, freq="h"))
    n.add("Bus", ["far", "town"])
    r = 1e-3 if branch == "Line" else 0.1
    n.add(branch, "tie", bus0="far", bus1="town", x=0.1, r=r, s_nom=100, **sizes)
    n.add("Generator", ["far", "town"], bus=["far", "town"], p_nom=500, marginal_cost=[10, 100])
    n.add("Load", "town", bus="town", p_set=pd.Series([40, 200], n.snapshots))
    if recorded is not None:
        n.meta = {"solving": {"options": {"transmission_losses": recorded}}}
    return n


def plain_cost(n, losses, stores=0):
    for name in range(stores):
        n.add("StorageUnit", name, bus="town", p_nom=10, cyclic_state_of_charge=True)
    n.optimize(transmission_losses=losses, include_objective_constant=False, log_to_console=False)
    return n.objective


SMALL, TANGENTS = CELLS | {"e_nom": 10}, {"mode": "tangents", "segments": 2}


@pytest.mark.parametrize("branch", ["Line", "Transformer"])
def test_the_workflow_s_losses_hold_in_every_solve_and_figure(study, branch):
    result = study(two_buses(branch=branch), {"x": SMALL, "y": SMALL})
    summary, n = result.summary, result.network
    bare, one, both = (plain_cost(two_buses(branch=branch), TANGENTS, k) for k in range(3))
    assert [each["system_cost"] for each in runs(summary)] == pytest.approx([both, bare, both])
    assert summary["by_asset"]["x"]["saving"] == pytest.approx(one - both)
    assert [each["congested_share"] for each in runs(summary)] == [0.5] * 3
    made = n.generators_t.p[["far", "town"]]
    assert summary["transmission_losses_mwh"] == pytest.approx(made.sum().sum() - 240)
    prices = n.buses_t.marginal_price
    arriving = made["far"] - n.c[branch].dynamic["loss"]["tie"]
    rent = arriving @ prices["town"] - made["far"] @ prices["far"]
    assert summary["congestion_rent_eur"] == pytest.approx(rent)
    assert n.storage.replay().summary["undelivered_mwh"].sum() == pytest.approx(0, abs=1e-6)
    assert "by 2 tangents, as the network's meta says" in " ".join(result.notes)


@pytest.mark.parametrize(
    ("recorded", "option", "losses", "words"),
    [
        (None, None, False, "have no losses"),
        (2, 0, False, "have no losses"),
        (None, 3, TANGENTS | {"segments": 3}, "3 tangents, as the case says"),
        (TANGENTS, None, TANGENTS, "2 tangents"),
        (True, None, True, "secants"),
    ],
)
def test_the_option_overrules_the_network_s_losses(study, recorded, option, losses, words):
    plain_cost(n := two_buses(recorded), TANGENTS)  # A solved file brings losses of its own.
    result = study(n, {"x": SMALL}, **QUICK, transmission_losses=option)
    without = result.summary["without"]
    assert without["system_cost"] == pytest.approx(plain_cost(two_buses(), losses))
    assert ("transmission_losses_mwh" in without) == bool(losses)
    assert without["congested_share"] == 0.5
    assert words in " ".join(result.notes)


def test_losses_hold_with_scenarios_and_on_typical_days(study):
    n = scarce("co2_atmosphere")
    n.add("Bus", "far")
    n.add("Line", "tie", bus0="far", bus1="town", x=0.1, r=1e-3, s_nom=150)
    n.generators.loc["sun", ["bus", "marginal_cost"]] = "far", 1
    n.set_scenarios({"a": 0.25, "b": 0.75})
    summary = study(n, {"x": SIZED}, **QUICK, weeks=1, transmission_losses=2).summary
    assert summary["transmission_losses_mwh"] > 0
    assert summary["weeks"]["saving"] == pytest.approx(summary["saving"])


def test_losses_that_cannot_be_modelled_are_refused(study):
    with pytest.raises(pse.InputError, match=r"Line 'tie' lacks.*transmission_losses to 0"):
        study(two_buses(s_nom_extendable=True))
    with pytest.raises(pse.InputError, match=r"its meta has 'many'.*set options"):
        study(two_buses("many"))
    with pytest.raises(pse.InputError, match="transmission_losses"):
        study(two_buses(), transmission_losses=-1)
