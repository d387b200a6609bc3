"""Where the blocks are solved: on this machine's cores, or on the workers of a dask cluster."""

from __future__ import annotations

import logging
import pickle
import time
import uuid
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from pypsa_storage_ext import environment
from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.deadline import Deadline
from pypsa_storage_ext.solve.blocks.block import Block, Cut, Subproblem
from pypsa_storage_ext.solve.solved import NoSolutionError

logger = logging.getLogger(__name__)

_POLL_SECONDS = 0.005
_ON_THIS_WORKER: dict[str, dict[int, Subproblem]] = {}
"""By team and number, the blocks that a dask worker keeps with their bases."""


class Order(NamedTuple):
    """The borders at which a block is to be solved, and the price of stretching its rows."""

    point: Array
    price: float


class Team:
    """Solves blocks in threads, since HiGHS runs without Python's lock."""

    def __init__(self, blocks: Sequence[Block], options: dict[str, Any]) -> None:
        self._blocks, self.options = blocks, options | {"threads": 1}
        self.threads = options.get("threads") or environment.threads()
        self._kept: dict[int, Subproblem] = {}

    def solve(self, orders: Sequence[Order], seconds: float) -> list[Cut]:
        """Return each block's cut at its borders.

        Raises
        ------
        NoSolutionError
            If a block has none.
        """
        cuts = self._cuts(orders, Deadline(seconds))
        for condition in (each for each in cuts if isinstance(each, str)):
            raise NoSolutionError(condition)
        return [each for each in cuts if isinstance(each, Cut)]

    def release(self) -> None:
        """Free the blocks."""
        self._kept.clear()

    def _cuts(self, orders: Sequence[Order], deadline: Deadline) -> list[Cut | str]:
        def solve(index: int) -> Cut | str:
            block = self._kept[index] = self._kept.get(index) or Subproblem(self._blocks[index])
            return _cut(block, orders[index], self.options, deadline)

        pool = ThreadPoolExecutor(self.threads)
        try:
            return list(pool.map(solve, range(len(orders))))
        finally:
            pool.shutdown(wait=False, cancel_futures=True)


class RemoteTeam(Team):
    """Leaves each block with one dask worker; a lost worker's blocks go to the others.

    Without the scheduler, or with no worker left, this machine goes on alone.
    """

    def __init__(self, client: Any, blocks: Sequence[Block], options: dict[str, Any]) -> None:
        super().__init__(blocks, options)
        self._client, self._name = client, uuid.uuid4().hex
        self._places: dict[int, str] = {}

    def release(self) -> None:
        """Free the blocks on the workers too."""
        super().release()
        if self._places and self._client.status == "running":
            with suppress(OSError, CancelledError):
                self._client.run(_forget, self._name, on_error="ignore")

    def _cuts(self, orders: Sequence[Order], deadline: Deadline) -> list[Cut | str]:
        found: dict[int, Cut | str] = {}
        with suppress(OSError, CancelledError):
            while (left := set(range(len(orders))) - found.keys()) and (threads := self._slots()):
                futures = [
                    self._submit(worker, {i: orders[i] for i in group}, deadline)
                    for worker, group in self._groups(sorted(left), threads)
                ]
                found |= self._gather(futures, deadline)
        if len(found) < len(orders):
            if not self._kept:
                logger.warning("The cluster has no worker to reach, so the blocks are solved here")
            return super()._cuts(orders, deadline)
        return [found[index] for index in range(len(orders))]

    def _slots(self) -> dict[str, int]:
        return self._client.nthreads() if self._client.status == "running" else {}

    def _groups(self, indices: list[int], threads: dict[str, int]) -> list[tuple[str, list[int]]]:
        """Return the blocks for each thread of each worker."""
        if lost := [index for index, worker in self._places.items() if worker not in threads]:
            logger.warning("A worker was lost, so %d blocks move to the others", len(lost))
        self._places = {i: worker for i, worker in self._places.items() if worker in threads}
        loads, places = Counter(self._places.values()), dict(self._places)
        for index in (each for each in indices if each not in places):
            places[index] = min(threads, key=lambda worker: (loads[worker] + 1) / threads[worker])
            loads[places[index]] += 1
        own = {worker: [i for i in indices if places[i] == worker] for worker in threads}
        return [
            (worker, each[first :: threads[worker]])
            for worker, each in own.items()
            for first in range(min(threads[worker], len(each)))
        ]

    def _submit(self, worker: str, orders: dict[int, Order], deadline: Deadline) -> Any:
        new = {index: self._blocks[index] for index in orders if index not in self._places}
        # As bytes, since dask would look for its own collections in it.
        task = pickle.dumps((new, orders, self.options, deadline.left))
        place = {"workers": [worker], "allow_other_workers": True, "pure": False}
        return self._client.submit(_work, self._name, task, **place)

    def _gather(self, futures: list[Any], deadline: Deadline) -> dict[int, Cut | str]:
        while not all(each.done() for each in futures):
            if deadline.passed:
                raise NoSolutionError("time_limit")
            if not self._slots():
                return {}
            time.sleep(_POLL_SECONDS)
        found: dict[int, Cut | str] = {}
        for worker, cuts in map(pickle.loads, self._client.gather(futures)):
            found |= cuts
            self._places |= dict.fromkeys(cuts, worker)
        return found


@contextmanager
def team_of(client: Any, blocks: Sequence[Block], options: dict[str, Any]) -> Iterator[Team]:
    """Yield a team on the cluster of a dask `client`, or else on this machine."""
    team = RemoteTeam(client, blocks, options) if client else Team(blocks, options)
    try:
        yield team
    finally:
        team.release()


def _cut(block: Subproblem, order: Order, options: dict[str, Any], deadline: Deadline) -> Cut | str:
    if deadline.passed:
        return "time_limit"
    return block.solve(*order, options | {"time_limit": deadline.left})


def _work(team: str, task: bytes) -> bytes:
    """Solve those of the blocks that this worker has; it lacks those of a worker that was lost."""
    from distributed import get_worker

    new, orders, options, seconds = pickle.loads(task)
    kept, deadline = _ON_THIS_WORKER.setdefault(team, {}), Deadline(seconds)
    kept.update({index: Subproblem(block) for index, block in new.items()})
    cuts = {
        index: _cut(kept[index], order, options, deadline)
        for index, order in orders.items()
        if index in kept
    }
    return pickle.dumps((get_worker().address, cuts))


def _forget(team: str) -> None:
    _ON_THIS_WORKER.pop(team, None)
