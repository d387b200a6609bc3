from pypsa_storage_plugins.dual import Dual

from pypsa_storage_ext.testing import Conformance


class TestDual(Conformance):
    concept = Dual
