"""The options of the study ``system``."""

from __future__ import annotations

import pickle
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import pandas as pd
from pydantic import (
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PrivateAttr,
    StrictBool,
    model_validator,
)

from pypsa_storage_ext.accessor.decomposing import check_blocks
from pypsa_storage_ext.api.parameters import Parameters, parameter
from pypsa_storage_ext.data.files.named_rows import in_folder
from pypsa_storage_ext.physics.products import Terms
from pypsa_storage_ext.physics.replay.delivery import PENALTY
from pypsa_storage_ext.planning.adequacy.outages import read_table
from pypsa_storage_ext.solve.outcome import Fidelity
from pypsa_storage_ext.studies.network_file import open_network

_Efficiency = Annotated[float, Field(gt=0, le=1)]


class Requirement(Terms):
    """A reserve that the system must hold."""

    requirement: NonNegativeFloat | str = parameter(..., "MW", "A number, or the name of a series")
    generators: list[str] = parameter(
        [], "", "Ordinary generators that offer it too, by name or by carrier"
    )
    storage_units: list[str] = parameter([], "", "The same for StorageUnits")
    links: list[str] = parameter([], "", "The same for Links")
    bus: str | None = parameter(None, "", "What calls must reach; by default the nearest loads")
    generator_share: float = parameter(
        1.0, "of capacity", "The most that each of these may hold", ge=0, le=1
    )


class MeanTimes(Parameters):
    """How often a unit fails, and for how long."""

    mttf_h: float = parameter(..., "h", "Mean time to a failure", ge=1, allow_inf_nan=True)
    mttr_h: float | None = parameter(None, "h", "Mean time to its repair, if it ever fails", ge=1)


class CapacityCredit(Parameters):
    """The simulation behind the assets' capacity credit."""

    outages: str | dict[str, MeanTimes] = parameter(
        ..., "", "mttf_h and mttr_h by generator, carrier or asset; or a file of them"
    )
    years: int = parameter(1000, "", "How often the period is simulated", ge=2)
    seed: int = parameter(0, "", "Seed of the outages", ge=0)
    added_load: float = parameter(0, "MW", "On top of the load in every step")
    buses: list[str] | None = parameter(None, "", "The region; by default all that is connected")

    _table: pd.DataFrame | None = PrivateAttr(None)

    def keywords(self) -> dict[str, Any]:
        """Return those of ``n.storage.capacity_credit``."""
        if isinstance(self.outages, str):
            return dict(self) | {"outages": self._table}
        rows = {name: dict(each) for name, each in self.outages.items()}
        return dict(self) | {"outages": pd.DataFrame(rows, MeanTimes.model_fields, dtype=float).T}


class SystemOptions(Parameters):
    """The options of the study ``system``."""

    weeks: int | None = parameter(
        None, "", "Choose the assets' sizes on so many weeks of typical days", ge=1
    )
    decompose: int | str | None = parameter(
        "auto", "", "Snapshots in a block of time; auto takes weeks where they pay, and null none"
    )
    scheduler: str | None = parameter(
        None, "", "The address of a dask scheduler for the blocks; by default this machine's cores"
    )
    step: float | None = parameter(
        None, "min", "For a network in the case; by default its finest series', at most 60", ge=1
    )
    co2_limit: float | None = parameter(None, "t/year", "Most emissions, pro rata", ge=0)
    ignore_constraints: list[str] = parameter(
        [], "", "The network's GlobalConstraints to go without, by name"
    )
    transmission_losses: StrictBool | NonNegativeInt | None = parameter(
        None, "", "Tangents for the lines' losses, or true for secants; by default the network's"
    )
    branch_outages: str | list[str | int | tuple[str, str | int]] | None = parameter(
        None, "", "For N-1: all, or the Lines and Transformers that may fail, one at a time"
    )
    fix_from: str | None = parameter(
        None, "", "A solved network file, whose capacities and sizes are taken as fixed"
    )
    grid_options: StrictBool | None = parameter(
        None, "", "Set storage against the grid; by default if a branch is extendable"
    )
    break_even: StrictBool | list[str] = parameter(
        False, "", "Find the cost at which each asset, or each of these, starts to pay"
    )
    sites: dict[str, Literal["all"] | list[str | int]] = parameter(
        {}, "", "By asset: the buses to rank for it, or all"
    )
    capacity_credit: CapacityCredit | None = parameter(
        None, "", "Simulate outages for the assets' capacity credit"
    )
    scale: dict[str, NonNegativeFloat] = parameter(
        {}, "", "By carrier: a factor on the capacities that are fixed"
    )
    reserves: dict[str, Requirement | None] = parameter({}, "", "Reserve requirements, by name")
    asset_values: bool = parameter(True, "", "Solve once more without each asset, for its value")
    constant_efficiency: bool = parameter(
        True, "", "Compare with the same plants at constant efficiency"
    )
    efficiency: _Efficiency | dict[str, _Efficiency] | None = parameter(
        None, "", "For that comparison, each way and by asset; by default each plant's best"
    )
    imbalance_penalty: float = parameter(
        PENALTY, "EUR/MWh", "On energy not delivered, on top of its price", ge=0
    )
    fidelity: Fidelity = parameter("auto", "", "linear, auto or exact")
    solver: str = parameter("highs", "", "Any solver that linopy supports")
    solver_options: dict[str, Any] = parameter({}, "", "For every solve, such as time_limit")

    _design: bytes | None = PrivateAttr(None)

    @model_validator(mode="after")
    def _check_blocks(self) -> Self:
        check_blocks(self.decompose, self.scheduler)
        return self

    @property
    def design(self) -> Any:
        """The network of `fix_from`, or None."""
        return self._design and pickle.loads(self._design)

    def read_files(self, folder: Path) -> None:
        """Read what the options name, so that a run needs no file."""
        if self.fix_from is not None:
            self._design = pickle.dumps(open_network(folder / self.fix_from, "options.fix_from"))
        if (credit := self.capacity_credit) and isinstance(credit.outages, str):
            source = in_folder(credit.outages, folder)
            credit._table = read_table(source, "options.capacity_credit.outages")
