"""The options of the study ``peak_shaving``."""

from __future__ import annotations

from typing import Literal, Self

from pydantic import model_validator

from pypsa_storage_ext import Parameters, parameter

_KEYS_OF_METHODS = {"optimal": ("min_load_factor", "points", "search_time"), "nsga2": ("nsga2",)}


class Genetic(Parameters):
    """The settings of NSGA-II; the defaults are the paper's Table A1."""

    population: int = parameter(150, "", "Individuals", ge=4, le=5000)
    generations: int = parameter(300, "", "Generations", ge=1, le=100_000)
    crossover: float = parameter(0.8, "", "Share of pairs that are crossed", ge=0, le=1)
    mutation: float = parameter(0.05, "", "Share of coefficients that mutate", ge=0, le=1)
    seed: int = parameter(0, "", "Seed of the random numbers", ge=0)


class PeakShavingOptions(Parameters):
    """The options of the study ``peak_shaving``."""

    method: Literal["optimal", "basic", "nsga2"] = parameter(
        "optimal", "", "optimal (mathematical programming), or the paper's basic or nsga2"
    )
    points: int = parameter(20, "", "For optimal: the most points on the front", ge=2, le=500)
    choose: Literal["compromise", "revenue", "flatness"] = parameter(
        "compromise", "", "The point whose schedule is saved: compromise, revenue or flatness"
    )
    min_load_factor: float | None = parameter(
        None, "", "In place of a front: the most revenue with this on every day", gt=0, le=1
    )
    step: float = parameter(15, "min", "Length of a step", ge=1, le=720)
    interpolate: bool = parameter(
        False, "", "Smooth loads that are coarser than the steps, keeping each interval's mean"
    )
    buy_price: str = parameter("price", "", "The series of buying prices")
    sell_price: str = parameter("price", "", "The series of selling prices")
    buy_fee: float = parameter(0, "EUR/MWh", "Paid on energy bought")
    sell_fee: float = parameter(0, "EUR/MWh", "Paid on energy sold")
    search_time: float = parameter(
        5, "s", "For plants with forbidden zones: the mixed-integer search at each point", ge=0
    )
    nsga2: Genetic = parameter(Genetic(), "", "For nsga2: its settings")

    @model_validator(mode="after")
    def _check_method(self) -> Self:
        fields = type(self).model_fields
        given = {key for key, value in self if value != fields[key].default}
        for method, keys in _KEYS_OF_METHODS.items():
            for key in sorted(given.intersection(keys)) if method != self.method else ():
                raise ValueError(f"{key} needs the method {method}, not {self.method}")
        return self
