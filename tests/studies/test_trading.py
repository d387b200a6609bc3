"""What a price-taker's case means, with its options left alone."""

import numpy as np
import pandas as pd
import pytest

import pypsa_storage_ext as pse
from pypsa_storage_ext.data import read_series
from pypsa_storage_ext.physics.ports import emits
from tests.support import QUIET, hourly, market

CELLS = {"concept": "battery", "p_nom": 10, "e_nom": 20, "round_trip": 0.9}
HYDRO = {"concept": "pumped_hydro", "p_nom": 100, "head": 300, "max_hours": 12, "inflow": "x"}
CAVERN = {"preset": "huntorf", "fuel_bus": "gas"}
DAY = {"start": "2021-03-01", "end": "2021-03-02"}
FLOW_OF_20_MW = 20 / (9.81e-3 * 300)


def column(folder, heading, values, step="h"):
    series = hourly(np.broadcast_to(values, np.shape(values) or 24), step)
    series.tz_localize("UTC").rename_axis("time").rename(heading).to_csv(folder / "x.csv")
    return {"file": str(folder / "x.csv")}


@pytest.mark.parametrize(
    ("heading", "value", "entry"),
    [
        ("inflow [MW]", 20, {}),
        ("inflow [GWh]", 0.02, {}),
        ("inflow", 20_000, {"unit": "kW"}),
        ("inflow [MW]", 40, {"scale": 0.5}),
        ("inflow [m3/s]", FLOW_OF_20_MW, {}),
        ("inflow", FLOW_OF_20_MW, {}),
    ],
)
def test_an_inflow_is_taken_in_the_unit_that_it_states(tmp_path, heading, value, entry):
    data = {"price": 50, "x": column(tmp_path, heading, value) | entry}
    result = pse.run({"data": data, "assets": {"h": HYDRO}})
    assert result.schedule["inflow"].tolist() == pytest.approx([20] * 24, rel=1e-4)


def test_peak_shaving_takes_an_inflow_in_megawatts_too(tmp_path):
    data = {"price": 50, "load": 500, "x": column(tmp_path, "inflow [MW]", 20)}
    case = {"study": "peak_shaving", "data": data, "options": {"method": "basic", "step": 60}}
    assert pse.run(case | {"assets": {"h": HYDRO}}).schedule["inflow"].mean() == pytest.approx(20)


@pytest.mark.parametrize(
    ("heading", "options", "value"),
    [
        ("Q (m³/s)", {}, 1),
        ("inflow_m3s", {}, 1),
        ("flow [l/s]", {}, 1e-3),
        ("flow [m3/h]", {}, 1 / 3600),
        ("flow [Mm3/day]", {}, 1e6 / 86_400),
        ("tilsig [mill. m3]", {}, 1e6 / 1800),
        ("discharge, cfs", {}, 0.0283168),
        ("flow", {"unit": "hm3/week"}, 1e6 / 604_800),
    ],
)
def test_a_flow_is_read_in_cubic_metres_a_second(tmp_path, heading, options, value):
    file = column(tmp_path, heading, 1, step="30min")["file"]
    assert read_series(file, **options).tolist() == pytest.approx([value] * 24, rel=1e-5)


def offering(**terms):
    return {"assets": {"b": CELLS}, "options": {"reserves": {"r": terms}}}


def burning(**ports):
    return {"assets": {"c": {"concept": "caes", **CAVERN, **ports}}}


@pytest.mark.parametrize(
    ("heading", "case", "message"),
    [
        ("x [EUR/MWh]", {"assets": {"h": HYDRO}}, "inflow needs MW or m3/s, but data.x holds EUR"),
        ("x [MW]", offering(activation="x"), "activation needs a share, .* with data.x.scale"),
        ("x [%]", offering(activation="x"), "needs a share, but data.x holds %"),
        ("x [EUR/kg]", burning(co2_bus="x"), "needs EUR/t, but data.x holds EUR/kg; convert"),
        ("x [MW]", offering(capacity_price="x"), "capacity_price needs EUR/MW/h, but"),
        ("x [EUR/MW/h]", offering(activation_price="x"), "activation_price needs EUR/MWh, but"),
        ("x [EUR/t]", burning(fuel_bus="x"), "fuel_bus needs EUR/MWh, but data.x holds EUR/t"),
        ("x [EUR/MWh]", burning(co2_bus="x"), "co2_bus needs EUR/t, but"),
        (
            "x [m3/s]",
            {"study": "peak_shaving", "assets": {"b": CELLS}, "options": {"buy_price": "x"}},
            "buying needs EUR/MWh, but data.x holds m3/s",
        ),
    ],
)
def test_a_series_in_a_unit_that_does_not_fit_is_refused(tmp_path, heading, case, message):
    data = {"price": 50, "x": column(tmp_path, heading, 1)}
    data |= {"gas": 30} if "'gas'" in str(case) else {"load": 500} if "study" in case else {}
    with pytest.raises(pse.InputError, match=message):
        pse.run(case | {"data": data})


