"""Variants that other processes help with."""

import os
import time

import numpy  # noqa: F401  It loads BLAS.
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from pypsa_storage_ext.errors import SolveError
from pypsa_storage_ext.studies.sharing import shared_out


def doubled(task):
    value, marker = task
    marker.touch()
    if value < 0:
        raise SolveError(f"no schedule in process {os.getpid()}")
    return 2 * value, os.getpid()


def wait_for(marker):
    while not marker.exists():
        time.sleep(0.01)


def test_every_task_is_done_and_keeps_its_place(tmp_path):
    tasks = {name: (value, tmp_path / name) for value, name in enumerate("abc")}
    with shared_out(doubled, tasks, helpers=1) as finish:
        wait_for(tmp_path / "a")
        done = finish()
    assert [(name, value) for name, (value, _) in done.items()] == [("a", 0), ("b", 2), ("c", 4)]
    assert done["a"][1] != os.getpid()


def test_an_error_comes_from_this_process(tmp_path):
    with shared_out(doubled, {"a": (-1, tmp_path / "a")}, helpers=1) as finish:
        wait_for(tmp_path / "a")
        with pytest.raises(SolveError, match=f"process {os.getpid()}$"):
            finish()


def blas_threads(_=None):
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


@pytest.mark.skipif(not blas_threads(), reason="this BLAS has no threads to limit")
@pytest.mark.parametrize(("helpers", "threads"), [(0, 2), (1, 1)])
def test_blas_keeps_to_one_thread_only_while_the_cores_are_shared(helpers, threads):
    with threadpool_limits(2, "blas"):
        with shared_out(blas_threads, {"a": None}, helpers) as finish:
            assert blas_threads() == finish()["a"] == {threads}
        assert blas_threads() == {2}
