import os
from pathlib import Path

import pytest
from hypothesis import Phase, settings

from pypsa_storage_ext.environment import setting

os.environ["PYPSA_GENERAL__ALLOW_NETWORK_REQUESTS"] = "false"

# Shrinking a failure that takes a solve for each try would take minutes.
settings.register_profile(
    "quick",
    max_examples=25,
    deadline=None,
    derandomize=True,
    database=None,
    phases=[Phase.explicit, Phase.generate],
)
settings.load_profile("quick")

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session")
def reference():
    """The folder of real data, which may not be redistributed."""
    folder = Path(setting("REFERENCE_DATA") or ROOT.parent / "shared")
    if not (folder / "data").is_dir():
        pytest.skip("no reference data: set PSE_REFERENCE_DATA")
    return folder.resolve()