def test_called_megawatts_become_a_share_by_their_scale(tmp_path):
    data = {"price": 50, "x": column(tmp_path, "called [MW]", 29) | {"scale": 1 / 145}}
    schedule = pse.run(offering(capacity_price=9, activation="x") | {"data": data}).schedule
    assert schedule["p_activated"].sum() / schedule["reserve_r"].sum() == pytest.approx(0.2)


def test_the_engine_dp_does_not_net_calls_that_go_both_ways(tmp_path):
    data = {"price": 50, "x": column(tmp_path, "called", [0.3, -0.3] * 24, step="30min")}
    case = offering(direction="symmetric", capacity_price=9, activation="x") | {"data": data}
    with pytest.raises(pse.InputError, match=r"called both ways .* use engine auto or linopy"):
        pse.run(case | {"engine": "dp"})


def test_forecasts_get_one_bid_which_is_that_for_their_mean():
    case = {
        "start": "2021-07-12",
        "end": "2021-07-13",
        "scenarios": {"kind": "forecast", "count": 5},
        "data": {"price": {"synthetic": "be-price-2021"}},
        "assets": {"b": CELLS},
    }
    result = pse.run(case)
    by_step = result.schedule.groupby("time")
    assert by_step["p"].agg(np.ptp).max() == 0
    n = market(by_step["price"].mean())
    efficiencies = dict.fromkeys(("efficiency_store", "efficiency_dispatch"), 0.9**0.5)
    n.add("StorageUnit", "b", bus="grid", p_nom=10, max_hours=2, **efficiencies)
    n.optimize(**QUIET)
    assert [result.summary["profit"], -n.objective] == pytest.approx([997] * 2, abs=1)
    apart = pse.run(case | {"options": {"shared_bids": False}})
    assert apart.summary["profit"] == pytest.approx(1236, abs=1)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"scenarios": {"kind": "forecast", "generated": 3}},
            "generated is for the kind years",
        ),
        ({"engine": "dp", "options": {"fidelity": "exact"}}, "fidelity applies to engine linopy"),
        ({"engine": "linopy", "options": {"levels": 50}}, "levels applies to engine dp"),
    ],
)
def test_a_setting_without_effect_is_refused(keys, message):
    with pytest.raises(pse.InputError, match=message):
        pse.run(DAY | {"data": {"price": 50}, "assets": {"b": CELLS}} | keys)


@pytest.mark.parametrize("engine", ["dp", "linopy"])
def test_a_plant_pays_for_its_co2_as_if_that_were_in_the_price_of_gas(tmp_path, engine):
    price = column(tmp_path, "price", [20] * 9 + [150] * 3)
    case = {"engine": engine, "data": {"price": price, "gas": 35, "co2": 65}}
    charged = pse.run(case | burning(co2_bus="co2")).summary
    case["data"] = {"price": price, "gas": 35 + 0.198 * 65}
    assert charged["profit"] == pytest.approx(pse.run(case | burning()).summary["profit"], rel=1e-4)
    assert charged["revenue"]["co2"] == pytest.approx(charged["revenue"]["fuel"] / 35 * 0.198 * 65)
    assert charged["revenue"]["co2"] < -1000


def test_a_small_cavern_in_2024_earns_488_000_after_its_co2(reference):
    data = {"price": str(reference / "data/be_price_2024.csv"), "gas": 35, "co2": 65}
    plant = {"p_nom": 10, "p_nom_store": 10, "volume": 58184, "fuel_bus": "gas", "co2_bus": "co2"}
    summary = pse.run({"data": data, "assets": {"c": {"concept": "caes", **plant}}}).summary
    assert summary["profit"] == pytest.approx(488_000, rel=2e-3)


