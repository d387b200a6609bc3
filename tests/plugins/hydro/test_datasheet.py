"""Plants from a datasheet, several units, and long snapshots."""

import numpy as np
import pandas as pd
import pytest
from pypsa_storage_plugins.hydro import PumpedHydro
from scipy.optimize import Bounds, LinearConstraint, milp

import pypsa_storage_ext as pse
from pypsa_storage_ext.api.physics import Orders
from pypsa_storage_ext.api.registry import make_asset
from pypsa_storage_ext.physics.design import Design
from pypsa_storage_ext.physics.replay.long_steps import simulate_in_parts
from pypsa_storage_ext.testing import PhysicsConformance
from tests.support import QUIET, hourly, market, random_prices, run_case

COO = {"p_nom": 1164, "head": 275, "max_hours": 4.3, "round_trip": 0.75}


@pytest.mark.slow
class TestUnits(PhysicsConformance):
    concept = PumpedHydro
    parameters = COO | {"units": 2, "turbine": {"start_cost": 500}}


@pytest.mark.parametrize(
    "given", [COO | {"units": 6}, {"preset": "plate_taille", "round_trip": 0.7}]
)
def test_it_delivers_its_rating_and_its_round_trip(tmp_path, given):
    plant = {"concept": "pumped_hydro", "level_initial": 0, **given}
    result = run_case(tmp_path, [*range(1, 9), *range(300, 292, -1)], plant)
    power, built = result.schedule["p_delivered"], result.plants["plant"]
    assert [power.max(), -power.min()] == pytest.approx(
        [built.p_nom, built.p_nom_store or built.p_nom], rel=1e-3
    )
    assert power[power > 0].sum() / -power[power < 0].sum() == pytest.approx(
        built.round_trip, rel=0.01
    )
    assert result.schedule["level"].max() == pytest.approx(built.p_nom * built.max_hours, rel=0.01)
    assert "assumed to have a head that moves by 10%" in result.answer


def test_a_volume_that_contradicts_the_hours_is_named():
    with pytest.raises(pse.InputError, match=r"hold 13,047 MWh, but 4\.93 h at 144 MW are 710 MWh"):
        make_asset(
            "pumped_hydro",
            "x",
            {"p_nom": 144, "head": 70, "volume": 68.4e6, "max_hours": 710 / 144},
        )


def each_unit(prices, load, units, start_cost):
    """The least cost with flat curves, with one binary for each machine and direction."""
    steps, size, energy, eta = len(prices), 1164 / units, 4.3 * 1164, 0.75**0.5
    eye, change = np.eye(steps), np.eye(steps) - np.eye(steps, k=-1)
    keys = [(k, d, u) for k in ("p", "on", "start") for d in (-1, 1) for u in range(units)] + [
        "level"
    ]

    def row(parts, low, high):
        return LinearConstraint(np.hstack([parts.get(key, 0 * eye) for key in keys]), low, high)

    flows = {("p", d, u): eye * (1 / eta if d > 0 else -eta) for d in (-1, 1) for u in range(units)}
    rows = [row(flows | {"level": change}, *[0.5 * energy * eye[0]] * 2)]
    for d, least in ((-1, 0.7), (1, 0.4)):
        rows.append(row({("p", d, u): eye for u in range(units)}, 0, load))
        for u in range(units):
            rows.append(row({("p", d, u): eye, ("on", d, u): -size * eye}, -np.inf, 0))
            rows.append(row({("p", d, u): eye, ("on", d, u): -least * size * eye}, 0, np.inf))
            rows.append(row({("start", d, u): eye, ("on", d, u): -change}, 0, np.inf))
            rows.append(row({("on", d, u): eye, ("on", -d, 0): eye}, 0, 1))
            if u:
                rows.append(row({("on", d, u): eye, ("on", d, u - 1): -eye}, -1, 0))
    cost = [
        0 * prices
        if k == "level"
        else {"p": -k[1] * prices, "on": 0 * prices, "start": 0 * prices + start_cost / units}[k[0]]
        for k in keys
    ]
    lower, upper = (
        np.zeros(len(keys) * steps),
        np.repeat([energy if k == "level" else 1e4 for k in keys], steps),
    )
    lower[-1] = 0.5 * energy
    whole = np.repeat([k[0] == "on" for k in keys], steps)
    return milp(
        np.concatenate(cost),
        constraints=rows,
        bounds=Bounds(lower, upper),
        integrality=whole,
        options={"mip_rel_gap": 1e-3},
    ).fun


