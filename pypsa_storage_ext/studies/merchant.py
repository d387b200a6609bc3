"""The study ``merchant``: what a price-taker should build, and what it earns."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import pandas as pd
from pydantic import BeforeValidator

from pypsa_storage_ext import progress
from pypsa_storage_ext.api.finance import GridFees
from pypsa_storage_ext.api.hookspecs import Study
from pypsa_storage_ext.api.parameters import parameter
from pypsa_storage_ext.api.registry import validated
from pypsa_storage_ext.network.editing.capacity_costs import checked_fees
from pypsa_storage_ext.physics.design import is_built
from pypsa_storage_ext.physics.devices import Asset
from pypsa_storage_ext.physics.operation import Operation
from pypsa_storage_ext.physics.replay.delivery import PENALTY
from pypsa_storage_ext.physics.replay.statement import Replay
from pypsa_storage_ext.report import money
from pypsa_storage_ext.report.labels import rounded_euros
from pypsa_storage_ext.solve.outcome import Fidelity, relative_gap
from pypsa_storage_ext.solve.price_taker.market import Market
from pypsa_storage_ext.studies import accounts, constant, engines, rolling, verdict
from pypsa_storage_ext.studies.accounts import describe_plant, describe_sizes, size_units
from pypsa_storage_ext.studies.caveats import FORESIGHT
from pypsa_storage_ext.studies.inputs import Inputs
from pypsa_storage_ext.studies.result import Result
from pypsa_storage_ext.studies.rolling import Rolling
from pypsa_storage_ext.studies.scenarios import Timeline
from pypsa_storage_ext.studies.trading import Trading, set_up

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

_UNBUILT = "What building would lose"


class MerchantOptions(Trading):
    """The options of the study ``merchant``."""

    imbalance_penalty: float = parameter(
        PENALTY, "EUR/MWh", "On energy not delivered, on top of its price", ge=0
    )
    grid_fees: Annotated[GridFees | None, BeforeValidator(checked_fees)] = parameter(
        None, "", "For every asset that has none of its own"
    )
    rolling: Rolling | None = parameter(None, "", "Also operate the plant on a forecast")
    fidelity: Fidelity = parameter("auto", "", "For linopy: linear, auto or exact")
    solver: str = parameter("highs", "", "For linopy: any solver that it supports")
    levels: int | None = parameter(None, "", "For dp: the least number of levels", ge=10, le=4000)
    time_limit: float | None = parameter(None, "s", "Return the best found by then", gt=0)


def run_merchant(inputs: Inputs) -> Result:
    """Size and schedule the case's assets against its markets."""
    options: MerchantOptions = inputs.options
    assets, market, timeline = set_up(inputs, options)
    if options.grid_fees:
        assets = [_with_fees(asset, options.grid_fees) for asset in assets]
    settings = engines.Settings(
        inputs.case.engine, options.fidelity, options.solver, options.time_limit, options.levels
    )
    if options.rolling:
        rolling.check_foresight(inputs, market, options.rolling)
    solved = engines.solve(assets, market, settings)
    built, as_run = _as_built(assets, solved), None
    if options.rolling and built:
        as_run = rolling.operate(built, market, timeline, settings, options.rolling)
    result = _described(solved, timeline, options.imbalance_penalty, as_run)
    result.question = "What does the storage earn, and does it pay?"
    if "finance" in result.summary:
        earned = "yearly_profit" if as_run else "replayed_profit"
        result.highlights = (earned, "overnight_cost", "npv", "payback_years")
    if not result.plants and solved.if_built:
        losses = pd.DataFrame({"net": {name: net for name, (_, net) in solved.if_built.items()}})
        result.lead = _UNBUILT
        result.figures[_UNBUILT] = partial(money.bars, losses, "Net profit over the period (EUR)")
    if constant.is_telling(built, market):
        result.figures[constant.TITLE] = partial(
            _against_constant, built, market, options, result.summary["replayed_profit"]
        )
    if options.rolling and as_run:
        result.caveats += [FORESIGHT.format(f"of {name}") for name in options.rolling.known]
    elif not (market.shared_bids and len(market.horizon.scenarios) > 1):
        result.caveats.append(FORESIGHT.format("prices"))
    return result


def _against_constant(
    assets: list[Asset], market: Market, options: MerchantOptions, earned: float
) -> Figure:
    """Solve an LP, which only a report should have to wait for."""
    totals = constant.compare(assets, market, options.imbalance_penalty)
    return constant.figure(totals["profit"], totals["replayed_profit"], earned)


def _with_fees(asset: Asset, fees: GridFees) -> Asset:
    """What is owed once for the asset goes to its first device."""
    devices, shared = [], asset.devices[0].shared_connection
    if shared < np.inf:
        fees = fees.model_copy(
            update={"connection": 0, "fixed": fees.fixed + fees.connection * shared}
        )
    for device in asset.devices:
        if device.plant.grid_fees is None:
            values = device.plant.model_dump() | {"grid_fees": fees}
            device = replace(device, plant=validated(type(device.plant), asset.name, values))
        devices.append(device)
        fees = fees.model_copy(update={"fixed": 0})
    return asset.with_devices(devices)


def describe(solved: engines.Solved, timeline: Timeline, penalty: float = PENALTY) -> Result:
    """Replay a price-taker's schedules, and put the findings into a result."""
    return _described(solved, timeline, penalty, None)


