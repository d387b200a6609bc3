"""The figures of Toubeau et al. (2020), sections 3 and 4, with the inertia put right."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pypsa_storage_plugins.gravity import Gravity, physics

PLANT = Gravity()
UP, DOWN = PLANT.top_speeds()


def kwh_per_block(mode, speed):
    power = PLANT.step({"level": 0}, mode, speed, 1).power
    return physics.energy_per_block(abs(power) * 1e6, speed, PLANT.depth) / 3.6e6


def test_top_speeds_and_power():
    assert pytest.approx((4.93, 9.04), abs=0.005) == (UP, DOWN)
    assert PLANT.step({"level": 0}, "lower", DOWN, 1).power == pytest.approx(1.003, abs=5e-4)
    assert PLANT.step({"level": 0}, "lift", UP, 1).power == pytest.approx(-1)


def test_energy_per_block_and_round_trip():
    out = [kwh_per_block("lower", speed) for speed in (1e-6, DOWN)]
    drawn = [kwh_per_block("lift", speed) for speed in (1e-6, UP)]
    assert out == pytest.approx([9.25, 6.16], abs=0.005)
    assert drawn == pytest.approx([10.24, 11.26], abs=0.005)
    assert out[1] / drawn[1] == pytest.approx(0.547, abs=5e-4)


def test_gear_ratio_and_reflected_inertia():
    assert PLANT.gear_ratio() == pytest.approx(16.8, abs=0.05)
    rounded = physics.gear_ratio(1450, 1, 9)
    assert rounded == pytest.approx(16.9, abs=0.05)
    assert physics.moving_mass(0, 100, rounded, 1) == pytest.approx(28_500, abs=50)


@pytest.mark.parametrize(("seconds", "ratio"), [(1, 2.37), (30, 1.046), (450, 1.003)])
def test_transient_power(seconds, ratio):
    assert PLANT.transient_ratio(seconds) - 1 == pytest.approx(ratio - 1, rel=0.015)


def test_fast_enough_for_primary_reserve_but_not_for_one_second():
    assert PLANT.reach(30) == (np.inf, np.inf)
    assert PLANT.reach(1) == (0, 0)


def test_investment_of_equation_12():
    assert Gravity(blocks=211, machines=1).investment() == 198_100


@given(
    mass=st.floats(5e3, 5e4),
    density=st.floats(1200, 8000),
    area=st.floats(0.5, 5),
    share=st.floats(0.01, 1),
)
def test_no_block_gives_back_more_than_its_potential_energy(mass, density, area, share):
    plant = Gravity(block_mass=mass, block_density=density, block_area=area)
    start = {"level": 0.0}
    lifted, lowered = (plant.step(start, m.name, share * m.high, 1) for m in plant.modes(start, 1))
    assert 0 < lifted.state["level"] * plant.energy_per_level() < -lifted.power <= 1 + 1e-9
    assert 0 < lowered.power < -lowered.state["level"] * plant.energy_per_level()
