"""What a seasonal store's content is worth after each window, by a coarse solve of them all."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_storage_ext import progress
from pypsa_storage_ext.api.end_value import Worth
from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.api.scheme import Scheme
from pypsa_storage_ext.errors import StorageWarning
from pypsa_storage_ext.network import components, internals, results
from pypsa_storage_ext.network.assets import owned, read_assets
from pypsa_storage_ext.network.components import quietly
from pypsa_storage_ext.physics.chronology import Ahead
from pypsa_storage_ext.physics.design import Design, can_store
from pypsa_storage_ext.physics.devices import Device, device_name
from pypsa_storage_ext.physics.operation import Run

_CELLS = 150_000
"""The coarse solve has about so many steps times components, and at least two steps a window."""
_HANDED_ON = (
    "solver_name",
    "solver_options",
    "log_to_console",
    "branch_outages",
    "transmission_losses",
)
_VARYING = ("Generator", "Link", "Line", "Transformer", "Store", "StorageUnit")
_SUMS = ("primary_energy", "operational_limit")


def look_ahead(
    n: pypsa.Network, snapshots: pd.Index, windows: list[slice], keywords: Mapping[str, Any]
) -> dict[Any, dict[str, Ahead]]:
    """Return, by each window's first snapshot and by device, where it starts and what it leaves."""
    hours = n.snapshot_weightings["stores"][snapshots].to_numpy(float)
    longest = max(hours[each].sum() for each in windows)
    devices = [x.name for each in read_assets(n) for x in each.devices if _is_seasonal(x, longest)]
    if not devices or windows[0].stop == len(snapshots) or n.has_periods:
        return {}
    progress.report("solving the whole period coarsely, for the value of what each window leaves")
    coarse, firsts = _coarse(n, snapshots, windows)
    given = {key: keywords[key] for key in _HANDED_ON if key in keywords}
    with quietly("pypsa"), quietly("linopy"), warnings.catch_warnings(action="ignore"):
        status, _ = coarse.optimize(fidelity="linear", include_objective_constant=False, **given)
    if status != "ok":
        warnings.warn(
            "the coarse solve of the whole period has no result, so each window ends at "
            f"level_final: {coarse.storage.failure}",
            StorageWarning,
            stacklevel=4,
        )
        return {}
    values, operation = coarse.storage.water_values(), results.read_operation(coarse)
    found: dict[Any, dict[str, Ahead]] = {snapshots[each.start]: {} for each in windows}
    for run in (run for run in operation.runs if run.device.name in devices):
        spread = 0.2 * float(np.abs(run.price).mean())
        for window in windows:
            after = int(np.searchsorted(firsts, window.stop))
            outlook = []
            for s, scenario in enumerate(
                operation.horizon.scenarios if after < len(firsts) else ()
            ):
                own = values if scenario is None else values[scenario]
                outlook.append(_worths(run, s, after, own, hours[window].sum(), spread))
            start = run.dispatch.starts[0].level if window is windows[0] else None
            found[snapshots[window.start]][run.device.name] = Ahead(outlook, start)
    return found


def _stores(device: Device) -> dict[str, tuple[float, float]]:
    """Return by store its MWh, and the most MW by which its level moves."""
    if isinstance(plant := device.built, Scheme):
        return plant.stores()
    curves = Design(plant).curves
    return {"": (curves.capacity, curves.rating)} if can_store(plant) else {}


def _is_seasonal(device: Device, hours: float) -> bool:
    """Tell whether a window is too short to fill and to empty any of a device's stores."""
    return any(2 * energy > power * hours for energy, power in _stores(device).values())


def _worths(
    run: Run, s: int, after: int, values: pd.DataFrame, hours: float, spread: float
) -> dict[str, Worth]:
    """Return each store's worth before the coarse step `after`, in one scenario."""
    plant, stores, found = run.device.built, _stores(run.device), {}
    if isinstance(plant, Scheme):
        levels = plant.levels({key: each[s] for key, each in run.dispatch.plan.items()})
    else:
        levels = {"": run.dispatch.level[s] / stores[""][0]}
    for store, (energy, power) in stores.items():
        path, reach = levels[store][after - 1 :], min(power * hours / energy, 1) if energy else 1
        value = np.nan_to_num(values[device_name(run.device.name, store)].iloc[after])
        # What later windows would release, they can keep back instead to reach the final level.
        floor = min(path[0], path[-1]) + np.minimum(np.diff(path), 0).sum() / 2 - 0.02 * reach
        found[store] = Worth.around(path[0], value, reach, max(abs(value), spread), max(floor, 0))
    return found


def _coarse(n: pypsa.Network, snapshots: pd.Index, windows: list[slice]) -> tuple[Any, Array]:
    """Return a linear copy in longer steps that end with the windows, and their first places."""
    size = sum(len(c.static) for c in n.components if c.name in _VARYING)
    stride = max(windows[1].start, 1)
    length = min(-(-len(snapshots) * size // _CELLS), -(-stride // 2))
    edges = [[each.stop, *range(each.start, each.stop, length)] for each in windows]
    firsts = np.setdiff1d(np.concatenate(edges), [len(snapshots)])
    coarse, group = internals.copy_tables(n), np.digitize(np.arange(len(snapshots)), firsts) - 1
    components.remove_owned(coarse, list(owned(coarse, "reserve")))
    weightings = n.snapshot_weightings.loc[snapshots]
    hours, sums = weightings["stores"].to_numpy(float), weightings.groupby(group).sum()
    series = {
        (c.name, key): table.loc[snapshots].astype(float)
        for c in coarse.components
        for key, table in c.dynamic.items()
        if not table.empty
    }
    coarse.set_snapshots(snapshots[firsts])
    coarse.snapshot_weightings = sums.set_axis(coarse.snapshots)
    for (component, key), table in series.items():
        if key in ("e_set", "state_of_charge_set"):
            table = table.groupby(group).last()
        else:
            table = table.mul(hours, axis=0).groupby(group).sum(min_count=1)
            table = table.div(sums["stores"], axis=0)
        coarse.c[component].dynamic[key] = table.set_axis(coarse.snapshots)
    for component in ("Generator", "Link"):
        table = coarse.c[component].static
        least = table["committable"].astype(bool)
        table.loc[least, "p_min_pu"] = table["p_min_pu"].clip(upper=0)
        table["committable"], table[["ramp_limit_up", "ramp_limit_down"]] = False, np.nan
    # PyPSA holds such a limit in each window.
    limits = coarse.c["GlobalConstraint"].static
    limits.loc[limits["type"].isin(_SUMS), "constant"] *= len(snapshots) / windows[0].stop
    return coarse, firsts
