"""Solving a price-taker's problem on the engine that suits it."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, Literal

import numpy as np
import pypsa

from pypsa_storage_ext import progress
from pypsa_storage_ext.accessor.entry_points import Network
from pypsa_storage_ext.api.concept import Concept, connection_of
from pypsa_storage_ext.api.finance import fees_of
from pypsa_storage_ext.api.scheme import Scheme, has_end_value
from pypsa_storage_ext.deadline import Deadline
from pypsa_storage_ext.errors import InputError, SolveError, StorageWarning
from pypsa_storage_ext.physics.chronology import Start
from pypsa_storage_ext.physics.design import Design, is_built, sizes_of, yearly_total
from pypsa_storage_ext.physics.devices import Asset, Device
from pypsa_storage_ext.physics.operation import Dispatch, Operation, Run
from pypsa_storage_ext.solve.outcome import Fidelity, Outcome
from pypsa_storage_ext.solve.price_taker import engine as dp
from pypsa_storage_ext.solve.price_taker import market as markets
from pypsa_storage_ext.solve.price_taker.market import Market
from pypsa_storage_ext.solve.size_search import least_built

Engine = Literal["auto", "linopy", "dp"]

MOST_CELLS = {"linopy": 2_000_000, "dp": 20_000_000}
"""Devices times scenarios times steps beyond which a run is refused."""


@dataclass(frozen=True)
class Settings:
    """How to solve; the fields are options of the ``merchant`` study."""

    engine: Engine = "auto"
    fidelity: Fidelity = "auto"
    solver: str = "highs"
    time_limit: float | None = None
    levels: int | None = None


@dataclass
class Solved:
    """A price-taker's sizes and schedules.

    Attributes
    ----------
    room
        EUR by which a proven bound lies above the net profit; None without such a bound.
    outcome
        The account of the solve, if the engine is linopy.
    if_built
        By device that is best left unbuilt: its best sizes otherwise, and their net profit.
    """

    operation: Operation
    engine: str
    network: Callable[[], pypsa.Network]
    room: float | None = None
    converged: bool = True
    if_built: dict[str, tuple[dict[str, float], float]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    outcome: Outcome | None = None


def make_assets(concepts: dict[str, Concept], buses: dict[str, Any]) -> list[Asset]:
    """Place each concept at its bus, or at one for each of its devices."""

    def bus(name: str, key: str) -> str:
        return buses[name][key] if isinstance(buses[name], dict) else buses[name]

    return [
        Asset(
            name,
            concept,
            [Device(name, key, plant, bus(name, key)) for key, plant in concept.devices().items()],
        )
        for name, concept in concepts.items()
    ]


def choose_engine(
    assets: list[Asset], market: Market, settings: Settings
) -> tuple[str, str | None]:
    """Return the engine to use, and why the dynamic programme does not apply, if so."""
    reason = dp.obstacle(assets, market)
    if settings.engine == "dp" and reason:
        raise InputError(f"engine dp does not apply, since {reason}; use engine auto or linopy")
    usual = Settings()
    for_linopy = [x for x in ("fidelity", "solver") if getattr(settings, x) != getattr(usual, x)]
    if settings.engine == "dp" and for_linopy:
        raise InputError(f"options.{for_linopy[0]} applies to engine linopy, not to dp; remove one")
    if settings.engine == "linopy" and settings.levels is not None:
        raise InputError("options.levels applies to engine dp, not to linopy; remove one")
    if settings.engine == "auto":
        reason = reason or dp.weakness(assets, market)
    wants_solver = settings.engine == "linopy" or for_linopy
    engine = "linopy" if reason or wants_solver else "dp"
    cells = sum(len(asset.devices) for asset in assets) * int(np.prod(market.horizon.shape))
    if cells > MOST_CELLS[engine]:
        raise InputError(
            f"the model is too large: {cells:,} steps over all devices and scenarios, "
            f"where engine {engine} takes {MOST_CELLS[engine]:,}; use a shorter period or a "
            "longer step"
        )
    return engine, reason


def solve(assets: list[Asset], market: Market, settings: Settings) -> Solved:
    """Choose sizes and schedules.

    Raises
    ------
    SolveError
        If there is no schedule, or none was found in time.
    """
    for product in market.products:
        product.check_providers([device for asset in assets for device in asset.devices])
    schemes = any(isinstance(x.plant, Scheme) for asset in assets for x in asset.devices)
    reduced = market.expected() if len(market.horizon.scenarios) > 1 and not schemes else None
    engine, reason = choose_engine(assets, reduced or market, settings)
    solved = (_with_dp if engine == "dp" else _with_linopy)(assets, reduced or market, settings)
    if reason and settings.engine == "auto":
        solved.notes.append(f"Solved with linopy, not the dynamic programme, since {reason}.")
    if reduced:
        runs = [_in_every_scenario(run, market) for run in solved.operation.runs]
        solved.operation = Operation(market.horizon, market.products, runs)
        solved.network = lambda: network_of(assets, market, solved.operation)
    return solved


def market_network(market: Market, assets: list[Asset]) -> pypsa.Network:
    """Return a new network of the markets and the assets."""
    return markets.fill_network(_empty_network().copy(), market, assets)


@cache
def _empty_network() -> Network:
    """To copy this takes a tenth of the time of making another."""
    return Network()


def network_of(assets: list[Asset], market: Market, operation: Operation) -> pypsa.Network:
    """Return the markets' network with schedules that were made without it."""
    n = market_network(market, assets)
    return markets.write_trades(n, market, operation)


