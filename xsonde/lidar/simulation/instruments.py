"""The simulated instruments of Table A.1 of Leblanc et al. (2016).

The table gives wavelengths, bins, repetition rates and the place. Gates, count rates, altitude
ranges and filters are our choice.
"""

from typing import Literal

from xsonde.core.errors import check_choice
from xsonde.lidar.filters import Boxcar, SavitzkyGolay
from xsonde.lidar.instrument import (
    Background,
    Channel,
    Instrument,
    Merge,
    OzonePair,
    OzoneRetrieval,
    TemperatureChannel,
    TemperatureRetrieval,
)
from xsonde.lidar.simulation.simulator import Simulator

_DEAD_TIME = 4.0  # ns, Table A.2
_COUNT_RATE = 40.0  # MHz at each gate
_FAR = 160_000.0  # m


def simulated_lidar(name: Literal["O3S", "O3T", "TMP"]) -> Simulator:
    """One of the photon-counting lidars with which the NDACC report tests its budget.

    Parameters
    ----------
    name
        ``"O3S"`` measures ozone from 10 to 45 km with three pairs, one of them Raman. ``"O3T"``
        measures ozone from 0.5 to 16 km with four pairs. ``"TMP"`` measures temperature from 12 to
        80 km with a Raman channel and two merged Rayleigh channels; it records 532 nm too.
    """
    makers = {"O3S": _stratospheric_ozone, "O3T": _tropospheric_ozone, "TMP": _temperature}
    check_choice("name", name, makers)
    return makers[name]()


def _channel(name: str, gate: float, emitted: float | None = None) -> Channel:
    return Channel(
        name,
        float(name[:3]),
        emitted_wavelength=emitted,
        dead_time=_DEAD_TIME,
        valid_range=(gate, _FAR),
    )


def _rates(instrument: Instrument) -> dict[str, float]:
    return {channel.id: _COUNT_RATE for channel in instrument.channels}


def _stratospheric_ozone() -> Simulator:
    channels = (
        *(_channel(name, 22_500) for name in ("308H", "355H")),
        *(_channel(name, 13_500) for name in ("308L", "355L")),
        _channel("332R", 7500, emitted=308),
        _channel("387R", 7500, emitted=355),
    )
    derivative = SavitzkyGolay(width=((10_000, 1500), (30_000, 2500), (45_000, 6000)))
    pairs = (
        OzonePair("332R", "387R", (10_000, 18_000), derivative),
        OzonePair("308L", "355L", (16_000, 27_000), derivative),
        OzonePair("308H", "355H", (25_000, 45_000), derivative),
    )
    instrument = Instrument(
        "Simulated O3S",
        channels,
        background=Background((125_000, 153_000)),
        ozone=OzoneRetrieval(pairs),
    )
    lasers = {c.id: 200.0 if c.wavelengths[0] == 308 else 50.0 for c in channels}
    return Simulator(instrument, _rates(instrument), repetition_rate=lasers)


def _tropospheric_ozone() -> Simulator:
    derivative = SavitzkyGolay(width=((500, 270), (3000, 630), (16_000, 2100)))
    ranges = (
        ("266L", "289L", 300, (500, 1300)),
        ("287M", "294M", 780, (1100, 3500)),
        ("289H", "299H", 2400, (3000, 9000)),
        ("299X", "316X", 6600, (8000, 16_000)),
    )
    channels = tuple(_channel(name, gate) for on, off, gate, _ in ranges for name in (on, off))
    pairs = tuple(OzonePair(on, off, altitude, derivative) for on, off, _, altitude in ranges)
    instrument = Instrument(
        "Simulated O3T",
        channels,
        background=Background((50_000, 61_000)),
        ozone=OzoneRetrieval(pairs),
    )
    return Simulator(instrument, _rates(instrument), bins=2047, bin_width=30, repetition_rate=30)


def _temperature() -> Simulator:
    channels = (
        *(_channel(name, 36_000) for name in ("355H", "532H")),
        *(_channel(name, 24_000) for name in ("355L", "532L")),
        _channel("387R", 10_500, emitted=355),
        _channel("607R", 10_500, emitted=532),
    )
    smoothing = Boxcar(width=((12_000, 600), (40_000, 1200), (80_000, 3000)))
    branches = (
        TemperatureChannel("387R", (12_000, 28_000), smoothing=smoothing),
        TemperatureChannel("355", (26_000, 80_000), smoothing=smoothing),
    )
    instrument = Instrument(
        "Simulated TMP",
        channels,
        background=Background((130_000, 153_000)),
        merges=tuple(Merge(nm, f"{nm}L", f"{nm}H", (37_000, 41_000)) for nm in ("355", "532")),
        temperature=TemperatureRetrieval(branches),
    )
    return Simulator(instrument, _rates(instrument), background_rate=0.002)
