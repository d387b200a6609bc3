"""Further states, plants without a store, and sizes where the curves follow the level."""

import numpy as np
import pytest

import pypsa_storage_ext as pse
from pypsa_storage_ext import Mode, Step
from pypsa_storage_ext.testing import registered
from tests.plugins.recipes.page import ALL
from tests.reference_models import Reference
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


class Fouling(pse.RatedPlant):
    """Discharging fouls a filter, and charging flushes it."""

    concept = "fouling"
    dirt: float = pse.state(2, "kg", "", low=0, high=20)
    dust: float = pse.series(1, "kg/MWh", "")
    up: float = pse.parameter(4, "h", "")
    least: float = pse.parameter(0.4, "", "")

    def modes(self, state, hours):
        return [Mode("in", self.least, 1), Mode("out", self.least, 1)]

    def step(self, state, mode, control, hours):
        energy = control * self.p_nom * hours
        if mode == "out":
            return Step(
                {
                    "level": state["level"] - energy / 0.9,
                    "dirt": state["dirt"] + state["dust"] * energy,
                },
                energy / hours,
            )
        flushed = np.maximum(state["dirt"] - energy / 2, 0)
        return Step({"level": state["level"] + 0.9 * energy, "dirt": flushed}, -energy / hours)

    def switching(self):
        return pse.Switching(min_up=self.up)


@pytest.fixture(autouse=True, scope="module")
def known():
    with registered(Standby, Direct, Pit, Undeclared, Tired, Fouling, *ALL.values()):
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
    assert 0.99 < most < 1.001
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


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_state_that_limits_a_run_against_a_milp(seed):
    prices, flows = random_prices(seed, 30, 60), {"into": 10, "out": 10}
    dust = np.random.default_rng(seed).uniform(0.3, 2, 30)
    m = Reference(30, ("into_on", "out_on"), level=40, dirt=20, **flows)
    m.add(0, 0, level=m.eye - m.lagged, into=-0.9 * m.eye, out=m.eye / 0.9)
    m.add(2 * m.eye[0], np.inf, dirt=m.eye - m.lagged, into=m.eye / 2, out=-dust * m.eye)
    m.add(0, 1, into_on=m.eye, out_on=m.eye)
    for flow in flows:
        m.between(flow, f"{flow}_on", 4, 10)
        m.stays_on(4, f"{flow}_on")
    n = solved("fouling", prices, p_nom=10, e_nom=40, dust=hourly(dust))
    assert -n.objective == pytest.approx(m.best(into=-prices, out=prices), rel=0.02)


def test_a_window_leaves_room_in_the_state_for_its_last_run():
    n = market([10, 10, 300, 300, 50, 50, 50, 50])
    n.storage.add("fouling", "x", bus="grid", p_nom=10, e_nom=80, level_initial=1, level_final=None)
    n.optimize.optimize_with_rolling_horizon(horizon=4, **QUIET)
    replay = n.storage.replay()
    assert replay.breaches == [] and replay.schedule["p_delivered"].sum() == pytest.approx(
        18, abs=0.1
    )


def test_a_reserve_is_bid_only_as_far_as_the_state_allows():
    n = market([50] * 4)
    n.storage.add(
        "fouling", "x", bus="grid", p_nom=10, e_nom=80, level_initial=0.5, up=0, least=0, dirt=19
    )
    n.storage.add_reserve("up", direction="up", capacity_price=1, backing=1)
    n.optimize(**QUIET)
    assert n.storage.replay().schedule["reserve_up"].tolist() == pytest.approx([1] * 4)


@pytest.mark.parametrize(
    ("concept", "given", "message"),
    [
        ("fouling", {"p_nom_store": 2}, "ignores p_nom_store"),
        ("fouling", {"standing_loss": 0.1}, "must also include what rest does"),
    ],
)
def test_a_parameter_that_a_subclass_ignores_is_refused(concept, given, message):
    with pytest.raises(pse.InputError, match=message):
        market([1]).storage.add(concept, "x", bus="grid", p_nom=10, e_nom=40, **given)


class Paid(WarmBattery):
    def switching(self):
        return pse.Switching(start_charge=-1)


class Scalar(WarmBattery):
    def modes(self, state, hours):
        return super().modes(state, hours)[: 2 if state["level"] > 1 else 1]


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
        (Paid, "negative cost"),
        (Scalar, "must take NumPy arrays"),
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
