"""The ``.sonde`` and ``.lidar`` accessors: docstrings and forwarding, no logic, no state."""

from xsonde.accessors.lidar import LidarAccessor
from xsonde.accessors.sonde import SondeAccessor

__all__ = ["LidarAccessor", "SondeAccessor"]
