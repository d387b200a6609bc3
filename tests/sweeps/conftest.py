import pytest

import pypsa_storage_ext as pse
from tests.support import write_series


@pytest.fixture
def case(tmp_path):
    """A lossless battery that earns 90 EUR for each MWh that it can move in an hour."""
    prices = write_series(tmp_path / "prices.csv", [10, 100])
    asset = {"concept": "battery", "p_nom": 1, "e_nom": 1}
    return pse.load_case({"data": {"price": prices}, "assets": {"b": asset}})
