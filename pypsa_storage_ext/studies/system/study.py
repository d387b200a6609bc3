"""Solving a system with and without its assets, and telling the difference."""

from __future__ import annotations

from collections import defaultdict
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pypsa_storage_ext.errors import InputError, SolveError
from pypsa_storage_ext.extension.network import Network
from pypsa_storage_ext.extension.optimizer import quick_method
from pypsa_storage_ext.network import internals
from pypsa_storage_ext.network.assets import owned
from pypsa_storage_ext.network.plain import Plain
from pypsa_storage_ext.network.reshaping import grid_buses
from pypsa_storage_ext.network.results import read_operation
from pypsa_storage_ext.physics.design import is_built, yearly_total
from pypsa_storage_ext.physics.operation import HOURS_PER_YEAR, Operation
from pypsa_storage_ext.plot.labels import rounded_euros
from pypsa_storage_ext.replay.statement import Replay
from pypsa_storage_ext.studies import accounts
from pypsa_storage_ext.studies import constant as at_constant
from pypsa_storage_ext.studies.accounts import describe_sizes, size_units
from pypsa_storage_ext.studies.caveats import FORESIGHT
from pypsa_storage_ext.studies.inputs import Inputs
from pypsa_storage_ext.studies.result import Result
from pypsa_storage_ext.studies.system import figures
from pypsa_storage_ext.studies.system.indicators import Indicators
from pypsa_storage_ext.studies.system.options import SystemOptions
from pypsa_storage_ext.studies.system.setting import set_up
from pypsa_storage_ext.studies.system.solving import (
    Around,
    add_generator_reserves,
    capital_of,
    is_sunk,
    solve,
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
    options: SystemOptions = inputs.options
    n = set_up(inputs)
    plain = Plain(n, options.efficiency) if options.constant_efficiency else None
    if not solve(n, options, "the system with the assets"):
        raise SolveError("the system has no solution, even with the assets (infeasible)")
    solver_options = quick_method(n) | options.solver_options
    options = options.model_copy(update={"solver_options": solver_options})
    operation, grid = read_operation(n, whole=True), grid_buses(n)
    if not operation.runs:
        raise InputError("no asset runs in any investment period; check build_year and lifetime")
    replay = Replay(operation, options.imbalance_penalty)
    summary = _summarise(n, operation, replay)
    outcome = n.storage.outcome
    assert outcome is not None
    summary["converged"] = outcome.deliverable and outcome.converged
    summary["gap"] = outcome.gap if outcome.proven else None
    room = outcome.absolute_gap
    summary |= accounts.distance_to_bound(room, outcome.earnings, proven=outcome.proven)
    summary["revenue"] = _revenue(operation, replay)
    result = Result("", summary, replay.schedule, replay.plants, lambda: n)
    result.question = "What does the storage save this power system?"
    result.highlights = ("saving", "system_cost", "investment", "replayed_profit")

    measure = partial(Indicators, grid=grid, sites=[run.device.bus for run in operation.runs])
    solved = {_WITH: (measure(n), operation)}
    around = Around(n, operation, options)
    if around.bare is not None:
        solved[_WITHOUT] = measure(around.bare), Operation(operation.horizon, [], [])
    if plain:
        add_generator_reserves(plain.network, operation)
        if solve(
            plain.network, options, "it at constant efficiency", extra_functionality=plain.tie_sizes
        ):
            solved[_CONSTANT] = measure(plain.network), plain.operation()
    _compare(result, solved, around.sunk)
    _add_assets(n, result, around, operation, replay, options)
    if _CONSTANT in solved:
        _add_constant(n, result, solved[_CONSTANT][1], options)
        _add_comparison(n, result, operation)
    _add_reserves(result, operation)
    accounts.add_log(result, outcome.log)
    if not internals.has_periods(n):
        accounts.add_finance(result, operation, replay)
    result.answer = _answer(summary, operation)
    result.caveats = _caveats(n, operation, solved, options) + accounts.breaches(replay)
    result.notes = _notes(n, operation, options)
    return result


def _investments(n: Network, operation: Operation) -> pd.Series:
    """Return each asset's annuity and upkeep, over the investment periods in which it runs."""
    costs: dict[str, float] = {}
    for run in operation.runs:
        hours = sum(operation.horizon.weights[start.span].sum() for start in run.dispatch.starts)
        yearly = yearly_total(run.device.built) * is_built(run.device.built)
        own = yearly * hours / HOURS_PER_YEAR + capital_of(n, run.device) * (
            not is_sunk(run.device)
        )
        costs[run.device.asset] = costs.get(run.device.asset, 0) + own
    return pd.Series(costs)


def _summarise(n: Network, operation: Operation, replay: Replay) -> dict[str, Any]:
    summary, investment = accounts.summarise(operation, replay), _investments(n, operation).sum()
    return summary | {"investment": investment, "net_profit": summary["profit"] - investment}


def _revenue(operation: Operation, replay: Replay) -> dict[str, float]:
    totals = replay.summary.sum()
    revenue = {"energy": totals["energy_revenue"]}
    if any(run.device.ports for run in operation.runs):
        revenue["further ports"] = totals["port_revenue"]
    if operation.products:
        revenue["reserves"] = totals["reserve_revenue"] + totals["activation_revenue"]
    return revenue | {"running cost": -totals["running_cost"]}


def _compare(result: Result, solved: dict[str, tuple[Indicators, Operation]], sunk: float) -> None:
    found = {
        name: indicators.figures(sum(run.dispatch.power for run in operation.runs))
        for name, (indicators, operation) in solved.items()
    }
    summary, without = result.summary, found.get(_WITHOUT)
    if without:
        without["system_cost"] += sunk
    summary |= found[_WITH] | {"without": without}
    summary["saving"] = without and without["system_cost"] - summary["system_cost"]
    if _CONSTANT in found:
        summary["constant_efficiency"] = found[_CONSTANT]
    table = pd.DataFrame(found).rename_axis("figure")
    if without:
        table.insert(2, "change", table[_WITH] - table[_WITHOUT])
    result.tables["System"] = table
    prices = {name: indicators.mean_prices() for name, (indicators, _) in solved.items()}
    result.tables["Mean prices (EUR/MWh)"] = pd.DataFrame(prices).rename_axis(
        index="bus", columns="run"
    )
    curves = {name: indicators.price_duration() for name, (indicators, _) in solved.items()}
    result.figures["Price duration"] = partial(figures.price_duration, curves)


def _add_assets(
    n: Network,
    result: Result,
    around: Around,
    operation: Operation,
    replay: Replay,
    options: SystemOptions,
) -> None:
    summary, own, investments = result.summary, replay.summary, _investments(n, operation)
    table = pd.DataFrame(
        {
            "revenue": own["profit"] + own["running_cost"],
            "running_cost": own["running_cost"],
            "investment": investments,
            "net_profit": own["profit"] - investments,
            "discharged_mwh": own["discharged_mwh"],
            "undelivered_mwh": own["undelivered_mwh"],
        }
    )
    if options.asset_values:
        costs = table["running_cost"] + table["investment"]
        used = _built(operation)
        for name in table.index:
            if name not in used:
                saving: float | None = 0.0
            elif len(used) == 1:
                saving = summary["saving"]
            else:
                rest, extra = around.cost(name), costs.drop(name).sum() - summary["system_cost"]
                saving = None if rest is None else rest + extra
            table.loc[name, "saving"] = np.nan if saving is None else saving
        table.insert(4, "system_value_eur", table["saving"] + costs)
    summary["by_asset"] = table.to_dict("index")
    units = size_units(run.device.plant for run in operation.runs)
    sizes = {name: describe_sizes(each, units) for name, each in summary["assets"].items()}
    result.tables["Assets"] = pd.concat(
        [pd.Series(sizes, name="sizes"), table], axis=1
    ).rename_axis("asset")
    result.figures[_EARNINGS], result.lead = partial(figures.assets, table), _EARNINGS
    if summary["saving"] is not None:
        result.figures[_SAVING] = partial(figures.savings, table, summary["saving"])
        result.lead = _SAVING


def _add_constant(n: Network, result: Result, operation: Operation, options: SystemOptions) -> None:
    replay = Replay(operation, options.imbalance_penalty)
    summary, found = result.summary, _summarise(n, operation, replay)
    del found["gap"]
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


def _add_comparison(n: Network, result: Result, operation: Operation) -> None:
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
    sites = {run.device.asset: run.device.bus for run in operation.runs}
    if internals.static(n, "Bus")[["x", "y"]].nunique().max() > 1:
        result.figures[_COMPARISON] = partial(figures.site_map, n, sites, table, _COMPARISON_LABELS)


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


def _built(operation: Operation) -> list[str]:
    return list(
        dict.fromkeys(run.device.asset for run in operation.runs if is_built(run.device.built))
    )


def _answer(summary: dict[str, Any], operation: Operation) -> str:
    built, saving = _built(operation), summary["saving"]
    cost = rounded_euros(summary["system_cost"])
    if not built:
        sentences = [f"No asset pays in this system, which costs {cost}."]
    else:
        listed = " and ".join(filter(None, (", ".join(built[:-1]), built[-1])))
        names = listed if len(built) <= 8 else f"{len(built)} assets"
        sentences = [
            f"With {names}, the system costs {cost}; without storage it has no solution."
            if saving is None
            else f"With {names}, the system {'saves' if saving >= 0 else 'loses'} "
            f"{rounded_euros(abs(saving))} after the storage's own cost, and costs {cost} in all.",
            f"At the system's prices the storage earns {rounded_euros(summary['profit'])} in "
            f"operation, against {rounded_euros(summary['investment'])} for building and upkeep.",
            accounts.delivery(summary),
            *accounts.verdicts(summary),
        ]
    if (constant := summary.get("constant_efficiency")) and constant["scheduled_mwh"]:
        sentences.append(
            f"A model of constant efficiency would promise {rounded_euros(constant['profit'])} "
            f"and deliver {rounded_euros(constant['replayed_profit'])}."
        )
    if summary["converged"] is None:
        sentences.append("The schedules are those of the relaxation, and are unchecked.")
    elif not summary["converged"]:
        sentences.append("The solve did not converge, or was cut short; these are its best.")
    return " ".join(sentences)


def _caveats(
    n: Network,
    operation: Operation,
    solved: dict[str, tuple[Indicators, Operation]],
    options: SystemOptions,
) -> list[str]:
    found = [FORESIGHT.format("loads and weather")]
    shed = {name: solved[name][0].shed() for name in (_WITH, _WITHOUT) if name in solved}
    if max(shed.values()) > 1e-3:
        amounts = " and ".join(f"{mwh:,.0f} MWh {name}" for name, mwh in shed.items())
        found.append(f"Load is shed, {amounts}, so the figures depend on the price put on that.")
    if options.scale:
        factors = ", ".join(f"{name} by {factor:g}" for name, factor in options.scale.items())
        found.append(f"The network's capacities are multiplied: {factors}.")
    return found


def _notes(n: Network, operation: Operation, options: SystemOptions) -> list[str]:
    horizon, notes = operation.horizon, []
    if options.weeks:
        notes.append(
            f"{horizon.hours.sum():,.0f} hours are solved, one after the other, and weighted to "
            "stand for the whole period; stores do not see the seasons between them."
        )
    running = {run.device.asset for run in operation.runs}
    notes += [
        f"{name} is left out, since its build_year and lifetime miss every investment period."
        for name in owned(n, "asset")
        if name not in running
    ]
    assumed = defaultdict(list)
    for name, each in n.storage.assumptions.items():
        assumed["; ".join(each)].append(name)
    notes += [f"Assumed for {', '.join(names)}: {text}." for text, names in assumed.items()]
    if any(is_sunk(run.device) for run in operation.runs):
        notes.append(
            "Converted plants stand already, so their capital cost is owed with and without them."
        )
    if internals.has_periods(n):
        notes.append("Money is summed over the investment periods with their objective weights.")
    if n.has_risk_preference:
        notes.append("System costs hold the network's premium on risk (CVaR).")
    if options.asset_values:
        notes.append(
            "An asset's value is what the system pays more without it, if the others keep "
            "their schedules."
        )
    if operation.products and options.constant_efficiency:
        notes.append("At constant efficiency the assets hold no reserves.")
    notes += [
        f"No generator offers the reserve {each.name}, so the comparisons do without it."
        for each in operation.products
        if not each.terms.others
    ]
    return notes
