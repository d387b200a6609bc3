"""What a system study reports is true of the whole period, and of what the storage saves."""

import numpy as np
import pytest
from pypsa.costs import annuity

import pypsa_storage_ext as pse
from pypsa_storage_ext.network import internals
from pypsa_storage_ext.network.assets import read_assets
from pypsa_storage_ext.planning.design import fix_sizes
from pypsa_storage_ext.planning.indicators import system_cost
from pypsa_storage_ext.studies import runner
from pypsa_storage_ext.studies.system.setting import set_up
from tests.support import QUIET, hourly, market, write_series

pytestmark = pytest.mark.slow

CELLS = {"concept": "battery", "bus": "x", "p_nom": 10, "e_nom": 10}
PRICED = {"round_trip": 1, "energy_cost": 1e5, "lifetime": 10, "discount_rate": 0}
"""10,000 EUR a year for each MWh."""


def town(folder, load, assets, rows="h", **options):
    """Base load up to 100 MW costs 20 EUR/MWh, and gas beyond that 100."""
    plants = {"base": 20, "gas": 100}
    network = {
        "Bus": {"x": {}},
        "Load": {"x": {"bus": "x", "p_set": {"series": "load"}}},
        "Generator": {k: {"bus": "x", "p_nom": 100, "marginal_cost": v} for k, v in plants.items()},
    }
    data = {"load": write_series(folder / "load.csv", hourly(load, rows))}
    case = {"study": "system", "data": data, "network": network, "assets": assets}
    return pse.load_case(case | {"options": options})


@pytest.mark.parametrize(
    ("options", "saving"), [({}, 9600), ({"step": 15}, 9600), ({"step": 60}, 0)]
)
def test_a_case_runs_in_the_steps_of_its_series(tmp_path, options, saving):
    case = town(tmp_path, [90, 90, 110, 110] * 24, {"b": CELLS}, "15min", **options)
    summary = pse.run(case.updated({"options.constant_efficiency": False})).summary
    assert summary["saving"] == pytest.approx(saving, abs=1e-3)
    assert summary["emissions_t"] is None  # No carrier says what it emits.


def test_megawatts_are_not_taken_for_a_share(tmp_path):
    case = town(tmp_path, [-2, 110], {"b": CELLS})
    for per in ({}, {"per": 100}):
        changed = case.updated({"network.Generator.gas.p_max_pu": {"series": "load", **per}})
        with pytest.raises(pse.InputError, match=r"gas\.p_max_pu is a share.*per: 110\}"):
            pse.run(changed)
    changed = case.updated({"network.Generator.gas.p_max_pu": {"series": "load", "per": 110}})
    assert set_up(runner.prepare(changed)).generators_t.p_max_pu["gas"].tolist() == [0, 1]


def test_the_system_without_storage_holds_the_reserve_too(tmp_path):
    def saving(**who):
        reserves = {"up": {"requirement": 10, **who}}
        asset = CELLS | {"e_nom": 40, "level_initial": 0.5}
        return pse.run(town(tmp_path, [100] * 4, {"b": asset}, reserves=reserves)).summary["saving"]

    with pytest.raises(pse.InputError, match=r"name what else offers it, as in generators"):
        saving()
    assert saving(generators=["base"]) == pytest.approx(4 * 10 * 80)
    assert saving(generators=[]) is None


@pytest.mark.parametrize(("yearly", "built"), [(350_000, 10), (351_000, 0)])
def test_a_cases_capital_costs_are_for_a_year(tmp_path, yearly, built):
    # A further MW saves 80 EUR in every second hour, which is 350,400 EUR a year.
    new = {"bus": "x", "p_nom_extendable": True, "marginal_cost": 20, "capital_cost": yearly}
    idle = CELLS | {"e_nom": 0, "capital_cost": 8760}
    case = town(tmp_path, [100, 110], {"b": idle}, constant_efficiency=False)
    result = pse.run(case.updated({"network.Generator.new": new}))
    assert result.network.generators.p_nom_opt["new"] == pytest.approx(built, abs=1e-6)
    assert result.summary["investment"] == pytest.approx(2 * 10)


