"""What one solve of the system says about the devices, or why it says nothing."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.errors import SolveError
from pypsa_storage_ext.model.device import DeviceModel
from pypsa_storage_ext.model.formulation import Formulation, Models
from pypsa_storage_ext.model.rows import values_at
from pypsa_storage_ext.model.scheme import SchemeModel
from pypsa_storage_ext.physics.design import DIRECTIONS
from pypsa_storage_ext.physics.operation import Operation, Run
from pypsa_storage_ext.solve.lp.solver import Solution
from pypsa_storage_ext.solve.options import SolveOptions


class NoSolutionError(SolveError):
    """A solve has no result; `condition` is in linopy's words, and `reason` in the user's."""

    def __init__(self, condition: str, reason: str | None = None) -> None:
        super().__init__(condition, reason)
        self.condition, self.reason = condition, reason

    @property
    def is_infeasible(self) -> bool:
        """Whether the solver found the model infeasible, or could not tell that from unbounded."""
        return self.condition.startswith("infeasible")

    def __str__(self) -> str:
        verdict = "no schedule exists" if self.is_infeasible else "no schedule was found"
        late = "the time limit passed before a deliverable one; allow more time"
        reason = late if self.condition == "time_limit" else self.reason
        return f"{verdict} ({self.condition})" + (f": {reason}" if reason else "")


@dataclass(frozen=True)
class Solved:
    """One solve: the devices as they were written, and what it says about them.

    Attributes
    ----------
    reserve_worth, call_worth
        The EUR an hour that one more MW of each product is worth, and what its calls add by bus.
    min_gain
        As in `SolveOptions`.
    bound
        The least objective within the devices' settings, if they are relaxed.
    proven
        Whether that holds for the true curves.
    """

    models: Models
    solution: Solution
    operation: Operation
    reserve_worth: dict[str, Array]
    call_worth: dict[tuple[str, str], Array]
    min_gain: float
    bound: float
    proven: bool = False

    @classmethod
    def read(
        cls,
        formulation: Formulation,
        models: Models,
        solution: Solution,
        min_gain: float = SolveOptions.min_gain,
    ) -> Solved:
        """Read the schedules and prices from a solution for `models`."""
        operation = formulation.operation(models, solution.primal, solution.dual)
        worth = formulation.reserves.worth(solution.dual)
        calls = formulation.reserves.worth_of_calls(solution.dual)
        return cls(models, solution, operation, worth, calls, min_gain, solution.bound)

    @property
    def objective(self) -> float:
        """The objective, to be minimised."""
        return self.solution.objective

    def worth_of_bids(self, run: Run) -> dict[str, Array]:
        """Return the EUR an hour that one more MW of each product is worth at a device's bus."""
        return {
            name: self.reserve_worth[name] + self.call_worth.get((name, run.device.bus), 0.0)
            for name in run.dispatch.held
        }

    def earnings(self, run: Run) -> float:
        """Return what one device earns at this solve's prices, less its running cost."""
        return self.operation.horizon.total(self.earning_rate(run))

    def earning_rate(self, run: Run) -> Array:
        """Return the same in EUR an hour, by scenario and step."""
        dispatch, worth = run.dispatch, self.worth_of_bids(run)
        reserves = sum(worth[name] * held for name, held in dispatch.held.items())
        earned = run.price * dispatch.power + run.port_income() + reserves
        return np.asarray(earned - dispatch.cost + dispatch.kept)

    def capital_cost(self, run: Run) -> float:
        """Return what one device costs to own over the horizon, if its sizes are being chosen."""
        chosen = any(size.extendable for size in run.device.plant.sizes())
        return run.device.owning_cost(self.operation.horizon.years) if chosen else 0.0

    @cached_property
    def stake(self) -> float:
        """The plants' own earnings and cost, in which no large system drowns a small plant."""
        return sum(abs(self.earnings(run)) + self.capital_cost(run) for run in self.operation.runs)

    @cached_property
    def turnover(self) -> float:
        """The EUR that the plants pay and are paid for energy."""
        traded = (np.abs(run.price * run.dispatch.power) for run in self.operation.runs)
        return sum(map(self.operation.horizon.total, traded))

    @property
    def slack(self) -> float:
        """The EUR that are not worth another solve.

        Plants that level the prices earn nothing, so a tenth of their turnover is the least stake.
        """
        return (
            self.min_gain * max(self.stake, self.turnover / 10) + 1e-9 * abs(self.objective) + 1e-6
        )

    def excess_over(self, relaxed: Solved, but_for: Sequence[int] = ()) -> float:
        """Return the EUR that this costs more than a relaxation, but for some devices' losses."""
        lost = sum(relaxed.regret(index, self.operation.runs[index]) for index in but_for)
        return self.objective - relaxed.objective - lost

    def regret(self, index: int, other: Run) -> float:
        """Return how much less a device gains at this solve's prices by another schedule."""
        own = self.operation.runs[index]
        runs = own, replace(own, device=other.device, dispatch=other.dispatch)
        most, less = (self.earnings(run) - self.capital_cost(run) for run in runs)
        return max(most - less, 0)

    @cached_property
    def wastes(self) -> bool:
        """Whether any device charges and discharges at once."""
        return any(both_ways(model, self.solution.primal).any() for model in self.models)


def both_ways(model: DeviceModel, primal: Array) -> Array:
    """Tell in which steps a device charges and discharges at once, by more than its calls do."""
    if isinstance(model, SchemeModel):  # One of its machines may pump while another generates.
        return model.free
    charge, discharge = (values_at(primal, model.labels.native[role]) for role in DIRECTIONS)
    both = np.minimum(charge, discharge)
    if model.calls:
        held = {name: values_at(primal, labels) for name, labels in model.labels.held.items()}
        both -= model.calls.both_ways(discharge - charge, held)
    return np.asarray(both > 1e-6 * model.curves.rating)


def swapped(models: Models, index: int, model: DeviceModel) -> Models:
    """Return `models` with another one at `index`."""
    return [*models[:index], model, *models[index + 1 :]]
