"""Which of a model's variables and rows run over the snapshots."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.model.formulation import Formulation, Models
from pypsa_storage_ext.network import internals

_LEVELS = {"Store": "e", "StorageUnit": "state_of_charge"}


class Timetable:
    """The labels of a model with these settings of its devices, by series, scenario and step."""

    def __init__(self, formulation: Formulation, models: Models) -> None:
        self._n, self._formulation, self._models = formulation.network, formulation, models
        self.shape = formulation.horizon.shape

    @cached_property
    def columns(self) -> list[Array]:
        """The variables. One that holds for several steps stands in each of them."""
        formulation = self._formulation
        own = [labels for model in self._models for labels in model.by_step()]
        own += [*formulation.reserves.grid_labels, *formulation.books.power.values()]
        return [*self._of_model(formulation.model.variables), *map(self._in_series, own)]

    @cached_property
    def rows(self) -> list[Array]:
        """The rows whose duals are read."""
        own = (block.labels for model in self._models for block in model.blocks.values())
        stepwise = (labels for labels in own if labels.shape[:2] == self.shape)
        constraints = self._formulation.model.constraints
        return [*self._of_model(constraints), *map(self._in_series, stepwise)]

    @property
    def levels(self) -> Array:
        """The level of each store in each scenario, by step."""
        return self._of_stores(self._formulation.model.variables, _LEVELS)

    @property
    def balances(self) -> Array:
        """The rows that lead from each of the `levels` to the next."""
        names = dict.fromkeys(_LEVELS, "energy_balance")
        return self._of_stores(self._formulation.model.constraints, names)

    def cells_of(self, labels: Array) -> Array:
        """Return each variable's scenario times the steps plus its step; -1 if it has none."""
        found = np.full(max(each.max(initial=0) for each in (labels, *self.columns)) + 2, -1)
        cells = np.arange(np.prod(self.shape)).reshape(self.shape)
        for each in self.columns:
            found[each] = cells[: each.shape[1]]
        found[-1] = -1
        return np.asarray(found[labels])

    def steps_of(self, labels: Array) -> Array:
        """Return each variable's step; -1 if it has none."""
        cells = self.cells_of(labels)
        return np.where(cells < 0, -1, cells % self.shape[1])

    def _in_series(self, labels: Array) -> Array:
        return np.moveaxis(labels.reshape(*self.shape, -1), -1, 0)

    def _of_model(self, items: Any) -> Iterator[Array]:
        horizon = self._formulation.horizon
        return internals.stepwise_labels(items, horizon.scenarios, self.shape[1])

    def _of_stores(self, items: Any, names: dict[str, str]) -> Array:
        found = [np.zeros((0, *self.shape), int)]
        for component, key in names.items():
            if f"{component}-{key}" in items:
                stores = internals.static(self._n, component).index
                found.append(internals.labels(self._n, items[f"{component}-{key}"], stores))
        return np.concatenate(found).reshape(-1, self.shape[1])


def level_pins(models: Models, levels: Sequence[Array], steps: Array, count: int) -> Array:
    """Return `count` values by label: the devices' `levels` in these `steps`, and else NaN.

    A cycle always starts and ends at its last level.
    """
    pins = np.full(count, np.nan)
    for model, level in zip(models, levels, strict=True):
        own, plant = model.labels.native["level"], model.device.plant
        pins[own[:, steps]] = level[:, steps]
        for span in (x for x in model.spans if model.chronology.ends(plant, x).closed):
            start = model.labels.start[:, span.start]
            pins[start] = pins[own[:, span.stop - 1]] = level[:, span.stop - 1]
    return pins
