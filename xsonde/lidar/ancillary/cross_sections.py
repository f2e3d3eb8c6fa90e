"""The built-in cross sections, and the set of them that a retrieval uses."""

from dataclasses import dataclass, field, replace
from functools import cache, partial
from importlib.resources import files

import numpy as np

from xsonde.core.errors import XsondeError
from xsonde.lidar.ancillary.optics import Rayleigh
from xsonde.lidar.ancillary.spectrum import Bands, Spectrum

# Each table's own header cites its sources. Ozone has the uncertainties of Table 3.4 of Leblanc et
# al. (2016). The others are coarser than the spectra of their Tables 3.6 and 3.7, so case c of
# section 3.1.3 holds: the figures are the root-mean-square distance from those spectra. Such an
# error at one wavelength says nothing about the next. O2 lacks the Wulf bands, hence 100 %.
_BUILT_IN: dict[str, tuple[str, Bands]] = {
    "ozone": ("DBM ozone", ((245, 0.02), (310, 0.04), (350, 0.05))),
    "no2": ("JPL 2006 NO2", ((245, 0.47), (260, 0.07), (400, 0.11), (440, 0.19))),
    "so2": (
        "McGee and Burris (1987) and Vandaele et al. (2009) SO2",
        ((245, 0.35), (260, 0.2), (280, 0.37), (300, 0.18), (320.4, 0.5), (345, 1.0)),
    ),
    "o2": ("Fally et al. (2000) O2", ((265, 1.0),)),
}


@cache
def built_in(gas: str) -> Spectrum:
    """The built-in spectrum of ``"ozone"``, ``"no2"``, ``"so2"`` or ``"o2"``."""
    text = (files(__package__) / "tables" / f"{gas}.csv").read_text("utf-8")
    titles, *rows = (line for line in text.splitlines() if not line.startswith("#"))
    temperatures = tuple(float(title.removesuffix(" K")) for title in titles.split(",")[1:])
    wavelength, *values = np.loadtxt(rows, delimiter=",", unpack=True)
    name, bands = _BUILT_IN[gas]
    return Spectrum(
        wavelength,
        np.array(values) * 1e-4,
        temperatures,
        name=name,
        uncertainty=bands,
        correlated=gas == "ozone",
    )


@dataclass(frozen=True, kw_only=True)
class CrossSections:
    """The cross sections that a retrieval uses; any that is not given is the built-in one.

    Each has ``at(wavelength, temperature)``, which gives the value in m² and its uncertainty, a
    ``name`` for the record, and a ``group`` label for the results that share its error.
    """

    ozone: Spectrum = field(default_factory=partial(built_in, "ozone"))
    no2: Spectrum = field(default_factory=partial(built_in, "no2"))
    so2: Spectrum = field(default_factory=partial(built_in, "so2"))
    o2: Spectrum = field(default_factory=partial(built_in, "o2"))
    rayleigh: Rayleigh = field(default_factory=Rayleigh)

    def __post_init__(self) -> None:
        for gas in _BUILT_IN:
            spectrum = getattr(self, gas)
            if not isinstance(spectrum, Spectrum):
                raise XsondeError(f"{gas} must be a Spectrum, as xsonde.io.read_spectrum gives")
            if spectrum.uncertainty is None and spectrum._reference is None:
                object.__setattr__(self, gas, replace(spectrum, _reference=built_in(gas)))
