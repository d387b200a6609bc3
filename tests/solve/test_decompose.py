"""Blocks of time, beside the whole solve of the same model."""

import logging
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pypsa_storage_ext as pse
from pypsa_storage_ext.accessor import decomposing
from pypsa_storage_ext.model.rows import values_at
from pypsa_storage_ext.solve.blocks import benders
from pypsa_storage_ext.solve.lp.problem import Problem
from pypsa_storage_ext.solve.lp.solver import solution_of
from tests.plugins.cascade.test_river import RIVER
from tests.solve import expansion
from tests.support import QUIET, market, random_prices

OPTIMAL = "ok", "optimal"


def in_blocks(n, ties=(), length=24, **more):
    assert pse.attach(n).optimize(decompose=length, **expansion.keywords(ties) | more) == OPTIMAL
    return n


def whole(n, ties=()):
    assert n.optimize(**expansion.keywords(ties)) == OPTIMAL
    return n


def check_plain(seed, ties, unit=1.0):
    best = whole(expansion.network(seed, ties, unit=unit), ties).objective
    n = in_blocks(expansion.network(seed, ties, unit=unit), ties)
    outcome = n.storage.outcome
    assert outcome.proven and outcome.gap <= 1e-3
    assert outcome.bound - 1e-6 * best <= best <= n.objective + 1e-6 * best
    problem, solution = Problem.of(n.model)[0], solution_of(n.model)
    values = values_at(solution.primal, problem.columns)
    assert problem.violation(values) < 1e-5
    assert problem.cost @ values == pytest.approx(n.objective)


@pytest.mark.parametrize(
    "tie", [pytest.param(x, marks=pytest.mark.slow) for x in expansion.TIES[1:]] + ["co2"]
)
def test_blocks_reach_the_optimum_whatever_ties_the_steps(tie):
    check_plain(0, {tie})


@pytest.mark.slow
@settings(max_examples=5)
@given(st.integers(0, 999), st.sampled_from([1e-3, 1, 1e3]))
def test_drawn_systems_in_any_unit_of_money(seed, unit):
    check_plain(seed, expansion.draw(seed), unit)


@pytest.mark.slow
def test_prices_pay_for_what_is_built_and_prove_the_bound():
    plain = whole(expansion.network(1, {"co2"}))
    n = in_blocks(expansion.network(1, {"co2"}), assign_all_duals=True)
    problem, solution = Problem.of(n.model)[0], solution_of(n.model)
    duals = values_at(solution.dual, problem.rows)
    sides = np.where(duals > 0, problem.floor, problem.ceiling)
    assert duals @ np.nan_to_num(sides, posinf=0, neginf=0) == pytest.approx(
        n.storage.outcome.bound, 1e-5
    )
    wind, price = n.c.generators.static.loc["wind"], n.c.buses.dynamic.marginal_price
    earned = price["coast"].clip(lower=0) @ n.c.generators.dynamic.p_max_pu["wind"]
    assert earned == pytest.approx(wind["capital_cost"], rel=1e-3)
    assert price["town"].mean() == pytest.approx(
        plain.c.buses.dynamic.marginal_price["town"].mean(), 0.02
    )
    mu = [each.c.global_constraints.static.mu["co2"] for each in (n, plain)]
    assert mu[0] == pytest.approx(mu[1], rel=0.1)
    assert n.c.generators.static.p_nom_opt["atom"] == 0


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_plants_deliver_and_cost_what_they_do_in_the_whole_solve(seed):
    ties = expansion.draw(seed) - {"risk", "periods", "scenarios", "weights"}
    best, n = (
        solve(expansion.with_plants(expansion.network(seed, ties, days=3), seed), ties)
        for solve in (whole, in_blocks)
    )
    assert n.objective == pytest.approx(best.objective, rel=2e-3)
    assert n.storage.outcome.bound <= best.objective or not n.storage.outcome.proven
    replay = n.storage.replay()
    assert replay.summary["undelivered_share"].max() <= 1e-4 and not replay.breaches
    if "co2" in ties:
        assert 0.4 * n.c.generators.dynamic.p["gas"].sum() <= 4 * 72 + 1e-4


