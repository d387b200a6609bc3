"""Time series from files, from ENTSO-E and from the generator, on naive UTC interval starts."""

from pypsa_storage_ext.data.entsoe_fetch import fetch
from pypsa_storage_ext.data.reader import read_series, read_table
from pypsa_storage_ext.data.source import Loaded, Source, load

__all__ = ["Loaded", "Source", "fetch", "load", "read_series", "read_table"]
