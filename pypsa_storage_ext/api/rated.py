"""A base for plants that are rated as PyPSA's storage is."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self

from pydantic import model_validator

from pypsa_storage_ext.api.parameters import parameter, size
from pypsa_storage_ext.api.physics import State
from pypsa_storage_ext.api.plant import Plant


class RatedPlant(Plant):
    """A plant with sizes in MW and MWh, a cost for each, and a standing loss.

    As in PyPSA it starts empty, and costs nothing unless told. A subclass adds `modes` and `step`.
    """

    overrules: ClassVar[Mapping[str, Sequence[str]]] = {
        "max_hours": ("e_nom",),
        "e_nom": ("max_hours",),
    }

    p_nom: float = size(0, "MW", "Power at the grid", scales="power")
    p_nom_store: float | None = size(
        None, "MW", "Charging power, if it differs from p_nom", scales="charge"
    )
    e_nom: float = size(0, "MWh", "Energy capacity", scales="level")
    max_hours: float | None = parameter(None, "h", "Ties e_nom to this multiple of p_nom", gt=0)
    standing_loss: float = parameter(0, "1/h", "Share of the level lost in an hour", ge=0, lt=1)

    power_cost: float = parameter(0, "EUR/MW", "For p_nom", ge=0)
    store_power_cost: float = parameter(0, "EUR/MW", "For p_nom_store, if that is given", ge=0)
    energy_cost: float = parameter(0, "EUR/MWh", "For e_nom", ge=0)
    maintenance_cost: float = parameter(0, "EUR/MW/year", "Fixed, for p_nom", ge=0)
    lifetime: float | None = parameter(
        None, "years", "Life of the plant, which its costs need", gt=0, allow_inf_nan=True
    )

    level_initial: float = parameter(0, "of capacity", "Level at the start", ge=0, le=1)
    level_final: float | None = parameter(
        0,
        "of capacity",
        "Least level at the end: level_initial unless given; null leaves it free",
        ge=0,
        le=1,
    )

    @model_validator(mode="after")
    def _tie_energy(self) -> Self:
        if self.max_hours is not None:
            tied = self.max_hours * self.p_nom
            differs = self.e_nom and abs(self.e_nom - tied) > 1e-9 * tied
            if vars(self)["e_nom_extendable"] or differs:
                raise ValueError("give max_hours or e_nom, not both")
            self.__dict__["e_nom"] = tied  # The model is frozen.
        return self

    @model_validator(mode="after")
    def _ask_for_sizes(self) -> Self:
        given, values = self.model_fields_set, vars(self)
        if not ("p_nom" in given or self.p_nom or values["p_nom_extendable"]):
            raise ValueError("its power is missing; give p_nom, or p_nom_extendable")
        if not ("e_nom" in given or self.e_nom or values["e_nom_extendable"] or self.max_hours):
            raise ValueError("its energy is missing; give e_nom, max_hours or e_nom_extendable")
        return self

    @property
    def charging_power(self) -> float:
        """The MW of `p_nom_store`, or else of `p_nom`."""
        return self.p_nom if self.p_nom_store is None else self.p_nom_store

    def store_per_power(self) -> float | None:
        """Return `max_hours`."""
        return self.max_hours

    def capacity(self) -> float:
        """Return the energy capacity."""
        return self.e_nom

    def rest(self, state: State, hours: Any) -> State:
        """Lose the standing loss, as a PyPSA Store does."""
        return state | {"level": state["level"] * (1 - self.standing_loss) ** hours}

    def cost_of_power(self) -> float:
        """Return the part of the `investment` that is for the machines."""
        return self.power_cost * self.p_nom + self.store_power_cost * (self.p_nom_store or 0)

    def investment(self) -> float:
        """Return the cost of power and of energy."""
        return self.cost_of_power() + self.energy_cost * self.e_nom

    def yearly_cost(self) -> float:
        """Return the fixed maintenance."""
        return self.maintenance_cost * self.p_nom
