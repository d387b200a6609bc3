"""Least times and orders of modes, against PyPSA's committable Links and against enumeration."""

from itertools import groupby, product

import numpy as np
import pypsa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pypsa_storage_ext as pse
from pypsa_storage_ext.physics.automaton import IDLE, Phase
from pypsa_storage_ext.physics.design import Design
from pypsa_storage_ext.solve.dp import posed
from pypsa_storage_ext.solve.dp.programme import Programme
from pypsa_storage_ext.solve.dp.task import Task
from pypsa_storage_ext.testing import registered
from tests.support import QUIET, hourly, market, random_prices, replay_on_a_forecast, run_case


class Slow(pse.RatedPlant):
    concept = "slow"
    up: float = pse.parameter(4, "h", "")
    down: float = pse.parameter(5, "h", "")
    start: float = pse.parameter(0, "EUR", "")

    def modes(self, state, hours):
        return [pse.Mode("in", 0.4, 1), pse.Mode("out", 0.4, 1)]

    def step(self, state, mode, control, hours):
        power = control * (self.p_nom if mode == "out" else -self.charging_power)
        return pse.Step(
            {"level": state["level"] - power * hours * (0.9 if mode == "in" else 1 / 0.9)}, power
        )

    def switching(self):
        return pse.Switching(self.start, 0, self.start, 0, min_up=self.up, min_down=self.down)


class Spun(Slow):
    """Discharges only after a step of spinning, which takes no power from the grid."""

    concept = "spun"

    def modes(self, state, hours):
        charge, discharge = super().modes(state, hours)
        return [charge, discharge._replace(after="spin"), pse.Mode("spin", 0, 0, after=["idle"])]

    def step(self, state, mode, control, hours):
        return super().step(state, mode, control, hours)._replace(cost=7 * hours * (mode == "spin"))


SIZES = {"p_nom": 10, "e_nom": 45}


@pytest.fixture(autouse=True, scope="module")
def known():
    with registered(Slow, Spun):
        yield


def with_links(prices, up=4, down=5, start=0, hours=1.0, cyclic=False):
    """The profit of a Store with two committable Links, which take turns."""
    n = market(prices, hours, network=pypsa.Network)
    n.add("Bus", "store")
    n.add("Store", "store", bus="store", e_nom=45, e_cyclic=cyclic)
    rules = {"committable": True, "p_min_pu": 0.4, "efficiency": 0.9, "start_up_cost": start}
    rules |= {"min_up_time": round(up / hours), "min_down_time": round(down / hours)}
    rules |= {"up_time_before": 0, "down_time_before": 99}
    n.add("Link", "in", bus0="grid", bus1="store", p_nom=10, **rules)
    n.add("Link", "out", bus0="store", bus1="grid", p_nom=10 / 0.9, **rules)

    def in_turns(n, _):
        n.model.add_constraints(n.model["Link-status"].sum("name") <= 1, name="turns")

    n.optimize(extra_functionality=in_turns, mip_rel_gap=1e-6, **QUIET)
    return -n.objective


def keeps_its_times(power, up, down, hours=1.0):
    for side in (-1, 1):
        steps = zip(side * np.array(power) > 1e-6, hours + 0 * np.array(power), strict=True)
        runs = [(on, sum(h for _, h in run)) for on, run in groupby(steps, lambda x: x[0])]
        inner = runs[not runs[0][0] : -1]
        if any(length < (up if on else down) - 1e-9 for on, length in inner):
            return False
    return True


@pytest.mark.slow
@settings(max_examples=8)
@given(
    st.integers(0, 999),
    st.integers(0, 5),
    st.integers(0, 6),
    st.sampled_from([0, 60]),
    st.sampled_from([1.0, 0.5]),
)
def test_least_times_equal_committable_links(tmp_path_factory, seed, up, down, start, hours):
    prices, rules = (
        hourly(random_prices(seed, 36, 50), f"{hours * 60:.0f}min"),
        {"up": up, "down": down, "start": start},
    )
    best = with_links(prices, **rules, hours=hours)
    n = market(prices, hours)
    n.storage.add("slow", "x", bus="grid", **SIZES, **rules)
    for fidelity, share in (("auto", 2e-3), ("exact", 2e-4)):
        assert n.optimize(fidelity=fidelity, **QUIET) == ("ok", "optimal")
        assert -n.objective == pytest.approx(best, rel=share)
        assert -n.storage.outcome.bound >= best * (1 - 1e-5)
        assert keeps_its_times(n.storage.replay().schedule["p_delivered"], up, down, hours)
    result = run_case(
        tmp_path_factory.mktemp("case"), prices, {"concept": "slow", **SIZES, **rules}
    )
    assert result.summary["engine"] == "dp"
    assert result.summary["replayed_profit"] == pytest.approx(best, rel=5e-3)


@given(
    st.lists(st.tuples(st.integers(-1, 1), st.sampled_from([0.25, 1, 3])), min_size=1, max_size=12)
)
def test_the_automaton_counts_hours(steps):
    modes, hours = (np.array(each) for each in zip(*steps, strict=True))
    curves = Design(Slow(**SIZES, up=2, down=3)).curves
    broken = curves.automaton.walk(Phase(), modes, hours * 1.0)[1]
    assert broken.any() != keeps_its_times(curves.direction[modes], 2, 3, hours)


@pytest.mark.slow
@pytest.mark.parametrize("overlap", [0, 3])
def test_least_times_carry_across_windows(overlap):
    n = market(random_prices(3, 42, 50))
    n.storage.add("slow", "x", bus="grid", **SIZES, level_initial=0.3, level_final=None)
    n.optimize.optimize_with_rolling_horizon(horizon=6, overlap=overlap, **QUIET)
    replay = n.storage.replay()
    power = replay.schedule["p_delivered"]
    assert len(power) == 42 and power.max() > 0 > power.min() and keeps_its_times(power, 4, 5)
    assert replay.breaches == [] and replay.summary["undelivered_mwh"]["x"] < 0.01


