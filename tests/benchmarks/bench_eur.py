"""Pumped hydro on its true curves in real networks, beside plain PyPSA's StorageUnits."""

import pypsa

from tests.benchmarks import known
from tests.benchmarks.bench_system import BASELINE, SOLVE, cpu_seconds
from tests.benchmarks.harness import REFERENCE, Row


def plain_seconds(n, **options):
    more = {"solver_options": SOLVE["solver_options"] | options}
    seconds = cpu_seconds(lambda: n.optimize(**SOLVE | more))
    assert n.is_solved
    return seconds


def ours(n, carrier="PHS", without=None, saving=None):
    n = known.with_true_plants(n, carrier)
    seconds = cpu_seconds(lambda: n.optimize(**SOLVE))
    outcome = n.storage.outcome
    assert outcome.deliverable and outcome.converged
    note = f"{outcome.solves} solves"
    if saving:
        saved = without - outcome.objective
        note += f"; saves {saved / 1e6:,.2f} MEUR, {saved / saving:.1%} of the best known"
    return seconds, note


def run():
    for name in ("maker-closed-0", "maker-subsea-0"):
        known.solve_case(known.schedule_cases(REFERENCE)[name], threads=1)  # Compiles.
    rows, targets = {}, {"de-es-fr, the year": 3, "italy, four weeks": 1}
    for name, (_, _, without, saving) in known.EUR.items():
        baseline = plain_seconds(known.eur_network(REFERENCE, name))
        seconds, note = ours(known.eur_network(REFERENCE, name), "PHS", without, saving)
        rows[name] = Row(name, BASELINE, baseline, seconds, targets.get(name), note)
    year, weeks, italy = (
        rows[name] for name in ("de-es-fr, the year", "de-es-fr, four weeks", "italy, four weeks")
    )
    hipo = plain_seconds(known.eur_network(REFERENCE, italy.name), solver="hipo")
    file = REFERENCE / "networks" / "scigrid-de.nc"
    baseline = plain_seconds(pypsa.Network(file))
    seconds, note = ours(pypsa.Network(file), "Pumped Hydro")
    return [
        *rows.values(),
        Row(year.name, "its four weeks", weeks.seconds, year.seconds, 20),
        Row(italy.name, "plain PyPSA with HiPO", hipo, italy.seconds, 3),
        Row("scigrid-de, its 38 pumped plants", BASELINE, baseline, seconds, 3, note),
    ]
