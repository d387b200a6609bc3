"""The study ``system``, of what the assets change in a power system."""

from pypsa_storage_ext.api.hookspecs import Study
from pypsa_storage_ext.studies.system.options import SystemOptions
from pypsa_storage_ext.studies.system.study import run_system

SYSTEM = Study(
    "system",
    "Plan storage within a power system",
    SystemOptions,
    run_system,
    series=(),
    has_network=True,
)
