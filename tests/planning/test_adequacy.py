"""The capacity credit, against enumeration, a plain loop, RTS-79 and the cases of PRAS."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pypsa_storage_ext as pse
from pypsa_storage_ext.planning.adequacy.outages import sample

AIR = {"caes": {"preset": "adiabatic"}}
RTS_STORES = {
    (100, 100): (3.72, 422.334, 18.536, 16.2, 0.1),
    (100, 200): (3.06, 358.271, 32.618, 29.1, 0.2),
    (100, 400): (2.62, 281.377, 53.179, 48.8, 0.2),
    (100, 800): (2.19, 196.685, 81.498, 76.6, 0.2),
    (400, 1600): (0.29, 60.545, 155.894, 149.9, 0.5),
}


def region(load, capacities):
    n = pse.Network()
    n.set_snapshots(pd.date_range("2029-01-01", periods=len(load), freq="h"))
    n.add("Bus", "grid")
    n.add("Load", "load", bus="grid", p_set=np.asarray(load, float))
    for name, mw in dict(capacities).items():
        shape = {"p_max_pu": np.divide(mw, max(mw))} if np.ndim(mw) else {}
        n.add("Generator", name, bus="grid", carrier="gas", p_nom=np.max(mw), **shape)
    return n


def rts(reference, power, energy):
    folder = reference / "benchmarks" / "adequacy"
    units = pd.read_csv(folder / "rts79_units.csv", index_col=0)
    n = region(pd.read_csv(folder / "rts79_load.csv")["load_mw"], units["mw"])
    add_store(n, power, energy, efficiency_store=0.85)
    return n, units


def add_store(n, power, energy, level=1, name="s", **more):
    n.storage.add(
        "battery", name, bus="grid", p_nom=power, e_nom=energy, level_initial=level, **more
    )
    return n


def times(**by_name):
    return pd.DataFrame(by_name, ["mttf_h", "mttr_h"]).T


def listed(*rows):
    return pd.DataFrame(rows, columns=["year", "unit", "first_hour", "hours"])


def in_a_loop(margins, power, energy, into):
    """Return the hours short and the MWh not served, for a store that starts full."""
    level, hours, unserved = energy, 0, 0.0
    for margin in margins:
        if margin >= 0:
            level = min(level + into * min(margin, power), energy)
        else:
            given = min(-margin, power, level)
            level, lacking = level - given, -margin - given
            hours, unserved = hours + (lacking > 1e-9), unserved + lacking
    return hours, unserved


@settings(max_examples=10)
@given(st.integers(0, 999), st.floats(1, 40), st.floats(1, 200))
def test_against_a_plain_loop(seed, power, energy):
    load = np.random.default_rng(seed).uniform(40, 95, 100)
    table, sizes = times(a=(30, 8), b=(50, 5)), {"a": 60, "b": 40}
    n = add_store(region(load, sizes), power, energy, efficiency_store=0.8)
    row = n.storage.capacity_credit("s", outages=table, years=6, seed=seed).loc["s"]
    margins = np.tile(100 - load, (6, 1))
    for year, unit, first, stop in zip(*sample(table, np.ones(100), 6, seed), strict=True):
        margins[year, first:stop] -= sizes[table.index[unit]]

    def mean(added, power):
        return np.mean([in_a_loop(each - added, power, energy, 0.8) for each in margins], axis=0)

    assert row[["lole_h", "eue_mwh"]].tolist() == pytest.approx(mean(0, power))
    assert row[["lole_without_h", "eue_without_mwh"]].tolist() == pytest.approx(mean(0, 0))
    assert mean(row["elcc_mw"], power)[1] == pytest.approx(row["eue_without_mwh"], rel=1e-4)


def test_outages_have_their_rate_and_their_length():
    draw = sample(times(a=(90, 10)), np.ones(2000), 2000, 0)
    assert (draw.stop - draw.first).sum() / 2000**2 == pytest.approx(0.1, rel=0.02)
    assert (draw.first == 0).sum() == pytest.approx(200, abs=45)
    assert len(draw.year) / 2000 == pytest.approx(20, rel=0.02)


def test_the_standard_error_is_the_spread_over_seeds():
    n = add_store(region(70 + 20 * np.sin(np.arange(200) / 4), dict.fromkeys("abcde", 25)), 10, 30)
    found = pd.concat(
        n.storage.capacity_credit(outages=times(gas=(100, 10)), years=200, seed=x)
        for x in range(40)
    )
    for figure, error in (("elcc_mw", "elcc_error_mw"), ("eue_mwh", "eue_error_mwh")):
        assert found[figure].std() == pytest.approx(found[error].mean(), rel=0.3)


def test_a_least_load_wastes_the_store():
    """Four hours lack 2 MW each. At its least load of 5 MW, the plant's 10 MWh last for two."""
    n, unserved = region([12] * 4, {"a": 10}), []
    for least in (0.0, 0.5):
        curves = {"load": [max(least, 1e-3), 1], "efficiency": [1, 1]}
        own = {"p_nom": 10, "e_nom": 10, "curves": curves, "level_initial": 1, "overwrite": True}
        n.storage.add("table", "s", bus="grid", **own)
        row = n.storage.capacity_credit(outages=times(a=(np.inf, np.nan)), years=2).loc["s"]
        unserved.append(row["eue_mwh"])
    assert unserved == pytest.approx([0, 4], abs=1e-6)


