"""Running a case at every combination of some values."""

from pypsa_storage_ext.sweeps.run import sweep
from pypsa_storage_ext.sweeps.table import Sweep

__all__ = ["Sweep", "sweep"]
