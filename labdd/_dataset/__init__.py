"""A run as a QCoDeS dataset. Importing this loads QCoDeS."""

from labdd._dataset.mirror import DatasetMirror
from labdd._dataset.writer import write_netcdf

__all__ = ["DatasetMirror", "write_netcdf"]
