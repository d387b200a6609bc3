import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pypsa_storage_ext.data.synthetic import Model, fit, generate, presets
from pypsa_storage_ext.data.synthetic.fitting import autocorrelation
from pypsa_storage_ext.data.synthetic.noise import Factor, impulse_response, noise
from pypsa_storage_ext.errors import InputError
from tests.benchmarks.fit_presets import SERIES, read, real
from tests.benchmarks.paper_synthetic import arbitrage, generated_years, statistics, years

ZONE = "Europe/Brussels"


def year(spec):
    return generate(spec, "2019-01-01", "2020-01-01", ZONE)


def test_noise_has_the_autocorrelation_that_statsmodels_derives():
    from statsmodels.tsa.arima_process import ArmaProcess

    daily = np.zeros(23)
    process = ArmaProcess(np.convolve([1, -0.7], [1, *daily, -0.8]), [1, *daily, -0.3])
    response = impulse_response([Factor(ar=0.7), Factor(lag=24, ar=0.8, ma=0.3)])
    drawn = pd.Series(noise(response, {"a": 3, "b": -4}, 1, -50_000, 200_000))
    lags = [1, 2, 12, 24, 48]
    assert drawn.std() == pytest.approx(1, abs=0.02)
    assert [drawn.autocorr(lag) for lag in lags] == pytest.approx(process.acf(49)[lags], abs=0.02)


def test_the_sample_autocorrelation_is_that_of_statsmodels():
    from statsmodels.tsa.stattools import acf

    values, lags = np.random.default_rng(0).normal(size=500).cumsum(), np.array([1, 2, 24, 168])
    values[40:60] = np.nan
    expected = acf(values, nlags=168, missing="conservative")[lags]
    assert autocorrelation(values, lags) == pytest.approx(expected)


@given(st.sampled_from(list(presets())), st.integers(0, 24 * 690), st.integers(1, 200))
def test_a_part_equals_the_same_slice_of_the_whole(name, offset, hours):
    start = pd.Timestamp("2015-01-01") + pd.Timedelta(hours=offset)
    part = generate(name, start, start + pd.Timedelta(hours=hours), ZONE)
    whole = generate(name, "2015-01-01", "2016-12-01", ZONE)
    assert part.index[0] == start.floor(max(whole.index[1] - whole.index[0], pd.Timedelta(hours=1)))
    assert part.equals(whole.loc[part.index])


def test_seeds_differ_and_repeat():
    first, again, other = (year({"preset": "be-price", "seed": seed}) for seed in (1, 1, 2))
    assert first.equals(again)
    assert (first - other).abs().mean() > 5


def test_another_process_draws_the_same_without_statsmodels():
    code = (
        "import sys; from pypsa_storage_ext.data.synthetic import generate;"
        f"print(generate('be-price', '2019', '2020', '{ZONE}').sum(), 'statsmodels' in sys.modules)"
    )
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert printed.split() == [str(year("be-price").sum()), "False"]


def test_steps_cover_the_period_in_naive_utc():
    index = generate("be-price", "2016-03-27 00:30+01:00", "2016-03-27 01:10", ZONE).index
    assert list(index) == list(pd.date_range("2016-03-26 23:00", periods=3, freq="h"))


@pytest.mark.parametrize(("timezone", "winter", "summer"), [(ZONE, 23, 22), ("Asia/Tokyo", 15, 15)])
def test_the_shape_follows_local_clocks(timezone, winter, summer):
    spec = {"mean": 0, "std": 1, "shape": {"daily": [300]}}
    series = generate(spec, "2019", "2020", timezone)
    months = [series["2019-01"], series["2019-07"]]
    assert [each.groupby(each.index.hour).mean().idxmax() for each in months] == [winter, summer]


@pytest.mark.parametrize("base", [{}, {"preset": "nl-price"}, {"shape": {"daily": [3]}}])
def test_mean_and_std_are_met(base):
    series = generate(base | {"mean": 80, "std": 30}, "2010", "2020", ZONE)
    assert (series.mean(), series.std()) == pytest.approx((80, 30), rel=0.04)


