"""Seeded seasonal ARMA noise that depends on the time alone, not on the period asked for."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Mapping
from functools import lru_cache
from numbers import Integral
from typing import Annotated

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from pypsa_storage_ext.errors import InputError

BLOCK = 2**14
"""Steps that are drawn at once, which is also how long the noise remembers a shock."""

LONGEST_LAG = BLOCK // 8

_Root = Annotated[float, Field(gt=-1, lt=1)]


class Factor(BaseModel):
    """One factor ``(1 - ma B^lag) / (1 - ar B^lag)`` of a multiplicative SARMA process."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    lag: int = Field(default=1, ge=1, le=LONGEST_LAG, description="In steps.")
    ar: _Root = 0.0
    ma: _Root = 0.0


def impulse_response(factors: Iterable[Factor]) -> np.ndarray:
    """Return the response to one shock over `BLOCK` steps, scaled to give unit variance."""
    gain = np.ones(BLOCK + 1, dtype=complex)
    for factor in factors:
        delay = _delay(factor.lag)
        gain *= (1 - factor.ma * delay) / (1 - factor.ar * delay)
    response = np.fft.irfft(gain)[:BLOCK]
    return response / np.sqrt(np.sum(response**2))


def noise(
    response: np.ndarray, sources: Mapping[str, float], seed: int, first: int, count: int
) -> np.ndarray:
    """Return standard normal noise for `count` steps from step `first`, counted from 1970.

    Shocks are seeded block by block and each block is filtered with only the one before
    it, so a step has the same value, to the last bit, in every period that holds it.
    """
    check_seed(seed)
    blocks = range(first // BLOCK, (first + count - 1) // BLOCK + 1)
    gain = np.fft.rfft(response, 2 * BLOCK)
    before = _shocks(sources, seed, blocks[0] - 1)
    parts = []
    for block in blocks:
        shocks = _shocks(sources, seed, block)
        parts.append(np.fft.irfft(np.fft.rfft(np.concatenate([before, shocks])) * gain)[BLOCK:])
        before = shocks
    return np.concatenate(parts)[first % BLOCK :][:count]


def check_seed(seed: object) -> None:
    """Refuse a seed that would not give the same numbers every time."""
    if isinstance(seed, bool) or not isinstance(seed, Integral) or int(seed) < 0:
        raise InputError(f"seed must be a whole number, 0 or more, not {seed!r}")


@lru_cache(maxsize=16)
def _delay(lag: int) -> np.ndarray:
    return np.exp(-1j * lag * np.linspace(0, np.pi, BLOCK + 1))


def _shocks(sources: Mapping[str, float], seed: int, block: int) -> np.ndarray:
    total = np.zeros(BLOCK)
    for name, weight in sorted(sources.items()):
        key = hashlib.sha256(f"{seed}/{block}/{name}".encode()).digest()
        total += weight * np.random.default_rng(int.from_bytes(key)).standard_normal(BLOCK)
    return total / np.hypot.reduce(list(sources.values()), initial=0.0)
