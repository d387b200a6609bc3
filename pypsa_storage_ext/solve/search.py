"""A pattern search over a plant's sizes, on coarse values first and then on fine ones."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import product

from pypsa_storage_ext.api.parameters import Size
from pypsa_storage_ext.solve import progress

Point = tuple[float, ...]
Evaluate = Callable[[Sequence[Point], bool], Sequence[float]]
"""Takes sizes and whether to be exact, and returns their net profits."""

_FEW = 12
"""A whole size with at most this many values is moved one unit at a time."""
_COARSE_STEPS, _FINE_STEPS = (1.0, 0.4, 0.15, 0.06), (0.05, 0.02, 0.008)


def least_built(size: Size) -> float:
    """Return the smallest value at which a size counts as built."""
    if size.low > 0 or size.high == 0:
        return size.low
    return 1 if size.whole else min(size.high / 100, 1e6) if size.high < float("inf") else 1.0


def best_sizes(
    sizes: Sequence[Size], evaluate: Evaluate, deadline: progress.Deadline
) -> tuple[Point, bool]:
    """Return the best sizes of a plant that is built, and whether the search was finished."""
    best = None
    for exact, steps in ((False, _COARSE_STEPS), (True, _FINE_STEPS)):
        values: dict[Point, float] = {}

        def improve(
            points: Iterator[Point], values: dict[Point, float] = values, exact: bool = exact
        ) -> Point:
            new = [
                point
                for point in dict.fromkeys(_clipped(sizes, each) for each in points)
                if point not in values
            ]
            values.update(zip(new, evaluate(new, exact), strict=True))
            return max(values, key=values.__getitem__)

        best = improve(_starts(sizes) if best is None else iter([best]))
        for step in steps:
            last = None
            while best != last:
                if deadline.passed:
                    return best, False
                progress.report(
                    "searching sizes: "
                    + ", ".join(f"{s.name} {v:.4g}" for s, v in zip(sizes, best, strict=True))
                )
                last, best = best, improve(_stretches(sizes, best, step))
                if best == last and step in (steps[0], steps[-1]):
                    best = improve(_recounts(sizes, best, paired=not exact or step == steps[-1]))
    assert best is not None
    return best, True


def _is_few(size: Size) -> bool:
    return size.whole and size.high - size.low <= _FEW


def _clipped(sizes: Sequence[Size], point: Point) -> Point:
    inside = (
        min(max(value, least_built(size)), size.high)
        for size, value in zip(sizes, point, strict=True)
    )
    return tuple(
        round(v) if size.whole else float(f"{v:.6g}") if v < size.high else v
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
    wide = [index for index, size in enumerate(sizes) if not _is_few(size)]
    linear = [index for index in wide if sizes[index].scales != "shape"]
    for factor in (1 + step, 1 / (1 + step)):
        for index in wide:
            # A whole size must move by at least one.
            least = 1 / point[index] if sizes[index].whole and point[index] else 0
            yield _scaled(
                point, {index: max(factor, 1 + least) if factor > 1 else min(factor, 1 - least)}
            )
        yield _scaled(point, dict.fromkeys(linear, factor))


def _recounts(sizes: Sequence[Size], point: Point, *, paired: bool) -> Iterator[Point]:
    """One machine more or fewer: alone, with the whole plant in step, or offset by a shape."""
    linear = [index for index, size in enumerate(sizes) if size.scales != "shape"]
    for index, size in enumerate(sizes):
        for count in (point[index] - 1, point[index] + 1):
            if _is_few(size) and max(least_built(size), 1) <= count <= size.high:
                ratio = count / point[index]
                yield _scaled(point, {index: ratio})
                yield _scaled(point, dict.fromkeys(linear, ratio))
                for other in set(range(len(sizes))).difference(linear) if paired else ():
                    yield _scaled(point, {index: ratio, other: 1 / ratio})
