"""What was stored in format 1 must open, whole, in every later release: keep the samples."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pypsa_storage_ext as pse
from tests.support import QUIET

SAMPLES = Path(__file__).parent / "samples"
SUMMARY = json.loads((SAMPLES / "output_1" / "summary.json").read_text())
SYSTEM = SAMPLES / "system_1.json"


def test_the_network_keeps_its_assets_and_their_schedules():
    n = pse.Network(SAMPLES / "output_1" / "network.nc")
    assert set(n.storage) == {"battery", "dual", "gravity", "pumped_hydro", "subsea"}
    assert n.storage["gravity"].loc["quarry", "depth"] == 150
    assert n.storage["gravity"].loc["quarry", "blocks_opt"] == SUMMARY["assets"]["quarry"]["blocks"]
    replay, saved = n.storage.replay(), pd.read_csv(SAMPLES / "output_1" / "schedule.csv")
    for column in ("p", "level", "p_delivered", "reserve_up"):
        assert replay.schedule[column].tolist() == pytest.approx(
            saved[column].tolist(), abs=1e-4, nan_ok=True
        )
    assert replay.summary["profit"].sum() == pytest.approx(SUMMARY["profit"])
    stored = n.objective
    n.optimize(**QUIET)
    assert n.objective == pytest.approx(stored, rel=0.01)


def test_the_case_gives_a_result_with_every_key_and_column_that_it_gave():
    case = pse.load_case(SAMPLES / "case_1.yaml")
    with pytest.raises(pse.InputError, match=r"'cells': .* write preset: li_ion_2017"):
        pse.run(case)
    result = pse.run(case.updated({"assets.cells.preset": "li_ion_2017"}))
    assert "which has discount_rate: 0.09" in result.answer
    assert result.summary.keys() >= SUMMARY.keys()
    assert result.summary["profit"] == pytest.approx(SUMMARY["profit"], rel=0.01)
    assert set(result.schedule) >= set(pd.read_csv(SAMPLES / "output_1" / "schedule.csv"))


def test_a_system_keeps_its_scenarios_risk_inflow_and_required_reserve():
    n, saved = pse.Network(SAMPLES / "system_1.nc"), json.loads(SYSTEM.read_text())
    assert n.has_scenarios and n.has_risk_preference
    assert n.objective == pytest.approx(saved["objective"])
    for concept, sizes in saved["sizes"].items():
        assert n.storage[concept].iloc[0][list(sizes)].to_dict() == pytest.approx(sizes)
    prices = n.storage.reserve_prices[["windy", "calm"]]
    assert prices.to_numpy() == pytest.approx(np.array(saved["reserve_prices"]))
    summary = n.storage.replay().summary
    for asset, figures in saved["summary"].items():
        assert summary.loc[asset, list(figures)].to_dict() == pytest.approx(figures, abs=0.01)


@pytest.mark.slow
def test_a_system_solves_again_to_no_more_than_it_cost():
    n = pse.Network(SAMPLES / "system_1.nc")
    stored = n.objective
    assert n.optimize(**QUIET) == ("ok", "optimal")
    assert 0.99 * stored < n.objective < 1.0005 * stored
