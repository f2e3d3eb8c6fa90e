"""A simulated night of lidar signals, and a sonde that flew through the same air."""

from typing import Literal, TypeAlias

import xarray as xr

from xsonde.core.errors import check_choice
from xsonde.lidar import Instrument, Simulator, simulated_atmosphere, simulated_lidar
from xsonde.sonde.simulate import SimulatedErrors, simulate_flights

LidarKind: TypeAlias = Literal["troposphere", "stratosphere", "temperature"]

_INSTRUMENTS: dict[str, Literal["O3T", "O3S", "TMP"]] = {
    "troposphere": "O3T",
    "stratosphere": "O3S",
    "temperature": "TMP",
}
_START, _LAUNCH = "2020-01-01T06:00", "2020-01-01T06:10"


def lidar_signals(kind: LidarKind = "troposphere") -> xr.Dataset:
    """An hour of simulated raw signals, as :func:`xsonde.open_lidar` would give them.

    The truth is :func:`xsonde.lidar.simulated_atmosphere`.

    Parameters
    ----------
    kind
        The ozone lidar for the ``"troposphere"`` or the ``"stratosphere"``, or the
        ``"temperature"`` lidar.
    """
    return _simulator(kind).signals(records=6, duration="10min", start=_START)


def lidar_instrument(kind: LidarKind = "troposphere") -> Instrument:
    """The description of the lidar that recorded :func:`lidar_signals` of this kind."""
    return _simulator(kind).instrument


def lidar_sonde() -> xr.Dataset:
    """A simulated flight from the lidars' site, during :func:`lidar_signals`, in the same air."""
    site = _simulator("troposphere").signals(noise=False)
    return simulate_flights(
        _LAUNCH,
        station="Simulated Observatory",
        latitude=site.latitude,
        longitude=site.longitude,
        elevation=site.elevation,
        burst_pressure=6,
        atmosphere=simulated_atmosphere(),
        errors=SimulatedErrors(cell_current=0.005),
        levels=1500,
    )


def _simulator(kind: str) -> Simulator:
    check_choice("kind", kind, _INSTRUMENTS)
    return simulated_lidar(_INSTRUMENTS[kind])
