import subprocess
import sys

HEAVY = {"dask.array", "distributed", "matplotlib", "netCDF4", "numba", "scipy.special", "zarr"}


def loaded_by(module):
    script = f"import sys, {module}; print(*sys.modules)"
    return set(subprocess.check_output([sys.executable, "-c", script], text=True).split())


def test_importing_loads_no_heavy_library_beyond_those_of_pint_xarray():
    assert (loaded_by("xsonde") - loaded_by("pint_xarray")) & HEAVY == set()
