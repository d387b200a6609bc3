"""``n.storage``: the assets of a network."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_storage_ext.api.registry import concepts, pop_active
from pypsa_storage_ext.errors import InputError, StorageWarning, unknown
from pypsa_storage_ext.extension.given import is_series, take_series, with_series
from pypsa_storage_ext.network import components, internals, reserves
from pypsa_storage_ext.network.assets import owned, read_assets
from pypsa_storage_ext.network.plain import Plain
from pypsa_storage_ext.network.results import read_horizon, read_operation
from pypsa_storage_ext.physics.caveats import limits_on
from pypsa_storage_ext.physics.devices import Asset, device_name
from pypsa_storage_ext.replay.delivery import PENALTY
from pypsa_storage_ext.replay.statement import Replay
from pypsa_storage_ext.solve.outcome import Outcome

if TYPE_CHECKING:
    from pypsa_storage_ext.plot import Plots


class StorageAccessor:
    """Adds, removes, lists and replays assets. The network's own tables are its only state."""

    def __init__(self, n: pypsa.Network) -> None:
        self._n = n

    def add(
        self,
        concept: str,
        name: str | Sequence[str],
        *,
        bus: str | Sequence[str] | Mapping[str, str],
        overwrite: bool = False,
        **parameters: Any,
    ) -> None:
        """Add an asset, or several that are alike.

        Parameters
        ----------
        concept
            The kind of storage; ``pypsa-storage list`` shows those that are installed.
        name
            One name, or a list of them.
        bus
            One bus, a list with one for each name, or one for each device by its name.
        overwrite
            Replace an asset of that name.
        **parameters
            The concept's parameters, and ``preset``. A concept that takes ``inflow`` also
            takes a number or a Series for it, or a DataFrame with a column for each scenario.
        """
        names = _listed(name)
        if isinstance(bus, pd.Series) and not isinstance(bus.index, pd.RangeIndex):
            for missing in (each for each in names if each not in bus.index):
                raise InputError(f"bus has no entry for {missing!r}; a Series is aligned by name")
            bus = list(bus[names])
        buses: list[Any] = (
            [bus] * len(names)
            if isinstance(bus, Mapping) or not pd.api.types.is_list_like(bus)
            else list(bus)
        )
        if len(buses) != len(names) or not names:
            raise InputError(f"{len(names)} names were given with {len(buses)} buses")
        if len(set(names)) < len(names):
            raise InputError(f"asset {max(names, key=names.count)!r} is named twice")
        series = isinstance(parameters.get("inflow"), pd.Series | pd.DataFrame | np.ndarray)
        kind = concepts().get(concept) if isinstance(concept, str) else None
        if "inflow" in parameters and kind and getattr(kind, "inflow_factor", None):
            series |= "inflow" not in kind.model_fields
        inflow = parameters.pop("inflow") if series else None
        active = pop_active(concept, names[0], parameters)
        varying = {
            key: components.as_series(self._n, values, f"asset {names[0]!r}: {key[1]}")
            for key, values in take_series(concept, parameters, is_series).items()
        }
        asset = with_series(concept, names[0], parameters, varying)
        components.add_assets(
            self._n,
            asset,
            dict(zip(names, buses, strict=True)),
            inflow,
            overwrite=overwrite,
            active=active,
            series=varying,
        )
        for key, plant in asset.devices().items():
            for remark in limits_on(plant):
                place = f"asset {device_name(names[0], key)!r}"
                warnings.warn(f"{place}: {remark}", StorageWarning, stacklevel=2)

    def add_reserve(
        self,
        name: str,
        *,
        capacity_price: Any = 0.0,
        requirement: Any = None,
        activation: Any = 0.0,
        activation_price: Any = 0.0,
        activation_down: Any = None,
        bus: str | None = None,
        **terms: Any,
    ) -> None:
        """Add a reserve product. The first five keywords take a number or a series.

        Parameters
        ----------
        name
            The product's name.
        capacity_price
            EUR for each MW that is held for an hour.
        requirement
            MW that must be held; `reserve_prices` then gives what they cost.
        activation
            The share of the bid that is called, from 0 to 1; from -1 (downward) if symmetric.
            A Series may be finer than the snapshots, and its calls in both directions then count.
        activation_down
            For a symmetric product, the share that is called downward beside `activation`.
        activation_price
            EUR/MWh, earned on upward energy and paid on downward energy.
        bus
            Where activated energy leaves the network; by default the first provider's bus.
        **terms
            ``preset``, ``direction``, ``response_time``, ``block``, ``backing``, ``call_depth``,
            ``limit``, ``shared``, ``assets``, ``generators``, ``storage_units``, ``links``,
            ``generator_share`` and ``timezone``.
        """
        series = {
            "capacity_price": capacity_price,
            "requirement": requirement,
            "activation": activation,
            "activation_price": activation_price,
            "activation_down": activation_down,
        }
        reserves.add_product(self._n, name, bus, series, terms)

    def remove(self, name: str | Sequence[str]) -> None:
        """Remove assets or reserve products, with all their components."""
        components.remove_owned(self._n, _listed(name))

    def __getitem__(self, concept: str) -> pd.DataFrame:
        """Return one concept's assets: their bus, parameters and optimised sizes (``x_opt``).

        The table is a copy; change an asset with ``add(..., overwrite=True)``.
        """
        if concept not in (known := concepts()):
            raise InputError(unknown("concept", concept, known))
        rows = {
            asset.name: _row(asset)
            for asset in read_assets(self._n)
            if asset.concept.concept == concept
        }
        empty = None if rows else ["bus", *known[concept].model_fields]
        return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="name"), empty)

    def __iter__(self) -> Iterator[str]:
        """Iterate over the concepts that the network holds."""
        return iter(dict.fromkeys(asset.concept.concept for asset in read_assets(self._n)))

    @property
    def outcome(self) -> Outcome | None:
        """How the last solve went: its gap and bound, and whether it is deliverable."""
        return self._n.optimize.outcome

    @property
    def reserve_prices(self) -> pd.DataFrame:
        """What one more MW of each reserve product is worth, in EUR an hour."""
        n, names = self._n, list(owned(self._n, "reserve"))
        parts = [reserves.part_names(name)[0] for name in names]
        values = internals.series(n, "Generator", reserves.PRICE, parts, n.snapshots, np.nan)
        scenarios = read_horizon(n, n.snapshots).scenarios
        columns = pd.MultiIndex.from_product([scenarios, names], names=["scenario", "name"])
        table = pd.DataFrame(
            values.transpose(2, 1, 0).reshape(len(n.snapshots), -1), n.snapshots, columns
        )
        return table if n.has_scenarios else table.droplevel("scenario", axis=1)

    def replay(
        self, *, penalty: float = PENALTY, activation: Mapping[str, Any] | None = None
    ) -> Replay:
        """Run the schedules through the true physics, valued at the buses' marginal prices.

        Parameters
        ----------
        penalty
            EUR for each MWh that is not delivered, on top of its price.
        activation
            By product, the rates to replay in place of the expected ones: one number, one
            for each snapshot, or equally many within each snapshot.
        """
        return Replay(read_operation(self._n), penalty, activation)

    def to_plain(self, efficiency: float | Mapping[str, float] | None = None) -> pypsa.Network:
        """Return a copy that needs no extension, with stores of constant efficiency.

        Parameters
        ----------
        efficiency
            Each way: one number, or one by asset. By default each plant's best, which is
            what a nameplate gives.
        """
        if products := list(owned(self._n, "reserve")):
            message = f"plain PyPSA has no reserves, so the copy lacks {', '.join(products)}"
            warnings.warn(message, StorageWarning, stacklevel=2)
        return Plain(self._n, efficiency).network

    @property
    def plot(self) -> Plots:
        """Figures of the replayed schedules."""
        from pypsa_storage_ext.plot import Plots

        replay = self.replay()
        totals = replay.summary.sum()
        flows = totals.filter(like="_revenue").to_dict() | {"running_cost": -totals["running_cost"]}
        return Plots(replay.schedule, replay.plants, flows)

    def _overview(self) -> pd.DataFrame:
        rows = {
            asset.name: {"concept": asset.concept.concept, "bus": asset.devices[0].bus}
            for asset in read_assets(self._n)
        }
        return pd.DataFrame.from_dict(rows, orient="index", columns=["concept", "bus"])

    def __repr__(self) -> str:
        table = self._overview()
        return "No storage assets" if table.empty else f"Storage assets\n{table}"

    def _repr_html_(self) -> str:
        table = self._overview()
        return escape(repr(self)) if table.empty else table.to_html()


def _listed(name: Any) -> list[str]:
    return list(name) if pd.api.types.is_list_like(name) else [name]


def _row(asset: Asset) -> dict[str, Any]:
    row: dict[str, Any] = {"bus": asset.devices[0].bus}
    row |= {key: value for key, value in asset.concept if key not in asset.concept.devices()}
    for device in asset.devices:
        prefix = f"{device.key}." if device.key else ""
        row |= {prefix + key: value for key, value in [("bus", device.bus), *device.plant]}
        for size in device.plant.sizes():
            unsolved = np.nan if size.extendable else size.low
            row[f"{prefix}{size.name}_opt"] = (device.solved_sizes or {}).get(size.name, unsolved)
    return row
