"""Small systems for the planner's questions."""

import numpy as np
import pandas as pd

import pypsa_storage_ext as pse

LOSSLESS = {"p_nom": 20, "e_nom": 20, "level_initial": 0, "capital_cost": 10}


def corridor(kind=pse.Network, wind=(160, 40)):
    """Wind behind two circuits of 100 MW, each of which costs 30 EUR/MW, and gas at 100 EUR/MWh."""
    n = kind()
    n.set_snapshots(pd.date_range("2030-01-01", periods=len(wind), freq="h"))
    n.add("Carrier", ["AC", "wind", "gas"])
    n.add("Bus", ["coast", "city"], x=[3.2, 4.3], y=[51.3, 50.8])
    grown = {"s_nom": 100, "s_nom_min": 100, "s_nom_extendable": True, "capital_cost": 30}
    n.add("Line", ["north", "south"], bus0="coast", bus1="city", x=0.1, r=0.01, **grown)
    n.add("Load", "city", bus="city", p_set=150)
    n.add(
        "Generator", "wind", bus="coast", carrier="wind", p_nom=200, p_max_pu=np.divide(wind, 200)
    )
    n.add("Generator", "gas", bus="city", carrier="gas", p_nom=200, marginal_cost=100)
    return n


def merit_order(scale, seed=0, steps=48):
    """One bus with a load of about `scale` MW, solar power, and eight steps of cost."""
    random, hour = np.random.default_rng(seed), np.arange(steps)
    n = pse.Network()
    n.set_snapshots(pd.date_range("2030-06-01", periods=steps, freq="h"))
    n.add("Carrier", "AC")
    n.add("Bus", "grid")
    load = 1 + 0.35 * np.sin((hour - 13) * np.pi / 12) + random.normal(0, 0.04, steps)
    n.add("Load", "load", bus="grid", p_set=scale * load)
    sun = np.sin((hour - 6) * np.pi / 12).clip(0)
    n.add("Generator", "solar", bus="grid", p_nom=0.8 * scale, p_max_pu=sun)
    costs = [5, 15, 30, 50, 80, 120, 200, 400]
    n.add(
        "Generator", [f"unit {x}" for x in costs], bus="grid", p_nom=scale / 5, marginal_cost=costs
    )
    return n


def meshed(seed, buses=20, steps=24, kind=pse.Network):
    """A ring with chords, with wind on one side and narrow lines."""
    random, hour = np.random.default_rng(seed), np.arange(steps)
    n, names = kind(), [f"bus {i}" for i in range(buses)]
    n.set_snapshots(pd.date_range("2030-01-01", periods=steps, freq="h"))
    n.add("Carrier", "AC")
    n.add("Bus", names)
    ends = [(i, (i + 1) % buses) for i in range(buses)]
    ends += [(i, i + buses // 2) for i in range(0, buses // 2, 3)]
    n.add(
        "Line",
        [f"line {a}-{b}" for a, b in ends],
        bus0=[names[a] for a, _ in ends],
        bus1=[names[b] for _, b in ends],
        x=random.uniform(0.05, 0.3, len(ends)),
        r=0.01,
        s_nom=random.uniform(40, 120, len(ends)),
    )

    def swinging(depth):
        phase = random.uniform(0, 8, buses)
        values = 1 - depth + depth * np.sin((hour[:, None] + phase) * np.pi / 12)
        return pd.DataFrame(values, n.snapshots, names)

    n.add("Load", names, bus=names, p_set=swinging(0.3) * random.uniform(20, 80, buses))
    wind = random.uniform(0, 300, buses) * (np.arange(buses) < buses / 3)
    n.add("Generator", names, " wind", bus=names, p_nom=wind, p_max_pu=1 - swinging(0.5))
    costs = random.uniform(30, 200, buses)
    n.add("Generator", names, " gas", bus=names, p_nom=90, marginal_cost=costs)
    return n
