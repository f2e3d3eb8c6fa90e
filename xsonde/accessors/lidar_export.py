"""Methods that write lidar profiles in the format of the archive."""

from xsonde.accessors.base import Accessor


class LidarExportMethods(Accessor):
    """Methods that write lidar profiles in the format of the archive."""
