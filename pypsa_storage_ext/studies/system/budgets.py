"""Giving sampled weeks their share of what a store can give or take over the whole period.

The weeks' last level of a store that is not cyclic is made to stand for that at the period's end:

    last level = start + (level after the weeks - start) / share of the hours

The store's own bounds and every limit that is counted in it then hold for the whole period, while
from hour to hour it has its true size. So a daily store need not be told from a stock of fuel.
"""

from __future__ import annotations

import numpy as np
import pypsa
import xarray as xr

from pypsa_storage_ext.network import internals
from pypsa_storage_ext.network.tags import tags
from pypsa_storage_ext.studies.system.levels import LEVELS, stretches

_LEFT_OUT = "share_left_out"
"""A series, so that it stays with every copy: the share of the hours that the sample lacks."""

_ON_THE_LEVEL = {
    "Store": ("e_min_pu", "e_max_pu", "e_set"),
    "StorageUnit": ("state_of_charge_set",),
}


def mark_budgets(sample: pypsa.Network, whole: pypsa.Network) -> None:
    """Let the last snapshot of each period of `sample` stand for the end of that in `whole`."""
    hours, all_hours = (each.snapshot_weightings["stores"] for each in (sample, whole))
    for component, bounds in _ON_THE_LEVEL.items():
        own, entire = stretches(sample, component), stretches(whole, component)
        series, left_out = sample.c[component].dynamic, {}
        for name in (name for name in own if name not in tags(sample, component)):
            left_out[name] = np.zeros(len(hours))
            for part, full in zip(own[name], entire[name], strict=True):
                period = slice(None) if part.period is None else part.period
                share = hours.loc[period].sum() / all_hours.loc[period].sum()
                left_out[name][part.last] = 1 - share
                for key in bounds:
                    columns = series[key].columns.get_level_values(-1) == name
                    at_end = whole.c[component].dynamic[key].iloc[full.last]
                    series[key].iloc[part.last, columns] = at_end[series[key].columns[columns]]
        internals.set_series(sample, component, _LEFT_OUT, left_out, sample.snapshots)


def share_budgets(n: pypsa.Network) -> None:
    """Rewrite the last energy balances of the stores that `mark_budgets` has marked, if any."""
    for component in LEVELS:
        marked = n.c[component].dynamic.get(_LEFT_OUT)
        if marked is not None and not marked.empty:
            _rewrite(n, component)


def _rewrite(n: pypsa.Network, component: str) -> None:
    """The level after the weeks is (1 - left out) * last level + left out * start."""
    name, level = f"{component}-energy_balance", LEVELS[component]
    old = n.model.constraints[name].mutable().data
    names, own = list(old.indexes["name"]), stretches(n, component)
    left_out, initial = (
        internals.series(n, component, key, names, n.snapshots)
        for key in (_LEFT_OUT, f"{level}_initial")
    )
    levels = internals.variable_labels(n, f"{component}-{level}", names)
    starts = np.full_like(levels, -1)
    for row, store in enumerate(names):
        for each in own.get(store, []):
            if each.after is not None and left_out[row, 0, each.last]:
                starts[row, :, each.last] = levels[row, :, each.after]

    def spread(values: np.ndarray) -> xr.Variable:
        full = xr.Variable(("name", "scenario", "snapshot"), values)
        return full if n.has_scenarios else full.squeeze("scenario")

    labels, coefficients = old["vars"].variable, old["coeffs"].variable
    coefficients = coefficients + (labels == spread(levels)) * spread(left_out)
    added = {"vars": (labels, starts), "coeffs": (coefficients, -left_out * (starts >= 0))}
    longer = {
        key: xr.Variable.concat([terms, spread(more).set_dims(terms.dims)], "_term")
        for key, (terms, more) in added.items()
    }
    rhs = old["rhs"].variable + spread(left_out * initial * (starts < 0))
    internals.amend(n.model, name, rhs=rhs, **longer)
