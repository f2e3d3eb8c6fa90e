"""The ``.lidar`` accessor."""

import xarray as xr

from xsonde.accessors.layers import LayerMethods
from xsonde.accessors.lidar_export import LidarExportMethods
from xsonde.accessors.lidar_processing import LidarProcessingMethods
from xsonde.accessors.plots import PlotMethods
from xsonde.accessors.storage import StorageMethods
from xsonde.accessors.studies import StudyMethods


@xr.register_dataset_accessor("lidar")
class LidarAccessor(
    LidarProcessingMethods,
    LidarExportMethods,
    LayerMethods,
    StudyMethods,
    StorageMethods,
    PlotMethods,
):
    """Lidar methods of a Dataset of raw signals or of profiles, as ``ds.lidar``."""
