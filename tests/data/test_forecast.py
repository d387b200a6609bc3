import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pypsa_storage_ext.data.forecast import from_history, from_quantiles, point_forecast
from pypsa_storage_ext.data.synthetic import generate
from pypsa_storage_ext.errors import InputError
from tests.benchmarks.fit_presets import real

ZONE = "Europe/Brussels"
DAY = pd.Timedelta(days=1)
HOURS = pd.date_range("2017-06-01", periods=24, freq="h")


@pytest.fixture(scope="module")
def history():
    return generate("be-price", "2017", "2018", ZONE)


def quantiles(columns=(0.1, 0.5, 0.9), values=(30.0, 40.0, 70.0), index=HOURS):
    return pd.DataFrame([values] * len(index), index, columns)


def scenarios(history, start=HOURS[0], count=20):
    return from_history(history, start, start + DAY, timezone=ZONE, count=count, seed=1)


def test_scenarios_have_the_given_quantiles():
    given = quantiles().add(np.arange(24), axis=0)
    drawn = from_quantiles(given, count=20_000, seed=0)
    assert drawn.quantile([0.1, 0.5, 0.9], axis=1).T.to_numpy() == pytest.approx(
        given.to_numpy(), abs=1
    )


@pytest.mark.parametrize("correlation", [0, 0.8, 1])
def test_correlation_is_per_hour_at_any_step(correlation):
    index = pd.date_range("2017-06-01", periods=9, freq="15min")
    normal = quantiles([0.1587, 0.8413], [-1, 1], index)
    drawn = from_quantiles(normal, count=20_000, seed=0, correlation=correlation).to_numpy()
    assert drawn.std(axis=1) == pytest.approx(1, abs=0.02)
    expected = correlation ** (np.arange(9) / 4)
    assert np.corrcoef(drawn)[0] == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize(
    "columns", [("q90", "q10", "q50"), ("P90", "10 %", "0.5"), ("q0.9", "q_10", 0.5)]
)
def test_levels_may_be_named_and_in_any_order(columns):
    named = quantiles(columns, (70, 30, 40), HOURS.tz_localize("UTC").tz_convert(ZONE)[::-1])
    assert from_quantiles(named, count=3, seed=4).equals(
        from_quantiles(quantiles(), count=3, seed=4)
    )


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (quantiles(values=(30, 20, 70)), {}, "0.5 is below the level before it at 2017-06-01 00"),
        (quantiles(values=(30, 40, "high")), {}, "0.9 is not a number at 2017-06-01 00"),
        (quantiles((10, 50, 90)), {}, "column 10 must name a level"),
        (quantiles(("q10", 0.1, 0.9)), {}, "0.1 is given twice"),
        (quantiles([0.5], [1]), {}, "two levels"),
        (quantiles(index=HOURS[[0, 0]]), {}, "00:00:00 is given twice"),
        (quantiles(index=range(3)), {}, "index of times"),
        (quantiles(), {"count": 0}, "count"),
        (quantiles(), {"seed": None}, "seed"),
        (quantiles(), {"correlation": 1.1}, "correlation"),
    ],
)
def test_bad_quantiles_are_explained(table, options, message):
    with pytest.raises(InputError, match=message):
        from_quantiles(table, **{"count": 2, "seed": 0} | options)


def test_nothing_from_the_start_on_is_used(history):
    spoiled = history.mask(history.index >= HOURS[0], np.inf)
    assert scenarios(spoiled).equals(scenarios(history))
    assert point_forecast(spoiled, HOURS, ZONE).equals(point_forecast(history, HOURS, ZONE))


def test_scenarios_from_history_are_correlated_around_the_forecast(history):
    drawn = scenarios(history, count=4000)
    assert drawn.median(axis=1).to_numpy() == pytest.approx(
        point_forecast(history, HOURS, ZONE).to_numpy(), abs=0.7
    )
    correlation = np.corrcoef(drawn)
    assert np.diag(correlation, 1).mean() > np.diag(correlation, 12).mean() + 0.2


def test_a_weekly_pattern_is_continued_across_a_clock_change():
    local = pd.date_range("2017-01-01", "2017-04-02", freq="h", tz=ZONE)
    pattern = pd.Series(local.hour * np.where(local.day_of_week == 6, 0.5, 2.0), local)
    week = pattern["2017-03-25":]
    assert point_forecast(pattern, week.index, ZONE).to_numpy() == pytest.approx(week.to_numpy())


def test_forecasts_at_other_steps_than_the_history(history):
    quarters = pd.date_range(HOURS[0], periods=96, freq="15min")
    hourly = point_forecast(history, HOURS, ZONE)
    assert point_forecast(history, quarters, ZONE)[::4].equals(hourly)
    sawtooth = pd.Series(np.arange(960) % 4, pd.date_range("2017-05-22", periods=960, freq="15min"))
    assert point_forecast(sawtooth, HOURS, ZONE).to_numpy() == pytest.approx(1.5, abs=0.01)


@given(st.integers(1, 400), st.floats(-500, 500))
def test_any_length_of_constant_history_gives_that_constant(hours, price):
    past = pd.Series(price, pd.date_range(end="2017-05-31 23:00", periods=hours, freq="h"))
    assert point_forecast(past, HOURS, ZONE).to_numpy() == pytest.approx(price, abs=1e-9)


def test_too_little_history_is_explained(history):
    with pytest.raises(InputError, match="none before 2017-06-01"):
        point_forecast(history[HOURS[0] :], HOURS, ZONE)
    with pytest.raises(InputError, match="need 8 days of history"):
        scenarios(history[HOURS[0] - 7 * DAY :])
    assert scenarios(history[HOURS[0] - 8 * DAY :]).notna().all(axis=None)


def test_real_days_are_forecast_better_than_by_repeating_the_past(reference):
    prices = real("be-price", reference)
    days = [day.index for _, day in prices["2017-01-01":"2017-12-30"].resample("D")]
    errors = pd.concat([point_forecast(prices, day, ZONE) - prices[day] for day in days])
    for lag in (24, 168):
        assert errors.abs().mean() < 0.8 * prices.diff(lag)[errors.index].abs().mean()


@pytest.mark.slow
def test_real_prices_fall_in_the_80_percent_band_about_that_often(reference):
    prices, inside = real("be-price", reference), []
    for start in pd.date_range("2017-01-05", periods=20, freq="17D"):
        band = scenarios(prices, start, count=200).quantile([0.1, 0.9], axis=1).T
        inside.append(prices[band.index].between(band[0.1], band[0.9]).mean())
    assert np.mean(inside) == pytest.approx(0.8, abs=0.08)
