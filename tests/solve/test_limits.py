"""A solve that a limit stops says which, and no bound is better than was proven."""

import _thread
import logging
import signal
import threading
from dataclasses import replace

import linopy
import numpy as np
import pytest
from scipy import sparse

import pypsa_storage_ext as pse
from pypsa_storage_ext.solve import bound
from pypsa_storage_ext.solve.lp import highs
from pypsa_storage_ext.solve.lp.problem import Problem
from pypsa_storage_ext.solve.lp.session import Session
from pypsa_storage_ext.testing import registered
from tests.solve import drawn
from tests.support import QUIET, market


def with_commitment():
    rng = np.random.default_rng(1)
    n = market(np.full(12, 900))
    n.c.generators.static["p_min_pu"] = 0.0
    n.add("Load", "town", bus="grid", p_set=rng.uniform(200, 600, 12))
    unit = {"committable": True, "p_min_pu": 0.7, "min_up_time": 3, "up_time_before": 0}
    size, start, cost = rng.uniform([60, 500, 20], [140, 3000, 60], (7, 3)).T
    costs = {"start_up_cost": start, "marginal_cost": cost}
    n.add("Generator", [f"unit {i}" for i in range(7)], bus="grid", p_nom=size, **unit, **costs)
    n.storage.add("battery", "x", bus="grid", p_nom=10, e_nom=20, round_trip=0.9)
    return n


@pytest.fixture(scope="module")
def optimum():
    n = with_commitment()
    assert n.optimize(mip_rel_gap=0, **QUIET) == ("ok", "optimal")
    return n.objective


@pytest.mark.slow
@pytest.mark.parametrize("through_linopy", [False, True])
def test_a_search_that_stops_early_keeps_its_own_bound(optimum, through_linopy, tmp_path):
    route = {"problem_fn": tmp_path / "model.lp"} if through_linopy else {}
    n = with_commitment()
    assert n.optimize(mip_rel_gap=0.5, **QUIET, **route) == ("ok", "optimal")
    assert n.storage.outcome.bound <= optimum < n.objective
    with pytest.warns(pse.StorageWarning, match="a limit in solver_options"):
        status = n.optimize(mip_max_improving_sols=1, **QUIET, **route)
    assert status == ("ok", "terminated_by_limit") and n.storage.outcome.stopped_by == status[1]
    assert n.storage.outcome.bound <= optimum < n.objective


@pytest.mark.slow
def test_scip_tells_its_bound_too(optimum):
    n = with_commitment()
    options = {"solver_options": {"limits/gap": 0.5}, "include_objective_constant": False}
    assert n.optimize(solver_name="scip", **options)[0] == "ok"
    assert n.storage.outcome.bound <= optimum + 1e-3 <= n.objective + 2e-3


@pytest.mark.slow
def test_the_options_end_the_rounds_and_each_round_is_logged(caplog):
    def solved(**options):
        n = drawn.network(drawn.draw(22))
        return n.optimize(storage_options=pse.SolveOptions(**options), **QUIET), n.storage.outcome

    with caplog.at_level(logging.INFO, "pypsa_storage_ext"):
        status, full = solved()
    assert status == ("ok", "optimal") and "Round 1: objective" in caplog.text
    with pytest.warns(pse.StorageWarning, match="max_rounds"):
        status, first = solved(max_rounds=0)
    assert status == ("ok", "iteration_limit") and first.deliverable and not first.converged
    status, content = solved(min_gain=0.9)
    assert status == ("ok", "optimal") and content.solves < full.solves
    assert full.objective < min(first.objective, content.objective)


@pytest.mark.parametrize("options", [{"min_gain": -1}, {"min_gain": "1 %"}, {"max_rounds": 1.5}])
def test_wrong_options_are_named(options):
    with pytest.raises(pse.InputError, match=next(iter(options))):
        pse.SolveOptions(**options)


