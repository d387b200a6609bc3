"""Sweeps on real dask processes, all on loopback."""

import json
import socket
import ssl
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, suppress

import pandas as pd
import psutil
import pytest
from distributed import Client

import pypsa_storage_ext as pse
from pypsa_storage_ext.cli.status import listening
from pypsa_storage_ext.studies import cluster, runner

pytestmark = pytest.mark.slow

GRID = {"assets.b.p_nom": [0.5, 1, 2, 3], "assets.b.e_nom": [1, 2, 3, 4, 5]}
PATIENCE = 300


def start(stack, folder, *arguments):
    command = [sys.executable, "-m", "dask", *arguments, "--host", "127.0.0.1", "--no-dashboard"]
    process = subprocess.Popen(
        [*command, "--dashboard-address", "127.0.0.1:0"],
        cwd=folder,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    stack.callback(process.wait)
    stack.callback(process.kill)
    return process


def address_in(file):
    for _ in range(10 * PATIENCE):
        try:
            return json.loads(file.read_text())["address"]
        except (OSError, ValueError):
            time.sleep(0.1)
    raise TimeoutError("the scheduler did not start")


def test_own_workers_give_the_serial_result_also_if_one_is_killed(case, tmp_path):
    expected, elsewhere = pse.sweep(case, GRID, workers=0).table, tmp_path / "elsewhere"
    elsewhere.mkdir()
    with ExitStack() as stack:
        options = ("--port", "0", "--scheduler-file", "scheduler.json")
        scheduler = start(stack, elsewhere, "scheduler", *options)
        address = address_in(elsewhere / "scheduler.json")
        options = (address, "--nthreads", "1", "--no-nanny", "--local-directory", ".")
        first, _ = (start(stack, elsewhere, "worker", *options) for _ in range(2))
        with Client(address, timeout=PATIENCE) as client:
            client.wait_for_workers(2, timeout=PATIENCE)
        pd.testing.assert_frame_equal(pse.sweep(case, GRID, scheduler=address).table, expected)

        def killing(process):
            def kill(message):
                if message.startswith("3 of"):
                    process.kill()

            return listening(kill)

        with killing(first):
            pd.testing.assert_frame_equal(pse.sweep(case, GRID, scheduler=address).table, expected)
        assert first.wait(PATIENCE) != 0

        with killing(scheduler), pytest.raises(pse.SolveError, match="lost the scheduler"):
            pse.sweep(case, GRID, scheduler=address, out=tmp_path / "out")
    resumed = pse.sweep(case, GRID, workers=0, out=tmp_path / "out")
    assert 3 <= resumed.reused < 20
    pd.testing.assert_frame_equal(resumed.table, expected)


def test_the_local_cluster_listens_on_loopback_and_needs_no_files(case, tmp_path):
    vary, hosts = {"assets.b.e_nom": [0.5, 1]}, set()

    def look(message):
        if message == "starting the workers":
            (tmp_path / "prices.csv").unlink()
        if message.startswith("1 of"):
            for process in (psutil.Process(), *psutil.Process().children(recursive=True)):
                sockets = process.net_connections()
                hosts.update(each.laddr.ip for each in sockets if each.status == "LISTEN")

    with listening(look):
        result = pse.sweep(case, vary, workers=1)
    assert result.table["profit"].tolist() == pytest.approx([45, 90])
    assert hosts == {"127.0.0.1"}


def test_the_local_cluster_refuses_a_client_without_its_key():
    with cluster.local_client(1) as client:
        addresses = [client.scheduler.address, *client.nthreads()]
        assert all(each.startswith("tls://127.0.0.1:") for each in addresses)
        # This one trusts the cluster, and has no key that the cluster trusts.
        keyless = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        keyless.check_hostname, keyless.verify_mode = False, ssl.CERT_NONE
        for port in (int(each.rpartition(":")[2]) for each in addresses):
            plain = socket.create_connection(("127.0.0.1", port), 30)
            with suppress(ssl.SSLError, ConnectionError), keyless.wrap_socket(plain) as line:
                assert line.recv(1) == b""


def kill_the_worker(message):
    if message.startswith("1 of"):
        for process in psutil.Process().children():
            if "spawn_main" in " ".join(process.cmdline()):
                process.kill()


def test_a_sweep_goes_on_after_its_only_worker_has_died(case):
    with listening(kill_the_worker):
        assert pse.sweep(case, GRID, workers=1).failed == []


def test_a_sweep_ends_with_the_cause_if_that_worker_stays_away(case, monkeypatch):
    monkeypatch.setattr(cluster, "RESTART_SECONDS", 0.01)
    with listening(kill_the_worker), pytest.raises(pse.SolveError, match="every worker has died"):
        pse.sweep(case, GRID, workers=1)


def test_variants_go_to_workers_once_the_run_has_lasted(case, monkeypatch):
    monkeypatch.setattr(cluster, "WORTH_WORKERS_SECONDS", 0)
    small = runner.prepare(case.updated({"assets.b.e_nom": 0.5}))
    stuck = runner.prepare(case.updated({"assets.b.p_nom": 0.1, "assets.b.level_final": 1}))
    said = []
    with (
        listening(said.append),
        cluster.shared_out(runner._run_variant, {"a": small, "b": stuck}, 1) as result_of,
    ):
        for thread in threading.enumerate():
            if isinstance(thread, threading.Timer):
                thread.join()
        assert result_of("a")[0]["profit"] == pytest.approx(45)
        with pytest.raises(pse.StorageError, match="level_final"):
            result_of("b")
    assert said == ["starting the workers", "waiting for 'a'", "waiting for 'b'"]


def test_an_absent_scheduler_is_named(case, monkeypatch):
    monkeypatch.setattr("pypsa_storage_ext.scheduler._CONNECT_SECONDS", 0.3)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(pse.InputError, match=f"cannot reach a dask scheduler at {address}"):
            pse.sweep(case, GRID, scheduler=address)
