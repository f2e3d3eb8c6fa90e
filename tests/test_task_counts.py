"""The tasks of whole studies grow with the chunks, and not with the flights or the variables."""

import dask
import numpy as np
import pytest
import xarray as xr
from dask.graph_manipulation import clone

import xsonde
from benchmarks import scale
from benchmarks.tasks import task_count
from xsonde.core.uncertainty import components_of, with_budget
from xsonde.sonde import simulate_network

pytestmark = pytest.mark.filterwarnings("ignore::xsonde.XsondeWarning")

OZONE = "ozone_partial_pressure"
EDGES = np.arange(0, 30_001, 5000)


def widened(ds):
    """Give every source of error a twin, and add copies of ozone, each with the whole budget."""
    components = components_of(ds, OZONE)
    twins = [component.renamed(f"twin_{component.source}") for component in components]
    ds = with_budget(ds, OZONE, [*components, *twins])
    for name in ("copy_a", "copy_b"):
        copy = xr.Variable(ds[OZONE].dims, ds[OZONE].data, {"units": "mPa"})
        ds = with_budget(ds.assign({name: copy}), name, components)
    return ds


def layers(ds):
    return ds.sonde.regrid(altitude=EDGES, variables=None if "copy_a" in ds else [OZONE])


STUDIES = {
    "total column": lambda ds: ds.sonde.total_column(),
    "linear column": lambda ds: ds.sonde.total_column(combine="linear"),
    "partial column": lambda ds: ds.sonde.partial_column(500, 100),
    "layers": layers,
    "other measure": lambda ds: ds.sonde.derive("ozone_number_density").sonde.regrid(
        altitude=EDGES, gaps="bridge"
    ),
    "anomalies": lambda ds: layers(ds).sonde.anomalies("station", relative=True),
    "comparison": lambda ds: ds.sonde.compare(ds, altitude=EDGES),
}


class Counting:
    """A dask scheduler that counts the tasks which it is given, and runs them."""

    def __init__(self):
        self.tasks = 0

    def __call__(self, graph, keys, **options):
        graph = dict(graph.__dask_graph__() if hasattr(graph, "__dask_graph__") else graph)
        self.tasks += len(graph)
        return dask.get(graph, keys)


def tasks_of(work, ds):
    with dask.config.set(scheduler=(counting := Counting())):
        work(ds)
    return counting.tasks


def flights(chunks, size=4):
    return simulate_network(2, chunks * size // 2, levels=40, chunks=size).sonde.reprocess()


def added_tasks(few, more):
    """What further chunks add. The tasks that hand out the means are the same in both."""
    return task_count(more) - task_count(few)


@pytest.mark.parametrize("study", STUDIES.values(), ids=STUDIES)
def test_more_variables_and_flights_take_no_more_tasks(study):
    def means(ds):
        return study(ds).sonde.average("station")

    narrow = [means(flights(chunks)) for chunks in (3, 5)]
    wide = [means(widened(flights(chunks, size=8))) for chunks in (3, 5)]
    assert len(wide[0]) > len(narrow[0])
    assert 0 < added_tasks(*wide) == added_tasks(*narrow)


@pytest.mark.parametrize("study", STUDIES.values(), ids=STUDIES)
def test_dask_computes_whole_datasets_to_what_they_are_in_memory(study):
    lazy = study(flights(2))
    expected = study(flights(2).compute())
    for found, wanted in ((lazy, expected), (lazy.sonde.average(), expected.sonde.average())):
        xr.testing.assert_allclose(dask.compute(found)[0], wanted, rtol=1e-6, atol=1e-9)


def test_the_benchmarks_study_runs():
    columns, _ = scale.computed(50)
    assert (columns.profile_count + columns.excluded_count).sum() == 50


@pytest.mark.parametrize("study", STUDIES.values(), ids=STUDIES)
def test_a_result_stays_as_it_is_when_its_input_is_changed_in_place(study):
    ds = flights(2)
    ds["temperature"].load()
    result = study(ds)
    expected = result.compute()
    ds[OZONE] *= 2
    ds[f"{OZONE}_uncertainty_flow_rate"][0] = 0
    ds["temperature"].values[:] += 30
    ds.load()
    xr.testing.assert_identical(result.compute(), expected)
    found, wanted = (side.sonde.average().compute() for side in (result, expected))
    xr.testing.assert_allclose(found, wanted, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("suffix", ["netcdf", "zarr"])
def test_storing_more_variables_takes_no_more_tasks(suffix, tmp_path):
    def stored(ds):
        getattr(ds.sonde, f"to_{suffix}")(tmp_path / f"flights.{suffix}", overwrite=True)

    narrow = [tasks_of(stored, flights(chunks)) for chunks in (3, 5)]
    wide = [tasks_of(stored, widened(flights(chunks))) for chunks in (3, 5)]
    assert 0 < wide[1] - wide[0] == narrow[1] - narrow[0]


def test_reading_more_variables_from_files_takes_no_more_tasks(tmp_path):
    simulate_network(1, 6, levels=40).sonde.to_shadoz(tmp_path, investigator="simulated")
    files = sorted(tmp_path.iterdir())

    def for_a_chunk(variables):
        def means(count):
            ds = xsonde.open_sondes(files[:count], chunks=1)
            return ds.sonde.regrid(altitude=EDGES, variables=variables).sonde.average()

        return added_tasks(means(3), means(6))

    assert 0 < for_a_chunk([OZONE, "relative_humidity", "wind_speed"]) == for_a_chunk([OZONE])


def test_arrays_from_files_and_their_means_can_be_cloned(tmp_path):
    simulate_network(1, 3, levels=40).sonde.to_shadoz(tmp_path, investigator="simulated")
    ds = xsonde.open_sondes(tmp_path, chunks=2)
    for array in (ds[OZONE].data, ds.sonde.total_column().sonde.average().total_column.data):
        np.testing.assert_array_equal(clone(array), array)


def test_comparing_flights_from_files_parses_none_of_them(tmp_path, no_compute):
    simulate_network(1, 3, levels=40).sonde.to_shadoz(tmp_path, investigator="simulated")
    ds = xsonde.open_sondes(tmp_path, chunks=2)
    with no_compute():
        compared = ds.sonde.compare(ds.isel(profile=[0, 2]), altitude=EDGES)
    assert abs(compared.difference).max() == 0
