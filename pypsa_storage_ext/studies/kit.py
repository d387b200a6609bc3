"""What the studies of plugins may use of the packages below this one."""

from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.markets import finance
from pypsa_storage_ext.physics.curves import Curves
from pypsa_storage_ext.physics.design import can_store
from pypsa_storage_ext.physics.devices import Asset, Device
from pypsa_storage_ext.physics.replay.simulator import locate
from pypsa_storage_ext.physics.replay.statement import Replay
from pypsa_storage_ext.progress import report as report_progress
from pypsa_storage_ext.report.labels import rounded_euros
from pypsa_storage_ext.solve.price_taker.market import Market

__all__ = [
    "Array",
    "Asset",
    "Curves",
    "Device",
    "Market",
    "Replay",
    "can_store",
    "finance",
    "locate",
    "report_progress",
    "rounded_euros",
]
