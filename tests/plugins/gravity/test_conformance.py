from pypsa_storage_ext.testing import Conformance
from pypsa_storage_plugins.gravity import Gravity


class TestGravity(Conformance):
    concept = Gravity
