"""The study ``thresholds``: what a simple trading rule earns."""

from __future__ import annotations

from typing import Any, cast

import numpy as np
import pandas as pd
from pypsa_storage_plugins.battery import Battery

from pypsa_storage_ext import InputError, Inputs, Result, studies
from pypsa_storage_ext.studies import Asset, Market, finance, rounded_euros

from . import causal, figures
from .desk import Desk, check_asset
from .options import ThresholdOptions, Thresholds
from .rule import Array
from .volatility import daily_volatility

_RULE, _OPTIMUM, _ALONE = "threshold rule", "perfect foresight", "bulk device alone"
_IRR_YEARS = (10, 15, 20)


def run_thresholds(inputs: Inputs) -> Result:
    """Run the rule, and set it beside the optimum, the causal rule and the bulk device alone."""
    options: ThresholdOptions = inputs.options
    if inputs.case.scenarios:
        raise InputError("the thresholds study takes no scenarios; give a period of several years")
    trading = studies.Trading(step=options.step, imbalance_prices=options.imbalance_prices)
    assets, market, timeline = studies.set_up(inputs, trading)
    for asset in assets:
        check_asset(asset)
    given = _by_asset(options.thresholds, assets, "thresholds")
    tuned_before = _by_asset(options.causal_thresholds, assets, "causal_thresholds")
    local = market.horizon.snapshots.tz_localize("UTC").tz_convert(inputs.case.timezone)

    studies.report_progress("searching thresholds")
    desks = {asset.name: Desk.of(asset, market, local) for asset in assets}
    chosen = given or {
        name: desk.search(options.starts, weekends=options.weekends) for name, desk in desks.items()
    }
    schedules: dict[str, dict[str, Array]] = {}
    for asset in assets:
        schedules |= _schedules(asset, desks[asset.name], chosen[asset.name])
    result = studies.describe(studies.as_solved(assets, market, schedules, "rule"), timeline)
    result.summary["thresholds"] = _by_device(chosen, assets)
    result.tables["Thresholds"] = _table(result.summary["thresholds"], "device")
    earned = rounded_euros(result.summary["replayed_profit"])
    result.answer = studies.with_period(f"The threshold rule earns {earned}.", market.horizon)
    result.notes.append(
        "The rule knows each day's mean prices in advance"
        + ("." if given else ", and its thresholds are tuned on the period that it is scored on.")
    )

    benefit = {_RULE: _benefit(result)}
    result.summary["benefit"] = benefit[_RULE]
    if pairs := [asset for asset in assets if len(asset.devices) == 2]:
        benefit[_ALONE] = _add_gain(result, pairs, desks, options)
    if options.causal:
        studies.report_progress("tuning the causal rule")
        _add_causal(result, *causal.score(assets, market, local, options, tuned_before), assets)
    if options.optimum:
        settings = studies.Settings(inputs.case.engine, time_limit=options.time_limit)
        best = studies.describe(studies.solve(assets, market, settings), timeline)
        benefit[_OPTIMUM] = _add_optimum(result, best)
    by_device = pd.DataFrame.from_dict(benefit, orient="index").rename_axis("operation")
    result.tables["Benefit by device"] = by_device.rename_axis(columns="device")
    result.figures["Benefit by device"] = lambda: figures.benefit_figure(by_device)
    result.question, result.lead = "What does a simple trading rule earn?", "Benefit by device"
    result.highlights = ("replayed_profit", "overnight_cost", "payback_years")
    result.labels |= figures.LABELS
    _add_cost_benefit(result)
    _add_volatility(result, inputs, market)
    return result


def _by_asset(given: dict[str, Thresholds], assets: list[Asset], key: str) -> dict[str, Array]:
    if not given:
        return {}
    names = [device.name for asset in assets for device in asset.devices]
    if set(given) != set(names):
        raise InputError(f"options.{key} needs one entry for each of {names}, not {list(given)}")
    return {
        asset.name: np.array([given[device.name].by_day_kind() for device in asset.devices])
        for asset in assets
    }


def _by_device(thresholds: dict[str, Array], assets: list[Asset]) -> dict[str, dict[str, float]]:
    """Return thresholds in the form that the options take."""
    return {
        device.name: dict(zip(Thresholds.model_fields, values.ravel().tolist(), strict=True))
        for asset in assets
        for device, values in zip(asset.devices, thresholds[asset.name], strict=True)
    }


def _table(rows: dict[str, dict[str, Any]], name: str) -> pd.DataFrame:
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(name)


def _schedules(asset: Asset, desk: Desk, thresholds: Array) -> dict[str, dict[str, Array]]:
    trace, hours = desk.empty_trace(), desk.clock.hours
    desk.benefit(thresholds, trace)
    return {
        device.name: {
            "power": sold / hours,
            "level": level,
            "inflow": received / hours,
            "cost": np.maximum(sold, 0) / hours * cast(Battery, device.plant).throughput_cost,
        }
        for device, (sold, level, received) in zip(
            asset.devices, trace.transpose(0, 2, 1), strict=True
        )
    }


