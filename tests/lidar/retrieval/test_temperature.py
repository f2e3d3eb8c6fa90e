from dataclasses import replace

import numpy as np
import pytest
import ussa1976
import xarray as xr
from numpy.testing import assert_allclose

from tests.lidar.signals import ranges, raw_dataset
from xsonde import LevelQuality, Quality, XsondeError, XsondeWarning, lidar

R = ranges(1400, 100.0)
#: WGS 84 gravity here is that of the US Standard Atmosphere.
LATITUDE = 45.5


def described(**settings):
    channel = lidar.TemperatureChannel("a", (20_000, 70_000), **{"tie_on": 70_000} | settings)
    return lidar.Instrument(
        "Test",
        [lidar.Channel("a", 532, dead_time=0, valid_range=(15_000, 2e5))],
        background=lidar.Background((130_000, 140_000)),
        temperature=lidar.TemperatureRetrieval([channel]),
    )


@pytest.fixture(scope="module")
def standard():
    return ussa1976.compute(z=R, variables=["t", "p", "n_tot"])


@pytest.fixture(scope="module")
def counts(standard):
    """The lidar equation, on another library's atmosphere."""
    density = standard["n_tot"].values
    depth = lidar.Rayleigh().at(532).value * 100 * (np.cumsum(density) - density / 2)
    return 1e-9 * density * np.exp(-2 * depth) / R**2 * (R < 125_000) + 10


def retrieved(counts, atmosphere="standard", **settings):
    raw = raw_dataset({"a": counts}, 100.0, LATITUDE)
    return raw.lidar.retrieve_temperature(described(**settings), atmosphere)


@pytest.fixture(scope="module")
def result(counts):
    return retrieved(counts)


def has(ds, flag):
    return ds["level_quality"].values & flag > 0


def test_the_us_standard_atmosphere_comes_back(result, standard):
    expected = standard.sel(z=result["altitude"].values)
    assert_allclose(result["temperature"], expected["t"], atol=0.02)
    assert_allclose(result["pressure"], expected["p"] / 100, rtol=2e-4)
    assert_allclose(result["air_number_density"], expected["n_tot"], rtol=2e-4)
    assert_allclose(result[["resolution_fwhm", "resolution_cutoff"]].to_array(), 100)


@pytest.mark.parametrize("zenith", [30, 55])
def test_a_tilted_beam_climbs_over_a_round_earth(zenith):
    """Over flat ground the temperature would be up to 0.9 K too low at 30°, and 5 K at 55°."""
    distance, radius = ranges(2400, 100.0), 6_371_000
    across, up = distance * np.sin(np.radians(zenith)), distance * np.cos(np.radians(zenith))
    height = np.hypot(across, radius + up) - radius
    density = ussa1976.compute(z=height, variables=["n_tot"])["n_tot"].values
    depth = lidar.Rayleigh().at(532).value * 100 * (np.cumsum(density) - density / 2)
    signal = 1e-9 * density * np.exp(-2 * depth) / distance**2 * (distance < 190_000) + 10
    sky = lidar.Background((195_000, 240_000))
    tilted = replace(described(), zenith_angle=zenith, background=sky)
    ds = raw_dataset({"a": signal}, 100.0, LATITUDE).lidar.retrieve_temperature(tilted, "standard")
    assert_allclose(ds["altitude"], height[(height >= 20_000) & (height <= 70_000)])
    expected = ussa1976.compute(z=ds["altitude"].values, variables=["t"])["t"]
    assert_allclose(ds["temperature"], expected, atol=0.02)


def test_a_cloud_at_normalize_at_does_not_spoil_the_density_above(counts, standard):
    cloudy = np.where((R > 25_000) & (R < 26_000), 2 * counts, counts)
    ds = retrieved(cloudy, normalize_at=25_500)
    ds = ds.isel(level=~has(ds, LevelQuality.CLOUD))
    expected = standard["n_tot"].sel(z=ds["altitude"].values)
    assert_allclose(ds["air_number_density"], expected, rtol=2e-4)


