"""Blocks on dask workers over loopback, of which some are lost."""

import logging
import os

import psutil
import pytest

import pypsa_storage_ext as pse
from pypsa_storage_ext.solve.blocks import benders, workers
from pypsa_storage_ext.studies.cluster import local_client
from tests.solve import expansion
from tests.support import QUIET

pytestmark = pytest.mark.slow
TIES = {"co2", "scenarios"}


class AtRound(logging.Handler):
    def __init__(self, number, action):
        super().__init__()
        self.start, self.action = f"Blocks, round {number}:", action

    def emit(self, record):
        if record.getMessage().startswith(self.start):
            self.action()


def solve_on(client, action, caplog):
    n = pse.attach(expansion.network(0, TIES, days=3))
    logger, handler = logging.getLogger(benders.__name__), AtRound(5, action)
    logger.addHandler(handler)
    try:
        with caplog.at_level(logging.INFO, benders.__name__):
            assert n.optimize(decompose=24, scheduler=client, **QUIET) == ("ok", "optimal")
    finally:
        logger.removeHandler(handler)
    plain = expansion.network(0, TIES, days=3)
    plain.optimize(**QUIET)
    assert n.storage.outcome.bound <= plain.objective <= n.objective <= 1.001 * plain.objective


def kept():
    return sum(map(len, workers._ON_THIS_WORKER.values()))


def test_a_killed_workers_blocks_move_and_a_lost_cluster_leaves_them_here(caplog):
    with local_client(3) as client:
        held = []

        def kill():
            held.extend(client.run(kept).values())
            psutil.Process(min(client.run(os.getpid).values())).kill()

        solve_on(client, kill, caplog)
        assert held == [2, 2, 2] and "2 blocks move to the others" in caplog.text
        assert not any(client.run(kept).values()) and "solved here" not in caplog.text
        solve_on(client, client.close, caplog)
        assert "solved here" in caplog.text


def test_a_scheduler_that_is_not_there():
    n = pse.attach(expansion.network(0, set(), days=2))
    with pytest.raises(pse.InputError, match="cannot reach a dask scheduler"):
        n.optimize(decompose=24, scheduler="nonsense://here", **QUIET)
