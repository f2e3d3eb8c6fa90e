"""Lidar: the description of an instrument, its signal chain, and a simulator."""

from xsonde.lidar.filters import Blackman, Boxcar, Coefficients, Hann, SavitzkyGolay
from xsonde.lidar.instrument import (
    Background,
    Channel,
    Clouds,
    Instrument,
    Merge,
    Overlap,
    OverlapFit,
    OzonePair,
    OzoneRetrieval,
    SaturationFit,
    TemperatureChannel,
    TemperatureRetrieval,
)

__all__ = [
    "Background",
    "Blackman",
    "Boxcar",
    "Channel",
    "Clouds",
    "Coefficients",
    "Hann",
    "Instrument",
    "Merge",
    "Overlap",
    "OverlapFit",
    "OzonePair",
    "OzoneRetrieval",
    "SaturationFit",
    "SavitzkyGolay",
    "TemperatureChannel",
    "TemperatureRetrieval",
]
