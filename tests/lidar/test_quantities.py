"""Quantities in other units give the published values."""

import pytest
from pint import Quantity

from xsonde import XsondeError, lidar


def test_heights():
    kelvin = lidar.Atmosphere.standard().temperature.at(Quantity(30, "km")).value
    assert kelvin == pytest.approx(226.509, abs=1e-3)  # US Standard Atmosphere 1976


def test_wavelengths_and_temperatures():
    assert lidar.raman_wavelength(Quantity(0.3547, "um")) == pytest.approx(386.7, abs=0.05)
    rayleigh = lidar.Rayleigh().at(Quantity(0.355, "um")).value
    assert rayleigh / 2.75e-30 == pytest.approx(1, abs=0.005)  # Bucholtz (1995)
    ozone = lidar.CrossSections().ozone.at(Quantity(0.289, "um"), Quantity(21.85, "degC")).value
    assert ozone / 1.578e-22 == pytest.approx(1, abs=0.005)  # Malicet et al. (1995), 295 K


def test_filters():
    assert lidar.Hann(width=Quantity(0.6, "km")) == lidar.Hann(width=600)
    assert lidar.Boxcar([(Quantity(2, "km"), 11)]) == lidar.Boxcar([(2000, 11)])
    with pytest.raises(XsondeError):
        lidar.Hann(Quantity(601, "m"))
