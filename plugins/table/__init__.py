"""A plant from measured curves."""

from pypsa_storage_ext import Concept, hookimpl

from .plant import TabulatedPlant

__all__ = ["TabulatedPlant"]


@hookimpl
def storage_concepts() -> list[type[Concept]]:
    """Offer the concept ``table``."""
    return [TabulatedPlant]