def has_grid_terms(device: Device) -> bool:
    """Tell whether a device has a connection, or fees on its energy."""
    fees, most = fees_of(device.plant), min(connection_of(device.plant), device.shared_connection)
    return bool(fees.drawn or fees.fed_in) or most < np.inf


def as_solved(
    assets: list[Asset], market: Market, schedules: Mapping[str, Mapping[str, Any]], engine: str
) -> Solved:
    """Wrap schedules that a study made by its own `engine`, for plants of fixed sizes.

    `schedules` holds, by device name, ``power`` (MW) and ``level`` (MWh) for each step, and
    optionally ``cost`` (EUR an hour), ``inflow`` and ``spill`` (MW), and ``held`` (MW by product).
    """
    runs = []
    for device in (device for asset in assets for device in asset.devices):
        if has_end_value(device.plant):
            raise InputError(
                f"asset {device.asset!r}: {engine or 'a rule'} knows one store, without an "
                "end_value; use the merchant study"
            )
        if has_grid_terms(device):
            raise InputError(
                f"asset {device.asset!r}: {engine or 'a rule'} knows no connection and no "
                "grid_fees; leave them out, or use the merchant study"
            )
        arrays: dict[str, Any] = {
            key: np.broadcast_to(values, market.horizon.shape).copy()
            for key, values in schedules[device.name].items()
            if key != "held"
        }
        dispatch = replace(Dispatch.following(arrays["power"], device.plant), **arrays)
        for name, held in schedules[device.name].get("held", {}).items():
            dispatch.held[name] = np.full(market.horizon.shape, held)
        fixed = replace(device, solved_sizes=sizes_of(device.plant))
        dispatch.series = market.series.get(device.name, {})
        runs.append(market.priced(Run(fixed, dispatch, arrays["power"])))
    operation = Operation(market.horizon, market.products, runs)
    return Solved(operation, engine, lambda: network_of(assets, market, operation))


def _in_every_scenario(run: Run, market: Market) -> Run:
    def spread(values: Any) -> Any:
        return np.repeat(values, len(market.horizon.scenarios), axis=0)

    one = run.dispatch
    arrays = {
        key: spread(value)
        for key, value in vars(one).items()
        if isinstance(value, np.ndarray) and value.ndim
    }
    starts = [Start(each.span, spread(each.level)) for each in one.starts]
    dispatch = Dispatch(
        starts, **arrays, held={name: spread(held) for name, held in one.held.items()}
    )
    return Run(run.device, dispatch, market.venues[run.device.bus].price)