@pytest.mark.parametrize("concept", ["gravity", "subsea", "pumped_hydro", "caes", "hydrogen"])
def test_each_concept_empties_on_its_true_physics(concept):
    """At full power, a plant gives nearly what the most frugal schedule does, and no more."""
    n = region([1e4] * 300, {"a": 10})
    n.storage.add(
        concept, "s", bus="grid", level_initial=1, level_final=None, **AIR.get(concept, {})
    )
    row = n.storage.capacity_credit(outages=times(a=(np.inf, 1)), years=2).loc["s"]
    n.add("Generator", "shed", bus="grid", p_nom=1e4, marginal_cost=3000)
    n.optimize(log_to_console=False, include_objective_constant=False)
    best = n.storage.replay().summary["discharged_mwh"]["s"]
    assert 0.7 * best <= row["eue_without_mwh"] - row["eue_mwh"] <= 1.02 * best


def test_other_stores_take_part_and_a_storage_unit_is_its_twin():
    def credit(plain):
        n = add_store(
            region(70 + 20 * np.sin(np.arange(99) / 4), dict.fromkeys("abcde", 25)), 10, 30
        )
        both = {"efficiency_store": 0.8, "efficiency_dispatch": 0.9, "standing_loss": 0.01}
        if plain:
            own = {"p_nom": 15, "max_hours": 4, "state_of_charge_initial": 60}
            n.add("StorageUnit", "other", bus="grid", **own, **both)
        elif plain is not None:
            add_store(n, 15, 60, name="other", **both)
        return n.storage.capacity_credit(
            "s", outages=times(gas=(100, 10), other=(50, 5))[: 1 + (plain is not None)]
        )

    pd.testing.assert_frame_equal(credit(True), credit(False), rtol=1e-6)
    assert credit(True)["eue_mwh"]["s"] < 0.7 * credit(None)["eue_mwh"]["s"]


def test_a_carrier_reaches_an_asset_and_what_is_left_out_is_named():
    n = add_store(region([12, 12], {"Watershed hydro": 10}), 5, 10)
    n.generators["marginal_cost"] = 5.0
    n.add("Store", "tank", bus="grid", e_nom=99)
    with pytest.warns(pse.StorageWarning, match="leaves out the Store 'tank'"):
        row = n.storage.capacity_credit(outages=times(gas=(np.inf, 1), battery=(2, 2))).loc["s"]
    assert row[["eue_without_mwh", "eue_mwh"]].tolist() == pytest.approx([4, 2], rel=0.1)


def test_a_region_behind_a_line_and_weather_years():
    n = add_store(region([10, 30], {"a": 10}), 5, 5)
    n.add("Bus", "far")
    n.add("Line", "tie", bus0="far", bus1="grid", x=1, s_nom=12)
    n.add("Generator", "b", bus="far", carrier="gas", p_nom=15)
    table = times(gas=(np.inf, 1), tie=(np.inf, 1))
    with pytest.warns(pse.StorageWarning, match="counts 2 connected buses as one"):
        assert n.storage.capacity_credit(outages=table)["eue_without_mwh"]["s"] == pytest.approx(5)
    found = n.storage.capacity_credit(outages=table, buses="grid").loc["s"]
    assert found[["eue_without_mwh", "elcc_mw"]].tolist() == pytest.approx([8, 5])
    n.set_scenarios({"mild": 0.75, "cold": 0.25})
    n.loads_t.p_set["mild", "load"] = 10.0
    assert n.storage.capacity_credit(outages=table, buses="grid", years=7)["eue_mwh"][
        "s"
    ] == pytest.approx(0.75)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"outages": times(a=(9, 2))}, "no row for the Generator 'b'"),
        ({"outages": times(gas=(9, 2), c=(9, 2))}, "unknown generator, carrier or asset 'c'"),
        ({"outages": times(gas=(9, 0))}, "the mttr_h of 'gas' must be at least 1 hour"),
        ({"outages": times(gas=(9, 2))[["mttf_h"]]}, "lacks the column 'mttr_h'"),
        ({"outages": times(gas=(np.inf, 1))}, "no load is lost in any of the 1,000 years"),
        ({"years": 1}, "years must be a whole number from 2"),
        ({"names": "t"}, "unknown asset or generator 't'"),
        ({"buses": "grd"}, "buses: unknown bus 'grd'"),
        ({"draw": listed((0, "a", 0, 2), (0, "a", 1, 1))}, "two outages of 'a' overlap"),
        ({"draw": listed((5, "a", 0, 2)), "years": 5}, "from 0 to 4"),
    ],
)
def test_refusals(keywords, message):
    n = add_store(region([10, 15], {"a": 10, "b": 10}), 5, 5)
    n.add("Generator", "wind", bus="grid", p_nom=1, p_max_pu=[0.1, 0.2])
    n.add("Generator", "load shedding", bus="grid", p_nom=99, marginal_cost=1e4)
    with pytest.raises(pse.InputError, match=message):
        n.storage.capacity_credit(**{"outages": times(gas=(9, 2))} | keywords)


