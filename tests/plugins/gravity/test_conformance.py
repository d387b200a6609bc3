from pypsa_storage_plugins.gravity import Gravity

from pypsa_storage_ext.testing import Conformance


class TestGravity(Conformance):
    concept = Gravity
