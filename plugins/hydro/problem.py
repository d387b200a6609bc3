"""The day-ahead problem of the paper, as its own methods see it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pypsa_storage_ext import InputError

from .plant import PumpedHydro

if TYPE_CHECKING:
    from pypsa_storage_ext.studies import Asset, Market

UP, DOWN = 1, -1
CALLS = (0, UP, DOWN)
"""No activation, and full activation on each side."""


class Offer(NamedTuple):
    """A reserve product; `earns` is the EUR for one MW held throughout."""

    name: str
    up: bool
    down: bool
    seconds: float
    earns: float
    limit: float
    plants: np.ndarray

    def serves(self, side: int) -> bool:
        """Tell whether it can be called on `side`."""
        return self.up if side == UP else self.down


@dataclass(frozen=True)
class Problem:
    """Plants behind one bid.

    One bid for all price scenarios (eq. 4) earns the most at their mean, which is `price`.
    """

    plants: dict[str, PumpedHydro]
    hours: np.ndarray
    price: np.ndarray
    offers: list[Offer]

    @classmethod
    def of(cls, assets: list[Asset], market: Market) -> Problem:
        """Read the problem from a case's markets, or say what the paper's model lacks."""
        horizon, plants = market.horizon, {}
        for asset in assets:
            plant = asset.concept
            if not isinstance(plant, PumpedHydro):
                raise _beyond(f"asset {asset.name!r} is not pumped_hydro")
            if any(size.extendable or not size.low for size in plant.sizes()):
                raise _beyond(f"asset {asset.name!r} has a size that is extendable or zero")
            if plant.cyclic or asset.name in market.inflows or asset.devices[0].bus != "day_ahead":
                raise _beyond(f"asset {asset.name!r} is cyclic, has an inflow or another market")
            if plant.units or plant.p_nom_store is not None or plant.lower_unlimited:
                raise _beyond(f"asset {asset.name!r} has units, a p_nom_store or only a head")
            if plant.plants != 1 or plant.plants_extendable:
                raise _beyond(f"asset {asset.name!r} stands for several plants")
            plants[asset.name] = plant
        if horizon.hours.sum() > 25:
            raise _beyond("the period is longer than a day")
        if market.risk or (len(horizon.scenarios) > 1 and not market.shared_bids):
            raise _beyond("the scenarios do not have shared_bids, or are weighed by risk")
        offers = []
        for product in market.products:
            terms = product.terms
            if terms.backing != "worst_case" or product.blocks.any() or product.activation.any():
                raise _beyond(
                    f"reserve {product.name!r} is not one bid for the whole period, with "
                    "worst_case backing and no expected activation"
                )
            offers.append(
                Offer(
                    product.name,
                    terms.up,
                    terms.down,
                    terms.response_time,
                    horizon.total(product.capacity_price),
                    np.inf if terms.limit is None else terms.limit,
                    np.array([product.offered_by(asset.devices[0]) for asset in assets]),
                )
            )
        price = horizon.probabilities @ market.venues["day_ahead"].price
        return cls(plants, horizon.hours, price, offers)

    def serving(self, side: int) -> np.ndarray:
        """Return 1 for each offer that can be called on `side`, and 0 for the others."""
        return np.array([each.serves(side) for each in self.offers], dtype=float)


def _beyond(reason: str) -> InputError:
    return InputError(f"the paper's methods do not apply, since {reason}; use study merchant")


class Plan(NamedTuple):
    """What a method promises: MW, MWh and EUR an hour by plant and step; MW by plant and offer."""

    power: np.ndarray
    level: np.ndarray
    cost: np.ndarray
    held: np.ndarray

    def profit(self, problem: Problem) -> float:
        """Return eq. 3."""
        reserves = self.held.sum(axis=0) @ [each.earns for each in problem.offers]
        return float(
            (problem.price * self.power - self.cost).sum(axis=0) @ problem.hours + reserves
        )
