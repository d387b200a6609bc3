"""Reserve products: their terms, their series and who can offer them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import field_validator, model_validator

from pypsa_storage_ext.api.parameters import Parameters, TimeZone, parameter
from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.api.scheme import Scheme
from pypsa_storage_ext.errors import InputError, unknown
from pypsa_storage_ext.markets.reserve_presets import CLOCKS, PRESETS
from pypsa_storage_ext.physics.design import Design
from pypsa_storage_ext.physics.devices import Device

PROVIDERS = {"Generator": "generators", "StorageUnit": "storage_units", "Link": "links"}
"""The ordinary components that can hold reserves, with the keys that list them."""

_BLOCK_HOURS = {"day": 24.0, "4h": 4.0}


class Terms(Parameters):
    """The rules of a reserve product."""

    preset: str | None = parameter(
        None, "", "A market's rules, such as be_fcr or nl_afrr_up; your own values win"
    )
    direction: Literal["up", "down", "symmetric"] = parameter(
        "up", "", "Upward is more power into the grid"
    )
    response_time: float = parameter(450, "s", "Time to reach the full bid", gt=0)
    block: Literal["step"] | float = parameter(
        "step", "h", "How long one bid holds: step, 4h, day, or hours that divide a day"
    )
    backing: Literal["worst_case"] | float = parameter(
        1.0, "h", "Full activation that the store must cover; worst_case is the whole block"
    )
    call_depth: float | None = parameter(
        None, "of the bid", "How much is called at a time; see the calls within a step", gt=0, le=1
    )
    limit: float | None = parameter(None, "MW", "The most that may be held in all", ge=0)
    shared: bool = parameter(False, "", "Hold the same MW in every scenario")
    assets: list[str] | None = parameter(
        None, "", "The assets that offer it; by default all that are fast enough"
    )

    @model_validator(mode="before")
    @classmethod
    def _apply_preset(cls, given: Any) -> Any:
        if not isinstance(given, Mapping) or (name := given.get("preset")) is None:
            return given
        if not isinstance(name, str) or name not in PRESETS:
            raise ValueError(unknown("preset", name, PRESETS))
        clock = {"timezone": CLOCKS[name[:2]]} if "timezone" in cls.model_fields else {}
        return {**PRESETS[name], **clock, **given}

    @field_validator("block", mode="before")
    @classmethod
    def _read_block(cls, block: Any) -> Any:
        hours = _BLOCK_HOURS.get(block, block) if isinstance(block, str) else block
        if hours != "step" and not (
            isinstance(hours, int | float) and hours > 0 and 24 % hours == 0
        ):
            raise ValueError(f"must be step, 4h, day, or hours that divide a day, not {block!r}")
        return hours

    @field_validator("backing", mode="before")
    @classmethod
    def _read_backing(cls, backing: Any) -> Any:
        if backing != "worst_case" and not (isinstance(backing, int | float) and backing >= 0):
            raise ValueError(f"must be worst_case or a number of hours, not {backing!r}")
        return backing

    @property
    def up(self) -> bool:
        """Whether the plant must be able to raise its power."""
        return self.direction != "down"

    @property
    def down(self) -> bool:
        """Whether the plant must be able to lower its power."""
        return self.direction != "up"


class NetworkTerms(Terms):
    """The rules of a reserve product in a network."""

    timezone: TimeZone = parameter("UTC", "", "The clock that blocks follow")
    generators: list[str] = parameter([], "", "Ordinary generators that offer it too")
    storage_units: list[str] = parameter([], "", "StorageUnits that offer it too")
    links: list[str] = parameter([], "", "Links that offer it too")
    generator_share: float = parameter(
        1.0, "of capacity", "The most that each of these components may hold", ge=0, le=1
    )

    @property
    def others(self) -> dict[str, list[str]]:
        """The ordinary components that offer it, by their kind."""
        return {kind: names for kind, key in PROVIDERS.items() if (names := getattr(self, key))}


@dataclass
class Product:
    """A reserve product over a horizon; its series run over scenarios and steps.

    `activation` is the signed share of the bid that is called, positive upward, and `opposed` the
    share that is called both ways on top. Calls take `depth` of the bid, unless the terms say.
    `blocks` numbers the bid blocks, and `requirement` is NaN where there is none. Without an
    `activation_price`, calls settle at the price of each provider's bus. They must be able to
    reach `bus`, or without one the grid's markets or loads.
    """

    name: str
    terms: NetworkTerms
    blocks: Array
    capacity_price: Array
    activation: Array
    activation_price: Array | None
    requirement: Array
    opposed: Any = 0.0
    depth: float = 1.0
    bus: str | None = None

    @property
    def called(self) -> Array:
        """The shares of the bid that are called upward, and downward."""
        return np.asarray(np.maximum([self.activation, -self.activation], 0) + self.opposed)

    @property
    def is_stepwise(self) -> bool:
        """Whether each step's bid, and its backing, stand by themselves."""
        return self.terms.backing != "worst_case" and self.blocks[-1] + 1 == len(self.blocks)

    @property
    def most_wanted(self) -> float:
        """The MW beyond which holding more is not allowed, or is worth nothing."""
        limit = np.inf if self.terms.limit is None else self.terms.limit
        if (self.capacity_price > 0).any() or self.called.any():
            return limit
        return min(limit, float(np.nan_to_num(self.requirement).max()))

    def price_of_calls(self, energy_price: Array) -> Array:
        """Return the EUR/MWh at which calls settle, for a provider that trades at that price."""
        return energy_price if self.activation_price is None else self.activation_price

    def margin(self, energy_price: Array) -> Array:
        """Return the EUR an hour that one MW earns, beyond its energy's worth at that price."""
        premium = self.price_of_calls(energy_price) - energy_price
        return self.capacity_price + self.activation * premium

    def offered_by(self, device: Device) -> bool:
        """Tell whether `device` takes part."""
        listed = self.terms.assets is None or device.asset in self.terms.assets
        return listed and not isinstance(device.plant, Scheme) and _fast_enough(self.terms, device)

    def check_providers(self, devices: Sequence[Device]) -> None:
        """Refuse a product that nothing can offer, or that names an asset that cannot."""
        terms, assets = self.terms, list(dict.fromkeys(device.asset for device in devices))
        able = {device.asset for device in devices if self.offered_by(device)}
        for asset in terms.assets or []:
            if asset not in assets:
                raise InputError(f"reserve {self.name!r}: {unknown('asset', asset, assets)}")
        schemes = {device.asset for device in devices if isinstance(device.plant, Scheme)}
        for asset in schemes.intersection(terms.assets or []):
            raise InputError(f"reserve {self.name!r}: asset {asset!r} cannot offer reserves")
        assets = [asset for asset in assets if asset not in schemes]
        expected = terms.assets or ([] if able or terms.others else assets)
        if slow := [asset for asset in expected if asset not in able]:
            raise InputError(
                f"reserve {self.name!r}: asset {slow[0]!r} is too slow for a response_time of "
                f"{terms.response_time:g} s"
            )
        if not able and not terms.others:
            raise InputError(f"reserve {self.name!r}: no asset or generator offers it")


