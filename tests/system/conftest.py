import pytest

from tests.system import grids


@pytest.fixture(scope="session")
def _unsolved():
    return grids.with_assets(grids.grid())


@pytest.fixture(scope="session")
def _solved(_unsolved):
    n = _unsolved.copy()
    grids.solve(n)
    del n.model
    return n


@pytest.fixture
def n(_unsolved):
    """The grid with one asset of each concept."""
    return _unsolved.copy()


@pytest.fixture
def solved(_solved):
    return _solved.copy()
