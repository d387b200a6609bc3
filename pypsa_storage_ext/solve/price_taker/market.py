"""The markets in which a price-taker trades, and the network that stands for them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
import pypsa

from pypsa_storage_ext.api.physics import Array, State
from pypsa_storage_ext.model.rows import Rows
from pypsa_storage_ext.network import components, internals, reserves
from pypsa_storage_ext.network.parts import Placement, part_names
from pypsa_storage_ext.network.results import read_operation, write_native
from pypsa_storage_ext.physics.design import DIRECTIONS
from pypsa_storage_ext.physics.devices import Asset, Device
from pypsa_storage_ext.physics.operation import Horizon, Operation, Run
from pypsa_storage_ext.physics.points import price_key
from pypsa_storage_ext.physics.ports import port_roles

DAY_AHEAD, IMBALANCE = "day_ahead", "imbalance"

ImbalancePrices = Literal["settlement", "dispatch"]

DEPTH = 1e6
"""MW that a market takes or gives at its price: more than any plant's."""


@dataclass(frozen=True)
class Venue:
    """One energy market, by scenario and step.

    Attributes
    ----------
    price
        EUR/MWh.
    can_buy, can_sell
        Where that trade is open.
    intervals
        Numbers the runs of steps over which one position holds, if any is longer than a step.
    """

    price: Array
    can_buy: Any = True
    can_sell: Any = True
    intervals: Array | None = None


def imbalance_venue(table: Mapping[str, Array], prices: ImbalancePrices = "settlement") -> Venue:
    """Return the Dutch imbalance market, for a party that only helps the system.

    It buys in regulation state -1 at the shortage price, and sells in states 1 and 2 at the
    surplus price. The ``dispatch`` prices are those of the balancing energy, which overstate what
    a surplus earns in state 2.
    """
    state, buying, selling = np.asarray(table["state"]), "price_shortage", "price_surplus"
    if prices == "dispatch":
        buying, selling = "price_down", "price_up"
    price = np.select(
        [state == -1, state > 0], [table[buying], table[selling]], table["price_shortage"]
    )
    return Venue(np.nan_to_num(price), state == -1, state > 0)


@dataclass(frozen=True)
class Market:
    """All that a price-taker faces. Each device's ``bus`` names its venue.

    Attributes
    ----------
    horizon
        The snapshots with their hours, and the scenarios with their probabilities.
    venues
        The energy markets, as ``day_ahead`` and ``imbalance``, with their prices.
    products
        The reserve products, with their `terms`, prices and activation by scenario and step.
    inflows
        By asset, the series given for its ``inflow``.
    shared_bids
        Whether day-ahead positions are the same in every scenario.
    risk
        ``alpha`` and ``omega`` of PyPSA's CVaR, if the owner is averse to risk.
    port_prices
        By the name that a plant's further port gives as its bus, what a unit there is worth.
        That is negative for an emission.
    series
        By device and parameter, the values of those that vary.
    """

    horizon: Horizon
    venues: dict[str, Venue]
    products: list[reserves.Product] = field(default_factory=list)
    inflows: dict[str, Array] = field(default_factory=dict)
    shared_bids: bool = False
    risk: dict[str, float] | None = None
    port_prices: dict[str, Array] = field(default_factory=dict)
    series: dict[str, dict[str, Array]] = field(default_factory=dict)

    def given(self, device: Device) -> State:
        """Return what each step brings to a device's state: its series, and its ports' prices."""
        prices = {price_key(port): self.port_prices[bus] for port, bus in device.ports.items()}
        return self.series.get(device.name, {}) | prices

    def priced(self, run: Run) -> Run:
        """Return a run at these markets' prices."""
        prices = {port: self.port_prices[bus] for port, bus in run.device.ports.items()}
        return replace(run, price=self.venues[run.device.bus].price, port_prices=prices)

    @property
    def prices(self) -> dict[str, Array]:
        """The price at each bus."""
        return {name: venue.price for name, venue in self.venues.items()} | self.port_prices

    def expected(self) -> Market | None:
        """Return one scenario at the mean prices, if shared bids make that the same problem."""
        physical = [
            *self.inflows.values(),
            *(side for each in self.products for side in each.called),
        ]
        physical += [
            np.atleast_2d(side) * 1.0
            for v in self.venues.values()
            for side in (v.can_buy, v.can_sell)
        ]
        shared = self.shared_bids and all(each.terms.shared for each in self.products)
        if (
            not shared
            or self.risk
            or self.port_prices
            or self.series
            or set(self.venues) != {DAY_AHEAD}
            or any(np.ptp(each, axis=0).any() for each in physical)
        ):
            return None

        def mean(values: Array) -> Any:
            return (self.horizon.probabilities @ values)[None]

        series = ("capacity_price", "activation", "requirement")
        price = self.venues[DAY_AHEAD].price
        return Market(
            replace(self.horizon, scenarios=[None], probabilities=np.ones(1)),
            {DAY_AHEAD: Venue(mean(price), intervals=self.venues[DAY_AHEAD].intervals)},
            [
                replace(
                    each,
                    **{key: mean(getattr(each, key)) for key in series},
                    activation_price=mean(each.price_of_calls(price)),
                    opposed=each.called.min(axis=0)[:1],
                )
                for each in self.products
            ],
            {name: values[:1] for name, values in self.inflows.items()},
        )

    def frame(self, values: Any) -> pd.Series | pd.DataFrame:
        """Label an array over scenarios and steps, as ``n.storage`` takes it."""
        horizon = self.horizon
        table = pd.DataFrame(
            np.broadcast_to(values, horizon.shape).T, horizon.snapshots, horizon.scenarios
        )
        return table.iloc[:, 0] if horizon.scenarios == [None] else table


