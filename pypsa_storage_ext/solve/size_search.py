"""A pattern search over a plant's sizes, on coarse values first and then on fine ones."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import product
from typing import NamedTuple, Protocol

from pypsa_storage_ext import progress
from pypsa_storage_ext.api.parameters import Size
from pypsa_storage_ext.deadline import Deadline

Point = tuple[float, ...]

_FEW = 12
_COARSE, _FINE, _NEAR = (1.0, 0.4, 0.15, 0.06), (0.05, 0.02, 0.008), (0.12, 0.04, 0.015)


class Evaluate(Protocol):
    """What the search climbs."""

    def __call__(self, points: Sequence[Point], exact: bool) -> Sequence[float]:
        """Return the net profit at each of the sizes; roughly, unless `exact`."""


class Found(NamedTuple):
    """The best sizes, their net profit, and whether the search ended in time."""

    point: Point
    value: float
    finished: bool


def least_built(size: Size) -> float:
    """Return the smallest value at which a size counts as built."""
    if size.low > 0 or size.high == 0:
        return size.low
    return 1 if size.whole else min(size.high / 100, 1e6) if size.high < float("inf") else 1.0


def is_least(sizes: Sequence[Size], point: Point) -> bool:
    """Tell whether a size that need not be whole has come down to the least that is built."""
    pairs = zip(sizes, point, strict=True)
    return any(not size.whole and value <= 1.001 * least_built(size) for size, value in pairs)


def best_sizes(
    sizes: Sequence[Size],
    evaluate: Evaluate,
    deadline: Deadline,
    start: Point | None = None,
    enough: float = math.inf,
) -> Found:
    """Search for the best sizes of a plant that is built.

    Parameters
    ----------
    start
        Sizes that are known to be near the best.
    enough
        A net profit at which to stop.
    """
    if start is None:
        start = climb(
            sizes, partial(evaluate, exact=False), deadline, _starts(sizes), _COARSE
        ).point
        return climb(sizes, partial(evaluate, exact=True), deadline, [start], _FINE)
    return climb(sizes, partial(evaluate, exact=True), deadline, [start], _NEAR, enough)


def nearby(sizes: Sequence[Size], evaluate: Evaluate, deadline: Deadline, start: Point) -> Point:
    """Climb from `start` to the best sizes around it."""
    return climb(sizes, partial(evaluate, exact=True), deadline, [start], _NEAR).point


def climb(
    sizes: Sequence[Size],
    evaluate: Callable[[Sequence[Point]], Sequence[float]],
    deadline: Deadline,
    starts: Iterable[Point],
    steps: Sequence[float],
    enough: float = math.inf,
) -> Found:
    """Move to the best neighbour while that gains, and then do the same in shorter steps.

    That is the pattern search of Hooke and Jeeves (1961).

    Parameters
    ----------
    evaluate
        Gives the value to maximise at each of several points.
    starts
        Points in the order of `sizes`; the search begins at the best.
    steps
        The shares by which a size is made larger and smaller.
    enough
        A value at which to stop.
    """
    values: dict[Point, float] = {}

    def improve(points: Iterable[Point]) -> Point:
        inside = dict.fromkeys(_clipped(sizes, each) for each in points)
        new = [point for point in inside if point not in values]
        values.update(zip(new, evaluate(new), strict=True))
        return max(values, key=values.__getitem__)

    best = improve(starts)
    for step in steps:
        last = None
        while best != last and values[best] < enough:
            if deadline.passed:
                return Found(best, values[best], False)
            now = ", ".join(f"{s.name} {v:.4g}" for s, v in zip(sizes, best, strict=True))
            progress.report(f"searching sizes: {now}")
            last, best = best, improve(_stretches(sizes, best, step))
            if best == last and step in (steps[0], steps[-1]):
                best = improve(_recounts(sizes, best))
    return Found(best, values[best], True)


def is_few(size: Size) -> bool:
    """Tell whether a size has so few values that each can be tried."""
    return size.whole and size.high - size.low <= _FEW


def _clipped(sizes: Sequence[Size], point: Point) -> Point:
    inside = (
        min(max(value, least_built(size)), size.high)
        for size, value in zip(sizes, point, strict=True)
    )
    return tuple(
        round(v) if size.whole else float(f"{v:.6g}") if v < 0.9999 * size.high else size.high
        for size, v in zip(sizes, inside, strict=True)
    )


def _starts(sizes: Sequence[Size]) -> Iterator[Point]:
    """Small and large stores with few and many machines; the best often lies at an end."""
    for store, machines in product((1, 0.3), (1, 0.25)):
        shares = {"level": store, "shape": 0.5}
        yield tuple(size.high * shares.get(size.scales, machines) for size in sizes)


def _scaled(point: Point, factors: dict[int, float]) -> Point:
    return tuple(value * factors.get(index, 1) for index, value in enumerate(point))


def _stretches(sizes: Sequence[Size], point: Point, step: float) -> Iterator[Point]:
    """Each size with many values larger and smaller, alone and all together."""
    wide = [index for index, size in enumerate(sizes) if not is_few(size)]
    linear = [index for index in wide if sizes[index].scales != "shape"]
    for factor in (1 + step, 1 / (1 + step)):
        for index in wide:
            # A whole size must move by at least one.
            least = 1 / point[index] if sizes[index].whole and point[index] else 0
            yield _scaled(
                point, {index: max(factor, 1 + least) if factor > 1 else min(factor, 1 - least)}
            )
        yield _scaled(point, dict.fromkeys(linear, factor))


def _recounts(sizes: Sequence[Size], point: Point) -> Iterator[Point]:
    """One machine more or fewer: alone, with the whole plant in step, or offset by a shape."""
    linear = [index for index, size in enumerate(sizes) if size.scales != "shape"]
    for index, size in enumerate(sizes):
        for count in (point[index] - 1, point[index] + 1):
            if is_few(size) and point[index] and max(least_built(size), 1) <= count <= size.high:
                ratio = count / point[index]
                yield _scaled(point, {index: ratio})
                yield _scaled(point, dict.fromkeys(linear, ratio))
                for other in set(range(len(sizes))).difference(linear):
                    yield _scaled(point, {index: ratio, other: 1 / ratio})


def smaller_machines(sizes: Sequence[Size], point: Point) -> Iterator[Point]:
    """Yield the same store with ever smaller machines."""
    machines = [index for index, size in enumerate(sizes) if size.scales not in ("level", "shape")]
    for factor in (0.75, 0.5, 0.25):
        yield _clipped(sizes, _scaled(point, dict.fromkeys(machines, factor)))


def other_stores(sizes: Sequence[Size], point: Point) -> Iterator[Point]:
    """Yield the same machines with smaller and larger stores, past any dip between those."""
    stores = [index for index, size in enumerate(sizes) if size.scales == "level"]
    for factor in (0.6, 0.8, 1.25, 1.6) if stores else ():
        yield _clipped(sizes, _scaled(point, dict.fromkeys(stores, factor)))
