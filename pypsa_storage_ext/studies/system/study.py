"""Solving a system with and without its assets, and telling the difference."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from pypsa_storage_ext.accessor.entry_points import Network
from pypsa_storage_ext.accessor.optimizer import quick_method
from pypsa_storage_ext.api.scheme import has_end_value
from pypsa_storage_ext.errors import InputError, SolveError
from pypsa_storage_ext.network import internals
from pypsa_storage_ext.network.assets import owned, read_assets
from pypsa_storage_ext.network.plain import Plain, check_efficiencies
from pypsa_storage_ext.network.reshaping import grid_buses
from pypsa_storage_ext.network.results import read_operation
from pypsa_storage_ext.physics.operation import Operation
from pypsa_storage_ext.physics.replay.statement import Replay
from pypsa_storage_ext.planning.design import fix_sizes
from pypsa_storage_ext.planning.grid_options import BOTH, GRID, candidates
from pypsa_storage_ext.planning.indicators import Indicators, system_cost
from pypsa_storage_ext.planning.removal import standing_assets
from pypsa_storage_ext.studies import accounts, verdict
from pypsa_storage_ext.studies import constant as at_constant
from pypsa_storage_ext.studies.accounts import describe_sizes, size_units
from pypsa_storage_ext.studies.inputs import Inputs
from pypsa_storage_ext.studies.result import Result
from pypsa_storage_ext.studies.system import figures, questions, years
from pypsa_storage_ext.studies.system.counterfactual import (
    Counterfactuals,
    fixed_costs,
)
from pypsa_storage_ext.studies.system.losses import with_losses
from pypsa_storage_ext.studies.system.options import SystemOptions
from pypsa_storage_ext.studies.system.setting import set_up
from pypsa_storage_ext.studies.system.solving import solve
from pypsa_storage_ext.studies.system.values import Values
from pypsa_storage_ext.studies.system.weeks import size_on_weeks
from pypsa_storage_ext.studies.system.words import (
    ON_YEARS,
    answer,
    caveats,
    notes,
    on_losses,
    on_outages,
)

_WITH, _WITHOUT, _CONSTANT = "with the assets", "without", "constant efficiency"
_SAVING, _EARNINGS = "What the storage saves", "Earnings and cost of each asset"
_COMPARISON = "Constant efficiency against the true physics"
_COMPARISON_LABELS = {
    "constant_profit": ("Constant efficiency promises", "EUR"),
    "constant_replayed_profit": ("That schedule delivers", "EUR"),
    "true_profit": ("The true optimum earns", "EUR"),
    "true_saving": ("It saves the system", "EUR"),
}


def run_system(inputs: Inputs) -> Result:
    """Plan the case's assets in its network."""
    with questions.as_caveats(doubts := list[str]()):
        n = set_up(inputs)
    times = years.split_years(n, inputs.case) if inputs.case.scenarios else None
    questions.check_questions(n, inputs)
    options = with_losses(n, inputs.options)
    compares, standing = _compares(n, options), standing_assets(n)
    open_network = internals.copy_tables(n)
    claim = size_on_weeks(n, standing, options)
    if not solve(n, options, "the system with the assets"):
        raise SolveError(
            f"the system has no solution, even with the assets: {n.storage.failure}"
            + "; a plant that starts empty holds no upward reserve, so check its level_initial"
            * bool(owned(n, "reserve"))
            if claim is None
            else f"with the sizes from {options.weeks} weeks, the whole period has no solution "
            "(infeasible); raise options.weeks, or set it to null"
        )
    solver_options = quick_method(n) | options.solver_options
    options = options.model_copy(update={"solver_options": solver_options})
    operation, grid = read_operation(n, whole=True), grid_buses(n)
    if not operation.runs:
        raise InputError("no asset runs in any investment period; check build_year and lifetime")
    replay = Replay(operation, options.imbalance_penalty)
    investments = _investments(n, standing, operation)
    summary = accounts.summarise(operation, replay) | {"investment": investments.sum()}
    summary |= {"revenue": _revenue(operation, replay)} | ({"weeks": claim} if claim else {})
    result = Result("", summary, replay.schedule, replay.plants, lambda: n)
    _add_outcome(result, n, bounded=claim is None)
    result.question = "What does the storage save this power system?"
    result.highlights = ("saving", "system_cost", "investment", "replayed_profit")
    result.remainder = "saving beyond the revenue"

    measure = partial(Indicators, grid=grid, sites=[run.device.bus for run in operation.runs])
    solved = {_WITH: (measure(n), operation)}
    others = Counterfactuals(n, operation, standing, options)
    if others.bare is not None:
        solved[_WITHOUT] = measure(others.bare), Operation(operation.horizon, [], [])
    if compares:
        fixed = internals.copy_tables(n)
        fix_sizes(fixed, n)
        plain = Plain(fixed, options.efficiency)
        if solve(plain.network, options, "it at constant efficiency"):
            solved[_CONSTANT] = measure(plain.network), plain.operation()
    # Cash by year has no meaning where money is summed over investment periods.
    appraisal = verdict.Appraisal(
        operation, replay, owned(n, "asset") if internals.has_periods(n) else standing
    )
    values = Values(others, appraisal, operation, replay, investments, system_cost(n))
    _compare(result, solved, others.cost, values.ageing_cost)
    _add_assets(result, values.by_asset(each=options.asset_values), operation)
    if _CONSTANT in solved:
        _add_constant(result, _at_prices_of(operation, solved[_CONSTANT][1]), options)
        _add_comparison(result)
    _add_reserves(result, operation)
    accounts.add_performance(result, operation.horizon.probabilities)
    verdict.add_finance(result, *values.investments(each=options.asset_values))
    shed = {name: solved[name][0].shed() for name in (_WITH, _WITHOUT) if name in solved}
    result.caveats = appraisal.requests() + caveats(shed, options)
    result.caveats += accounts.breaches(replay)
    result.notes = on_losses(n, options.transmission_losses, given=inputs.options)
    result.notes += notes(inputs, n, operation, standing, summary)
    result.caveats += on_outages(n, options) + doubts * bool(options.fix_from)

    known: dict[str, Network | None] = {BOTH: n}
    if set(candidates(open_network)) == set(owned(n, "asset")):
        known[GRID] = others.bare
    ageing = values.ageing_cost
    found, first = questions.add_options(result, open_network, known, standing, options, ageing)
    if n.has_scenarios:
        runs = {"": (n, solved[_WITH][0], summary["system_cost"])}
        if others.bare is not None:
            runs["without"] = others.bare, solved[_WITHOUT][0], summary["without"]["system_cost"]
        power = np.sum([run.dispatch.power for run in operation.runs], axis=0)
        years.add_by_scenario(result, "scenario" if times is None else "year", replay, runs, power)
    if times is not None:
        result.schedule = years.at_true_times(result.schedule, times)
        result.notes.append(ON_YEARS)
    questions.add_break_even(result, open_network, options)
    sites = questions.add_sites(result, open_network, inputs, options)
    questions.add_capacity_credit(result, n, options)
    questions.add_grid(result, n, options, sites)
    own = verdict.with_period(answer(summary, operation), operation.horizon)
    result.answer = " ".join([*([*first, own] if found else [own, *first]), *result.texts.values()])
    return result


