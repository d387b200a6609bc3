"""Sizing, against the per-machine MILP, the other engine and the paper."""

import runpy
from pathlib import Path

import pytest

import pypsa_storage_ext as pse
from tests.benchmarks.paper_subsea import january
from tests.plugins.subsea import oracle

pytestmark = pytest.mark.slow


def two_days(day, volatility, asset, **case):
    price = {"synthetic": "nl-price-2019", "mean": 60, "volatility": volatility}
    period = {"start": f"2019-01-{day:02}", "end": f"2019-01-{day + 2:02}"}
    return pse.run({**period, "data": {"price": price}, "assets": {"subsea": asset}, **case})


@pytest.mark.parametrize(
    ("day", "volatility", "volume_cost", "limits"),
    [
        (14, 15, 4.2, {}),
        (21, 12, 60, {}),
        (7, 12, 4.2, {"volume_max": 40_000, "bypass": False}),
        (7, 1, 4.2, {}),
    ],
)
def test_two_days_agree_with_the_per_machine_milp(day, volatility, volume_cost, limits):
    result = two_days(day, volatility, oracle.asset(volume_cost, 2, **limits))
    model = oracle.build(result.schedule["price"], volume_cost, 2, **limits)
    best, bound = oracle.solve(model, gap=2e-3, seconds=120)
    summary = result.summary
    assert best * 0.997 - 1e-6 <= summary["net_profit"] <= bound * 1.0005 + 1e-6
    assert summary["net_profit"] / (1 - summary["gap"]) >= best - 1e-6
    assert summary["gap"] < 0.01
    for kind in ("pump", "turbine"):
        built = round(float(model.solution[f"{kind} built"].sum()))
        assert summary["assets"]["subsea"][f"{kind}s"] == built


def test_linopy_trades_the_number_of_machines_against_their_flow():
    """One large pump looks best until two smaller, more efficient ones are tried."""
    asset = {"concept": "subsea", "volume": 50_000, "turbines": 1, "turbine_flow": 4}
    asset |= {"pumps_extendable": True, "pumps_max": 3, "pump_flow_extendable": True}
    by_dp, by_linopy = (two_days(14, 6, asset, engine=each).summary for each in ("dp", "linopy"))
    assert by_linopy["net_profit"] == pytest.approx(by_dp["net_profit"], rel=0.01)
    assert by_linopy["assets"]["subsea"]["pumps"] == by_dp["assets"]["subsea"]["pumps"]


def test_the_bundled_case_builds_a_plant_that_delivers():
    summary = pse.run("netherlands-subsea").summary
    sizes = summary["assets"]["subsea"]
    assert list(sizes) == ["volume", "pumps", "turbines", "pump_flow", "turbine_flow"]
    assert summary["synthetic_data"]
    assert summary["net_profit"] > 0
    assert summary["replayed_profit"] == pytest.approx(summary["profit"], rel=5e-3)
    assert summary["gap"] < 0.01


def test_nothing_is_built_on_the_prices_of_january_2019(reference):
    summary = pse.run(january(reference, volatility=1)).summary
    assert [summary["assets"]["subsea"][key] for key in ("volume", "pumps", "turbines")] == [0] * 3
    assert summary["net_profit"] == summary["gap"] == 0


@pytest.mark.parametrize(
    ("volume_cost", "volatility", "cost", "revenue", "gap"),
    [(4.2, 4, 47e3, 71e3, 0.01), (4.2, 9, 63e3, 225e3, 0.01), (75.6, 9, 56e3, 92e3, 0.05)],
)
def test_table_2(reference, volume_cost, volatility, cost, revenue, gap):
    summary = pse.run(january(reference, volatility, volume_cost)).summary
    assert (summary["assets"]["subsea"]["volume"] == 250_000) == (volume_cost == 4.2)
    assert summary["investment"] == pytest.approx(cost, rel=0.05)
    assert summary["profit"] == pytest.approx(revenue, rel=0.05)
    assert summary["replayed_profit"] == pytest.approx(summary["profit"], rel=5e-3)
    assert summary["gap"] < gap


def test_the_example_sizes_storage_with_wind_and_cable():
    path = Path(__file__).parents[3] / "examples" / "offshore_wind_and_subsea.py"
    table = runpy.run_path(str(path))["main"](days=2)
    alone, stored = table.loc["net profit (EUR)"]
    assert stored > alone
    assert table.loc["volume_opt", "with storage"] > 0
    assert table.loc["undelivered_mwh", "with storage"] < 0.05
