"""Pumped hydro on the seabed with part-load machines, after Wiegner et al. (2024)."""

from pypsa_storage_ext import Concept, hookimpl

from .plant import Subsea

__all__ = ["Subsea"]


@hookimpl
def storage_concepts() -> list[type[Concept]]:
    """Offer the concept ``subsea``."""
    return [Subsea]
