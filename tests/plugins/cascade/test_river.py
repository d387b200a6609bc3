"""Rivers by hand, drawn at random, and beside the other features."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

import pypsa_storage_ext as pse
from tests.support import QUIET, hourly, market, random_prices

RIVER = {
    "reservoirs": {
        "upper": {"volume": 6e6, "bottom": 400, "top": 430, "inflow": 20, "level_initial": 0.5},
        "lower": {"volume": 1e6, "bottom": 200, "top": 220},
    },
    "stations": {
        "A": {
            "source": "upper",
            "target": "lower",
            "flow_max": 60,
            "efficiency": 0.9,
            "travel_time": 3,
        },
        "B": {"source": "lower", "tailwater": 100, "flow_max": 80, "efficiency": 0.9},
    },
}
ONE = {"source": "lake", "flow_max": 10, "energy_equivalent": 1}
"""36 MW; 3,600 m3 are 3.6 MWh."""


def changed(river, **changes):
    found = dict(river)
    for kind, members in changes.items():
        own = river.get(kind, {})
        nested = kind in ("reservoirs", "stations", "pumps", "gates")
        found[kind] = (
            own | {k: own.get(k, {}) | v for k, v in members.items()} if nested else members
        )
    return found


def solved(prices, river, hours=1.0, **options):
    n = market(prices, hours)
    n.storage.add("cascade", "river", bus="grid", **river)
    assert n.optimize(**QUIET, **options) == ("ok", "optimal")
    return n, n.storage.replay().schedule


def one_lake(station=None, **lake):
    return {
        "reservoirs": {"lake": {"volume": 72e3} | lake},
        "stations": {"A": ONE | (station or {})},
    }


def test_water_arrives_after_its_travel_time():
    river = changed(
        one_lake({"target": "weir", "travel_time": 1.5}, level_final=0),
        reservoirs={"weir": {"volume": 0}},
        stations={"B": ONE | {"source": "weir", "energy_equivalent": 2}},
    )
    n, rows = solved([30, 10, 20, 0], river)
    assert rows["B.flow"].tolist() == pytest.approx([0, 5, 5, 0])
    assert -n.objective == pytest.approx(36 * 30 + 36 * (10 + 20))


@pytest.mark.parametrize(("penalty", "flows"), [(None, [4, 6]), (0.05, [4, 6]), (0.03, [0, 10])])
def test_a_least_flow_is_hard_or_has_its_price(penalty, flows):
    rule = {"release_min": hourly([4, 0]), "release_penalty": penalty}
    n, rows = solved([10, 50], one_lake(rule, level_final=0))
    assert rows["A.flow"].tolist() == pytest.approx(flows)
    paid = (4 - flows[0]) * 3600 * (penalty or 0)
    assert -n.objective == pytest.approx(3.6 * np.dot(flows, [10, 50]) - paid)
    assert n.storage.replay().summary["running_cost"].sum() == pytest.approx(paid)


def test_a_reach_with_a_stage_smooths_the_flow():
    river = changed(
        one_lake({"target": "gorge", "release_min": hourly([10, 0, 0])}, level_final=0),
        reservoirs={"weir": {"volume": 0}},
        stations={"B": ONE | {"source": "weir"}},
    )
    reach = {"target": "weir", "travel_time": 1, "stages": 1}
    n, rows = solved([10, 20, 40], river | {"reaches": {"gorge": reach}})
    held = 10 * (1 - np.exp(-1)) * np.exp(-np.arange(3))
    assert rows["B.flow"].tolist() == pytest.approx([10 - held[0], *-np.diff(held)])
    assert -n.objective == pytest.approx(360 + 3.6 * rows["B.flow"] @ [10, 20, 40])


def test_a_least_level_follows_the_weeks():
    prices = hourly([50, 40, 10], "D", "2021-03-06")
    level_min = {"week": [10, 30], "value": [0, 0.25]}
    _, rows = solved(prices, one_lake(level_min=level_min, level_final=0), hours=24)
    assert rows["lake.volume"].tolist() == pytest.approx([18e3, 18e3, 0])


def test_a_start_costs_more_than_a_poor_hour():
    station = {"flow_min": 2, "start_cost": 300}
    n, rows = solved([50, -5, 50, 0], one_lake(station, volume=36e4, level_final=0, spill_max=0))
    assert rows["A.flow"][:3].tolist() == pytest.approx([10, 2, 10])
    assert -n.objective == pytest.approx(2 * 36 * 50 - 7.2 * 5 - 300)


def test_the_water_value_is_the_price_at_the_margin():
    n, _ = solved([10, 30, 50], one_lake(level_initial=0.75, level_final=0))
    assert n.storage.water_values().iloc[0].tolist() == pytest.approx([30])


@pytest.mark.parametrize("more", [{}, {"flow_min": 4}])
def test_a_river_without_a_store_runs_on_its_inflow(more):
    n, rows = solved([10, -5, 50, 20], one_lake(more, volume=0, inflow=hourly([5, 5, 30, 2])))
    last = 0 if more else 2
    assert rows["A.flow"].tolist() == pytest.approx([5, 0, 10, last])
    assert -n.objective == pytest.approx(3.6 * (50 + 500 + 20 * last))


def test_a_flood_beyond_the_weirs_table_still_leaves():
    weir = {"depth": [0, 0.1], "flow": [0, 1]}
    lake = {"bottom": 0, "top": 20, "inflow": 40, "level_initial": 1, "overflow": weir}
    _, rows = solved([10] * 6, one_lake(**lake))
    assert rows["lake.spill"].tolist() == pytest.approx([30] * 6)


def test_a_pump_on_the_rivers_own_power_pays_no_fee():
    river = changed(
        one_lake(level_initial=1, level_final=0),
        reservoirs={"mine": {"volume": 0, "inflow": 5, "spill_max": 0}},
        pumps={"P": ONE | {"source": "mine", "target": "lake"}},
    )
    n, _ = solved([50, 50], river | {"grid_fees": {"drawn": 7, "fed_in": 10}})
    assert -n.objective == pytest.approx(2 * 18 * (50 - 10))


def test_a_table_values_what_is_left():
    end_value = {"level": [0, 0.25], "value": [0.06, 0.02]}
    n, rows = solved([40, 40], one_lake(end_value=end_value))
    assert rows["lake.volume"].iloc[-1] == pytest.approx(18e3)
    assert -n.objective == pytest.approx(18 * (40 - 20))


def test_power_follows_the_heads_of_the_true_levels():
    n, rows = solved(random_prices(0), RIVER)
    upper = 400 + 30 * np.append(3e6, rows["upper.volume"]) / 6e6
    lower = 200 + 20 * np.append(5e5, rows["lower.volume"]) / 1e6
    heads = [(x[1:] + x[:-1]) / 2 for x in (upper - lower, lower - 100)]
    power = 9.81e-3 * 0.9 * (heads[0] * rows["A.flow"] + heads[1] * rows["B.flow"])
    assert -n.generators_t.p["market"].to_numpy() == pytest.approx(power, abs=0.1)
    assert rows["upper.volume"].iloc[-1] > 3e6 - 1 and rows["lower.volume"].iloc[-1] > 5e5 - 1


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_no_nonlinear_programme_does_noticeably_better(seed):
    prices, ahead = random_prices(seed, 24, 60), np.tril(np.ones((24, 24))) * 3600

    def volumes(flows):
        first, second = flows.reshape(2, 24)
        return 3e6 + ahead @ (20 - first), 5e5 + ahead @ (np.r_[0, 0, 0, first[:-3]] - second)

    def revenue(flows):
        upper, lower = volumes(flows)
        top, middle = 400 + np.r_[3e6, upper] / 2e5, 200 + np.r_[5e5, lower] / 5e4
        heads = np.concatenate([(x[1:] + x[:-1]) / 2 for x in (top - middle, middle - 100)])
        return 9.81e-3 * 0.9 * np.tile(prices, 2) @ (heads * flows)

    def room(flows):
        upper, lower = volumes(flows)
        return np.r_[upper, lower, 1e6 - lower, upper[-1] - 3e6, lower[-1] - 5e5] / 1e5

    best = minimize(
        lambda flows: -revenue(flows) / 1e3,
        np.full(48, 10.0),
        bounds=[(0, 60)] * 24 + [(0, 80)] * 24,
        constraints={"type": "ineq", "fun": room},
        options={"maxiter": 500},
    )
    assert best.success
    assert -solved(prices, RIVER)[0].objective == pytest.approx(revenue(best.x), rel=3e-3)


def drawn_river(seed):
    rng, lakes, ways = np.random.default_rng(seed), {}, {"stations": {}, "gates": {}, "pumps": {}}
    count = rng.integers(2, 5)
    for i in range(count):
        top, below = 100.0 * (count - i), str(rng.integers(i + 1, count)) if i < count - 1 else None
        lakes[str(i)] = {"volume": rng.uniform(1e5, 3e6), "bottom": top - rng.uniform(1, 30)}
        lakes[str(i)] |= {"top": top, "inflow": hourly(rng.uniform(0, 15, 24))}
        if rng.random() < 0.25:
            lakes[str(i)]["overflow"] = {"depth": [0, 1], "flow": [0, 50]}
        way = {"source": str(i), "target": below, "travel_time": rng.choice([0, 0.5, 2])}
        station = way | {"flow_max": rng.uniform(10, 25), "efficiency": 0.9, "tailwater": 0}
        if rng.random() < 0.5:
            station |= {"units": 2, "flow_min": 6, "start_cost": 50, "penstock_loss": 1e-3}
        ways["stations"][f"s{i}"] = station
        if rng.random() < 0.3:
            ways["gates"][f"g{i}"] = way | {"release_min": 1, "release_penalty": 0.1}
        if below and rng.random() < 0.4:
            pump = {"source": below, "target": str(i), "flow_max": 10, "efficiency": 0.85}
            ways["pumps"][f"p{i}"] = pump | {"flow_min": rng.choice([0, 10])}
    return {"reservoirs": lakes, **ways}


@pytest.mark.slow
@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.booleans())
def test_a_drawn_river_conserves_its_water_and_keeps_its_promise(seed, cyclic):
    river = drawn_river(seed)
    n, rows = solved(random_prices(seed, 24), river | {"cyclic": cyclic})
    ways = river["stations"] | river["gates"] | river["pumps"]
    flows = [(way, rows[f"{name}.flow"].to_numpy()) for name, way in ways.items()]
    flows += [(ways[f"s{x}"], rows[f"{x}.spill"].to_numpy()) for x in river["reservoirs"]]
    for name, lake in river["reservoirs"].items():
        net = lake["inflow"].to_numpy() - sum(x for way, x in flows if way["source"] == name)
        for way, flow in (each for each in flows if each[0]["target"] == name):
            halves = np.append(flow * cyclic, flow).repeat(2)
            net += np.roll(halves, int(2 * way.get("travel_time", 0)))[48:].reshape(-1, 2).mean(1)
        volume = rows[f"{name}.volume"].to_numpy()
        assert np.diff(volume) == pytest.approx(3600 * net[1:], abs=1e-3)
        first = volume[0] - 3600 * net[0]
        assert cyclic or first == pytest.approx(lake["volume"] / 2)
        assert volume[-1] >= first - 2e-3 * lake["volume"] and volume.min() >= -1e-6
    summary = n.storage.replay().summary.iloc[0]
    assert summary["replayed_profit"] == pytest.approx(-n.objective, rel=5e-3)


def test_stations_feed_their_own_buses(tmp_path):
    n = market([10, 50])
    n.add("Bus", "valley")
    n.add("Generator", "there", bus="valley", p_nom=99, p_min_pu=-1, marginal_cost=hourly([90, 20]))
    river = changed(
        one_lake(level_initial=1, level_final=0), stations={"B": ONE | {"bus": "valley"}}
    )
    n.storage.add("cascade", "river", bus="grid", **river)
    n.optimize(**QUIET)
    assert n.generators_t.p[["market", "there"]].to_numpy() == pytest.approx(
        np.array([[0, -36], [-36, 0]])
    )
    n.export_to_netcdf(tmp_path / "n.nc")
    replay = pse.Network(tmp_path / "n.nc").storage.replay()
    assert replay.summary["replayed_profit"].sum() == pytest.approx(36 * (90 + 50))
    assert replay.schedule["B.flow"].tolist() == pytest.approx([10, 0])


def two_buses(**station):
    n = market([10, 50])
    n.add("Bus", "valley")
    n.add("Generator", "there", bus="valley", p_nom=99, p_min_pu=-1, marginal_cost=hourly([90, 20]))
    there = ONE | {"bus": "valley"} | station
    river = changed(one_lake(level_initial=1, level_final=0), stations={"B": there})
    n.storage.add("cascade", "river", bus="grid", carrier="hydro", **river)
    return n


@pytest.mark.parametrize("sized", [False, True])
def test_each_bus_shows_the_capacity_and_the_energy_of_its_own_stations(sized):
    size = {"flow_max_extendable": True, "flow_max_min": 2, "flow_max_max": 10}
    n = two_buses(**(size if sized else {}))
    n.optimize(**QUIET)
    by_bus = {"components": "Link", "groupby": ["carrier", "bus"], "at_port": "bus1"}
    for figure in (n.statistics.optimal_capacity, n.statistics.supply):
        found = figure(**by_bus).abs().loc["hydro"]
        assert found.to_dict() == pytest.approx({"grid": 36, "valley": 36}, rel=1e-3)
    row = n.storage.replay().summary.iloc[0]
    assert row[["energy_revenue", "port_revenue"]].tolist() == pytest.approx([36 * 140, 0], 1e-3)


@pytest.mark.parametrize("least", [{}, {"flow_min": 5, "start_cost": 1}])
@pytest.mark.parametrize("link, earned", [(" at valley", 20 + 50), ("", 90 + 20)])
def test_an_outage_of_a_discharger_stops_the_stations_at_its_bus(least, link, earned):
    n = two_buses(**least)
    n.storage.update("river", stations={"A": least})
    n.links_t.p_max_pu["river discharger" + link] = [0.0, 1.0] if link else [1.0, 0.0]
    n.optimize(**QUIET)
    expected = 36 * earned - bool(least) * (2 if link else 1)
    assert n.storage.replay().summary["replayed_profit"].sum() == pytest.approx(expected)


def test_a_cost_on_a_discharger_is_paid_by_the_stations_at_its_bus():
    n = two_buses()
    n.links.loc["river discharger at valley", "marginal_cost"] = 15
    n.storage.update("river", stations={"A": {"flow_max": 10}})
    n.optimize(**QUIET)
    assert -n.objective == pytest.approx(36 * (75 + 50))
    assert n.storage.replay().summary["replayed_profit"].sum() == pytest.approx(-n.objective)


def test_a_river_is_saved_updated_and_removed(tmp_path):
    river = changed(RIVER, reservoirs={"upper": {"inflow": hourly(np.arange(24.0))}})
    n, rows = solved(random_prices(1, 24), river)
    n.export_to_csv_folder(tmp_path)
    again = pse.Network(tmp_path)
    pd.testing.assert_frame_equal(again.storage.replay().schedule, rows, atol=1e-6)
    again.storage.update("river", stations={"B": {"flow_max": 10}})
    again.optimize(**QUIET)
    fresh = solved(random_prices(1, 24), changed(river, stations={"B": {"flow_max": 10}}))[0]
    assert again.objective == pytest.approx(fresh.objective) and fresh.objective > n.objective
    again.storage.remove("river")
    assert again.stores.empty and again.links.empty


def test_a_station_is_sized_where_its_last_unit_of_flow_pays():
    # Up to 10 m3/s a further one earns 3.6 * (50 - 10) EUR, and beyond that nothing.
    size = {"flow_max_extendable": True, "flow_max_min": 2, "flow_max_max": 30}
    river = one_lake(size | {"flow_max_cost": 50 * 8760 / 4}, level_final=0)
    n, rows = solved([10, 50, 10, 10], river | {"lifetime": 1, "discount_rate": 0})
    assert n.storage["cascade"]["stations.A.flow_max_opt"]["river"] == pytest.approx(10, rel=0.06)
    assert rows["A.flow"].max() == pytest.approx(10, rel=0.06)


def test_each_scenario_has_its_own_inflow():
    n = market([10, 50])
    n.set_scenarios({"dry": 0.25, "wet": 0.75})
    inflow = pd.DataFrame({"dry": [0, 1], "wet": [0, 8]}, n.snapshots)
    n.storage.add("cascade", "river", bus="grid", **one_lake(inflow=inflow))
    n.optimize(**QUIET)
    assert -n.objective == pytest.approx(3.6 * 50 * (0.25 + 0.75 * 8))
    assert n.storage.water_values().iloc[1].tolist() == pytest.approx([50, 50])


@pytest.mark.slow
def test_windows_hand_on_the_water_that_is_on_its_way():
    n = market(random_prices(2, 48))
    n.storage.add("cascade", "river", bus="grid", **RIVER)
    n.optimize.optimize_with_rolling_horizon(horizon=18, overlap=6, **QUIET)
    replay = n.storage.replay()
    assert replay.summary["undelivered_share"].sum() < 2e-3
    assert (
        replay.summary["replayed_profit"].sum()
        > -0.95 * solved(random_prices(2, 48), RIVER)[0].objective
    )


@pytest.mark.slow
def test_a_river_serves_a_load_beside_a_battery():
    n = market(hourly([500] * 24))
    n.generators.loc["market", "p_min_pu"] = 0
    n.add("Generator", "gas", bus="grid", p_nom=60, marginal_cost=40)
    n.add("Load", "town", bus="grid", p_set=hourly(100 + 60 * np.sin(np.arange(24) / 4)))
    n.storage.add("battery", "cells", bus="grid", p_nom=10, e_nom=20)
    n.storage.add(
        "cascade", "river", bus="grid", **changed(RIVER, stations={"B": {"flow_min": 20}})
    )
    assert n.optimize(**QUIET)[0] == "ok"
    assert n.generators_t.p["market"].sum() < 1
    assert n.storage.replay().summary["undelivered_share"].max() < 2e-3


PUMP = {"source": "lower", "target": "upper", "flow_max": 10}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"stations": {"A": {"source": "uper"}}},
            r"stations\.A\.source must be a lake, and 'uper'",
        ),
        ({"stations": {"B": {"target": "fjord"}}}, r"stations\.B\.target .*'fjord'"),
        ({"gates": {"up": {"source": "lower", "target": "upper"}}}, "circle without a pump"),
        ({"reservoirs": {"lower": {"spill_to": "upper"}}}, "circle without a pump"),
        ({"pumps": {"P": PUMP | {"energy_equivalent": 0.5}}}, r"pumps\.P would make energy"),
        ({"pumps": {"P": PUMP | {"efficiency": 1.1}}}, "would make energy"),
        ({"pumps": {"A": PUMP | {"efficiency": 0.9}}}, "'A' stands twice"),
        ({"stations": {"B": {"tailwater": None}}}, "needs a tailwater"),
        ({"stations": {"B": {"tailwater": 300}}}, "has no head"),
        ({"stations": {"B": {"start_cost": 10}}}, "start_cost needs a flow_min"),
        ({"stations": {"B": {"energy_equivalent": 1}}}, "efficiency has no use"),
        ({"stations": {"B": {"release_penalty": 1}}}, "release_penalty has no use"),
        ({"stations": {"B": {"flow_mx": 1}}}, "flow_mx"),
        ({"reservoirs": {"lower": {"level_min": 210}}}, "level_min must not be above 1"),
        ({"stations": {"B": {"bus": "fjord"}}}, r"stations\.B\.bus: unknown bus 'fjord'"),
        ({"stations": {"B": {"bus": "grid"}}, "connection": 40}, "are for one bus"),
        ({"stations": {"B": {"p_min": 500}}}, "p_min is above the 84.76 MW"),
        ({"gates": {"G": {"source": "upper", "flow_max": 1, "release_min": 3}}}, "not be above 1"),
        ({"end_value": {"level": [0, 1], "value": [1, 2]}}, "'river': end_value: the table is not"),
        (
            {"stations": {"B": {"efficiency": {"flow": [1, 80], "efficiency": [90, 92]}}}},
            r"'river': stations\.B\.efficiency: eff[^;]*$",
        ),
        ({"cyclic": True}, r"upper\.level_initial has no use"),
    ],
)
def test_a_river_that_cannot_be_is_refused(changes, message):
    n = market([10, 50])
    with pytest.raises(pse.InputError, match=message):
        n.storage.add("cascade", "river", bus="grid", **changed(RIVER, **changes))
    assert n.stores.empty
