"""The band of levels that a plant must keep to, and the way back for one that starts outside it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pypsa_storage_ext.api.physics import Array, State
from pypsa_storage_ext.physics.chronology import Start
from pypsa_storage_ext.physics.curves import Curves
from pypsa_storage_ext.physics.limits import Allowed
from pypsa_storage_ext.physics.points import expand

_PACE = 0.9
"""The share of its full rate at which a plant must return; the rest allows for bent curves."""


class Course(NamedTuple):
    """What moves a level, by scenario and step: the `starts`, `hours`, `inflow` MW and `series`.

    `others` is the further state by scenario, where an earlier solve has moved that.
    """

    starts: Sequence[Start]
    hours: Array
    inflow: Any
    series: State
    others: State | None = None


def own_band(curves: Curves, allowed: Allowed, course: Course) -> tuple[Array, Array]:
    """Return the least and the most MWh at each step's end that the plugin's `limits` give.

    Limits that follow further state are the wider of those at the first start and at this one.
    """
    state = curves.state(np.full(allowed.floor.shape, curves.low), course.series)
    low, high = (each + 0 * state["level"] for each in curves.limits(state))
    if course.others:
        moved = curves.limits(state | {key: each[:, None] for key, each in course.others.items()})
        low, high = np.minimum(low, moved[0]), np.maximum(high, moved[1])
    return way_back(curves, allowed, course, low, 1), way_back(curves, allowed, course, high, -1)


def with_band(curves: Curves, allowed: Allowed, course: Course, *, eased: bool) -> Allowed:
    """Return `allowed` within the plant's own band, where the level is all its state.

    If `eased`, the Store's own limits get a way back as well, if they are the same in all steps.
    """
    floor, ceiling = (
        way_back(curves, allowed, course, each, side) if eased and is_steady(each) else each
        for each, side in ((allowed.floor, 1), (allowed.ceiling, -1))
    )
    if len(curves.start) == 1:
        low, high = own_band(curves, allowed, course)
        floor, ceiling = np.maximum(floor, low), np.minimum(ceiling, high)
    return allowed._replace(floor=floor, ceiling=ceiling)


def starts_outside(curves: Curves, series: State) -> bool:
    """Tell whether a plant's ``level_initial`` lies outside the band of every step."""
    (low, high), plant = curves.widest(series), curves.plant
    start, noise = plant.level_initial * curves.capacity, 1e-9 * curves.scale
    return not (plant.cyclic or low - noise <= start <= high + noise)


def is_steady(limit: Array) -> bool:
    """Tell whether a limit is a band, and not a target for some steps."""
    return bool(np.all(limit == np.ravel(limit)[0]))


def way_back(curves: Curves, allowed: Allowed, course: Course, limit: Array, side: int) -> Array:
    """Return a floor (`side` 1) or a ceiling (-1), eased for a level that starts beyond it.

    The plant must then head for it as fast as its machines, their limits and its inflow allow.
    """
    limit = np.array(limit, dtype=float)
    for start in course.starts:
        span, level = start.span, np.asarray(start.level)[:, None]
        first = limit[:, span.start, None]
        if not (outside := side * (first - level) > 1e-6 * curves.scale).any():
            continue
        way = np.linspace(level, np.where(outside, first, level), 5, axis=-1)
        series = {key: values[:, span] for key, values in course.series.items()}
        state, hours = curves.state(way, expand(series)), course.hours[span, None]
        modes = np.flatnonzero(curves.direction == -side).tolist()
        full = [curves.at(state, hours, mode, 1.0) for mode in modes]
        rates = [np.where(np.isnan(each.power), 0, side * each.rate) for each in full]
        most = -allowed.least if side > 0 else allowed.most
        share = np.clip(most[:, span] / max(curves.most_power(-side), 1e-9), 0, 1)
        inflow = np.broadcast_to(course.inflow, limit.shape)[:, span]
        rate = share * np.max([0 * state["level"] + 0 * hours, *rates], axis=0).min(axis=-1)
        rate = rate + (side * curves.drift(state, hours)).min(axis=-1) + side * inflow
        path = level + side * np.cumsum(np.minimum(_PACE * rate, rate) * hours[:, 0], axis=1)
        on_the_way = np.logical_and.accumulate(side * (limit[:, span] - path) > 0, axis=1)
        limit[:, span] = np.where(outside & on_the_way, path, limit[:, span])
    return limit
