"""The study ``merchant``: what a price-taker should build, and what it earns."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from pydantic import model_validator

from pypsa_storage_ext import engines, progress
from pypsa_storage_ext.api.concept import GridFees
from pypsa_storage_ext.api.hookspecs import Study
from pypsa_storage_ext.api.parameters import Parameters, parameter
from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.api.registry import validated
from pypsa_storage_ext.errors import InputError
from pypsa_storage_ext.markets.market import DAY_AHEAD, Market
from pypsa_storage_ext.physics.design import is_built
from pypsa_storage_ext.physics.devices import Asset
from pypsa_storage_ext.plot import money
from pypsa_storage_ext.plot.labels import rounded_euros
from pypsa_storage_ext.replay.delivery import PENALTY
from pypsa_storage_ext.replay.statement import Replay
from pypsa_storage_ext.solve.outcome import Fidelity, relative_gap
from pypsa_storage_ext.studies import accounts, constant, rolling
from pypsa_storage_ext.studies.accounts import describe_plant, describe_sizes, size_units
from pypsa_storage_ext.studies.caveats import FORESIGHT
from pypsa_storage_ext.studies.inputs import Inputs
from pypsa_storage_ext.studies.result import Result
from pypsa_storage_ext.studies.scenarios import Timeline
from pypsa_storage_ext.studies.trading import Trading, set_up

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

_UNBUILT = "What building would lose"


class Rolling(Parameters):
    """Operation on a forecast of the day-ahead price."""

    horizon: float = parameter(48, "h", "How far each plan looks ahead", gt=0)
    interval: float = parameter(24, "h", "How much of each plan is carried out", gt=0)
    forecast: str | None = parameter(
        None, "", "The series of forecasts; by default one made from earlier prices"
    )

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.interval > self.horizon:
            raise ValueError("interval must not be longer than horizon")
        return self


class MerchantOptions(Trading):
    """The options of the study ``merchant``."""

    imbalance_penalty: float = parameter(
        PENALTY, "EUR/MWh", "On energy not delivered, on top of its price", ge=0
    )
    grid_fees: GridFees | None = parameter(None, "", "For every asset that has none of its own")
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
    solved = engines.solve(assets, market, settings)
    result = describe(solved, timeline, options.imbalance_penalty)
    result.question, built = (
        "What does the storage earn, and does it pay?",
        _as_built(assets, solved),
    )
    if "finance" in result.summary:
        result.highlights = ("replayed_profit", "overnight_cost", "npv", "payback_years")
    if not result.plants and solved.if_built:
        losses = pd.DataFrame({"net": {name: net for name, (_, net) in solved.if_built.items()}})
        result.lead = _UNBUILT
        result.figures[_UNBUILT] = partial(money.bars, losses, "Net profit over the period (EUR)")
    if constant.is_telling(built, market):
        result.figures[constant.TITLE] = partial(
            _against_constant, built, market, options, result.summary["replayed_profit"]
        )
    if options.rolling and result.plants:
        _add_rolling(result, built, market, timeline, settings)
    elif not market.shared_bids:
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
    accounts.add_finance(result, operation, replay)
    if solved.if_built:
        summary["best_if_built"] = {
            name: {"sizes": sizes, "net_profit": net}
            for name, (sizes, net) in solved.if_built.items()
        }
    _add_key_figures(result, horizon.probabilities)
    result.answer, result.caveats = _answer(summary, solved), accounts.breaches(replay)
    return result


def _add_key_figures(result: Result, probabilities: Array) -> None:
    """Add each plant's own figures, as expected over the scenarios."""
    figures = {}
    for name, plant in result.plants.items():
        own = result.schedule[result.schedule["asset"] == name]
        table = pd.DataFrame(
            [plant.figures(each) for _, each in own.groupby("scenario", sort=False)], dtype=float
        )
        if not table.empty:
            figures[name] = (
                table.mul(probabilities, axis=0).sum()
                / table.notna().mul(probabilities, axis=0).sum()
            ).to_dict()
    if figures:
        result.summary["performance"] = figures
        result.tables["Performance"] = pd.DataFrame(figures).rename_axis("figure")


