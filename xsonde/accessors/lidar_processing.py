"""Methods that turn lidar signals into profiles with their budget."""

from xsonde.accessors.base import Accessor


class LidarProcessingMethods(Accessor):
    """Methods that turn lidar signals into profiles with their budget."""