def _compares(n: Network, options: SystemOptions) -> bool:
    """Stores of constant efficiency hold no reserves, have one level, and no value at the end."""
    valued = any(has_end_value(x.plant) for asset in read_assets(n) for x in asset.devices)
    compares = options.constant_efficiency and not (owned(n, "reserve") or valued)
    asked = options.efficiency is not None or (
        options.constant_efficiency and "constant_efficiency" in options.model_fields_set
    )
    if asked and not compares:
        key = "constant_efficiency" if options.efficiency is None else "efficiency"
        raise InputError(
            f"options.{key} is for the comparison with constant efficiency, which is "
            + (
                "not made with reserves, schemes or an end_value"
                if options.constant_efficiency
                else "switched off"
            )
        )
    check_efficiencies(options.efficiency, list(owned(n, "asset")))
    return compares


def _add_outcome(result: Result, n: Network, *, bounded: bool) -> None:
    """The solve's bound says nothing of other sizes, if those were chosen before it."""
    summary, outcome = result.summary, n.storage.outcome
    assert outcome is not None
    summary["converged"] = outcome.deliverable and outcome.converged
    summary["gap"] = outcome.gap if outcome.proven and bounded else None
    room = outcome.absolute_gap if bounded else None
    summary |= accounts.distance_to_bound(room, outcome.earnings, proven=outcome.proven)
    accounts.add_log(result, outcome.log)


def _investments(n: Network, standing: list[str], operation: Operation) -> pd.Series:
    """Return each asset's annuity and upkeep, over the investment periods in which it runs."""
    costs: dict[str, float] = {}
    for run in operation.runs:
        capital, upkeep = fixed_costs(n, run, operation.horizon)
        own = upkeep + capital * (run.device.asset not in standing)
        costs[run.device.asset] = costs.get(run.device.asset, 0) + own
    return pd.Series(costs)


def _revenue(operation: Operation, replay: Replay) -> dict[str, float]:
    totals = replay.summary.sum()
    revenue = {"energy": totals["energy_revenue"]}
    if any(run.device.ports and not run.dispatch.plan for run in operation.runs):
        revenue["further ports"] = totals["port_revenue"]
    if "end_value" in totals:
        revenue["left in store"] = totals["end_value"]
    if operation.products:
        revenue["reserves"] = totals["reserve_revenue"] + totals["activation_revenue"]
    return revenue | {"running cost": -totals["running_cost"]}


