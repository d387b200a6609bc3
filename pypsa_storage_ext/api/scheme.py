"""The base class of a plant of many stores, which writes its own rows and replays itself."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, Self

from pydantic import model_validator

from pypsa_storage_ext.api.end_value import Worth
from pypsa_storage_ext.api.finance import GridFees, fees_of
from pypsa_storage_ext.api.identical import is_counted
from pypsa_storage_ext.api.parameters import declared_ports
from pypsa_storage_ext.api.physics import Array, Mode, State, Step
from pypsa_storage_ext.api.plant import Plant

if TYPE_CHECKING:
    import pandas as pd

Plan = dict[str, Array]
"""A scheme's own columns, each with a value for every step."""

Terms = list[tuple[Any, Any]]
"""Coefficients and labels, by step. A label of -1 is skipped, and a further last axis is summed."""


@dataclass(frozen=True)
class Course:
    """One scenario's run of steps.

    Attributes
    ----------
    times, hours, weights
        Each step's start and length, and the hours for which its money counts.
    series
        By dotted path, the parameters that were given as series.
    earlier, earlier_hours
        The plan of the windows before it, in a rolling run.
    outlook
        By store, the EUR/MWh of what it leaves to a later window. It overrules any other end.
    """

    times: pd.Index
    hours: Array
    weights: Array
    series: State
    earlier: Plan | None = None
    earlier_hours: Array | None = None
    outlook: Mapping[str, Worth] = field(default_factory=dict)

    @property
    def repeats(self) -> float:
        """How often the run counts, as when four weeks stand for a year."""
        return float(self.weights.sum() / self.hours.sum())


class Earnings(NamedTuple):
    """The EUR that MW into one bus save the system in each step, between knots and beyond them."""

    knots: Array
    euros: Array


class Sheet(Protocol):
    """Where a scheme writes its variables and rows. Each name of variables is used once."""

    def variables(self, name: str, mask: Array) -> Array:
        """Return labels where `mask` is true, and -1 elsewhere; no variable is negative."""

    def add(self, name: str, mask: Any, terms: Terms, sign: str, rhs: Any = 0) -> Any:
        """Add a row for each true entry of `mask`, and return what `Form.values` can look up."""


class Form(NamedTuple):
    """A scheme's rows, as the host ties them to the network.

    Each quantity is its terms and a constant, by step. The key of the asset's own bus is ``""``.

    Attributes
    ----------
    fed, drawn
        By bus, the MW.
    level
        The MWh in all stores at each step's end, and `start` the same before the first step.
    cost
        The EUR an hour that are paid.
    credit
        The EUR over all steps that steer the solve but are not paid, such as for what is left.
    plan
        Takes a function that gives the values of labels, and returns the plan.
    values
        Takes one that gives the duals of rows in EUR, and returns what `respond` needs of those.
    """

    fed: Mapping[str, tuple[Terms, Any]]
    drawn: Mapping[str, tuple[Terms, Any]]
    level: tuple[Terms, Any]
    start: tuple[Terms, float]
    cost: tuple[Terms, Any]
    credit: tuple[Terms, float]
    plan: Callable[[Callable[[Array], Array]], Plan]
    values: Callable[[Callable[[Any], Array]], Plan]


class Followed(NamedTuple):
    """What a scheme truly does under a plan.

    Attributes
    ----------
    plan
        The plan as it was carried out. Its columns are saved, and shown in the schedule.
    power, level, cost
        By step: the net MW into each bus, the MWh in all stores, and the EUR an hour.
    kept
        The EUR by which what is left is worth more than what was there.
    short, outside
        The MWh below the final levels, and by step those beyond any other hard limit.
    """

    plan: Plan
    power: Mapping[str, Array]
    level: Array
    cost: Array
    kept: float
    short: float
    outside: Array


def has_end_value(plant: Plant) -> bool:
    """Tell whether what a plant leaves may have a value, which a plain store's never has."""
    return plant.end_value is not None or isinstance(plant, Scheme)


def port_parameter(plant: Plant, port: str) -> str:
    """Return the parameter that gives a port its bus."""
    return plant.place_of(port) if isinstance(plant, Scheme) else f"{port}_bus"