@pytest.mark.slow
def test_a_river_and_a_price_taker_in_blocks():
    profits = []
    for more in ({}, {"decompose": 24}):
        n = market(random_prices(3, 72))
        n.storage.add("cascade", "river", bus="grid", **RIVER)
        n.storage.add("battery", "cells", bus="grid", p_nom=20, max_hours=4)
        assert n.optimize(**QUIET, **more) == OPTIMAL
        profits.append(n.storage.replay().summary["replayed_profit"].sum())
    assert profits[1] == pytest.approx(profits[0], rel=2e-3)


def sunny_town(steps=72):
    n, hours = pse.Network(), np.arange(steps)
    n.set_snapshots(pd.date_range("2030-01-01", periods=steps, freq="h"))
    sun = np.sin(hours * np.pi / 12).clip(0) * np.resize([0.7, 0.4, 0.25], steps // 24).repeat(24)
    n.add("Carrier", "gas", co2_emissions=0.4)
    n.add("Bus", "town")
    n.add("Load", "town", bus="town", p_set=50 + 10 * np.sin(hours / 5))
    n.add(
        "Generator", "sun", bus="town", p_max_pu=sun, p_nom_extendable=True, capital_cost=6 * steps
    )
    n.add("Generator", "gas", bus="town", carrier="gas", p_nom=70, marginal_cost=90)
    n.add("GlobalConstraint", "co2", sense="<=", constant=8 * steps)
    return n


@pytest.mark.slow
def test_sizes_are_chosen_on_all_the_points_of_a_curve_that_gain():
    found = [sunny_town() for _ in range(3)]
    for n in found:
        plant = {"depth": 200, "blocks": 211, "machines": 1, "cyclic": True}
        n.storage.add("gravity", "q", bus="town", plants_extendable=True, **plant)
    best, n, quick = whole(found[0]), in_blocks(found[1]), found[2].storage.on_typical_days(3)
    assert n.objective == pytest.approx(best.objective, rel=2e-3) and n.storage.outcome.gap < 0.01
    assert quick.objective == pytest.approx(best.objective, rel=2e-3)


@pytest.mark.slow
def test_a_reserve_that_pays_more_than_stretching_costs_stays_in_blocks(caplog):
    found = []
    for solve in (whole, in_blocks):
        n = sunny_town(48)
        sizes = {"p_nom_extendable": True, "e_nom_extendable": True, "cyclic": True}
        n.storage.add(
            "battery", "cells", bus="town", power_cost=1e5, energy_cost=2e5, lifetime=15, **sizes
        )
        n.storage.add_reserve("held", requirement=20, generators=["gas"])
        calls = {"activation": 0.1, "activation_price": 110, "limit": 10}
        n.storage.add_reserve("sold", direction="up", block="4h", capacity_price=5, **calls)
        found.append(solve(n).objective)
    assert found[1] == pytest.approx(found[0], rel=2e-3) and "solved whole" not in caplog.text


def test_tighten_goes_on_in_blocks(caplog):
    n = sunny_town(48)
    n.storage.add("battery", "cells", bus="town", p_nom=60, max_hours=12, cyclic=True)
    with pytest.warns(pse.StorageWarning, match="unchecked"):
        in_blocks(n, fidelity="linear")
    with caplog.at_level(logging.INFO, benders.__name__):
        assert pse.tighten(n) == OPTIMAL
    assert "Blocks, round 1" in caplog.text


@pytest.mark.parametrize("length", [1, 5, 1000])
def test_any_length_of_block(length):
    n = market([10, 50, 20, 90, 5, 70])
    n.add("StorageUnit", "s", bus="grid", p_nom=1, max_hours=1)
    assert in_blocks(n, length=length).objective == pytest.approx(-40 - 70 - 65, rel=1e-3)


def test_a_line_for_each_round(caplog):
    with caplog.at_level(logging.INFO, benders.__name__):
        in_blocks(expansion.network(0, set(), days=2))
    lines = [each.getMessage() for each in caplog.records if each.name == benders.__name__]
    assert len(lines) > 3
    assert all(line.startswith(f"Blocks, round {i}: cost") for i, line in enumerate(lines, 1))


@pytest.mark.slow
@pytest.mark.parametrize("condition", ["infeasible", "unbounded"])
def test_no_optimum_is_no_result(condition):
    n = pse.attach(expansion.network(0, {"no shedding"}, days=2))
    generators = n.c.generators.static
    if condition == "infeasible":
        generators["p_nom_max"] = 5
    else:
        generators.loc["sun", "capital_cost"] = -1
    status, told = n.optimize(decompose=24, **QUIET)
    assert status == "warning" and condition in told and not n.is_solved


def test_a_stopped_run_keeps_its_best_result(monkeypatch):
    monkeypatch.setattr(benders, "_MOST_ROUNDS", 6)
    n = expansion.with_plants(expansion.network(0, {"co2"}, days=2), 0)
    with pytest.warns(pse.StorageWarning, match="cut the solve short"):
        assert n.optimize(decompose=24, **QUIET) == ("ok", "iteration_limit")
    assert n.storage.outcome.deliverable and n.storage.outcome.gap > 1e-3
    assert 0.4 * n.c.generators.dynamic.p["gas"].sum() <= 4 * 48 + 1e-4


def test_no_time_is_no_result():
    n = pse.attach(expansion.network(0, set(), days=2))
    assert n.optimize(decompose=24, time_limit=0, **QUIET) == ("warning", "time_limit")
    assert not n.is_solved


@pytest.mark.parametrize(
    ("edit", "keywords", "message"),
    [
        ({}, {"decompose": 0}, "number of snapshots in a block"),
        ({}, {"decompose": True}, "number of snapshots in a block"),
        ({}, {"decompose": "weeks"}, "not 'weeks'"),
        ({}, {"scheduler": "tcp://127.0.0.1:1"}, "needs decompose"),
        ({}, {"decompose": 2, "fidelity": "exact"}, "fidelity is 'exact'"),
        ({"committable": True}, {"decompose": 2}, "'Generator-status' takes whole numbers"),
        ({"marginal_cost_quadratic": 1.0}, {"decompose": 2}, "objective is quadratic"),
    ],
)
def test_what_does_not_split_is_refused(edit, keywords, message):
    n = market([10, 50, 20, 90])
    n.add("Generator", "unit", bus="grid", p_nom=5, **edit)
    with pytest.raises(pse.InputError, match=message):
        n.optimize(**QUIET, **keywords)
    assert not n.is_solved


def test_auto_solves_whole_what_does_not_split():
    n = market([10, 50])
    n.add("Generator", "unit", bus="grid", p_nom=5, committable=True, marginal_cost=20)
    assert in_blocks(n, length="auto").objective == pytest.approx(-150)


@pytest.mark.parametrize(
    ("weeks", "capacities", "length"), [(8, 30, 168), (7, 30, None), (8, 170, None), (8, 0, None)]
)
def test_auto_takes_weeks_only_where_they_pay(weeks, capacities, length):
    n = market(np.ones(168 * weeks))
    n.add("Generator", [f"old {i}" for i in range(30)], bus="grid", p_nom=1)
    for i in range(capacities):
        n.add("Generator", f"new {i}", bus="grid", p_nom_extendable=True, capital_cost=1e4)
    n.optimize.create_model(include_objective_constant=False)
    n.optimize.constrain(None, anyway=True)
    with decomposing.in_blocks(system := n.optimize.system(), "auto", None, "auto"):
        assert (system.blocks and system.blocks.length) == length


def test_a_model_built_in_steps_and_a_callback_take_it_too():
    best = whole(expansion.network(2, set(), days=2)).objective
    n = pse.attach(expansion.network(2, set(), days=2))
    n.optimize.create_model(include_objective_constant=False)
    assert n.optimize.solve_model(decompose=24, log_to_console=False) == OPTIMAL
    assert best <= n.objective + 1e-6 and n.storage.outcome.bound <= best + 1e-6
    with warnings.catch_warnings(action="ignore"):
        n.optimize.solve_model(log_to_console=False)
    assert n.objective == pytest.approx(best)
