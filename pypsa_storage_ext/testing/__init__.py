"""The conformance kit, which every plugin runs in its own tests."""

from pypsa_storage_ext.testing.conformance import Conformance
from pypsa_storage_ext.testing.physics_conformance import PhysicsConformance
from pypsa_storage_ext.testing.registration import registered

__all__ = ["Conformance", "PhysicsConformance", "registered"]
