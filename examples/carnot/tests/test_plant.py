import pytest
from pypsa_storage_carnot import CarnotBattery

from pypsa_storage_ext.testing import Conformance


class TestConformance(Conformance):
    concept = CarnotBattery


def test_an_ideal_heat_pump_between_25_and_125_degrees():
    plant = CarnotBattery(hot=126.85, quality=1)
    step = plant.step({"level": 0, "ambient": 26.85}, "heat", -1, 1)
    assert step.state["level"] == pytest.approx(400 / 100)
