"""A reserve with providers at two buses, as the formats 2 and 3 stored it: keep the samples.

Each holds 12.5 MW at 50 EUR, and gives a fifth of that away at an activation price of 0.
"""

from pathlib import Path

import pypsa
import pytest

import pypsa_storage_ext as pse
from tests.support import QUIET

SAMPLES = Path(__file__).parent / "samples"
PROFITS = [2 * 12.5 * (50 - 0.2 * price) for price in (20, 150)]
TRADE = 2 * 10 * (150 - 20)


@pytest.mark.parametrize("version", [2, 3])
def test_it_keeps_its_price_and_is_called_at_each_bus(version):
    n = pse.Network(SAMPLES / f"reserve_{version}.nc")
    assert n.storage.replay().summary["replayed_profit"].tolist() == pytest.approx(PROFITS)
    assert n.optimize(**QUIET) == ("ok", "optimal")
    assert -n.objective == pytest.approx(sum(PROFITS) + TRADE)
    n.storage.remove("r")
    assert not n.generators["carrier"].str.startswith("reserve").any()


def test_the_callback_alone_says_how_an_older_file_gets_its_second_generator():
    n = pypsa.Network(SAMPLES / "reserve_2.nc")
    with pytest.raises(pse.InputError, match=r"at the bus 'B'; call pypsa_storage_ext.attach"):
        n.optimize(extra_functionality=pse.add_constraints, **QUIET)
