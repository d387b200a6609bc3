"""From a case to the markets that its assets trade in."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pypsa_storage_ext.api.parameters import Parameters, parameter, unit_of
from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.api.scheme import port_parameter, ports_of
from pypsa_storage_ext.data.other_units import PRICE_PER_TONNE
from pypsa_storage_ext.data.units import ENERGY_PRICE
from pypsa_storage_ext.errors import InputError, unknown
from pypsa_storage_ext.physics.devices import Asset, Device
from pypsa_storage_ext.physics.ports import check_ports, emits
from pypsa_storage_ext.solve.price_taker.market import (
    DAY_AHEAD,
    IMBALANCE,
    ImbalancePrices,
    Market,
    Venue,
    imbalance_venue,
)
from pypsa_storage_ext.studies.engines import make_assets
from pypsa_storage_ext.studies.inputs import Inputs
from pypsa_storage_ext.studies.reserve_products import Reserve, read_product
from pypsa_storage_ext.studies.scenarios import Timeline, make_timeline
from pypsa_storage_ext.studies.series_units import PRICE, inflow_scale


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
    shared_bids: bool | None = parameter(
        None, "", "Bid the same energy and reserves in every scenario; by default for forecasts"
    )
    imbalance_prices: ImbalancePrices = parameter(
        "settlement", "", "settlement (the surplus and shortage prices), or dispatch (up and down)"
    )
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
            timeline.values("price", ENERGY_PRICE, "the day-ahead market"),
            intervals=_intervals(timeline) if IMBALANCE in used else None,
        )
    if IMBALANCE in used:
        columns, table = inputs.need(IMBALANCE).values.columns, timeline.table(IMBALANCE)
        by_column = {name: table[..., i] for i, name in enumerate(columns)}
        venues[IMBALANCE] = imbalance_venue(by_column, options.imbalance_prices)
    shared, scenarios = options.shared_bids, inputs.case.scenarios
    if shared is None:
        # The bid is made before it is known which of the forecasts comes true.
        shared = scenarios is not None and scenarios.kind == "forecast"
    price = next(iter(venues.values())).price
    products = [
        read_product(name, each, timeline, price, shared_bids=shared)
        for name, each in options.reserves.items()
        if each
    ]
    if products and len(venues) > 1:
        raise InputError("reserves cannot be combined with trading on two markets")
    if options.risk and len(timeline.horizon.scenarios) < 2:
        raise InputError("options.risk needs at least two scenarios")
    inflows = read_inflows(inputs, timeline)
    risk = options.risk.model_dump() if options.risk else None
    market = Market(timeline.horizon, venues, products, inflows, shared, risk)
    return assets, with_further_series(market, assets, timeline), timeline


def with_further_series(market: Market, assets: list[Asset], timeline: Timeline) -> Market:
    """Add the prices at the assets' further ports, and their parameters that vary."""
    inputs, prices = timeline.inputs, dict[str, Array]()
    series = defaultdict[str, dict[str, Array]](dict)
    for device in (device for asset in assets for device in asset.devices):
        check_ports(device.name, device.plant, device.ports)
        for port, name in device.ports.items():
            if name not in inputs.series or name in market.venues:
                known = unknown("price series", name, inputs.series.keys() - market.venues)
                raise InputError(
                    f"asset {device.name!r}: {port_parameter(device.plant, port)}: {known}"
                )
            price = _port_price(device, port, timeline)
            if not np.array_equal(prices.setdefault(name, price), price):
                raise InputError(
                    f"asset {device.name!r}: {port}_bus: data.{name} is the price both of an "
                    "emission and of a good; give each a series of its own"
                )
        for (owner, key), name in inputs.placement[device.asset].get("series", {}).items():
            if owner == device.key:
                unit = unit_of(type(device.plant), key)
                use = f"asset {device.name!r}: {key}"
                series[device.name][key] = timeline.values(name, unit, use)
    return replace(market, port_prices=prices, series=dict(series))


def _port_price(device: Device, port: str, timeline: Timeline) -> Array:
    """Return what a unit is worth at a port's bus: an emission's price counts against it."""
    use, name = f"asset {device.name!r}: {port}_bus", device.ports[port]
    is_energy, is_emission = ports_of(device.plant)[port], emits(device.plant, port)
    unit = ENERGY_PRICE if is_energy else PRICE_PER_TONNE if is_emission else PRICE
    price = timeline.values(name, unit, use)
    if not is_emission:
        return price
    if price.mean() < 0:
        timeline.notes.append(
            f"{device.name} is paid for emitting {port}, since data.{name} is negative; if it "
            "should pay, give the price as a positive number."
        )
    return -price


def read_inflows(inputs: Inputs, timeline: Timeline) -> dict[str, Any]:
    """Return, by asset, the series that its ``inflow`` names, in its concept's own unit."""
    return {
        name: inflow_scale(inputs, name) * timeline.values(placement["inflow"])
        for name, placement in inputs.placement.items()
        if "inflow" in placement
    }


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


def _intervals(timeline: Timeline) -> Any:
    starts = timeline.inputs.need(_price_series(timeline.inputs)).values.index
    intervals = starts.searchsorted(timeline.horizon.snapshots, side="right")
    return None if np.diff(intervals).all() else intervals
