"""Sharing a case's variants between this process and helpers on the other cores."""

from __future__ import annotations

import logging
import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing import get_context
from multiprocessing.connection import Connection
from typing import Any

from threadpoolctl import threadpool_limits

from pypsa_storage_ext import progress


@contextmanager
def shared_out(
    work: Callable[[Any], Any], tasks: Mapping[str, Any], helpers: int
) -> Iterator[Callable[[], dict[str, Any]]]:
    """Start on `tasks` in other processes, and yield a function that does the rest, and waits.

    A helper takes a task only once it has started up, so it may get none. A task that fails
    there is done again here, which lets its error come from this process.
    """
    claims: dict[str, Future[Any]] = {}

    def unclaimed(names: list[str]) -> Iterator[tuple[str, Future[Any]]]:
        for name in names:
            claim: Future[Any] = Future()
            if claims.setdefault(name, claim) is claim:
                yield name, claim

    def feed(line: Connection) -> None:
        with suppress(EOFError, OSError):
            line.recv()
            for name, claim in unclaimed(list(tasks)):
                try:
                    line.send(tasks[name])
                    claim.set_result(line.recv())
                except Exception as error:
                    claim.set_exception(error)
                    return

    def finish() -> dict[str, Any]:
        for name, claim in unclaimed(list(reversed(list(tasks)))):
            claim.set_result(work(tasks[name]))
        return {
            name: work(task) if claims[name].exception() else claims[name].result()
            for name, task in tasks.items()
        }

    # A fork spares the imports. It is safe on Linux, while no solver has started its threads.
    context: Any = get_context("fork" if sys.platform == "linux" else "spawn")
    with ExitStack() as stack:
        if helpers and tasks:
            # The idle threads of BLAS spin on the cores that the other processes need.
            stack.enter_context(threadpool_limits(1, "blas"))
        for _ in range(min(helpers, len(tasks))):
            ours, theirs = context.Pipe()
            helper = context.Process(target=_help, args=(work, theirs), daemon=True)
            with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
                helper.start()
            stack.callback(helper.terminate)
            theirs.close()
            threading.Thread(target=feed, args=(ours,), daemon=True).start()
        yield finish


def _help(work: Callable[[Any], Any], line: Connection) -> None:
    """Work silently; an error ends the helper, and the task is then done again where it shows."""
    logging.disable(logging.WARNING)
    for stream in (1, 2):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    line.send("ready")
    with progress.listening(None):
        while True:
            line.send(work(line.recv()))
