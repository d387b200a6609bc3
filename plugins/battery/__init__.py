"""Storage at constant efficiencies, which never charges and discharges at once."""

from pypsa_storage_ext import Concept, hookimpl

from .plant import Battery

__all__ = ["Battery"]


@hookimpl
def storage_concepts() -> list[type[Concept]]:
    """Offer the concept ``battery``."""
    return [Battery]
