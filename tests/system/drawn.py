"""Small systems whose storage is drawn over PyPSA's own list of attributes."""

from dataclasses import dataclass, field
from functools import cache

import numpy as np
import pandas as pd
import pypsa

STEPS = 6
MACHINE = {"load_min": 0, "off_load_loss": 0}
FLAT = {"pump": MACHINE, "turbine": MACHINE, "head_swing": 0, "units": 1}
"""The parameters that give `pumped_hydro` straight curves."""

WIRING = {"name", "bus", "bus0", "bus1", "carrier"}
INERT = {"type", "control", "q_set", "length", "terrain_factor"}
"""These play no part in PyPSA's optimisation."""
REFUSED = {"sign", "delay", "cyclic_delay"}


class Dice:
    """Values for one component; a series has one for each snapshot."""

    def __init__(self, random, snapshots):
        self.random, self.snapshots = random, snapshots

    def number(self, low, high):
        return float(self.random.uniform(low, high))

    def series(self, low, high):
        return pd.Series(self.random.uniform(low, high, len(self.snapshots)), self.snapshots)

    def either(self, low, high):
        return self.series(low, high) if self.random.random() < 0.4 else self.number(low, high)

    def once(self, low, high):
        """Return a set point for one snapshot."""
        values = pd.Series(np.nan, self.snapshots)
        values.iloc[self.random.integers(2, STEPS)] = self.number(low, high)
        return values


def _capacity(key, most):
    return {
        key: lambda d: d.number(most / 3, most),
        f"{key}_extendable": lambda d: True,
        f"{key}_min": lambda d: d.number(0, most / 3),
        f"{key}_max": lambda d: d.number(most / 2, most),
        f"{key}_mod": lambda d: d.number(most / 10, most / 5),
        f"{key}_set": lambda d: d.number(most / 3, most / 2),
        "capital_cost": lambda d: d.number(1, 30),
        "overnight_cost": lambda d: d.number(1e4, 2e5),
        "discount_rate": lambda d: d.number(0, 0.1),
        "fom_cost": lambda d: d.number(0, 5),
        "marginal_cost": lambda d: d.either(0, 8),
        "marginal_cost_quadratic": lambda d: d.either(0, 0.2),
        "build_year": lambda d: int(d.random.choice([2020, 2030, 2040])),
        "lifetime": lambda d: float(d.random.choice([15, 25, 40])),
        "active": lambda d: bool(d.random.random() < 0.8),
    }


def _level(cyclic, initial):
    return {
        cyclic: lambda d: True,
        f"{cyclic}_per_period": lambda d: bool(d.random.random() < 0.7),
        initial: lambda d: d.number(0, 30),
        f"{initial}_per_period": lambda d: bool(d.random.random() < 0.7),
        "standing_loss": lambda d: d.either(0, 0.05),
        "marginal_cost_storage": lambda d: d.either(0, 0.5),
    }