def trader(venue: str) -> str:
    """Return the name of the Generator that stands for a venue."""
    return f"{venue} market"


def fill_network(n: pypsa.Network, market: Market, assets: list[Asset]) -> pypsa.Network:
    """Put the markets and the assets into the empty network `n`."""
    horizon, snapshots = market.horizon, market.horizon.snapshots
    n.set_snapshots(snapshots)
    n.snapshot_weightings = pd.Series(horizon.hours, snapshots)
    n.add("Carrier", ["AC", "market"])
    n.add("Bus", list(market.prices))
    traders = [trader(name) for name in market.prices]
    n.add(
        "Generator", traders, bus=list(market.prices), carrier="market", p_nom=DEPTH, p_min_pu=-1.0
    )
    if horizon.scenarios != [None]:
        n.set_scenarios(dict(zip(horizon.scenarios, horizon.probabilities, strict=True)))
    prices = {trader(name): price for name, price in market.prices.items()}
    internals.set_series(n, "Generator", "marginal_cost", prices, snapshots)
    open_links, placements = {}, []
    for asset in assets:
        inflow = market.frame(market.inflows[asset.name]) if asset.name in market.inflows else None
        buses = {device.key: device.bus for device in asset.devices}
        varying = {
            (d.key, k): v for d in asset.devices for k, v in market.series.get(d.name, {}).items()
        }
        placements.append(Placement(asset.name, asset.concept, buses, inflow, varying))
        for device in asset.devices:
            venue = market.venues[device.bus]
            for role, is_open in zip(DIRECTIONS, (venue.can_buy, venue.can_sell), strict=True):
                if not np.all(is_open):
                    open_links[part_names(device.name)[role]] = is_open * 1.0
    components.add_assets(n, placements)
    internals.set_series(n, "Link", "p_max_pu", open_links, snapshots)
    closed = {name: 1 - is_open for name, is_open in open_links.items()}
    internals.set_series(n, "Link", components.CLOSED, closed, snapshots)
    for product in market.products:
        rate = -product.activation if product.terms.direction == "down" else product.activation
        series = {
            "capacity_price": product.capacity_price,
            "activation": rate,
            "activation_price": product.price_of_calls(next(iter(market.venues.values())).price),
        }
        if np.any(product.opposed):
            series["activation"], series["activation_down"] = product.called
        framed = {key: market.frame(values) for key, values in series.items()}
        reserves.add_product(
            n,
            product.name,
            None,
            framed,
            product.terms.model_dump(),
            product.depth,
        )
    if market.risk:
        n.set_risk_preference(**market.risk)
    return n


def add_bid_rules(n: pypsa.Network, market: Market) -> None:
    """Hold each position for its whole interval, and over all scenarios if bids are shared."""
    rows, steps = Rows(n.model), market.horizon.snapshots.get_indexer(internals.model_snapshots(n))
    for name, venue in market.venues.items():
        position = internals.variable_labels(n, "Generator-p", [trader(name)])[0]
        if venue.intervals is not None:
            held = np.broadcast_to(np.diff(venue.intervals[steps]) == 0, position[:, 1:].shape)
            rows.add("position_held", held, [(1, position[:, 1:]), (-1, position[:, :-1])], "=")
        if market.shared_bids and name == DAY_AHEAD:
            rows.add("bids_shared", position[1:] >= 0, [(1, position[1:]), (-1, position[:1])], "=")
    rows.commit()


def read_trades(n: pypsa.Network, market: Market) -> Operation:
    """Return the solved network's schedules at the markets' prices, which its duals may blur."""
    operation = read_operation(n)
    runs = [market.priced(run) for run in operation.runs]
    return Operation(market.horizon, market.products, runs)


def write_trades(n: pypsa.Network, market: Market, operation: Operation) -> pypsa.Network:
    """Put schedules that were made outside `n` into it, as if it had been solved."""
    horizon = market.horizon
    runs = [
        replace(
            run,
            device=replace(
                run.device, parts=part_names(run.device.name, port_roles(run.device.plant))
            ),
        )
        for run in operation.runs
    ]
    write_native(n, replace(operation, runs=runs))
    bought = {trader(name): np.zeros(horizon.shape) for name in market.prices}
    for run in runs:
        for port, flow in run.dispatch.flows.items():
            bought[trader(run.device.ports[port])] -= flow
        bought[trader(run.device.bus)] -= run.dispatch.power - run.dispatch.activated(
            market.products
        )
    internals.set_series(n, "Generator", "p", bought, horizon.snapshots)
    prices = {name: price * horizon.probabilities[:, None] for name, price in market.prices.items()}
    internals.set_series(n, "Bus", "marginal_price", prices, horizon.snapshots)
    books = pd.concat([n.statistics.capex(), n.statistics.opex(), -n.statistics.installed_capex()])
    if n.has_scenarios and not books.empty:
        books = books.groupby("scenario").sum() * n.scenario_weightings["weight"]
    internals.set_objective(n, float(books.sum()))
    return n
