import numpy as np
import pint
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xsonde
from tests.analytic import DU_PER_MPA, SCALE_HEIGHT, blanked, flights, with_errors

OZONE = "ozone_partial_pressure"
KILOMETRES = np.arange(0, 40_001, 1000)


def test_the_mean_of_a_linear_profile_is_its_value_mid_layer():
    ds = with_errors(flights(levels=37, ozone=lambda x: 1 + 2 * x))
    layers = ds.sonde.regrid(altitude=KILOMETRES[:30])
    np.testing.assert_allclose(layers[OZONE][0], 1 + 2 * layers.altitude / SCALE_HEIGHT)
    np.testing.assert_allclose(layers[f"{OZONE}_uncertainty_gain"], 0.03 * layers[OZONE])
    np.testing.assert_allclose(layers.coverage, 1)


def test_a_constant_mole_fraction_survives_thick_and_part_covered_layers():
    ds = with_errors(flights(levels=3000, ozone=lambda x: 5 * np.exp(-x)))  # 50 nmol/mol
    edges = [1100, 300, 20, 1]
    before = ds.sonde.derive("ozone_mole_fraction").sonde.regrid(pressure=edges)
    after = ds.sonde.regrid(pressure=edges).sonde.derive("ozone_mole_fraction")
    np.testing.assert_allclose(before.ozone_mole_fraction, 50, rtol=1e-9)
    np.testing.assert_allclose(after.ozone_mole_fraction, 50, rtol=1e-5)
    expected = [np.log(1000 / 300) / np.log(1100 / 300), 1, np.log(20 / 6) / np.log(20)]
    np.testing.assert_allclose(after.coverage[0], expected)


@given(
    st.integers(0, 2**32 - 1),
    st.sampled_from(["bridge", "bridge-short", "skip"]),
    st.sampled_from(["altitude", "pressure"]),
)
def test_the_column_is_conserved_under_every_gap_rule(seed, gaps, axis):
    rng = np.random.default_rng(seed)
    start = rng.integers(1, 300)
    ds = blanked(flights(2), [*range(start, start + rng.integers(40)), *rng.integers(1, 399, 9)])
    ds["pressure"] = ds.pressure * rng.normal(1, 0.01, ds.pressure.shape)
    ds = with_errors(ds)
    heights = np.r_[-2000, np.sort(rng.uniform(0, 38_000, rng.integers(60))), 45_000]
    edges = heights if axis == "altitude" else 1000 * np.exp(-heights / SCALE_HEIGHT)
    layers = ds.sonde.regrid(**{axis: edges[:: rng.choice([1, -1])]}, gaps=gaps)
    native = ds.sonde.partial_column(None, None, gaps=gaps)
    again = layers.sonde.partial_column(None, None, gaps=gaps)
    np.testing.assert_allclose(layers.partial_column.sum("level"), native.partial_column, rtol=1e-9)
    for name in (
        "partial_column",
        "partial_column_uncertainty_gain",
        "partial_column_uncertainty_noise",
    ):
        np.testing.assert_allclose(again[name], native[name], rtol=1e-8)


def test_layers_in_a_long_gap_and_above_the_burst_stay_empty():
    ds = with_errors(blanked(flights(), slice(100, 140)))  # 9.3 to 13.1 km
    layers = ds.sonde.regrid(altitude=KILOMETRES).isel(profile=0)
    assert np.flatnonzero(layers[OZONE].isnull()).tolist() == [10, 11, 12, 38, 39]
    assert (layers.coverage[[10, 11, 12, 38, 39]] == 0).all()
    assert layers.coverage[9] == pytest.approx((ds.altitude[0, 99].item() - 9000) / 1000)
    assert layers.temperature[11] == pytest.approx(250)
    bridged = ds.sonde.regrid(altitude=KILOMETRES, gaps="bridge").isel(profile=0)
    assert np.flatnonzero(bridged[f"{OZONE}_uncertainty_gap"] > 0).tolist() == [9, 10, 11, 12, 13]


def test_noise_in_layer_means_matches_monte_carlo_on_coarse_and_fine_grids():
    ds = with_errors(flights(1, levels=60))
    draws = flights(1, levels=60).isel(profile=np.zeros(4000, int))
    draws[OZONE] = draws[OZONE] * np.random.default_rng(0).normal(1, 0.05, draws[OZONE].shape)
    for edges in (KILOMETRES[:36:5], np.arange(20_000, 24_001, 100)):
        spread = with_errors(draws, noise=0).sonde.regrid(altitude=edges, variables=[OZONE])[OZONE]
        layers = ds.sonde.regrid(altitude=edges)
        np.testing.assert_allclose(
            layers[f"{OZONE}_uncertainty_noise"][0], spread.std("profile"), rtol=0.05
        )
    # A finer grid holds no more information, so merging its layers gains nothing.
    merged = layers.sonde.regrid(altitude=[20_000, 24_000])[f"{OZONE}_uncertainty_noise"]
    assert merged.item() == pytest.approx(spread.mean("level").std().item(), rel=0.05)


def test_a_grid_relative_to_the_tropopause_follows_each_profile():
    ds = with_errors(flights(2, ozone=lambda x: x))
    ds["tropopause_altitude"] = ("profile", [10.0, 16.0], {"units": "km"})
    layers = ds.sonde.regrid(altitude=[-1000, 0, 2000], relative_to="tropopause")
    np.testing.assert_allclose(layers.height_above_tropopause, [-500, 1000])
    np.testing.assert_allclose(layers.altitude, [[9500, 11_000], [15_500, 17_000]])
    np.testing.assert_allclose(layers[OZONE], layers.altitude / SCALE_HEIGHT)


def test_results_do_not_depend_on_chunks_company_or_storage_order(no_compute):
    ds = with_errors(blanked(flights(5), [7, 90]))
    expected = ds.sonde.regrid(altitude=KILOMETRES)
    with no_compute():
        lazy = ds.chunk(profile=2, level=150).sonde.regrid(altitude=KILOMETRES)
    xr.testing.assert_identical(lazy.compute(), expected)
    alone = ds.isel(profile=3).sonde.regrid(altitude=pint.Quantity(KILOMETRES / 1000, "km"))
    xr.testing.assert_equal(alone, expected.isel(profile=3))
    top_down = ds.isel(level=slice(None, None, -1)).sonde.regrid(altitude=KILOMETRES)
    xr.testing.assert_allclose(top_down, expected)


def test_a_layer_column_is_its_mean_times_its_depth():
    layers = with_errors(flights()).sonde.regrid(pressure=[500, 100, 50])
    expected = DU_PER_MPA * layers[OZONE] * np.log([5, 2])
    np.testing.assert_allclose(layers.partial_column, expected, rtol=1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "either altitude= or pressure="),
        ({"altitude": [0, 2000, 1000]}, "1000 follows 2000"),
        ({"altitude": [0, 0, 1000]}, "monotonic"),
        ({"pressure": [100, 0]}, "above zero"),
        ({"altitude": 1000}, "two or more"),
        ({"altitude": [0, 1000], "variables": ["ozone"]}, "a variable to regrid"),
        ({"pressure": [9, 1], "relative_to": "tropopause"}, "given as altitude="),
    ],
)
def test_a_bad_grid_is_refused(arguments, message):
    with pytest.raises(xsonde.XsondeError, match=message):
        with_errors(flights()).sonde.regrid(**arguments)


def test_a_grid_that_was_probably_meant_in_km_gets_a_warning():
    with pytest.warns(xsonde.XsondeWarning, match="reaches only 35 m"):
        with_errors(flights()).sonde.regrid(altitude=np.arange(36))
