"""Sums of an LP's variables, with one for each step."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pypsa_storage_ext.studies import Array


@dataclass(frozen=True)
class Linear:
    """By step, the sum of `factors` times the variables `labels`, and a constant."""

    factors: Array
    labels: Array
    constant: Array

    @classmethod
    def of(cls, labels: Array, factors: Any = 1.0) -> Linear:
        """Return variables by step, or the sum of those on a second axis."""
        shape = (len(labels), -1)
        factors = np.broadcast_to(factors, labels.shape).reshape(shape)
        return cls(factors, labels.reshape(shape), np.zeros(len(labels)))

    @classmethod
    def known(cls, values: Array) -> Linear:
        """Return constants."""
        return cls(np.zeros((len(values), 0)), np.zeros((len(values), 0), int), values * 1.0)

    def plus(self, others: Iterable[Linear]) -> Linear:
        """Return the sum."""
        parts = [self, *others]
        return Linear(
            np.hstack([each.factors for each in parts]),
            np.hstack([each.labels for each in parts]),
            np.sum([each.constant for each in parts], axis=0),
        )

    def __add__(self, other: Any) -> Linear:
        if isinstance(other, Linear):
            return self.plus([other])
        return Linear(self.factors, self.labels, self.constant + other)

    def __mul__(self, factor: Any) -> Linear:
        factor = np.asarray(factor)
        return Linear(self.factors * factor[..., None], self.labels, self.constant * factor)

    def __sub__(self, other: Any) -> Linear:
        return self + other * -1

    def mixed(self, steps: Array, weights: Array) -> Linear:
        """Return for each row of `steps` the sum of those steps, times their `weights`."""
        shape = (len(steps), steps.shape[1] * self.labels.shape[1])
        return Linear(
            (self.factors[steps] * weights[..., None]).reshape(shape),
            self.labels[steps].reshape(shape),
            (self.constant[steps] * weights).sum(axis=1),
        )

    def before(self, first: float | None) -> Linear:
        """Return each step's predecessor; that of the first is `first`, or else the last."""
        steps = np.arange(len(self.constant))[:, None]
        earlier = self.mixed(steps - 1, 1.0 * ((steps > 0) | (first is None)))
        return earlier + (steps[:, 0] == 0) * (first or 0)

    def value(self, value_of: Callable[[Array], Array]) -> Array:
        """Return its values in a solution."""
        return np.asarray((self.factors * value_of(self.labels)).sum(axis=1) + self.constant)

    @property
    def pair(self) -> tuple[list[tuple[Any, Any]], Array]:
        """Its terms and its constant, as the host takes them."""
        return [(self.factors, self.labels)], self.constant

    def in_step(self, step: int | slice) -> tuple[list[tuple[Any, Any]], float]:
        """Return the terms and the constant of one step, or of the sum over some."""
        return [(self.factors[step], self.labels[step])], float(np.sum(self.constant[step]))