@pytest.mark.slow
def test_six_units_earn_no_less_than_one_and_what_a_model_of_each_machine_does():
    prices, room = random_prices(3, 24, 60), np.random.default_rng(1).uniform(100, 1200, 24)
    machine, earned = {"off_load_loss": 0, "start_cost": 12_000}, {}
    for units in (1, 6):
        n = market(prices)
        n.generators_t.p_max_pu["market"], n.generators_t.p_min_pu["market"] = (
            room / 1e4,
            -room / 1e4,
        )
        n.storage.add(
            "pumped_hydro",
            "Coo",
            bus="grid",
            units=units,
            head_swing=0,
            pump=machine,
            turbine=machine,
            **COO,
        )
        assert n.optimize(**QUIET) == ("ok", "optimal")
        earned[units] = n.storage.replay().summary.loc["Coo", "replayed_profit"]
        assert -n.objective == pytest.approx(-each_unit(prices, room, units, 12_000), rel=0.01)
    assert earned[6] > 1.1 * earned[1]


@pytest.mark.parametrize("engine", ["dp", "linopy"])
@pytest.mark.parametrize(("cost", "units"), [(1e5, 3), (1e11, 1)])
@pytest.mark.slow
def test_the_number_of_units_can_be_chosen(tmp_path, engine, cost, units):
    plant = {"concept": "pumped_hydro", **COO, "units_extendable": True, "units_max": 3}
    plant |= {"unit_cost": cost, "connection": 380, "lifetime": 60}
    summary = run_case(tmp_path, [10, 10, 10, 100, 100], plant, engine=engine).summary
    assert summary["assets"]["plant"]["units"] == units
    assert (summary["profit"] > 1e4) == (units == 3)


@pytest.mark.slow
def test_long_snapshots_earn_about_the_same():
    days, earned = np.random.default_rng(5).uniform(200, 600, 8), []
    for hours in (6, 12, 24):
        n = market(hourly(days.repeat(24 // hours), step=f"{hours}h"), hours)
        n.storage.add("pumped_hydro", "p", bus="grid", cyclic=True)
        assert n.optimize(**QUIET) == ("ok", "optimal")
        summary = n.storage.replay().summary.loc["p"]
        assert summary["replayed_profit"] == pytest.approx(summary["profit"], rel=1e-3)
        earned.append(summary["profit"])
    assert min(earned) > 0.97 * max(earned) > 1e4


def test_a_long_step_pumps_at_the_power_that_the_present_water_allows():
    # During a long rest, groundwater moves the lower surface, and with it the most power.
    plant = PumpedHydro(lower={"seepage": 0.05})
    curves, hours, zeros = Design(plant).curves, np.full(200, 3.0), np.zeros(200)
    start = plant.state_at(0.1 * plant.volume)
    limits = zeros - np.inf, zeros + np.inf

    def replay(power):
        orders = Orders(hours, power, np.full(200, -1), zeros, zeros)
        return simulate_in_parts(curves, start, orders, zeros + 0.1 * curves.capacity, limits)

    rested = {key: values[-2:-1] for key, values in replay(zeros).state.items()}
    assert rested["water"] != pytest.approx(start["water"], rel=0.1)
    most = curves.nearest(rested, hours[:1], np.array([-1e3])).power
    assert replay(np.append(zeros[1:], most)).power[-1] == pytest.approx(most[0], abs=1e-3)


def test_every_plant_of_the_database_cycles_or_names_its_contradiction(reference):
    columns = {
        "installed_capacity_MW": "p_nom",
        "pumping_MW": "p_nom_store",
        "dam_height_m": "head",
    }
    table = pd.read_csv(reference / "plants" / "jrc-pumped-hydro.csv").rename(columns=columns)
    table = table.assign(volume=table["volume_Mm3"] * 1e6)[[*columns.values(), "volume"]].dropna()
    assert len(table) == 64
    assets = {
        str(i): {"concept": "pumped_hydro", **row} for i, row in table.to_dict("index").items()
    }
    case = {"start": "2024-01-01", "end": "2024-01-02", "assets": assets, "engine": "dp"}
    prices = {"price": {"synthetic": {"mean": 60, "std": 150}}}
    result = pse.run(case | {"data": prices, "options": {"step": 15, "levels": 40}})
    moved = result.schedule.groupby("asset")["p_delivered"].agg(["min", "max"])
    for name in moved.index[(moved["min"] == 0) | (moved["max"] == 0)]:
        assert any(
            name in each.split(":")[0].split(", ") and "cannot run" in each
            for each in result.caveats
        )
