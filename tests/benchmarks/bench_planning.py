"""Break-even costs and sites beside one solve, and the capacity credit beside a plain loop."""

import random

import pypsa_storage_ext as pse
from tests.benchmarks.bench_system import SOLVE, cpu_seconds
from tests.benchmarks.harness import REFERENCE, Row
from tests.planning.systems import merit_order
from tests.planning.test_adequacy import in_a_loop, rts
from tests.planning.test_break_even import CANDIDATES

ONE_SOLVE = "one `n.optimize()` with the candidate"
PUMPED = {"p_nom": 500, "max_hours": 8, "head": 400, "cyclic": True}


def break_even(names):
    def system(steps):
        n = merit_order(5000, steps=steps)
        for name in names:
            n.storage.add(CANDIDATES[name][0], name, bus="grid", cyclic=True, **CANDIDATES[name][1])
        return n

    system(24).storage.break_even()  # Compiles.
    n, found = system(672), []
    solve = cpu_seconds(lambda: n.optimize(**SOLVE))
    seconds = cpu_seconds(lambda: found.append(n.storage.break_even()["cost_factor"]))
    note = "factors " + ", ".join(f"{each:.2f}" for each in found[0])
    return Row(f"`break_even`, four weeks: {', '.join(names)}", ONE_SOLVE, solve, seconds, 2, note)


def sites():
    n, found = pse.Network(REFERENCE / "networks" / "scigrid-de.nc"), []
    buses, other = n.buses.index, n.copy()
    n.optimize(**SOLVE)
    seconds = cpu_seconds(
        lambda: found.append(n.storage.rank_sites("pumped_hydro", buses, **PUMPED))
    )
    other.storage.add("pumped_hydro", "x", bus=found[0].index[0], **PUMPED)
    solve, counts = cpu_seconds(lambda: other.optimize(**SOLVE)), found[0]["basis"].value_counts()
    note = f"{counts['solve']} solves and {counts.get('relaxation', 0)} further relaxations"
    return Row(
        f"`rank_sites`, all {len(buses)} buses of scigrid-de", ONE_SOLVE, solve, seconds, 10, note
    )


def plain_loop(load, units, years):
    """Simulate once, hour by hour and unit by unit; an ELCC needs about ten such runs."""
    draw = random.Random(0).random
    rates = list(zip(units["mw"], 1 / units["mttf_h"], 1 / units["mttr_h"], strict=True))
    for _ in range(years):
        up, margins = [draw() > fail / (fail + repair) for _, fail, repair in rates], []
        for demand in load:
            total = 0.0
            for index, (mw, fail, repair) in enumerate(rates):
                total += mw if up[index] else 0.0
                up[index] = draw() > fail if up[index] else draw() < repair
            margins.append(total - demand)
        in_a_loop(margins, 100, 400, 0.85)


def credit():
    (n, units), found = rts(REFERENCE, 100, 400), []
    n.storage.capacity_credit("s", outages=units, years=50)  # Compiles.
    loop = cpu_seconds(lambda: plain_loop(n.loads_t.p_set["load"].tolist(), units, 1000))
    seconds = cpu_seconds(lambda: found.append(n.storage.capacity_credit("s", outages=units)))
    note = "ELCC {:.1f} ± {:.1f} MW".format(*found[0].loc["s", ["elcc_mw", "elcc_error_mw"]])
    name, baseline = "`capacity_credit`, 1,000 years of RTS-79", "one EUE by a plain Python loop"
    return Row(name, baseline, loop, seconds, 1 / 30, note)


def run():
    alone = [break_even([name]) for name in ("battery", "many quarries", "subsea", "pumped_hydro")]
    return [*alone, break_even(["battery", "many quarries", "subsea"]), sites(), credit()]
