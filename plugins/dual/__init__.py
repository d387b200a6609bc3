"""A bulk and a fast store with a transfer between them, and the rule that trades them."""

from __future__ import annotations

from typing import TYPE_CHECKING

from pypsa_storage_ext import Concept, Study, hookimpl

from .concept import Dual
from .options import ThresholdOptions

if TYPE_CHECKING:
    from pypsa_storage_ext import Inputs, Result

__all__ = ["Dual"]


def _run(inputs: Inputs) -> Result:
    # Imported here, since listing the plugins must not load the compiler.
    from .study import run_thresholds

    return run_thresholds(inputs)


@hookimpl
def storage_concepts() -> list[type[Concept]]:
    """Offer the concept ``dual``."""
    return [Dual]


@hookimpl
def storage_studies() -> list[Study]:
    """Offer the study ``thresholds``."""
    question = "Trade batteries by price thresholds, beside the optimum"
    return [Study("thresholds", question, ThresholdOptions, _run, series=("price",))]
