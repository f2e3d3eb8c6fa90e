"""Ozonesonde and lidar profiles in xarray, with a traceable uncertainty for every value."""

from xsonde import accessors as _accessors  # noqa: F401  (registers .sonde and .lidar)
from xsonde.core.errors import FileError, XsondeError, XsondeWarning
from xsonde.core.flags import Assumed, Correction, LevelQuality, Quality
from xsonde.core.version import __version__
from xsonde.io.open_sonde import open_sonde
from xsonde.io.open_sondes import open_sondes
from xsonde.io.skipped import SkippedFilesWarning

__all__ = [
    "Assumed",
    "Correction",
    "FileError",
    "LevelQuality",
    "Quality",
    "SkippedFilesWarning",
    "XsondeError",
    "XsondeWarning",
    "__version__",
    "open_sonde",
    "open_sondes",
]
