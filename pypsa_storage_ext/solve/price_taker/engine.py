"""The ``dp`` engine: sizes and schedules of lone price-takers, without a solver."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from pypsa_storage_ext import environment
from pypsa_storage_ext.api.concept import connection_of
from pypsa_storage_ext.api.own_rules import own_obstacle
from pypsa_storage_ext.api.parameters import Size
from pypsa_storage_ext.api.plant import Plant
from pypsa_storage_ext.deadline import Deadline
from pypsa_storage_ext.errors import SolveError
from pypsa_storage_ext.physics.band import Course, starts_outside, with_band
from pypsa_storage_ext.physics.calls import calls_of
from pypsa_storage_ext.physics.chronology import Chronology, Start
from pypsa_storage_ext.physics.curves import Curves
from pypsa_storage_ext.physics.cycles import cycle_range
from pypsa_storage_ext.physics.design import (
    DIRECTIONS,
    Design,
    can_work,
    has_machines,
    sizes_of,
    yearly_total,
)
from pypsa_storage_ext.physics.devices import Asset, Device
from pypsa_storage_ext.physics.limits import Allowed
from pypsa_storage_ext.physics.operation import Dispatch, Horizon, Run
from pypsa_storage_ext.physics.replay.delivery import as_delivered
from pypsa_storage_ext.physics.replay.simulator import moving_states
from pypsa_storage_ext.solve import size_search
from pypsa_storage_ext.solve.dp import lattice
from pypsa_storage_ext.solve.dp.programme import Programme
from pypsa_storage_ext.solve.dp.task import Bid, Path, Task
from pypsa_storage_ext.solve.price_taker.bound import Bound, Peak
from pypsa_storage_ext.solve.price_taker.cuts import can_cut
from pypsa_storage_ext.solve.price_taker.market import Market
from pypsa_storage_ext.solve.size_search import Found

_MOST_STEPS_TO_FILL = {True: 300, False: 100}
"""Beyond this a step moves too few levels, by whether the plant fits the lattice."""
_SEARCH_LEVELS, _FINE_LEVELS = 36, 600
_RIVALS, _RIVAL_GAP = 2, 0.01
_GAP = 2e-3
"""The search for sizes ends this near to the bound."""


@dataclass
class Answer:
    """One device's result.

    Attributes
    ----------
    if_built
        Where building nothing is best: the best sizes otherwise, and their net profit.
    finished
        False if time ran out during the search.
    room
        EUR by which a proven bound lies above the net profit; None without such a bound.
    """

    run: Run
    if_built: tuple[dict[str, float], float] | None = None
    finished: bool = True
    room: float | None = None


def obstacle(assets: Sequence[Asset], market: Market) -> str | None:
    """Say why the engine cannot solve this problem, if it cannot."""
    several = len(market.horizon.scenarios) > 1
    if market.risk:
        return "risk aversion ties the scenarios together"
    if several and (market.shared_bids or any(each.terms.shared for each in market.products)):
        return "shared bids tie the scenarios together"
    devices = [device for asset in assets for device in asset.devices]
    if len(devices) > 1 and any(each.terms.limit is not None for each in market.products):
        return "the plants are pooled behind one bid"
    for asset in assets:
        if asset.concept.transfers() or asset.devices[0].shared_connection < np.inf:
            whole = "" in asset.concept.devices()
            return f"the {'store and ports' if whole else 'devices'} of {asset.name!r} are coupled"
    reasons = ((device, _device_obstacle(device, market)) for device in devices)
    return next(
        (f"{device.name!r} cannot be solved alone: {why}" for device, why in reasons if why), None
    )


def weakness(assets: Sequence[Asset], market: Market) -> str | None:
    """Say why the engine's grid would lose more than the solver does, if it would."""
    hours = market.horizon.hours
    for device in (device for asset in assets for device in asset.devices):
        curves = Design(device.plant).curves
        steps = (curves.high - curves.low) / (curves.rating * hours.mean())
        if steps > _MOST_STEPS_TO_FILL[lattice.fits(curves, hours)]:
            return f"{device.name!r} takes {steps:,.0f} steps to fill, too many for its grid"
    return None


