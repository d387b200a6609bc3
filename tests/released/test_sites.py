"""Plants that were saved while a size brought its paper's site along keep that site."""

from pathlib import Path

import pytest

import pypsa_storage_ext as pse
from pypsa_storage_ext.network.assets import read_assets
from pypsa_storage_ext.network.tags import tags
from tests.support import QUIET

SAMPLE = Path(__file__).parent / "samples" / "sites_2.nc"


def holds(now, saved):
    """Parameters that are newer than the file may stand beside the saved ones."""
    if isinstance(saved, dict):
        return all(holds(now[key], value) for key, value in saved.items())
    return now == saved


@pytest.mark.slow
def test_every_value_and_the_objective_outlast_an_update():
    n = pse.Network(SAMPLE)
    saved = {tag["asset"]: tag["parameters"] for tag in tags(n, "Store").values()}
    objective = n.objective
    assert n.storage.replay().summary["replayed_profit"].sum() > -objective
    for name in saved:
        n.storage.update(name, connection=1e6)
    for asset in read_assets(n):
        assert holds(asset.concept.model_dump(mode="json"), saved[asset.name] | {"connection": 1e6})
    n.optimize(**QUIET)
    assert n.objective == pytest.approx(objective, rel=1e-3)


def test_a_new_power_moves_only_what_was_tied_to_it():
    n = pse.Network(SAMPLE)
    n.storage.update(["sized", "paper", "hours", "PHS"], p_nom=30)
    n.storage.update("air", p_nom=30)
    n.storage.update("PHS", head=150)
    n.storage.update("pair", bulk={"round_trip": 0.64})
    hydro = n.storage["pumped_hydro"]
    volumes = [391_000, 391_000, 30 * 6 * 3600 / (9.81e-3 * 75), 30 * 3 * 3600 / (9.81e-3 * 150)]
    assert hydro["volume"][["sized", "paper", "hours", "PHS"]].tolist() == pytest.approx(volumes)
    assert hydro.loc["PHS", ["units", "ramp_up"]].tolist() == [4, 0.125]
    assert n.storage["caes"].loc["air", ["p_nom_store", "volume"]].tolist() == [60, 310_000]
    pair = n.storage["dual"].loc["pair"]
    assert pair[["bulk.e_nom", "bulk.efficiency_store"]].tolist() == pytest.approx([500, 0.8])