def ports_of(plant: Plant) -> dict[str, bool]:
    """Tell for each of a plant's further ports whether it carries energy."""
    buses = plant.further_buses() if isinstance(plant, Scheme) else ()
    return declared_ports(type(plant)) | dict.fromkeys(buses, True)


class Scheme(Plant):
    """Several stores and machines that are scheduled together, such as the lakes of a river.

    To PyPSA it is one Store, with a charger and a discharger at each bus. The solve relaxes it,
    lets it respond, and settles it in a trust region, as it does any plant; but the scheme
    provides each of those.
    """

    def __hash__(self) -> int:
        return hash(self.model_dump_json())

    @model_validator(mode="after")
    def _check_alone(self) -> Self:
        if is_counted(self):
            raise ValueError("plants must be 1, since it is one scheme")
        fees = fees_of(self)
        if self.further_buses() and (
            self.connection is not None or fees != GridFees(fixed=fees.fixed)
        ):
            raise ValueError(
                "connection, and grid_fees by MW or MWh, are for one bus, but its machines name "
                "buses of their own"
            )
        return self

    @abstractmethod
    def stores(self) -> dict[str, tuple[float, float]]:
        """Return by name each store's MWh, and the most MW by which its level moves."""

    @abstractmethod
    def ratings(self, bus: str) -> tuple[float, float]:
        """Return the most MW that machines draw at a bus, and feed in; its own is ``""``."""

    def further_buses(self) -> Sequence[str]:
        """Return the buses that machines stand at, beside the asset's own."""
        return ()

    def place_of(self, bus: str) -> str:
        """Return the parameter that names one of the `further_buses`, for messages."""
        return "bus"

    @abstractmethod
    def is_linear(self) -> bool:
        """Tell whether the relaxation is exact."""

    def suits_interior_point(self) -> bool:
        """Tell whether its rows slow the simplex, so that long horizons are better without it."""
        return False

    @abstractmethod
    def relax(
        self,
        sheet: Sheet,
        course: Course,
        near: Plan | None = None,
        prices: Mapping[str, Array] | None = None,
        *,
        outer: bool = False,
    ) -> Form:
        """Write an LP in which the machines may mix their operating points.

        Parameters
        ----------
        near, prices
            A plan at whose levels to draw the curves, and by bus the EUR that a MW earns in each
            step, to credit what other levels would do to that plan's power.
        outer
            Whether it must hold every true schedule, so that it can prove a model infeasible.
        """

    @abstractmethod
    def commit(self, sheet: Sheet, course: Course, near: Plan, radius: float) -> Form:
        """Write an LP that is exact at `near`, and keeps within a share `radius` of each range."""

    @abstractmethod
    def respond(
        self, course: Course, plan: Plan, values: Plan, earnings: Mapping[str, Earnings]
    ) -> Plan | None:
        """Return a plan with the best whole-numbered choices near `plan`; None if it has none."""

    @abstractmethod
    def follow(self, course: Course, plan: Plan) -> Followed:
        """Carry out a plan on the true physics."""

    @abstractmethod
    def levels(self, plan: Plan) -> dict[str, Array]:
        """Return by store its level at each step's end, as a share of its capacity."""

    @abstractmethod
    def water_values(self, course: Course, values: Plan) -> dict[str, Array]:
        """Return by store the EUR that a further MWh in it saves, in each step."""

    def capacity(self) -> float:
        """Return the MWh of all stores."""
        return sum(energy for energy, _ in self.stores().values())

    def modes(self, state: State, hours: Any) -> list[Mode]:
        """Return the ratings of all buses together."""
        by_bus = zip(*map(self.ratings, ("", *self.further_buses())), strict=True)
        ranges = zip(("charge", "discharge"), map(sum, by_bus), strict=True)
        return [Mode(name, 0, most) for name, most in ranges if most > 0]

    def step(self, state: State, mode: str, control: Any, hours: Any) -> Step:
        """Move the level without a loss; no solve or replay goes by this."""
        power = control if mode == "discharge" else -control
        return Step({"level": state["level"] - power * hours}, power)

    def dp_obstacle(self) -> str | None:
        """Say that one level does not describe it."""
        return "it is a scheme of stores and machines"