def test_a_raman_channel_without_its_laser_gets_a_warning(counts):
    forgetful = replace(described(), channels=[replace(described().channels[0], wavelength=607.4)])
    with pytest.warns(XsondeWarning, match="a is taken as elastic.* 532.1 nm"):
        raw_dataset({"a": counts}, 100.0).lidar.retrieve_temperature(forgetful, "standard")


def test_ozone_may_come_from_a_file_without_air(counts):
    altitude = ("level", [10_000, 50_000], {"units": "m"})
    ozone = xr.Dataset({"ozone_number_density": ("level", [1e18] * 2, {"units": "m^-3"})})
    ozone = ozone.assign(altitude=altitude, temperature=("level", [np.nan] * 2, {"units": "K"}))
    # At 532 nm ozone's cross section is 2.82e-25 m² (Brion et al., 1998).
    dimmed = (counts - 10) * np.exp(-2 * 2.82e-25 * 1e18 * R.clip(10_000, 50_000)) + 10
    raw = raw_dataset({"a": dimmed}, 100.0, LATITUDE)
    ds = raw.lidar.retrieve_temperature(described(), "standard", ozone=ozone)
    expected = ussa1976.compute(z=ds["altitude"].values, variables=["t"])["t"]
    assert_allclose(ds["temperature"], expected, atol=0.03)


def test_components_follow_the_printed_equations(result):
    kelvin, density = result["temperature"].values, result["air_number_density"].values
    weight = density[-1] / density
    assert_allclose(result["temperature_uncertainty_tie_on"], 20 * weight)  # Eq. 6.93
    from_air = kelvin - kelvin[-1] * weight
    assert_allclose(
        result["temperature_uncertainty_molar_mass"], 2e-4 * from_air, atol=1e-9
    )  # 6.94
    assert_allclose(
        result["temperature_uncertainty_gravity"], 2e-4 / 9.65 * from_air, rtol=0.01, atol=1e-9
    )
    scale = result["air_number_density_uncertainty_normalization"] / density  # 6.136
    assert_allclose(scale, 0.08, rtol=0.01)
    assert not result["temperature_uncertainty_normalization"].any()
    assert result["temperature_uncertainty"][-1] == pytest.approx(20)
    assert (has(result, LevelQuality.TIE_ON) == (weight > 0.15)).all()