@pytest.mark.parametrize("p_nom", [10, 10.1])
def test_the_verdict_rests_on_the_saving_and_not_on_a_shadow_price(tmp_path, p_nom):
    # The battery takes the whole peak, so earns nothing at the prices that it leaves.
    asset = CELLS | PRICED | {"p_nom": p_nom, "e_nom": 11}
    result = pse.run(town(tmp_path, [80, 110], {"b": asset}, constant_efficiency=False))
    summary = result.summary
    assert summary["finance"]["npv"] == pytest.approx(10 * 800 * 4380 - 1.1e6)
    assert summary["net_profit"] == summary["saving"] == pytest.approx(800 - 110_000 / 4380)
    assert result.answer.startswith("Judged on 2 hours, less than a year, the system saves")


@pytest.mark.parametrize("reserves", [{}, {"up": {"requirement": 1, "generators": ["gas"]}}])
def test_a_candidate_is_credited_only_with_what_no_other_plant_would_do(tmp_path, reserves):
    # The old plant would shave the same peak, at a loss of 5 MWh that cost 20 EUR each.
    old = CELLS | {"p_nom": 15, "efficiency_store": 2 / 3}
    assets = {"old": old, "new": CELLS | PRICED}
    summary = pse.run(town(tmp_path, [80, 110], assets, reserves=reserves)).summary
    assert summary["by_asset"]["new"]["system_value_eur"] == pytest.approx(100)
    assert summary["finance"]["yearly_profit"] == pytest.approx(100 * 4380)
    assert list(summary["finance_by_asset"]) == ["new"]


def test_ageing_enters_the_saving_as_it_does_the_verdict(tmp_path):
    ageing = {"cycle_life": 1e12, "replacement_cost": 1e5, "calendar_life": 5, "end_of_life": 1}
    asset = CELLS | PRICED | {"ageing": ageing}
    summary = pse.run(town(tmp_path, [80, 110], {"b": asset}, constant_efficiency=False)).summary
    assert summary["saving"] == pytest.approx(800 - 2e6 / 10 / 4380, rel=1e-5)
    assert summary["by_asset"]["b"]["saving"] == pytest.approx(summary["saving"])
    assert summary["finance"]["npv"] == pytest.approx(summary["saving"] * 4380 * 10)


def test_a_yearly_capital_cost_is_asked_for_its_unit_too(tmp_path):
    def run(cost):
        return pse.run(town(tmp_path, [80, 110], {"b": CELLS | {"capital_cost": cost}})).summary

    assert run("43.8 EUR/kW/year")["saving"] == pytest.approx(800 - 100)
    for cost in (50, "50 EUR/kW"):
        with pytest.raises(pse.InputError, match=r"'b': capital_cost .*EUR/kW/year'"):
            run(cost)


def test_a_converted_plant_owes_its_annuity_with_and_without_it(tmp_path):
    unit = {"bus": "x", "carrier": "cells", "p_nom": 10}
    convert = {"carrier": "cells", "power_cost": 1e6, "lifetime": 20, "maintenance_cost": 4380}
    changes = {"network.StorageUnit.old": unit, "convert": convert}
    summary = pse.run(town(tmp_path, [80, 110], {}).updated(changes)).summary
    assert summary["saving"] == pytest.approx(800 - 10) and "finance" not in summary


def test_a_battery_is_no_better_at_constant_efficiency_whatever_the_prices(tmp_path):
    sized = CELLS | PRICED | {"p_nom": 50, "e_nom_extendable": True, "round_trip": 0.9}
    summary = pse.run(town(tmp_path, [80, 110, 70, 105], {"b": sized})).summary
    found = summary["comparison"]["b"]
    assert found["constant_profit"] == pytest.approx(found["true_profit"], rel=1e-3)


def test_an_annuity_needs_a_life(tmp_path):
    with pytest.raises(pse.InputError, match=r"'b': .*as in lifetime: 20"):
        pse.run(town(tmp_path, [80, 110], {"b": CELLS | {"energy_cost": 1e5}}))


def test_typical_days_find_the_days_that_pay_for_a_size(tmp_path):
    # Only the middle week has a daily peak, and a MWh of store earns 80 EUR on each of its days.
    load = np.concatenate([np.full(14, 80), np.tile([80, 110], 7), np.full(14, 80)])
    sized = PRICED | {"e_nom_extendable": True, "energy_cost": 5e4}
    case = town(tmp_path, load, {"b": CELLS | sized}, "12h", weeks=1).updated({"options.step": 720})
    result = pse.run(case)
    summary, cost = result.summary, 120 * 5_000 * 21 / 365
    assert summary["assets"]["b"]["e_nom"] == pytest.approx(120)
    assert summary["saving"] == pytest.approx(7 * 120 * 80 - cost)
    assert summary["weeks"]["saving"] == pytest.approx(summary["saving"])
    assert len(result.network.snapshots) == 42 and summary["absolute_gap"] is None
    assert "1 week of typical days, which claimed a saving of 32,700 EUR" in result.answer


