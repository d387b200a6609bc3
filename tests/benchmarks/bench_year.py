"""The whole study of north-sea on every hour of a year, which is to stay under 4 GB."""

import pypsa_storage_ext as pse
from tests.benchmarks.harness import Row, timed


def study(weeks, **period):
    changes = {"options.weeks": weeks, "variants": {}, **period}
    return pse.run(pse.load_case("north-sea", changes=changes)).summary


def run():
    study(None, end="2019-01-03", start="2019-01-01")  # Imports and compiles.
    baseline, sampled = timed(lambda: study(4))
    seconds, summary = timed(lambda: study(None))
    assert summary["converged"]
    note = (
        f"saves {summary['saving']:,.0f} EUR; the sizes of four weeks save "
        f"{sampled['saving']:,.0f}, and claim {sampled['weeks']['saving']:,.0f}"
    )
    return [
        Row("north-sea, sized on 8760 hours", "sized on four weeks", baseline, seconds, None, note)
    ]