@pytest.mark.parametrize(("width", "limit"), [(75, 0.1), (1000, 0.5)])
@pytest.mark.parametrize("signal", ["355", "532", "387R", "607R"])
def test_noise_free_signals_give_the_truth(width, limit, signal, truth, air):
    simulator = lidar.simulated_lidar("TMP")
    simulator = replace(simulator, bin_width=width, bins=153_600 // width)
    bottom = 26_000 if signal.isdigit() else 12_000
    channel = lidar.TemperatureChannel(signal, (bottom, 80_000), tie_on=80_000)
    instrument = replace(simulator.instrument, temperature=lidar.TemperatureRetrieval([channel]))
    ds = simulator.signals(air, noise=False).lidar.retrieve_temperature(instrument, air)
    ds = ds.isel(level=ds["altitude"] < 67_000)
    expected = np.interp(ds["altitude"], truth["altitude"], truth["temperature"])
    assert_allclose(ds["temperature"], expected, atol=limit)
    assert not ds["level_quality"].any()


def test_channels_join_into_one_profile_and_ozone_can_come_from_a_retrieval(truth, air):
    simulator, dial = lidar.simulated_lidar("TMP"), lidar.simulated_lidar("O3S")
    ozone = dial.signals(air, noise=False).lidar.retrieve_ozone(dial.instrument, air)
    branches = [
        lidar.TemperatureChannel("607R", (12_000, 30_000), tie_on=60_000),
        lidar.TemperatureChannel("532", (26_000, 40_000), tie_on=80_000),
    ]
    instrument = replace(simulator.instrument, temperature=lidar.TemperatureRetrieval(branches))
    raw, no_ozone = simulator.signals(air, noise=False), truth.drop_vars("ozone_number_density")
    ignored = raw.lidar.retrieve_temperature(instrument, no_ozone)
    corrected = raw.lidar.retrieve_temperature(instrument, no_ozone, ozone=ozone)
    expected = np.interp(ignored["altitude"], truth["altitude"], truth["temperature"])
    assert_allclose(corrected["temperature"], expected, atol=0.1)
    bias = abs(ignored["temperature"] - expected)
    assert bias.max() > 3
    assert_allclose(ignored["temperature_uncertainty_ozone_density"], bias, rtol=0.1)


def test_the_tie_on_is_the_last_level_with_enough_signal(counts):
    ds = retrieved(counts, tie_on=None, tie_on_snr=12)
    assert ds["tie_on_altitude"] == R[(counts - 10) / np.sqrt(counts) >= 12].max()
    assert (has(ds, LevelQuality.NO_SIGNAL) == (ds["altitude"] > ds["tie_on_altitude"])).all()
    assert (ds["temperature"].isnull() == has(ds, LevelQuality.NO_SIGNAL)).all()


def test_a_cloud_or_a_gap_spoils_all_below(counts):
    cloudy = retrieved(np.where((R > 25_000) & (R < 26_000), 2 * counts, counts))
    assert (has(cloudy, LevelQuality.CLOUD) == (cloudy["altitude"] < 26_000)).all()
    broken = retrieved(np.where(R == 30_050, 0, counts))
    assert (broken["pressure"].isnull() == (broken["altitude"] <= 30_050)).all()
    assert (broken["temperature_uncertainty"].isnull() == broken["pressure"].isnull()).all()


def test_a_sonde_continued_by_a_model_has_an_error_for_each(counts, truth):
    sonde = lidar.Atmosphere.from_profile(truth.isel(level=slice(1200)), measured=True)
    ds = retrieved(counts, sonde.continued_by(lidar.Atmosphere.standard()))
    assert ds["temperature_group_tie_on"].values[1] == "US Standard Atmosphere 1976#0"
    assert ds["temperature_pattern_tie_on"].values[:, -1].tolist() == pytest.approx([0, 20])


def test_a_tie_on_outside_the_signal_or_the_atmosphere_is_refused(counts, truth):
    with pytest.raises(XsondeError, match=r"outside the signal of a, whose .* end at 130000 m"):
        retrieved(counts, tie_on=135_000)
    with pytest.raises(XsondeError, match="not above its background there"):
        retrieved(np.where(R > 60_000, 10, counts))
    with pytest.raises(XsondeError, match="above the atmosphere, which ends at 29975 m"):
        retrieved(counts, truth.isel(level=slice(1200)))
    with pytest.raises(XsondeError, match=r"strong enough .* atmosphere ends near 29950 m"):
        retrieved(np.minimum(counts, 11), truth.isel(level=slice(1200)), tie_on=None)


def test_a_period_without_signal_is_flagged_and_the_others_go_on(counts, result, no_compute):
    raw = raw_dataset({"a": [np.full(R.size, 10), counts]}, 100.0, LATITUDE)
    with no_compute():
        lazy = raw.assign(signal=raw["signal"].chunk(time=1))
        ds = lazy.lidar.retrieve_temperature(described(), "standard", period="1min")
    ds = ds.compute()
    assert ds["quality"].values.tolist() == [Quality.NOT_PROCESSED, 0]
    assert ds[["temperature", "pressure"]].isel(profile=0).to_array().isnull().all()
    xr.testing.assert_allclose(
        ds.isel(profile=1).reset_coords(drop=True), result.reset_coords(drop=True)
    )
