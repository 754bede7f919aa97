"""A run as a QCoDeS dataset. Importing this loads QCoDeS."""

from labdd._results.dataset.mirror import DatasetMirror
from labdd._results.dataset.writer import write_netcdf

__all__ = ["DatasetMirror", "write_netcdf"]
