"""What users may say about how long the solve goes on."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral, Real

from pypsa_storage_ext.errors import InputError


@dataclass(frozen=True, kw_only=True)
class SolveOptions:
    """When the solve stops improving the schedules; give it as ``storage_options``.

    Parameters
    ----------
    min_gain : float
        The solve ends once a round gains, or can gain, less than this share of what the plants
        earn and cost.
    max_rounds : int
        The most rounds of improvement after the first deliverable schedules. If more were
        worthwhile, the solve ends in the condition ``iteration_limit``.
    gap : float
        With ``decompose``, the share of the objective by which it may lie above its bound. With
        assets the blocks go on until the gap is also small beside what those earn and cost.
    """

    min_gain: float = 1e-3
    max_rounds: int = 30
    gap: float = 1e-3

    def __post_init__(self) -> None:
        for name, share in (("min_gain", self.min_gain), ("gap", self.gap)):
            if isinstance(share, bool) or not (isinstance(share, Real) and 0 <= share < 1):
                raise InputError(f"{name} must be a share from 0 to below 1, not {share!r}")
        rounds = self.max_rounds
        if isinstance(rounds, bool) or not (isinstance(rounds, Integral) and rounds >= 0):
            raise InputError(f"max_rounds must be a whole number of 0 or more, not {rounds!r}")
