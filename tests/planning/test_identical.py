"""A number of identical plants, against one of them and against as many assets."""

import pickle

import pytest

import pypsa_storage_ext as pse
from pypsa_storage_ext.api import registry
from pypsa_storage_ext.testing import registered
from tests.planning.systems import merit_order
from tests.plugins.recipes.page import ALL
from tests.support import QUIET, market, random_prices, run_case

PLANTS = {
    "battery": {"p_nom": 2, "e_nom": 5, "round_trip": 0.8, "lifetime": 15, "energy_cost": 1e5},
    "caes": {"preset": "adiabatic"},
    "gravity": {},
    "hydrogen": {},
    "pumped_hydro": {},
    "subsea": {},
    "liquid_air": {},
}
PRICES = 3 * random_prices(0, 24) - 40


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["linopy", "auto"])
@pytest.mark.parametrize("concept", PLANTS)
def test_price_takers_earn_and_cost_as_many_times_as_much(tmp_path, concept, engine):
    with registered(ALL["liquid_air"]):
        one, many = (
            run_case(
                tmp_path,
                PRICES,
                {"concept": concept, "plants": count, **PLANTS[concept]},
                engine=engine,
            )
            for count in (1, 7)
        )
    assert one.summary["replayed_profit"] > 0
    for key in ("profit", "replayed_profit", "investment"):
        assert many.summary[key] == pytest.approx(7 * one.summary[key], rel=5e-3)
    ours, theirs = (each.summary["ratings"]["plant"] for each in (many, one))
    assert ours["energy_mwh"] == pytest.approx(7 * theirs["energy_mwh"])
    assert ours["eur_per_kwh"] == pytest.approx(theirs["eur_per_kwh"])
    assert "7 plants" in pse.studies.accounts.describe_plant(many.plants["plant"])
    for key, value in one.summary.get("performance", {}).get("plant", {}).items():
        assert many.summary["performance"]["plant"][key] == pytest.approx(value, rel=0.05)


@pytest.mark.slow
def test_their_number_is_chosen_saved_and_fixed(tmp_path):
    def solved(**count):
        n = merit_order(300)
        n.storage.add("subsea", "sea", bus="grid", cyclic=True, **count)
        n.optimize(**QUIET)
        return n, n.objective + n.statistics.installed_capex().sum() + _fixed_upkeep(n)

    n, least = solved(plants_extendable=True)
    count = n.storage["subsea"]["plants_opt"]["sea"]
    assert count == round(count) and count > 3
    assert n.storage.replay().summary["undelivered_share"]["sea"] < 1e-3
    for other in (round(0.7 * count), round(1.3 * count)):
        assert least < solved(plants=other)[1]

    n.export_to_netcdf(tmp_path / "n.nc")
    again = merit_order(300)
    again.storage.add("subsea", "sea", bus="grid", cyclic=True, plants_extendable=True)
    again.storage.fix_from(pse.Network(tmp_path / "n.nc"))
    row = again.storage["subsea"].loc["sea"]
    assert (row["plants"], row["plants_extendable"]) == (count, False)
    assert row["power_mw"] == pytest.approx(n.storage["subsea"]["power_mw"]["sea"])


def _fixed_upkeep(n):
    tables = ((n.stores, "e_nom"), (n.links, "p_nom"), (n.generators, "p_nom"))
    return sum((x["fom_cost"] * x[key])[~x[f"{key}_extendable"]].sum() for x, key in tables)


def test_a_fixed_number_of_plants_whose_sizes_are_chosen():
    n = market([10, 50])
    cells = {"p_nom_extendable": True, "p_nom_max": 2, "max_hours": 1, "level_initial": 0}
    n.storage.add("battery", "x", bus="grid", plants=5, **cells)
    n.optimize(**QUIET)
    assert n.objective == pytest.approx(-400)
    row = n.storage["battery"].loc["x"]
    assert row[["p_nom_opt", "e_nom_opt", "power_mw"]].tolist() == pytest.approx([2, 2, 10])
    n.storage.update("x", plants=0, p_nom_extendable=False, p_nom=2)
    n.optimize(**QUIET)
    assert n.objective == 0


def test_they_survive_pickling():
    plants = registry.make_asset("gravity", "x", {"plants": 3}).devices()[""]
    again = pickle.loads(pickle.dumps(plants))
    assert again == plants and again.capacity() == 3 * again.one().capacity()


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"plants_extendable": True, "e_nom_extendable": True}, "needs one design to repeat"),
        ({"plants_extendable": True, "plants_min": 1.2, "plants_max": 1.8}, "no whole number"),
        ({"plants": 1.5}, "plants"),
    ],
)
def test_refusals(parameters, message):
    with pytest.raises(pse.InputError, match=message):
        market([1]).storage.add("battery", "x", bus="grid", p_nom=1, e_nom=1, **parameters)


def test_a_plugins_own_rules_are_for_one_plant():
    n = market([10, 50])
    n.storage.add("battery", "x", bus="grid", p_nom=1, e_nom=1, plants=2, cycle_limit=1)
    with pytest.raises(pse.InputError, match="'x' has rules of its own, which are for one plant"):
        n.optimize(**QUIET)


def test_a_converted_plant_is_one():
    n = market([1])
    n.add("StorageUnit", "x", bus="grid", p_nom=1)
    with pytest.raises(pse.InputError, match="converted storage takes no plants"):
        n.storage.convert("x", concept="battery", plants=2)
