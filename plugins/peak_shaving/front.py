"""The front of unevenness against revenue, and single points on it."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from pypsa_storage_ext import SolveError
from pypsa_storage_ext.studies import Array, report_progress

from .goal import LEAST_LACK, Goal, Solver, day_price
from .site import Point, Site

_TIE_BREAK = 1e-9
"""The weight at the richest point, as a share of that at the flattest."""
_REDRAWS = 4
_MOVED = 0.02
"""The change in a day's peak or load factor beyond which eq. 13 is linearised anew."""
_FOR_COMPROMISE = 0.15
"""The share of the points that go to the gap that holds the compromise."""
_FLOOR_SLACK = 1e-6
_FLOOR_DIGITS = 10_000


def trace(site: Site, solver: Solver, count: int) -> list[Point]:
    """Return up to `count` points, from the flattest to the richest.

    Each new point splits the widest gap, at the weight that makes its two ends equally good.
    """
    heaviest = day_price(site) * float(site.load.max()) / (2 * LEAST_LACK)
    richest = _weighted(site, solver, _TIE_BREAK * heaviest, None)
    points = undominated([richest, _weighted(site, solver, heaviest, richest)])
    closed: set[tuple[float, float]] = set()
    for _ in range(2 * count):
        place = _normalised(points)
        ends = list(pairwise(point.unevenness for point in points))
        gaps = [i for i, pair in enumerate(ends) if pair not in closed]
        if len(points) >= count or not gaps:
            break
        report_progress(f"point {len(points) + 1} of {count}")
        side = place[:, 0] - place[:, 1]
        crossing = [i for i in gaps if side[i] <= 0 < side[i + 1]]
        if crossing and len(points) >= (1 - _FOR_COMPROMISE) * count:
            gaps = crossing
        gap = max(gaps, key=lambda i: math.dist(place[i], place[i + 1]))
        flat, rich = points[gap : gap + 2]
        closed.add(ends[gap])
        weight = (rich.revenue - flat.revenue) / (rich.unevenness - flat.unevenness)
        start = flat if weight**2 > flat.weight * rich.weight else rich
        points = undominated([*points, _weighted(site, solver, weight, start)])
    return points


def _weighted(site: Site, solver: Solver, weight: float, start: Point | None) -> Point:
    """Return the point with the most revenue less `weight` times its unevenness."""
    days, near = site.days, start.load if start else site.load
    solver.start_from(start)
    for _ in range(_REDRAWS):
        load = solver.relax(Goal.squares(site, weight, near))
        moved = ~np.isclose(days.peak(load), days.peak(near), rtol=_MOVED)
        moved |= np.abs(days.load_factors(load) - days.load_factors(near)) > _MOVED
        if not moved.any():
            break
        near = np.where(moved[days.of_step], load, near)
    return replace(solver.solve(Goal.squares(site, weight, near)), weight=weight)


def undominated(points: list[Point]) -> list[Point]:
    """Sort from flat to rich, and drop each point that a flatter one earns as much as."""
    kept: list[Point] = []
    for point in sorted(points, key=lambda each: (each.unevenness, -each.revenue)):
        if kept and point.revenue <= kept[-1].revenue + 1e-6 * abs(point.revenue) + 1e-6:
            continue
        if kept and point.unevenness <= kept[-1].unevenness * (1 + 1e-6) + 1e-14:
            kept.pop()
        kept.append(point)
    return kept


def _normalised(points: list[Point]) -> Array:
    """Return both objectives of each point, from 0 at the best to 1 at the worst."""
    values = np.array([(point.unevenness, -point.revenue) for point in points])
    span = np.ptp(values, axis=0)
    return (values - values.min(axis=0)) / np.where(span > 0, span, 1)


def compromise(points: list[Point]) -> int:
    """Return the place of the Kalai-Smorodinsky point: that nearest to the diagonal."""
    return int(np.abs(np.diff(_normalised(points))).argmin())


def with_floor(site: Site, solver: Solver, load_factor: float) -> Point:
    """Return the point with the most revenue at which every day has at least `load_factor`.

    Raises
    ------
    SolveError
        If there is none, naming the highest floor for which there is.
    """

    def attempt(floor: float) -> tuple[Point, bool]:
        solver.start_from(None)
        point = solver.solve(Goal.floor(site, floor))
        return point, bool(point.load_factors.min() >= floor - _FLOOR_SLACK)

    point, reached = attempt(load_factor)
    if reached:
        return point
    report_progress("finding the highest load factor")
    worst = site.days.dates[int(point.load_factors.argmin())]
    low = max(math.floor(point.load_factors.min() * _FLOOR_DIGITS), 0)
    high = math.ceil(load_factor * _FLOOR_DIGITS)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if attempt(middle / _FLOOR_DIGITS)[1] else (low, middle)
    raise SolveError(
        f"options.min_load_factor of {load_factor:g} cannot be reached ({worst:%Y-%m-%d} falls "
        f"furthest short); the highest that every day can have is {low / _FLOOR_DIGITS:.4f}"
    )
