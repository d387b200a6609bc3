"""Rivers with published answers."""

import pandas as pd
import pytest

from tests.plugins.cascade import published
from tests.support import QUIET, market


@pytest.fixture
def folder(reference):
    return reference / "benchmarks" / "cascades"


def test_the_judges_give_the_published_values(folder):
    system, table = published.read(folder / "shop")
    flows = pd.read_csv(folder / "shop/flows_best.csv").rename(columns=lambda x: x[:-4])
    assert published.judge_shop(system, table, flows) == pytest.approx(1_214_160.84, abs=0.01)
    system, table = published.read(folder / "utahps", "series_daily.csv")
    flows = pd.read_csv(folder / "utahps/flows_daily_best.csv")
    assert published.judge_herss(system, table, flows) == pytest.approx(37_521_752.02, abs=0.01)


@pytest.mark.slow
def test_shops_example_earns_at_least_what_shop_does(folder):
    system, table = published.read(folder / "shop")
    replay = published.solved(table, published.shop(system)).storage.replay()
    value = published.judge_shop(system, table, published.shop_flows(system, replay.schedule))
    assert value >= 1_209_249
    at_start = sum(x["start_mm3"] * x["end_eur_per_mm3"] for x in system["reservoirs"].values())
    assert replay.summary["replayed_profit"].sum() + at_start == pytest.approx(value, rel=5e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "series", "best"),
    [("two_lakes", "series.csv", 134_653.73), ("utahps", "series_daily.csv", 37_521_752.02)],
)
def test_the_rivers_of_herss(folder, name, series, best):
    system, table = published.read(folder / name, series)
    schedule = published.solved(table, published.herss(system, table)).storage.replay().schedule
    flows = published.herss_flows(system, schedule)
    assert published.judge_herss(system, table, flows) >= 0.998 * best


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options", "optimum"),
    [
        ("sira_kvina", {}, 1_429_812_811.89),
        ("sira_kvina", {"pumps": False}, 1_377_916_961.10),
        ("sira_kvina", {"rules": True}, 1_421_675_116.40),
        ("ulla_forre", {}, 1_868_290_139.87),
        ("ulla_forre", {"pumps": False}, 1_787_659_557.61),
    ],
)
def test_the_problems_of_nve_have_their_optima(folder, name, options, optimum):
    modules, table = published.read(folder / "nve", system=f"{name}.json")
    n = published.solved(table, published.nve(modules, table, **options))
    assert -n.objective == pytest.approx(optimum, rel=1e-9)
    assert n.storage.replay().summary["replayed_profit"].sum() == pytest.approx(optimum, rel=1e-8)


@pytest.mark.slow
def test_ulla_forre_cannot_keep_all_its_rules(folder):
    modules, table = published.read(folder / "nve", system="ulla_forre.json")
    n = market(table["price"], hours=24)
    n.storage.add("cascade", "river", bus="grid", **published.nve(modules, table, rules=True))
    assert n.optimize(**QUIET)[1] == "infeasible"
    assert "river" in str(n.storage.failure)


def test_duges_two_constants_make_energy(folder):
    modules, table = published.read(folder / "nve", system="sira_kvina.json")
    river = published.nve(modules, table)
    river["pumps"]["13232 pump"]["energy_equivalent"] = modules["13232"]["pump"]["kwh_per_m3"]
    with pytest.raises(ValueError, match="13232 pump would make energy"):
        market(table["price"]).storage.add("cascade", "river", bus="grid", **river)
