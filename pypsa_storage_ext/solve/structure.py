"""How the rest of the model ties steps together, and which rows it puts on the devices."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.model.device import DeviceModel
from pypsa_storage_ext.model.formulation import Formulation
from pypsa_storage_ext.model.rows import values_at
from pypsa_storage_ext.network import internals
from pypsa_storage_ext.solve.lp.problem import Problem

_BOOKING_ROWS = "storage_reserve_total|storage_activation|storage_fed"
_LONGEST_CHAIN_ROW = 12
"""A store's balance has a few terms; a longer equation over several steps is a budget."""


class Structure:
    """Facts about a model without the devices' own rows. A *cell* is a step of one scenario.

    Attributes
    ----------
    cells
        By label, each variable's cell, or -1 if it belongs to no single one.
    own
        By label, whether a variable belongs to a device.
    foreign
        By position, the rows that hold a device's variable and are none of PyPSA's limits or
        balances: a plugin's constraints, the user's, or those of risk aversion.
    """

    def __init__(
        self, formulation: Formulation, base: Problem, bystanders: Sequence[DeviceModel] = ()
    ) -> None:
        """`bystanders` are devices whose rows are in `base`, and which count as the system's."""
        model, horizon = formulation.model, formulation.horizon
        self._base, self._shape = base, horizon.shape
        cells = internals.cells(model, horizon.scenarios, horizon.shape[1])
        self.cells = np.pad(
            cells, (0, max(base.columns.max() - len(cells), 0) + 2), constant_values=-1
        )
        self.own = np.zeros(len(self.cells), bool)
        self.own[formulation.plugins_labels] = True
        for device in bystanders:
            _mark_cells(self.cells, device)
        for device in formulation.installed:
            self.own[device.labels.variables()] = True
            _mark_cells(self.cells, device)
        for labels in (*formulation.reserves.grid_labels, *formulation.books.power.values()):
            numbers = np.arange(np.prod(horizon.shape)).reshape(horizon.shape)
            self.cells[labels[labels >= 0]] = numbers[labels >= 0]
        usual, self._risk = (
            np.isin(base.rows, np.flatnonzero(internals.row_labels(model, pattern)))
            for pattern in (f"{internals.USUAL_ROWS}|{_BOOKING_ROWS}", "CVaR.*")
        )
        self.foreign = base.touching(self.own[base.columns]) & ~usual
        self._devices = formulation.devices

    def is_constrained(self, model: DeviceModel) -> bool:
        """Tell whether a foreign row limits what the device may do."""
        labels = np.concatenate([each.ravel() for each in model.labels.native.values()])
        return bool(self._constrained[labels].any())

    def has_tied_sizes(self, model: DeviceModel) -> bool:
        """Tell whether a foreign row, such as a carrier's limit, holds a device's capacities."""
        labels = [label for role, label in model.labels.nominal.items() if role != "ledger"]
        labels = [label for label in labels if label >= 0]
        shared = len(set(labels)) < len(labels)
        return shared or bool(self._constrained[labels].any())

    @cached_property
    def ties_system(self) -> bool:
        """Whether a foreign row also holds variables of the system, beside the devices'."""
        others = self._base.touching(~self.own[self._base.columns])
        return bool((self.foreign & ~self._risk & others).any())

    @cached_property
    def _constrained(self) -> Array:
        found = np.zeros(len(self.cells), bool)
        found[self._base.columns[self._base.matrix[self.foreign & ~self._risk].indices]] = True
        return found

    def priced_costs(self, dual: Array) -> Array:
        """Return each variable's cost by label, with the foreign rows priced at their duals."""
        base, costs = self._base, np.zeros(len(self.cells))
        prices = values_at(dual, base.rows[self.foreign])
        costs[base.columns] = base.cost - base.matrix[self.foreign].T @ prices
        for labels in (each.labels for each in self._devices if "discharger" in each.labels.native):
            fed, drawn = (labels.native[key] for key in ("discharge", "discharger"))
            costs[fed] += values_at(costs, drawn) / np.maximum(labels.gain, 1e-9)
        return costs

    def cells_of(self, problem: Problem, models: Sequence[DeviceModel] = ()) -> Array:
        """Return the cell of each column of a problem that `models` were written into."""
        by_label = np.full(max(problem.columns.max() + 2, len(self.cells)), -1)
        known = self._base.columns
        by_label[known] = self.cells[known]
        for model in models:
            _mark_cells(by_label, model)
        cells = by_label[problem.columns]
        if (added := problem.columns < 0).any():
            of_rows = cell_range(problem.matrix, cells)[1]
            cells[added] = cell_range(problem.matrix[:, added].T.tocsr(), of_rows)[1]
        return cells

    def ties(self, problem: Problem) -> tuple[Array, Array]:
        """Tell which rows span several of the system's cells, and which of those are chains.

        A chain is an equation such as the balance of a StorageUnit.
        """
        cells = np.where(self.own, -1, self.cells)[problem.columns]
        first, last = cell_range(problem.matrix, cells)
        short = np.diff(problem.matrix.indptr) <= _LONGEST_CHAIN_ROW
        return first < last, (first < last) & short & (problem.floor == problem.ceiling)

    @cached_property
    def ties_steps(self) -> bool:
        """Whether any of the system's rows spans several steps."""
        return bool(self.ties(self._base)[0].any())

    @cached_property
    def has_chains(self) -> bool:
        """Whether the system has stores of its own, or positions that hold for several steps."""
        return bool(self.ties(self._base)[1].any())

    @cached_property
    def has_budgets(self) -> bool:
        """Whether a row, such as a limit on CO2, holds as many terms as there are steps."""
        is_long = np.diff(self._base.matrix.indptr) >= self._shape[1]
        return bool((self.ties(self._base)[0] & is_long).any())

    @cached_property
    def capacities(self) -> int:
        """How many capacities beside the devices' are chosen; each of them is in every step."""
        return int((self._is_capacity & ~self.own[self._base.columns]).sum())

    @property
    def capacity_steps(self) -> int:
        """The chosen capacities, with the devices' own, times the cells that each of them ties."""
        return int(self._is_capacity.sum() * np.prod(self._shape))

    @cached_property
    def _is_capacity(self) -> Array:
        base = self._base
        entries = np.bincount(base.matrix.indices, minlength=len(base.columns))
        chosen = (self.cells[base.columns] < 0) & (base.lower < base.upper)
        return np.asarray(chosen & (entries >= self._shape[1]))


def _mark_cells(cells: Array, model: DeviceModel) -> None:
    """Write the cells of a device's variables into an array by label; a bid takes its last."""
    numbers = np.arange(np.prod(model.horizon.shape)).reshape(model.horizon.shape)
    for labels in model.labels.by_step():
        own = np.broadcast_to(numbers if labels.ndim == 2 else numbers[..., None], labels.shape)
        cells[labels[labels >= 0]] = own[labels >= 0]


def cell_range(matrix: Any, cells: Array) -> tuple[Array, Array]:
    """Return the first and the last cell among each row's columns; -1 if none has a cell."""
    entries, starts = np.append(cells[matrix.indices], -1), matrix.indptr[:-1]
    last = np.where(np.diff(matrix.indptr) > 0, np.maximum.reduceat(entries, starts), -1)
    first = np.minimum.reduceat(np.where(entries < 0, np.iinfo(int).max, entries), starts)
    return np.minimum(first, last), last
