"""Assets in a power system, beside plain PyPSA with stores of constant efficiency."""

import logging
import time
import warnings

import numpy as np

import pypsa_storage_ext as pse
from pypsa_storage_ext.network.plain import Plain
from pypsa_storage_ext.studies import runner
from pypsa_storage_ext.studies.system.setting import set_up
from tests.benchmarks.harness import REFERENCE, Row
from tests.system import grids

BASELINE = "plain PyPSA, direct"
SOLVE = {**grids.QUIET, "io_api": "direct", "solver_options": {"threads": 1}}


def cpu_seconds(call):
    start = time.process_time()
    call()
    return time.process_time() - start


def scigrid(count):
    """Return scigrid-de with equally many assets of each concept, spread over its loads."""
    n = pse.Network(REFERENCE / "networks" / "scigrid-de.nc")
    buses = n.c.loads.static.bus.to_numpy()[:: len(n.c.loads.static) // count][:count]
    for first, (name, (concept, _, parameters)) in enumerate(grids.ASSETS.items()):
        own = list(buses[first :: len(grids.ASSETS)])
        n.storage.add(concept, [f"{name} {bus}" for bus in own], bus=own, **parameters)
    return n


def four_weeks(n):
    """Return the middle week of each quarter, weighted for the year."""
    n.set_snapshots(n.snapshots[np.isin(np.arange(len(n.snapshots)) // 168, [6, 19, 32, 45])])
    n.snapshot_weightings[["objective", "generators"]] = 8760 / len(n.snapshots)
    return n


def beside_plain(name, n):
    plain = Plain(n)
    baseline = cpu_seconds(
        lambda: plain.network.optimize(extra_functionality=grids.tied_sizes(plain), **SOLVE)
    )
    assert plain.network.is_solved
    for fidelity, most in (("linear", 2), ("auto", 5)):
        own = n.copy()
        seconds = cpu_seconds(
            lambda own=own, fidelity=fidelity: own.optimize(fidelity=fidelity, **SOLVE)
        )
        undelivered = own.storage.replay().summary["undelivered_share"].max()
        note = f"{own.storage.outcome.solves} solves; at most {undelivered:.2%} undelivered"
        yield Row(f"{name}, {fidelity}", BASELINE, baseline, seconds, most, note)


def run():
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    grids.with_assets(grids.grid()).optimize(**SOLVE)  # Imports and compiles.
    whole = set_up(runner.prepare(pse.load_case("north-sea")))
    rows = list(beside_plain("north-sea", four_weeks(whole)))
    if (REFERENCE / "networks").is_dir():
        rows += beside_plain("scigrid-de with 50 assets", scigrid(50))
        few, many = (cpu_seconds(scigrid(count).optimize.create_model) for count in (10, 100))
        rows.append(Row("building scigrid-de with 100 assets", "with 10", few, many, 2))
    return rows
