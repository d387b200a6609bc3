"""Time series from files, from ENTSO-E and from the generator, on naive UTC interval starts."""

from pypsa_storage_ext.data.activation import generate_activation
from pypsa_storage_ext.data.entsoe.download import fetch
from pypsa_storage_ext.data.files.reader import read_series, read_table
from pypsa_storage_ext.data.source import Loaded, Source, load

__all__ = ["Loaded", "Source", "fetch", "generate_activation", "load", "read_series", "read_table"]
