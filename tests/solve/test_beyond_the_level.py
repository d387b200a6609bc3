"""Further states, plants without a store, and sizes where the curves follow the level."""

import numpy as np
import pytest

import pypsa_storage_ext as pse
from pypsa_storage_ext import Mode, Step
from pypsa_storage_ext.testing import registered
from tests.plugins.recipes.page import ALL
from tests.support import QUIET, hourly, market, random_prices, replay_on_a_forecast, run_case

WarmBattery = ALL["warm_battery"]


class Standby(pse.Plant):
    """An electrolyser that a constraint of its own starts in standby, and a fuel cell."""

    concept = "standby"

    def capacity(self):
        return 100

    def modes(self, state, hours):
        return [Mode("standby", 0.2, 0.2), Mode("run", 2, 10), Mode("cell", 2, 6)]

    def step(self, state, mode, control, hours):
        gained = {"standby": 0, "run": 0.7, "cell": -2}[mode] * control * hours
        return Step({"level": state["level"] + gained}, control if mode == "cell" else -control)

    @classmethod
    def constrain(cls, fleet):
        cold = fleet.starts.sel(direction="charge", drop=True)
        fleet.model.add_constraints(fleet.charge + 9.8 * cold <= 10, name="cold")


class Direct(pse.Plant):
    concept = "direct"
    gas_bus: str | None = pse.port("")

    def capacity(self):
        return 0

    def modes(self, state, hours):
        return [Mode("run", 2, 10)]

    def step(self, state, mode, control, hours):
        return Step(state, -control)

    def port_flows(self, state, mode, control, hours):
        return {"gas": 0.7 * control}


class Pit(pse.Plant):
    """A heat pump whose COP falls as its pit fills, and as the air cools."""

    concept = "pit"
    p_nom: float = pse.size(5, "MW", "", scales="charge")
    e_nom: float = pse.size(100, "MWh", "", scales="level")
    heat_bus: str | None = pse.port("")
    air: float = pse.series(5, "C", "")

    def capacity(self):
        return self.e_nom

    def cop(self, state):
        hot = 55 + 35 * state["level"] / self.e_nom
        return 0.5 * (hot + 273) / (hot - state["air"])

    def modes(self, state, hours):
        return [Mode("heat", 0.25, 1)]

    def step(self, state, mode, control, hours):
        power = self.p_nom * control
        return Step({"level": state["level"] + self.cop(state) * power * hours}, -power)

    def port_flows(self, state, mode, control, hours):
        return {"ambient": (1 - self.cop(state)) * self.p_nom * control}

    def transfers(self):
        return [pse.Transfer("", "heat", 1.0, 20)]

    def investment(self):
        return 2e6 * self.p_nom + 2e4 * self.e_nom


class Undeclared(WarmBattery):
    """Brings its temperature by `state_at`, without a range."""

    concept = "undeclared_range"

    def state_ranges(self):
        return {}


class Tired(WarmBattery):
    """Also has a second further state: a fatigue that running adds, and that must stay below 1."""

    concept = "tired"
    fatigue: float = pse.state(0, "", "", low=0, high=1)

    def rest(self, state, hours):
        return super().rest(state, hours) | {"fatigue": state["fatigue"] * 0.9**hours}

    def step(self, state, mode, control, hours):
        after, power, _ = super().step(state, mode, control, hours)
        fatigue = self.rest(state, hours)["fatigue"] + 0.3 * abs(control) * hours
        return Step(after | {"fatigue": fatigue}, power)


@pytest.fixture(autouse=True, scope="module")
def known():
    with registered(Standby, Direct, Pit, Undeclared, Tired, *ALL.values()):
        yield


PRICES = [40, 10, 80, 10, 10, 300, 300, 90]


@pytest.mark.slow
@pytest.mark.parametrize("fidelity", ["auto", "exact"])
def test_a_mode_that_stores_nothing_is_not_rest(fidelity):
    n = market(PRICES)
    n.storage.add("standby", "x", bus="grid")
    n.optimize(fidelity=fidelity, **QUIET)
    assert -n.objective == pytest.approx(3600 - 8 - 300 - 80 * (24 / 0.7 - 30))


def gas_system():
    n = market(PRICES)
    n.add("Bus", "gas")
    n.add("Load", "gas", bus="gas", p_set=0.8)
    n.add("Generator", "reformer", bus="gas", p_nom=10, marginal_cost=150)
    n.add("Store", "cavern", bus="gas", e_nom=3)
    return n


@pytest.mark.slow
def test_a_plant_without_a_store_equals_a_link(tmp_path):
    n, link = gas_system(), gas_system()
    n.storage.add("direct", "x", bus="grid", gas_bus="gas")
    rules = {"p_min_pu": 0.2, "committable": True, "up_time_before": 0}
    link.add("Link", "x", bus0="grid", bus1="gas", p_nom=10, efficiency=0.7, **rules)
    plain = n.storage.to_plain()
    for each in (n, link, plain):
        each.optimize(**QUIET)
    assert n.objective == pytest.approx(link.objective) == pytest.approx(151.43, abs=0.01)
    assert plain.links_t.p0["x charger"].sum() == pytest.approx(8 * 0.8 / 0.7)
    n.export_to_netcdf(tmp_path / "n.nc")
    replay = pse.Network(tmp_path / "n.nc").storage.replay()
    assert replay.schedule["port_gas"].sum() == pytest.approx(8 * 0.8)
    assert n.stores.e_nom["x"] == replay.summary["undelivered_mwh"]["x"].round(6) == 0


