"""Methods that store a Dataset whole, as netCDF or Zarr."""

from xsonde.accessors.base import Accessor


class StorageMethods(Accessor):
    """Methods that store a Dataset whole, as netCDF or Zarr."""
