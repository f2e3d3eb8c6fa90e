"""Each kind of slip that real archives hold, on a sample with known values."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.io.reading import samples
from tests.io.reading.samples import (
    HEIGHT,
    HUMIDITY,
    NDACC,
    NILU,
    OZONE,
    PRESSURE,
    SHADOZ_5,
    SHADOZ_6,
    WOUDC_1,
    WOUDC_2,
    flight,
    read,
    text_of,
    woudc_with_profile,
)
from xsonde import FileError

NAMES = (
    "Pressure,O3PartialPressure,Temperature,WindSpeed,WindDirection,LevelCode,Duration,GPHeight,"
    "RelativeHumidity,SampleTemperature"
)


@pytest.mark.parametrize(
    ("sample", "old", "new", "variable"),
    [
        (SHADOZ_6, "30.75", "9000.74", "pump_temperature"),
        (SHADOZ_6, " 3.2500", " 8640.0", "ozone_partial_pressure"),
        (SHADOZ_6, "850.50", "8998.55", "pressure"),
        (SHADOZ_6, "   290 ", "  9000 ", "elapsed_time"),
        (SHADOZ_6, "   290 ", "100000 ", "elapsed_time"),
        (SHADOZ_6, " 1.480", " -18.068", "geopotential_height"),
        (WOUDC_1, ",3.25,", ",-32768.0,", "ozone_partial_pressure"),
        (WOUDC_1, ",3.25,", ",99.9,", "ozone_partial_pressure"),
        (WOUDC_1, ",64,", ",///,", "relative_humidity"),
        (WOUDC_1, ",64,", ",-1,", "relative_humidity"),
        (WOUDC_1, ",1480,", ",9999,", "geopotential_height"),
        (WOUDC_1, ",9.25,", ",-99.9,", "temperature"),
        (NILU, "  64 ", " 999 ", "relative_humidity"),
        (NILU, "  64 ", " 99999 ", "relative_humidity"),
        (NILU, " 3250 ", " 99999 ", "ozone_partial_pressure"),
    ],
)
def test_no_fill_value_survives(sample, old, new, variable):
    expected = flight(sample)[variable].values
    expected[1] = np.nan
    assert_allclose(flight(sample, old, new)[variable], expected)


def test_real_values_that_look_like_codes_are_kept():
    assert flight(WOUDC_1, ",12050,", ",9999,").geopotential_height[3] == 9999
    assert flight(WOUDC_1, "1008.25", "999.9").pressure[0] == 999.9
    assert flight(WOUDC_1, ",3.25,", ",-0.2,").ozone_partial_pressure[1] == -0.2
    assert flight(WOUDC_1, ",13.25,", ",132.5,").ozone_partial_pressure[6] == 132.5
    assert flight(SHADOZ_6, "  5300 ", "  9000 ", "  6270 ", "  9500 ").elapsed_time[6] == 9000


def test_heights_under_the_name_of_the_wind():
    rows = [
        f"{p},{o},-20,{h},{u}" for p, o, h, u in zip(PRESSURE, OZONE, HEIGHT, HUMIDITY, strict=True)
    ]
    ds = woudc_with_profile(NAMES, ["Presión,Ozono,Temp,Altura,RH", "hPa,[mPa],°C,gpm,%", *rows])
    assert_allclose(ds.geopotential_height, HEIGHT)
    assert_allclose(ds.relative_humidity, HUMIDITY)
    assert ds.wind_speed.isnull().all()
    assert ds.wind_direction.isnull().all()
    assert "field 4 is the height" in ds.reader_notes.item()


def test_short_rows_of_real_winds():
    ds = woudc_with_profile(NAMES, ["1000,2,7", "500,2,-20,25,270", "10,6,-50,110,285"])
    assert_allclose(ds.wind_speed, [np.nan, 25, 110])
    assert ds.reader_notes == ""


def test_wind_speed_and_direction_under_each_others_names():
    ds = woudc_with_profile(NAMES, ["1000,2,7,90,5", "500,2,-20,270,25", "10,6,-50,285,110"])
    assert_allclose(ds.wind_speed, [5, 25, 110])
    assert_allclose(ds.wind_direction, [90, 270, 285])


def test_columns_go_by_name():
    ds = woudc_with_profile("Remark,RelativeHumidty,O3PartialPressure,Pressure", ["ok,50,2,900"])
    assert (ds.relative_humidity, ds.ozone_partial_pressure, ds.pressure) == (50, 2, 900)


def test_temperatures_on_the_other_scale():
    rows = [f"{p},2,{t}" for p, t in zip(PRESSURE, samples.TEMPERATURE, strict=True)]
    ds = woudc_with_profile("Pressure,O3PartialPressure,Temperature", rows)
    assert_allclose(ds.temperature, samples.TEMPERATURE)
    assert_allclose(flight(NDACC, "295.15", "22.0").laboratory_temperature, 295.15)


def test_pressure_in_another_unit_is_refused():
    with pytest.raises(FileError, match="its column or its unit is wrong"):
        woudc_with_profile("Pressure,O3PartialPressure", [f"{100 * p},2" for p in PRESSURE])


@pytest.mark.parametrize(
    ("sample", "edits", "note"),
    [
        (SHADOZ_5, (), "swapped"),
        (SHADOZ_6, (" -21.4", "  21.4", " -21.50000", "  21.50000"), "wrong sign"),
        (WOUDC_2, (), ""),
    ],
)
def test_the_track_begins_at_the_station(sample, edits, note):
    ds = flight(sample, *edits)
    assert_allclose(ds.drift_latitude, np.linspace(-21.5, -21.43, 8))
    assert_allclose(ds.drift_longitude, np.linspace(55.25, 55.39, 8))
    assert note in ds.reader_notes.item()


@pytest.mark.parametrize("location", ["-27.17,250.58", "-109.42,-27.17", "27.17 S,109.42 W"])
def test_station_coordinates(location):
    ds = flight(WOUDC_1, "-21.5,55.25", location)
    assert (ds.latitude, ds.longitude) == (-27.17, -109.42)


@pytest.mark.parametrize(
    ("old", "new"),
    [("-1.021", "-1,021"), ("28.5,Constant", "28.5.Constant"), ("0.03,28.5", "0,03,28.5")],
)
def test_one_slipped_mark_is_mended(old, new):
    ds = flight(WOUDC_1, old, new)
    assert (ds.normalization_factor, ds.reference_total_column) == (1.021, 317)
    assert (ds.flow_time, ds.background_current, ds.background_method) == (28.5, 0.03, "constant")
    assert "was read as" in ds.reader_notes.item()


def test_a_row_that_can_be_mended_in_two_ways_is_not_used():
    ds = flight(WOUDC_1, "-21.5,55.25,35", "-21.5,55,25,35")
    assert ds.latitude == -21.5
    assert ds.longitude.isnull()
    assert "shifted fields" in ds.reader_notes.item()


@pytest.mark.parametrize(
    ("old", "new"),
    [("100,1.007", "10,1.007"), ("3,1.241", "2,1.012\n3,1.241"), ("3,1.241", "3,1.241\n3,1.241")],
)
def test_slips_in_a_pump_table(old, new):
    table = flight(WOUDC_1, old, new)[["pump_table_pressure", "pump_table_factor"]]
    table = table.dropna("pump_node")
    assert table.pump_table_pressure.values.tolist() == [3, 10, 50, 100, 1000]
    assert table.pump_table_factor.values.tolist() == [1.241, 1.066, 1.018, 1.007, 1]


@pytest.mark.parametrize(
    ("stamp", "expected"),
    [
        ("-06:00:00,2008-1-12,20:05", "2008-01-13T02:05"),
        ("00:00:00,14/12/00,3:04:05", "2000-12-14T03:04:05"),
        ("+10:00:00,17.03.2014,3:04:05 AM", "2014-03-16T17:04:05"),
    ],
)
def test_launch_times_are_utc(stamp, expected):
    assert flight(WOUDC_1, "+04:00:00,2014-03-17,15:04:30", stamp).time == np.datetime64(expected)


@pytest.mark.parametrize(
    ("launched", "written", "name", "day", "evidence"),
    [
        ("04/03/14", "25/12/2014", "f", "2014-03-04", "other date"),
        ("04/03/14", "12/25/14", "f", "2014-04-03", "other date"),
        ("04/03/14", "2015-01-01", "20140403.ecc.csv", "2014-04-03", "name"),
        ("14/03/17", "2018-01-01", "20140317.ecc.csv", "2014-03-17", "name"),
        ("04/03/2014", "2014-03-20", "f", "2014-03-04", "written"),
    ],
)
def test_day_or_month_first_is_settled_by_evidence(launched, written, name, day, evidence):
    ds = read(text_of(WOUDC_1, "2014-03-17", launched, "2014-04-02", written), name)
    assert ds.time == np.datetime64(f"{day}T11:04:30")
    assert evidence in ds.reader_notes.item()


def test_day_or_month_first_is_never_guessed():
    with pytest.raises(FileError, match=r"line 24: .* may be 2004-03-14 or 2014-03-04 or 2014-04"):
        flight(WOUDC_1, "2014-03-17", "04/03/14", "2014-04-02", "2015-01-01")


@pytest.mark.parametrize("name", ["EASTER ISLAND", "EasterIsland", "Easter  Island"])
def test_station_spellings(name):
    assert flight(WOUDC_1, "São Tomé", name).station == "Easter Island"
