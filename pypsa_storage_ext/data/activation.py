"""Seeded series of how much of a reserve is activated."""

from __future__ import annotations

from numbers import Integral

import numpy as np
import pandas as pd

from pypsa_storage_ext.data.synthetic import generate
from pypsa_storage_ext.data.synthetic.calendar import Time, steps
from pypsa_storage_ext.data.synthetic.model import Model
from pypsa_storage_ext.data.synthetic.noise import Factor
from pypsa_storage_ext.errors import InputError, unknown

__all__ = ["generate_activation"]

_QUARTER = pd.Timedelta(minutes=15)
_FAST_SECONDS = 10

# FCR is fully active at 200 mHz in Continental Europe. The rest of it is assumed.
_FCR_FULL_MHZ = 200
_FCR_DEADBAND_MHZ = 10
_FREQUENCY_STD_MHZ = 20
_FREQUENCY_MEMORY_SECONDS = 300

# The ripple's size gives as much activation against a quarter-hour's net direction as Elia
# recorded in 2025. Its memory and the ramp between quarter-hours are assumed.
_AFRR_RIPPLE_STD = 0.035
_AFRR_RIPPLE_MEMORY_SECONDS = 120
_AFRR_RAMP = pd.Timedelta(minutes=5)

# Assumed: mFRR starts at the first net aFRR rate and is fully active at the second.
_MFRR_RANGE = (0.25, 0.5)


def generate_activation(
    kind: str, start: Time, end: Time, *, seed: int, step_seconds: int = 10
) -> pd.DataFrame:
    """Generate the share of a reserve's capacity that is called on.

    Parameters
    ----------
    kind : {"fcr", "afrr", "mfrr"}
        The quarter-hourly statistics of aFRR are fitted to Belgium in 2025 (Elia). FCR and
        mFRR are assumed: FCR follows the frequency, and mFRR relieves a high aFRR rate for
        whole quarter-hours.
    start, end : datetime-like
        Naive UTC; `end` is exclusive.
    seed : int
        For one seed and step, a time has the same value in every period that holds it.
    step_seconds : int
        Must divide a day. A step holds the rate at its middle, which keeps the expected
        energy in each direction whatever the step.

    Returns
    -------
    pandas.DataFrame
        Columns ``up`` and ``down``, from 0 to 1 and never both above 0.
    """
    rates = {"fcr": _fcr, "afrr": _afrr, "mfrr": _mfrr}
    if not isinstance(kind, str) or kind.lower() not in rates:
        raise InputError(unknown("kind of reserve", kind, rates))
    if not isinstance(step_seconds, Integral) or step_seconds < 1 or 86400 % step_seconds:
        raise InputError(
            f"step_seconds must be a whole number that divides a day, not {step_seconds!r}"
        )
    step = pd.Timedelta(seconds=step_seconds)
    index = steps(start, end, step)
    net = rates[kind.lower()](index + step / 2, seed)
    return pd.DataFrame({"up": net.clip(0, 1), "down": (0 - net).clip(0, 1)}, index)


def _fcr(times: pd.DatetimeIndex, seed: int) -> np.ndarray:
    shortfall = _fast("frequency", _FREQUENCY_STD_MHZ, _FREQUENCY_MEMORY_SECONDS, times, seed)
    return np.where(np.abs(shortfall) > _FCR_DEADBAND_MHZ, shortfall / _FCR_FULL_MHZ, 0.0)


def _afrr(times: pd.DatetimeIndex, seed: int) -> np.ndarray:
    later = times + _AFRR_RAMP / 2
    progress = np.minimum(((later - later.floor(_QUARTER)) / _AFRR_RAMP).to_numpy(), 1)
    before, after = _net_afrr(later - _QUARTER, seed), _net_afrr(later, seed)
    ripple = _fast("afrr", _AFRR_RIPPLE_STD, _AFRR_RIPPLE_MEMORY_SECONDS, times, seed)
    return before + progress * (after - before) + ripple


def _mfrr(times: pd.DatetimeIndex, seed: int) -> np.ndarray:
    net = _net_afrr(times, seed)
    return np.sign(net) * np.interp(np.abs(net), _MFRR_RANGE, (0, 1)) + 0.0


def _net_afrr(times: pd.DatetimeIndex, seed: int) -> np.ndarray:
    spec = {"preset": "be-afrr-net", "seed": seed}
    quarters = generate(spec, times[0], times[-1] + _QUARTER, "Europe/Brussels")
    return quarters.asof(times).to_numpy()


def _fast(name: str, std: float, memory: float, times: pd.DatetimeIndex, seed: int) -> np.ndarray:
    """Return normal noise at `times` that forgets its past over `memory` seconds."""
    model = Model(
        step_seconds=_FAST_SECONDS,
        mean=0,
        std=std,
        sarma=(Factor(ar=np.exp(-_FAST_SECONDS / memory)),),
        sources={name: 1},
    )
    return model.sample(times[0], times[-1] + model.step, seed).asof(times).to_numpy()