def heated(prices, concept, **parameters):
    n = market(prices)
    n.add("Bus", "heat")
    n.add("Load", "heat", bus="heat", p_set=8)
    n.add("Generator", "boiler", bus="heat", p_nom=50, marginal_cost=60)
    n.storage.add(concept, "x", bus="grid", heat_bus="heat", **parameters)
    assert n.optimize(**QUIET) == ("ok", "optimal")
    return n


@pytest.mark.slow
@pytest.mark.parametrize("size", [{"e_nom": 0}, {"e_nom_extendable": True, "e_nom_max": 100}])
def test_a_heat_pump_runs_without_its_tank(size):
    n = heated([60] * 4, "heat_store", **size)
    assert n.storage["heat_store"]["e_nom_opt"]["x"] == 0
    assert n.objective == pytest.approx(4 * 60 * 8 / 0.95 / 3)


@pytest.mark.slow
def test_sizes_settle_where_the_curves_follow_the_level():
    air, prices = hourly(3 + 6 * np.sin(np.arange(48) / 3.8)), random_prices(1, 48, 95)

    def cost(**size):
        n = heated(prices, "pit", air=air, **size)
        return n.objective + 2e6 * size.get("p_nom", 0) * 0.080586 * 48 / 8760

    best = min(cost(p_nom=each) for each in (2.5, 3, 3.5, 4, 5))
    assert cost(p_nom_extendable=True, p_nom_max=20) <= best * 1.002


def solved(concept, prices, **parameters):
    n = market(prices)
    n.storage.add(concept, "x", bus="grid", **parameters)
    assert n.optimize(**QUIET) == ("ok", "optimal")
    return n


@pytest.mark.slow
def test_a_state_without_a_range_is_steered_over_what_it_can_reach():
    prices = random_prices(7, 36, 60)
    declared, found = (
        -solved(each, prices).objective for each in ("warm_battery", "undeclared_range")
    )
    assert found >= 0.995 * declared


@pytest.mark.slow
def test_two_further_states_take_turns_and_keep_their_ranges():
    prices = random_prices(7, 36, 60)
    with pytest.warns(
        pse.StorageWarning, match="temperature and fatigue are steered one at a time"
    ):
        n = solved("tired", prices)
    fatigue, most = 0, 0
    for load in n.storage.replay().schedule["p"].abs() / 10:
        most = max(most, fatigue := 0.9 * fatigue + 0.3 * load)
    assert most == pytest.approx(1, abs=1e-3)
    assert 0.7 < n.objective / solved("warm_battery", prices).objective < 1


@pytest.mark.slow
def test_a_state_carries_across_windows_and_files(tmp_path):
    n = market(random_prices(2, 24, 60))
    n.storage.add("liquid_air", "x", bus="grid", cold=10, level_final=None)
    n.optimize.optimize_with_rolling_horizon(horizon=8, overlap=2, **QUIET)
    n.export_to_netcdf(tmp_path / "n.nc")
    replay = pse.Network(tmp_path / "n.nc").storage.replay()
    assert replay.summary["undelivered_share"]["x"] < 1e-3 and replay.breaches == []
    assert replay.schedule["cold"].nunique() > 10


def test_a_state_carries_across_forecasts(monkeypatch, tmp_path):
    prices, windows = random_prices(2, 24, 60), {"horizon": 8, "interval": 3}
    replay = replay_on_a_forecast(
        monkeypatch, tmp_path, prices, {"concept": "warm_battery"}, windows
    )
    assert replay.schedule["temperature"].max() > 40
    assert replay.summary["undelivered_mwh"]["plant"] < 0.01


@pytest.mark.slow
def test_pumped_hydro_keeps_the_water_that_it_needs():
    """Its lower reservoir leaks above the water table, so water is safe only in the upper one."""
    lower = {"seepage": 0.02, "groundwater_level": -30}
    n = solved("pumped_hydro", random_prices(3, 24 * 14, 60), preset="maizeret", lower=lower)
    replay = n.storage.replay()
    assert replay.summary["final_shortfall_mwh"]["x"] < 0.01 and -n.objective > 0


class Forgetful(WarmBattery):
    def step(self, state, mode, control, hours):
        after, power, _ = super().step(state, mode, control, hours)
        return Step({"level": after["level"]}, power)


class Inventive(WarmBattery):
    def step(self, state, mode, control, hours):
        after, power, _ = super().step(state, mode, control, hours)
        return Step(after | {"heat": abs(control)}, power)


class Curious(WarmBattery):
    def modes(self, state, hours):
        return [Mode("charge", -state["heat"], 0)]


class Generous(WarmBattery):
    def step(self, state, mode, control, hours):
        after, power, _ = super().step(state, mode, control, hours)
        return Step(after, power * (1.2 if mode == "discharge" else 1))


class Bottomless(Standby):
    def capacity(self):
        return 0


@pytest.mark.parametrize(
    ("kind", "message"),
    [
        (Inventive, "returns the state 'heat', which is not declared"),
        (Forgetful, "leaves out 'temperature'"),
        (Curious, "reads 'heat', which is not in its state"),
        (Generous, "energy from nothing: a round trip returns 108.3%"),
        (Bottomless, "it has no store, but mode 'run' moves the level"),
    ],
)
def test_wrong_physics_is_refused_when_it_is_added(tmp_path, kind, message):
    n = market([10, 100])
    with registered(type("Wrong", (kind,), {"concept": "wrong", "__module__": __name__})):
        with pytest.raises(pse.InputError, match=f"asset 'x'.*{message}"):
            n.storage.add("wrong", "x", bus="grid")
        with pytest.raises(pse.InputError, match=f"asset 'plant'.*{message}"):
            run_case(tmp_path, [10, 100], {"concept": "wrong"})
    assert n.stores.empty
