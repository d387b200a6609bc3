"""The storage concept ``mine_shaft`` for pypsa-storage-ext."""

from pathlib import Path

from pypsa_storage_ext import Concept, hookimpl

from .plant import MineShaftPlant

__all__ = ["MineShaftPlant"]


@hookimpl
def storage_concepts() -> list[type[Concept]]:
    """Offer the concept."""
    return [MineShaftPlant]


@hookimpl
def storage_cases() -> list[Path]:
    """Offer the case, by its folder's name."""
    return [Path(__file__).parent / "mine-shaft-demo"]
