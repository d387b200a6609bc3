"""The tests that every concept must pass."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar
from unittest import SkipTest

import numpy as np

from pypsa_storage_ext.accessor.entry_points import Network
from pypsa_storage_ext.api.concept import Concept, overrides
from pypsa_storage_ext.network.assets import read_assets
from pypsa_storage_ext.physics.curves import Curves
from pypsa_storage_ext.physics.design import Design, yearly_total
from pypsa_storage_ext.physics.devices import device_name
from pypsa_storage_ext.physics.replay.statement import Replay
from pypsa_storage_ext.physics.soundness import close
from pypsa_storage_ext.solve.price_taker import engine as dp
from pypsa_storage_ext.solve.price_taker.market import read_trades
from pypsa_storage_ext.studies import engines
from pypsa_storage_ext.testing import physics
from pypsa_storage_ext.testing.physics import require
from pypsa_storage_ext.testing.physics_conformance import PhysicsConformance
from pypsa_storage_ext.testing.trial import Trial, changed, market_for, placed, trade

_NAME = "plant"


class Conformance(PhysicsConformance):
    """The tests of `PhysicsConformance`, and those that let the concept trade.

    Attributes
    ----------
    tolerance
        The share by which the profits of two solves that should agree may differ.

    Examples
    --------
    >>> from my_plugin import Shaft  # doctest: +SKIP
    >>> class TestShaft(Conformance):  # doctest: +SKIP
    ...     concept = Shaft
    ...     parameters = {"depth": 300}
    """

    tolerance: ClassVar[float] = 0.02

    _solved: ClassVar[Trial | None]

    @classmethod
    def setup_class(cls) -> None:
        """Register the concept, and make the asset to test."""
        super().setup_class()
        cls._solved = None

    def test_promise_is_delivered(self) -> None:
        """The plant cycles, and the replay earns what the schedule promised."""
        replay = self._alone().replay
        _check_delivery(replay)
        for name, rows in replay.schedule.groupby("asset"):
            replay.plants[str(name)].figures(rows)

    def test_engines_agree(self) -> None:
        """The dynamic programme, which knows only the physics, earns what linopy does."""
        market, assets = market_for(self._asset), {_NAME: self._asset}
        if reason := dp.obstacle(placed(assets), market):
            raise SkipTest(f"only linopy applies, since {reason}")
        self._require_profit(
            trade(assets, market, "dp").profit(_NAME),
            "the constraints disagree with the physics (if constrain adds a real limit, "
            "dp_obstacle must say so, or be left out): the dynamic programme",
        )

    def test_series(self) -> None:
        """The physics reads each series from the state, and delivers while they vary."""
        market, series = market_for(self._asset), {}
        for key, plant in self._asset.devices().items():
            physics.check_series(plant)
            waves = np.sin(np.arange(market.horizon.shape[1]))[None]
            series[device_name(_NAME, key)] = {
                name: value - 0.05 * (value or -1) * (1 + waves)
                for name, value in Design(plant).curves.usual.items()
            }
        if any(series.values()):
            _check_delivery(trade({_NAME: self._asset}, replace(market, series=series)).replay)

    def test_own_rules(self) -> None:
        """The replay keeps its rules of commitment and `Plant.breaches`, also in two windows."""
        plants = self._asset.devices().values()
        if not any(overrides(each, "breaches") or Curves(each).automaton.binds for each in plants):
            return
        breaches = self._alone().replay.breaches
        require(not breaches, f"the schedule breaks the plant's own rules: {breaches}")
        market = market_for(self._asset)
        n = engines.market_network(market, placed({_NAME: self._asset}))
        for window in (n.snapshots[:6], n.snapshots[6:]):
            engines.solve_network(n, market, engines.Settings("linopy"), window)
        breaches = Replay(read_trades(n, market)).breaches
        require(not breaches, f"rolling windows break its own rules (use fleet.total): {breaches}")

    def test_snapshot_weightings(self) -> None:
        """Cutting each snapshot into two unequal ones changes little."""
        market = market_for(self._asset, split=(0.25, 0.75))
        trial = trade({_NAME: self._asset}, market)
        _check_delivery(trial.replay)
        # Shorter snapshots are worth something to a plant with a least load.
        profit, plants = trial.profit(_NAME), self._asset.devices().values()
        if any(Curves(each).automaton.orders_modes for each in plants):
            # A mode that only leads to another takes one snapshot, however short that is.
            profit = min(profit, self._alone().profit(_NAME))
        self._require_profit(
            profit,
            "snapshot weightings are ignored (constrain must use fleet.hours): "
            "on shorter snapshots the plant",
            4 * self.tolerance,
        )

    def test_several_assets(self) -> None:
        """Two price-takers of different sizes earn together what each does alone."""
        market = market_for(self._asset)
        larger = changed(
            self._asset, lambda plant: {size.name: 2 * size.low for size in Design(plant).linear}
        )
        both = trade({_NAME: self._asset, "larger": larger}, market)
        _check_delivery(both.replay)
        fault = "several assets disturb each other: beside another, the plant"
        self._require_profit(both.profit(_NAME), fault)
        self._require_profit(both.profit("larger"), fault, alone=trade({_NAME: larger}, market))

    def test_scenarios(self) -> None:
        """In each of two equal scenarios, the plant earns what it does without any."""
        trial = trade({_NAME: self._asset}, market_for(self._asset, probabilities=(0.3, 0.7)))
        _check_delivery(trial.replay)
        for profit in trial.replay.accounts["profit"].groupby("scenario").sum():
            self._require_profit(profit, "scenarios disturb each other: in one of two, the plant")

    def test_sizing(self) -> None:
        """Free to choose up to its sizes, the plant does no worse than at them."""
        free = changed(
            self._asset,
            lambda plant: {
                f"{size.name}_{key}": value
                for size in Design(plant).linear
                for key, value in (("extendable", True), ("min", 0), ("max", size.low))
            },
        )
        market, alone = market_for(self._asset), self._alone()
        chosen = trade({_NAME: free}, market)
        fixed, sized = (
            each.profit(_NAME)
            - market.horizon.years * sum(map(yearly_total, each.replay.plants.values()))
            for each in (alone, chosen)
        )
        require(
            sized >= fixed - self.tolerance * alone.profit(_NAME) - (chosen.solved.room or 0),
            f"sizing fails: it nets {sized:,.2f} EUR, but the given sizes net {fixed:,.2f}",
        )

    def test_save_and_reload(self) -> None:
        """A saved network holds the same asset, with the same replay and the same optimum."""
        market = market_for(self._asset)
        unsolved = _reloaded(engines.market_network(market, placed({_NAME: self._asset})))
        saved = dict(_values(read_assets(unsolved)[0].concept))
        for key, value in _values(self._asset):
            require(
                saved.get(key) == value,
                f"state is lost on reload: {key} was {value!r}, and is now {saved.get(key)!r}",
            )
        n = _reloaded(self._alone().solved.network())
        _check_delivery(Replay(read_trades(n, market)))
        engines.solve_network(n, market, engines.Settings("linopy"))
        profit = Replay(read_trades(n, market)).summary["profit"][_NAME]
        self._require_profit(profit, "state is lost on reload: solved again, the plant")

    def _alone(self) -> Trial:
        """Return the solve with which all others are compared."""
        cls = type(self)
        cls._solved = cls._solved or trade({_NAME: cls._asset}, market_for(cls._asset))
        return cls._solved

    def _require_profit(
        self, profit: float, fault: str, tolerance: float = 0.0, alone: Trial | None = None
    ) -> None:
        alone = alone or self._alone()
        expected = alone.profit(_NAME)
        require(
            close(profit, expected, tolerance or self.tolerance),
            f"{fault} earns {profit:,.2f} EUR, not {expected:,.2f}",
        )


def _reloaded(n: Network) -> Network:
    with tempfile.TemporaryDirectory() as folder:
        n.export_to_netcdf(Path(folder, "network.nc"))
        return Network(Path(folder, "network.nc"))


def _check_delivery(replay: Replay) -> None:
    for name, row in replay.summary.iterrows():
        require(
            row["discharged_mwh"] > 0 or row["port_revenue"] > 0,
            f"{name} does not cycle, though prices swing widely",
        )
        require(
            row["undelivered_share"] < 0.005 and close(row["profit"], row["replayed_profit"], 0.01),
            f"the schedule disagrees with the physics: {row['undelivered_share']:.2%} of it is "
            f"missed, and it earns {row['replayed_profit']:,.2f} EUR of {row['profit']:,.2f}",
        )


def _values(concept: Concept) -> Iterator[tuple[str, Any]]:
    """Yield the parameters, and figures that show what a plant keeps outside them."""
    devices = concept.devices()
    yield from ((key, value) for key, value in concept if key not in devices)
    for key, plant in devices.items():
        design, prefix = Design(plant), f"{key}." if key else ""
        if key:
            yield from ((prefix + name, value) for name, value in plant)
        yield f"{prefix}capacity()", plant.capacity()
        yield f"{prefix}investment()", plant.investment()
        for side, role in ((-1, "charging"), (1, "discharging")):
            yield f"the {prefix}{role} power", design.curves.most_power(side)
            yield f"the {prefix}{role} flow for each MW", design.curves.exchange(side)
