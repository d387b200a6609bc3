"""From a case to the markets that its assets trade in."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pypsa_storage_ext.api.parameters import Parameters, parameter
from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.engines import make_assets
from pypsa_storage_ext.errors import InputError, unknown
from pypsa_storage_ext.markets.market import DAY_AHEAD, IMBALANCE, Market, Venue, imbalance_venue
from pypsa_storage_ext.physics.devices import Asset
from pypsa_storage_ext.physics.ports import check_ports
from pypsa_storage_ext.physics.products import (
    NetworkTerms,
    Product,
    Terms,
    bid_blocks,
    mixed_calls,
    signed_activation,
    within_steps,
)
from pypsa_storage_ext.studies.inputs import Inputs
from pypsa_storage_ext.studies.scenarios import Timeline, make_timeline


class Reserve(Terms):
    """A reserve product in a case. A price or a rate is a number, or the name of a series."""

    capacity_price: float | str = parameter(0, "EUR/MW/h", "Paid for what is held")
    activation: float | str = parameter(
        0, "of the bid", "Share that is called; from -1 (downward) if symmetric"
    )
    activation_down: float | str | None = parameter(
        None, "of the bid", "If symmetric: the share called downward, beside activation"
    )
    activation_price: float | str = parameter(
        "price", "EUR/MWh", "Earned on upward energy, paid on downward energy"
    )


class Risk(Parameters):
    """Aversion to risk, through PyPSA's conditional value at risk."""

    alpha: float = parameter(
        0.9, "", "The worst 1 - alpha of the scenarios form the tail", gt=0, lt=1
    )
    omega: float = parameter(0.5, "", "The weight of the tail against the mean", ge=0, le=1)


class Trading(Parameters):
    """The options that describe a price-taker's markets."""

    step: float | None = parameter(
        None, "min", "Length of a step; by default that of the prices", ge=1
    )
    reserves: dict[str, Reserve | None] = parameter({}, "", "Reserve products, by name")
    shared_bids: bool = parameter(False, "", "Bid the same energy and reserves in every scenario")
    risk: Risk | None = parameter(None, "", "Aversion to risk")


def set_up(inputs: Inputs, options: Trading) -> tuple[list[Asset], Market, Timeline]:
    """Return a case's assets at their venues, those markets, and its steps and scenarios."""
    if not inputs.assets:
        raise InputError("the case has no assets")
    assets = make_assets(inputs.assets, {name: _venues_of(inputs, name) for name in inputs.assets})
    used = dict.fromkeys(device.bus for asset in assets for device in asset.devices)
    timeline = make_timeline(inputs, _step(inputs, options, list(used)))
    venues = {}
    if DAY_AHEAD in used:
        venues[DAY_AHEAD] = Venue(
            _day_ahead(timeline), intervals=_intervals(timeline) if IMBALANCE in used else None
        )
    if IMBALANCE in used:
        columns, table = inputs.need(IMBALANCE).values.columns, timeline.table(IMBALANCE)
        venues[IMBALANCE] = imbalance_venue({name: table[..., i] for i, name in enumerate(columns)})
    products = [
        _product(name, each, timeline, options) for name, each in options.reserves.items() if each
    ]
    if products and len(venues) > 1:
        raise InputError("reserves cannot be combined with trading on two markets")
    if options.risk and len(timeline.horizon.scenarios) < 2:
        raise InputError("options.risk needs at least two scenarios")
    inflows = read_inflows(inputs, timeline)
    risk = options.risk.model_dump() if options.risk else None
    market = Market(timeline.horizon, venues, products, inflows, options.shared_bids, risk)
    return assets, with_further_series(market, assets, timeline), timeline


def with_further_series(market: Market, assets: list[Asset], timeline: Timeline) -> Market:
    """Add the prices at the assets' further ports, and their parameters that vary."""
    inputs, prices, series = timeline.inputs, {}, defaultdict[str, dict[str, Array]](dict)
    for device in (device for asset in assets for device in asset.devices):
        check_ports(device.name, device.plant, device.ports)
        for port, name in device.ports.items():
            if name not in inputs.series or name in market.venues:
                known = unknown("price series", name, inputs.series.keys() - market.venues)
                raise InputError(f"asset {device.name!r}: {port}_bus: {known}")
            prices[name] = timeline.values(name)
        for (owner, key), name in inputs.placement[device.asset].get("series", {}).items():
            if owner == device.key:
                series[device.name][key] = timeline.values(name)
    return replace(market, port_prices=prices, series=dict(series))


