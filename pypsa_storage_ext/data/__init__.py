"""Time series from files, from ENTSO-E and from the generator, on naive UTC interval starts."""

from pypsa_storage_ext.data.reader import read_table
from pypsa_storage_ext.data.source import Loaded, Source, load

__all__ = ["Loaded", "Source", "load", "read_table"]
