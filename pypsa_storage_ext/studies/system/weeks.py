"""Choosing the assets' sizes on a few weeks, to be judged on the whole period."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from pypsa_storage_ext.accessor.entry_points import Network
from pypsa_storage_ext.errors import SolveError
from pypsa_storage_ext.network import internals
from pypsa_storage_ext.network.assets import read_assets
from pypsa_storage_ext.network.results import read_operation
from pypsa_storage_ext.planning.design import fix_sizes
from pypsa_storage_ext.planning.indicators import system_cost
from pypsa_storage_ext.studies.system.budgets import mark_budgets
from pypsa_storage_ext.studies.system.counterfactual import Counterfactuals
from pypsa_storage_ext.studies.system.options import SystemOptions
from pypsa_storage_ext.studies.system.solving import solve

_WEEK = 168


def size_on_weeks(
    n: Network, standing: Collection[str], options: SystemOptions, *, may_fail: bool = False
) -> dict[str, Any] | None:
    """Fix the sizes that `options.weeks` choose in `n`, and return what those weeks claim.

    The network's own capacities stay open, since the system without the assets chooses them too.
    Without a size to choose, or with as many weeks as there are, it does nothing. Nor does it
    where the weeks have no solution and `may_fail`.
    """
    plants = (device.plant for asset in read_assets(n) for device in asset.devices)
    if not (options.weeks and any(size.extendable for each in plants for size in each.sizes())):
        return None
    sample = on_weeks(n, options.weeks)
    if len(sample.snapshots) == len(n.snapshots):
        return None
    if not solve(sample, options, f"{options.weeks} weeks, for the sizes"):
        if may_fail:
            return None
        raise SolveError(
            f"the {options.weeks} weeks of options.weeks have no solution (infeasible); choose "
            "more, or null for the whole period"
        )
    fix_sizes(n, sample)
    bare = Counterfactuals(sample, read_operation(sample, whole=True), standing, options).cost
    cost = system_cost(sample)
    saving = None if bare is None else bare - cost
    return {"count": options.weeks, "system_cost": cost, "saving": saving}


def on_weeks(n: Network, count: int) -> Network:
    """Return a copy with the middle weeks of equal parts of each period, weighted for the whole."""
    weightings = n.snapshot_weightings
    periods = n.snapshots.codes[0] if n.has_periods else np.zeros(len(weightings))
    parts = []
    for _, period in weightings.groupby(periods):
        week = (period["stores"].cumsum() - period["stores"] / 2) // _WEEK
        weeks = period["stores"].sum() // _WEEK
        chosen = (np.arange(count) + 0.5) * weeks // count
        part = period[week.isin(chosen) | (weeks <= count)].astype(float)
        counted = ["objective", "generators"]
        part[counted] *= period[counted].sum() / part[counted].sum()
        parts.append(part)
    sample, kept = internals.copy_tables(n), pd.concat(parts)
    sample.set_snapshots(kept.index)
    sample.snapshot_weightings = kept
    mark_budgets(sample, n)
    return sample