def _device_obstacle(device: Device, market: Market) -> str | None:
    for size in device.plant.sizes():
        if size.high == np.inf:
            return f"its search needs a finite {size.name}_max"
    if device.plant.end_value is not None:
        return "it has an end_value"
    if market.venues[device.bus].intervals is not None:
        return "its positions hold for several steps"
    design = Design(device.plant)
    if device.asset in market.inflows and len(design.curves.start) > 1:
        return "its inflow changes more of its state than the level"
    sizing = any(size.extendable for size in device.plant.sizes())
    if sizing and starts_outside(design.curves, market.series.get(device.name, {})):
        return "it starts outside its band of levels"
    offered = [each for each in market.products if each.offered_by(device)]
    if len(offered) > 1:
        return "it offers several reserve products"
    if calls_of(offered):
        return "its reserve is called both ways within a step"
    if offered and market.given(device):
        return "it offers reserves, and has series or further ports"
    for product in offered:
        if not product.is_stepwise:
            return f"a bid for {product.name!r} spans several steps"
        if not lattice.fits(design.curves, market.horizon.hours) or device.asset in market.inflows:
            return "it offers reserves, and its curves have gaps or depend on the level"
    followed = set(moving_states(design.curves)) - set(design.curves.further.steerable[:1])
    moves = f"it would not steer its {min(followed)}" if followed else None
    return own_obstacle(design.drawn) or moves


def optimise(
    device: Device, market: Market, deadline: Deadline, levels: int | None = None
) -> Answer:
    """Choose one device's sizes and its schedule in every scenario."""
    plant = device.plant
    levels = levels or default_levels(market.horizon.shape[1])
    sizes = [size for size in plant.sizes() if size.extendable]
    if not sizes and not can_work(plant):
        fixed = replace(device, solved_sizes=sizes_of(plant))
        return Answer(_run(fixed, market, levels), room=0.0)
    evaluate = partial(_net_profits, device, market, levels)
    bound: float | None = None
    if can_cut(device, market):
        found, bound = _search_from_bound(
            sizes, evaluate, Bound(device, market, deadline), deadline
        )
    else:
        found = size_search.best_sizes(sizes, evaluate, deadline) if sizes else Found((), 0, True)
        bound = None if found.finished else _rough_bound(device, market, sizes, deadline)
    chosen = sizes_of(_resized(plant, found.point))
    answer = Answer(
        _run(replace(device, solved_sizes=chosen), market, levels), None, found.finished
    )
    net = profit(answer.run, market) - yearly_total(answer.run.device.built) * market.horizon.years
    if sizes and Design(plant).optional and net <= 0:
        nothing = chosen | {size.name: 0 for size in Design(plant).linear}
        answer.run = _run(replace(device, solved_sizes=nothing), market, levels)
        answer.if_built, net = (chosen, net), 0.0
        bound = bound and max(bound, 0.0)
    answer.room = None if bound is None else bound - net
    return answer


def _search_from_bound(
    sizes: Sequence[Size], evaluate: size_search.Evaluate, bound: Bound, deadline: Deadline
) -> tuple[Found, float]:
    """Search from the sizes at which the bound peaks, and return the bound over all sizes too."""

    def search_from(peak: Peak, ranges: Sequence[Size]) -> Found:
        start = tuple(peak.sizes[size.name] for size in sizes)
        enough = peak.value - _GAP * abs(peak.value)
        return size_search.best_sizes(ranges, evaluate, deadline, start, enough)

    least = {size.name: size_search.least_built(size) for size in sizes}
    built = bound.peak(least)
    if not sizes:
        return Found((), built.value, True), built.value
    overall = bound.peak({size.name: size.low for size in sizes})
    found, tried = search_from(built, sizes), [built.box]
    if overall.value > max(built.value + _GAP * abs(built.value), 0.01):
        # The best plant is smaller than was searched for, or has machines for one direction only.
        ranges = [_down_to(size, overall.sizes[size.name]) for size in sizes]
        found = _better(found, search_from(overall, ranges))
    # Where machines are lumpy, other numbers of them may come nearer to their bound.
    rival = built
    while len(tried) <= _RIVALS and found.finished and _is_promising(rival, found):
        rival = bound.peak(least, without=tried)
        tried.append(rival.box)
        if _is_promising(rival, found):
            found = _better(found, search_from(rival, sizes))
    return found, max(overall.value, built.value)


