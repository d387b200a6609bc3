"""Variables and constraints built from arrays of labels.

Assets differ in their points, products and active steps. Gathering their rows as plain
arrays, and handing linopy one block for each kind, keeps the time to build a model nearly
independent of their number.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.network import internals

Term = tuple[Any, Any]
"""Coefficients and labels. A label of -1 is skipped, and an extra last axis is summed."""

_PREFIX = "storage_"
_NEGLIGIBLE = 1e-9


def values_at(vector: Array, labels: Any) -> Array:
    """Look labels up in a primal or dual solution; a label of -1 gives 0."""
    return np.where(np.asarray(labels) >= 0, np.nan_to_num(vector[labels]), 0.0)


class Columns:
    """A flat variable, cut into one array of labels for each mask given."""

    def __init__(
        self, model: linopy.Model, name: str, masks: Sequence[Array], lower: float = 0, **kind: Any
    ) -> None:
        self._model, self._name = model, _PREFIX + name
        self._masks = [np.asarray(mask, dtype=bool) for mask in masks]
        self.labels = [np.full(mask.shape, -1) for mask in self._masks]
        count = sum(int(mask.sum()) for mask in self._masks)
        self._index = pd.RangeIndex(count, name=f"{self._name}_entry")
        if not count:
            return
        variable = model.add_variables(lower, coords=[self._index], name=self._name, **kind)
        position = variable.range[0]
        for labels, mask in zip(self.labels, self._masks, strict=True):
            labels[mask] = position + np.arange(mask.sum())
            position += mask.sum()

    def bound(self, **sides: Sequence[Any]) -> None:
        """Set ``lower`` or ``upper``, each from one array for each mask."""
        if len(self._index):
            flat = {side: self._flatten(values) for side, values in sides.items()}
            self._model.variables[self._name].update(**flat)

    def _flatten(self, values: Sequence[Any]) -> xr.DataArray:
        pairs = zip(values, self._masks, strict=True)
        parts = [np.broadcast_to(each, mask.shape)[mask] for each, mask in pairs]
        return xr.DataArray(np.concatenate(parts).astype(float), coords=[self._index])

    def remove(self) -> None:
        """Take the variable out of the model; no constraint may still use it."""
        if len(self._index):
            self._model.variables.remove(self._name)


@dataclass
class Block:
    """Rows of one kind. `labels` is filled in when they enter the model."""

    coefficients: Array
    variables: Array
    rhs: Array
    mask: Array
    labels: Array


class Rows:
    """Constraints that are written afresh, in the same order, for every solve."""

    def __init__(self, model: linopy.Model) -> None:
        self._model = model
        self._blocks: dict[tuple[str, str], list[Block]] = defaultdict(list)
        self._names: list[str] = []

    def add(self, name: str, mask: Any, terms: Sequence[Term], sign: str, rhs: Any = 0) -> Block:
        """Add one row for each true entry of `mask`."""
        mask = np.asarray(mask, dtype=bool)
        coefficients, variables = [], []
        for term in terms:
            factor, labels = np.broadcast_arrays(*term)
            if labels.ndim <= mask.ndim:
                factor, labels = factor[..., None], labels[..., None]
            shape = (*mask.shape, labels.shape[-1])
            coefficients.append(np.broadcast_to(factor, shape)[mask])
            variables.append(np.broadcast_to(labels, shape)[mask])
        block = Block(
            np.concatenate(coefficients, axis=1, dtype=float),
            np.concatenate(variables, axis=1),
            np.broadcast_to(rhs, mask.shape)[mask].astype(float),
            mask,
            np.full(mask.shape, -1),
        )
        if mask.any():
            self._blocks[name, sign].append(block)
        return block

    def clear(self) -> None:
        """Take the rows that were written last out of the model."""
        internals.remove_constraints(self._model, self._names)
        self._names = []

    def commit(self) -> None:
        """Replace the rows that were written last by those added since."""
        self.clear()
        for (name, sign), blocks in self._blocks.items():
            self._names.append(_PREFIX + name)
            labels = self._write(_PREFIX + name, sign, blocks)
            edges = np.cumsum([len(block.rhs) for block in blocks])[:-1]
            for block, part in zip(blocks, np.split(labels, edges), strict=True):
                block.labels[block.mask] = part
        self._blocks.clear()

    def _write(self, name: str, sign: str, blocks: list[Block]) -> Array:
        rhs = np.concatenate([block.rhs for block in blocks])
        shape = (len(rhs), max(block.variables.shape[1] for block in blocks))
        coefficients, variables = np.zeros(shape), np.full(shape, -1, dtype=np.int32)
        first = 0
        for block in blocks:
            count, width = block.variables.shape
            coefficients[first : first + count, :width] = block.coefficients
            variables[first : first + count, :width] = block.variables
            first += count
        variables[~(np.abs(coefficients) > _NEGLIGIBLE)] = -1
        coefficients[variables < 0] = np.nan
        dims = (f"{name}_row", "_term")
        data = xr.Dataset(
            {
                "coeffs": (dims, coefficients),
                "vars": (dims, variables),
                "sign": sign,
                "rhs": (dims[0], rhs),
            },
            coords={dims[0]: pd.RangeIndex(len(rhs))},
        )
        constraint = linopy.Constraint(data, self._model)
        return self._model.add_constraints(constraint, name=name, freeze=False).labels.to_numpy()