def read_inflows(inputs: Inputs, timeline: Timeline) -> dict[str, Any]:
    """Return, by asset, the series that its ``inflow`` names."""
    inflows = {}
    for name, placement in inputs.placement.items():
        if "inflow" in placement:
            if any(plant.inflow_factor is None for plant in inputs.assets[name].devices().values()):
                raise InputError(f"asset {name!r}: this concept takes no series as inflow")
            inflows[name] = timeline.values(placement["inflow"])
    return inflows


def _venues_of(inputs: Inputs, name: str) -> Any:
    venue, devices = inputs.placement[name].get("market", DAY_AHEAD), inputs.assets[name].devices()
    if isinstance(venue, dict):
        for key in venue.keys() - devices.keys():
            raise InputError(f"asset {name!r}: market: {unknown('device', key, devices)}")
        venue = dict.fromkeys(devices, DAY_AHEAD) | venue
    for each in venue.values() if isinstance(venue, dict) else [venue]:
        if each not in (DAY_AHEAD, IMBALANCE):
            raise InputError(f"asset {name!r}: {unknown('market', each, (DAY_AHEAD, IMBALANCE))}")
    return venue


def _price_series(inputs: Inputs) -> str:
    scenarios = inputs.case.scenarios
    return (
        next(iter(scenarios.prices.values()), "price")
        if scenarios and scenarios.kind == "series"
        else "price"
    )


def _step(inputs: Inputs, options: Trading, venues: list[str]) -> pd.Timedelta:
    series = [
        inputs.need(_price_series(inputs) if each == DAY_AHEAD else IMBALANCE) for each in venues
    ]
    if options.step:
        return pd.Timedelta(minutes=options.step)
    return min(
        pd.Timedelta(np.diff(each.values.index.append(pd.DatetimeIndex([each.end]))).min())
        for each in series
    )


def _day_ahead(timeline: Timeline) -> Any:
    if len(timeline.prices) == len(timeline.horizon.scenarios):
        return np.array(list(timeline.prices.values()))
    return timeline.values("price")


def _intervals(timeline: Timeline) -> Any:
    starts = timeline.inputs.need(_price_series(timeline.inputs)).values.index
    intervals = starts.searchsorted(timeline.horizon.snapshots, side="right")
    return None if np.diff(intervals).all() else intervals


def _product(name: str, reserve: Reserve, timeline: Timeline, options: Trading) -> Product:
    given = {key: getattr(reserve, key) for key in Terms.model_fields}
    given["shared"] = reserve.shared or options.shared_bids
    clock = {} if reserve.preset else {"timezone": timeline.inputs.case.timezone}
    terms = NetworkTerms(**given, **clock)
    snapshots = timeline.horizon.snapshots
    if terms.block != "step" and terms.block % timeline.horizon.hours[0]:
        raise InputError(
            f"reserve {name!r}: a block of {terms.block:g} h is not a whole number of steps"
        )
    rate = timeline.values(reserve.activation)
    for scenario, times in enumerate(timeline.times):
        rate[scenario] = signed_activation(name, terms, rate[scenario], pd.DatetimeIndex(times))
    opposed, depth = _within_steps(name, reserve, terms, timeline)
    if reserve.activation_down is not None:
        down = timeline.values(reserve.activation_down)
        rate, opposed = mixed_calls(name, terms, rate, opposed, down)
    price = (
        _day_ahead(timeline)
        if reserve.activation_price == "price"
        else timeline.values(reserve.activation_price)
    )
    unset = np.full(rate.shape, np.nan)
    return Product(
        name,
        terms,
        bid_blocks(terms, snapshots),
        timeline.values(reserve.capacity_price),
        rate,
        price,
        unset,
        opposed,
        depth,
    )


def _within_steps(
    name: str, reserve: Reserve, terms: Terms, timeline: Timeline
) -> tuple[Array, float]:
    """Return a `Product`'s ``opposed`` and ``depth``, from rates that are finer than the steps."""
    inputs, steps, none = timeline.inputs, timeline.steps, np.zeros(timeline.horizon.shape)
    rates = inputs.need(reserve.activation).values if isinstance(reserve.activation, str) else None
    if rates is None or len(rates) <= len(steps) or not steps.isin(rates.index).all():
        return none, 1.0
    fine = signed_activation(name, terms, np.asarray(rates, float)[None], rates.index)
    step = steps.searchsorted(rates.index, side="right") - 1
    _, opposed, depth = within_steps(fine[:, step >= 0], step[step >= 0], len(steps))
    if opposed.any() and inputs.case.engine == "dp":
        timeline.notes.append(
            f"Engine dp nets the calls of {name} within each step, so misses their losses and wear."
        )
        return none, depth
    return opposed[0][timeline.positions], depth
