"""What the sizes from four weeks of typical days cost north-sea, beside those from its year."""

from functools import partial

import pypsa_storage_ext as pse
from tests.benchmarks.bench_year import study
from tests.benchmarks.harness import REFERENCE, Row, timed

QUICK = {"options.asset_values": False, "options.constant_efficiency": False}
YEARS = {"the real 2019": 2019, "a synthetic 2019": 2019, "a synthetic 2021": 2021}


def row(name):
    file, year = REFERENCE / "data" / "north_sea_2019.csv", YEARS[name]
    data = {x: f"{file}#{x}" for x in pse.load_case("north-sea").data if "real" in name}
    changes = QUICK | {"start": f"{year}-01-01", "end": f"{year + 1}-01-01"}
    (baseline, whole), (seconds, ours) = (
        timed(partial(study, changes | {"options.weeks": weeks}, data=data)) for weeks in (None, 4)
    )
    note = (
        f"the system costs {ours['system_cost'] / whole['system_cost'] - 1:+.3%}; the assets save "
        f"{ours['saving'] / 1e6:.1f} MEUR for {whole['saving'] / 1e6:.1f}, and the days claim "
        f"{ours['weeks']['saving'] / 1e6:.1f}"
    )
    return Row(f"north-sea, {name}", "sized on the year", baseline, seconds, None, note)


def run():
    return list(map(row, YEARS))
