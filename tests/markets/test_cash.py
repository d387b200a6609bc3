"""The table of cash by year, against sums by hand and PyPSA's annuities."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pypsa.costs import annuity

from pypsa_storage_ext import Equipment
from pypsa_storage_ext.markets.cash import Investment, cash_by_year, figures


def test_an_inverter_is_replaced_and_what_is_left_of_it_credited():
    plant = Investment(100, 40, 5, rate=0, years=5, equipment=[Equipment(30, 2)])
    table = cash_by_year([plant])
    assert table["replacements"].tolist() == [0, 0, -30, 0, -30, 0]
    assert table["net"].tolist() == [-100, 35, 5, 35, 5, 50]
    found = figures([plant])
    assert found["npv"] == pytest.approx(30)
    assert found["payback_years"] == pytest.approx(4.4)


def test_it_is_paid_back_only_once_no_replacement_undoes_that():
    plant = Investment(100, 60, 0, rate=0, years=6, equipment=[Equipment(100, 3)])
    assert figures([plant])["payback_years"] == pytest.approx(3 + 20 / 60)


@given(st.sampled_from([0, 0.03, 0.12]), st.floats(1, 60), st.integers(1, 40), st.floats(-50, 500))
def test_each_piece_costs_the_annuity_of_its_own_life(rate, years, life, profit):
    plant = Investment(1000, profit, 7, rate, years, equipment=[Equipment(300, life)])
    yearly = profit - 7 - 700 * annuity(float(rate), years) - 300 * annuity(float(rate), life)
    found = figures([plant])
    assert found["annualised_profit"] == pytest.approx(yearly, rel=1e-6, abs=1e-6)
    if found["irr"] is not None:
        net = cash_by_year([plant])["net"]
        discounted = net / (1 + found["irr"]) ** net.index
        assert discounted.sum() == pytest.approx(0, abs=1e-6 * discounted.abs().sum())


def test_a_device_is_built_anew_until_its_partner_ends():
    table = cash_by_year([Investment(90, 40, 0, rate=0, years=3, horizon=5)])
    assert table["net"].tolist() == pytest.approx([-90, 40, 40, -50, 40, 70])
    assert table["replacements"].sum() == -90


@given(st.sampled_from([0, 0.07]), st.floats(1, 30), st.sampled_from([7.5, 30, 500]))
def test_building_it_anew_keeps_what_it_leaves_a_year(rate, years, horizon):
    terms = {"rate": rate, "years": years, "equipment": [Equipment(30, 4)], "profits": [50, 40, 9]}
    once, again = (Investment(90, 40, 3, **terms, horizon=each) for each in (0, horizon))
    assert again.levelled() == pytest.approx(once.levelled(), abs=1e-4)


def test_an_endless_life_is_a_perpetuity():
    assert figures([Investment(100, 9, 0, 0.05, float("inf"))])["npv"] == pytest.approx(80)