def _rough_bound(
    device: Device, market: Market, sizes: Sequence[Size], deadline: Deadline
) -> float | None:
    """Bound energy and reserves apart, as if the largest plant's whole range were always held."""
    energy_only = replace(market, products=[])
    if not can_cut(device, energy_only):
        return None
    bound = Bound(device, energy_only, deadline).peak({size.name: size.low for size in sizes}).value
    curves, price = Design(device.plant).curves, market.venues[device.bus].price
    whole_range = curves.most_power(1) + curves.most_power(-1)
    margins = (each.margin(price) for each in market.products if each.offered_by(device))
    return bound + whole_range * sum(market.horizon.total(np.maximum(each, 0)) for each in margins)


def _is_promising(peak: Peak, found: Found) -> bool:
    return peak.value > max(found.value, 0) * (1 + _RIVAL_GAP)


def _better(found: Found, other: Found) -> Found:
    best = max(found, other, key=lambda each: each.value)
    return best._replace(finished=found.finished and other.finished)


def _down_to(size: Size, value: float) -> Size:
    if size.low > 0 or (size.whole and value > 0):
        return size
    if value > 1e-7 * size.high:
        return replace(size, low=min(value / 2, size_search.least_built(size)))
    return replace(size, high=0) if size.scales in DIRECTIONS else size


def _resized(plant: Plant, point: size_search.Point) -> Plant:
    names = (size.name for size in plant.sizes() if size.extendable)
    return plant.resized(dict(zip(names, point, strict=True)))


def _net_profits(
    device: Device, market: Market, levels: int, points: Sequence[size_search.Point], exact: bool
) -> list[float]:
    horizon, plants = market.horizon, [_resized(device.plant, point) for point in points]
    count = min(levels, _FINE_LEVELS) if exact else _SEARCH_LEVELS
    tasks = [
        (programme, task_for(replace(device, plant=plant), programme.curves, market, scenario))
        for plant in plants
        for programme in [Programme(Design(plant).curves, count)]
        for scenario in range(horizon.shape[0])
    ]
    values = _in_parallel(lambda pair: pair[0].value(pair[1]), tasks)
    profits = np.reshape(values, (len(plants), horizon.shape[0])) @ horizon.probabilities
    return [
        profit * can_work(each) - yearly_total(each) * horizon.years
        for profit, each in zip(profits, plants, strict=True)
    ]


def default_levels(steps: int) -> int:
    """Return the least number of levels: a short horizon can afford more."""
    return int(np.clip(6e5 / steps, 160, 600))


def task_for(device: Device, curves: Curves, market: Market, scenario: int) -> Task:
    """Return what one plant faces in one scenario."""
    plant, horizon, venue = curves.plant, market.horizon, market.venues[device.bus]
    price, connection = venue.price[scenario], connection_of(plant)
    can_buy, can_sell = (
        np.broadcast_to(each, horizon.shape)[scenario] for each in (venue.can_buy, venue.can_sell)
    )
    task = Task(
        horizon.hours,
        horizon.weights,
        price,
        None,
        None,
        least=np.where(can_buy & has_machines(device.plant, "charge"), -connection, 0),
        most=np.where(can_sell & has_machines(device.plant, "discharge"), connection, 0),
        connection=connection,
        like={key: values[scenario] for key, values in market.given(device).items()} or None,
    )
    if not all(has_machines(device.plant, role) for role in DIRECTIONS):
        task.most_spill = float(device.plant.spill_limit() * curves.energy)
    if device.asset in market.inflows:
        task.inflow = (
            market.inflows[device.asset][scenario] * (plant.inflow_factor or 0) * curves.energy
        )
    _set_ends(task, curves, horizon)
    low, high = cycle_range(curves, horizon.hours, task.inflow) if plant.cyclic else (0, 1)
    if low == high:
        task.start = task.final = low * curves.capacity
        task.closed = True
    for product in (each for each in market.products if each.offered_by(device)):
        task.bid = Bid.for_product(product, plant, scenario, product.margin(price)[scenario])
    return task