def _answer(summary: dict[str, Any], solved: engines.Solved) -> str:
    runs, horizon = solved.operation.runs, solved.operation.horizon
    days = horizon.hours.sum() / 24
    period = _period(days) + (" on average" if len(horizon.scenarios) > 1 else "")
    units = size_units(run.device.plant for run in runs)
    sentences = [
        f"{name} does not pay, so is not built; at its best ({describe_sizes(sizes, units)}) it "
        f"would lose {rounded_euros(-net)} {period}."
        for name, (sizes, net) in solved.if_built.items()
    ]
    built = {run.device.name: run.device.built for run in runs if is_built(run.device.built)}
    if not built:
        return " ".join(["Nothing pays.", *sentences])
    plants = "; ".join(f"{name} ({describe_plant(plant)})" for name, plant in built.items())
    lead = [
        *_verdict(summary),
        f"The schedule for {plants} earns {rounded_euros(summary['profit'])} {period}.",
        accounts.delivery(summary),
        *accounts.verdicts(summary),
    ]
    if not solved.converged:
        lead.append(
            "The solve did not converge, or was cut short. This is the best schedule that it "
            f"found, which misses {summary['undelivered_mwh']:.2f} MWh."
        )
    return " ".join(lead + sentences)


def _verdict(summary: dict[str, Any]) -> list[str]:
    if not (finance := summary.get("finance")):
        if not summary["investment"]:
            return []
        return [f"After its upkeep, {rounded_euros(summary['net_profit'])} is left."]
    years = finance["payback_years"]
    returned = years is not None and years <= finance["lifetime"]
    return [
        f"The investment of {rounded_euros(finance['overnight_cost'])} "
        f"{'pays' if finance['pays'] else 'does not pay'}: its net present value"
        f"{', with ageing and replacements,' if finance.get('years_differ') else ''} is "
        f"{rounded_euros(finance['npv'])}, and it is "
        + (f"paid back after {years:,.1f} years." if returned else "not paid back in its life.")
    ]


def _period(days: float) -> str:
    if 365 <= days <= 366:
        return "in a year"
    return f"over {days * 24:g} hours" if days < 2 else f"over {days:,.0f} days"


def _as_built(assets: list[Asset], solved: engines.Solved) -> list[Asset]:
    built = {run.device.name: run.device.built for run in solved.operation.runs}
    fixed = []
    for asset in assets:
        devices = [replace(each, plant=built[each.name]) for each in asset.devices]
        if any(is_built(each.plant) for each in devices):
            fixed.append(asset.with_devices(devices))
    return fixed


def _add_rolling(
    result: Result,
    assets: list[Asset],
    market: Market,
    timeline: Timeline,
    settings: engines.Settings,
) -> None:
    from pypsa_storage_ext.data.forecast import point_forecast

    options: MerchantOptions = timeline.inputs.options
    assert options.rolling is not None
    if DAY_AHEAD not in market.venues:
        raise InputError("options.rolling needs an asset on the day-ahead market")
    real, hours, snapshots = (
        market.venues[DAY_AHEAD].price,
        market.horizon.hours[0],
        market.horizon.snapshots,
    )
    given = timeline.values(options.rolling.forecast) if options.rolling.forecast else None

    def forecast(scenario: int, window: slice) -> Array:
        if given is not None:
            return given[scenario, window]
        if window.start == 0:
            return np.ones(window.stop)  # Nothing is known yet, and a flat price makes no trade.
        times = pd.DatetimeIndex(timeline.times[scenario]) if len(real) > 1 else snapshots
        history = pd.Series(real[scenario, : window.start], times[: window.start])
        return point_forecast(history, times[window], timeline.inputs.case.timezone).to_numpy()

    window, kept = (
        max(round(each / hours), 1) for each in (options.rolling.horizon, options.rolling.interval)
    )
    operation = rolling.operate(
        assets, market, replace(settings, time_limit=None), forecast, window, kept
    )
    replay = Replay(operation, options.imbalance_penalty)
    earned, foreseen = (
        float(replay.summary["replayed_profit"].sum()),
        result.summary["replayed_profit"],
    )
    share = earned / foreseen if foreseen > 0 else None
    result.summary["rolling"] = {"replayed_profit": earned, "share_kept": share}
    result.answer += (
        f" Run on a forecast and settled at the real prices, it earns {rounded_euros(earned)}"
    )
    result.answer += (
        f", or {share:.0%} of that with perfect foresight." if share is not None else "."
    )
    result.notes.append(
        "On a forecast, only the day-ahead price is uncertain; other series are taken as known."
    )


MERCHANT = Study(
    "merchant",
    "Size and schedule storage that trades at given prices",
    MerchantOptions,
    run_merchant,
)
