"""The function `sweep`."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import replace
from datetime import date
from itertools import chain, product
from pathlib import Path
from typing import Any

import numpy as np

from pypsa_storage_ext.errors import InputError, SolveError, StorageError
from pypsa_storage_ext.report.csv import write_csv
from pypsa_storage_ext.studies import inputs as case_inputs
from pypsa_storage_ext.studies import runner
from pypsa_storage_ext.studies.case import Case, load_case
from pypsa_storage_ext.studies.case_series import SeriesCache
from pypsa_storage_ext.studies.dotted import texts
from pypsa_storage_ext.studies.output.folder import check_folder
from pypsa_storage_ext.studies.output.manifest import SWEEP
from pypsa_storage_ext.studies.output.staging import check_writable, staged
from pypsa_storage_ext.studies.sweeps.fingerprint import Fingerprints
from pypsa_storage_ext.studies.sweeps.page import TABLE_FILE, write_report
from pypsa_storage_ext.studies.sweeps.result import Sweep
from pypsa_storage_ext.studies.sweeps.store import Point, Store
from pypsa_storage_ext.studies.sweeps.workers import Job, logger, run_jobs

MOST_POINTS = 100_000
_FILES = ("summary.json", TABLE_FILE, "report.html")

_Axes = dict[tuple[str, ...], list[list[Any]]]
"""By the keys that move together, their values at each point."""


def sweep(
    case: str | Path | Mapping[str, Any] | Case,
    vary: Mapping[Any, Iterable[Any]],
    *,
    out: str | Path | None = None,
    scheduler: Any = None,
    workers: int | None = None,
    overwrite: bool = False,
) -> Sweep:
    """Run a case at every combination of some values.

    A point that fails is recorded with its error, and the others go on.

    Parameters
    ----------
    case
        A `Case`, or anything that `load_case` takes.
    vary
        By dotted key, the values to try. Keys in a tuple move together, and take a value for each
        of them at each point.
    out
        A folder for the table and the heat maps. Each point is stored there as it ends, and
        is not run again while its inputs and the code stay the same.
    scheduler
        The address of a dask scheduler, or a ``distributed.Client``. By default a local
        cluster is started.
    workers
        The processes of the local cluster: by default one for each core. With 0, the points
        run one by one in this process.
    overwrite
        Replace what `out` holds, also if that is a run's or was edited.

    Raises
    ------
    InputError
        If no point is a valid case, something in `out` would be lost, or the scheduler cannot
        be reached.
    SolveError
        If every point fails, or the scheduler is lost.
    """
    case, axes = load_case(case), _checked(vary)
    if workers is not None and (scheduler is not None or workers < 0):
        raise InputError("workers counts local processes: give 0 or more, and no scheduler")
    if out is not None:
        check_folder(Path(out), case, SWEEP, overwrite=overwrite, names=_FILES)
        check_writable(Path(out) / "points")
    case = case.sparing(texts(axes))  # A series that some points name is not unused in the others.
    run = _Run(case, axes, None if out is None else Store(Path(out) / "points"))
    with closing(run_jobs(run.jobs(), scheduler, workers)) as finished:
        for job, point in finished:
            run.finish(job, point)
    points, keys = [run.points[at] for at in sorted(run.points)], list(chain(*axes))
    result = Sweep(keys, points, run.reused, [list(each) for each in axes if len(each) > 1])
    if len(result.failed) == len(result.points):
        first = result.points[0]
        kind = InputError if run.invalid == len(result.points) else SolveError
        raise kind(f"every point failed; at {first.place}: {first.error}")
    if out is not None:
        _save(result, case, Path(out), overwrite)
    return result


class _Run:
    """The points of a sweep, as they are found in the store, refused, or computed."""

    def __init__(self, case: Case, axes: _Axes, store: Store | None) -> None:
        self._case, self._axes, self._store = case, axes, store
        self._count = math.prod(len(values) for values in axes.values())
        self._failed = 0
        self.points: dict[int, Point] = {}
        self.reused = self.invalid = 0

    def jobs(self) -> Iterator[Job]:
        """Load each point's inputs when they are asked for, and yield those still to run."""
        studies = runner.studies()
        fingerprints = Fingerprints() if self._store else None
        loaded: SeriesCache = {}
        for place, combination in enumerate(product(*self._axes.values())):
            values = dict(zip(chain(*self._axes), chain(*combination), strict=True))
            try:
                # A copy, since a later key may set something within an earlier one's value.
                case = self._case.updated(json.loads(json.dumps(values)))
                inputs = case_inputs.prepare(case, studies, loaded)
            except StorageError as error:
                self.invalid += 1
                self._add(place, Point(values, error=str(error)))
                continue
            key = fingerprints.of(inputs) if fingerprints else ""
            if self._store and (stored := self._store.load(key)):
                self.reused += 1
                self._add(place, replace(stored, values=values))
            else:
                yield Job(place, key, values, inputs)

    def finish(self, job: Job, point: Point) -> None:
        """Store a point that was run."""
        if self._store:
            point = replace(point, fingerprint=job.key)
            self._store.save(point)
        self._add(job.place, point)

    def _add(self, place: int, point: Point) -> None:
        self.points[place] = point
        self._failed += point.summary is None
        logger.debug(
            f"{len(self.points)} of {self._count} points done, "
            f"{self.reused} reused, {self._failed} failed"
        )


def _checked(vary: Mapping[Any, Iterable[Any]]) -> _Axes:
    """Return the values as a case file would hold them."""
    if not isinstance(vary, Mapping) or not vary:
        raise InputError("name at least one key to vary, with its values")
    axes: _Axes = {}
    for given, values in vary.items():
        keys = tuple(map(str, given)) if isinstance(given, tuple) else (str(given),)
        key = ", ".join(keys)
        for twice in (each for each in keys if [*chain(*axes), *keys].count(each) > 1):
            raise InputError(f"{twice} is varied twice")
        if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
            raise InputError(f"{key}: give a list of values to try, not {values!r:.60}")
        try:
            written = [json.dumps(each, default=_plain, allow_nan=False) for each in values]
        except (TypeError, ValueError) as error:
            raise InputError(
                f"{key}: give finite numbers, text, lists or tables; {error}"
            ) from None
        if not written or len(set(written)) < len(written):
            raise InputError(f"{key}: give one or more values, each of them once")
        rows = [json.loads(each) for each in written]
        axes[keys] = rows if isinstance(given, tuple) else [[each] for each in rows]
        for row in (
            x for x in axes[keys] if not (keys and isinstance(x, list) and len(x) == len(keys))
        ):
            raise InputError(
                f"{key}: these keys move together, so give {len(keys)} values for each point, "
                f"not {row!r:.60}"
            )
    if (count := math.prod(len(values) for values in axes.values())) > MOST_POINTS:
        raise InputError(f"that makes {count:,} points; a sweep takes up to {MOST_POINTS:,}")
    return axes


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, Path | date):
        return str(value)
    raise TypeError(f"a {type(value).__name__} is none of these")


def _save(result: Sweep, case: Case, folder: Path, overwrite: bool) -> None:
    logger.debug("saving")
    with staged(folder, SWEEP, overwrite=overwrite) as stage:
        summary = json.dumps(result.summary, indent=2, allow_nan=False)
        (stage / "summary.json").write_text(summary + "\n", encoding="utf-8")
        write_csv(result.table, stage / TABLE_FILE)
        write_report(result, case, stage / "report.html")
