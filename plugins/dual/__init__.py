"""A bulk and a fast store with a transfer between them."""

from pypsa_storage_ext import Concept, hookimpl

from .concept import Dual

__all__ = ["Dual"]


@hookimpl
def storage_concepts() -> list[type[Concept]]:
    """Offer the concept ``dual``."""
    return [Dual]
