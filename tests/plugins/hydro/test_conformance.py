from typing import ClassVar

from pypsa_storage_plugins.hydro import PumpedHydro

from pypsa_storage_ext.testing import Conformance


class TestPumpedHydro(Conformance):
    concept = PumpedHydro
    parameters: ClassVar = {}
    natural_inflow = True
