"""Problems with a known achievable saving: 39 schedules, and four cuts of PyPSA-Eur networks."""

import json

import numpy as np
import pypsa

import pypsa_storage_ext as pse
from tests.solve import oracle
from tests.support import QUIET, market

EUR = {
    # The file, its snapshots, the EUR without pumped hydro, and the best saving known.
    "de-es-fr, four weeks": ("de-es-fr", slice(2000, 2672), 969_643_048, 142.85e6),
    "de-es-fr, the year": ("de-es-fr", slice(None), 30_576_259_771, 4713e6),
    "france-80": ("france-80", slice(None), 4_104_366_694, 109.04e6),
    "italy, a week": ("italy", slice(2000, 2168), 220_250_895, 6.21e6),
    "italy, four weeks": ("italy", slice(2000, 2672), None, None),
}


def schedule_cases(reference):
    cases = json.loads((reference / "benchmarks" / "schedules" / "cases.json").read_text())
    return {case["name"]: case for case in cases}


def solve_case(case, **options):
    """Return the solved network, its status, and the system's cost without the plant."""
    if "price" in case:
        n, without = market(case["price"]), 0.0
    else:
        system = [np.array(case[key], dtype=float) for key in ("load", "wind", "firm")]
        n, without = oracle.network(*system), oracle.system_cost(*system).sum()
    # The pumped plants are variations of Maizeret, whose site the cases take for granted.
    site = {"preset": "maizeret"} if case["concept"] == "pumped_hydro" else {}
    n.storage.add(case["concept"], "s", bus=n.c.buses.static.index[0], **site, **case["parameters"])
    return n, n.optimize(**QUIET, **options), without


def eur_network(reference, name):
    """Return a problem as plain PyPSA has it, with StorageUnits for its pumped hydro."""
    file, positions, *_ = EUR[name]
    return shortened_eur(reference, file, positions)


def shortened_eur(reference, file, positions):
    n = pypsa.Network(reference / "networks" / "pypsa-eur" / f"{file}.nc")
    share = len(n.snapshots[positions]) / len(n.snapshots)
    n.set_snapshots(n.snapshots[positions])
    for table in (each.static for each in n.components if "capital_cost" in each.static):
        table["capital_cost"] *= share
        if file == "france-80":
            table[table.columns[table.columns.str.endswith("_nom_extendable")]] = False
    buses = n.c.buses.static.query("carrier == 'AC'").index
    n.add("Generator", buses, suffix=" shedding", bus=buses, p_nom=1e5, marginal_cost=3000)
    return n


def with_true_plants(n, carrier="PHS"):
    """Turn the StorageUnits of one carrier into pumped hydro plants with a mean head of 75 m."""
    units = n.c.storage_units.static.query("carrier == @carrier").copy()
    pse.attach(n).remove("StorageUnit", units.index)
    free = {"running_cost": 0, "pump": {"start_cost": 0}, "turbine": {"start_cost": 0}}
    for name, unit in units.iterrows():
        volume = unit.p_nom * unit.max_hours / (9.81e-3 * 75 / 3600)
        sizes = {"p_nom": unit.p_nom, "volume": volume, "level_initial": 0.5}
        site = {"preset": "maizeret", "lower": {"seepage": 0}}
        n.storage.add("pumped_hydro", name, bus=unit.bus, **site, **sizes, **free)
    return n
