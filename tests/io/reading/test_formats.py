"""What each format's fields become."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.io.reading import samples
from tests.io.reading.samples import NDACC, NILU, SHADOZ_5, SHADOZ_6, WOUDC_1, WOUDC_2, flight
from xsonde import Correction as C

ROUTINE = C.BACKGROUND | C.PUMP_EFFICIENCY
METADATA = {
    SHADOZ_6: {
        "file_format": "shadoz",
        "sonde_type": "ENSCI",
        "sonde_model": "2Z",
        "solution": "1.0% full buffer",
        "flow_correction": 1.5,
        "background_current": 0.03,
        "background_method": "constant",
        "pump_table": "Komhyr 1995",
        "transfer_function": "ENSCI 1.0% full buffer to ENSCI 0.5% half buffer",
        "corrections_applied": ROUTINE | C.FLOW_RATE | C.PUMP_TEMPERATURE | C.TRANSFER_FUNCTION,
        "reported_integrated_column": 243.9,
    },
    SHADOZ_5: {
        "serial_number": "Z12345",
        "radiosonde_type": "ModemM10",
        "solution": "0.5% half buffer",
        "background_current": np.nan,
        "corrections_applied": C.PUMP_EFFICIENCY,
        "reported_total_column": 243.9 + 55.5,
    },
    WOUDC_1: {
        "station_id": "WOUDC 077",
        "sonde_type": "ENSCI",
        "solution": "",
        "flow_time": 28.5,
        "background_current": 0.03,
        "thermistor_position": "inside pump",
        "pump_table": "own",
        "normalization_factor": 1.021,
        "reference_total_column": 317,
        "corrections_applied": ROUTINE,
    },
    WOUDC_2: {
        "solution": "0.5% half buffer",
        "flow_time": 30,
        "flow_correction": 100 / 0.98 - 100,
        "response_time": 24,
        "background_current": 0.045,
        "background_current_0": 0.01,
        "background_method": "pressure dependent",
        "motor_current": 85,
        "pump_vacuum": 610,
        "radiosonde_type": "Vaisala RS41",
        "reference_total_column": 317,
        "corrections_applied": ROUTINE | C.FLOW_RATE | C.PRESSURE_DEPENDENT_BACKGROUND,
    },
    NDACC: {
        "solution": "1.0% tenth buffer",
        "flow_correction": 2,
        "laboratory_temperature": 295.15,
        "background_current": 0.03,
        "background_current_0": np.nan,
        "background_current_2": 0.04,
        "normalization_factor": np.nan,
        "reported_integrated_column": 243.9,
        "transfer_function": "",
        "corrections_applied": ROUTINE | C.FLOW_RATE,
    },
    NILU: {
        "sonde_type": "SPC",
        "solution": "1.0% full buffer",
        "flow_time": 28.5,
        "laboratory_temperature": 295.15,
        "background_current": 0.03,
        "background_current_0": np.nan,
        "reference_total_column": 301,
        "normalization_factor": 1.021,
        "corrections_applied": ROUTINE | C.PRESSURE_DEPENDENT_BACKGROUND,
    },
}


@pytest.mark.parametrize("sample", samples.ALL)
def test_time_place_and_levels(sample, either_parser):
    ds = flight(sample)
    assert ds.time == (np.datetime64("2014-03-17T11:04") if sample == SHADOZ_5 else samples.LAUNCH)
    assert (ds.station, ds.latitude, ds.longitude) == ("São Tomé", -21.5, 55.25)
    assert ds.pressure.values.tolist() == samples.PRESSURE
    assert_allclose(ds.ozone_partial_pressure, samples.OZONE)
    assert_allclose(ds.geopotential_height, samples.HEIGHT)
    assert_allclose(ds.temperature, samples.TEMPERATURE)
    assert_allclose(ds.pump_temperature, samples.PUMP_TEMPERATURE)
    assert_allclose(ds.relative_humidity, samples.HUMIDITY)
    assert_allclose(ds.cell_current, np.nan if sample in (WOUDC_1, NILU) else samples.CURRENT)


@pytest.mark.parametrize("sample", samples.ALL)
def test_metadata(sample):
    ds, expected = flight(sample), METADATA[sample]
    for name, value in expected.items():
        wanted = pytest.approx(value, nan_ok=True) if isinstance(value, float) else value
        assert ds[name].item() == wanted, name


@pytest.mark.parametrize("sample", [WOUDC_2, NDACC])
def test_reported_uncertainty(sample):
    assert_allclose(flight(sample).reported_ozone_uncertainty, np.linspace(0.2, 0.55, 8))


def test_uncertainty_rows_are_matched_by_duration():
    stated = flight(WOUDC_2, "\n290,0.5,0.25", "").reported_ozone_uncertainty
    assert_allclose(stated[:3], [0.2, np.nan, 0.3])


def test_every_header_field_is_kept():
    shadoz, woudc, ames = (json.loads(flight(s).header.item()) for s in (SHADOZ_6, WOUDC_1, NDACC))
    assert shadoz["Comment"] == ["see: the notes", "second"]
    assert shadoz["STATION"] == "São Tomé, Testland"
    assert woudc["DATA_GENERATION.ScientificAuthority"] == "Upper air, Testland"
    assert woudc["PUMP_CORRECTION.Pressure"] == ["3", "10", "50", "100", "1000"]
    assert woudc["comments"] == ["Invented values"]
    assert ames["Residual ozone from sonde [DU]"] == "55.5"
    assert ames["comments"] == ["A normal comment"]


@pytest.mark.parametrize(
    ("sample", "old", "new", "bit", "is_set"),
    [
        (SHADOZ_6, ": 1.50", ": 9000", C.FLOW_RATE, False),
        (SHADOZ_6, "Function                 : Yes", "Function : No", C.TRANSFER_FUNCTION, False),
        (SHADOZ_6, "Correction    : No\nP", "Correction: Yes\nP", C.ABSORPTION_EFFICIENCY, True),
        (SHADOZ_6, "Offset Correction    : No", "Offset Correction : Yes", C.PRESSURE_OFFSET, True),
        (SHADOZ_6, "Komhyr et al., 1995", "None", C.PUMP_EFFICIENCY, False),
        (SHADOZ_5, ": 05\n", ": 05.1 Reprocessed\n", C.PUMP_TEMPERATURE, True),
        (NDACC, " 1.02 ", " -1.02 ", C.FLOW_RATE, False),
        (NDACC, "\nyes\n", "\nno\n", C.BACKGROUND, False),
        (NDACC, " 55.5 -1\n", " 55.5 1.04\n", C.NORMALIZATION, True),
        (WOUDC_1, "Constant_ib2", "none", C.BACKGROUND, False),
    ],
)  # fmt: skip
def test_corrections_follow_the_header(sample, old, new, bit, is_set):
    assert bool(flight(sample).corrections_applied & bit) != is_set
    assert bool(flight(sample, old, new).corrections_applied & bit) == is_set


def test_a_transfer_function_in_words_keeps_them():
    ds = flight(NDACC, "z" * 20 + "\npump", "Own fit of 2018\npump")
    assert ds.transfer_function == "Own fit of 2018"
    assert ds.corrections_applied & C.TRANSFER_FUNCTION


@pytest.mark.parametrize(
    ("summary", "is_applied"),
    [
        ("243.90,2,310.0,1.1,341", False),  # the profile gives 310 DU, which is 341 / 1.1
        ("243.90,,,1.1,341", False),
        ("243.90,2,310.0,1.1,310", True),
        ("243.90,,,1.1,310", True),
        ("221.73,2,281.8,1.1,310", True),  # the header has the columns from before the scaling
        ("221.73,,,1.1,290", True),
        ("243.90,2,310.0,1.1,", True),
        ("243.90,2,310.0,-1.1,310", False),
    ],
)
def test_a_positive_factor_counts_as_applied_if_nothing_speaks_against_it(summary, is_applied):
    ds = flight(WOUDC_1, "243.90,2,310.0,-1.021,317", summary)
    assert ds.normalization_factor == 1.1
    assert bool(ds.corrections_applied & C.NORMALIZATION) == is_applied


def test_woudc_metadata_in_comments():
    comments = (
        "* Sensor air flow rate (calibrator and ozonesonde pumps operating) (sec/100cm^3): 28.5\n"
        "* Sensor air flow rate (ozonesonde pump only operating) (sec/100cm^3): 29.5\n"
        "* Concentration of cathode solution (g/l): 5.0\n"
        "* Amount of cathode solution (cm3): 2.5\n"
    )
    ds = samples.read(samples.text_of(WOUDC_1) + comments)
    assert (ds.flow_time, ds.solution, ds.cathode_volume) == (29.5, "0.5% half buffer", 2.5)
    assert ds.sizes["level"] == 8


@pytest.mark.parametrize(("name", "kind"), [("Brewer-Mast", "Brewer-Mast"), ("KC", "KC")])
def test_sondes_that_are_not_ecc(name, kind):
    assert flight(WOUDC_1, "ECC,2Z,12345", f"{name},na,na").sonde_type == kind


def test_ames_units_and_wrapped_levels(either_parser):
    text = samples.text_of(NILU, "pressure (mPa)", "pressure (nbar)", "1 0.001 1", "1 0.01 1")
    lines = text.splitlines()
    wrapped = [part for row in lines[-8:] for part in (row[:26], row[26:])]
    ds = samples.read("\n".join([*lines[:-8], *wrapped, ""]))
    assert_allclose(ds.ozone_partial_pressure, samples.OZONE)
