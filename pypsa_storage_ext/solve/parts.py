"""The two halves of a model: some plants at the system's prices, and the system around them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.formulation.rows import values_at
from pypsa_storage_ext.solve.highs import Answer
from pypsa_storage_ext.solve.problem import Problem


@dataclass
class Part(ABC):
    """One half of a model, while the other stays as it is in a solution.

    Attributes
    ----------
    own
        By label, whether a variable belongs to the plants.
    primal, dual
        The solution, by label.
    """

    own: Array
    primal: Array
    dual: Array

    @abstractmethod
    def cut(self, whole: Problem) -> Problem:
        """Return this half; its objective counts the other half's cost too."""

    def fill(self, primal: Array, dual: Array, half: Problem, answer: Answer) -> None:
        """Write the answer for this half, and the solution for the other, by label."""
        for new, old, labels, found in (
            (primal, self.primal, half.columns, answer.values),
            (dual, self.dual, half.rows, answer.duals),
        ):
            new[: len(old)] = old[: len(new)]
            new[labels[labels >= 0]] = found[labels >= 0]

    def _half(self, whole: Problem, free: Array) -> tuple[Problem, Array]:
        """Keep the columns `free` and their rows; also tell which rows both halves share."""
        touched = abs(whole.matrix) @ free.astype(float) > 0
        matrix = whole.matrix[touched]
        held = np.where(free, 0, self.primal[whole.columns])
        taken = matrix @ held
        half = Problem(
            matrix[:, free],
            whole.cost[free],
            whole.lower[free],
            whole.upper[free],
            whole.integer[free],
            whole.floor[touched] - taken,
            whole.ceiling[touched] - taken,
            whole.columns[free],
            whole.rows[touched],
            float(whole.cost @ held),
        )
        return half, abs(matrix) @ (~free).astype(float) > 0


@dataclass
class Plants(Part):
    """The plants alone. In each row that they share with the system, they trade at its dual.

    To leave the solution they also pay `spread` times the usual dual, which breaks ties.
    """

    spread: float

    def cut(self, whole: Problem) -> Problem:
        """Return the plants' columns, and two more for each shared row: to buy and to sell."""
        half, shared = self._half(whole, self.own[whole.columns])
        price = values_at(self.dual, half.rows[shared])
        fee = self.spread * (np.abs(price) + np.abs(price).mean())
        trade = sparse.eye_array(len(shared), format="csc")[:, shared]
        count = 2 * len(price)
        return Problem(
            sparse.hstack([half.matrix, trade, -trade], format="csr"),
            np.concatenate([half.cost, price + fee, fee - price]),
            np.append(half.lower, np.zeros(count)),
            np.append(half.upper, np.full(count, np.inf)),
            np.append(half.integer, np.zeros(count, bool)),
            half.floor,
            half.ceiling,
            np.append(half.columns, np.full(count, -1)),
            np.where(shared, -1, half.rows),
            half.constant,
        )


class System(Part):
    """All but the plants, which keep their schedules.

    Its equations are moved into the costs at their old duals. That changes no optimum, but the
    slacks that take the plants' places in the old basis then leave it nearly dual feasible.
    """

    def cut(self, whole: Problem) -> Problem:
        """Return the system's columns."""
        half = self._half(whole, ~self.own[whole.columns])[0]
        shift = self._shift(half)
        constant = half.constant + float(shift @ np.where(shift != 0, half.floor, 0))
        return replace(half, cost=half.cost - half.matrix.T @ shift, constant=constant)

    def fill(self, primal: Array, dual: Array, half: Problem, answer: Answer) -> None:
        """Write the answer, with the duals of the costs as they were."""
        super().fill(primal, dual, half, answer._replace(duals=answer.duals + self._shift(half)))

    def _shift(self, half: Problem) -> Array:
        known = np.where(half.rows < len(self.dual), half.rows, -1)
        return values_at(self.dual, known) * (half.floor == half.ceiling)
