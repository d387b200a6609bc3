"""The statistical model of one series."""

from __future__ import annotations

from functools import lru_cache
from typing import Literal, Self

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict, Field, model_validator

from pypsa_storage_ext.data.options import time_zone
from pypsa_storage_ext.data.synthetic.calendar import Shape, Sun, Time, step_number, steps
from pypsa_storage_ext.data.synthetic.noise import Factor, impulse_response, noise

REACH = 4.0
"""The quantiles span this many standard normal scores either side of the median."""

LOWEST_SUN = 0.15
"""A solar series' quantiles describe the times when the sun is higher than this."""


class Model(BaseModel):
    """The statistics from which a series is generated.

    Seasonal ARMA noise is added to a daily, weekly and yearly shape, and the sum is mapped,
    rank for rank, onto the distribution `quantiles`. ``model_dump(mode="json")`` gives a
    mapping that `generate` and ``Model.model_validate`` accept.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    format: Literal[1] = 1
    step_seconds: int = Field(default=3600, ge=1, le=86400)
    timezone: str = Field(default="UTC", description="The clock that the shape follows.")
    quantiles: tuple[float, ...] | None = Field(
        default=None,
        min_length=2,
        description="Values at evenly spaced normal scores from -4 to 4; normal if absent.",
    )
    mean: float | None = Field(default=None, description="Shifts the values to this mean.")
    std: float | None = Field(default=None, ge=0, description="Scales them around their mean.")
    minimum: float | None = None
    maximum: float | None = None
    scale: float = Field(default=1.0, ge=0, description="Multiplies the values, last of all.")
    spikes: float = Field(
        default=0.0,
        ge=0,
        le=0.5,
        description="Share of steps, the highest, whose height does not depend on the one before.",
    )
    shape: Shape = Field(default=Shape(), description="In standard deviations of the noise.")
    sarma: tuple[Factor, ...] = (Factor(ar=0.9),)
    sources: dict[str, float] = Field(
        default={"series": 1.0},
        description="Weights of named shocks; under one seed, series that share one correlate.",
    )
    sun: Sun | None = Field(default=None, description="Multiplies by the height of the sun.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        time_zone(self.timezone)
        if 86400 % self.step_seconds:
            raise ValueError(f"step_seconds must divide a day, which {self.step_seconds} does not")
        if self.quantiles is None and (self.mean is None or self.std is None):
            raise ValueError("give a preset, or mean and std, or quantiles")
        if self.quantiles and (np.diff(self.quantiles) < 0).any():
            raise ValueError("quantiles must not fall")
        if self.minimum is not None and self.maximum is not None and self.minimum > self.maximum:
            raise ValueError(f"minimum ({self.minimum}) is above maximum ({self.maximum})")
        if not any(self.sources.values()):
            raise ValueError("sources needs a weight that is not 0")
        if self.sun and (self.mean is not None or self.std is not None):
            raise ValueError("a solar series takes quantiles and scale, not mean or std")
        return self

    @property
    def step(self) -> pd.Timedelta:
        """The length of one step."""
        return pd.Timedelta(seconds=self.step_seconds)

    def sample(self, start: Time, end: Time, seed: int = 0) -> pd.Series:
        """Generate the steps that cover `start` up to `end`, all in naive UTC.

        For one seed, a time has the same value in every period that holds it.
        """
        index = steps(start, end, self.step)
        values = _values(self, _scores(self, index, seed))
        if self.sun:
            values *= self.sun.height(index + self.step / 2)
        return self.scale * pd.Series(values, index).clip(self.minimum, self.maximum)


def _scores(model: Model, index: pd.DatetimeIndex, seed: int) -> np.ndarray:
    """Return shape plus noise at the steps `index`, as standard normal scores."""
    from scipy.special import ndtr, ndtri

    first = step_number(index[0], model.step)
    total = noise(impulse_response(model.sarma), model.sources, seed, first, len(index))
    if model.shape != Shape():
        total += model.shape.at(index, model.timezone)
        total = np.interp(total, *_normaliser(model.shape, model.step, model.sun))
    if model.spikes:
        sources = {f"{name}/spikes": weight for name, weight in model.sources.items()}
        height = ndtr(noise(impulse_response(()), sources, seed, first, len(index)))
        total = np.where(total > -ndtri(model.spikes), -ndtri(model.spikes * height), total)
    return total


def _values(model: Model, normal_scores: np.ndarray) -> np.ndarray:
    """Map standard normal scores onto the model's distribution."""
    values = np.array(model.quantiles or (-REACH, REACH))
    knots = np.linspace(-REACH, REACH, len(values))
    if model.mean is not None or model.std is not None:
        grid = np.linspace(-REACH - 1, REACH + 1, 2001)
        density, dense = np.exp(-(grid**2) / 2), np.interp(grid, knots, values)
        mean = np.average(dense, weights=density)
        values = values - mean
        if model.std is not None and np.ptp(values) > 0:
            values *= model.std / np.sqrt(np.average((dense - mean) ** 2, weights=density))
        values += mean if model.mean is None else model.mean
    return np.interp(normal_scores, knots, values)


@lru_cache(maxsize=64)
def _normaliser(shape: Shape, step: pd.Timedelta, sun: Sun | None) -> tuple[np.ndarray, np.ndarray]:
    """Tabulate the normal score of shape plus noise, whose sum over a year is not normal."""
    from scipy.special import ndtr, ndtri

    year = steps("2001-01-01", "2001-12-31", max(step, pd.Timedelta(minutes=15)))
    daylight = (sun.height(year + step / 2) > LOWEST_SUN) + 1e-9 if sun else None
    weights, edges = np.histogram(shape.at(year, "UTC"), bins=200, weights=daylight)
    centres = (edges[1:] + edges[:-1]) / 2
    totals = np.linspace(edges[0] - REACH - 1, edges[-1] + REACH + 1, 200)
    below = np.average(ndtr(totals[:, None] - centres), axis=1, weights=weights)
    return totals, ndtri(below.clip(1e-12, 1 - 1e-12))
