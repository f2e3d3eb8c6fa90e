"""What an archive asks for beside the measurement: from the user, or else the flight's header."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from xsonde.core.errors import XsondeError, raise_faults
from xsonde.io.export.outgoing import Outgoing
from xsonde.io.record import unescaped
from xsonde.io.safe_text import one_line

#: One value for all flights, or one for each station by its name.
Credit: TypeAlias = str | int | Mapping[str, str | int] | None


@dataclass(frozen=True)
class _Kind:
    meaning: str
    #: The fields that hold it in the headers of the formats that xsonde reads.
    fields: tuple[str, ...]
    pattern: str = ".{1,500}"
    names_station: bool = False


KINDS = {
    "investigator": _Kind(
        "the scientist who answers for the data",
        (
            *("Station Principal Investigator(s)", "DATA_GENERATION.ScientificAuthority"),
            *("Originator", "PI_NAME", "investigator"),
        ),
    ),
    "agency": _Kind(
        "the organization that submits the data",
        ("DATA_GENERATION.Agency", "Organization", "PI_AFFILIATION", "agency"),
    ),
    "station_id": _Kind("the station's WOUDC number, such as 256", (), r"\d{1,4}", True),
    "country": _Kind(
        "the ISO 3166 code of the station's country, such as NZL",
        ("PLATFORM.Country", "country"),
        r"[A-Za-z*][A-Za-z]{2}",  # WOUDC has *IW for international waters
    ),
    "gaw_id": _Kind(
        "the station's three-letter GAW identifier, such as NRB",
        ("PLATFORM.GAW_ID", "gaw_id"),
        "[A-Za-z]{3}",
        True,
    ),
    "data_version": _Kind(
        "the version of the data, such as 1.0",
        ("DATA_GENERATION.Version", "Data version of data owner", "data_version"),
        r"\d{1,4}(\.\d{1,4}){0,2}",
    ),
}


def check_given(given: Mapping[str, Credit], stations: Sequence[str]) -> None:
    """Refuse values that no archive takes, and one station's identifier for several stations."""
    faults = []
    for name, credit in given.items():
        kind = KINDS[name]
        if isinstance(credit, Mapping):
            values = list(credit.values())
        else:
            values = [] if credit is None else [credit]
            if values and kind.names_station and len(stations) > 1:
                faults.append(
                    f"{name} names one station, but the flights are from {len(stations)}: write "
                    f"them apart, or give a dict such as {{{stations[0]!r}: {credit!r}, ...}}"
                )
        faults += [
            f"{name} must be {kind.meaning}, not {value!r}"
            for value in values
            if not re.fullmatch(kind.pattern, one_line(value))
        ]
    if len(faults) == 1:
        raise XsondeError(faults[0])
    raise_faults("These arguments cannot be used", faults)


def credits_of(flight: Outgoing, given: Mapping[str, Credit]) -> dict[str, str]:
    """The credits that are known for this flight."""
    found = {}
    for name, kind in KINDS.items():
        credit = given.get(name)
        credit = credit.get(flight.text("station")) if isinstance(credit, Mapping) else credit
        candidates = _from_flight(flight, name) if credit is None else [credit]
        if valid := [c for c in map(one_line, candidates) if re.fullmatch(kind.pattern, c)]:
            found[name] = valid[0]
    return found


def _from_flight(flight: Outgoing, name: str) -> list[str]:
    if name == "station_id":
        return [flight.text(name).removeprefix("WOUDC ")]
    if name == "data_version" and flight.is_changed:
        return []  # other values are another version
    stated = flight.kept(*KINDS[name].fields)
    if flight.text("file_format") == "geoms":  # "Last;First" and "Institute;ACRONYM"
        stated = stated.rpartition(";")[2] if name == "agency" else stated.replace(";", ", ")
    return [unescaped(flight.earlier_record.get(name, "")), stated]


def request_for(name: str) -> str:
    """Ask for a credit by its name in Python and on the command line."""
    return f"{name}= (--{name.replace('_', '-')}): {KINDS[name].meaning}"
