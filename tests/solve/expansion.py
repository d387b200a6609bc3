"""Seeded systems of a few days that choose capacities, with all that ties their steps together."""

import numpy as np
import pandas as pd
import pypsa

import pypsa_storage_ext as pse
from tests.solve.drawn import CONCEPTS, plant
from tests.support import QUIET

TIES = ("co2", "ramps", "lake", "budget", "no shedding", "scenarios", "risk", "periods", "weights")


def draw(seed):
    """Return some of the `TIES`."""
    rng = np.random.default_rng(seed)
    ties = {each for each in TIES if rng.random() < 0.4}
    return ties - ({"scenarios", "risk"} if "periods" in ties else set())


def network(seed, ties, days=4, unit=1.0):
    """Return a plain network; its money is in `unit` EUR."""
    rng, steps = np.random.default_rng(seed), 24 * days
    n, hour, share = pypsa.Network(), np.arange(steps), steps / 8760 / unit
    times = pd.date_range("2030-01-01", periods=steps, freq="h")
    n.set_snapshots(times)
    if "periods" in ties:
        n.set_snapshots(pd.MultiIndex.from_arrays([np.repeat([2030, 2040], steps // 2), times]))
        n.investment_periods = [2030, 2040]
    if "weights" in ties:
        n.snapshot_weightings.loc[:, :], share = 3.0, 3 * share
    n.add("Carrier", ["gas", "AC"], co2_emissions=[0.4, 0])
    n.add("Bus", ["town", "coast", "cavern"])
    grown = {"p_nom_extendable": True}
    n.add(
        "Line",
        "line",
        bus0="town",
        bus1="coast",
        x=0.1,
        r=0.01,
        s_nom_extendable=True,
        capital_cost=2e4 * share,
    )
    load = 60 + 20 * np.sin(hour * np.pi / 12) + rng.normal(0, 5, steps)
    n.add("Load", "town", bus="town", p_set=load)
    wind = np.convolve(rng.uniform(0, 1, steps + 11) ** 3, np.ones(12) / 6, "valid").clip(0, 1)
    sun = np.sin(hour * np.pi / 12 - 1).clip(0) * rng.uniform(0.2, 1, days).repeat(24)
    n.add("Generator", "wind", bus="coast", p_max_pu=wind, capital_cost=2e5 * share, **grown)
    n.add("Generator", "sun", bus="town", p_max_pu=sun, capital_cost=6e4 * share, **grown)
    ramps = {"ramp_limit_up": 0.2, "ramp_limit_down": 0.2} if "ramps" in ties else {}
    gas = {"carrier": "gas", "marginal_cost": 90 / unit, "capital_cost": 6e4 * share}
    n.add("Generator", "gas", bus="town", **gas, **ramps, **grown)
    n.add(
        "Generator", "atom", bus="town", marginal_cost=10 / unit, capital_cost=9e6 * share, **grown
    )
    if "no shedding" not in ties:
        n.add("Generator", "shed", bus="town", p_nom=200, marginal_cost=3000 / unit)
    store = {"e_nom_extendable": True, "e_cyclic": True, "standing_loss": 1e-3}
    n.add("Store", "cavern", bus="cavern", capital_cost=2e3 * share, **store)
    ends = {"bus0": ["coast", "cavern"], "bus1": ["cavern", "town"], "efficiency": [0.7, 0.55]}
    n.add("Link", ["fill", "burn"], capital_cost=4e4 * share, **ends, **grown)
    if "lake" in ties:
        water = {"inflow": rng.uniform(0, 8, steps), "state_of_charge_initial": 100}
        n.add("StorageUnit", "lake", bus="coast", p_nom=15, p_min_pu=0, max_hours=30, **water)
    if "co2" in ties:
        n.add(
            "GlobalConstraint",
            "co2",
            sense="<=",
            constant=4 * n.snapshot_weightings["generators"].sum(),
        )
    if ties & {"scenarios", "risk"}:
        n.set_scenarios({"calm": 0.4, "windy": 0.6})
        n.c.generators.dynamic.p_max_pu["calm", "wind"] = 0.7 * np.roll(wind, 30)
    if "risk" in ties:
        n.set_risk_preference(alpha=0.5, omega=0.3)
    return n


def with_plants(n, seed):
    """Add a plant of some concept, and a battery whose sizes are chosen."""
    concept, n = CONCEPTS[seed % len(CONCEPTS)], pse.attach(n)
    n.storage.add(concept, "plant", bus="town", **plant(np.random.default_rng(seed), concept))
    sizes = {"p_nom_extendable": True, "e_nom_extendable": True, "cyclic": True}
    n.storage.add(
        "battery", "cells", bus="town", power_cost=1e5, energy_cost=1e5, lifetime=15, **sizes
    )
    return n


def keywords(ties):
    """Return those of ``n.optimize``; the budget is a user's own row over all steps."""

    def budget(n, _):
        made = n.model["Generator-p"].sel(name="sun").sum("snapshot")
        n.model.add_constraints(made >= 15 * len(n.snapshots), name="sun at least")

    own = {"extra_functionality": budget} if "budget" in ties else {}
    return QUIET | own | {"multi_investment_periods": "periods" in ties}
