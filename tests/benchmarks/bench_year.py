"""The whole study of north-sea on every hour of a year, which is to stay under 4 GB."""

import pypsa_storage_ext as pse
from tests.benchmarks.harness import Row, peak_gb, timed


def study(changes=None, **more):
    changes = {"options.weeks": None, "variants": {}} | (changes or {})
    summary = pse.run(pse.load_case("north-sea", changes=changes, **more)).summary
    assert summary["converged"]
    return summary


def run():
    study({"start": "2019-01-01", "end": "2019-01-03"})  # Imports and compiles.
    seconds, ours = timed(study)
    memory = peak_gb()
    baseline, whole = timed(lambda: study({"options.decompose": None}))
    note = f"{memory:.2f} GB; saves {ours['saving']:,.0f} EUR, and whole {whole['saving']:,.0f}"
    return [Row("north-sea, sized on 8760 hours", "solved whole", baseline, seconds, 0.5, note)]
