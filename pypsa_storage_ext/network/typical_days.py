"""Choosing a few days that stand for all, and a network in which only those occur."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import pypsa
from scipy.cluster import hierarchy

from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.network.components import CLOSED, SERIES
from pypsa_storage_ext.network.parts import INFLOW

_DAY = 24
_PASSES = 20


class Calendar(NamedTuple):
    """By step: the number of its `day`, and the step of the typical day that is its `twin`."""

    day: Array
    twin: Array

    @property
    def is_typical(self) -> Array:
        """Which steps stand for themselves."""
        return np.asarray(self.twin == np.arange(len(self.twin)))

    @property
    def typical_days(self) -> int:
        """The number of typical days."""
        return len(np.unique(self.day[self.twin]))


def choose_days(n: pypsa.Network, snapshots: pd.Index, count: int) -> Calendar:
    """Return about `count` typical days: the middle ones of Ward's clusters, and the extremes.

    Days stand for each other only within an investment period, and if their steps are weighted
    alike and have set points alike. The first and last day of a period stand alone, so that the
    rules at a horizon's ends hold as they are. Those may be more than `count`.
    """
    weightings = n.snapshot_weightings.loc[snapshots]
    period = (
        snapshots.codes[0] if isinstance(snapshots, pd.MultiIndex) else np.zeros(len(snapshots))
    )
    hours = weightings["stores"]
    within = (hours.groupby(period).cumsum() - hours / 2) // _DAY
    day = pd.MultiIndex.from_arrays([period, within]).factorize()[0]
    steps = np.split(np.arange(len(day)), np.flatnonzero(np.diff(day)) + 1)
    tables = {key: table.loc[snapshots].to_numpy(float) for key, table in _inputs(n)}
    marks = np.column_stack([period, weightings, *(~np.isfinite(x) for x in tables.values())])
    kinds = pd.factorize(np.array([marks[each].tobytes() for each in steps], object))[0]
    edges = np.flatnonzero(np.diff(period, prepend=-1, append=-1))
    alone = np.unique(day[[*edges[:-1], *(edges[1:] - 1), *_extremes(tables, day)]])
    kinds[alone] = -1 - np.arange(len(alone))
    features = np.column_stack([0 * day, *map(_scaled, tables.values())])
    groups = [np.flatnonzero(kinds == kind) for kind in np.unique(kinds)]
    sizes = np.array([len(each) - 1 for each in groups])
    shares = np.cumsum(sizes) / max(sizes.sum(), 1) * max(count - len(groups), 0)
    twin = np.arange(len(day))
    for days, more in zip(groups, np.diff(shares.round(), prepend=0).astype(int), strict=True):
        own = np.array([steps[each] for each in days])
        twin[own] = own[_medoids(features[own].reshape(len(days), -1), 1 + more)]
    return Calendar(day, twin)


def repeat_days(n: pypsa.Network, calendar: Calendar) -> None:
    """Give every day the series of its typical day, scaled so that each keeps its mean.

    No value leaves the range that its series had, and days that stand alone stay as they are.
    """
    weights = n.snapshot_weightings["generators"].to_numpy(float)
    shared = (np.bincount(calendar.twin)[calendar.twin] > 1)[:, None]
    for (component, key), table in _inputs(n):
        true = table.to_numpy(float)
        finite = np.where(np.isfinite(true), true, 0)
        low, high, values = finite.min(axis=0), finite.max(axis=0), finite[calendar.twin]
        for _ in range(_PASSES):
            missing = weights @ (finite - values)
            room = np.where(missing > 0, high - values, values - low) * shared
            # In proportion to the value, so that a night stays dark.
            share = np.where(room > 0, values - low, 0)
            moved = share * missing / np.maximum(weights @ share, 1e-12)
            values = np.clip(values + moved, low, high)
        found = np.where(np.isfinite(true[calendar.twin]), values, true[calendar.twin])
        n.c[component].dynamic[key] = pd.DataFrame(found, table.index, table.columns)


def _inputs(n: pypsa.Network) -> Iterator[tuple[tuple[str, str], pd.DataFrame]]:
    for c in n.components:
        given = c.defaults.index[c.defaults["status"].str.startswith("Input")]
        for key, table in list(c.dynamic.items()):
            if not table.empty and (key in given or key.startswith((INFLOW, SERIES, CLOSED))):
                yield (c.name, key), table


def _scaled(values: Array) -> Array:
    """Give each kind of series the same say, and its larger members more of it."""
    values = np.where(np.isfinite(values), values, 0)
    values = values - values.mean(axis=0)
    return np.asarray(values / max(np.linalg.norm(values), 1e-12))


def _extremes(tables: dict[tuple[str, str], Array], day: Array) -> list[int]:
    """Return a step of the peak load, and one of the day with the least supply for its load."""
    load, supply = (
        np.nansum(tables[key], axis=1) if key in tables else 0.0 * day
        for key in (("Load", "p_set"), ("Generator", "p_max_pu"))
    )
    lack = load / max(np.abs(load).mean(), 1e-12) - supply / max(supply.mean(), 1e-12)
    by_day = (np.bincount(day, lack) / np.bincount(day))[day]
    return [int(each.argmax()) for each in (load, by_day) if np.ptp(each) > 0]


def _medoids(features: Array, count: int) -> Array:
    """Return for each row the one that lies nearest to the mean of its cluster."""
    if count >= len(features):
        return np.arange(len(features))
    cluster = hierarchy.cut_tree(hierarchy.ward(features), count).ravel()
    found = np.zeros(len(features), int)
    for members in (np.flatnonzero(cluster == each) for each in range(count)):
        distance = ((features[members] - features[members].mean(axis=0)) ** 2).sum(axis=1)
        found[members] = members[distance.argmin()]
    return found
