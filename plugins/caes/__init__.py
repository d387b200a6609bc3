"""Compressed air in a cavern, with fuel or with a heat store."""

from pypsa_storage_ext import Concept, hookimpl

from .plant import CompressedAir

__all__ = ["CompressedAir"]


@hookimpl
def storage_concepts() -> list[type[Concept]]:
    """Offer the concept ``caes``."""
    return [CompressedAir]
