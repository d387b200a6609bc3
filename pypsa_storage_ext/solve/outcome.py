"""The account of a solve."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass, replace
from typing import Literal, NamedTuple

Fidelity = Literal["linear", "auto", "exact"]
TOLERANCE = 1e-4
"""The default share of an asset's scheduled energy that its replay may miss."""


class Stage(NamedTuple):
    """One stage of a solve: the objective that it found, if any, and the seconds that it took."""

    name: str
    objective: float | None
    seconds: float


@dataclass(frozen=True)
class Outcome:
    """How a solve went.

    Attributes
    ----------
    fidelity
        The fidelity that was asked for.
    deliverable
        Whether the replay is within the tolerance; None if it was not checked.
    objective, bound
        The objective, and the best that any schedule can reach.
    proven
        Whether the bound holds for the true physics, or is an estimate.
    solves
        How many times the whole system was solved.
    converged
        False if the time limit cut the solve short, or if no schedule but standing still
        could be made deliverable.
    earnings
        The EUR that the plants earn at the final prices, after their running costs.
    log
        The stages, in order.
    """

    fidelity: str
    deliverable: bool | None
    objective: float
    bound: float
    proven: bool
    solves: int
    converged: bool = True
    earnings: float = 0.0
    log: tuple[Stage, ...] = ()

    @property
    def gap(self) -> float:
        """The distance from the objective to the bound, relative to the larger of the two."""
        return relative_gap(self.objective, self.bound)

    @property
    def absolute_gap(self) -> float:
        """The most EUR by which any schedule can beat this one."""
        return abs(self.objective - self.bound)

    @property
    def earnings_gap(self) -> float:
        """`absolute_gap` as a share of what the plants would earn with it, so at most 1."""
        return share_of_earnings(self.absolute_gap, self.earnings)

    def to_json(self) -> str:
        """Return the account as text, for a network's file."""
        return json.dumps(asdict(self), default=lambda number: number.item())

    @classmethod
    def from_json(cls, text: str) -> Outcome:
        """Read what `to_json` wrote."""
        values = json.loads(text)
        return cls(**values | {"log": tuple(Stage(*each) for each in values["log"])})

    def maximised(self) -> Outcome:
        """Return the account for a model whose objective is the negative of this one's."""
        log = (each._replace(objective=each.objective and -each.objective) for each in self.log)
        return replace(self, objective=-self.objective, bound=-self.bound, log=tuple(log))


def relative_gap(value: float, bound: float) -> float:
    """Return the distance between two values, relative to the larger; 0 if it is under a cent."""
    distance = abs(value - bound)
    return distance / max(abs(value), abs(bound)) if distance > 0.01 else 0.0


def share_of_earnings(room: float, earnings: float) -> float:
    """Return the EUR that could still be gained, as a share of those and the `earnings`."""
    return relative_gap(max(earnings, 0), max(earnings, 0) + room)
