from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests.lidar.signals import raw_dataset
from xsonde import XsondeError, lidar

N = "ozone_number_density"


@pytest.fixture(scope="module")
def four():
    """Four equal profiles."""
    simulator = replace(lidar.simulated_lidar("O3S"), bins=340, bin_width=450)
    raw = simulator.signals(records=4, noise=False)
    return raw.lidar.retrieve_ozone(simulator.instrument, "standard", period="5min")


def test_a_mean_shrinks_only_the_errors_that_profiles_do_not_share(four):
    one = four.isel(profile=0)
    by_source, all_shared = (
        four.lidar.average(),
        four.lidar.uncertainty(between="systematic").lidar.average(),
    )
    for source, factors in {
        "detection": (2, 2),
        "background": (2, 1),
        "saturation": (1, 1),
        "air_density": (1, 1),
    }.items():
        name = f"{N}_uncertainty_{source}"
        for mean, factor in zip((by_source, all_shared), factors, strict=True):
            assert_allclose(mean[name].squeeze(), one[name] / factor, err_msg=source)


def test_a_budget_that_is_complete_stays_as_it_is(four):
    xr.testing.assert_equal(four.lidar.uncertainty(), four)


def test_a_component_of_the_user_joins_the_totals(four, no_compute):
    aerosol = (0.05 * four[N]).assign_attrs(units="m^-3")
    own = four.assign(
        {f"{N}_uncertainty_aerosol": (aerosol.dims, aerosol.values, {"units": "m^-3"})}
    )
    with no_compute():
        ds = own.chunk().lidar.uncertainty()
    for total in (f"{N}_uncertainty", f"{N}_uncertainty_systematic"):
        assert_allclose(ds[total], np.hypot(four[total], aerosol))


def test_raw_signals_get_their_detection_noise(no_compute):
    raw = raw_dataset({"a": [100, 4], "b": [100, 4]}, mode=("channel", ["counting", "analog"]))
    with no_compute():
        ds = raw.chunk().lidar.uncertainty()
    assert_allclose(ds["signal_uncertainty"][0], [[10, 2], [10, 4]])


def test_raw_signals_have_no_column():
    with pytest.raises(XsondeError, match="use retrieve_ozone"):
        raw_dataset({"a": [100, 4]}).lidar.partial_column(0, 1000)


def test_profiles_without_any_uncertainty_are_refused():
    with pytest.raises(XsondeError, match="have no uncertainty"):
        xr.Dataset({N: ("level", [1e18], {"units": "m^-3"})}).lidar.uncertainty()