@pytest.mark.parametrize("store", RTS_STORES)
def test_rts_79_on_the_fixed_draw(reference, store):
    n, units = rts(reference, *store)
    draw = reference / "benchmarks" / "adequacy" / "rts79_outages_100y.csv"
    row = n.storage.capacity_credit("s", outages=units, years=100, draw=draw).loc["s"]
    assert row[["lole_without_h", "eue_without_mwh"]].tolist() == pytest.approx(
        [5.51, 518.262], abs=6e-4
    )
    assert row[["lole_h", "eue_mwh", "elcc_mw"]].tolist() == pytest.approx(
        RTS_STORES[store][:3], abs=6e-4
    )


@pytest.mark.slow
@pytest.mark.parametrize("store", RTS_STORES)
def test_rts_79_over_20_000_years(reference, store):
    n, units = rts(reference, *store)
    row = n.storage.capacity_credit("s", outages=units, years=20_000).loc["s"]
    elcc, error = RTS_STORES[store][3:]
    print(store, row[["elcc_mw", "elcc_error_mw", "lole_without_h", "eue_without_mwh"]].tolist())
    assert abs(row["elcc_mw"] - elcc) <= 3 * np.hypot(error, row["elcc_error_mw"])
    assert abs(row["lole_without_h"] - 9.394175) <= 3 * row["lole_without_error_h"]
    assert abs(row["eue_without_mwh"] - 1176.298) <= 3 * row["eue_without_error_mwh"]


def enumerated(units, hours, independent):
    """Return years among which each state of the units has its exact share, at a rate of 0.1."""
    cells = list(itertools.product(units, range(hours) if independent else [0]))
    years = np.arange(10 ** len(cells))
    rows = [
        (year, unit, hour, 1 if independent else hours)
        for digit, (unit, hour) in enumerate(cells)
        for year in years[years // 10**digit % 10 == 0]
    ]
    return {"draw": listed(*rows), "years": len(years)}


@pytest.mark.parametrize("name", ["one_region_a", "one_region_b", "storage"])
def test_the_cases_of_pras(reference, name):
    case = json.loads((reference / "benchmarks/adequacy/pras_cases.json").read_text())[name]
    (load,), units = case["load"], {f"u{i}": each for i, each in enumerate(case["units"])}
    failing = [key for key, each in units.items() if each["fail"]]
    n = region(load, {key: each["mw"] for key, each in units.items()})
    if store := case.get("storage"):
        add_store(n, store["mw"], store["mwh"], level=0)
    else:
        n.add("Generator", "s", bus="grid", p_nom=10)
    table = times(**dict.fromkeys([*failing, "s"], (10, 1 / 0.9)))
    exact = enumerated([*failing, "s"], len(load), independent=bool(store))
    keys = ["lole_h", "eue_mwh"] if store else ["lole_without_h", "eue_without_mwh"]
    row = n.storage.capacity_credit("s", outages=table, **exact).loc["s"]
    assert row[keys].tolist() == pytest.approx([sum(case["lolp"]), sum(case["eue"])])
    assert name != "one_region_a" or row["elcc_mw"] == pytest.approx(7.3738, abs=1e-4)
    drawn = n.storage.capacity_credit("s", outages=table, years=100_000).loc["s"]
    assert drawn[keys].tolist() == pytest.approx(row[keys].tolist(), rel=0.03)
