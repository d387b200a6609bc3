import pandas as pd
import pytest

import pypsa_storage_ext as pse
from tests.support import hourly, write_series

GRAVITY = {"q": {"concept": "gravity"}}


def test_dotted_keys_change_a_copy():
    case = pse.load_case("belgium-quarry")
    changed = case.updated(
        {"assets.quarry.depth": 90, "options.rolling.horizon": 36, "data.price.constant": 5}
    )
    assert changed.assets["quarry"]["depth"] == 90
    assert changed.options == {"rolling": {"horizon": 36}}
    assert (changed.data["price"].constant, changed.data["price"].synthetic) == (5, None)
    assert case.assets["quarry"]["depth"] == 200


def test_start_and_end_follow_the_cases_clock():
    case = {"timezone": "Europe/Brussels", "start": "2021-03-28", "end": "2021-03-29"}
    result = pse.run(case | {"data": {"price": {"constant": 5}}, "assets": GRAVITY})
    assert result.schedule["time"].iloc[0] == pd.Timestamp("2021-03-27 23:00")
    assert len(result.schedule) == 23


def test_a_file_sets_the_period_of_a_bundled_case(tmp_path):
    write_series(tmp_path / "p.csv", [10, 90] * 12)
    case = pse.load_case("belgium-quarry", data={"price": tmp_path / "p.csv"})
    result = pse.run(case)
    assert len(result.schedule) == 24
    assert result.summary["variants"]["with upward reserve"]["synthetic_data"]
    assert not result.summary["synthetic_data"]
    assert "variants rest on synthetic data: with upward reserve" in result.notes[-1]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"studdy": "x"}, "unknown key 'studdy'; did you mean 'study'"),
        ({"study": "merchent"}, "did you mean 'merchant'"),
        ({"options.solvr": "x"}, "options: unknown key 'solvr'; did you mean 'solver'"),
        ({"options.reserves.r.blok": 1}, "reserves.r: unknown key 'blok'; did you mean 'block'"),
        ({"assets.quary.depth": 1}, "did you mean 'quarry'"),
        ({"assets.quarry.concept": "gravty"}, "did you mean 'gravity'"),
        ({"assets.quarry.depth.x": 1}, "holds a value, not keys"),
        ({"assets.quarry": None}, "no assets"),
        ({"timezone": "Brussels"}, "unknown time zone"),
        ({"start": "01/02/2021"}, "write it as 2016-01-31"),
        ({"start": 2022, "end": 2021}, "must lie after the start"),
        ({"start": 1800, "end": 2021}, "limit of 100 years"),
        ({"format": 2}, "upgrade"),
        ({"options.step": 7}, "not a whole number of steps"),
        (
            {"options.step": 1, "engine": "linopy", "start": 2018, "data.activation": None},
            "too large",
        ),
        ({"data.price": None}, "needs data.price"),
        ({"options.reserves.r.activation": "price"}, "activation rate must lie between 0 and 1"),
        ({"options.reserves.r.response_time": 1}, "too slow"),
        ({"options.risk.alpha": 0.5}, "at least two scenarios"),
        ({"scenarios": "years", "end": "2021-06-01"}, "whole calendar years"),
    ],
)
def test_a_wrong_case_is_named(changes, message):
    with pytest.raises(pse.InputError, match=message):
        pse.run(pse.load_case("belgium-quarry", changes={"variants": {}, **changes}))


def test_series_must_cover_the_period_and_each_other(tmp_path):
    data = {
        "price": write_series(tmp_path / "p.csv", [1, 2, 3, 4]),
        "rate": write_series(tmp_path / "r.csv", hourly([0, 0, 0])),
    }
    case = {"data": data, "assets": GRAVITY, "options": {"reserves": {"r": {"activation": "rate"}}}}
    with pytest.raises(pse.InputError, match=r"data.rate.*2021-03-01 03:00"):
        pse.run(case)
    with pytest.raises(pse.InputError, match=r"data.price.*2021-03-01 04:00"):
        pse.run(case | {"end": "2021-03-02"})


def test_changes_are_left_as_they_were_given():
    plant = {"concept": "gravity", "depth": 100}
    changes = {"assets.quarry": plant, "assets.quarry.depth": 150}
    assert pse.load_case("belgium-quarry", changes=changes).assets["quarry"]["depth"] == 150
    assert plant["depth"] == 100
