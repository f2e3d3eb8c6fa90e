"""Coordinates and winds that are swapped, lack their sign, or count from 0 to 360."""

import math
import re
from functools import lru_cache
from typing import Any

import numpy as np

from xsonde.core.arrays import Floats
from xsonde.io.text import number_or_nan

_HEMISPHERE = re.compile(r"([^a-z]*?)\s*(?:°|deg\w*)?\s*([nsew])(?:orth|outh|ast|est)?\.?")
#: How far, in degrees, the first fix may be from the station: near launch, and at any time.
_NEAR_LAUNCH, _IN_FLIGHT = 0.5, 3.0
_STRONGEST_JET = 150.0  # m/s


@lru_cache(maxsize=256)
def parse_degrees(text: str) -> float:
    """Read a coordinate that has a sign or a hemisphere (``54.5 S``); NaN if it is neither."""
    if found := _HEMISPHERE.fullmatch(text.strip().lower()[:40]):
        return abs(number_or_nan(found[1])) * (-1 if found[2] in "sw" else 1)
    return number_or_nan(text)


def degrees_apart(first: tuple[float, float], second: tuple[float, float]) -> float:
    """The distance between two nearby (latitude, longitude) points, in degrees of arc."""
    eastward = (first[1] - second[1] + 180) % 360 - 180
    return math.hypot(first[0] - second[0], eastward * math.cos(math.radians(first[0])))


def settle_station(metadata: dict[str, Any], notes: list[str]) -> None:
    """Swap coordinates of which only the swapped reading is possible, and wrap the longitude."""
    latitude, longitude = (float(metadata.get(n, math.nan)) for n in ("latitude", "longitude"))
    if 90 < abs(latitude) <= 360 and abs(longitude) <= 90:
        metadata["latitude"], metadata["longitude"] = longitude, latitude
        notes.append("The station's latitude and longitude are swapped, and were put right.")
    if 180 < metadata.get("longitude", 0) <= 360:
        metadata["longitude"] = round(metadata["longitude"] - 360, 9)


def settle_track(levels: dict[str, Floats], station: tuple[float, float], notes: list[str]) -> None:
    """Make the balloon's track begin at the station, if a swap or a sign is all it takes."""
    north, east = levels.get("drift_latitude"), levels.get("drift_longitude")
    if north is None or east is None:
        return
    is_fix = (np.abs(north) <= 360) & (np.abs(east) <= 360) & ((north != 0) | (east != 0))
    first = int(is_fix.argmax())
    if not is_fix[first]:
        return
    reach = _NEAR_LAUNCH if first <= 0.05 * len(north) else _IN_FLIGHT
    if not degrees_apart(station, (north[first], east[first])) > 2 * reach:
        return
    for fault, latitude, longitude in (
        ("latitude and longitude are swapped", east, north),
        ("latitude has the wrong sign", -north, east),
        ("longitude has the wrong sign", north, -east),
        ("coordinates are swapped and its latitude has the wrong sign", -east, north),
        ("coordinates are swapped and its longitude has the wrong sign", east, -north),
    ):
        if degrees_apart(station, (latitude[first], longitude[first])) < reach:
            levels.update(drift_latitude=latitude, drift_longitude=longitude)
            notes.append(f"By the station's position, the balloon's {fault}; that was put right.")
            return
    notes.append("The balloon's first position is far from the station's; both were kept.")


def settle_wind(levels: dict[str, Floats], notes: list[str]) -> None:
    """Swap speed and direction, if the speeds can only be directions and the reverse can hold."""
    speed, direction = levels.get("wind_speed"), levels.get("wind_direction")
    if speed is None or direction is None or not np.fmax.reduce(speed) > _STRONGEST_JET:
        return
    is_pair = (speed <= 360) & (direction <= 360)
    too_fast = np.count_nonzero(is_pair & (speed > _STRONGEST_JET))
    is_common = too_fast > 0.1 * np.count_nonzero(is_pair)
    if is_common and not np.any(is_pair & (direction > _STRONGEST_JET)):
        levels.update(wind_speed=direction, wind_direction=speed)
        notes.append("The wind's speed and direction are swapped, and were put right.")
