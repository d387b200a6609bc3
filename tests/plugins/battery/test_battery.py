"""The concept ``battery``, on cases that can be solved by hand."""

import numpy as np
import pandas as pd
import pytest
from pypsa_storage_plugins.battery import Battery

import pypsa_storage_ext as pse

ENGINES = ["dp", "linopy"]


def merchant(folder, prices, engine="auto", options=None, **battery):
    times = pd.date_range("2023-01-02", periods=len(prices), freq="h", tz="UTC", name="time")
    pd.Series(prices, times, name="price", dtype=float).to_csv(folder / "price.csv")
    return pse.run(
        {
            "engine": engine,
            "data": {"price": {"file": str(folder / "price.csv")}},
            "assets": {"b": {"concept": "battery", **battery}},
            "options": options or {},
        }
    )


def assert_earns(result, profit):
    assert result.summary["profit"] == pytest.approx(profit, rel=1e-4)
    assert result.summary["replayed_profit"] == pytest.approx(profit, rel=1e-4)
    assert result.summary["undelivered_mwh"] == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize("engine", ENGINES)
def test_never_charges_and_discharges_at_once(tmp_path, engine):
    """An LP would burn energy at negative prices, and report 360 EUR."""
    prices = [-50, -60, -55, -40, 30, 80]
    assert_earns(merchant(tmp_path, prices, engine, p_nom=2, e_nom=2, efficiency_store=0.8), 307.5)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("battery", "prices", "profit"),
    [
        ({"p_nom": 4, "p_nom_store": 1}, [10, 20, 100], 200 - 30),
        ({"p_nom": 1, "p_nom_store": 4}, [10, 90, 100], 190 - 20),
        ({"p_nom": 2, "efficiency_store": 0.8, "efficiency_dispatch": 0.5}, [10, 100], 80 - 20),
        ({"p_nom": 2, "round_trip": 0.64, "rated_at": "store"}, [10, 100], 160 - 25),
        ({"p_nom": 2, "standing_loss": 0.5}, [10, 1000, 1000], 1000 - 20),
        ({"p_nom": 2, "throughput_cost": 30}, [10, 35, 10, 100], 2 * 60),
        ({"p_nom": 2, "level_initial": 0.5, "level_final": 0.25}, [10, 100], 200 - 10),
    ],
    ids=["slow in", "slow out", "losses", "at the store", "standing", "throughput", "ends"],
)
@pytest.mark.slow
def test_each_parameter_by_hand(tmp_path, engine, battery, prices, profit):
    assert_earns(merchant(tmp_path, prices, engine, e_nom=4, **battery), profit)


def test_cycle_limit_keeps_the_best_cycles(tmp_path):
    """1.5 cycles in six hours: all of the best spread, and half of the next."""
    battery = {"p_nom": 2, "e_nom": 2, "efficiency_dispatch": 0.5, "cycle_limit": 1.5 * 8760 / 6}
    result = merchant(tmp_path, [0, 40, 0, 100, 0, 60], **battery)
    assert_earns(result, 100 + 30)
    with pytest.raises(pse.InputError, match="cycle_limit"):
        merchant(tmp_path, [0, 40], "dp", **battery)


@pytest.mark.slow
def test_three_sizes_are_chosen_apart(tmp_path):
    """Four cheap hours fill the store, and one dear hour empties it."""
    sizes = {f"{name}_extendable": True for name in ("p_nom", "p_nom_store", "e_nom")}
    costs = {"power_cost": 5000, "store_power_cost": 5000, "energy_cost": 1000, "lifetime": 30}
    result = merchant(tmp_path, [10] * 4 + [100], e_nom_max=8, **sizes, **costs)
    assert result.summary["assets"]["b"] == pytest.approx(
        {"p_nom": 8, "p_nom_store": 2, "e_nom": 8}
    )
    assert_earns(result, 8 * 90)


@pytest.mark.slow
def test_cycle_limit_grows_with_a_chosen_capacity(tmp_path):
    sizes = {"p_nom": 1, "e_nom_extendable": True, "energy_cost": 1000, "lifetime": 30}
    result = merchant(tmp_path, [0, 100, 0, 100], cycle_limit=8760 / 4, **sizes)
    assert result.summary["assets"]["b"]["e_nom"] == pytest.approx(2)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.slow
def test_reserve_is_backed_by_stored_energy(tmp_path, engine):
    """1 MWh in store backs 0.5 MW for two hours."""
    up = {"direction": "up", "capacity_price": 10, "backing": 2}
    battery = {"p_nom": 2, "e_nom": 1, "level_initial": 1}
    result = merchant(tmp_path, [50, 50], engine, {"reserves": {"up": up}}, **battery)
    assert_earns(result, 2 * 0.5 * 10)


@pytest.mark.parametrize(
    ("bulk", "fast", "size", "round_trips", "investment"),
    [
        ("caes_diabatic", "li_ion_2017", 10, (0.5, 0.85), 68.16e6),
        ("caes_adiabatic", "flywheel", 15, (0.7, 0.9), 53.995e6),
    ],
)
def test_presets_give_the_papers_investments(bulk, fast, size, round_trips, investment):
    pair = (
        Battery(preset=bulk, p_nom=50, e_nom=500),
        Battery(preset=fast, p_nom=4 * size, e_nom=size),
    )
    assert sum(each.investment() for each in pair) == pytest.approx(investment)
    found = [each.efficiency_store * each.efficiency_dispatch for each in pair]
    np.testing.assert_allclose(found, round_trips)


def test_round_trip_overrules_a_preset_and_survives_saving():
    battery = Battery(preset="li_ion_2017", round_trip=0.81, p_nom=1, e_nom=1)
    assert Battery(**battery.model_dump()).efficiency_store == pytest.approx(0.9)


@pytest.mark.parametrize(
    "wrong",
    [{"round_trip": each} for each in (0, -1, 1.2, "high", np.nan)]
    + [{"round_trip": 0.8, "efficiency_store": 0.9}],
)
def test_wrong_round_trip_is_named(tmp_path, wrong):
    with pytest.raises(pse.InputError, match="round_trip"):
        merchant(tmp_path, [1, 2], **wrong)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.slow
def test_dutch_year_2023(reference, engine):
    battery = {"concept": "battery", "p_nom": 10, "e_nom": 20, "efficiency_store": 0.85}
    result = pse.run(
        {
            "engine": engine,
            "timezone": "Europe/Amsterdam",
            "start": 2023,
            "end": 2024,
            "data": {"price": {"file": str(reference / "data/nl_price_2016_2024.csv")}},
            "assets": {"b": battery},
        }
    )
    assert_earns(result, 781_274.2)
