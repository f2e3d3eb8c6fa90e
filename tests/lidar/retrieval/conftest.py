import pytest

from xsonde import lidar


@pytest.fixture(scope="session")
def truth():
    return lidar.simulated_atmosphere()


@pytest.fixture(scope="session")
def air(truth):
    return lidar.Atmosphere.from_profile(truth)
