"""Three weather years of north-sea on three dask workers, one of which is killed on the way."""

import os
import time
from threading import Thread

import psutil

import pypsa_storage_ext as pse
from pypsa_storage_ext.solve.blocks import workers
from pypsa_storage_ext.studies import runner
from pypsa_storage_ext.studies.cluster import local_client
from pypsa_storage_ext.studies.system.setting import set_up
from pypsa_storage_ext.studies.system.years import split_years
from tests.benchmarks.harness import Row, peak_gb, timed
from tests.support import QUIET

YEARS = {"start": "2017-01-01", "end": "2020-01-01", "scenarios": {"kind": "years"}}


def blocks_and_bytes():
    started = (x for team in workers._ON_THIS_WORKER.values() for x in team.values() if x._session)
    return len(list(started)), psutil.Process().memory_info().rss


def kill_one(client, seen):
    """Wait until every worker has solved its blocks, and let them go on for a few rounds."""
    while min(count for count, _ in client.run(blocks_and_bytes).values()) < 52:
        time.sleep(1)
    time.sleep(10)
    seen += client.run(blocks_and_bytes).values()
    psutil.Process(min(client.run(os.getpid).values())).kill()


def load_solver():
    return workers.__name__


def run():
    inputs = runner.prepare(pse.load_case("north-sea", changes=YEARS | {"variants": {}}))
    n, seen = set_up(inputs), []
    split_years(n, inputs.case)
    with local_client(3) as client:
        client.run(load_solver)
        idle = sum(rss for _, rss in client.run(blocks_and_bytes).values())
        Thread(target=kill_one, args=(client, seen), daemon=True).start()
        seconds, status = timed(lambda: n.optimize(decompose=168, scheduler=client, **QUIET))
    outcome, (count, held) = n.storage.outcome, map(sum, zip(*seen, strict=True))
    assert status == ("ok", "optimal") and outcome.deliverable and count == 156
    note = (
        f"{outcome.objective:,.0f} EUR, gap {outcome.gap:.3%}; "
        f"{(held - idle) / count / 1e6:.0f} MB for a block on a worker, "
        f"and {peak_gb():.1f} GB in the calling process"
    )
    name = "north-sea, three years, a worker killed"
    return [Row(name, "its first LP", outcome.log[0].seconds, seconds, None, note)]
