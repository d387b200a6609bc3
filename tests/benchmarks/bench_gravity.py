"""A gravity plant in a network, beside plain PyPSA with a constant-efficiency store."""

import pypsa
from pypsa_storage_plugins.gravity import Gravity

import pypsa_storage_ext as pse
from tests.benchmarks.harness import REFERENCE, Row, timed
from tests.support import QUIET, booked_cost, market, random_prices, real_prices

BASELINE = "plain PyPSA, constant efficiency"
PLANT = Gravity()


def add_plain_store(n, bus, *, extendable):
    """The same plant at its nameplate efficiency, as a PyPSA user would write it."""
    block, yearly = PLANT.energy_per_level(), pypsa.costs.annuity(0.09, 30)
    energy, power = {"e_nom": 210 * block, "e_initial": 105 * block}, {"p_nom": 1}
    if extendable:
        energy = {
            "e_nom_extendable": True,
            "e_nom_max": 500 * block,
            "e_cyclic": True,
            "capital_cost": 500 * yearly / block,
        }
        power = {"p_nom_extendable": True, "p_nom_max": 4, "capital_cost": 31_300 * yearly}
    n.add("Bus", "quarry")
    n.add("Store", "quarry", bus="quarry", **energy)
    n.add("Link", "lift", bus0=bus, bus1="quarry", efficiency=0.95, marginal_cost=2.5, **power)
    n.add("Link", "lower", bus0="quarry", bus1=bus, efficiency=0.95, marginal_cost=2.5, **power)
    return n


def warm_up():
    n = market(random_prices(0))
    n.storage.add("gravity", "quarry", bus="grid")
    n.optimize(**QUIET)


def year_2016():
    prices = real_prices(REFERENCE, "be_price_2012_2022.csv", 2016)
    plain = add_plain_store(market(prices, network=pypsa.Network), "grid", extendable=False)
    n = market(prices)
    n.storage.add("gravity", "quarry", bus="grid")
    baseline, seconds = (timed(lambda each=each: each.optimize(**QUIET))[0] for each in (plain, n))
    profit = n.storage.replay().summary["replayed_profit"].item()
    return Row(
        "Gravity, Belgium 2016, `n.optimize()`",
        BASELINE,
        baseline,
        seconds,
        2,
        f"delivers {profit:,.0f} EUR",
    )


def model_energy():
    file = REFERENCE / "networks" / "model-energy.nc"
    plain, n = (
        add_plain_store(pypsa.Network(file), "electricity", extendable=True),
        pse.Network(file),
    )
    sizing = {
        "blocks_extendable": True,
        "blocks_max": 500,
        "machines_extendable": True,
        "machines_max": 4,
        "discount_rate": 0.09,
    }
    n.storage.add("gravity", "quarry", bus="electricity", **sizing)
    baseline, seconds = (timed(lambda each=each: each.optimize(**QUIET))[0] for each in (plain, n))
    blocks, machines = n.storage["gravity"].loc["quarry", ["blocks_opt", "machines_opt"]]
    note = (
        f"{blocks} blocks, {machines} machines; statistics within "
        f"{abs(booked_cost(n) - n.objective):.0e} EUR of the objective"
    )
    return Row("Extendable gravity plant in model-energy", BASELINE, baseline, seconds, 2, note)


def run():
    warm_up()
    return [year_2016(), model_energy()]