@pytest.fixture
def battery():
    n = market([10, 50])
    n.storage.add("battery", "b", bus="grid", p_nom=1, e_nom=1)
    return n


def test_options_of_another_kind_are_refused(battery):
    with pytest.raises(pse.InputError, match="must be a SolveOptions, not dict"):
        battery.optimize(storage_options={"min_gain": 0.1}, **QUIET)


def test_a_proven_bound_above_the_objective_is_an_error(battery, monkeypatch):
    monkeypatch.setattr(bound, "_lagrangian", lambda *_: (-30.0, True))
    with pytest.raises(pse.SolveError, match=r"bound of -30\.00 lies above the objective of -40"):
        battery.optimize(**QUIET)
    assert not battery.is_solved


def test_threads_may_change_and_linopys_defaults_keep_the_direct_route(battery, monkeypatch):
    monkeypatch.delattr(linopy.Model, "solve")
    for options in ({"threads": 2}, {"threads": 1}, {"keep_files": False}):
        assert battery.optimize(**options, **QUIET) == ("ok", "optimal")


def market_split(rows=5, columns=40):
    """A small problem that branch and bound takes hours over (Cornuejols and Dawande, 1999)."""
    matrix = np.random.default_rng(0).integers(0, 100, (rows, columns))
    half, ones = matrix.sum(axis=1) // 2 * 1.0, np.ones(columns)
    labels = np.arange(columns), np.arange(rows)
    return Problem(
        sparse.csr_array(1.0 * matrix), ones, 0 * ones, ones, ones > 0, half, half, *labels
    )


def test_ctrl_c_stops_a_search(request):
    # A job in the background ignores the signal.
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, usual))
    before = set(threading.enumerate())
    threading.Timer(0.3, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        highs.run(market_split(), {"output_flag": False, "time_limit": 300.0})
    for thread in set(threading.enumerate()) - before:
        thread.join(60)
        assert not thread.is_alive()


def test_a_time_limit_holds_for_each_solve_of_a_session():
    problem, whole = market_split(), np.arange(40)
    session = Session(replace(problem, integer=~problem.integer), {"output_flag": False})
    session.set_integer(whole)
    session.time_limit = 0.5
    assert session.solve() == "time_limit"
    session.set_rows(problem.rows, -np.inf + problem.floor, np.inf + problem.floor)
    assert session.solve() == "optimal"


class Electrolyser(pse.Plant):
    """It has a part-load curve, a cavern with an offtake, and a start cost of a cent."""

    concept = "electrolyser"
    h2_bus: str | None = pse.port("Offtake")

    def capacity(self):
        return 100

    def modes(self, state, hours):
        return [pse.Mode("run", 0.2, 1)]

    def step(self, state, mode, x, hours):
        return pse.Step({"level": state["level"] + hydrogen(x) * hours}, -10 * x)

    def transfers(self):
        return [pse.Transfer("", "h2", 1.0, 20)]

    def switching(self):
        return pse.Switching(start_charge=0.01)


def hydrogen(load):
    return 10 * (0.8 * load - 0.13 * load**2 - 0.03)


def test_a_start_cost_beside_a_transfer_keeps_fine_loads_and_a_valid_bound():
    prices, loads = np.array([90.0, 92, 94, 96, 97, 93]), np.linspace(0.2, 1, 8001)[:, None]
    best = (150 * hydrogen(loads) - 10 * loads * prices).max(axis=0).sum() - 0.01
    with registered(Electrolyser):
        n = market(prices)
        n.add("Bus", "h2")
        n.add("Generator", "buyer", bus="h2", p_nom=100, p_min_pu=-1, marginal_cost=150)
        n.storage.add("electrolyser", "x", bus="grid", h2_bus="h2")
        assert n.optimize(**QUIET) == ("ok", "optimal")
    assert -n.objective == pytest.approx(best, abs=0.1)
    assert n.storage.outcome.proven and best - 1e-3 <= -n.storage.outcome.bound < best + 1