def _with_dp(assets: list[Asset], market: Market, settings: Settings) -> Solved:
    deadline = Deadline(settings.time_limit)
    answers = [
        dp.optimise(device, market, deadline, settings.levels)
        for asset in assets
        for device in asset.devices
    ]
    operation = Operation(market.horizon, market.products, [each.run for each in answers])
    solved = Solved(operation, "dp", lambda: network_of(assets, market, operation))
    solved.if_built = {each.run.device.name: each.if_built for each in answers if each.if_built}
    rooms = [each.room for each in answers if each.room is not None]
    solved.room = sum(rooms) if len(rooms) == len(answers) else None
    if not all(each.finished for each in answers):
        solved.converged = False
        solved.notes.append(
            "The time limit ended the search for sizes; these are the best found so far."
        )
    return solved


def solve_network(
    n: pypsa.Network,
    market: Market,
    settings: Settings,
    snapshots: Any = None,
    extra: Callable[[pypsa.Network], None] | None = None,
) -> bool:
    """Optimise the markets' network, and tell whether the solve converged.

    `extra` adds to the model what makes the plants more than price-takers.
    """

    def add_rules(n: pypsa.Network, _: Any) -> None:
        markets.add_bid_rules(n, market)
        if extra:
            extra(n)

    options = {} if settings.time_limit is None else {"time_limit": settings.time_limit}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StorageWarning)
        # This network was filled from checked input, so PyPSA need not check it.
        n.optimize.create_model(
            snapshots, consistency_check=False, include_objective_constant=False
        )
        status, _ = n.optimize.solve_model(
            extra_functionality=add_rules,
            solver_name=settings.solver,
            log_to_console=False if settings.solver in ("highs", "gurobi") else None,
            fidelity=settings.fidelity,
            price_taker=extra is None,
            **options,
        )
    if status != "ok":
        raise SolveError(n.storage.failure)
    return n.storage.outcome.converged


def _with_linopy(assets: list[Asset], market: Market, settings: Settings) -> Solved:
    progress.report("building the model")
    n = market_network(market, assets)
    converged = solve_network(n, market, settings)
    outcome, operation = n.storage.outcome, markets.read_trades(n, market)
    if any(np.abs(run.dispatch.power).max() > 0.5 * markets.DEPTH for run in operation.runs):
        raise SolveError(
            "the larger the plant, the more it pays: give each extendable size a finite _max"
        )
    solved = Solved(operation, "linopy", lambda: n, converged=converged, outcome=outcome)
    if outcome.proven:
        solved.room = outcome.absolute_gap
    else:
        solved.notes.append(f"The gap of {outcome.gap:.2%} is an estimate, and is not proven.")
    if outcome.deliverable is None:
        solved.notes.append(
            "With fidelity linear the schedule is that of the relaxation, and is unchecked."
        )
    unbuilt = [run.device for run in operation.runs if not is_built(run.device.built)]
    if len(unbuilt) == len(operation.runs) and any(
        size.high > 0 for d in unbuilt for size in Design(d.plant).linear
    ):
        solved.if_built = _if_built(assets, market, settings)
    return solved


def _if_built(
    assets: list[Asset], market: Market, settings: Settings
) -> dict[str, tuple[dict[str, float], float]]:
    """Solve again with every extendable size at least at its smallest built value."""

    def force(device: Device) -> Device:
        floors = {
            f"{size.name}_min": least_built(size)
            for size in device.plant.sizes()
            if size.extendable
        }
        return replace(device, plant=device.plant.model_copy(update=floors))

    forced = [asset.with_devices([force(each) for each in asset.devices]) for asset in assets]
    n = market_network(market, forced)
    try:
        solve_network(n, market, settings)
    except SolveError:
        return {}
    return {
        run.device.name: (
            sizes_of(run.device.built),
            dp.profit(run, market) - yearly_total(run.device.built) * market.horizon.years,
        )
        for run in markets.read_trades(n, market).runs
    }
