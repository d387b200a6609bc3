"""Fit the generator's statistics to a real series."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pypsa_storage_ext.data.synthetic_calendar import Shape, Sun, numeric_series, regressors, zone
from pypsa_storage_ext.data.synthetic_model import REACH, Model
from pypsa_storage_ext.data.synthetic_noise import BLOCK, Factor
from pypsa_storage_ext.errors import InputError

_DAY = pd.Timedelta(days=1)
_FEWEST_DAYS = 14
_KNOTS = 33
_LOWEST_SUN = 0.1
_NEGLIGIBLE_SHAPE = 0.04


def fit(series: pd.Series, timezone: str, *, sun: tuple[float, float] | None = None) -> Model:
    """Fit a `Model` to `series`."""
    from scipy.special import ndtr, ndtri

    zone(timezone)
    name = getattr(series, "name", None)
    series = numeric_series(series, "the series to fit")
    step = regular_step(series, "the series to fit")
    place = Sun(latitude=sun[0], longitude=sun[1]) if sun else None
    if place:
        height = place.height(series.index + step / 2)
        series = (series / height)[height > _LOWEST_SUN]
    normal = pd.Series(ndtri(series.rank() / (len(series) + 1)), series.index)
    shape, residual = _fit_shape(normal, timezone, step)
    quantiles = np.quantile(series, ndtr(np.linspace(-REACH, REACH, _KNOTS)))
    lags = _lags(step, len(series))
    sarma = _fit_sarma(_acf(residual.asfreq(step), lags), lags, step)
    return Model(
        step_seconds=int(step.total_seconds()),
        timezone=str(timezone),
        quantiles=tuple(float(f"{each:.4g}") for each in quantiles),
        shape=shape,
        sarma=sarma,
        sources={str(name or "series"): 1.0},
        sun=place,
    )


def regular_step(series, what):
    return series.index.diff().min()


def _fit_shape(normal, timezone, step):
    sizes = {"daily": 12, "saturday": 7, "sunday": 7, "yearly": 4, "winter": 8, "spring": 8}
    columns = regressors(normal.index, timezone, sizes)
    design = np.column_stack([np.ones(len(normal)), *(c for p in columns.values() for c in p)])
    found = np.linalg.lstsq(design, normal.to_numpy(), rcond=None)[0]
    residual = normal - design @ found
    parts = np.split(found[1:] / residual.std(), np.cumsum(list(sizes.values()))[:-1])
    return Shape(**{k: tuple(p.round(2)) for k, p in zip(sizes, parts, strict=True)}), residual


def _lags(step, count):
    day = _DAY // step
    lags = [1, 2, 3, 4, 6, 8, day // 2, day - 2, day - 1, day, day + 1, day + 2, day * 3 // 2]
    lags += [day * k + h for k in (2, 3, 5, 7, 14, 28) for h in (0, day // 2)]
    return np.unique([each for each in lags if 0 < each < count / 4])


def _acf(series, lags):
    from statsmodels.tsa.stattools import acf

    return acf(series.to_numpy(), nlags=lags[-1], missing="conservative")[lags]


def _fit_sarma(target, lags, step):
    from scipy.optimize import least_squares

    day = _DAY // step
    periods = [1, 1, day, 7 * day]
    delays = np.exp(-1j * np.outer(periods, np.linspace(0, np.pi, BLOCK // 2 + 1)))

    def misfit(x):
        ar, ma = np.tanh(x).reshape(2, -1, 1)
        cov = np.fft.irfft(np.abs(((1 - ma * delays) / (1 - ar * delays)).prod(axis=0)) ** 2)
        return np.log((1 - cov[lags] / cov[0]) / (1 - target))

    start = np.arctanh([0.8, 0.98, 0.8, 0.6, 0.0, 0.95, 0.6, 0.5])
    ar, ma = np.tanh(least_squares(misfit, start, bounds=(-3, 3), max_nfev=40).x).reshape(2, -1)
    return tuple(Factor(lag=k, ar=round(a, 4), ma=round(m, 4)) for k, a, m in zip(periods, ar, ma))