@pytest.mark.parametrize("name", [n for n in SERIES if "price" not in n and "net" not in n])
def test_powers_and_rates_stay_in_range(name):
    series = year(name)
    assert series.notna().all()
    assert series.min() >= 0
    assert 0 < series.max() <= (1 if "afrr" in name else 30_000)


@pytest.mark.parametrize("name", ["be-solar", "nl-solar"])
def test_solar_is_zero_at_night_and_scales(name):
    solar = year(name)
    assert (solar.between_time("21:00", "02:00") == 0).all()
    assert (solar["2019-12"].between_time("16:00", "06:00") == 0).all()
    assert solar["2019-06"].mean() > 3 * solar["2019-12"].mean() > 0
    assert year({"preset": name, "scale": 3}).equals(3 * solar)


def test_neighbouring_winds_correlate_under_one_seed_only():
    dutch = year("nl-wind")
    assert dutch.corr(year("be-wind")) > 0.75
    assert dutch.corr(year("no2-wind")) < 0.5
    assert dutch.corr(year({"preset": "be-wind", "seed": 1})) < 0.3


def test_imbalance_follows_tennets_rules():
    table = year("nl-imbalance")
    state, up, down, shortage, surplus = (table[column] for column in table)
    assert set(state) == {-1, 0, 1, 2}
    assert up.notna().equals(state.isin([1, 2]))
    assert down.notna().equals(state.isin([-1, 2]))
    assert (shortage == surplus)[state != 2].all()
    assert (shortage == up)[state == 1].all()
    assert (surplus == down)[state == -1].all()
    assert ((shortage >= up) & (surplus <= down) & (shortage >= surplus))[state == 2].all()
    assert shortage.corr(year("nl-price").reindex(table.index, method="ffill")) > 0.1


def test_imbalance_follows_another_day_ahead_price():
    dear = year({"preset": "nl-imbalance", "price": {"preset": "nl-price", "mean": 200}})
    assert dear["price_shortage"].mean() > year("nl-imbalance")["price_shortage"].mean() + 80


def test_fit_recovers_a_known_series_with_gaps_and_survives_json():
    random = np.random.default_rng(0)
    index = pd.date_range("2020-01-01", periods=24 * 300, freq="h", tz=ZONE)
    wander = pd.Series(random.standard_normal(len(index)), index).ewm(alpha=0.2).mean()
    known = 40 * np.exp(0.3 * np.sin(index.hour.to_numpy() * np.pi / 12) + wander)
    model = fit(known.mask(random.random(len(index)) < 0.05), ZONE)
    made = model.sample("2020", "2025", 1)
    assert (made.mean(), made.std()) == pytest.approx((known.mean(), known.std()), rel=0.05)
    for lag in (1, 12, 24):
        assert made.autocorr(lag) == pytest.approx(known.autocorr(lag), abs=0.06)
    stored = json.loads(model.model_dump_json())
    assert Model.model_validate(stored) == model
    assert generate(stored | {"seed": 1}, "2020", "2025", "UTC").equals(made)


@pytest.mark.parametrize(("step", "days"), [("D", 14), ("6h", 30), ("15min", 14)])
def test_fit_takes_short_series_at_other_steps(step, days):
    short = generate("be-afrr-net", "2020", "2021", ZONE)[: 96 * days].resample(step).mean()
    made = fit(short, ZONE).sample("2020", "2022")
    assert made.index[1] - made.index[0] == short.index[1] - short.index[0]
    assert made.std() == pytest.approx(short.std(), rel=0.3)