DRAWS = {
    "StorageUnit": _capacity("p_nom", 40)
    | _level("cyclic_state_of_charge", "state_of_charge_initial")
    | {
        "max_hours": lambda d: d.number(0.5, 5),
        "p_min_pu": lambda d: d.either(-1.3, -0.2) if d.random.random() < 0.8 else 0.0,
        "p_max_pu": lambda d: d.either(0.3, 1.2),
        "p_set": lambda d: d.once(-4, 2),
        "p_store_set": lambda d: d.once(0, 2),
        "p_dispatch_set": lambda d: d.once(0, 2),
        "state_of_charge_set": lambda d: d.once(0, 8),
        "efficiency_store": lambda d: d.either(0.7, 0.98),
        "efficiency_dispatch": lambda d: d.either(0.7, 0.98),
        "inflow": lambda d: d.either(0, 25),
        "spill_cost": lambda d: d.either(0.01, 2),
    },
    "Store": _capacity("e_nom", 100)
    | _level("e_cyclic", "e_initial")
    | {
        "e_min_pu": lambda d: d.either(0, 0.05),
        "e_max_pu": lambda d: d.either(0.6, 1),
        "e_set": lambda d: d.once(5, 12),
        "p_set": lambda d: d.once(-4, 0),
    },
    "Link": _capacity("p_nom", 40)
    | {
        "efficiency": lambda d: d.either(0.7, 0.98),
        "p_min_pu": lambda d: d.once(0, 0.1).fillna(0),
        "p_max_pu": lambda d: d.either(0.3, 1.2),
        "p_set": lambda d: d.once(0, 3),
        "p_init": lambda d: d.number(0, 3),
        "ramp_limit_up": lambda d: d.number(0.3, 0.8),
        "ramp_limit_down": lambda d: d.number(0.3, 0.8),
        "ramp_limit_start_up": lambda d: d.number(0.5, 1),
        "ramp_limit_shut_down": lambda d: d.number(0.5, 1),
        "committable": lambda d: True,
        "start_up_cost": lambda d: d.number(0, 40),
        "shut_down_cost": lambda d: d.number(0, 40),
        "stand_by_cost": lambda d: d.either(0, 10),
        "min_up_time": lambda d: 2,
        "min_down_time": lambda d: 2,
        "up_time_before": lambda d: 0,
        "down_time_before": lambda d: 1,
        "maintainable": lambda d: True,
        "maintenance_duration": lambda d: 2.0,
        "maintenance_pu": lambda d: d.number(0.5, 1),
        "maintenance_events": lambda d: 1,
    },
}
_ALWAYS = {"p_nom", "e_nom", "max_hours", "capital_cost", "spill_cost", "discount_rate", "lifetime"}
_ALWAYS |= {"efficiency", "efficiency_store", "efficiency_dispatch", "maintenance_duration"}
_WHOLE_NUMBERS = {"p_nom_mod", "e_nom_mod", "committable", "maintainable"}


@cache
def inputs(component):
    """Return the attributes that users may give to a component, in this version of PyPSA."""
    table = pypsa.Network().c[component].defaults
    return set(table.index[table["status"].str.startswith("Input")])


@dataclass
class System:
    """A drawn network, and how to solve it."""

    n: pypsa.Network
    route: str
    options: dict = field(default_factory=dict)


def draw(seed):
    random = np.random.default_rng(seed)
    route = random.choice(["plain", "periods", "scenarios", "both", "rolling", "clustered"])
    periods = route in ("periods", "both")
    n = _grid(random, periods)
    dice, barred = Dice(random, n.snapshots), _barred(random, route)

    def attributes(component):
        odds = {key: 1 if key in _ALWAYS else 0.15 for key in DRAWS[component]}
        odds |= {key: 0.4 for key in odds if "extendable" in key or "cyclic" in key}
        odds |= {key: 0.07 for key in odds if key.endswith("_set") or key in _WHOLE_NUMBERS}
        keys = [key for key in DRAWS[component] if key in inputs(component) - barred]
        own = {key: DRAWS[component][key](dice) for key in keys if random.random() < odds[key]}
        return own | ({"capital_cost": 0.0} if "overnight_cost" in own else {})

    for name, bus, carrier in (("lake", "a", "PHS"), ("tank", "b", "PHS"), ("unit", "c", "cells")):
        own = attributes("StorageUnit")
        if carrier == "cells":
            own.pop("inflow", None)
            own |= {"p_min_pu": -1.0} if np.all(own.get("p_min_pu", -1) == 0) else {}
        n.add("StorageUnit", name, bus=bus, carrier=carrier, **own)
    n.add("Bus", "inside", carrier="stored")
    carrier = random.choice(["cells", "PHS"])
    life = {key: DRAWS["Store"][key](dice) for key in ("build_year", "active")}
    n.add("Store", "store", bus="inside", carrier=carrier, **attributes("Store") | life)
    for name, ends in (("in", ["c", "inside"]), ("out", ["inside", "c"])):
        own = attributes("Link") | life | {"carrier": name, "bus0": ends[0], "bus1": ends[1]}
        n.add("Link", name, **own)
    if random.random() < 0.3:
        n.add("Generator", "river", bus="inside", p_nom=9, p_max_pu=dice.series(0, 1), carrier="in")
        n.c.generators.static.loc["river", "marginal_cost"] = dice.number(0.1, 1)
    _limit(n, random, route)
    if route in ("scenarios", "both"):
        n.set_scenarios({"wet": 0.3, "dry": 0.7})
        n.c.generators.dynamic["marginal_cost"] *= random.uniform(
            0.5, 1.5, n.c.generators.dynamic["marginal_cost"].shape
        )
        n.c.storage_units.dynamic["inflow"] *= random.uniform(
            0.5, 1.5, n.c.storage_units.dynamic["inflow"].shape
        )
        if "marginal_cost_quadratic" in barred and route == "scenarios":
            n.set_risk_preference(alpha=0.5, omega=0.4)
    return System(n, str(route), {"multi_investment_periods": periods})