def test_constant_efficiency_loses_as_much_whether_the_plant_is_sized_or_fixed(tmp_path):
    load = [80, 99, 85, 104, 100.5, 110, 90, 101]
    plant = {"concept": "subsea", "bus": "x", "cyclic": True, "volume_cost": 1}
    limits = {"volume": 20_000, "pumps": 3, "turbines": 1}
    open_sizes = {
        f"{k}_{key}": v
        for k, most in limits.items()
        for key, v in (("extendable", True), ("max", most))
    }
    sized = pse.run(town(tmp_path, load, {"s": plant | open_sizes})).summary
    assert sized["assets"]["s"]["volume"] > 0
    fixed = pse.run(town(tmp_path, load, {"s": plant | sized["assets"]["s"]})).summary
    assert sized["comparison"]["s"] == pytest.approx(fixed["comparison"]["s"], rel=2e-3)


@pytest.mark.parametrize("cost", [1e4, 1e9])
def test_every_concept_keeps_its_physics_when_its_sizes_are_fixed(tmp_path, cost):
    power = {"p_nom_extendable": True, "p_nom_max": 900, "power_cost": cost, "lifetime": 30}
    cells = power | {"max_hours": 2}
    assets = {
        "hydro": {"concept": "pumped_hydro", "max_hours": 6, **power},
        "air": {"concept": "caes", "preset": "adiabatic", "max_hours": 4, **power},
        "pair": {"concept": "dual", "bulk": cells, "fast": cells},
        "blocks": {"concept": "gravity", "blocks_extendable": True, "block_cost": cost / 100},
    }
    n = market([10, 90])
    for name, asset in assets.items():
        n.storage.add(asset.pop("concept"), name, bus="grid", **asset)
    n.optimize(**QUIET)
    fixed = internals.copy_tables(n)
    fix_sizes(fixed, n)
    for before, after in zip(read_assets(n), read_assets(fixed), strict=True):
        built = [each.built.model_dump() for each in before.devices]
        assert [each.plant.model_dump() for each in after.devices] == built
    assert fixed.optimize(**QUIET)[0] == "ok"
    assert system_cost(fixed) == pytest.approx(system_cost(n), rel=5e-3, abs=1e-3)


def test_no_sampled_weeks_of_2019_are_credited_with_more_than_the_years_optimum(reference):
    file = reference / "data" / "north_sea_2019.csv"
    data = {name: f"{file}#{name}" for name in pse.load_case("north-sea").data}
    cells = {"concept": "battery", "bus": "NL", "cyclic": True, "lifetime": 15, "round_trip": 0.85}
    cells |= {"power_cost": 12e4, "energy_cost": 13e4}
    cells |= {"p_nom_extendable": True, "e_nom_extendable": True}
    changes = {"assets": {"cells": cells}, "variants": {}, "start": "2019-01-01 01:00"}
    changes |= {
        "end": "2019-12-31 01:00",
        "options.step": 240,
        "options.constant_efficiency": False,
    }
    case = pse.load_case("north-sea", data=data, changes=changes)

    plain = set_up(runner.prepare(case))
    plain.storage.remove("cells")
    plain.optimize(**QUIET)
    bare, share, way = plain.objective, 364 / 365 * annuity(0.07, 15), 0.85**0.5
    plain.add("Bus", "cells")
    plain.add(
        "Store",
        "cells",
        bus="cells",
        e_nom_extendable=True,
        e_cyclic=True,
        capital_cost=13e4 * share,
    )
    ends = {"bus0": ["NL", "cells"], "bus1": ["cells", "NL"], "capital_cost": [12e4 * share, 0]}
    plain.add("Link", ["in", "out"], efficiency=way, p_nom_extendable=True, **ends)

    def one_inverter(n, _):
        size = n.model["Link-p_nom"]
        n.model.add_constraints(
            size.sel(name="in", drop=True) == way * size.sel(name="out", drop=True)
        )

    plain.optimize(extra_functionality=one_inverter, **QUIET)
    optimum = bare - plain.objective
    found = [pse.run(case.updated({"options.weeks": each})).summary for each in (3, 4, 5, 6)]
    assert max(each["saving"] for each in found) <= optimum + 1e-7 * bare
    assert max(each["weeks"]["saving"] for each in found) > 2 * optimum
