"""One asset of each concept in PyPSA's example networks, at their full length."""

from pypsa_storage_ext.network.plain import Plain
from tests.benchmarks.bench_system import BASELINE, SOLVE, cpu_seconds
from tests.benchmarks.harness import REFERENCE, Row
from tests.system import grids


def solved(name):
    n = grids.example(REFERENCE, name)
    plain = Plain(n).network
    baseline = cpu_seconds(lambda: plain.optimize(**SOLVE))
    seconds = cpu_seconds(lambda: n.optimize(**SOLVE))
    outcome, summary = n.storage.outcome, n.storage.replay().summary
    assert plain.is_solved and outcome.deliverable and outcome.converged
    idle = summary.index[summary["discharged_mwh"] < 0.1]
    note = (
        f"{outcome.solves} solves; gap {outcome.gap:.3%}; at most "
        f"{summary['undelivered_share'].max():.3%} undelivered; statistics within "
        f"{abs(grids.cost_in_statistics(n) - n.objective):.0e} EUR of the objective; "
        f"idle: {', '.join(idle) or 'none'}"
    )
    return Row(name, BASELINE, baseline, seconds, None, note)


def run():
    grids.with_assets(grids.grid()).optimize(**SOLVE)  # Imports and compiles.
    return [solved(name) for name in grids.EXAMPLES]
