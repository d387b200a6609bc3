import pytest
from pypsa_storage_mine_shaft import MineShaftPlant

import pypsa_storage_ext as pse
from pypsa_storage_ext.testing import Conformance


class TestConformance(Conformance):
    concept = MineShaftPlant


def test_an_hour_at_top_speed():
    # 50 t at 4 m/s is 1.962 MW, with 10 % of losses; 14.4 km of rope is 18 trips.
    up, down = (MineShaftPlant().step({"level": 20}, mode, 4, 1) for mode in ("hoist", "lower"))
    assert (up.power, down.power) == pytest.approx((-1.962 * 1.1, 1.962 * 0.9))
    assert (up.state["level"], down.state["level"]) == (38, 2)


def test_the_case_delivers_what_it_promises():
    autumn = {"start": "2021-10-01", "end": "2021-10-15"}
    summary = pse.run(pse.load_case("mine-shaft-demo", changes=autumn)).summary
    assert summary["profit"] > 0
    assert summary["replayed_profit"] == pytest.approx(summary["profit"], rel=0.005)
