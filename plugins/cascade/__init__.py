"""A river of lakes, stations and pumps, and the value of a lake's water under uncertain inflow."""

from pypsa_storage_ext import Concept, hookimpl

from .plant import Cascade
from .policy import WaterPolicy
from .stochastic import Stages, solve_stages

__all__ = ["Cascade", "Stages", "WaterPolicy", "solve_stages"]


@hookimpl
def storage_concepts() -> list[type[Concept]]:
    """Offer the concept ``cascade``."""
    return [Cascade]