class Works(pse.Plant):
    """Feeds or draws one unit at each port for every MW that it generates."""

    concept = "works"

    p_nom: float = pse.size(1, "MW", "Power", scales="power")
    heat_bus: str | None = pse.port("Sold")
    smoke_bus: str | None = pse.port("Emitted", energy=False)
    water_bus: str | None = pse.port("Bought", energy=False)
    oxygen_bus: str | None = pse.port("Sold", energy=False, emission=False)
    capture_bus: str | None = pse.port("Taken back", energy=False, emission=True)

    def capacity(self):
        return 10.0

    def modes(self, state, hours):
        return [pse.Mode("charge", -self.p_nom, 0), pse.Mode("run", 0, self.p_nom)]

    def step(self, state, mode, control, hours):
        return pse.Step(
            {"level": state["level"] - (1 + (mode == "run")) * control * hours}, control
        )

    def port_flows(self, state, mode, control, hours):
        signs = {"heat": 1, "smoke": 1, "water": -1, "oxygen": 1, "capture": -1}
        return {port: sign * control for port, sign in signs.items()} if mode == "run" else {}

    def investment(self):
        return 0.0


def test_only_an_emission_turns_the_sign_of_its_price():
    ports = ("heat", "smoke", "water", "oxygen", "capture")
    assert [port for port in ports if emits(Works(), port)] == ["smoke", "capture"]


def on_imbalance(folder, **options):
    """One MWh can be bought in the first quarter-hour, and sold in state 2 or in state 1."""
    table = pd.DataFrame(
        [(-1, None, 10, 12, 12), (2, 300, -20, 300, -20), (1, 90, None, 80, 80)],
        pd.date_range("2023-01-02", periods=3, freq="15min", tz="UTC", name="time"),
        ["state", "price_up", "price_down", "price_shortage", "price_surplus"],
    )
    table.to_csv(folder / "imbalance.csv")
    return {
        "data": {"imbalance": str(folder / "imbalance.csv")},
        "assets": {"b": {"concept": "battery", "p_nom": 4, "e_nom": 1, "market": "imbalance"}},
        "options": options,
    }


@pytest.mark.parametrize("engine", ["dp", "linopy"])
@pytest.mark.parametrize(
    ("options", "profit"), [({}, 80 - 12), ({"imbalance_prices": "dispatch"}, 300 - 10)]
)
def test_imbalance_settles_on_the_surplus_and_shortage_prices(tmp_path, engine, options, profit):
    summary = pse.run(on_imbalance(tmp_path, **options) | {"engine": engine}).summary
    assert summary["replayed_profit"] == pytest.approx(profit)


def test_calls_settle_at_the_price_of_the_market_that_the_plant_is_on(tmp_path):
    case = on_imbalance(tmp_path, reserves={"r": {"capacity_price": 99, "activation": 0.1}})
    result = pse.run(case)
    called = result.schedule.eval("p_activated * price * hours").sum()
    assert result.summary["revenue"]["r activation"] == pytest.approx(called) != 0


def test_the_dutch_imbalance_of_2023_is_settled_as_its_file_says(reference):
    """A plain LP on the file's prices gives 26.02 million, a hair more than a plant can do."""
    file = reference / "data/nl_imbalance_2023.csv"
    cells = CELLS | {"p_nom": 50, "e_nom": 200, "round_trip": 0.88, "market": "imbalance"}
    case, table = {"data": {"imbalance": str(file)}, "assets": {"b": cells}}, pd.read_csv(file)

    def told_and_settled(**options):
        result = pse.run(case | {"options": options})
        power = result.schedule["p"].to_numpy()
        price = np.where(power > 0, table["price_surplus"], table["price_shortage"])
        return [result.summary["profit"] / 1e6, power @ price / 4e6]

    assert told_and_settled() == pytest.approx([26.0, 26.0], abs=0.05)
    assert told_and_settled(imbalance_prices="dispatch") == pytest.approx([27.8, 24.5], abs=0.06)
