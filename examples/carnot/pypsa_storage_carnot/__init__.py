"""The storage concept ``carnot`` for pypsa-storage-ext."""

from pathlib import Path

from pypsa_storage_ext import Concept, hookimpl

from .plant import CarnotBattery

__all__ = ["CarnotBattery"]


@hookimpl
def storage_concepts() -> list[type[Concept]]:
    """Offer the concept."""
    return [CarnotBattery]


@hookimpl
def storage_cases() -> list[Path]:
    """Offer the case, by its folder's name."""
    return [Path(__file__).parent / "carnot-demo"]
