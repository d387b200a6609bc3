"""The reserve products of a price-taker's case."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from pypsa_storage_ext.api.parameters import parameter
from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.data.units import CAPACITY_PRICE, ENERGY_PRICE
from pypsa_storage_ext.errors import InputError
from pypsa_storage_ext.physics.products import (
    NetworkTerms,
    Product,
    Terms,
    bid_blocks,
    call_depth,
    mixed_calls,
    signed_activation,
)
from pypsa_storage_ext.studies.scenarios import Timeline
from pypsa_storage_ext.studies.series_units import SHARE


class Reserve(Terms):
    """A reserve product in a case. A price or a rate is a number, or the name of a series."""

    shared: bool | None = parameter(  # type: ignore[assignment]
        None, "", "Hold the same MW in every scenario; by default as shared_bids"
    )
    capacity_price: float | str = parameter(0, "EUR/MW/h", "Paid for what is held")
    activation: float | str = parameter(
        0, "of the bid", "Share that is called; from -1 (downward) if symmetric"
    )
    activation_down: float | str | None = parameter(
        None, "of the bid", "If symmetric: the share called downward, beside activation"
    )
    activation_price: float | str | None = parameter(
        None, "EUR/MWh", "Earned upward and paid downward; by default the price of the market"
    )


def read_product(
    name: str, reserve: Reserve, timeline: Timeline, energy_price: Array, *, shared_bids: bool
) -> Product:
    """Return a product on the case's steps, for providers that trade at `energy_price`."""

    def values(key: str, unit: str) -> Array:
        return timeline.values(getattr(reserve, key), unit, f"reserve {name!r}: {key}")

    given = {key: getattr(reserve, key) for key in Terms.model_fields}
    given["shared"] = shared_bids if reserve.shared is None else reserve.shared
    clock = {} if reserve.preset else {"timezone": timeline.inputs.case.timezone}
    terms = NetworkTerms(**given, **clock)
    if terms.block != "step" and terms.block % timeline.horizon.hours[0]:
        raise InputError(
            f"reserve {name!r}: a block of {terms.block:g} h is not a whole number of steps"
        )
    rate = values("activation", SHARE)
    for scenario, times in enumerate(timeline.times):
        rate[scenario] = signed_activation(name, terms, rate[scenario], pd.DatetimeIndex(times))
    opposed, depth = _within_steps(name, reserve, terms, timeline)
    if reserve.activation_down is not None:
        rate, opposed = mixed_calls(name, terms, rate, opposed, values("activation_down", SHARE))
    if reserve.activation_price is not None:
        energy_price = values("activation_price", ENERGY_PRICE)
    blocks, unset = bid_blocks(terms, timeline.horizon.snapshots), np.full(rate.shape, np.nan)
    paid = values("capacity_price", CAPACITY_PRICE)
    return Product(name, terms, blocks, paid, rate, energy_price, unset, opposed, depth)


def _within_steps(
    name: str, reserve: Reserve, terms: Terms, timeline: Timeline
) -> tuple[Array, float]:
    """Return a `Product`'s ``opposed`` and ``depth``, from rates that are finer than the steps."""
    inputs, steps = timeline.inputs, timeline.steps
    rates = inputs.need(reserve.activation) if isinstance(reserve.activation, str) else None
    if rates is None or len(rates.values) <= len(steps):
        return np.zeros(timeline.horizon.shape), 1.0
    fine = signed_activation(name, terms, rates.values.to_numpy(float), rates.values.index)
    up, down = (
        replace(rates, values=rates.values.mul(sign).clip(lower=0)).on(steps, end=inputs.end)
        for sign in (1, -1)
    )
    return np.minimum(up, down).to_numpy()[timeline.positions], call_depth(fine)
