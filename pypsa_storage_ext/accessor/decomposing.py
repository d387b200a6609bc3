"""Solving a long model in blocks of time or on typical days, where it allows that."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, Literal

import numpy as np
import pypsa

from pypsa_storage_ext.errors import InputError
from pypsa_storage_ext.network import internals
from pypsa_storage_ext.network.typical_days import Calendar, choose_days, repeat_days
from pypsa_storage_ext.scheduler import connect
from pypsa_storage_ext.solve.blocks.method import InBlocks
from pypsa_storage_ext.solve.linked_days import OnDays, can_link
from pypsa_storage_ext.solve.system import System
from pypsa_storage_ext.solve.thresholds import THRESHOLDS

Decompose = int | Literal["auto"] | None


class NotLinkedError(InputError):
    """A model cannot be solved on typical days."""


def check_blocks(decompose: Any, scheduler: Any) -> None:
    """Refuse a length of blocks that is none, and a scheduler that would have nothing to do."""
    is_count = (
        isinstance(decompose, int | np.integer)
        and not isinstance(decompose, bool)
        and decompose > 0
    )
    if not (is_count or decompose is None or (isinstance(decompose, str) and decompose == "auto")):
        raise InputError(
            f'decompose must be the number of snapshots in a block, or "auto", not {decompose!r}'
        )
    if scheduler is not None and decompose is None:
        raise InputError("scheduler says where the blocks are solved, so it needs decompose")


@contextmanager
def in_blocks(
    system: System, decompose: Decompose, scheduler: Any, fidelity: str
) -> Iterator[None]:
    """Let `system` solve in blocks; ``"auto"`` does so only where it can, and where they pay."""
    obstacle = "fidelity is 'exact'" if fidelity == "exact" else decompose and system.why_no_lp
    length = decompose
    if isinstance(length, str):
        length = None if obstacle else _paying_length(system)
    elif length and obstacle:
        raise InputError(
            f"decompose: the model does not split into LPs for HiGHS, since {obstacle}; "
            "leave it out to solve the model whole"
        )
    with ExitStack() as stack:
        if length:
            client = None if scheduler is None else connect(scheduler, stack)
            system.blocks = InBlocks(int(length), client)
        yield


def with_typical_days(n: pypsa.Network, count: Any) -> tuple[pypsa.Network, Calendar]:
    """Return a copy of the network in which every day is one of about `count`, and their order."""
    if isinstance(count, bool) or not isinstance(count, int | np.integer) or count < 1:
        raise InputError(f"the number of typical days must be 1 or more, not {count!r}")
    copy, calendar = internals.copy_tables(n), choose_days(n, n.snapshots, int(count))
    repeat_days(copy, calendar)
    return copy, calendar


@contextmanager
def linked(n: pypsa.Network, calendar: Calendar | None) -> Iterator[None]:
    """Let ``n.optimize`` run on the typical days of a `calendar` alone, if there is one."""
    n.optimize.calendar = calendar
    try:
        yield
    finally:
        n.optimize.calendar = None


def on_days(system: System, calendar: Calendar) -> OnDays:
    """Return what solves `system` on typical days, or say why nothing can."""
    if obstacle := system.why_not_linear:
        raise NotLinkedError(f"typical days need a linear model for HiGHS, but {obstacle}")
    if not can_link(system.formulation.devices):
        raise NotLinkedError(
            "typical days cannot link the stores of a scheme, such as a river's lakes"
        )
    return OnDays(calendar)


def _paying_length(system: System) -> int | None:
    horizon = system.formulation.horizon
    length = max(round(THRESHOLDS.block / float(np.median(horizon.hours))), THRESHOLDS.block // 4)
    if np.prod(horizon.shape) < THRESHOLDS.blocks_pay * length or not system.is_large:
        return None
    # The rounds grow with the capacities, which every block reads.
    if (structure := system.structure).capacities > length:
        return None
    # Without any to choose, only a budget beside the plants' curves slows the whole LP.
    expands = structure.capacity_steps and system.suits_interior_point
    return length if expands or (system.formulation.devices and structure.has_budgets) else None