def _benefit(result: Result) -> dict[str, float]:
    """Return what each device earns at its market; transfers are not paid for (eq. 27)."""
    benefit = {}
    for name, own in result.schedule.groupby("asset", sort=False):
        plant = cast(Battery | None, result.plants.get(name))
        cost = own["p"].clip(lower=0) * (plant.throughput_cost if plant else 0)
        benefit[name] = float((own["p"] * own["price"] - cost) @ own["hours"])
    return benefit


def _add_gain(
    result: Result, pairs: list[Asset], desks: dict[str, Desk], options: ThresholdOptions
) -> dict[str, float]:
    """Add the figures of the paper's Table 4, and return each bulk device's benefit alone."""
    rows: dict[str, dict[str, Any]] = {}
    for asset in pairs:
        singles = [desks[asset.name].alone(device) for device in range(2)]
        bulk_alone, fast_alone = (
            each.benefit(each.search(options.starts, weekends=options.weekends)) for each in singles
        )
        bulk, fast = (result.summary["benefit"][device.name] for device in asset.devices)
        gain = _ratio(bulk + fast - bulk_alone, bulk_alone)
        rows[asset.name] = {
            "bulk_alone": bulk_alone,
            "fast_alone": fast_alone,
            "bulk_share": _ratio(bulk, bulk + fast),
            "fast_share": _ratio(fast, bulk + fast),
            "bulk_change": _ratio(bulk - bulk_alone, bulk_alone),
            "gain": gain,
        }
        if gain is not None:
            result.answer += (
                f" With both devices, {asset.name} earns {abs(gain):.0%} "
                f"{'more' if gain >= 0 else 'less'} than its bulk device alone "
                f"({rounded_euros(bulk_alone)})."
            )
    result.summary["pairs"], result.tables["Gain over the bulk device"] = (
        rows,
        _table(rows, "asset"),
    )
    return {asset.devices[0].name: rows[asset.name]["bulk_alone"] for asset in pairs}


def _ratio(part: float, whole: float) -> float | None:
    return part / whole if whole > 0 else None


def _add_causal(
    result: Result, rows: list[dict[str, Any]], latest: dict[str, Array], assets: list[Asset]
) -> None:
    if not rows:
        result.notes.append("The period is too short to tune and score the causal rule.")
        return
    table = pd.DataFrame(rows).set_index("scored_on")
    earned, knowing = (float(table[key].sum()) for key in ("profit", "profit_with_hindsight"))
    result.tables["On what is known at the time"] = table
    result.summary["causal"] = {
        "profit": earned,
        "profit_with_hindsight": knowing,
        "periods": rows,
        "next_thresholds": _by_device(latest, assets),
    }
    result.answer += (
        f" On past prices alone, and tuned on other data, it earns {rounded_euros(earned)} "
        f"from {table.index[0][:10]} on, where hindsight earns {rounded_euros(knowing)}."
    )


def _add_optimum(result: Result, best: Result) -> dict[str, float]:
    keys = ("profit", "replayed_profit", "gap", "engine", "converged", "revenue")
    benefit = _benefit(best)
    result.summary["optimum"] = {key: best.summary[key] for key in keys} | {"benefit": benefit}
    result.answer += f" Perfect foresight earns {rounded_euros(best.summary['replayed_profit'])}."
    if not best.summary["converged"]:
        result.notes.append("The search for the optimum did not converge; it may be higher.")
    return benefit


def _add_cost_benefit(result: Result) -> None:
    """Add payback and rates of return (eq. 28-29), which replace no device, if there are costs."""
    if not (terms := result.summary.get("finance")):
        return
    investment, net = terms["overnight_cost"], terms["yearly_profit"] - terms["yearly_fixed_cost"]
    row = {"investment": investment, "yearly_net_benefit": net}
    row["payback_years"], payback = finance.payback(investment, net), terms["payback_years"]
    row |= {f"irr_{years}_years": finance.irr(investment, net, years) for years in _IRR_YEARS}
    result.summary["cost_benefit"] = row
    table = _table({_RULE: row}, "operation")
    result.tables["Cost and benefit"] = table.rename(columns={"investment": "overnight_cost"})
    result.labels |= {f"irr_{n}_years": (f"Rate of return, {n} years", "%") for n in _IRR_YEARS}
    verdict = "never paid back" if payback is None else f"paid back in {payback:,.1f} years"
    spent = rounded_euros(investment)
    replaced = ", with its replacements," * bool(terms.get("years_differ"))
    result.answer += f" Under the rule, the investment of {spent}{replaced} is {verdict}."


def _add_volatility(result: Result, inputs: Inputs, market: Market) -> None:
    prices = {}
    if "day_ahead" in market.venues:
        prices["day_ahead"] = inputs.need("price").values
    if "imbalance" in market.venues:
        table = inputs.need("imbalance").values
        prices["imbalance_up"] = table["price_up"].where(table["state"] > 0)
        prices["imbalance_down"] = table["price_down"].where(table["state"].isin([-1, 2]))
    daily = pd.DataFrame(
        {
            name: daily_volatility(
                price[(price.index >= inputs.start) & (price.index < inputs.end)],
                inputs.case.timezone,
            )
            for name, price in prices.items()
        }
    )
    typical = daily.agg(["mean", "median"]).T.rename_axis("price")
    result.summary["volatility"] = typical.to_dict("index")
    result.tables["Daily price volatility"] = typical
    result.figures["Daily price volatility"] = lambda: figures.volatility_figure(daily)
