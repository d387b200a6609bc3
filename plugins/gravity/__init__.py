"""Underwater gravity storage with solid blocks, after Toubeau et al. (2020)."""

from pypsa_storage_ext import Concept, hookimpl

from .plant import Gravity

__all__ = ["Gravity"]


@hookimpl
def storage_concepts() -> list[type[Concept]]:
    """Offer the concept ``gravity``."""
    return [Gravity]