def _barred(random, route):
    """Leave out what plain PyPSA with HiGHS cannot solve, or would solve wrongly."""
    barred = {"marginal_cost_quadratic"} if random.random() < 0.8 else set(_WHOLE_NUMBERS)
    if route == "rolling":  # Its cyclic stores make energy between windows.
        cyclic = {key for each in DRAWS.values() for key in each if "cyclic" in key}
        barred |= cyclic | {"p_nom_extendable", "e_nom_extendable", "maintainable"}
    return barred


def _grid(random, periods):
    n = pypsa.Network(snapshots=pd.date_range("2030-01-01", periods=STEPS, freq="h"))
    if periods:
        n.investment_periods = [2030, 2040]
        n.investment_period_weightings["objective"] = [1.0, 0.6]
        n.investment_period_weightings["years"] = 1.0
    hours = np.resize(random.choice([0.5, 1, 1, 3], STEPS), len(n.snapshots))
    n.snapshot_weightings = pd.Series(hours, n.snapshots)
    dice = Dice(random, n.snapshots)
    n.add("Carrier", ["AC", "stored", "in", "out", "gas", "clean", "PHS", "cells"])
    n.add("Bus", ["a", "b", "c"], x=[4, 4.1, 6], y=[50, 50.1, 52], v_nom=380, carrier="AC")
    ends = {"bus0": ["a", "b"], "bus1": ["b", "c"]}
    n.add("Line", ["ab", "bc"], **ends, x=1, r=0.1, s_nom=[500, dice.number(10, 90)], carrier="AC")
    for bus in "ac":
        n.add("Load", bus, bus=bus, p_set=dice.series(90, 200))
        for carrier, p_nom, costs in (("gas", 130, (10, 70)), ("clean", 900, (80, 200))):
            own = {"carrier": carrier, "p_nom": p_nom, "marginal_cost": dice.series(*costs)}
            n.add("Generator", f"{bus} {carrier}", bus=bus, **own)
    return n


def _limit(n, random, route):
    carriers, carrier = n.c.carriers.static, random.choice(["PHS", "cells"])
    hours = n.snapshot_weightings["generators"].sum()
    match random.choice(["none", "co2", "use", "expansion", "growth"]):
        case "co2":
            carriers.loc[["gas", carrier], "co2_emissions"] = 1.0, 0.2
            n.add("GlobalConstraint", "co2", sense="<=", constant=150 * hours)
        case "use":
            limit = {"type": "operational_limit", "carrier_attribute": carrier, "constant": 5}
            n.add("GlobalConstraint", "use", sense="<=", **limit)
        case "expansion" if route not in ("scenarios", "both"):
            limit = {"type": "tech_capacity_expansion_limit", "carrier_attribute": carrier}
            n.add("GlobalConstraint", "most", sense="<=", constant=45, **limit)
        case "growth":
            carriers.loc[carrier, "max_growth"] = 45.0
