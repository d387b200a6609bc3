"""A small meshed grid with one asset of every concept, and checks that hold on every route."""

from functools import cache

import numpy as np
import pandas as pd
import pypsa
import pytest

import pypsa_storage_ext as pse

QUIET = {"log_to_console": False, "include_objective_constant": False}
SOLVE = {"log_to_console": False}
BUILD = {"include_objective_constant": False}
WIND = [0.9, 1.0, 0.8, 0.3, 0.1, 0.05, 0.7, 0.95, 0.9, 0.2, 0.0, 0.1]
LOAD = [260, 240, 280, 380, 440, 470, 300, 250, 270, 400, 480, 430]
BATTERY = {"p_nom": 20, "e_nom": 50, "efficiency_store": 0.9, "efficiency_dispatch": 0.95}
BULK = {"p_nom": 10, "e_nom": 60, "round_trip": 0.8}
FAST = {"p_nom": 20, "e_nom": 5, "round_trip": 0.9025, "rated_at": "store"}
ASSETS = {
    "quarry": ("gravity", "north", {}),
    "cells": ("battery", "south", BATTERY),
    "pair": ("dual", "east", {"bulk": BULK, "fast": FAST}),
    "seabed": ("subsea", "north", {}),
    "mine": ("pumped_hydro", "south", {}),
}
EXAMPLES = {
    "storage-hvdc": ["0", "1", "2", "3", "4"],
    "scigrid-de": ["1", "123", "245", "367", "49"],
    "model-energy": ["electricity"] * 5,
    "stochastic-network": ["DE"] * 5,
}
"""PyPSA's example networks, with a bus for each asset."""


def example(reference, name, snapshots=slice(None)):
    """Return an example network with one asset of each concept; a part counts for the whole."""
    n = pse.Network(reference / "networks" / f"{name}.nc")
    kept, count = n.snapshots[snapshots], len(n.snapshots)
    n.set_snapshots(kept)
    n.snapshot_weightings["objective"] *= count / len(kept)
    for (asset, (concept, _, parameters)), bus in zip(ASSETS.items(), EXAMPLES[name], strict=True):
        n.storage.add(concept, asset, bus=bus, **parameters)
    return n


def grid(kind=pse.Network):
    return _grid(kind).copy()


@cache
def _grid(kind):
    n = kind()
    n.set_snapshots(pd.date_range("2030-01-01", periods=len(WIND), freq="h"))
    n.add("Carrier", ["AC", "wind", "gas"], co2_emissions=[0, 0, 0.2])
    n.add("Bus", ["north", "south", "east"], x=[4, 4, 6], y=[53, 51, 52], v_nom=380)
    ends = {"bus0": ["north", "south", "east"], "bus1": ["south", "east", "north"]}
    n.add("Line", ["ns", "se", "en"], **ends, x=10, r=1, s_nom=300, carrier="AC")
    n.add("Load", "town", bus="south", p_set=LOAD)
    n.add(
        "Generator", "wind", bus="north", carrier="wind", p_nom=400, p_max_pu=WIND, marginal_cost=1
    )
    n.add(
        "Generator",
        ["base", "middle", "peak"],
        bus=["east", "south", "south"],
        carrier="gas",
        efficiency=0.5,
        p_nom=[150, 130, 400],
        marginal_cost=[30, 70, 160],
    )
    return n


def with_assets(n, **changes):
    """Add one asset of each concept; `changes` holds further parameters by asset."""
    for name, (concept, bus, parameters) in ASSETS.items():
        n.storage.add(concept, name, bus=bus, **parameters | changes.get(name, {}))
    return n


def twins(prepare, **more):
    """Return the grid with our battery, and the same with PyPSA's own StorageUnit."""
    ours, theirs = grid(), grid(pypsa.Network)
    ours.storage.add("battery", "cells", bus="south", **BATTERY, **more)
    theirs.add(
        "StorageUnit",
        "cells",
        bus="south",
        p_nom=20,
        max_hours=2.5,
        efficiency_store=0.9,
        efficiency_dispatch=0.95,
        state_of_charge_initial_per_period=True,
        **more,
    )
    return prepare(ours), prepare(theirs)


def expected(n, table):
    """Sum a statistic over components and periods, and weight its scenarios."""
    totals = table.sum(axis=1) if table.ndim > 1 else table
    if n.has_scenarios and not totals.empty:
        totals = totals.groupby(level="scenario").sum() * n.scenario_weightings["weight"]
    return float(totals.sum())


def cost_in_statistics(n):
    """Return what the objective should be: running costs, and the cost of what was chosen."""
    total = expected(n, n.statistics.opex(round=12))
    for component, table in ((c.name, c.static) for c in n.components):
        chosen = table.filter(regex="_nom_extendable$").any(axis=1)
        if chosen.any():
            names = chosen.index.get_level_values(-1)[chosen]
            for statistic in (n.statistics.capex, n.statistics.fom):
                found = statistic(components=component, groupby="name", round=12)
                total += expected(n, found[found.index.get_level_values("name").isin(names)])
    return total


def check_delivered(n, idle=()):
    """Every asset cycles, the physics delivers its schedule, and every bus balances."""
    summary = n.storage.replay().summary
    assert (summary["undelivered_share"] < 1e-3).all()
    assert (summary["final_shortfall_mwh"] < 1e-3 * summary["scheduled_mwh"] + 1e-6).all()
    assert (summary["discharged_mwh"].drop(list(idle)) > 0.1).all()
    balance = n.statistics.energy_balance(groupby="bus", groupby_time=False, round=12)
    levels = [level for level in ("scenario", "bus") if level in balance.index.names]
    assert np.abs(balance.groupby(level=levels).sum().to_numpy()).max() < 1e-4
    return summary


def solve(n, **kwargs):
    """Optimise, and check the schedules and the statistics."""
    idle = kwargs.pop("idle", ())
    assert n.optimize(**QUIET, **kwargs) == ("ok", "optimal")
    assert n.objective == pytest.approx(cost_in_statistics(n), rel=1e-6)
    return check_delivered(n, idle)


def power(n):
    """Return the scheduled MW by device."""
    return n.storage.replay().schedule.pivot(index="time", columns="asset", values="p")


def with_schedules_as_loads(n, plain):
    """Put the assets' net power into a network of PyPSA alone, and return their running cost."""
    for device, p in power(n).items():
        bus = n.c.links.static.bus0[f"{device} charger"]
        plain.add("Load", device, bus=bus, p_set=-p.to_numpy())
    return n.storage.replay().summary["running_cost"].sum()


def tied_sizes(plain):
    """Return the constraints that keep in proportion what grows with one size of a plain twin."""

    def capacity(n, twin, role):
        variable = n.model["Store-e_nom" if role == "level" else "Link-p_nom"]
        return variable.sel(name=twin.device.parts[role], drop=True) / twin.per_unit(role)

    def tie(n, _):
        for twin in plain._twins.values():
            for size in (each for each in twin.design.linear if each.extendable):
                first, *others = (capacity(n, twin, role) for role in twin.roles_of(size.name))
                for other in others:
                    n.model.add_constraints(first == other)

    return tie