def _described(
    solved: engines.Solved, timeline: Timeline, penalty: float, on_forecast: Operation | None
) -> Result:
    progress.report("replaying")
    operation, horizon = solved.operation, timeline.horizon
    replay = Replay(operation, penalty)
    summary: dict[str, Any] = accounts.summarise(operation, replay) | {
        "engine": solved.engine,
        "converged": solved.converged,
    }
    if solved.room is not None:
        # What fixed plants cost is not at stake, so it stays out of the gap.
        chosen = any(size.extendable for run in operation.runs for size in run.device.plant.sizes())
        value = summary["net_profit" if chosen else "profit"]
        summary["gap"] = relative_gap(value, value + solved.room)
    outcome = solved.outcome
    room = outcome.absolute_gap if outcome else solved.room
    summary |= accounts.distance_to_bound(room, summary["profit"], proven=solved.room is not None)
    summary["revenue"] = accounts.revenue_by_market(operation, replay)
    schedule = replay.schedule.assign(time=np.tile(timeline.times.ravel(), len(operation.runs)))
    result = Result(
        "", summary, schedule, replay.plants, solved.network, notes=timeline.notes + solved.notes
    )
    if outcome:
        accounts.add_log(result, outcome.log)
    if len(horizon.scenarios) > 1:
        table = replay.accounts.groupby("scenario", sort=False)[
            ["profit", "replayed_profit", "undelivered_mwh"]
        ].sum()
        result.tables["Scenarios"] = table.assign(probability=horizon.probabilities)
        summary["scenarios"] = table["profit"].to_dict()
    if on_forecast:
        as_run = Replay(on_forecast, penalty)
        result.caveats += [f"On the forecast, it breaks a rule of {x}." for x in as_run.breaches]
        earned, foreseen = as_run.summary["replayed_profit"].sum(), summary["replayed_profit"]
        share = earned / foreseen if foreseen > 0 else None
        summary["rolling"] = {"replayed_profit": earned, "share_kept": share}
        result.remainder = "errors of the forecast"
    _add_verdict(result, *((on_forecast, as_run) if on_forecast else (operation, replay)))
    if solved.if_built:
        summary["best_if_built"] = {
            name: {"sizes": sizes, "net_profit": net}
            for name, (sizes, net) in solved.if_built.items()
        }
    accounts.add_performance(result, horizon.probabilities)
    result.answer = verdict.with_period(_answer(summary, solved), horizon)
    result.caveats += accounts.breaches(replay)
    return result


def _add_verdict(result: Result, operation: Operation, replay: Replay) -> None:
    """Appraise the plants on what they earn in this replay."""
    appraisal, summary = verdict.Appraisal(operation, replay), result.summary
    if appraisal.has_lives:
        summary["investment"] += appraisal.ageing_cost(appraisal.assets)
        summary["net_profit"] = replay.summary["replayed_profit"].sum() - summary["investment"]
    else:
        summary["investment"] = summary["net_profit"] = None
    if appraisal.unknowns:
        result.highlights = ("replayed_profit",)
    verdict.add_finance(
        result,
        [] if appraisal.unknowns else appraisal.investments(appraisal.assets),
        {name: appraisal.investments([name]) for name in appraisal.judged},
    )
    result.caveats += appraisal.requests()


def _answer(summary: dict[str, Any], solved: engines.Solved) -> str:
    runs, horizon = solved.operation.runs, solved.operation.horizon
    hours = horizon.hours.sum()
    period = "in a year" if 365 <= hours / 24 <= 366 else f"over {verdict.duration(hours)}"
    period += " on average" if len(horizon.scenarios) > 1 else ""
    units = size_units(run.device.plant for run in runs)
    sentences = [
        f"{name} does not pay, so is not built; at its best ({describe_sizes(sizes, units)}) it "
        f"would lose {rounded_euros(-net)} {period}."
        for name, (sizes, net) in solved.if_built.items()
    ]
    built = {run.device.name: run.device.built for run in runs if is_built(run.device.built)}
    if not built:
        return " ".join(["Nothing pays.", *sentences])
    sized = {name: describe_plant(plant) for name, plant in built.items()}
    plants = "; ".join(f"{name} ({sizes})" if sizes else name for name, sizes in sized.items())
    lead = [
        *verdict.sentences(summary, "run on a forecast" if "rolling" in summary else ""),
        f"The schedule for {plants} earns {rounded_euros(summary['profit'])} {period}.",
        accounts.delivery(summary),
        *_on_forecast(summary),
        *verdict.sentences_by_asset(summary),
    ]
    if summary["investment"] and not any(plant.investment() for plant in built.values()):
        lead.append(f"After its upkeep, {rounded_euros(summary['net_profit'])} is left.")
    if not solved.converged:
        lead.append(
            "The solve did not converge, or was cut short. This is the best schedule that it "
            f"found, which misses {summary['undelivered_mwh']:.2f} MWh."
        )
    return " ".join(lead + sentences)


def _on_forecast(summary: dict[str, Any]) -> list[str]:
    if not (found := summary.get("rolling")):
        return []
    share = found["share_kept"]
    return [
        "Run on a forecast and settled at the real prices, it earns "
        + rounded_euros(found["replayed_profit"])
        + (f", or {share:.0%} of that with perfect foresight." if share is not None else ".")
    ]


def _as_built(assets: list[Asset], solved: engines.Solved) -> list[Asset]:
    built = {run.device.name: run.device.built for run in solved.operation.runs}
    fixed = []
    for asset in assets:
        devices = [replace(each, plant=built[each.name]) for each in asset.devices]
        if any(is_built(each.plant) for each in devices):
            fixed.append(asset.with_devices(devices))
    return fixed


MERCHANT = Study(
    "merchant",
    "Size and schedule storage that trades at given prices",
    MerchantOptions,
    run_merchant,
    series=("price",),
)
