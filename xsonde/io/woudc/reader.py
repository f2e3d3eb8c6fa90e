"""Reading WOUDC extended CSV ozonesonde files, with or without the pre-flight tables."""

import math
import re
from typing import Any

import numpy as np

from xsonde.core.flags import Correction
from xsonde.io.flight import FileContent, Flight
from xsonde.io.header_fields import (
    ROUTINE_CORRECTIONS,
    HeaderFields,
    background_bits,
    flow_lengthening,
    identify_sonde,
    is_denial,
    known,
    noting_unknown,
    station_name,
)
from xsonde.io.launch_time import launch_time
from xsonde.io.positions import parse_degrees
from xsonde.io.pump_nodes import own_pump_table
from xsonde.io.text import is_missing, name_key, number_or_nan
from xsonde.io.woudc.normalization import is_normalized
from xsonde.io.woudc.profile import find_profile
from xsonde.io.woudc.shifted import mended_row
from xsonde.io.woudc.tables import ExtendedCsv, category_of, split_tables
from xsonde.sonde import spellings
from xsonde.sonde.vocabulary import SondeType

_LEVEL_TABLES = ("PROFILE", "PROFILE_UNCERTAINTY", "PRELAUNCH", "DESELECTED_DATA")
#: The two forms keep the same facts in different tables, so these are read as one.
_FLIGHT_TABLES = (
    *("AUXILIARY_DATA", "FLIGHT_SUMMARY", "OZONE_REFERENCE"),
    *("PREFLIGHT_SUMMARY", "SAMPLING_METHOD", "PUMP_SETTINGS"),
)
_PLAIN_NUMBERS = {
    "integratedo3": "reported_integrated_column",
    "sondetotalo3": "reported_total_column",
    "totalo3": "reference_total_column",
    "ib0": "background_current_0",
    "ib1": "background_current_1",
    "ib2": "background_current_2",
    "solutionvolume": "cathode_volume",
    "motorcurrent": "motor_current",
    "headpressure": "pump_pressure",
    "vacuumpressure": "pump_vacuum",
}
_NAMED_BACKGROUND = re.compile(r"ibg?_?([012])", re.IGNORECASE)


class WoudcReader:
    """The extended CSV format of the World Ozone and Ultraviolet Radiation Data Centre."""

    name = "woudc"

    def recognizes(self, content: FileContent) -> bool:
        """A #CONTENT table. Its category is checked on reading, to say what the file is."""
        return category_of(content.start) is not None

    def read(self, content: FileContent) -> Flight:
        """Read the tables of metadata, and find the levels."""
        file = split_tables(content.text, content.name)
        _check_category(file, content)
        levels = find_profile(file, content)
        header = file.header(without=_LEVEL_TABLES)
        notes: list[str] = []
        fields = {k: v for name in _FLIGHT_TABLES for k, v in _row(file, name, notes).items()}
        tabled = station_of(file, notes) | _instrument(file, fields, notes)
        tabled |= _preparation(fields, notes) | _pump_table(file, notes)
        metadata = _with_comments(known(tabled), file.comments, notes)
        metadata["time"] = _launch(file, content, notes)
        metadata["corrections_applied"] = _corrections(metadata, fields)
        factor = _number(fields, "normalizationfactor", "correctionfactor")
        if abs(factor) != 1 or "reference_total_column" in metadata:
            metadata |= known({"normalization_factor": abs(factor)})
        if is_normalized(factor, metadata, levels, content, notes):
            metadata["corrections_applied"] |= Correction.NORMALIZATION
        return Flight(metadata, levels, header, notes)


def _check_category(file: ExtendedCsv, content: FileContent) -> None:
    tables = file.named("CONTENT")
    if not tables:
        raise content.error("a WOUDC file begins with a #CONTENT table", 1)
    category = tables[0].first_row().get("category", "")
    if category and "sonde" not in category.lower():
        cause = f"it is a WOUDC file of the category {category[:40]!r}, not an ozonesonde flight"
        if name_key(category) == "totalozone":
            cause += "; xsonde.open_total_ozone reads it"
        raise content.error(cause, tables[0].line + 1)


def _row(file: ExtendedCsv, name: str, notes: list[str]) -> dict[str, str]:
    return next((mended_row(table, notes) for table in file.named(name)), {})


def _number(fields: dict[str, str], *keys: str) -> float:
    for key in keys:
        if key in fields and not math.isnan(value := number_or_nan(fields[key])):
            return value
    return math.nan


def _launch(file: ExtendedCsv, content: FileContent, notes: list[str]) -> np.datetime64:
    tables = file.named("TIMESTAMP")
    if not tables:
        raise content.error("no #TIMESTAMP table comes before this", file.named("PROFILE")[0].line)
    row, line = tables[0].first_row(), next(tables[0].rows(), (tables[0].line,))[0]
    day, time, offset = ((row.get(key, ""), line) for key in ("date", "time", "utcoffset"))
    if is_missing(offset[0]):
        notes.append("The file gives no offset from UTC, so its time was taken for UTC.")
    written = file.first_row("DATA_GENERATION").get("date", "")
    return launch_time(content, day, time, notes, offset=offset, written=written)


