"""The ``.sonde`` accessor."""

import xarray as xr

from xsonde.accessors.layers import LayerMethods
from xsonde.accessors.plots import PlotMethods
from xsonde.accessors.sonde_export import SondeExportMethods
from xsonde.accessors.sonde_processing import SondeProcessingMethods
from xsonde.accessors.sonde_quality import SondeQualityMethods
from xsonde.accessors.storage import StorageMethods
from xsonde.accessors.studies import StudyMethods


@xr.register_dataset_accessor("sonde")
class SondeAccessor(
    SondeProcessingMethods,
    SondeQualityMethods,
    SondeExportMethods,
    LayerMethods,
    StudyMethods,
    StorageMethods,
    PlotMethods,
):
    """Ozonesonde methods of a Dataset of one flight or many, as ``ds.sonde``."""
