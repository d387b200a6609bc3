"""The bundled cases on the series of a mock of ENTSO-E's service."""

import pandas as pd
import pytest

import pypsa_storage_ext as pse
from pypsa_storage_ext.api import registry
from pypsa_storage_ext.studies.runner import prepare
from tests.data import mock_entsoe as mock

pytestmark = pytest.mark.filterwarnings("ignore::pypsa_storage_ext.errors.StorageWarning")

DAYS = {"start": "2024-06-03", "end": "2024-06-05"}


def everything(query):
    (start, end), kind = mock.span(query), query["documentType"]
    hours = len(pd.date_range(start, end, freq="h", inclusive="left"))
    if kind == "A44":
        return mock.document("Publication", mock.prices(start, 60, [20, 90] * (hours // 2)))
    if kind in ("A09", "A65", "A69", "A75"):
        plant = f"<MktPSRType><psrType>{query.get('psrType', '')}</psrType></MktPSRType>"
        flat = mock.series(mock.period(start, 60, [100], count=hours), head=plant)
        return mock.document("Publication" if kind == "A09" else "GL", flat)
    if kind == "A81" and query["type_MarketAgreement.Type"] == "A01":
        return mock.balancing("A51", mock.reserve(start, 60, [2.5] * hours, "A01", 120))
    if kind == "A84":
        return mock.balancing(
            "A51", mock.reserve(start, 60, [70] * hours, "A01", None, "activation")
        )
    if kind == "A24" and query["processType"] == "A51":
        up = "<flowDirection.direction>A01</flowDirection.direction>"
        called = mock.period(start, 60, [12], "secondaryQuantity", count=hours)
        return mock.balancing("A51", mock.series(called, head=up))
    return mock.refusal()


@pytest.fixture(autouse=True)
def service(monkeypatch, tmp_path):
    with mock.serving(monkeypatch, tmp_path / "cache") as running:
        running.answer = everything
        yield running


def test_the_river_names_the_file_to_download():
    with pytest.raises(pse.InputError, match=r"--data runoff=FILE.*sildre\.nve\.no"):
        prepare(pse.load_case("norway-sira-kvina", entsoe=True, changes=DAYS))


@pytest.mark.parametrize(
    "name", sorted(set(registry.cases()) - {"netherlands-dual", "norway-sira-kvina"})
)
def test_a_case_gets_real_series_alone(name):
    inputs = prepare(pse.load_case(name, entsoe=True, changes=DAYS))
    for run in (inputs, *inputs.variants.values()):
        assert all(each.entsoe for each in run.case.data.values()) and not run.synthetic


def test_the_quarrys_reserve_is_priced_and_called_as_published():
    variant = prepare(pse.load_case("belgium-quarry", entsoe=True, changes=DAYS)).variants
    series = variant["with upward reserve"].series
    means = {name: each.values.mean() for name, each in series.items()}
    assert means == pytest.approx(
        {
            "price": 55,
            "activation": 0.1,
            "afrr_up_capacity_price": 10,
            "afrr_up_activation_price": 70,
        }
    )
    result = pse.run(pse.load_case("belgium-quarry", entsoe=True, changes=DAYS))
    assert not result.summary["variants"]["with upward reserve"]["synthetic_data"]


def test_a_series_that_the_service_lacks_is_named_with_its_download():
    with pytest.raises(pse.InputError, match=r"--data imbalance=FILE.*tennet\.eu"):
        prepare(pse.load_case("netherlands-dual", entsoe=True, changes=DAYS))
