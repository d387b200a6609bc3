"""Storage that format 3 converted in place must open, whole, in every later release."""

from pathlib import Path

import pytest

import pypsa_storage_ext as pse
from tests.support import QUIET

SAMPLE = Path(__file__).parent / "samples" / "converted_3.nc"


def test_it_keeps_its_plants_and_their_schedules_and_solves_again():
    n = pse.Network(SAMPLE)
    assert n.storage["pumped_hydro"].loc["lake", "head"] == 400
    assert n.storage["battery"].loc["cells", "inverter"] is not None
    profits = n.storage.replay().summary["replayed_profit"].to_dict()
    assert profits == pytest.approx({"lake": 1519.33, "cells": 1462.59}, abs=0.01)
    assert n.storage.outcome.objective == pytest.approx(-2929.84, abs=0.01)
    assert n.optimize(**QUIET) == ("ok", "optimal")
    assert n.objective == pytest.approx(-2929.84, rel=1e-3)
