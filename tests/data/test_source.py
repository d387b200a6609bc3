"""Loading a case's entries, and aligning them to snapshots."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from pypsa_storage_ext.data import Loaded, Source, load
from pypsa_storage_ext.errors import InputError, StorageWarning
from tests.data.saved_ways import clean, save

T0 = pd.Timestamp("2025-09-30 21:00")


def at(*minutes):
    return T0 + pd.to_timedelta(minutes, unit="min")


def loaded(values, minutes, end, kind="price"):
    return Loaded("x", pd.Series(values, at(*minutes)), at(end)[0], kind, False, "test")


@pytest.fixture
def switch(tmp_path):
    """The last hourly price, then the first four quarter-hourly ones."""
    return str(save(tmp_path, clean(pd.Series([100, 10, 20, 30, 60], at(0, 60, 75, 90, 105)))))


def test_the_change_to_quarter_hours_is_weighted_by_time(switch):
    price = load("price", Source(file=switch))
    assert price.end == at(120)[0]
    assert price.on(at(0, 60)).tolist() == [100, 30]
    assert price.on(at(0), end=price.end).tolist() == [65]
    assert price.on(at(*range(0, 120, 15))).tolist() == [100] * 4 + [10, 20, 30, 60]
    assert (price.kind, price.origin, price.synthetic) == ("price", "prices.csv", False)
    assert pickle.loads(pickle.dumps(price)).values.equals(price.values)


def test_mean_volatility_and_scale(switch):
    price = load("price", Source(file=switch, mean=50, volatility=2, scale=10))
    assert price.on(at(0, 60)).tolist() == [10 * (50 + 2 * 35), 10 * (50 - 2 * 35)]


def test_a_period_is_cut_even_within_an_interval(switch):
    price = load("price", Source(file=switch), start=at(30)[0], end=at(90)[0])
    assert price.values.to_dict() == dict(zip(at(30, 60, 75), [100, 10, 20], strict=True))


@pytest.mark.parametrize(("start", "end", "first"), [(-60, 60, "20:00"), (0, 180, "23:00")])
def test_fill_never_extends_a_file(switch, start, end, first):
    message = rf"data\.price: prices\.csv: no value for 2025-09-30 {first}"
    with pytest.raises(InputError, match=message):
        load("price", Source(file=switch, fill="hold"), start=at(start)[0], end=at(end)[0])


@pytest.mark.parametrize("day", ["2024-01-01", "2025-11-01"])
def test_three_missing_quarters_are_a_gap_not_an_hour(tmp_path, day):
    times = pd.date_range(day, periods=12, freq="15min")
    source = Source(file=save(tmp_path, clean(pd.Series(range(12), times).drop(times[5:8]))))
    with pytest.raises(InputError, match=rf"no value from {day} 01:15 UTC.*data\.price\.fill"):
        load("price", source)
    assert len(load("price", source, end=times[5]).values) == 5
    for fill, middle in (("hold", [4, 4, 4]), ("linear", [5, 6, 7])):
        with pytest.warns(StorageWarning, match="filled"):
            values = load("price", source.model_copy(update={"fill": fill})).values
        assert values.index.equals(times)
        assert values.iloc[5:8].tolist() == middle


def test_a_resolution_may_change_at_any_date(tmp_path):
    times = pd.date_range("2023-05-21", periods=24, freq="h")
    times = times.append(pd.date_range("2023-05-22", periods=96, freq="15min"))
    got = load(
        "load", Source(file=save(tmp_path, clean(pd.Series(1.0, times)).replace("price", "x")))
    )
    assert (len(got.values), got.end) == (120, pd.Timestamp("2023-05-23"))


def test_a_state_is_never_averaged():
    state = loaded([1, -1, 2, 0], (0, 15, 30, 45), 60, "state")
    assert state.on(at(0, 30)).tolist() == [1, 2]
    assert state.on(at(10, 15, 20)).tolist() == [1, -1, -1]


def test_interpolation_follows_a_ramp():
    ramp = loaded([10, 20, 30], (0, 60, 120), 180, "power")
    assert ramp.on(at(60, 90), interpolate=True).tolist() == [17.5, 22.5]


@given(
    st.lists(st.tuples(st.floats(0, 1e4), st.sampled_from([15, 60])), min_size=1, max_size=20),
    st.sampled_from([5, 15, 40, 60]),
    st.booleans(),
    st.sampled_from([0, 5000]),
)
def test_alignment_keeps_the_energy(rows, step, interpolate, offset):
    values, lengths = np.array(rows).T
    values, total = values - offset, int(lengths.sum())
    power = loaded(values, lengths.cumsum() - lengths, total, "power")
    starts = np.arange(0, total, step)
    got = power.on(at(*starts), end=power.end, interpolate=interpolate)
    assert got @ np.diff(starts, append=total) == pytest.approx(values @ lengths, abs=1e-5)
    assert offset or (got >= 0).all()


def test_snapshots_beyond_the_data_are_refused():
    with pytest.raises(InputError, match="no value for 2025-09-30 22:00"):
        loaded([1], (0,), 60).on(at(0, 60))


def test_the_zone_of_a_file_that_names_none_is_asked_for(tmp_path):
    save(tmp_path, "time,load,price\n2024-01-01 00:00,1,2")
    with pytest.raises(InputError, match=r"set the option data.price.timezone"):
        load("price", Source(file="prices.csv"), timezone="Europe/Oslo", folder=tmp_path)
    got = load("price", Source(file="prices.csv", timezone="Europe/Oslo"), folder=tmp_path)
    assert got.values.to_dict() == {pd.Timestamp("2023-12-31 23:00"): 2}


@pytest.mark.parametrize(
    ("name", "header", "expected"),
    [
        ("load", "Load forecast,Actual load", 2),
        ("be_load", "nl_load,be_load", 2),
        ("price", "Volume (MWh),Spot (EUR/MWh)", 2),
        ("wind_offshore", "Wind Offshore [MW],Wind Onshore [MW]", 1),
        ("wind", "Wind Offshore [MW],Wind Onshore [MW]", "several columns"),
        ("reserve_price", "Day-ahead price,volume", "several columns"),
        ("price", "Actual load,week", "does not look like a price"),
        ("price", "Hydro (MW),week", "holds a power"),
    ],
)
def test_the_entry_s_name_picks_the_column(tmp_path, name, header, expected):
    source = Source(file=save(tmp_path, f"utc,{header}\n2024-01-01,1,2"))
    if isinstance(expected, str):
        with pytest.raises(InputError, match=expected):
            load(name, source)
    else:
        assert load(name, source).values.tolist() == [expected]


def test_a_synthetic_entry_says_so_and_passes_the_checks_of_real_data():
    period = {"start": T0, "end": at(1440)[0], "timezone": "Europe/Amsterdam"}
    got = load("imbalance", Source(synthetic="nl-imbalance"), **period)
    assert (got.values.shape, got.synthetic) == ((96, 5), True)
    assert got.origin == "synthetic (nl-imbalance)"


def test_a_constant_needs_a_period():
    period = {"start": T0, "end": at(90)[0]}
    assert load("fee", Source.model_validate(3), **period).on(at(0, 45)).tolist() == [3, 3]
    with pytest.raises(InputError, match="start and end"):
        load("fee", Source(constant=3))


def test_swapping_the_origin_keeps_the_common_keys(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    common = {"scale": 2, "zone": "BE"}
    source = Source(file="old.csv", column="a", timezone="UTC", **common)
    swapped = Source(file=tmp_path / "new.csv", column="b", timezone="UTC", **common)
    assert source.with_file("new.csv#b") == swapped
    assert source.with_entsoe() == Source(entsoe="BE", **common)
    assert Source(constant=1).with_entsoe() == Source(constant=1)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({}, "exactly one of"),
        ({"file": "a", "constant": 1}, "not file and constant"),
        ({"constant": 1, "column": "a"}, "applies to a file"),
        ({"file": "a", "to": "NL"}, "applies to entsoe"),
        ({"file": "a", "timezone": "Europe/Brusels"}, "did you mean 'Europe/Brussels'"),
        ({"file": "a", "unit": "bananas"}, "unknown unit"),
        ({"constant": float("nan")}, "finite"),
    ],
)
def test_a_wrong_entry_is_refused(entry, message):
    with pytest.raises(ValidationError, match=message):
        Source(**entry)
