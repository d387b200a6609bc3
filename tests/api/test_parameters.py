import math
import subprocess
import sys

import pytest
from pypsa_storage_plugins.gravity import Gravity

import pypsa_storage_ext as pse
from pypsa_storage_ext.api.registry import make_asset


def test_a_size_brings_its_three_options():
    plant = Gravity(blocks_extendable=True, blocks_min=2.5, blocks_max=7.5)
    blocks, machines = plant.sizes()
    assert (blocks.whole, blocks.low, blocks.high) == (True, 3, 7)
    assert (machines.extendable, machines.low, machines.high) == (False, 1, 1)
    assert plant.machines_max == math.inf


def test_two_sizes_may_not_scale_the_same_thing():
    with pytest.raises(TypeError, match="scale the same thing"):

        class Twice(Gravity):
            layers: int = pse.size(1, "", "Layers of blocks", scales="level")


@pytest.mark.parametrize(
    ("given", "final"),
    [({}, 0.5), ({"level_initial": 0.2}, 0.2), ({"level_initial": 0.2, "level_final": None}, None)],
)
def test_the_level_is_restored_unless_told_otherwise(given, final):
    assert Gravity(**given).level_final == final


def test_own_values_win_over_a_preset():
    plant = make_asset(
        "battery", "b", {"preset": "flywheel", "energy_cost": 1, "p_nom": 1, "e_nom": 1}
    )
    assert (plant.energy_cost, plant.power_cost) == (1, 2.27e5)


def test_every_public_name_loads():
    assert all(getattr(pse, name) is not None for name in pse.__all__)
    with pytest.raises(AttributeError):
        _ = pse.missing


def test_help_needs_no_heavy_import():
    code = (
        "import sys; from pypsa_storage_ext.cli import app\n"
        "try: app(['--help'])\n"
        "except SystemExit: print(sorted({'pypsa', 'pandas', 'numba'} & set(sys.modules)))"
    )
    shown = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "run" in shown
    assert shown.endswith("[]\n")
