"""The effective load-carrying capability (ELCC), after Garver (1966).

It is the flat load that can be added with a resource, so that the expected unserved energy (EUE)
is as it was without both. All runs share their outages, so their differences are far more exact
than their own figures.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import pypsa
from scipy.optimize import brentq

from pypsa_storage_ext import progress
from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.errors import InputError
from pypsa_storage_ext.planning.adequacy import kernels
from pypsa_storage_ext.planning.adequacy.outages import Draw, read_draw, sample
from pypsa_storage_ext.planning.adequacy.region import Region, read_region

MOST_YEARS = 1_000_000

_CELLS = 200_000
"""So many steps are simulated at once, which fit into a processor's cache."""


def capacity_credit(
    n: pypsa.Network,
    names: Sequence[str],
    *,
    outages: Any,
    years: int,
    seed: int,
    added_load: float,
    buses: Any,
    draw: Any,
) -> pd.DataFrame:
    """Return a row for each name; the accessor's method has the arguments."""
    _check_whole("years", years, max(2, len(n.scenarios)), MOST_YEARS)
    _check_whole("seed", seed, 0, math.inf)
    if not isinstance(added_load, int | float | np.number) or not math.isfinite(added_load):
        raise InputError(f"added_load must be a number of MW, not {added_load!r}")
    region = read_region(n, names, outages, buses)
    region.load = region.load + added_load
    drawn = (
        sample(region.times, region.hours, years, seed)
        if draw is None
        else read_draw(draw, list(region.times.index), region.hours, years)
    )
    simulation = Simulation(region, drawn, years)
    rows = [_credit(simulation, name) for name in names]
    return pd.DataFrame(rows, pd.Index(names, name="name"))


def _check_whole(key: str, value: Any, least: int, most: float) -> None:
    if (
        isinstance(value, bool)
        or not isinstance(value, int | np.integer)
        or not least <= value <= most
    ):
        upper = f" to {most:,}" if most < math.inf else " up"
        raise InputError(f"{key} must be a whole number from {least}{upper}, not {value!r}")


class Simulation:
    """A region's years under one draw of outages. The scenarios share the years by probability."""

    def __init__(self, region: Region, draw: Draw, years: int) -> None:
        self.region, self._draw, shares = region, draw, region.probabilities
        rest = (np.arange(years - len(shares)) + 0.5) / max(years - len(shares), 1)
        more = np.searchsorted(np.cumsum(shares) / shares.sum(), rest)
        self._scenario = np.append(np.arange(len(shares)), more)
        self._weights = (shares / np.bincount(self._scenario))[self._scenario]
        self._least_margin: dict[str | None, Array] = {}

    def mean(self, by_year: Array) -> tuple[float, float]:
        """Return the expected value, and its standard error."""
        mean, count = float(self._weights @ by_year), len(by_year)
        return mean, math.sqrt(self._weights**2 @ (by_year - mean) ** 2 * count / (count - 1))

    def shortfalls(self, added_load: float, without: str | None = None) -> tuple[Array, Array]:
        """Return each year's hours short and MWh not served, `without` one unit or asset."""
        region, names = self.region, self.region.times.index
        count, steps = region.capacity.shape[1:]
        running = (np.arange(len(names)) < count) & (names != without)
        draw, found = tuple(self._draw.of_units(running)), np.zeros((2, len(self._scenario)))
        # A year without a shortfall needs no store, and most years are such.
        key = without if without in names[:count] else None
        least = self._least_margin.setdefault(key, np.full(len(self._scenario), -np.inf))
        stores = [
            (each, tuple(self._draw.of_units(names == each[0].name)))
            for each in region.stores
            if each[0].name != without
        ]
        ones, noise = np.ones((len(names), steps)), 1e-9 * (np.abs(region.load).max() + 1)
        for s, capacity in enumerate(region.capacity):
            spare = running[:count] @ capacity - region.load[s] - added_load
            short = np.flatnonzero((self._scenario == s) & (least < added_load))
            for years in np.array_split(short, len(short) * steps // _CELLS + 1):
                margin = np.tile(spare, (len(years), 1))
                kernels.take_out(margin, capacity, years, draw)
                least[years] = margin.min(axis=1) + added_load
                fed = {each[0].name: np.zeros(margin.shape) for each, _ in stores}
                for by_scenario, failures in stores:
                    name, *store = by_scenario[s]
                    kernels.take_out(out := np.zeros(margin.shape), ones, years, failures)
                    kernels.dispatch(*store, out, fed[name], margin)
                row, step = np.nonzero(margin < -noise)
                for total, each in zip(found, (1, -margin[row, step]), strict=True):
                    total[years] = np.bincount(row, each * region.weights[step], len(years))
        return found[0], found[1]

    def rating(self, name: str) -> float:
        """Return the most MW of a unit or an asset."""
        region = self.region
        own = region.times.index[: region.capacity.shape[1]] == name
        stored = (max(x.power for x in each) for each in region.stores if each[0].name == name)
        return float(region.capacity[:, own].max(initial=0) + sum(stored))


def _credit(simulation: Simulation, name: str) -> dict[str, float]:
    progress.report(f"simulating outages for the capacity credit of {name}")
    hours_without, unserved_without = simulation.shortfalls(0, without=name)
    if not (target := simulation.mean(unserved_without)[0]):
        raise InputError(
            f"without {name!r}, no load is lost in any of the {len(hours_without):,} years, so "
            "there is no risk to lessen; give more years, or a flat added_load in MW"
        )
    shortfalls, rating = cache(simulation.shortfalls), simulation.rating(name)

    def excess(added: float) -> float:
        """The EUE grows about exponentially, so its logarithm is nearly straight."""
        return math.log(simulation.mean(shortfalls(added)[1])[0] / target + 1e-12)

    if excess(0.0) >= 0 or excess(rating) <= 1e-9:
        elcc = rating * (excess(0.0) < 0)
    else:
        elcc = brentq(excess, 0.0, rating, xtol=1e-6 * rating)
    step, there = 1e-2 * rating or 1.0, shortfalls(elcc)[1]
    slope = simulation.mean(shortfalls(elcc + step)[1] - there)[0] / step
    row = {"elcc_mw": elcc, "elcc_error_mw": simulation.mean(there - unserved_without)[1] / slope}
    row |= {"power_mw": rating, "elcc_share": elcc / (rating or math.nan)}
    runs = {"": shortfalls(0.0), "_without": (hours_without, unserved_without)}
    for suffix, by_year in runs.items():
        for (key, unit), each in zip((("lole", "h"), ("eue", "mwh")), by_year, strict=True):
            keys = f"{key}{suffix}_{unit}", f"{key}{suffix}_error_{unit}"
            row |= dict(zip(keys, simulation.mean(each), strict=True))
    return row
