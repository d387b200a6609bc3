import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pypsa_storage_ext.errors import InputError
from pypsa_storage_ext.markets.finance import appraise, discount_sensitivity, irr, npv, payback

PLANT = {
    "investment": 1000,
    "yearly_profit": 170,
    "yearly_fixed_cost": 20,
    "yearly_charging_cost": 70,
    "yearly_running_cost": 10,
    "yearly_discharged_mwh": 4,
    "rate": 0,
    "years": 10,
}


@pytest.mark.parametrize(
    ("payback_years", "percent"), [(17.30, (1.42, -1.73, -8.90)), (14.64, (3.17, 0.31, -6.39))]
)
def test_irr_matches_tables_5_and_6_of_the_dual_storage_paper(payback_years, percent):
    found = [100 * irr(68.16e6, 68.16e6 / payback_years, years) for years in (20, 15, 10)]
    assert found == pytest.approx(percent, abs=0.01)


@given(st.floats(1, 1e9), st.floats(0.01, 100), st.integers(1, 60))
def test_flows_discounted_at_the_irr_repay_the_investment(investment, payback_years, years):
    yearly = investment / payback_years
    factors = (1 + irr(investment, yearly, years)) ** -np.arange(1.0, years + 1)
    assert yearly * factors.sum() == pytest.approx(investment)


@given(st.floats(-100, 100), st.floats(-0.3, 0.5), st.integers(1, 40))
def test_npv_is_the_sum_from_year_one(yearly, rate, years):
    flows = sum(yearly / (1 + rate) ** year for year in range(1, years + 1))
    assert npv(500, yearly, rate, years) == pytest.approx(flows - 500, rel=1e-6, abs=1e-3)


def test_irr_at_the_extremes():
    assert irr(100, 10, 10) == pytest.approx(0, abs=1e-12)
    assert irr(1e9, 1e-3, 1) == pytest.approx(-1 + 1e-12, abs=1e-14)
    assert irr(1, 1e6, 1000) == pytest.approx(1e6)
    assert [irr(100, 0, 10), irr(100, -5, 10), irr(0, 5, 10)] == [None] * 3


def test_payback():
    assert [payback(100, 8), payback(0, 8), payback(100, 0)] == [12.5, 0, None]


def test_appraisal_by_hand():
    assert appraise(**PLANT) == pytest.approx(
        {
            "npv": 500,
            "irr": 0.0814417,
            "payback_years": 1000 / 150,
            "annualised_profit": 50,
            "return_on_investment": 0.5,
            "levelised_cost": (100 + 20 + 70 + 10) / 4,
        }
    )


def test_return_on_investment_is_that_of_the_gravity_paper():
    investment = 19_623 * sum(1.09**-year for year in range(1, 31))
    paper = {"yearly_profit": 18_559 + 3_120, "yearly_fixed_cost": 0, "rate": 0.09, "years": 30}
    found = appraise(**PLANT | paper | {"investment": investment})
    assert found["annualised_profit"] == pytest.approx(2056)
    assert found["return_on_investment"] == pytest.approx(0.105, abs=5e-4)


def test_nothing_built_is_plain_json():
    found = appraise(**dict.fromkeys(PLANT, np.float32(0)) | {"years": np.int64(20)})
    undefined = {key for key, value in json.loads(json.dumps(found)).items() if value is None}
    assert undefined == {"irr", "payback_years", "return_on_investment", "levelised_cost"}


def test_sensitivity_crosses_zero_at_the_irr():
    rates = [0, irr(1000, 150, 10), 0.2]
    table = discount_sensitivity(
        investment=1000, yearly_profit=170, yearly_fixed_cost=20, years=10, rates=rates
    )
    assert table.iloc[0].tolist() == pytest.approx([100, 500, 50, 0.5])
    assert table.iloc[1].tolist() == pytest.approx([150, 0, 0, 0], abs=1e-8)
    assert table.loc[0.2, "npv"] < 0


@pytest.mark.parametrize(
    ("key", "value"),
    [("investment", -1), ("rate", -1), ("years", 0), ("yearly_profit", np.nan), ("rate", "9 %")],
)
def test_bad_input_is_named(key, value):
    with pytest.raises(InputError, match=key):
        appraise(**PLANT | {key: value})
