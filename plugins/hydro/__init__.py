"""Pumped hydro with real hydraulics, under the ground or on it, after Toubeau et al. (2019)."""

from pypsa_storage_ext import Concept, Study, hookimpl

from .plant import PumpedHydro

__all__ = ["PumpedHydro"]


@hookimpl
def storage_concepts() -> list[type[Concept]]:
    """Offer the concept ``pumped_hydro``."""
    return [PumpedHydro]


@hookimpl
def storage_studies() -> list[Study]:
    """Offer the study ``hydro_methods``."""
    from .study import HYDRO_METHODS

    return [HYDRO_METHODS]
