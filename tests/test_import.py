"""What ``import xsonde`` loads, seen in a new interpreter."""

import subprocess
import sys

HEAVY = {"dask.array", "distributed", "matplotlib", "netCDF4", "numba", "scipy.special", "zarr"}


def words_from(script):
    return set(subprocess.check_output([sys.executable, "-c", script], text=True).split())


def test_nothing_heavy_is_loaded_beyond_what_pint_xarray_loads():
    ours, theirs = (
        words_from(f"import sys, {module}; print(*sys.modules)")
        for module in ("xsonde", "pint_xarray")
    )
    assert (ours - theirs) & {*HEAVY, "xsonde.lidar", "xsonde.tutorial"} == set()


def test_subpackages_need_no_import_of_their_own():
    names = {"io", "lidar", "sonde", "tutorial"}
    script = (
        f"import xsonde; print(*(getattr(xsonde, n).__name__ for n in {names} if n in dir(xsonde)))"
    )
    assert words_from(script) == {f"xsonde.{name}" for name in names}
