"""A plant from a table: against the plants that it samples, by hand, and with wrong rows."""

import numpy as np
import pandas as pd
import pytest
from pypsa_storage_plugins.gravity import Gravity
from pypsa_storage_plugins.table import TabulatedPlant

import pypsa_storage_ext as pse
from pypsa_storage_ext.testing import Conformance
from tests.support import QUIET, market, random_prices, run_case

ROWS = [
    *[(-1.0, 0.0, 0.90), (-0.3, 0.0, 0.82), (0.2, 0.0, 0.70), (0.7, 0.0, 0.84)],
    *[(-0.8, 1.0, 0.85), (-0.3, 1.0, 0.80), (0.2, 1.0, 0.75), (1.0, 1.0, 0.90)],
]
FRAME = pd.DataFrame(ROWS, columns=["load", "level", "efficiency"])
SIZES = {"p_nom": 10, "e_nom": 30}


@pytest.mark.slow
class TestTable(Conformance):
    concept = TabulatedPlant
    parameters = SIZES | {"curves": FRAME, "power_cost": 1e5, "lifetime": 20}


def added(curves, prices=(10, 100), **more):
    n = market(list(prices))
    n.storage.add("table", "x", bus="grid", curves=curves, **SIZES | more)
    return n


def test_it_interpolates_by_load_and_level():
    plant, half = TabulatedPlant(curves=FRAME.to_dict("list"), **SIZES), {"level": 15.0}
    assert np.array([mode[1:] for mode in plant.modes(half, 1)]) == pytest.approx(
        np.array([[0.3, 0.9], [0.2, 0.85]])
    )
    step = plant.step(half, "discharge", 0.6, 1e-6)
    assert step.power * 1e-6 / (15 - step.state["level"]) == pytest.approx((0.812 + 0.825) / 2)


def test_one_curve_holds_both_ways():
    n = added({"load": [0, 1], "efficiency": [0.9, 0.9]})
    n.optimize(**QUIET)
    assert -n.objective == pytest.approx(8.1 * 100 - 100)


def sampled(plant):
    rows, energy = [], plant.energy_per_level()
    for mode in plant.modes({"level": 0}, 1):
        after, power, _ = plant.step({"level": 0}, mode.name, np.linspace(1e-4, mode.high, 25), 1)
        efficiency = np.abs(power / after["level"] / energy) ** np.sign(power)
        rows += zip(power, efficiency, strict=True)
    return pd.DataFrame(rows, columns=["load", "efficiency"]), plant.capacity() * energy


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["dp", "linopy"])
def test_a_table_of_gravity_earns_what_gravity_does(tmp_path, engine):
    prices, (curves, e_nom) = random_prices(1, 168, 50), sampled(Gravity())
    curves.to_csv(tmp_path / "curves.csv")
    plant = {"concept": "table", "curves": str(tmp_path / "curves.csv"), "p_nom": 1, "e_nom": e_nom}
    plant |= {"running_cost": 2.5, "level_initial": 0.5}
    found, true = (
        run_case(tmp_path, prices, each, engine=engine).summary["replayed_profit"]
        for each in (plant, {"concept": "gravity"})
    )
    assert found == pytest.approx(true, rel=0.005)


def test_a_file_as_a_spreadsheet_saves_it_gives_the_same_plant(tmp_path):
    typed = FRAME.iloc[::-1].mul(100).set_axis(["Load [%]", "Level (%)", "Efficiency in %"], axis=1)
    typed.to_csv(tmp_path / "c.csv", sep=";", decimal=",", index=False, encoding="utf-8-sig")
    found = [added(each, [10, 20, 100, 90]) for each in (FRAME, typed, tmp_path / "c.csv")]
    (tmp_path / "c.csv").unlink()
    found[-1].storage.update("x", p_nom=10)
    for n in found:
        n.optimize(**QUIET)
    assert [n.objective for n in found] == pytest.approx([found[0].objective] * 3)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (
            (0.5, 0, 1.04),
            r"row 9 of its data \(load 0.5, level 0\): an efficiency of 1.04 would make",
        ),
        ((0.5, 0, 85), r"row 9.*'efficiency \[%\]'"),
        ((0.5, 0, 0), "row 9.*above 0 under load"),
        ((5, 0, 0.8), "row 9.*share of the rating"),
        ((0.5, 30, 0.8), "row 9.*share of e_nom"),
        ((0.7, 0, 0.8), "row 9.*row 4 gives the same point another efficiency"),
        ((0.71, 0, 0.99), "row 9.*discharging harder than in row 4 would move less"),
        ((0.5, 0, np.nan), "row 8: no value for 'efficiency'"),
    ],
)
def test_a_wrong_row_is_named(row, message):
    with pytest.raises(pse.InputError, match=f"asset 'x': curves: {message}"):
        added(pd.DataFrame([*ROWS, row], columns=FRAME.columns))


@pytest.mark.slow
@pytest.mark.parametrize("cyclic", [False, True])
def test_its_store_is_sized_as_well_as_by_trial(cyclic):
    def cost(**size):
        plant = {"energy_cost": 6e4, "lifetime": 20, "cyclic": cyclic, **size}
        n = added(FRAME, random_prices(5, 24, 60), **plant)
        n.optimize(**QUIET)
        return n.objective + size["e_nom"] * 6e4 * 0.094393 * 24 / 8760

    best = min(cost(e_nom=each) for each in (20, 35, 50, 65, 80, 100))
    for limit in ({}, {"e_nom_max": 500}):
        assert cost(e_nom=0, e_nom_extendable=True, **limit) <= 0.99 * best < 0


@pytest.mark.parametrize("typed", ["1-", "(1)", "\N{MINUS SIGN}1"])
def test_a_negative_load_keeps_its_sign_however_it_is_typed(tmp_path, typed):
    (tmp_path / "c.csv").write_text(f"load,efficiency\n{typed},0.8\n1,0.9\n", encoding="utf-8")
    assert added(tmp_path / "c.csv").storage["table"]["curves"]["x"].load == (-1, 1)