def _compare(
    result: Result,
    solved: dict[str, tuple[Indicators, Operation]],
    bare_cost: float | None,
    ageing_cost: float,
) -> None:
    found = {
        name: indicators.figures(sum(run.dispatch.power for run in operation.runs))
        for name, (indicators, operation) in solved.items()
    }
    summary, without = result.summary, found.get(_WITHOUT)
    for name, each in found.items():
        each["system_cost"] = bare_cost if name == _WITHOUT else each["system_cost"] + ageing_cost
    summary["investment"] += ageing_cost
    summary |= found[_WITH] | {"without": without}
    summary["saving"] = without and without["system_cost"] - summary["system_cost"]
    summary["net_profit"] = summary["saving"]
    if _CONSTANT in found:
        summary["constant_efficiency"] = found[_CONSTANT]
    table = pd.DataFrame(found, dtype=float).rename_axis("figure")
    if without:
        table.insert(2, "change", table[_WITH] - table[_WITHOUT])
    result.tables["System"] = table
    prices = {name: indicators.mean_prices() for name, (indicators, _) in solved.items()}
    result.tables["Mean prices (EUR/MWh)"] = pd.DataFrame(prices).rename_axis(
        index="bus", columns="run"
    )
    curves = {name: indicators.price_duration() for name, (indicators, _) in solved.items()}
    result.figures["Price duration"] = partial(figures.price_duration, curves)


def _add_assets(result: Result, table: pd.DataFrame, operation: Operation) -> None:
    summary = result.summary
    summary["by_asset"] = table.to_dict("index")
    units = size_units(run.device.plant for run in operation.runs)
    sizes = {name: describe_sizes(each, units) for name, each in summary["assets"].items()}
    ratings = pd.DataFrame(summary["ratings"]).T[["power_mw", "energy_mwh", "eur_per_kwh"]]
    parts = [pd.Series(sizes, name="sizes"), ratings, table]
    result.tables["Assets"] = pd.concat(parts, axis=1).rename_axis("asset")
    result.figures[_EARNINGS], result.lead = partial(figures.assets, table), _EARNINGS
    if summary["saving"] is not None and "saving" in table and len(table) > 1:
        result.figures[_SAVING] = partial(figures.savings, table, summary["saving"])
        result.lead = _SAVING


def _at_prices_of(true: Operation, constant: Operation) -> Operation:
    """Where storage sets the price, two solves of one system may find quite different ones."""
    by_name = {run.device.name: run for run in true.runs}
    runs = [
        replace(run, price=other.price, port_prices=other.port_prices)
        for run in constant.runs
        for other in [by_name[run.device.name]]
    ]
    return replace(constant, runs=runs)


def _add_constant(result: Result, operation: Operation, options: SystemOptions) -> None:
    replay = Replay(operation, options.imbalance_penalty)
    summary, found = result.summary, accounts.summarise(operation, replay)
    found["investment"] = summary["investment"]
    del found["gap"], found["net_profit"]
    constant = summary["constant_efficiency"] = summary["constant_efficiency"] | found
    without = summary["without"]
    constant["saving"] = without and without["system_cost"] - constant["system_cost"]
    table = replay.summary[["profit", "replayed_profit", "scheduled_mwh", "undelivered_mwh"]].copy()
    constant["by_asset"] = table.to_dict("index")
    units = size_units(run.device.plant for run in operation.runs)
    table.insert(0, "sizes", [describe_sizes(found["assets"][name], units) for name in table.index])
    if constant["scheduled_mwh"]:
        result.figures[at_constant.TITLE] = partial(
            at_constant.figure,
            found["profit"],
            found["replayed_profit"],
            summary["replayed_profit"],
        )
    result.tables["At constant efficiency"] = table


def _add_comparison(result: Result) -> None:
    """Set what constant efficiency promised beside what it delivers, and the true optimum."""
    summary, constant = result.summary, result.summary["constant_efficiency"]
    true = pd.DataFrame(summary["by_asset"], dtype=float).T
    table = pd.DataFrame(constant["by_asset"]).T[["profit", "replayed_profit"]]
    table = table.set_axis(["constant_profit", "constant_replayed_profit"], axis=1)
    table["true_profit"] = true["revenue"] - true["running_cost"]
    table["true_saving"] = true.get("saving", np.nan)
    table.loc["all together"] = [*table.iloc[:, :3].sum(), summary["saving"] or np.nan]
    summary["comparison"] = table.to_dict("index")
    result.tables[_COMPARISON] = table.rename_axis("asset")
    result.labels |= _COMPARISON_LABELS


def _add_reserves(result: Result, operation: Operation) -> None:
    horizon, rows = operation.horizon, {}
    hours = horizon.total(1)
    for product in operation.products:
        held = sum(run.dispatch.held.get(product.name, 0) for run in operation.runs)
        rows[product.name] = {
            "requirement_mw": horizon.total(np.nan_to_num(product.requirement)) / hours,
            "held_by_assets_mw": horizon.total(held) / hours,
            "mean_price": horizon.total(product.capacity_price) / hours,
        }
    if rows:
        result.summary["reserves"] = rows
        result.tables["Reserves"] = pd.DataFrame.from_dict(rows, orient="index").rename_axis(
            "product"
        )
