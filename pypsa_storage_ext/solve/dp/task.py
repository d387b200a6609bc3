"""What a dynamic programme is asked, and what it answers."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from pypsa_storage_ext.api.physics import Array, State
from pypsa_storage_ext.api.plant import Plant
from pypsa_storage_ext.physics.automaton import Phase
from pypsa_storage_ext.physics.products import Product


@dataclass
class Task:
    """One plant's problem over one run of steps; see `grid.Steps` for the arrays.

    Attributes
    ----------
    start, final
        MWh at the start, and the least at the end. Without `start` the two are the same.
    phase, others
        The commitment at the start, and the further states if they are not the plant's usual ones.
    steered
        The further state that the grid covers; by default the first that the schedule moves.
    goes_on
        Whether a later window must be able to run out the least time of the last start.
    kept
        MWh, and the EUR that the store is worth with them at the end.
    closed
        Whether the level should not end above `final` either.
    returns
        Whether it must not, even if that gains nothing.
    like
        The rest of the state, for all steps or for each.
    strict
        Whether the level must keep to its limits even while the plant stands still.
    connection
        The MW, within `least` and `most`, on which the lattice should have a move.
    bid
        The one reserve product that the lattice can bid for exactly; `bids` is for the grid.
    guide
        MWh at the end of each step, from an earlier schedule. The grid of a store that takes many
        steps to fill covers only a corridor around them, so that it is as fine as a small store's.
        That is discrete differential dynamic programming (Heidari et al., 1971).
    """

    hours: Array
    weight: Array
    price: Array
    start: float | None
    final: float | None
    phase: Phase = Phase()  # noqa: RUF009
    like: State | None = None
    knots: Array | None = None
    worth: Array | None = None
    bids: Array | None = None
    least: Any = -np.inf
    most: Any = np.inf
    inflow: Any = 0.0
    floor: Any = -np.inf
    ceiling: Any = np.inf
    most_spill: float = np.inf
    connection: float = np.inf
    closed: bool = False
    returns: bool = False
    strict: bool = False
    bid: Bid | None = None
    guide: Array | None = None
    others: State = field(default_factory=dict)
    steered: str | None = None
    goes_on: bool = False
    kept: tuple[tuple[float, ...], tuple[float, ...]] = ((0.0,), (0.0,))

    def gain_at(self, levels: Array) -> Array:
        """Return the EUR by which the store is worth more at these last MWh than at its start."""
        return np.asarray(np.interp(levels, *self.kept) - np.interp(self.start or 0, *self.kept))

    def each_step(self, name: str) -> Array:
        """Return one of the fields with a value for every step."""
        return np.array(np.broadcast_to(getattr(self, name), self.hours.shape), dtype=float)

    def at_price(self, price: Array) -> Task:
        """Return the problem at other energy prices, which activated reserve also pays."""
        bid = self.bid and self.bid._replace(
            value=self.bid.value + self.bid.activation * (self.price - price)
        )
        return replace(self, price=price, bid=bid)

    def at_steps(self, steps: Array | slice) -> Task:
        """Return the problem over a selection of its steps."""
        arrays = {
            key: value[steps]
            for key, value in vars(self).items()
            if isinstance(value, np.ndarray) and value.ndim
        }
        bid = self.bid and self.bid._replace(
            value=self.bid.value[steps], activation=self.bid.activation[steps]
        )
        like = self.like and {k: v[steps] if np.ndim(v) else v for k, v in self.like.items()}
        return replace(self, **arrays, like=like, bid=bid)  # type: ignore[arg-type]


class Bid(NamedTuple):
    """A reserve that is bid anew in each step; `hours` of it must be backed."""

    value: Array
    activation: Array
    up: bool
    down: bool
    hours: float
    limit: float

    @classmethod
    def for_product(cls, product: Product, plant: Plant, scenario: int, value: Array) -> Bid:
        """Return the bid of one plant, where one MW earns `value` EUR an hour."""
        terms = product.terms
        rise, fall = plant.reach(terms.response_time)
        limits = (rise if terms.up else None, fall if terms.down else None, terms.limit)
        limit = min(each for each in limits if each is not None)
        rate = product.activation[scenario]
        return cls(value, rate, terms.up, terms.down, float(terms.backing), limit)


class Path(NamedTuple):
    """A schedule, with what it earns by the programme's values."""

    value: float
    start: float
    mode: Array
    power: Array
    cost: Array
    level: Array
    spill: Array
    held: Array
