"""The last answer to each task, since a plant that moves no prices is asked the same again."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np

from pypsa_storage_ext.solve.dp.programme import Programme
from pypsa_storage_ext.solve.dp.task import Path, Task


class Memory:
    """Keeps one task with its path under each key."""

    def __init__(self) -> None:
        self._last: dict[Hashable, tuple[Any, int, dict[str, Any], Path | None]] = {}

    def path(self, key: Hashable, programme: Programme, task: Task) -> Path | None:
        """Return the best schedule, which may be from a programme with more levels."""
        asked = vars(task) | {"guide": task.guide if programme.corridor(task) else None}
        curves, levels, earlier, path = self._last.get(key, (None, 0, {}, None))
        if not (
            curves is programme.curves and levels >= programme.levels and _same(asked, earlier)
        ):
            path = programme.path(task)
            self._last[key] = programme.curves, programme.levels, asked, path
        return path


def _same(first: Any, second: Any) -> bool:
    if isinstance(first, dict) and isinstance(second, dict):
        return first.keys() == second.keys() and all(_same(first[k], second[k]) for k in first)
    if isinstance(first, np.ndarray) or isinstance(second, np.ndarray):
        return np.shape(first) == np.shape(second) and np.allclose(first, second, 1e-9, 1e-9)
    return bool(first == second)
