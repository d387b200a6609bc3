import pytest

import pypsa_storage_ext as pse


@pytest.fixture(scope="session")
def hostile_case():
    """A day in which every text that a user can give looks like code."""
    battery = {"concept": "battery", "p_nom": 1, "e_nom": 2, "energy_cost": 1000}
    return {
        "title": "</title><script>window.ran = 1</script>",
        "description": "<img src=x onerror='window.ran = 1'>",
        "assumptions": ["{{ 7 * 7 }} <b>bold</b>"],
        "start": "2021-03-01",
        "end": "2021-03-02",
        "data": {"price": {"synthetic": "be-price-2021"}},
        "assets": {
            "<script>": battery,
            "=1+1": {"concept": "gravity"},
            "</script><a href='x'>%{y}$a$": battery,
        },
        "variants": {"@SUM(A1)": {"assets.=1+1.depth": 100}},
    }


@pytest.fixture(scope="session")
def hostile(hostile_case):
    return pse.run(hostile_case)
