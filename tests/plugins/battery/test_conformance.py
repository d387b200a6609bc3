import pytest
from pypsa_storage_plugins.battery import Battery

from pypsa_storage_ext.testing import Conformance

pytestmark = pytest.mark.slow


class TestBattery(Conformance):
    concept = Battery
    parameters = {  # noqa: RUF012
        "preset": "li_ion_2017",
        "p_nom": 4,
        "p_nom_store": 3,
        "e_nom": 10,
        "standing_loss": 0.001,
        "cycle_limit": 300,
    }
