"""The way in which a problem is put, and the order of its assets, change no figure."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pypsa_storage_ext as pse
from tests.support import QUIET, market, random_prices, write_series

pytestmark = pytest.mark.slow

batteries = st.fixed_dictionaries(
    {
        "concept": st.just("battery"),
        "preset": st.sampled_from(["li_ion_2030", "flywheel"]),
        "p_nom": st.integers(1, 20),
        "max_hours": st.integers(1, 4),
        "level_initial": st.sampled_from([0, 0.5]),
    }
)
others = st.sampled_from(
    [
        {"concept": "gravity"},
        {"concept": "gravity", "blocks_extendable": True, "blocks_max": 300},
        {"concept": "subsea"},
    ]
)
reserves = st.sampled_from(
    [{}, {"r": {"direction": "up", "capacity_price": 9, "activation": 0.1, "assets": ["a"]}}]
)


def from_python(prices, assets, products):
    n = market(prices)
    for name, asset in assets.items():
        own = dict(asset)
        n.storage.add(own.pop("concept"), name, bus="grid", **own)
    for name, terms in products.items():
        n.storage.add_reserve(name, **terms)
    n.optimize(**QUIET)
    profit = n.storage.replay().summary["replayed_profit"].sum()
    return profit, n.statistics.system_cost().sum() - n.statistics.opex().sum()


@settings(max_examples=5)
@given(st.integers(0, 999), batteries, others, reserves)
def test_python_a_case_and_a_sweep_agree_in_any_order(tmp_path_factory, seed, a, b, products):
    folder, prices = tmp_path_factory.mktemp("case"), random_prices(seed, 24)
    forth, back = {"a": a, "b": b}, {"b": b, "a": a}
    case = {"data": {"price": write_series(folder / "price.csv", prices)}}
    case |= {"options": {"reserves": products}}
    found = [from_python(prices, each, products) for each in (forth, back)]
    summaries = [pse.run(case | {"assets": each}).summary for each in (forth, back)]
    vary = {"assets.a.p_nom": [a["p_nom"] + 1, a["p_nom"]]}
    swept = pse.sweep(case | {"assets": back}, vary, out=folder / "sweep", workers=0).table.iloc[1]
    found += [(each["replayed_profit"], each["investment"]) for each in (*summaries, swept)]
    assert found[1] == pytest.approx(found[0])
    assert found[3] == pytest.approx(found[2]) and found[4] == pytest.approx(found[2])
    # A case takes the other engine, whose grid of levels and loads is another.
    assert found[2] == pytest.approx(found[0], rel=5e-3)
    assert summaries[0]["finance"] == pytest.approx(summaries[1]["finance"])
    assert swept["net_profit"] == pytest.approx(summaries[0]["net_profit"])


@settings(max_examples=3)
@given(st.integers(0, 999), batteries, batteries)
def test_a_system_saves_as_much_from_python_a_case_and_a_sweep(tmp_path_factory, seed, a, b):
    folder, load = tmp_path_factory.mktemp("case"), 70 + random_prices(seed, 24) / 2
    generators = {
        name: {"bus": "grid", "p_nom": 80, "marginal_cost": cost}
        for name, cost in (("base", 20), ("gas", 300))
    }
    assets = {"a": a | {"bus": "grid"}, "b": b | {"bus": "grid"}}
    n = market(0 * load)
    n.remove("Generator", "market")
    n.add("Load", "town", bus="grid", p_set=load)
    for name, row in generators.items():
        n.add("Generator", name, **row)
    for name, asset in assets.items():
        own = dict(asset)
        n.storage.add(own.pop("concept"), name, **own)
    n.optimize(**QUIET)
    merit_order = 20 * load.clip(max=80).sum() + 300 * (load - 80).clip(min=0).sum()
    saving = merit_order - n.statistics.system_cost().sum()

    town = {"town": {"bus": "grid", "p_set": {"series": "load"}}}
    case = {
        "study": "system",
        "data": {"load": write_series(folder / "load.csv", load)},
        "network": {"Bus": {"grid": {}}, "Load": town, "Generator": generators},
        "assets": dict(reversed(assets.items())),
        "options": {"asset_values": False, "constant_efficiency": False},
    }
    vary = {"network.Generator.gas.marginal_cost": [100, 300]}
    swept = pse.sweep(case, vary, out=folder / "sweep", workers=0).table["saving"].iloc[1]
    assert [pse.run(case).summary["saving"], swept] == pytest.approx([saving] * 2, abs=0.1)