@pytest.mark.parametrize("engine", ["dp", pytest.param("linopy", marks=pytest.mark.slow)])
def test_least_times_hold_on_a_forecast(monkeypatch, tmp_path, engine):
    plant = {"concept": "slow", **SIZES, "level_initial": 0.3, "level_final": None}
    prices, windows = random_prices(3, 40, 50), {"horizon": 5, "interval": 5}
    replay = replay_on_a_forecast(monkeypatch, tmp_path, prices, plant, windows, engine=engine)
    power = replay.schedule["p"]
    assert power.max() > 0 > power.min() and keeps_its_times(power, 4, 5)
    assert replay.summary["undelivered_mwh"]["plant"] < 0.01


def test_the_replay_obeys_the_rules_before_its_orders():
    n = market([10, 100, 10, 10, 10, 10])
    n.storage.add("slow", "x", bus="grid", **SIZES, up=3, down=2, level_final=None)
    n.optimize(fidelity="linear", **QUIET)
    n.links_t.p0["x charger"], n.links_t.p0["x discharger"] = [10.0, 0, 0, 0, 10, 10], 0.0
    assert n.storage.replay().schedule["p_delivered"].tolist() == pytest.approx(
        [-10, -4, -4, 0, 0, -10]
    )


@pytest.mark.parametrize("fidelity", ["auto", pytest.param("exact", marks=pytest.mark.slow)])
def test_a_mode_without_power_is_known_by_its_name(fidelity):
    n = market([10, 20, 30, 200, 15, 300])
    n.storage.add("spun", "x", bus="grid", p_nom=10, e_nom=9, up=0, down=0)
    n.optimize(fidelity=fidelity, **QUIET)
    replay = n.storage.replay()
    assert replay.schedule["mode"].tolist() == ["in", "idle", "idle", "idle", "spin", "out"]
    assert (
        -n.objective == replay.summary["replayed_profit"]["x"] == pytest.approx(8.1 * 300 - 100 - 7)
    )


def test_uneven_steps_against_every_schedule():
    class Fixed(Slow):
        def modes(self, state, hours):
            return [pse.Mode("in", 1, 1), pse.Mode("out", 1, 1)]

    curves = Design(Fixed(p_nom=1, e_nom=99, up=2, down=1.5)).curves
    hours, prices = np.array([0.5, 1, 3, 0.5, 1, 1, 0.25]), np.array([5.0, -9, 1, 30, -20, 8, -7])
    plans = (np.array(each) for each in product((-1, 0, 1), repeat=len(hours)))
    best = max(p * hours @ prices for p in plans if keeps_its_times(p, 2, 1.5, hours))
    path = Programme(curves, 50).path(Task(hours, hours, prices, 50.0, None))
    assert path.power * hours @ prices == pytest.approx(best)


def test_a_long_horizon_in_stretches_gives_the_same_schedule(monkeypatch):
    ones, programme = np.ones(60), Programme(Design(Slow(**SIZES)).curves, 90)
    task = Task(ones, ones, random_prices(5, 60, 50), 0.0, None)
    whole = programme.path(task)
    monkeypatch.setattr(posed, "_MOST_VALUES", 2e4)
    assert len(list(programme.on_grid(task).stretches())) > 3
    assert (whole.mode != IDLE).any() and np.array_equal(programme.path(task).power, whole.power)


@pytest.mark.slow
def test_sizes_are_chosen_under_the_rules():
    prices, found = random_prices(2, 36, 50), {}
    for p_nom in (4, 7, 10, None):
        n = market(prices)
        size = {"p_nom": p_nom} if p_nom else {"p_nom_extendable": True, "p_nom_max": 10}
        n.storage.add("slow", "x", bus="grid", e_nom=30, power_cost=3e5, lifetime=20, **size)
        n.optimize(**QUIET)
        replay = n.storage.replay()
        assert keeps_its_times(replay.schedule["p_delivered"], 4, 5)
        annuity = 0.0944 * replay.plants["x"].investment() * 36 / 8760
        found[p_nom] = replay.summary["replayed_profit"]["x"] - annuity
    assert found[None] >= 0.99 * max(found.values())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"after": "spinn"}, "unknown mode 'spinn'; did you mean 'spin'"),
        ({"after": "out"}, "mode 'out' can never start"),
    ],
)
def test_a_wrong_rule_is_refused(change, message):
    class Wrong(Spun):
        concept = "wrong"

        def modes(self, state, hours):
            *others, spin = super().modes(state, hours)
            return [*others, spin._replace(**change)]

    with registered(Wrong), pytest.raises(pse.InputError, match=f"asset 'x'.*{message}"):
        market([1]).storage.add("wrong", "x", bus="grid", **SIZES)


@pytest.mark.slow
def test_a_cycle_begins_where_a_whole_run_fits(tmp_path):
    prices, plant = random_prices(4, 30, 50), SIZES | {"up": 9, "down": 0, "cyclic": True}
    best, n = with_links(prices, 9, 0, cyclic=True), market(prices)
    n.storage.add("slow", "x", bus="grid", **plant)
    n.optimize(**QUIET)
    assert best > 1000 and -n.objective == pytest.approx(best, rel=0.01)
    summary = run_case(tmp_path, prices, {"concept": "slow", **plant}).summary
    assert summary["replayed_profit"] == pytest.approx(best, rel=0.01)
