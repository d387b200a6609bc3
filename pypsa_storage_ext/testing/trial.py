"""A small market in which the kit lets assets trade."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pypsa_storage_ext.api.concept import Concept
from pypsa_storage_ext.api.parameters import declared_ports
from pypsa_storage_ext.api.plant import Plant
from pypsa_storage_ext.physics.curves import Curves
from pypsa_storage_ext.physics.devices import Asset
from pypsa_storage_ext.physics.operation import Horizon
from pypsa_storage_ext.physics.ports import given_ports, needed_ports
from pypsa_storage_ext.physics.replay.statement import Replay
from pypsa_storage_ext.solve.price_taker.market import DAY_AHEAD, Market, Venue
from pypsa_storage_ext.studies import engines

_PRICES = np.array([20, 30, 25, 500, 650, 600, 40, 10, 15, 550, 700, 450.0])
"""EUR/MWh, spread so widely that any plant cycles."""

_FUEL_PRICE, _SALE_PRICE = 20.0, 150.0


@dataclass
class Trial:
    """One solve, with its replay."""

    solved: engines.Solved
    replay: Replay

    def profit(self, asset: str) -> float:
        """Return the EUR that an asset's schedule promises."""
        return float(self.replay.summary["profit"][asset])


def market_for(
    concept: Concept, *, split: Sequence[float] = (1.0,), probabilities: Sequence[float] = (1.0,)
) -> Market:
    """Return twelve prices, each held for a time in which the store does not yet fill.

    Parameters
    ----------
    split
        The shares into which each price's time is cut, one snapshot each.
    probabilities
        Those of the scenarios, which all have the same prices.
    """
    curves = [Curves(plant) for plant in concept.devices().values()]
    held = min(1.0, *((each.high - each.low) / each.rating / 4 or 1 for each in curves))
    # Prices stay high or low for three steps, which must last for a plant's least time up.
    held = max(held, *(each.automaton.min_up / 3 for each in curves))
    hours = np.tile(split, len(_PRICES)) * max(round(held * 60), 1) / 60
    starts = pd.to_timedelta(np.cumsum(hours) - hours, "h").round("s")
    snapshots = pd.DatetimeIndex(pd.Timestamp("2030-01-01") + starts, name="snapshot")
    horizon = Horizon(snapshots, hours, hours)
    if len(probabilities) > 1:
        horizon.scenarios = [f"scenario {number}" for number in range(len(probabilities))]
        horizon.probabilities = np.array(probabilities)
    prices = np.tile(_PRICES.repeat(len(split)), (len(probabilities), 1))
    ports = {
        bus: 0 * prices + (_FUEL_PRICE if port in needed_ports(plant) else _SALE_PRICE)
        for plant in concept.devices().values()
        for port, bus in given_ports(plant).items()
    }
    return Market(horizon, {DAY_AHEAD: Venue(prices)}, port_prices=ports)


def connected(concept: Concept) -> Concept:
    """Give every port of energy, and every other that is needed, a bus."""

    def buses(plant: Plant) -> dict[str, str]:
        used = {port for path in plant.transfers() for port in (path.source, path.target)}
        flows, needed = Curves(plant).sampled_flows, needed_ports(plant)
        return {
            f"{port}_bus": port
            for port, is_energy in declared_ports(type(plant)).items()
            if port in needed or (is_energy and (port in used or flows[port].any()))
        }

    return changed(concept, buses)


def changed(concept: Concept, changes: Callable[[Plant], Mapping[str, Any]]) -> Concept:
    """Return the concept with other values in each of its plants."""
    plants = {
        # Resizing to the same sizes makes a store that is tied to the power follow it.
        key: each.model_copy(update=changes(each)).resized({})
        for key, each in concept.devices().items()
    }
    return plants[""] if "" in plants else concept.model_copy(update=plants)


def placed(concepts: Mapping[str, Concept]) -> list[Asset]:
    """Return the concepts as assets on the day-ahead market."""
    return engines.make_assets(dict(concepts), dict.fromkeys(concepts, DAY_AHEAD))


def trade(
    concepts: Mapping[str, Concept], market: Market, engine: engines.Engine = "linopy"
) -> Trial:
    """Solve and replay."""
    solved = engines.solve(placed(concepts), market, engines.Settings(engine))
    return Trial(solved, Replay(solved.operation))
