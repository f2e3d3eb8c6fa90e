import numpy as np
import pytest

from tests.analytic import SCALE_HEIGHT, dataset

ALTITUDE = np.arange(0, 25_001, 50.0)


def tropopause_of(heights, temperatures, top=25_000):
    altitude = ALTITUDE[None, top >= ALTITUDE]
    temperature = np.interp(altitude, heights, temperatures)
    pressure = 1000 * np.exp(-altitude / SCALE_HEIGHT)
    return dataset(altitude=altitude, temperature=temperature, pressure=pressure).sonde.tropopause()


def test_the_standard_atmosphere_has_its_tropopause_at_11_km():
    result = tropopause_of([0, 11_000, 20_000, 25_000], [288.15, 216.65, 216.65, 221.65])
    assert result.tropopause_altitude.item() == 11_000
    assert result.tropopause_pressure.item() == pytest.approx(1000 * np.exp(-11_000 / SCALE_HEIGHT))


def test_low_inversions_and_thin_stable_layers_are_passed_over():
    heights = [0, 1000, 3500, 8000, 8500, 16_000, 25_000]
    result = tropopause_of(heights, [290, 283, 290, 255, 255, 195, 220])
    assert result.tropopause_altitude.item() == 16_000


def test_a_flight_that_ends_within_2_km_of_it_has_none():
    result = tropopause_of([0, 11_000, 25_000], [288, 217, 217], top=12_500)
    assert np.isnan(result.tropopause_altitude.item())
