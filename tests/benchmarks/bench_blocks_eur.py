"""Up to four weeks of each PyPSA-Eur network in blocks of time, beside its whole solve."""

import pypsa_storage_ext as pse
from pypsa_storage_ext.model.rows import values_at
from pypsa_storage_ext.solve.lp.solver import solution_of
from tests.benchmarks import known
from tests.benchmarks.harness import REFERENCE, Row, timed
from tests.support import QUIET

PROBLEMS = {
    # The positions of its snapshots, and how many of them make a block.
    "de-es-fr": (slice(2000, 2672), 168),
    "france-50-daily": (slice(28), 7),
    "france-80": (slice(None), 24),
    "italy": (slice(2000, 2672), 168),
}


def solved(name, decompose):
    n = pse.attach(known.shortened_eur(REFERENCE, name, PROBLEMS[name][0]))
    n.storage.convert(carrier="PHS")
    seconds, status = timed(lambda: n.optimize(decompose=decompose, **QUIET))
    assert status == ("ok", "optimal") and n.storage.outcome.deliverable
    # The published levels are those of the replay, so may miss a balance by its tolerance.
    base = n.optimize.system().base
    assert base.violation(values_at(solution_of(n.model).primal, base.columns)) < 1e-4
    return seconds, n.storage.outcome, n.c.buses.dynamic.marginal_price.mean().mean()


def row(name):
    (baseline, whole, price), (seconds, own, own_price) = (
        solved(name, each) for each in (None, PROBLEMS[name][1])
    )
    assert own.bound <= whole.objective
    note = (
        f"costs {own.objective / whole.objective - 1:+.3%}, or "
        f"{(own.objective - whole.objective) / whole.earnings:+.2%} of the plants' earnings; "
        f"mean price {own_price / price - 1:+.1%}"
    )
    return Row(name, "solved whole", baseline, seconds, None, note)


def run():
    return list(map(row, PROBLEMS))
