"""Break-even costs, against solves just below and just above them."""

import numpy as np
import pytest

import pypsa_storage_ext as pse
from pypsa_storage_ext.api import registry
from pypsa_storage_ext.model import security
from pypsa_storage_ext.testing import registered
from tests.planning.systems import LOSSLESS, corridor, merit_order
from tests.support import QUIET, market

CELLS = {"round_trip": 0.86, "power_cost": 2e5, "energy_cost": 3e5, "lifetime": 15}
BOTH = {"p_nom_extendable": True, "e_nom_extendable": True}
CURVES = {"load": [0.2, 0.6, 1], "efficiency": [0.7, 0.92, 0.88]}


def open_up_to(**most):
    return {f"{k}_{x}": v for k in most for x, v in (("extendable", True), ("max", most[k]))}


CANDIDATES = {
    "battery": ("battery", CELLS | BOTH),
    "gravity": ("gravity", open_up_to(blocks=600, machines=3)),
    "many quarries": ("gravity", {"plants_extendable": True}),
    "subsea": ("subsea", open_up_to(volume=2e5, pumps=4, turbines=4)),
    "pumped_hydro": (
        "pumped_hydro",
        {"preset": "maizeret", "power_cost": 6e5, "volume_cost": 40, "lower": {"seepage": 0}}
        | open_up_to(p_nom=10, volume=391_000),
    ),
    "caes": ("caes", {"preset": "adiabatic", "max_hours": 6} | open_up_to(p_nom=50)),
    "hydrogen": ("hydrogen", open_up_to(p_nom=50, p_nom_store=50, e_nom=2000)),
    "table": (
        "table",
        {"curves": CURVES, "power_cost": 5e5, "energy_cost": 2e5, "lifetime": 20} | BOTH,
    ),
}


def dearer(concept, factor):
    """Return the concept with its investment and upkeep multiplied."""
    kind = registry.concepts()[concept]

    class Dearer(kind):
        concept = "dearer"

        def investment(self):
            return factor * super().investment()

        def yearly_cost(self):
            return factor * super().yearly_cost()

        def equipment(self):
            return [each._replace(cost=factor * each.cost) for each in super().equipment()]

    return Dearer


def is_built(n, concept, name="x", min_gain=1e-5):
    # By default a rival's last whole plant may be left out, for a gain below min_gain.
    assert n.optimize(**QUIET, storage_options=pse.SolveOptions(min_gain=min_gain))[0] == "ok"
    return n.storage[concept]["power_mw"][name] > 1e-6


def built_at(factor, system, concept, parameters):
    with registered(dearer(concept, factor)):
        n = system()
        n.storage.add("dearer", "x", bus="grid", cyclic=True, **parameters)
        return is_built(n, "dearer")


def check_threshold(system, concept, parameters):
    n = system()
    n.storage.add(concept, "x", bus="grid", cyclic=True, **parameters)
    factor = n.storage.break_even()["cost_factor"]["x"]
    found = [built_at(share * factor, system, concept, parameters) for share in (0.98, 1.02)]
    assert found == [True, False], factor
    return factor


def test_by_hand():
    """A MW with a MWh earns 40 EUR in these two hours, which are 1 / 4380 of a year."""
    n = market([10, 50])
    costs = {"power_cost": 1e6, "energy_cost": 2.504e6, "lifetime": 10, "discount_rate": 0}
    n.storage.add("battery", "x", bus="grid", cyclic=True, **costs, **BOTH)
    n.optimize(**QUIET)
    row = n.storage.break_even().loc["x"]
    assert row[["cost_factor", "eur_per_kw", "eur_per_kwh"]].tolist() == pytest.approx(
        [0.5, 1752, 1752]
    )
    assert row[["given_eur_per_kwh", "value_eur_per_kw_year"]].tolist() == pytest.approx(
        [3504, 175.2]
    )


@pytest.mark.slow
@pytest.mark.parametrize("scale", [20, 5000], ids=["moves the prices", "is small"])
@pytest.mark.parametrize("name", CANDIDATES)
def test_it_is_built_below_and_not_above(name, scale):
    check_threshold(lambda: merit_order(scale), *CANDIDATES[name])


