"""Opening one file whose instrument is not known beforehand."""

import xarray as xr

from xsonde.core.errors import FileError
from xsonde.io.open_sonde import open_sonde
from xsonde.io.sources import Source


def open_measurement(source: Source) -> xr.Dataset:
    """Open a sonde flight, or else a lidar file. What is neither has the sonde readers' error."""
    try:
        return open_sonde(source)
    except FileError:
        if not holds_lidar_data(source):
            raise
    from xsonde.io.open_lidar import open_lidar

    return open_lidar(source, errors="raise")


def holds_lidar_data(source: Source) -> bool:
    """Whether the file can be read, and is in one of the lidar formats."""
    from xsonde.io.lidar_files.formats import is_lidar_file
    from xsonde.io.limits import LIDAR_FILE_SIZE

    try:
        return is_lidar_file(source.read(LIDAR_FILE_SIZE))
    except FileError:
        return False