def _set_ends(task: Task, curves: Curves, horizon: Horizon) -> None:
    """Give a task its first and its last level, and the band that the plant keeps to between."""
    plant, span = curves.plant, horizon.spans[0]
    chronology = Chronology([span])
    first = chronology.ends(plant, span).start
    task.start = first and float(first.at(curves.capacity))
    starts = [Start(span, np.array([task.start]))] if first else []
    series = {key: values[None] for key, values in (task.like or {}).items()}
    limits = Allowed(*(task.each_step(name)[None] for name in Allowed._fields))
    band = with_band(curves, limits, Course(starts, task.hours, task.inflow, series), eased=False)
    final = chronology.within(band.ceiling, plant, curves.capacity).ends(plant, span).final
    task.final = final and float(final.at(curves.capacity))
    if np.any(band.floor[0] != curves.low) or np.any(band.ceiling[0] != curves.high):
        task.floor, task.ceiling, task.strict = band.floor[0], band.ceiling[0], True


def assemble(device: Device, market: Market, paths: Sequence[Path]) -> Run:
    """Return the run made of one path for each scenario."""
    columns: dict[str, Any] = {
        name: np.array([getattr(path, name) for path in paths]) for name in Path._fields
    }
    inflow = market.inflows.get(device.asset, np.zeros(market.horizon.shape))
    dispatch = Dispatch(
        [Start(market.horizon.spans[0], columns["start"])],
        **{name: columns[name] for name in ("power", "level", "cost", "mode", "spill")},
        inflow=inflow * (device.plant.inflow_factor or 0) * device.plant.energy_per_level(),
        held={each.name: columns["held"] for each in market.products if each.offered_by(device)},
    )
    dispatch.series = market.series.get(device.name, {})
    return as_delivered(
        market.priced(Run(device, dispatch, columns["power"])), market.horizon, market.products
    )


def _run(device: Device, market: Market, levels: int) -> Run:
    plant, (scenarios, steps) = device.built, market.horizon.shape
    if not can_work(plant):
        level, zeros = (
            plant.level_initial * plant.capacity() * plant.energy_per_level(),
            np.zeros(steps),
        )
        idle = Path(0, level, np.full(steps, -1), zeros, zeros, zeros + level, zeros, zeros)
        return assemble(device, market, [idle] * scenarios)
    programme, fixed = Programme(Design(plant).curves, levels), replace(device, plant=plant)
    paths = _in_parallel(
        lambda s: programme.path(task_for(fixed, programme.curves, market, s)), range(scenarios)
    )
    if None in paths:
        raise SolveError(
            f"asset {device.asset!r} cannot reach its level_final of {plant.level_final} "
            "within the period, or keep to its limits"
        )
    return assemble(device, market, paths)


def profit(run: Run, market: Market) -> float:
    """Return the operating profit that a run promises."""
    earned = run.price * run.dispatch.power + run.port_income() - run.dispatch.cost
    for product in (each for each in market.products if each.name in run.dispatch.held):
        earned = earned + product.margin(run.price) * run.dispatch.held[product.name]
    return market.horizon.total(earned)


def _in_parallel(function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    """The kernels release the interpreter's lock, so threads use every core."""
    with ThreadPoolExecutor(environment.threads()) as pool:
        return list(pool.map(function, items))
