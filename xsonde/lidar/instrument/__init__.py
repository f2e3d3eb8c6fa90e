"""The description of a lidar: frozen, validated dataclasses whose fields are the TOML keys.

Bare numbers are in m, nm, ns, MHz and degrees; pint quantities are converted. A ``range`` is a
distance along the beam, and an ``altitude`` a height above sea level.
"""

from xsonde.lidar.instrument.channels import (
    Background,
    Channel,
    Merge,
    Overlap,
    OverlapFit,
    SaturationFit,
    SharedNoise,
)
from xsonde.lidar.instrument.retrievals import (
    Clouds,
    OzonePair,
    OzoneRetrieval,
    TemperatureChannel,
    TemperatureRetrieval,
)
from xsonde.lidar.instrument.whole import Instrument

__all__ = [
    "Background",
    "Channel",
    "Clouds",
    "Instrument",
    "Merge",
    "Overlap",
    "OverlapFit",
    "OzonePair",
    "OzoneRetrieval",
    "SaturationFit",
    "SharedNoise",
    "TemperatureChannel",
    "TemperatureRetrieval",
]