@pytest.mark.slow
def test_the_smallest_plant_moves_the_prices():
    small, large = (
        check_threshold(lambda x=x: merit_order(x), *CANDIDATES["many quarries"]) for x in (2, 800)
    )
    assert small < 0.9 * large


@pytest.mark.slow
def test_an_asset_of_two_devices():
    def system(factor):
        n = merit_order(100)
        bulk = {"round_trip": 0.6, "power_cost": factor * 9e5, "energy_cost": factor * 3e4}
        fast = {"round_trip": 0.9, "power_cost": factor * 3e5, "energy_cost": factor * 9e5}
        common = BOTH | {"lifetime": 20, "cyclic": True}
        n.storage.add("dual", "x", bus="grid", bulk=bulk | common, fast=fast | common)
        return n

    factor = system(1).storage.break_even()["cost_factor"]["x"]
    assert [is_built(system(share * factor), "dual") for share in (0.98, 1.02)] == [True, False]


@pytest.mark.slow
@pytest.mark.parametrize("rival", ["battery", "gravity", "standing"])
def test_beside_a_rival(rival):
    def system():
        n = merit_order(30)
        rivals = {
            "battery": ("battery", CELLS | BOTH | {"energy_cost": 2e5}),
            "gravity": CANDIDATES["many quarries"],
            "standing": ("subsea", {}),
        }
        n.storage.add(rivals[rival][0], "rival", bus="grid", cyclic=True, **rivals[rival][1])
        return n

    for candidate in ("battery", "many quarries"):
        check_threshold(system, *CANDIDATES[candidate])


@pytest.mark.parametrize("route", ["keyword", "lazily", "pypsa", "given"])
def test_under_n_1_the_battery_is_worth_the_line_that_it_spares(route, monkeypatch):
    """By hand, the battery saves 1,600 EUR with N-1 and 1,000 without, and it costs 200."""
    monkeypatch.setattr(security, "AT_ONCE", 0 if route == "lazily" else np.inf)
    n, given = corridor(), {"branch_outages": "all"}
    n.storage.add("battery", "x", bus="coast", **LOSSLESS)
    if route == "pypsa":
        n.optimize.optimize_security_constrained(log_to_console=False)
    else:
        n.optimize(**QUIET, **({} if route == "given" else given))
    before = n.objective, n.stores_t.e.copy()
    table = n.storage.break_even(optimize=given if route == "given" else None)
    assert table["cost_factor"]["x"] == pytest.approx(8)
    assert n.storage.break_even(optimize={"branch_outages": None})["cost_factor"][
        "x"
    ] == pytest.approx(5)
    assert n.objective == before[0] and n.stores_t.e.equals(before[1])


@pytest.mark.parametrize("sizes", [BOTH, {"p_nom": 1, "e_nom": 1}])
def test_grid_fees_do_not_move_with_the_price(sizes):
    """Of the 175,200 EUR that a MW earns in a year, the fee takes a quarter."""
    n = market([10, 50])
    costs = {"power_cost": 1e6, "energy_cost": 2.504e6, "lifetime": 10, "discount_rate": 0}
    n.storage.add(
        "battery", "x", bus="grid", cyclic=True, grid_fees={"connection": 43_800}, **costs, **sizes
    )
    assert n.storage.break_even()["eur_per_kw"]["x"] == pytest.approx(0.75 * 1752)


def test_plants_that_are_worthless_free_or_needed():
    n = market([50, 50])
    n.storage.add("battery", "idle", bus="grid", cyclic=True, **CELLS, **BOTH)
    assert n.storage.break_even()["cost_factor"]["idle"] == pytest.approx(0, abs=1e-6)
    n = market([10, 50])
    n.storage.add("battery", "free", bus="grid", p_nom=1, e_nom=1, level_initial=0)
    assert n.storage.break_even()["cost_factor"]["free"] == np.inf
    n = corridor()
    n.generators.loc["gas", "p_nom"] = 100
    n.storage.add("battery", "needed", bus="city", **LOSSLESS)
    assert n.storage.break_even()["cost_factor"]["needed"] == np.inf
    with pytest.raises(pse.InputError, match="did you mean 'needed'"):
        n.storage.break_even("neded")
