"""A plant's physics as tables, for the compiled kernels."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pypsa_storage_ext.api.physics import Array, State
from pypsa_storage_ext.physics.curves import Curves
from pypsa_storage_ext.physics.points import Points, corner_loads, expand

FINE = 257
_MOST_ENTRIES = 4e6
SAMPLED = 49
_MANY_LENGTHS, _COARSE = 16, 9


class Tables(NamedTuple):
    """Power, rate and cost by kind of step, level, mode and load, in the units of `Curves`.

    Steps are of one kind if they are equally long and the rest of the state is the same; `kind`
    numbers each step's. Curves that do not change with the level have one level. `drift` has
    `count` levels, evenly from `low` to `high` MWh.
    """

    power: Array
    rate: Array
    cost: Array
    drift: Array
    direction: Array
    kind: Array
    low: float
    high: float


def kinds_of(hours: Array, like: State | None) -> tuple[Array, Array]:
    """Return the distinct rows of hours and the rest of the state, and each step's among them."""
    rest = [values for key, values in (like or {}).items() if key != "level"]
    if not rest:  # Sorting numbers is many times quicker than sorting rows.
        lengths, kind = np.unique(hours, return_inverse=True)
        return lengths[:, None], kind
    columns = np.stack(np.broadcast_arrays(hours, *rest), axis=1)
    return np.unique(columns, axis=0, return_inverse=True)


def tabulate(
    curves: Curves,
    hours: Array,
    count: int,
    like: State | None = None,
    loads: int | None = None,
    *,
    quickly: bool = False,
    start: float | None = None,
    by_level: bool = True,
) -> Tables:
    """Tabulate at `count` levels, with the rest of the state as in `like`, which may be by step.

    They span the plant's band, and reach a `start` in MWh that lies outside it.
    If `quickly`, long steps of many lengths get fewer samples of the physics; see `is_coarse`.
    Without `by_level`, the machines' curves are taken to be the same at every level.
    """
    kinds, kind = kinds_of(hours, like)
    span, *others = kinds.T[..., None]
    keys = tuple(key for key in like or {} if key != "level")
    rest = dict(zip(keys, others, strict=True))
    low, high = curves.widest(rest)
    if start is not None and not low - 1e-6 * curves.scale <= start <= high + 1e-6 * curves.scale:
        low, high = min(low, start), max(high, start)
    levels, by_level = np.linspace(low, high, count), by_level and curves.traits.level_matters
    layered, legged = len(kinds) > len(np.unique(hours)), _is_legged(curves, hours)
    size = len(kinds) * (count if by_level else 1) * len(curves.names)
    most = 17 if layered and (by_level or curves.traits.straight) else FINE
    most = min(most, 33 if legged else 65 if by_level else FINE)
    loads = loads or int(np.clip(_MOST_ENTRIES / size, 17, most))
    # With layers of the state, or legs, calling the physics at every level would take too long.
    samples = 1 if not by_level else min(count, SAMPLED) if layered or legged else count
    if quickly and is_coarse(curves, hours):
        table = _coarse_table(curves, kinds.tobytes(), keys, low, high)
    else:
        table = _table(curves, kinds, keys, np.linspace(low, high, samples), loads)
    power, rate, cost = np.ascontiguousarray(resampled(table, count, 2) if by_level else table)
    drift = curves.drift(curves.state(0 * span + levels, rest), span) + np.zeros((len(span), count))
    return Tables(power, rate, cost, drift, curves.direction[:-1], kind, low, high)


def resampled(table: Array, count: int, axis: int) -> Array:
    """Interpolate to `count` even levels along `axis`, which the modes and the loads follow."""
    if table.shape[axis] == count:
        return table
    place = np.linspace(0, table.shape[axis] - 1, count)
    below, above = (table.take(each(place).astype(int), axis) for each in (np.floor, np.ceil))
    return np.asarray(below + (place % 1)[:, None, None] * (above - below))


def _is_legged(curves: Curves, hours: Array) -> bool:
    traits = curves.traits
    return traits.level_matters and curves.may_pause(hours) and not traits.unbroken


def is_coarse(curves: Curves, hours: Array) -> bool:
    """Tell whether the steps have so many lengths, each run in legs, that quick tables thin out."""
    return _is_legged(curves, hours) and len(np.unique(hours)) > _MANY_LENGTHS


def _table(curves: Curves, kinds: Array, keys: tuple[str, ...], levels: Array, loads: int) -> Array:
    """Return power, rate and cost by kind, level, mode and load."""
    span, *others = kinds.T[..., None]
    levels = levels if len(levels) > 1 else np.array([(curves.low + curves.high) / 2])
    rows = expand(curves.state(0 * span + levels, dict(zip(keys, others, strict=True))))
    modes = [
        curves.at(rows, span[..., None], mode, np.linspace(0, 1, loads))
        for mode in range(len(curves.names))
    ]
    return np.transpose(modes, (1, 2, 3, 0, 4))


@lru_cache(maxsize=16)
def _coarse_table(
    curves: Curves, kinds: bytes, keys: tuple[str, ...], low: float, high: float
) -> Array:
    rows = np.frombuffer(kinds).reshape(-1, len(keys) + 1)
    return _table(curves, rows, keys, np.linspace(low, high, _COARSE), _COARSE)


def most_kinds(curves: Curves, count: int) -> int:
    """Return how many kinds of step one table of `count` levels has room for."""
    rows = count if curves.traits.level_matters else 1
    return max(int(_MOST_ENTRIES / (17 * rows * len(curves.names))), 8)


def coarsened(like: State, most: int) -> State:
    """Return `like`, or if it has more than `most` distinct steps, the means of similar ones."""
    values = np.stack(np.broadcast_arrays(*like.values(), np.zeros(1)), axis=1)
    bins, parts = values, most
    while len(found := np.unique(bins, axis=0, return_inverse=True)[0]) > most:
        scaled = (values - values.min(axis=0)) / np.maximum(np.ptp(values, axis=0), 1e-12)
        bins, parts = np.round(scaled * (parts - 1)), int(parts / 1.5)
    if bins is values:
        return like
    kind = np.unique(bins, axis=0, return_inverse=True)[1]
    counts = np.bincount(kind, minlength=len(found))
    return {
        key: (np.bincount(kind, each) / counts)[kind]
        for key, each in zip(like, values.T, strict=False)
    }


def fewer_loads(tables: Tables, rating: float, count: int) -> Array:
    """Choose `count` loads of each mode, by their places: its corners, and others between them."""
    parts = (tables.power, tables.rate, tables.cost)
    middle, chosen = tables.power.shape[1] // 2, []
    for mode in range(len(tables.direction)):
        points = Points(*(part[0, middle, mode] for part in parts))
        loads = sorted({0, *corner_loads(points, rating, count)})
        while len(loads) < count:
            widest = int(np.argmax(np.diff(loads)))
            loads.insert(widest + 1, (loads[widest] + loads[widest + 1]) // 2)
        chosen.append(loads)
    return np.array(chosen)[None, None]
