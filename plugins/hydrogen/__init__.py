"""An electrolyser, a cavern, and a fuel cell or turbine."""

from pypsa_storage_ext import Concept, hookimpl

from .plant import Hydrogen

__all__ = ["Hydrogen"]


@hookimpl
def storage_concepts() -> list[type[Concept]]:
    """Offer the concept ``hydrogen``."""
    return [Hydrogen]
