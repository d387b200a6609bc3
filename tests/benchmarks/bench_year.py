"""The whole study of north-sea on every hour of a year, which is to stay under 4 GB."""

import pypsa_storage_ext as pse
from tests.benchmarks.harness import Row, timed


def study(weeks):
    changes = {"options.weeks": weeks, "variants": {}}
    return pse.run(pse.load_case("north-sea", changes=changes)).summary


def run():
    study(1)  # Imports and compiles.
    baseline, _ = timed(lambda: study(4))
    seconds, summary = timed(lambda: study(None))
    assert summary["converged"]
    note = f"promises {summary['profit']:,.0f} EUR and delivers {summary['replayed_profit']:,.0f}"
    return [Row("north-sea, 8760 hours", "its four weeks", baseline, seconds, None, note)]
