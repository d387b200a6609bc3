import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pypsa_storage_ext.data.activation import generate_activation
from pypsa_storage_ext.errors import InputError
from tests.benchmarks.fit_presets import real

KINDS = ["fcr", "afrr", "mfrr"]


@given(st.sampled_from(KINDS), st.integers(0, 999), st.sampled_from([4, 10, 60, 900, 3600]))
def test_rates_are_one_way_in_range_and_the_same_in_any_period(kind, seed, step):
    day = generate_activation(kind, "2017-01-18", "2017-01-19", seed=seed, step_seconds=step)
    assert day.shape == (86400 // step, 2)
    assert ((day >= 0) & (day <= 1)).all(axis=None)
    assert (day["up"] * day["down"] == 0).all()
    part = generate_activation(
        kind, "2017-01-18 07:00", "2017-01-18 08:00", seed=seed, step_seconds=step
    )
    assert part.equals(day["2017-01-18 07:00":"2017-01-18 07:59:59"])


@pytest.mark.parametrize("kind", KINDS)
def test_energy_depends_on_the_seed_and_not_on_the_step(kind):
    fine, coarse, other = (
        generate_activation(kind, "2017-01", "2017-03", seed=seed, step_seconds=step)
        for seed, step in [(1, 10), (1, 900), (2, 900)]
    )
    assert fine.mean().min() > 0.005
    assert coarse.mean().tolist() == pytest.approx(fine.mean().tolist(), rel=0.1)
    assert abs(coarse["up"].corr(other["up"])) < 0.2


def test_fcr_is_a_normal_frequency_with_a_deadband():
    rates = generate_activation("FCR", "2017-01", "2017-02", seed=0).sum(axis=1)
    assert rates[rates > 0].min() > 10 / 200
    assert rates.mean() == pytest.approx(
        20 / 200 * np.sqrt(2 / np.pi) * np.exp(-(0.5**2) / 2), rel=0.04
    )


def test_mfrr_is_rare_and_holds_for_a_quarter_hour():
    rates = generate_activation("mfrr", "2017-01", "2017-02", seed=0)
    assert (rates.resample("15min").nunique() == 1).all(axis=None)
    assert (rates > 0).mean().between(0.01, 0.06).all()


def test_afrr_quarter_hours_match_belgium_2025(reference):
    found = pd.DataFrame({way: real(f"be-afrr-{way}", reference) for way in ("up", "down")})
    made = generate_activation("afrr", "2025", "2026", seed=0, step_seconds=60)
    made = made.resample("15min").mean()
    assert made.mean().tolist() == pytest.approx(found.mean().tolist(), rel=0.1)
    assert made.std().tolist() == pytest.approx(found.std().tolist(), rel=0.15)
    assert made.min(axis=1).mean() == pytest.approx(found.min(axis=1).mean(), rel=0.2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"kind": "frc"}, "fcr"),
        ({"step_seconds": 7}, "divides a day"),
        ({"step_seconds": 0}, "divides a day"),
        ({"seed": -1}, "seed"),
        ({"end": "2016"}, "after start"),
    ],
)
def test_bad_input_is_explained(change, message):
    good = {"kind": "fcr", "start": "2017-01-01", "end": "2017-01-02", "seed": 0}
    with pytest.raises(InputError, match=message):
        generate_activation(**good | change)