def _fast_enough(terms: Terms, device: Device) -> bool:
    rise, fall = Design(device.plant).drawn.reach(terms.response_time)
    return (rise > 0 or not terms.up) and (fall > 0 or not terms.down)


def signed_activation(name: str, terms: Terms, rate: Array, times: Sequence[Any]) -> Array:
    """Check an activation rate, and return it positive upward."""
    lowest = -1 if terms.direction == "symmetric" else 0
    if (wrong := ~((rate >= lowest) & (rate <= 1))).any():
        first = np.argwhere(wrong)[0]
        raise InputError(
            f"reserve {name!r}: the activation rate must lie between {lowest} and 1, but is "
            f"{rate[tuple(first)]:g} at {times[first[-1]]}"
        )
    return -rate if terms.direction == "down" else rate


def mixed_calls(
    name: str, terms: Terms, rate: Array, opposed: Array, down: Array
) -> tuple[Array, Array]:
    """Return ``activation`` and ``opposed`` with a further share that is called `down`."""
    if terms.direction != "symmetric":
        raise InputError(f"reserve {name!r}: activation_down is for a symmetric product")
    upward, downward = np.maximum(rate, 0) + opposed, np.maximum(-rate, 0) + opposed + down
    if (down < 0).any() or (upward + downward > 1 + 1e-9).any():
        raise InputError(
            f"reserve {name!r}: activation_down must lie between 0 and 1 less the activation"
        )
    return upward - downward, np.minimum(upward, downward)


def within_steps(rates: Array, step: Array, count: int) -> tuple[Array, Array, float]:
    """Sum up signed rates, by scenario and moment, of which `step` says where each belongs.

    Returns
    -------
    tuple
        A `Product`'s ``activation``, ``opposed`` and ``depth``.
    """
    moments = np.bincount(step, minlength=count)
    up, down = (
        np.array([np.bincount(step, np.maximum(sign * each, 0), count) for each in rates]) / moments
        for sign in (1, -1)
    )
    return up - down, np.minimum(up, down), call_depth(rates)


def call_depth(rates: Array) -> float:
    """Return the share of the bid at which equal calls have the variance of `rates`."""
    return float((rates**2).sum() / np.abs(rates).sum()) if rates.any() else 1.0


def bid_blocks(terms: NetworkTerms, snapshots: pd.Index) -> Array:
    """Number the blocks of a product from 0, following the local clock."""
    if terms.block == "step":
        return np.arange(len(snapshots))
    times = snapshots.get_level_values(-1)
    if not isinstance(times, pd.DatetimeIndex):
        raise InputError("bid blocks need snapshots that are times")
    clock = times.tz_localize("UTC").tz_convert(terms.timezone).tz_localize(None)
    changes = np.diff(clock.floor(pd.Timedelta(hours=terms.block)).asi8) != 0
    if isinstance(snapshots, pd.MultiIndex):
        changes |= np.diff(snapshots.codes[0]) != 0
    return np.cumsum(np.insert(changes, 0, False))
