"""The ranking of sites, against a solve at each."""

import pandas as pd
import pytest

import pypsa_storage_ext as pse
from tests.planning.systems import LOSSLESS, corridor, meshed
from tests.support import QUIET

CANDIDATES = {
    "battery": {"p_nom": 60, "e_nom": 200, "round_trip": 0.85, "cyclic": True, "capital_cost": 20},
    "pumped_hydro": {"p_nom": 80, "max_hours": 6, "head": 400, "cyclic": True, "capital_cost": 20},
}


def saving_at(n, concept, bus):
    other = n.copy()
    other.storage.add(concept, "x", bus=bus, **CANDIDATES[concept])
    other.optimize(**QUIET)
    return -other.objective - other.statistics.installed_capex().sum()


@pytest.mark.slow
@pytest.mark.parametrize(("concept", "seed"), [("battery", 0), ("battery", 1), ("pumped_hydro", 2)])
def test_the_best_three_of_twenty_buses(concept, seed):
    n = meshed(seed)
    each = pd.Series({bus: saving_at(n, concept, bus) for bus in n.buses.index})
    n.optimize(**QUIET)
    each = (each + n.objective).sort_values(ascending=False)
    table = n.storage.rank_sites(concept, n.buses.index, **CANDIDATES[concept])
    assert list(table.index[:3]) == list(each.index[:3])
    assert table["basis"][:3].tolist() == ["solve"] * 3 and (table["basis"] != "solve").sum() > 10
    assert table["saving"][:3].tolist() == pytest.approx(each[:3].tolist(), rel=0.01)
    assert (table["saving_at_prices"] >= each[table.index] - 1).all()


@pytest.mark.parametrize("rebuilt", [False, True])
def test_by_hand_under_n_1(rebuilt):
    """At the coast, 20 MWh of wind cross in the calm hour. The city needs 10 MW more line."""
    n, more = corridor(), {"extra_functionality": lambda *_: None} if rebuilt else {}
    n.optimize(**QUIET, branch_outages="all", **more)
    table = n.storage.rank_sites("battery", ["city", "coast"], **LOSSLESS)
    assert table["saving"].to_dict() == pytest.approx({"coast": 1400, "city": 200})
    assert list(table.index) == ["coast", "city"] and not list(n.storage)


@pytest.mark.parametrize(
    ("buses", "more", "message"),
    [
        (["cost"], {}, "buses: unknown bus 'cost'; did you mean 'coast'"),
        ([], {}, "at least one"),
        (["city", "island"], {}, "nothing is connected to 'island'"),
        ("city", {"best": 0}, "best must be"),
        ("city", {"bus": "city"}, "takes none of its own"),
        ("city", {"p_nomm": 1}, "p_nomm"),
    ],
)
def test_refusals(buses, more, message):
    n = corridor()
    n.add("Bus", "island")
    with pytest.raises(pse.InputError, match=message):
        n.storage.rank_sites("battery", buses, **LOSSLESS, **more)
