"""N-1 security: every branch keeps its limit after any one outage, without a redispatch.

    |flow[l] + factor[l, k] * flow[k]| + loss[l] <= s_max_pu[l] * s_nom[l]

These are the rows of PyPSA's ``optimize_security_constrained``. A large grid has millions of them,
of which few bind, so there they are added only once a solution comes near to breaking them.
"""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import pypsa

from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.errors import InputError, StorageWarning
from pypsa_storage_ext.model.rows import Block, Rows, values_at
from pypsa_storage_ext.network import internals
from pypsa_storage_ext.network.grid import PASSIVE
from pypsa_storage_ext.network.outages import Branch, Contingencies, contingencies
from pypsa_storage_ext.physics.operation import Horizon

AT_ONCE = 300_000
"""Up to so many rows are all written from the start."""

_NEAR, _TOLERANCE = 0.9, 1e-6


class Security:
    """Writes the rows for some branch outages into ``n.model``."""

    def __init__(self, n: pypsa.Network, horizon: Horizon, outages: Any) -> None:
        self._rows, self._rounds = Rows(n.model), 0
        periods = contingencies(n, outages)
        if len(periods) > 1:
            solved = horizon.snapshots.get_level_values(0).unique()
            periods = [periods[i] for i in n.periods.get_indexer(solved)]
        spans = horizon.spans if len(periods) > 1 else [slice(None)]
        self._periods = [_Period(n, horizon, *each) for each in zip(periods, spans, strict=True)]
        bridges = list(dict.fromkeys(each for period in periods for each in period.bridges))
        if not any(len(period.failing) for period in periods):
            raise InputError(
                "branch_outages: the outage of any branch splits the grid, so no other can take "
                "over its flow; give each circuit a branch of its own"
            )
        if bridges:
            warnings.warn(left_unsecured(bridges), StorageWarning, stacklevel=5)
        self.is_complete = sum(each.size for each in self._periods) <= AT_ONCE
        if self.is_complete:
            self._write([each.all_rows() for each in self._periods])

    def add_broken(self, primal: Array) -> bool:
        """Add the rows that a solution breaks or nears, if it breaks any; tell whether it does."""
        if self.is_complete:
            return False
        found = [each.near_rows(primal) for each in self._periods]
        if broken := any(is_broken for _, is_broken in found):
            self._write([rows for rows, _ in found])
        return broken

    def row_name(self, label: int) -> str | None:
        """Say which limit the row with this label holds, if it is one of these."""
        return next(filter(None, (each.row_name(label) for each in self._periods)), None)

    def _write(self, rows: list[Array]) -> None:
        self._rounds += 1
        for period, own in zip(self._periods, rows, strict=True):
            period.write(self._rows, f"security_{self._rounds}", own)
        self._rows.commit()


def left_unsecured(bridges: list[Branch]) -> str:
    """Say which branches ``"all"`` leaves out."""
    names = ", ".join(repr(name) for _, name in bridges[:5])
    more = f" and {len(bridges) - 5} more" * (len(bridges) > 5)
    return f"N-1 leaves out the branches whose outage splits the grid: {names}{more}"


class _Period:
    """Labels and limits by branch and cell. A row is a branch, an outage, a cell and a side."""

    def __init__(
        self, n: pypsa.Network, horizon: Horizon, outages: Contingencies, span: slice
    ) -> None:
        self._failing, self._factors = outages.failing, outages.factors
        names = {c: [name for kind, name in outages.branches if kind == c] for c in PASSIVE}

        def by_cell(parts: list[Array]) -> Array:
            whole = np.concatenate([np.broadcast_to(x, (len(x), *horizon.shape)) for x in parts])
            return whole[..., span].reshape(len(whole), -1)

        self._flow, self._loss, self._capacity = (
            by_cell([internals.variable_labels(n, f"{c}-{key}", x) for c, x in names.items() if x])
            for key in ("s", "loss", "s_nom")
        )
        self._share, fixed = (
            by_cell([internals.series(n, c, key, x, horizon.snapshots) for c, x in names.items()])
            for key in ("s_max_pu", "s_nom")
        )
        self._limit = np.where(self._capacity < 0, self._share * fixed, 0)
        self._written = np.zeros(0, np.int64)
        self._blocks: list[Block] = []
        self._branches, self._snapshots = outages.branches, horizon.snapshots[span]
        self.size = 2 * np.count_nonzero(self._factors) * self._flow.shape[1]

    @property
    def _shape(self) -> tuple[int, ...]:
        return (*self._factors.shape, self._flow.shape[1], 2)

    def all_rows(self) -> Array:
        each = 2 * self._flow.shape[1]
        return np.asarray((np.flatnonzero(self._factors)[:, None] * each + np.arange(each)).ravel())

    def near_rows(self, primal: Array) -> tuple[Array, bool]:
        """Return the worst outage's row where a branch nears its limit, and if any passes it."""
        flow = values_at(primal, self._flow)
        limit = self._limit + self._share * values_at(primal, self._capacity)
        limit -= values_at(primal, self._loss)
        worst, cause = np.zeros(flow.shape), np.zeros(flow.shape, int)
        for outage, failed in enumerate(self._failing):
            factors = self._factors[:, outage, None]
            after = (flow + factors * flow[failed]) * (factors != 0)
            worse = np.abs(after) > np.abs(worst)
            worst[worse], cause[worse] = after[worse], outage
        branch, cell = near = np.nonzero((np.abs(worst) > _NEAR * limit) & (worst != 0))
        rows = np.ravel_multi_index((branch, cause[near], cell, 1 * (worst[near] > 0)), self._shape)
        new = ~np.isin(rows, self._written)
        broken = np.abs(worst[near]) > limit[near] + _TOLERANCE * (limit[near] + 1)
        return rows[new], bool((broken & new).any())

    def write(self, sheet: Rows, name: str, rows: Array) -> None:
        self._written = np.append(self._written, rows)
        branch, outage, cell, side = np.unravel_index(rows, self._shape)
        sign, own = 2.0 * side - 1, (branch, cell)
        terms = [
            (sign, self._flow[own]),
            (sign * self._factors[branch, outage], self._flow[self._failing[outage], cell]),
            (1, self._loss[own]),
            (-self._share[own], self._capacity[own]),
        ]
        limit = self._limit[own]
        self._blocks.append(sheet.add(name, np.isfinite(limit), terms, "<=", limit))

    def row_name(self, label: int) -> str | None:
        labels = np.concatenate([[-1], *(each.labels for each in self._blocks)])[1:]
        for row in self._written[labels == label]:
            branch, outage, cell, _ = np.unravel_index(row, self._shape)
            own, failed = (self._branches[i][1] for i in (branch, self._failing[outage]))
            time = self._snapshots[cell % len(self._snapshots)]
            return f"the limit of {own!r} after the outage of {failed!r} at {time}"
        return None
