"""Hydrogen against its Links and Store, by hand, and from technology-data."""

import numpy as np
import pypsa
import pytest
from pypsa_storage_plugins.hydrogen import Hydrogen

import pypsa_storage_ext as pse
from pypsa_storage_ext.testing import Conformance, PhysicsConformance
from tests.support import QUIET, market, random_prices

PRICES = random_prices(1, 48, 50).clip(min=1) * np.repeat([1, 6], 24)


@pytest.mark.slow
class TestHydrogen(Conformance):
    concept = Hydrogen
    parameters = {"p_nom": 5, "p_nom_store": 10, "e_nom": 40}  # noqa: RUF012


class TestTurbine(PhysicsConformance):
    concept = Hydrogen
    parameters = {"preset": "turbine", "warm_up": True, "hydrogen_bus": "gas"}  # noqa: RUF012


def with_gas(network=pse.Network):
    n = market(PRICES, network=network)
    n.add("Bus", "H2", carrier="H2")
    n.add("Load", "industry", bus="H2", p_set=2)
    n.add("Generator", "reformer", bus="H2", p_nom=5, marginal_cost=90)
    return n


def add_chain(n, extendable):
    def size(key, value, cost):
        chosen = {f"{key}_extendable": True, f"{key}_max": value, "capital_cost": cost * 48 / 8760}
        return chosen if extendable else {key: value}

    annuity = 0.07 / (1 - 1.07**-30)
    n.add("Store", "cavern", bus="H2", carrier="H2", **size("e_nom", 300, 6010 * annuity + 25.8))
    n.add(
        "Link",
        "in",
        bus0="grid",
        bus1="H2",
        efficiency=0.6963,
        **size("p_nom", 20, 436_510 * annuity + 2770),
    )
    out = size("p_nom", 15 / 0.4869, 0.4869 * (476_539 * annuity + 2770))
    n.add("Link", "out", bus0="H2", bus1="grid", efficiency=0.4869, **out)
    return n


@pytest.mark.slow
@pytest.mark.parametrize("extendable", [False, True])
def test_with_straight_curves_it_equals_its_links_and_store(extendable):
    n, plain = with_gas(), add_chain(with_gas(pypsa.Network), extendable)
    sizes = {"p_nom": 15, "p_nom_store": 20, "e_nom": 300}
    if extendable:
        sizes = {
            f"{k}_{end}": x
            for k, v in sizes.items()
            for end, x in (("extendable", True), ("max", v))
        }
    n.storage.add("hydrogen", "x", bus="grid", hydrogen_bus="H2", preset="constant", **sizes)

    def in_turns(n, _):
        flows = n.model["Link-p"]
        n.model.add_constraints(
            flows.sel(name="in", drop=True) / 20 + flows.sel(name="out", drop=True) * 0.4869 / 15
            <= 1
        )

    n.optimize(**QUIET)
    plain.optimize(extra_functionality=in_turns, **QUIET)
    assert n.objective == pytest.approx(plain.objective, rel=1e-6) and n.objective < 0


@pytest.mark.slow
def test_convert_takes_the_chain():
    plain, curved, straight = (add_chain(with_gas(), extendable=False) for _ in range(3))
    curved.storage.convert(carrier="H2")
    straight.storage.convert(carrier="H2", preset="constant")
    for n in (plain, curved, straight):
        assert n.optimize(**QUIET) == ("ok", "optimal")
    assert list(curved.storage["hydrogen"].index) == ["cavern"]
    assert straight.objective == pytest.approx(plain.objective, rel=1e-5)
    assert curved.objective < plain.objective  # Both machines convert better at part load.
    efficiency = curved.storage.replay().schedule.query("p < -19.99")["efficiency"]
    assert efficiency.tolist() == pytest.approx([0.6963] * len(efficiency), rel=1e-3)


def test_a_step_by_hand():
    plant = Hydrogen(p_nom=10, e_nom=1e9)
    made = 0.6963 * (1 + 0.15 * 0.5) * 0.48 / (0.5 * 0.98)
    work = 4124.2 * 303 * np.log(60 / 30) / 0.65 / 120e6
    after, power, _ = plant.step({"level": 0.0}, "electrolyse", 0.5, 1)
    assert after["level"] * (1 / made + work) == pytest.approx(-power) == pytest.approx(5)
    taken = 5 / (0.4869 * (1 + 0.25 * 0.5) * 0.5 * 1.03 / 0.53)
    assert plant.step({"level": 50.0}, "generate", 0.5, 1).state["level"] == pytest.approx(
        50 - taken
    )


@pytest.mark.parametrize(("dear", "mode"), [(300, "standby"), (6000, "idle")])
def test_it_stays_warm_while_that_is_cheaper_than_a_start(dear, mode):
    n = market([10, dear, 10])
    n.add("Bus", "H2")
    n.add("Generator", "buyer", bus="H2", p_nom=99, p_min_pu=-1, p_max_pu=0, marginal_cost=150)
    n.storage.add("hydrogen", "x", bus="grid", hydrogen_bus="H2", p_nom=0, p_nom_store=10, e_nom=0)
    n.optimize(**QUIET)
    assert n.storage.replay().schedule["mode"].tolist() == ["electrolyse", mode, "electrolyse"]


def test_its_defaults_are_those_of_technology_data(reference):
    n = market([1])
    for name, year in (("now", 2030), ("later", 2050)):
        n.storage.add(
            "hydrogen", name, bus="grid", costs=reference / f"plants/technology-data-{year}.csv"
        )
    table, usual = n.storage["hydrogen"], Hydrogen()
    for key in [key for key in table if key.endswith("_cost") or key.startswith("efficiency")]:
        assert table[key]["now"] == pytest.approx(getattr(usual, key), rel=2e-3)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"p_nom": 5}, "its energy is missing"),
        ({"efficiency_dispatch": 0.95}, "efficiency_dispatch would reach"),
        ({"hydrogen_max": 5}, "needs a hydrogen_bus"),
        ({"modular": True, "standby": 0.02}, "a modular plant has no standby"),
        ({"warm_up": True, "standby": 0}, "warm_up needs a standby"),
    ],
)
def test_what_does_not_go_together_is_refused(given, message):
    with pytest.raises(pse.InputError, match=message):
        market([1]).storage.add("hydrogen", "x", bus="grid", **given)


@pytest.mark.slow
def test_three_stores_behind_one_cable():
    result = pse.run("netherlands-subsea")
    table, variants = result.tables["Variants"].iloc[1:], result.summary["variants"].values()
    (without,) = {round(each["without"]["emissions_t"], 3) for each in variants}
    assert len(table) == 3 and (table["emissions_t"] < without).all()
    assert table[["system_cost", "saving", "lifetime"]].notna().all(axis=None)
    ageing = result.tables["Performance in the variants"].loc[["cell_life_years", "cold_starts"]]
    assert (ageing.max(axis=1) > 0).all()


@pytest.mark.slow
def test_an_electrolyser_is_sized_for_its_load_without_a_limit():
    n = market(PRICES[:12])
    n.add("Bus", "H2")
    n.add("Load", "industry", bus="H2", p_set=np.linspace(3, 6, 12))
    sizes = {"p_nom": 0, "e_nom": 0, "p_nom_store_extendable": True}
    n.storage.add("hydrogen", "x", bus="grid", hydrogen_bus="H2", **sizes)
    assert n.optimize(**QUIET) == ("ok", "optimal")
    # The compressor takes up to 3 % on top, and a little more than the peak runs at a better load.
    assert 6 / 0.6963 < n.storage["hydrogen"]["p_nom_store_opt"]["x"] < 1.05 * 6 / 0.6963
