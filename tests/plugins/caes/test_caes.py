"""Compressed air, against Huntorf's published figures and in a network with gas."""

import numpy as np
import pandas as pd
import pytest
from pypsa_storage_plugins.caes import CompressedAir

import pypsa_storage_ext as pse
from pypsa_storage_ext.testing import Conformance
from tests.support import QUIET, booked_cost, market, random_prices, run_case


@pytest.mark.slow
class TestDiabatic(Conformance):
    concept = CompressedAir


@pytest.mark.parametrize("fill", [0.05, 0.5, 0.95])
def test_huntorf_has_its_published_power_and_air_flows(fill):
    plant = CompressedAir(preset="huntorf")
    state = {"level": fill * plant.capacity()}
    for mode, power, air in (("compress", -60, 108), ("expand", 290, -417)):
        step = plant.step(state, mode, 1.0, 1 / 3600)
        assert step.power == power
        assert step.state["level"] - state["level"] == pytest.approx(air, rel=0.1)


@pytest.mark.parametrize(("preset", "expected"), [("huntorf", 0.42), ("adiabatic", 0.68)])
def test_a_whole_cycle_has_the_published_efficiency(tmp_path, preset, expected):
    plant = {"concept": "caes", "preset": preset, "level_initial": 0}
    plant |= {"fuel_bus": "gas_price"} if preset == "huntorf" else {}
    prices = [5] * 20 + [300] * 6
    gas = {"gas_price": [20] * 26} if plant.get("fuel_bus") else {}
    summary = run_case(tmp_path, prices, plant, gas).summary
    assert summary["performance"]["plant"]["round_trip"] == pytest.approx(expected, rel=0.1)
    assert summary["replayed_profit"] == pytest.approx(summary["profit"], rel=1e-3)


def system(limit=None, **plant):
    n = pse.Network()
    n.set_snapshots(pd.date_range("2024-01-01", periods=24, freq="h"))
    n.add("Carrier", "gas", co2_emissions=0.2)
    n.add("Bus", ["DE", "gas"], carrier=["AC", "gas"])
    n.add("Load", "load", bus="DE", p_set=[300] * 16 + [800] * 8)
    n.add("Generator", ["base", "peak"], bus="DE", p_nom=[500, 500], marginal_cost=[10, 200])
    n.add("Generator", "gas", bus="gas", carrier="gas", p_nom=1e4, marginal_cost=25)
    if limit is not None:
        n.add("GlobalConstraint", "co2", sense="<=", constant=limit)
    if plant:
        n.storage.add("caes", "cavern", bus="DE", preset="huntorf", fuel_bus="gas", **plant)
    assert n.optimize(**QUIET) == ("ok", "optimal")
    return n


@pytest.mark.slow
def test_huntorf_obeys_a_binding_co2_limit_through_its_gas_bus():
    free, bound = system(level_initial=0), system(150, level_initial=0)
    burnt = [-n.storage.replay().schedule["port_fuel"].sum() for n in (free, bound)]
    assert 0.2 * burnt[0] > 300
    assert 0.2 * burnt[1] == pytest.approx(150, rel=2e-3)
    assert bound.generators_t.p["gas"].sum() == pytest.approx(burnt[1], rel=1e-3)
    assert free.objective < bound.objective < system().objective
    assert booked_cost(bound) == pytest.approx(bound.objective)
    plain = bound.storage.to_plain()
    plain.optimize(**QUIET)
    assert 0.2 * plain.generators_t.p["gas"].sum() == pytest.approx(150)


@pytest.mark.slow
def test_its_sizes_can_be_chosen():
    most = {"p_nom": 300, "p_nom_store": 200, "volume": 1e6}
    sizes = {
        f"{k}_{s}": v for k, top in most.items() for s, v in (("extendable", True), ("max", top))
    }
    chosen = system(level_initial=0, **sizes).storage["caes"].loc["cavern"]
    assert chosen["p_nom_opt"] == pytest.approx(300, rel=0.02)
    assert 60 < chosen["p_nom_store_opt"] < 200


def test_dual_takes_it_as_its_bulk_device(tmp_path):
    n = market(random_prices(1, 24, 60))
    n.storage.add("dual", "pair", bus="grid", bulk={"concept": "caes", "preset": "adiabatic"})
    n.optimize(**QUIET)
    n.export_to_netcdf(tmp_path / "n.nc")
    replay = pse.Network(tmp_path / "n.nc").storage.replay()
    assert isinstance(replay.plants["pair bulk"], CompressedAir)
    assert replay.summary["replayed_profit"]["pair"] == pytest.approx(-n.objective, rel=1e-3)


def test_an_ideal_cycle_loses_nothing_and_needs_no_fuel():
    ideal = {"compressor_stages": 30, "compressor_efficiency": 1, "turbine_efficiency": 1}
    plant = CompressedAir(kind="adiabatic", heat_recovery=1, **ideal)
    pressure = np.array([50.0])
    assert plant.turbine_work(pressure) == pytest.approx(plant.compressor_work(pressure))
    with pytest.raises(pse.InputError, match="burns no fuel"):
        market([1]).storage.add("caes", "c", bus="grid", preset="adiabatic", fuel_bus="grid")
