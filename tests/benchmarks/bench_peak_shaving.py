"""A 20-point front beside NSGA-II on a compiled simulator, and a year beside a month."""

from pypsa_storage_plugins.peak_shaving.rules import Rule
from pypsa_storage_plugins.peak_shaving.site import read_site

from pypsa_storage_ext.studies import runner
from tests.benchmarks.harness import Row, timed
from tests.benchmarks.paper_peak_shaving import DAY, MONTH, tonstad


def front(end):
    """Time the whole study: the front, every point's replay, and the result."""
    inputs = tonstad(end)
    seconds, result = timed(lambda: runner.execute(inputs))
    return seconds, f"{len(result.summary['front'])} points"


def genetic(end):
    """Time the search alone, without the replay of its points."""
    inputs = tonstad(end)
    rule = Rule(read_site(inputs))
    return timed(lambda: rule.evolve(inputs.options.nsga2))[0]


def run():
    runner.execute(tonstad(DAY, points=2))
    runner.execute(tonstad(DAY, method="nsga2", nsga2={"population": 4, "generations": 2}))
    day, for_day = front(DAY)
    month, for_month = sorted(front(MONTH) for _ in range(3))[1]
    year, for_year = front("2021-09-01")
    baseline = "NSGA-II, 150 x 300"
    return [
        Row("Tonstad front, a day", baseline, genetic(DAY), day, 2, for_day),
        Row(
            "Tonstad front, a month",
            baseline,
            genetic(MONTH),
            month,
            1,
            f"{for_month}; median of 3",
        ),
        Row("Tonstad front, a year", "its first month", month, year, 20, for_year),
    ]
