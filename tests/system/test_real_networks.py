"""The storage of real networks converts, solves on a short horizon, and reloads."""

import pypsa
import pytest

import pypsa_storage_ext as pse
from pypsa_storage_ext.network import internals
from tests.support import QUIET
from tests.system.drawn import FLAT

NETWORKS = {
    "model-energy.nc": 16,
    "scigrid-de.nc": 3,
    "storage-hvdc.nc": 12,
    "pypsa-eur/de-es-fr.nc": 24,
    "pypsa-eur/france-50-daily.nc": 3,
    "pypsa-eur/france-80.nc": 4,
    "pypsa-eur/italy.nc": 12,
    "others/etrago-sector": 4,
    "others/pypsa-earth.nc": 6,
    "others/pypsa-eur-solved.nc": 12,
}
"""With the snapshots to keep."""


def shortened(reference, file):
    """Return the first snapshots, weighted for the whole, and with load that can be shed."""
    n = pse.Network(reference / "networks" / file)
    kept, count = n.snapshots[: NETWORKS.get(file, 8)], len(n.snapshots)
    n.set_snapshots(kept)
    n.snapshot_weightings["objective"] *= count / len(kept)
    loads = internals.static(n, "Load")["bus"].unique()
    n.add("Generator", loads + " unserved", bus=loads, p_nom=1e6, marginal_cost=3000)
    return n


def convert_all(n, **hydro):
    """Convert the StorageUnits, and the Stores that stand behind Links of their own.

    PyPSA-Eur's many reservoirs would take minutes on true curves, so there they need `hydro`.
    """
    units = n.storage_units
    flowing = units.index.isin(n.storage_units_t.inflow.columns)
    water = units.carrier.str.contains("phs|hydro", case=False) | flowing
    chosen = units.index[water & (~flowing | bool(hydro) | (flowing.sum() < 4))]
    stores = n.stores.index[n.stores.carrier.isin(["battery", "H2", "hydrogen storage"])]
    for names, parameters in ((chosen, hydro), (units.index[~water].union(stores), {})):
        if len(names):
            assert set(n.storage.convert(names, **parameters)) >= set(names)


def cost(n):
    assert n.optimize(**QUIET) == ("ok", "optimal")
    return n.objective


@pytest.mark.slow
@pytest.mark.parametrize("file", NETWORKS)
def test_a_real_network_converts_solves_and_reloads(reference, tmp_path, file):
    n, plain = shortened(reference, file), cost(shortened(reference, file))
    convert_all(n)
    assert cost(n) == pytest.approx(plain, rel=0.03)
    n.export_to_netcdf(tmp_path / "n.nc")
    assert pypsa.Network(tmp_path / "n.nc").objective == n.objective
    assert pse.Network(tmp_path / "n.nc").storage.replay().summary["undelivered_share"].max() < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("file", ["storage-hvdc.nc", "pypsa-eur/italy.nc"])
def test_with_straight_curves_it_costs_what_it_did(reference, file):
    n = shortened(reference, file)
    convert_all(n, **FLAT)
    assert cost(n) == pytest.approx(cost(shortened(reference, file)), rel=1e-5)


def test_a_network_without_storage_says_so(reference):
    with pytest.raises(pse.NothingToConvertError):
        pse.Network(reference / "networks" / "stochastic-network.nc").storage.convert()
