"""A year of expansion in blocks of time, beside plain PyPSA with HiPO."""

import pypsa_storage_ext as pse
from tests.benchmarks import known
from tests.benchmarks.harness import REFERENCE, Row, peak_gb, timed
from tests.support import QUIET

HIPO = "plain PyPSA with HiPO"
YEAR, EIGHT_WEEKS = 8736, 1344


def italy(steps):
    """Return its first steps, under 10 Mt of CO2 a year."""
    n = known.shortened_eur(REFERENCE, "italy", slice(steps))
    n.remove("GlobalConstraint", n.c.global_constraints.static.index)
    n.add("GlobalConstraint", "co2", sense="<=", constant=1e7 * steps / 8760)
    return n


def in_blocks(steps, threads=2):
    n = pse.attach(italy(steps))

    def solve():
        n.storage.convert(carrier="PHS")
        return n.optimize(decompose=168, threads=threads, **QUIET)

    seconds, status = timed(solve)
    outcome = n.storage.outcome
    assert status == ("ok", "optimal") and outcome.deliverable
    first = outcome.log[0].seconds
    return (
        seconds,
        f"{outcome.objective:,.0f} EUR; {first:.0f} s for the first LP; {peak_gb():.2f} GB",
    )


def plain(steps, most, threads=2):
    n, options = italy(steps), {"solver": "hipo", "threads": threads, "time_limit": most}
    seconds, status = timed(lambda: n.optimize(**QUIET, io_api="direct", solver_options=options))
    return seconds, "" if status[1] == "optimal" else ", stopped"


def run():
    in_blocks(336)  # Compiles.
    (weeks, of_weeks), (year, of_year) = in_blocks(EIGHT_WEEKS), in_blocks(YEAR)
    alone = in_blocks(YEAR, threads=1)[0]
    (short, stopped), (long, unfinished) = plain(EIGHT_WEEKS, 5 * weeks), plain(YEAR, 5 * year)
    return [
        Row("italy, the year", HIPO + unfinished, long, year, 0.2, of_year),
        Row("italy, eight weeks", HIPO + stopped, short, weeks, 1, of_weeks),
        Row("italy, the year", "its eight weeks", weeks, year, 10),
        Row("italy, the year, on two cores", "on one", alone, year, 0.65),
    ]
