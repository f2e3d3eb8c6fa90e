"""A flight's metadata from the free text above its table, and from the user's constants."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from xsonde.core.errors import XsondeError
from xsonde.core.flags import Correction
from xsonde.core.units import magnitude_in
from xsonde.core.variables import VARIABLES
from xsonde.io.dates import parse_datetime
from xsonde.io.flight import FileContent
from xsonde.io.flight_file import PUMP_NODE_VARIABLES
from xsonde.io.header_fields import (
    background_bits,
    header_record,
    identify_sonde,
    known,
    noting_unknown,
    says_nothing,
)
from xsonde.io.launch_time import Field, launch_time
from xsonde.io.lines import Line
from xsonde.io.mapped.levels import to_table_units, unknown_variable
from xsonde.io.positions import parse_degrees
from xsonde.io.record import RESTORED
from xsonde.io.text import excerpt, number_or_nan
from xsonde.io.unit_spellings import header_conversion
from xsonde.sonde import spellings

#: The words that a value follows, or a pattern whose one group is the value.
Label: TypeAlias = str | re.Pattern[str]
Labels: TypeAlias = Mapping[str, Label | tuple[Label, str]]

_AROUND_VALUE = ' \t\xa0\u202f:=,;"'
_NUMBER_THEN_UNIT = re.compile(r"([-+]?[.,]?\d[\d.,]*(?:[eE][-+]?\d+)?)(?:\s*([^\d\s.,].*))?")
_FINDABLE = (
    "date",
    *(name for name in RESTORED if not VARIABLES[name].flags and name not in PUMP_NODE_VARIABLES),
)


def header_faults(labels: Labels, constants: Mapping[str, Any]) -> list[str]:
    """All that is wrong with the labels and the constants."""
    faults = [unknown_variable(n, _FINDABLE, "header") for n in labels if n not in _FINDABLE]
    faults += [unknown_variable(n, RESTORED, "constants") for n in constants if n not in RESTORED]
    for name in filter(_FINDABLE.__contains__, labels):
        try:
            _check_label(name, *_label_and_units(labels[name]))
        except XsondeError as error:
            faults.append(f"{name}: {error}")
    for name in filter(RESTORED.__contains__, constants):
        try:
            _constant(name, constants[name])
        except (TypeError, ValueError) as error:
            faults.append(f"{name}: {error}")
    return faults


def _label_and_units(entry: Label | tuple[Label, str]) -> tuple[Label, str]:
    label, *units = entry if isinstance(entry, tuple) and entry else (entry or "",)
    return label, " ".join(map(str, units))


def _check_label(name: str, label: Label, units: str) -> None:
    if not (
        label.groups == 1 if isinstance(label, re.Pattern) else isinstance(label, str) and label
    ):
        raise XsondeError("give a label, or a compiled pattern with one group")
    if units and (name == "date" or not VARIABLES[name].units):
        raise XsondeError("it is no number, so it takes no unit")
    if units:
        to_table_units(name, str(units))


def _constant(name: str, value: Any) -> Any:
    definition = VARIABLES[name]
    if name == "time":
        return parse_datetime(str(value))
    if definition.flags:
        return definition.flags(value)
    if name in spellings.CONTROLLED_VARIABLES:
        return spellings.vocabulary_value(name, value)
    if definition.units is None:
        return str(value)
    numbers = magnitude_in(value, definition.units, "it")
    return tuple(np.ravel(numbers)) if name in PUMP_NODE_VARIABLES else float(numbers)


def flight_metadata(
    content: FileContent,
    above: Sequence[Line],
    labels: Labels,
    constants: Mapping[str, Any],
    notes: list[str],
) -> dict[str, Any]:
    """What the header gives, and the constants for the rest."""
    metadata = {name: _constant(name, value) for name, value in constants.items()}
    found = {}
    for name, entry in labels.items():
        label, units = _label_and_units(entry)
        if (field := _find(label, above, content.name)) is None:
            sought = label if isinstance(label, str) else label.pattern
            notes.append(f"The header lacks {excerpt(sought)} ({name}).")
        elif name in ("date", "time"):
            found[name] = field
        else:
            metadata |= known({name: _value(name, field[0], units, notes)})
    if found:
        day = found.get("date") or found["time"]
        time = found.get("time", ("", None)) if "date" in found else ("", day[1])
        metadata["time"] = launch_time(content, day, time, notes)
    sonde = identify_sonde(metadata.get("sonde_type", ""), metadata.get("serial_number", ""))
    return {"corrections_applied": _usual_corrections(metadata)} | known(sonde) | metadata


def _find(label: Label, above: Sequence[Line], file_name: str) -> Field | None:
    if isinstance(label, re.Pattern):
        texts = [*((line.text, line.number) for line in above), (file_name.split("/")[-1], None)]
        matches = ((label.search(text), number) for text, number in texts)
        return next(
            (((match[1] or "").strip(), number) for match, number in matches if match), None
        )
    words = r"\s+".join(map(re.escape, label.split()))
    pattern = re.compile(rf'[\s#*"]*+{words}(?!(?<=\w)\w)(.*)', re.IGNORECASE)
    fields = [(found[1], line.number) for line in above if (found := pattern.match(line.text))]
    # "Station" is meant for "Station : Lauder" rather than for "Station height : 370".
    fields.sort(key=lambda field: field[0].lstrip(' "')[:1] not in ":=,;\t")
    return (fields[0][0].strip(_AROUND_VALUE), fields[0][1]) if fields else None


def _value(name: str, text: str, units: str, notes: list[str]) -> Any:
    if says_nothing(text):
        return ""
    if name in spellings.CONTROLLED_VARIABLES:
        return noting_unknown(name, getattr(spellings, name)(text), text, notes)
    if VARIABLES[name].units is None:
        return text
    found = _NUMBER_THEN_UNIT.fullmatch(text)
    digits, stated = found.groups("") if found else (text, "")
    number = parse_degrees(text) if name in ("latitude", "longitude") else number_or_nan(digits)
    if math.isnan(number):
        notes.append(f"The {name} {excerpt(text)} is no number, and was taken for missing.")
    scale, offset = to_table_units(name, units) if units else header_conversion(name, stated)
    return number * scale + offset


def _usual_corrections(metadata: Mapping[str, Any]) -> Correction:
    bits = background_bits(metadata.get("background_method", "")) | Correction.PUMP_EFFICIENCY
    if metadata.get("flow_correction"):
        bits |= Correction.FLOW_RATE
    return bits | Correction.TRANSFER_FUNCTION if metadata.get("transfer_function") else bits


def header_of(above: Sequence[Line]) -> dict[str, Any]:
    """The lines of ``key : value`` by key, and the others as they are."""
    parts = [line.text.partition(":") for line in above]
    pairs = (
        (key.strip("# \t"), value.strip(_AROUND_VALUE)) for key, colon, value in parts if colon
    )
    others = [text for text, colon, _ in parts if not colon]
    return header_record(pairs) | ({"other lines": others} if others else {})
