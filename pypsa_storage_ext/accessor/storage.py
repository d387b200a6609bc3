"""``n.storage``: the assets of a network."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_storage_ext.accessor.planning import Planning
from pypsa_storage_ext.api.parameters import declared_sizes
from pypsa_storage_ext.api.registry import concepts
from pypsa_storage_ext.errors import InputError, StorageWarning, unknown
from pypsa_storage_ext.network import components, internals, reserves
from pypsa_storage_ext.network.assets import owned, read_assets
from pypsa_storage_ext.network.converted import read_conversions
from pypsa_storage_ext.network.derived import years_of
from pypsa_storage_ext.network.editing import fitting
from pypsa_storage_ext.network.editing.converting import conversions
from pypsa_storage_ext.network.editing.costs import with_table
from pypsa_storage_ext.network.editing.placing import by_asset, listed, place
from pypsa_storage_ext.network.editing.updating import updated
from pypsa_storage_ext.network.ledgers import write_ledgers
from pypsa_storage_ext.network.parts import Placement
from pypsa_storage_ext.network.plain import Plain
from pypsa_storage_ext.network.results import read_horizon, read_operation, read_water_values
from pypsa_storage_ext.physics.caveats import hidden_limits
from pypsa_storage_ext.physics.devices import Asset, device_name
from pypsa_storage_ext.physics.ratings import Ratings
from pypsa_storage_ext.physics.replay.delivery import PENALTY
from pypsa_storage_ext.physics.replay.statement import Replay
from pypsa_storage_ext.solve.outcome import Outcome

if TYPE_CHECKING:
    from pypsa_storage_ext.plot import Plots


_RATINGS = ("power_mw", "energy_mwh", "eur_per_kwh")


class StorageAccessor(Planning):
    """Adds, removes, lists and replays assets. The network's own tables are its only state."""

    def add(
        self,
        concept: str,
        name: str | Sequence[str],
        *,
        bus: str | Sequence[str] | Mapping[str, str],
        overwrite: bool = False,
        **parameters: Any,
    ) -> None:
        """Add an asset, or several.

        Parameters
        ----------
        concept
            The kind of storage; ``pypsa-storage list`` shows those that are installed.
        name
            One name, or a list of them.
        bus
            One bus, a list with one for each name, or one for each device by its name.
        overwrite
            Replace an asset of that name, with its series; `update` keeps those.
        **parameters
            The concept's parameters, and ``preset``. A concept that takes ``inflow`` also
            takes a number or a Series for it, or a DataFrame with a column for each scenario.
            For several assets, each may be a list, or a Series by name. As in PyPSA, there are
            also ``active``, ``carrier`` and ``capital_cost``; and ``costs``, a CSV file or
            DataFrame of technology-data.
        """
        names, several = listed(name), pd.api.types.is_list_like(name)
        if not names:
            raise InputError("no name was given")
        parameters = with_table(concept, names[0], parameters)
        values = by_asset(concept, names, {"bus": bus, **parameters}, several=several)
        self._put([place(self._n, concept, *each) for each in values.items()], overwrite=overwrite)

    def update(self, name: str | Sequence[str], **parameters: Any) -> None:
        """Change assets' parameters or their ``bus``, given as for `add`, and keep all else.

        Series, and what was edited on the components, stay. The assets' schedules are dropped.
        """
        assets, names = {each.name: each for each in read_assets(self._n)}, listed(name)
        for missing in (each for each in names if each not in assets):
            raise InputError(unknown("asset", missing, assets))
        concept = assets[names[0]].concept.concept if names else None
        changes = by_asset(concept, names, parameters, several=pd.api.types.is_list_like(name))
        n, converted = self._n, {each.name: each for each in read_conversions(self._n)}
        placements = [updated(n, assets[x], changes[x]) for x in names if x not in converted]
        plants = [fitting.refitted(n, converted[x], changes[x]) for x in names if x in converted]
        self._put(placements, plants, overwrite=True)

    def convert(
        self,
        names: str | Sequence[str] | None = None,
        *,
        carrier: str | Sequence[str] | None = None,
        concept: str | None = None,
        table: Any = None,
        **parameters: Any,
    ) -> list[str]:
        """Put storage of constant efficiency on true curves, and return the assets' names.

        Its components stay where they are, all their attributes keep their meaning, and their
        tables get the true schedule. `to_plain` is the way back.

        Parameters
        ----------
        names, carrier
            The StorageUnits, and Stores with their Links, to convert; by default the pumped ones.
        concept
            What they become; by default the concept that suits each best.
        table
            A DataFrame or a file with a row of parameters for each name, or a database of plants
            that the concept knows.
        **parameters
            Any of the concept's, as one value or as a Series by name.
        """
        plants = conversions(self._n, names, carrier, concept, table, parameters)
        self._put([], plants)
        return [each.placement.name for each in plants]

    def _put(
        self,
        placements: list[Placement],
        converted: Sequence[fitting.Fitted] = (),
        *,
        overwrite: bool = False,
    ) -> None:
        remarks = {
            remark: device_name(each.name, key)
            for each in reversed([*placements, *(plant.placement for plant in converted)])
            for key, plant in each.concept.devices().items()
            for remark in hidden_limits(plant)
        }
        # Before the change, so that a warning which is raised as an error leaves nothing behind.
        for remark, name in remarks.items():
            warnings.warn(f"asset {name!r}: {remark}", StorageWarning, stacklevel=3)
        if placements:
            components.add_assets(self._n, placements, overwrite=overwrite)
        if converted:
            fitting.put(self._n, converted)
        for each in placements:
            self._n.optimize.note_change(each.name, edited=True)
        for plant in converted:
            self._n.optimize.note_change(plant.placement.name, edited=plant.edits_the_model)
        # In a callback, users' constraints still expect a variable for every Generator.
        if not internals.is_being_solved(self._n):
            write_ledgers(self._n)
        reserves.follow_providers(self._n)

    @property
    def assumptions(self) -> dict[str, list[str]]:
        """By asset or device, what was filled in for lack of data."""
        devices = (device for asset in read_assets(self._n) for device in asset.devices)
        return {each.name: found for each in devices if (found := each.plant.assumptions())}

    def add_reserve(
        self,
        name: str,
        *,
        capacity_price: Any = 0.0,
        requirement: Any = None,
        activation: Any = 0.0,
        activation_price: Any = None,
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
            EUR/MWh, earned on upward energy and paid on downward energy. By default it is the
            energy price at each provider's bus.
        bus
            The bus that the grid must be able to carry a full call to; by default the
            network's markets or loads.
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
        components.remove_owned(self._n, listed(name))
        for each in listed(name):
            self._n.optimize.note_change(each, edited=True)
        reserves.follow_providers(self._n)

    def __getitem__(self, concept: str) -> pd.DataFrame:
        """Return one concept's assets: their bus, parameters and optimised sizes (``x_opt``).

        Their MW, MWh and overnight cost for each kWh come last. The table
        is a copy; change an asset with `update`.
        """
        if concept not in (known := concepts()):
            raise InputError(unknown("concept", concept, known))
        rows = {
            asset.name: _row(asset, years_of(self._n))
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
    def failure(self) -> str | None:
        """Why the last solve has no result, with the plant or limit in the way; else None."""
        return self._n.optimize.failure

    @property
    def reserve_prices(self) -> pd.DataFrame:
        """What one more MW of each reserve product is worth, in EUR an hour."""
        n, names = self._n, list(owned(self._n, "reserve"))
        parts = [reserves.generator_of(name) for name in names]
        values = internals.series(n, "Generator", reserves.PRICE, parts, n.snapshots, np.nan)
        return _by_snapshot(n, names, values)

    def water_values(self) -> pd.DataFrame:
        """Return the EUR that a further MWh in each store would save, by snapshot and asset.

        They are duals of the same LP as the buses' marginal prices, and are in the same money, but
        do not hold a scenario's probability. An asset of several stores has a column for each.
        """
        n = self._n
        devices = [device for asset in read_assets(n) for device in asset.devices]
        if not devices:
            raise InputError("the network has no storage assets")
        found = {k: v for device in devices for k, v in read_water_values(n, device).items()}
        if np.isnan(values := np.array(list(found.values()))).all():
            raise InputError("the network holds no water values; call n.optimize() first")
        return _by_snapshot(n, list(found), values)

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
        flows = totals.filter(regex="_revenue|end_value").to_dict() | {
            "running_cost": -totals["running_cost"]
        }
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


def _by_snapshot(n: pypsa.Network, names: list[str], values: Any) -> pd.DataFrame:
    """Return values by name, scenario and snapshot as PyPSA's tables have them."""
    scenarios = read_horizon(n, n.snapshots).scenarios
    columns = pd.MultiIndex.from_product([scenarios, names], names=["scenario", "name"])
    table = pd.DataFrame(
        values.transpose(2, 1, 0).reshape(len(n.snapshots), -1), n.snapshots, columns
    )
    return table if n.has_scenarios else table.droplevel("scenario", axis=1)


def _row(asset: Asset, years: float) -> dict[str, Any]:
    row: dict[str, Any] = {"bus": asset.devices[0].bus}
    row |= {key: value for key, value in asset.concept if key not in asset.concept.devices()}
    for device in asset.devices:
        prefix = f"{device.key}." if device.key else ""
        row |= {prefix + key: value for key, value in [("bus", device.bus), *device.plant]}
        for size in device.plant.sizes():
            unsolved = np.nan if size.extendable else size.low
            row[f"{prefix}{size.name}_opt"] = (device.solved_sizes or {}).get(size.name, unsolved)
        if device.plant.store_per_power() is not None:
            known = device.solved_sizes or not any(size.extendable for size in device.plant.sizes())
            store = next(
                k for k, v in declared_sizes(type(device.plant)).items() if v["scales"] == "level"
            )
            row[f"{prefix}{store}_opt"] = getattr(device.built, store) if known else np.nan
    is_open = any(size.extendable for each in asset.devices for size in each.built.sizes())
    ratings = Ratings.of([] if is_open else asset.devices, years).figures()
    return row | {key: np.nan if is_open else ratings[key] for key in _RATINGS if key not in row}
