"""Pattern search, from several starts, for the thresholds that earn the most."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cache

import numpy as np

from .rule import Array

_UNITS = 800
"""Thresholds are whole multiples of 1/800, so that the search can remember where it was."""
_STEPS = (64, 32, 16, 8, 4, 2, 1)
_SAMPLES_PER_START = 16

Point = tuple[int, ...]


def pattern_search(
    benefit: Callable[[Array], float], size: int, starts: int, guesses: Iterable[Array] = ()
) -> Array:
    """Maximise `benefit` over `size` values from 0 to 1.

    The search starts from each of the `guesses`, and from the best `starts` points of a
    seeded sample. It polls along each axis, moves on any gain, and else halves its step.
    """

    @cache
    def value(point: Point) -> float:
        return benefit(np.array(point) / _UNITS)

    def climb(point: Point) -> Point:
        for step in _STEPS:
            before = None
            while point != before:
                before = point
                for axis in range(size):
                    point = max(point, *_beside(point, axis, step), key=value)
        return point

    # Squaring crowds the sample towards 0, where day-ahead thresholds lie.
    sample = np.random.default_rng(0).random((starts * _SAMPLES_PER_START, size)) ** 2
    ranked = sorted(map(_on_lattice, sample), key=value, reverse=True)
    ends = map(climb, [*map(_on_lattice, guesses), *ranked[:starts]])
    return np.array(max(ends, key=value)) / _UNITS


def _on_lattice(values: Array) -> Point:
    return tuple(np.rint(np.ravel(values) * _UNITS).astype(int).tolist())


def _beside(point: Point, axis: int, step: int) -> list[Point]:
    moved = (min(max(point[axis] + each, 0), _UNITS) for each in (step, -step))
    return [(*point[:axis], each, *point[axis + 1 :]) for each in moved]