def test_fitted_solar_keeps_its_yield_and_peak():
    solar = year("be-solar")
    made = fit(solar, "UTC", sun=(50.8, 4.5)).sample("2020", "2025")
    assert made.mean() == pytest.approx(solar.mean(), rel=0.05)
    assert made.max() <= 1.01 * solar.max()


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("be-prize", "did you mean 'be-price'"),
        (7, "a preset's name or a mapping"),
        ({}, "give a preset, or mean and std"),
        ({"preset": ["be-price"]}, "unknown preset"),
        ({"preset": "be-price", "seed": 1.5}, "seed must be a whole number"),
        ({"preset": "be-price", "seed": None}, "seed must be a whole number"),
        ({"preset": "be-price", "maen": 3}, "did you mean 'mean'"),
        ({"preset": "be-price", "std": -3}, "std: input should be greater"),
        ({"preset": "be-price", "sarma": [{"ar": 1}]}, "sarma.0.ar"),
        ({"preset": "be-price", "step_seconds": 7}, "divide a day"),
        ({"preset": "be-price", "timezone": "Europe/Brusels"}, "Europe/Brussels"),
        ({"preset": "be-price", "sources": {}}, "sources"),
        ({"preset": "be-solar", "mean": 3}, "scale"),
        ({"preset": "be-wind", "maximum": -1}, "above maximum"),
        ({"preset": "nl-imbalance", "price": "nl-prize"}, "nl-price"),
        ({"quantiles": [2, 1]}, "must not fall"),
    ],
)
def test_a_bad_spec_is_explained(spec, message):
    with pytest.raises(InputError, match=message):
        year(spec)


@pytest.mark.parametrize(
    ("start", "end", "message"),
    [("2020", "2019", "after start"), ("soon", "2019", "start must"), ("2019", None, "end must")],
)
def test_a_bad_period_is_explained(start, end, message):
    with pytest.raises(InputError, match=message):
        generate("be-price", start, end, ZONE)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda s: s[:100], "at least 14 days"),
        (lambda s: s.iloc[[0, 1, -1]], "at least 14 days"),
        (lambda s: s * 0, "never changes"),
        (lambda s: s.reset_index(drop=True), "index of times"),
        (lambda s: s.to_frame(), "must be a pandas Series"),
        (lambda s: pd.concat([s, s[5:6]]), "05:00:00 twice"),
        (lambda s: pd.concat([s, s[5:6].shift(freq="10min")]), "at 2019-01-01 05:10"),
        (lambda s: s.mask(s.index == s.index[3], np.inf), "infinite at 2019-01-01 03"),
    ],
)
def test_a_series_that_cannot_be_fitted_is_explained(spoil, message):
    with pytest.raises(InputError, match=message):
        fit(spoil(year("be-price")), ZONE)


@pytest.mark.parametrize("sun", [5, (100, 0), (50, "east")])
def test_a_bad_place_is_explained(sun):
    with pytest.raises(InputError, match="sun"):
        fit(year("be-solar"), ZONE, sun=sun)


def test_the_arbitrage_yardstick_by_hand():
    assert arbitrage([[10, 20, 100, 80]], 1, 0.5) == [100 * 0.5 - 10 / 0.5]
    assert arbitrage([[10, 20, 100, 80]], 2, 1) == [150]


def test_generated_years_match_belgium_2012_to_2017(reference):
    found = statistics(years(real("be-price", reference))).mean()
    made = statistics(generated_years("be-price")).mean()
    absolute = {"autocorrelation 1 h": 0.04, "autocorrelation 24 h": 0.06}
    absolute["autocorrelation 168 h"] = 0.11
    for name, value in found.items():
        assert made[name] == pytest.approx(value, abs=absolute.get(name, 0.05 * value)), name


@pytest.mark.parametrize("name", [name for name in SERIES if name != "be-price"])
def test_every_preset_matches_its_source(reference, name):
    found, made = real(name, reference), generate(name, "2010", "2016", ZONE)
    assert made.mean() == pytest.approx(found.mean(), abs=0.15 * found.std())
    assert made.std() == pytest.approx(found.std(), rel=0.15)
    assert made.autocorr() == pytest.approx(found.autocorr(), abs=0.04)


def test_imbalance_matches_2016(reference):
    found, made = (
        read("nl_imbalance_2016", reference),
        generate("nl-imbalance", "2016", "2021", ZONE),
    )
    assert list(made) == list(found)
    pairs = [pd.crosstab(t["state"], t["state"].shift(), normalize=True) for t in (found, made)]
    assert pairs[1].to_numpy() == pytest.approx(pairs[0].to_numpy(), abs=0.025)
    assert made.std().to_dict() == pytest.approx(found.std().to_dict(), rel=0.1)
