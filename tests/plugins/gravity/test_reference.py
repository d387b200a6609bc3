"""Results on real data, against values that were computed independently of this project."""

import pytest

import pypsa_storage_ext as pse
from tests.support import QUIET, booked_cost, market, real_prices

pytestmark = pytest.mark.slow

LONG, RECENT = "be_price_2012_2022.csv", "be_price_2024.csv"
SIZING = {
    "blocks_extendable": True,
    "blocks_max": 500,
    "machines_extendable": True,
    "machines_max": 4,
    "discount_rate": 0.09,
}


def run(reference, file, start, end, **asset):
    case = {
        "timezone": "Europe/Brussels",
        "start": start,
        "end": end,
        "scenarios": "years" if end - start > 1 else None,
        "data": {"price": {"file": str(reference / "data" / file)}},
        "assets": {"quarry": {"concept": "gravity", **asset}},
    }
    return pse.run(case)


@pytest.mark.parametrize(("file", "year", "profit"), [(LONG, 2016, 14_085), (RECENT, 2024, 50_683)])
def test_a_year_in_a_network(reference, file, year, profit):
    n = market(real_prices(reference, file, year))
    n.storage.add("gravity", "quarry", bus="grid", depth=200, blocks=210, machines=1)
    assert n.optimize(**QUIET) == ("ok", "optimal")
    found = n.storage.replay().summary.loc["quarry"]
    assert found["replayed_profit"] == pytest.approx(profit, rel=0.002)
    assert found["profit"] == pytest.approx(found["replayed_profit"], rel=0.001)
    assert found["undelivered_share"] < 2e-4
    assert -n.storage.outcome.bound >= profit


@pytest.mark.parametrize(
    ("file", "start", "end", "asset", "profit"),
    [
        (LONG, 2016, 2017, {}, 14_085),
        (RECENT, 2024, 2025, {}, 50_683),
        (LONG, 2012, 2018, {"blocks": 206}, 14_910),
        (LONG, 2012, 2018, {"blocks": 206, "running_cost": 0}, 19_666),
    ],
)
def test_profits_of_the_dynamic_programme(reference, file, start, end, asset, profit):
    summary = run(reference, file, start, end, **asset).summary
    assert summary["engine"] == "dp"
    assert summary["replayed_profit"] == pytest.approx(profit, rel=0.002)


def test_nothing_pays_from_2012_to_2017(reference):
    result = run(reference, LONG, 2012, 2018, **SIZING)
    best = result.summary["best_if_built"]["quarry"]
    assert result.summary["assets"] == {"quarry": {"blocks": 0, "machines": 0}}
    assert best["sizes"] == {"blocks": pytest.approx(166, abs=8), "machines": 1}
    assert best["net_profit"] == pytest.approx(-3949, abs=100)
    assert "Nothing pays" in result.answer


def test_the_largest_plant_pays_from_2013_to_2022(reference):
    summary = run(reference, LONG, 2013, 2023, **SIZING).summary
    assert summary["assets"] == {"quarry": {"blocks": 500, "machines": 4}}
    assert summary["net_profit"] == pytest.approx(23_681, abs=100)


def test_an_extendable_plant_in_model_energy(reference):
    n = pse.Network(reference / "networks" / "model-energy.nc")
    # A third of the snapshots, each weighted threefold, keeps the test short.
    n.set_snapshots(n.snapshots[: len(n.snapshots) // 3])
    n.snapshot_weightings[["objective", "generators"]] *= 3
    n.storage.add("gravity", "quarry", bus="electricity", **SIZING)
    assert n.optimize(**QUIET) == ("ok", "optimal")
    assert n.storage["gravity"].loc["quarry", "blocks_opt"] == 500
    assert n.storage["gravity"].loc["quarry", "machines_opt"] in (1, 2, 3, 4)
    assert n.storage.replay().summary.loc["quarry", "discharged_mwh"] > 50
    assert booked_cost(n) == pytest.approx(n.objective, rel=1e-9)
    assert n.c.buses.dynamic.marginal_price["electricity"].std() > 10


def test_five_fixed_plants_in_scigrid(reference):
    n = pse.Network(reference / "networks" / "scigrid-de.nc")
    n.storage.add("gravity", list("abcde"), bus=["1", "50", "100", "200", "300"])
    assert n.optimize(**QUIET) == ("ok", "optimal")
    summary = n.storage.replay().summary
    assert (summary["discharged_mwh"] > 0).all()
    assert (summary["undelivered_share"] < 2e-4).all()
    assert booked_cost(n) == pytest.approx(n.objective, rel=1e-9)
