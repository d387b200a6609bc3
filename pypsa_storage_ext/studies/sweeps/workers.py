"""Running points here, on a local cluster, or on the workers of the user's own scheduler."""

from __future__ import annotations

import os
import pickle
import warnings
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack
from functools import cache
from importlib.metadata import entry_points
from itertools import chain, islice
from typing import Any, NamedTuple

from pypsa_storage_ext import progress
from pypsa_storage_ext.api.hookspecs import PROJECT
from pypsa_storage_ext.environment import setting, threads
from pypsa_storage_ext.errors import SolveError, StorageError, StorageWarning
from pypsa_storage_ext.scheduler import connect
from pypsa_storage_ext.studies import runner
from pypsa_storage_ext.studies.cluster import first_done, local_client
from pypsa_storage_ext.studies.inputs import Inputs
from pypsa_storage_ext.studies.sweeps.store import Point

logger = progress.logger.getChild("sweep")
"""Tells of the sweep as a whole, where its parent also tells of each point's stages."""

_AHEAD = 3
"""Points on their way for each thread: enough to keep it busy, without loading them all."""


class Job(NamedTuple):
    """A point that is still to be run, with its place in the sweep and its fingerprint."""

    place: int
    key: str
    values: dict[str, Any]
    inputs: Inputs


def run_point(values: dict[str, Any], inputs: Inputs) -> Point:
    """Run one point; whatever goes wrong is its error."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", StorageWarning)
        try:
            result = runner.execute(inputs)
        except Exception as error:
            return Point(values, error=_describe(error))
    own = (str(each.message) for each in caught if issubclass(each.category, StorageWarning))
    labels = {key: list(each) for key, each in result.labels.items()}
    told = list(dict.fromkeys(own))
    return Point(values, result.summary, None, told, list(result.highlights), labels)


def _describe(error: BaseException) -> str:
    return str(error) if isinstance(error, StorageError) else f"{type(error).__name__}: {error}"


@cache
def _plugin_versions() -> dict[str, str]:
    """Return the versions of this package and of the plugins, by distribution."""
    plugins = (each.dist for each in entry_points(group=PROJECT) if each.dist)
    return {each.name: each.version for each in plugins}


def _run_on_worker(packed: bytes, versions: dict[str, str]) -> Point:
    """A point is stored as the work of the caller's code, so no other may compute it."""
    for name, own in _plugin_versions().items():
        if versions.get(name, own) != own:
            raise SolveError(f"a worker has {name} {own}, not {versions[name]}")
    os.environ["PSE_THREADS"] = setting("THREADS") or "1"
    return run_point(*pickle.loads(packed))


def run_jobs(
    jobs: Iterable[Job], scheduler: Any, workers: int | None
) -> Generator[tuple[Job, Point], None, None]:
    """Yield each job with its point as soon as it ends; no cluster starts if there are none."""
    if workers == 0:
        yield from ((job, run_point(job.values, job.inputs)) for job in jobs)
        return
    waiting = iter(jobs)
    if first := list(islice(waiting, workers or threads())):
        with ExitStack() as stack:
            if scheduler:
                logger.debug("connecting to the scheduler")
                client = connect(scheduler, stack)
            else:
                client = stack.enter_context(local_client(len(first)))
            yield from _distribute(chain(first, waiting), client)


def _distribute(jobs: Iterator[Job], client: Any) -> Iterator[tuple[Job, Point]]:
    import cloudpickle

    running: dict[Any, Job] = {}
    try:
        while True:
            if not (slots := sum(client.nthreads().values())):
                logger.debug("waiting for a worker to join the scheduler")
            for job in islice(jobs, max(_AHEAD * max(slots, 2) - len(running), 0)):
                # As bytes, so that a plugin that the cluster lacks fails the point and no more.
                packed = cloudpickle.dumps((job.values, job.inputs))
                future = client.submit(_run_on_worker, packed, _plugin_versions(), pure=False)
                running[future] = job
            if not running:
                return
            future = first_done(client, list(running))
            job = running.pop(future)
            yield job, _outcome(future, job)
    except (CancelledError, OSError) as error:
        raise SolveError(
            f"lost the scheduler ({_describe(error)}); the points that were stored are kept"
        ) from None
    finally:
        for future in running:
            future.release()


def _outcome(future: Any, job: Job) -> Point:
    if error := future.exception():
        return Point(job.values, error=_describe(error))
    return future.result()
