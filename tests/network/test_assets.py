import json

import numpy as np
import pypsa
import pytest

import pypsa_storage_ext as pse
from tests.support import QUIET, market, random_prices


@pytest.fixture
def n():
    n = market(random_prices(0, 24))
    n.storage.add("gravity", "quarry", bus="grid", blocks_extendable=True, blocks_max=300)
    return n


def contents(n):
    return {c.name: c.static.astype(str).to_dict() for c in n.components}


@pytest.mark.parametrize(
    ("concept", "name", "given", "message"),
    [
        ("gravity", "q", {"bus": "gird"}, "unknown bus 'gird'; did you mean 'grid'"),
        ("gravty", "q", {}, "unknown concept 'gravty'; did you mean 'gravity'"),
        ("gravity", "q", {"dept": 9}, "unknown key 'dept'; did you mean 'depth'"),
        ("gravity", "q", {"block_density": 900}, "floats"),
        ("gravity", "q", {"depth": -5}, "depth: input should be greater than 0, not -5"),
        ("gravity", "q", {"depth": np.nan}, "depth: input should be a finite number"),
        ("gravity", "q", {"blocks": True}, "blocks: must be a number, not True"),
        ("gravity", "q", {"blocks": 2.5}, "blocks: input should be a valid integer"),
        ("gravity", "q", {"preset": "toubeau"}, "did you mean 'toubeau2020'"),
        ("gravity", "quarry", {}, "'quarry' exists already"),
        ("gravity", "quarry", {"overwrite": True, "bus": "x"}, "unknown bus"),
        ("gravity", ["q", "q"], {}, "named twice"),
        ("gravity", ["q", "r"], {"bus": ["grid", "x"]}, "asset 'r': unknown bus"),
        ("gravity", "", {}, "needs a name"),
        ("gravity", "quarry store", {"bus": "quarry store"}, "belongs to the asset 'quarry'"),
        ("gravity", "q", {"blocks_extendable": True, "blocks_min": 9, "blocks_max": 3}, "between"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(n, concept, name, given, message):
    before = contents(n)
    with pytest.raises(pse.InputError, match=message):
        n.storage.add(concept, name, **{"bus": "grid", **given})
    assert contents(n) == before


def test_a_users_component_of_the_same_name_is_kept(n):
    n.add("Store", "tank", bus="grid")
    with pytest.raises(pse.InputError, match="Store named 'tank' already"):
        n.storage.add("gravity", "tank", bus="grid")


def test_missing_prices_are_refused(n):
    n.c.generators.dynamic.marginal_cost.iloc[3, 0] = np.nan
    with pytest.raises(pse.InputError, match="'market' has no marginal_cost at 2021-03-01 03:00"):
        n.optimize(**QUIET)


def test_table_overwrite_and_remove(n):
    assert np.isnan(n.storage["gravity"].loc["quarry", "blocks_opt"])
    n.storage.add("gravity", "quarry", bus="grid", depth=150, overwrite=True)
    row = n.storage["gravity"].loc["quarry"]
    assert (row["bus"], row["depth"], row["blocks_opt"]) == ("grid", 150, 210)
    assert list(n.storage) == ["gravity"]
    with pytest.raises(pse.InputError, match="did you mean 'quarry'"):
        n.storage.remove("quary")
    n.storage.remove("quarry")
    assert n.storage["gravity"].empty
    assert list(n.c.buses.static.index) == ["grid"]
    assert n.c.links.static.empty
    assert n.optimize(**QUIET) == ("ok", "optimal")


@pytest.mark.slow
def test_a_saved_network_solves_alike_but_not_in_plain_pypsa(n, tmp_path):
    n.optimize(**QUIET)
    n.export_to_netcdf(tmp_path / "n.nc")
    again = pse.Network(tmp_path / "n.nc")
    assert again.storage["gravity"].equals(n.storage["gravity"])
    assert np.allclose(again.storage.replay().summary, n.storage.replay().summary)
    again.optimize(**QUIET)
    assert again.objective == pytest.approx(n.objective, rel=1e-9)
    assert pypsa.Network(tmp_path / "n.nc").optimize(**QUIET) == ("warning", "infeasible")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"concept": "shaft", "plugin": "pypsa_shaft"}, r"concept 'shaft' \(from pypsa_shaft\)"),
        ({"format": 99}, "format 99; upgrade"),
    ],
)
def test_a_network_from_elsewhere_says_what_it_needs(n, tmp_path, change, message):
    stores = n.c.stores.static
    stores.loc["quarry", "storage_tag"] = json.dumps(
        json.loads(stores["storage_tag"].item()) | change
    )
    n.export_to_netcdf(tmp_path / "n.nc")
    with pytest.raises(pse.InputError, match=message):
        pse.attach(pypsa.Network(tmp_path / "n.nc"))


def test_a_lost_or_edited_component_is_refused(n):
    n.c.links.static.loc["quarry charger", "p_nom"] = 5
    with pytest.raises(pse.InputError, match="no longer matches its parameters"):
        n.optimize(**QUIET)
    n.remove("Link", "quarry losses")
    with pytest.raises(pse.InputError, match="has lost its loss Link"):
        n.optimize(**QUIET)


def test_replay_before_a_solve_says_so(n):
    with pytest.raises(pse.InputError, match="no schedule yet"):
        n.storage.replay()
