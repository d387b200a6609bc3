"""The UTC intervals of rows that each hold a day, also on days of 23 and 25 hours."""

from __future__ import annotations

from datetime import tzinfo

import numpy as np
import pandas as pd

from pypsa_storage_ext.data.files.day_headings import DayColumns
from pypsa_storage_ext.data.files.stamps import localised
from pypsa_storage_ext.data.intervals import HOUR

_DAY = 24 * HOUR
_NEVER = np.datetime64("NaT", "us")


def day_intervals(
    day: DayColumns, dates: np.ndarray, has_value: np.ndarray, zone: tzinfo
) -> tuple[np.ndarray, np.ndarray]:
    """Return the start and the length of each cell; the start is NaT if the day has no such time.

    `has_value` has a row for each of the `dates` and a column for each of the day's.
    """
    offsets, lengths = (np.array(each) * (HOUR // 3600) for each in (day.starts, day.lengths))

    def in_utc(after: np.ndarray, summer: bool) -> np.ndarray:
        wall = dates[:, None] + after
        return localised(wall.ravel(), zone, summer).reshape(wall.shape)

    early, late = in_utc(offsets, True), in_utc(offsets, False)
    is_repeat, is_surplus = pd.Index(day.starts).duplicated(), offsets >= _DAY
    by_clock = np.where(is_surplus, _NEVER, np.where(is_repeat, late, early))
    step = lengths[0]
    if (lengths > HOUR).any():
        real = in_utc(offsets + lengths, True) - by_clock
        return by_clock, np.where(np.isnat(real), lengths, real)
    if (lengths != step).any() or day.starts[0] != 0:
        return by_clock, np.broadcast_to(lengths, by_clock.shape)

    # On the day that the clock changes, values may run on regardless of the headings.
    opens, closes = (in_utc(np.array([after]), True) for after in (0 * HOUR, _DAY))
    elapsed = np.arange(len(offsets)) * step
    by_count = np.where(opens + elapsed < closes, opens + elapsed, _NEVER)
    fills_day = (has_value == ~np.isnat(by_count)).all(axis=1) & (
        has_value.sum(axis=1) * step == (closes - opens)[:, 0]
    )
    misplaced = has_value & (np.isnat(by_clock) | (is_repeat & (early == late)))
    runs_on = misplaced.any(axis=1) & fills_day
    if day.are_numbered and (offsets == elapsed).all():
        is_long = (closes - opens > _DAY)[:, 0]
        runs_on |= misplaced.any(axis=1) | (is_long & is_surplus.any())
    return np.where(runs_on[:, None], by_count, by_clock), np.broadcast_to(step, by_clock.shape)
