"""What was stored in format 2 must open, whole, in every later release: keep the samples."""

import json
from pathlib import Path

import pytest

import pypsa_storage_ext as pse
from pypsa_storage_ext.network.assets import read_assets
from tests.support import QUIET

SAMPLES = Path(__file__).parent / "samples"
SAVED = json.loads((SAMPLES / "system_2.json").read_text())


@pytest.fixture
def n():
    return pse.Network(SAMPLES / "system_2.nc")


def only(keys, values):
    """Leave out the parameters that later releases have added."""
    if not isinstance(keys, dict):
        return values
    return {key: only(each, values[key]) for key, each in keys.items()}


def test_each_plant_keeps_the_values_that_it_was_saved_with(n):
    assets = {each.name: each.concept for each in read_assets(n)}
    assert assets.keys() == SAVED["plants"].keys()
    for name, saved in SAVED["plants"].items():
        values = json.loads(assets[name].model_dump_json())
        assert assets[name].concept == saved["concept"]
        assert only(saved["parameters"], values) == saved["parameters"]
    assert n.storage["battery"].loc["costed", "e_nom_opt"] == pytest.approx(25)


def test_the_schedules_and_the_reserve_earn_what_they_did(n):
    summary = n.storage.replay().summary
    for asset, figures in SAVED["summary"].items():
        assert summary.loc[asset, list(figures)].to_dict() == pytest.approx(figures, abs=0.01)
    assert n.objective == pytest.approx(SAVED["objective"])


def test_converted_plants_find_their_way_back(n):
    plain = n.storage.to_plain()
    lake = plain.c.storage_units.static.loc["lake"]
    assert (lake["carrier"], lake["p_nom"], lake["max_hours"]) == ("PHS", 60, pytest.approx(4))
    assert plain.c.stores.static.loc["cells", "e_nom"] == pytest.approx(40)
    assert plain.c.links.static.loc["cells charger", "efficiency"] == pytest.approx(0.95)


def test_it_solves_again_to_what_it_cost(n):
    assert n.optimize(**QUIET) == ("ok", "optimal")
    assert n.objective == pytest.approx(SAVED["objective"], rel=1e-3)


def test_a_cost_that_was_saved_is_not_asked_for_its_unit(n):
    tag = json.loads(n.stores.loc["costed", "storage_tag"])
    tag["parameters"]["energy_cost"] = tag["given"]["energy_cost"] = 200
    n.stores.loc["costed", "storage_tag"] = json.dumps(tag)
    for most in (30, 40):
        n.storage.update("costed", e_nom_max=most)
        assert n.storage["battery"].loc["costed", "energy_cost"] == 200