def station_of(file: ExtendedCsv, notes: list[str]) -> dict[str, Any]:
    """The station's name, number and place, in a file of any category."""
    platform, location = _row(file, "PLATFORM", notes), _row(file, "LOCATION", notes)
    number = platform.get("id", "").removesuffix(".0").lstrip("0")
    return {
        "station": station_name(platform.get("name", "")),
        "station_id": f"WOUDC {number.zfill(3)}" if number else "",
        "latitude": parse_degrees(location.get("latitude", "")),
        "longitude": parse_degrees(location.get("longitude", "")),
        "elevation": _number(location, "height"),
    }


def _instrument(file: ExtendedCsv, fields: dict[str, str], notes: list[str]) -> dict[str, Any]:
    sonde, radiosonde = _row(file, "INSTRUMENT", notes), _row(file, "RADIOSONDE", notes)
    name = sonde.get("name", "")
    found = identify_sonde(f"{name} {sonde.get('model', '')}", sonde.get("number", ""))
    if (kind := spellings.sonde_type(name)) not in ("", SondeType.ECC):
        found["sonde_type"] = kind
    elif name and not found["sonde_type"]:
        found["sonde_type"] = str(SondeType.OTHER)
    maker_and_model = (radiosonde.get(key, "") for key in ("manufacturer", "name", "model"))
    solution, place = fields.get("solutiontype", ""), fields.get("sampletemperaturetype", "")
    return found | {
        "radiosonde_type": " ".join(filter(None, maker_and_model)) or fields.get("meteosonde", ""),
        "solution": noting_unknown("solution", spellings.solution(solution), solution, notes),
        "thermistor_position": spellings.thermistor_position(place),
    }


def _preparation(fields: dict[str, str], notes: list[str]) -> dict[str, Any]:
    found: dict[str, Any] = {name: _number(fields, key) for key, name in _PLAIN_NUMBERS.items()}
    method = _background_text(fields)
    named = _NAMED_BACKGROUND.search(method)
    found["background_method"] = spellings.background_method(method)
    found["background_current"] = _number(fields, "ibcorrected", f"ib{named[1] if named else 2}")
    found["flow_time"] = _flow_time(_number(fields, "pumpflowrate", "pumprate"), notes)
    # Minutes by the guide, but stations write seconds too, and a cell takes about 25 s.
    response = _number(fields, "ozonesonderesponsetime")
    found["response_time"] = round(response * 60, 9) if response < 3 else response
    if 0.8 < (wetting := _number(fields, "correctionwettingflow")) < 1.2:
        found["flow_correction"] = flow_lengthening(wetting)
    elif not math.isnan(wetting):
        notes.append(f"CorrectionWettingFlow, {wetting:g}, is no factor on the flow: left out.")
    return found


def _background_text(fields: dict[str, str]) -> str:
    return fields.get("backgroundcorrection") or fields.get("backgroundcorr", "")


def _flow_time(flow: float, notes: list[str]) -> float:
    """Either form has either unit, but a pump takes near 28 s for 100 mL: 214 mL/min, 3.6 mL/s."""
    if 2 < flow < 6:
        notes.append(f"The flow rate {flow:g} was taken to be in mL/s.")
        return 100 / flow
    return 6000 / flow if 120 < flow < 400 else flow


def _pump_table(file: ExtendedCsv, notes: list[str]) -> dict[str, Any]:
    for table in file.named("PUMP_CORRECTION")[:1]:
        keys = table.keys
        rows = [dict(zip(keys, r, strict=False)) for _, r in table.rows() if len(r) <= len(keys)]
        nodes = [
            (_number(row, "pressure"), _number(row, "pumpcorrectionfactor", "correction"))
            for row in rows[:200]
        ]
        if left_out := sum(len(row) > len(keys) for _, row in table.rows()):
            notes.append(f"{left_out} rows of #PUMP_CORRECTION have too many fields: left out.")
        return own_pump_table(nodes, notes)
    return {}


def _with_comments(tabled: dict[str, Any], comments: list[str], notes: list[str]) -> dict[str, Any]:
    """Add what a translation from NASA Ames or SHADOZ has left in ``* name: value`` comments."""
    pairs = [(k.strip(), v.strip()) for c in comments for k, _, v in [c.rpartition(": ")] if k]
    if not pairs:
        return tabled
    fields = HeaderFields(pairs)
    commented = fields.metadata(notes)
    if tabled.get("sonde_type") == SondeType.ECC and commented.get("sonde_type"):
        del tabled["sonde_type"]
    flow = tabled.get("flow_time")
    if flow == fields.number("calibrator_flow_time") != commented.get("flow_time", flow):
        del tabled["flow_time"]
        notes.append(
            f"PumpRate, {flow:g} s, was measured with the calibrator's pump running; the comment's "
            f"{commented['flow_time']:g} s for the sonde's pump alone was used."
        )
    return commented | tabled


def _corrections(metadata: dict[str, Any], fields: dict[str, str]) -> Correction:
    bits = Correction(metadata.get("corrections_applied", ROUTINE_CORRECTIONS))
    if is_denial(_background_text(fields)):
        metadata.pop("background_current", None)
        bits &= ~(Correction.BACKGROUND | Correction.PRESSURE_DEPENDENT_BACKGROUND)
    elif bits & Correction.BACKGROUND:
        bits |= background_bits(metadata.get("background_method", ""))
    return bits | Correction.FLOW_RATE if metadata.get("flow_correction") else bits


READER = WoudcReader()
