"""The manual's recipes, against a mixed-integer model that knows nothing of the extension."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import pypsa_storage_ext as pse
from pypsa_storage_ext.testing import Conformance, registered
from tests.plugins.recipes.page import ALL, BLOCKS
from tests.support import QUIET, booked_cost, hourly, market, random_prices, run_case

RECIPES = {name: ALL[name] for name in list(ALL)[:5]}
"""Those whose state is one level."""
STEPS = 36
PRICES, WARMTH = random_prices(4, STEPS, 70), 15 + 14 * np.sin(np.arange(STEPS) / 2)
OTHER = 25 + 10 * np.cos(np.arange(STEPS) / 3)
ANNUITY = 0.07 / (1 - 1.07**-30) * STEPS / 8760


@pytest.fixture(autouse=True, scope="module")
def known():
    with registered(*RECIPES.values()):
        yield


def test_each_is_short():
    assert len(BLOCKS) == len(ALL) == 8
    assert max(block.count("\n") for block in BLOCKS) < 60


for name, recipe in ALL.items():
    kit = type(f"Test_{name}", (Conformance,), {"concept": recipe, "__module__": __name__})
    globals()[kit.__name__] = pytest.mark.slow(kit)
del kit


def best(concept, extendable):
    """The most net profit, with the columns below for each step, and then power and energy."""
    keys = ["in", "out", "level", "on", "start", "heat", "lag", "rise", "fall"]
    eye, lagged = np.eye(STEPS), np.eye(STEPS, k=-1)
    count, rows = len(keys) * STEPS + 2, []

    def add(low, high, power=0.0, energy=0.0, **parts):
        size = len(next(iter(parts.values())))
        blocks = [parts.get(key.replace("in", "into") if key == "in" else key) for key in keys]
        blocks = [np.zeros((size, STEPS)) if each is None else each for each in blocks]
        sizes = np.zeros((size, 2)) + np.c_[power + np.zeros(size), energy + np.zeros(size)]
        rows.append(LinearConstraint(np.hstack([*blocks, sizes]), low, high))

    stored, taken = {
        "fired_store": (0.8, 0.6),
        "heat_store": (3, 1),
        "weather_store": (0.9 - 0.01 * WARMTH, 1 / 0.9),
    }.get(concept, (0.9, 1 / 0.9))
    change = eye - lagged
    add(0, 0, energy=-0.5 * eye[0], level=change, into=-stored * eye, out=taken * eye, heat=eye)
    add(0, np.inf, energy=-0.5, level=eye[-1:])
    add(-np.inf, 0, energy=-1, level=eye)
    add(-np.inf, 0, power=-1, into=eye, out=eye)
    add(-np.inf, 0, out=eye, on=-10 * eye)
    add(-np.inf, 10, into=eye, on=10 * eye)
    if concept in ("fired_store", "shy_store"):
        add(-4, np.inf, power=-0.4, out=eye, on=-4 * eye)
    if concept == "shy_store":
        add(0, np.inf, start=eye, on=-change)
        add(0, 1, start=np.array([np.arange(STEPS) // 24 == day for day in (0, 1)]) * 1.0)
    add(-np.inf, 0, energy=-0.5, lag=eye)
    add(0, 0, energy=-0.5 * eye[0], level=change, lag=-change, rise=-eye, fall=eye)
    gain = {"in": -PRICES, "out": PRICES - 1.2 * OTHER * (concept == "fired_store")}
    gain |= {"heat": 0.95 * OTHER} | dict.fromkeys(
        ["rise", "fall"], -30 * (concept == "wearing_store")
    )
    most = {"on": concept != "heat_store", "heat": 12 * (concept == "heat_store")}
    upper = np.r_[np.repeat([most.get(key, np.inf) for key in keys], STEPS), 10, 30]
    lower = np.r_[np.zeros(count - 2), (0, 0) if extendable else (10, 30)]
    value = np.concatenate([gain.get(key, 0) + np.zeros(STEPS) for key in keys])
    value = np.r_[value, -ANNUITY * np.array([400_000, 20_000]) * extendable]
    whole = np.r_[np.repeat([key == "on" for key in keys], STEPS), 0, 0]
    return -milp(-value, constraints=rows, bounds=Bounds(lower, upper), integrality=whole).fun


def given(concept, other, warmth):
    return {
        "fired_store": {"fuel_bus": other},
        "heat_store": {"heat_bus": other},
        "weather_store": {"temperature": warmth},
    }.get(concept, {})


def network(concept, **more):
    n = market(PRICES)
    n.add("Bus", "other")
    n.add("Generator", "o", bus="other", p_nom=1e3, p_min_pu=-1, marginal_cost=hourly(OTHER))
    n.storage.add(concept, "p", bus="grid", **given(concept, "other", hourly(WARMTH)), **more)
    return n


@pytest.mark.parametrize("extendable", [False, True])
@pytest.mark.parametrize("concept", RECIPES)
@pytest.mark.slow
def test_each_earns_the_optimum_and_books_it_everywhere(concept, extendable):
    sizes = {"p_nom_extendable": True, "p_nom_max": 10, "e_nom_extendable": True, "e_nom_max": 30}
    n = network(concept, **sizes if extendable else {})
    assert n.optimize(**QUIET) == ("ok", "optimal")
    assert -n.objective == pytest.approx(best(concept, extendable), rel=0.01)
    assert booked_cost(n) == pytest.approx(n.objective)
    replay = n.storage.replay()
    invested = ANNUITY * replay.plants["p"].investment() * extendable
    assert replay.summary["replayed_profit"]["p"] - invested == pytest.approx(
        -n.objective, rel=2e-3
    )
    assert replay.breaches == []


@pytest.mark.parametrize(
    ("concept", "engine"),
    [(each, "dp" if each in ("fired_store", "weather_store") else "linopy") for each in RECIPES],
)
@pytest.mark.slow
def test_a_merchant_case_counts_ports_series_and_own_costs(tmp_path, concept, engine):
    plant = {"concept": concept, **given(concept, "other_price", "warmth")}
    series = {"other_price": OTHER, "warmth": WARMTH}
    result = run_case(tmp_path, PRICES, plant, {k: series[k] for k in series if k in str(plant)})
    summary = result.summary
    assert summary["engine"] == engine
    assert summary["profit"] == pytest.approx(best(concept, False), rel=0.01)
    assert summary["replayed_profit"] == pytest.approx(summary["profit"], rel=2e-3)
    assert sum(summary["revenue"].values()) == pytest.approx(summary["profit"])
    assert summary["finance"]["yearly_profit"] == pytest.approx(
        summary["profit"] * 8760 / STEPS, rel=2e-3
    )
    assert -result.network.statistics.opex().sum() == pytest.approx(summary["profit"])


@pytest.mark.slow
def test_rolling_windows_remember_starts_and_wear():
    n = network("shy_store", level_final=None)
    n.storage.add("wearing_store", "w", bus="grid", level_final=None, deep_cost=10)
    n.optimize.optimize_with_rolling_horizon(horizon=12, overlap=3, **QUIET)
    replay = n.storage.replay()
    assert replay.breaches == [] and replay.summary["discharged_mwh"].min() > 0
    follower, travelled = 15.0, 0.0
    for level in n.stores_t.e["w"]:
        moved = np.clip(follower, level - 15, level) - follower
        follower, travelled = follower + moved, travelled + abs(moved)
    assert replay.summary["running_cost"]["w"] == pytest.approx(5 * travelled)


@pytest.mark.slow
def test_series_are_saved_sliced_resampled_and_given_by_scenario(tmp_path):
    n = network("weather_store")
    n.export_to_netcdf(tmp_path / "n.nc")
    part = (
        pse.Network(tmp_path / "n.nc")
        .copy(snapshots=n.snapshots[:8])
        .cluster.temporal.resample("2h")
    )
    assert part.stores_t["storage_series_temperature"]["p"].tolist() == pytest.approx(
        WARMTH[:8].reshape(4, 2).mean(axis=1)
    )
    assert pse.attach(part).optimize(**QUIET) == ("ok", "optimal")
    n = market([10, 100])
    n.set_scenarios({"cold": 0.5, "warm": 0.5})
    warmth = pd.DataFrame({"cold": 0.0, "warm": 40.0}, n.snapshots)
    n.storage.add("weather_store", "p", bus="grid", temperature=warmth)
    n.optimize(**QUIET)
    assert n.storage.replay().accounts["replayed_profit"].tolist() == pytest.approx([710, 350])


def test_what_is_missing_is_named(tmp_path):
    n = market([10, 100])
    for concept, more, message in (
        ("fired_store", {}, "draws fuel, so needs fuel_bus"),
        ("fired_store", {"fuel_bus": "gas"}, "fuel_bus: unknown bus 'gas'"),
        ("fired_store", {"bus": {"power": "grid"}}, "has one store, so bus must name one bus"),
        (
            "weather_store",
            {"temperature": hourly([5])},
            "temperature has no value at 2021-03-01 01",
        ),
        ("weather_store", {"temperature": hourly([5, 50])}, "temperature.*its series reaches"),
    ):
        with pytest.raises(pse.InputError, match=message):
            n.storage.add(concept, "p", **{"bus": "grid"} | more)
    assert n.stores.empty
    with pytest.raises(pse.InputError, match="fuel_bus: unknown price series 'gas'"):
        run_case(tmp_path, [1, 2], {"concept": "fired_store", "fuel_bus": "gas"})
    n.storage.add("weather_store", "p", bus="grid", temperature=[5, 6])
    n.set_snapshots(pd.date_range("2021-03-01", periods=3, freq="h"))
    n.generators_t.marginal_cost["market"] = 1.0
    with pytest.raises(
        pse.InputError, match="its series temperature has no value at 2021-03-01 02"
    ):
        n.optimize(**QUIET)


class Capped(RECIPES["weather_store"]):
    """It says no word to the dynamic programme, and puts a cost straight into the objective."""

    concept = "capped"

    @classmethod
    def constrain(cls, fleet):
        fleet.model.add_constraints(fleet.discharge <= 2, name="cap")
        fleet.model.objective += (7 * fleet.discharge).sum()


class Clocked(RECIPES["weather_store"]):
    """Reads its weather by a clock in its state."""

    concept = "clocked"

    def state_at(self, level):
        return {"level": level, "clock": 0 * level}

    def rest(self, state, hours):
        return {"level": state["level"], "clock": state["clock"] + hours}

    def step(self, state, mode, control, hours):
        warmth = WARMTH[np.clip(np.floor(state["clock"] + 1e-6).astype(int), 0, STEPS - 1)]
        after, power, _ = super().step(state | {"temperature": warmth}, mode, control, hours)
        return pse.Step(self.rest(state, hours) | after, power)

    def simulate(self, state, orders):
        states, powers = [], []
        for hours, power in zip(orders.hours, np.clip(orders.power, -10, 10), strict=True):
            after = self.step(state, "charge" if power < 0 else "discharge", power, hours).state
            level, change = np.clip(after["level"], 0, 30), after["level"] - state["level"]
            powers.append(power * (level - state["level"]) / change if change else 0.0)
            states.append(state := after | {"level": level})
        path = {key: np.array([each[key] for each in states]) for key in state}
        return pse.Trace(np.array(powers), 0 * orders.hours, path)


def test_constraints_and_costs_hold_without_any_declaration(tmp_path):
    with registered(Capped):
        plant = {"concept": "capped", "level_final": None}
        options = {"rolling": {"horizon": 2, "interval": 2, "forecast": "price"}}
        summary = run_case(tmp_path, [90, 100], plant, options=options).summary
    for profit in (
        summary["profit"],
        summary["replayed_profit"],
        summary["rolling"]["replayed_profit"],
    ):
        assert profit == pytest.approx(2 * (83 + 93))


def test_a_clock_in_the_state_keeps_the_dynamic_programme_away(tmp_path):
    with registered(Clocked):
        summary = run_case(tmp_path, PRICES, {"concept": "clocked"}).summary
    assert summary["engine"] == "linopy"
    assert summary["replayed_profit"] == pytest.approx(best("weather_store", False), rel=0.01)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("engine", ["dp", "linopy"])
def test_a_store_of_no_capacity_earns_nothing_and_is_bounded_so(tmp_path, engine):
    plant = {"concept": "battery", "p_nom": 5, "e_nom": 0, "round_trip": 0.8}
    summary = run_case(tmp_path, [-50, 90], plant, engine=engine).summary
    assert summary["profit"] == summary["replayed_profit"] == 0
    assert summary["absolute_gap"] == pytest.approx(0, abs=1e-6)
