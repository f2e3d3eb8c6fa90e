"""Whether a WOUDC profile has been scaled to its reference total column.

The format says that a positive factor was applied, but older files give a positive one that was
not. Undoing a factor that was never applied would spoil the ozone, so the sign is checked.
"""

import math
from typing import Any

import numpy as np

from xsonde.core.errors import XsondeError
from xsonde.io.flight import FileContent
from xsonde.io.woudc.profile import ProfileLevels

#: DU for each mPa of ozone and unit of ln p, as the WOUDC contributor guide has it.
_COLUMN_CONSTANT = 7.892
#: How well a total with a constant mixing ratio above the burst matches the station's own.
_RESIDUAL_DOUBT = 0.025


def is_normalized(
    factor: float,
    metadata: dict[str, Any],
    levels: ProfileLevels,
    content: FileContent,
    notes: list[str],
) -> bool:
    """Whether the ozone includes this signed factor."""
    if not 0 < factor != 1:
        return False
    reference = metadata.get("reference_total_column", math.nan)
    stated = metadata.get("reported_total_column", math.nan)
    if not reference > 0 or abs(stated - reference) < abs(stated * factor - reference):
        return True
    ratio = _rough_total(levels, content) / reference
    as_it_is, once_scaled = abs(ratio - 1), abs(ratio * factor - 1)
    if as_it_is + _RESIDUAL_DOUBT < once_scaled and as_it_is < _RESIDUAL_DOUBT:
        return True
    notes.append(
        f"The factor {factor:g} is positive, but the profile does not show that it was scaled to "
        f"{reference:g} DU, so the factor was taken as not applied."
    )
    return False


def _rough_total(levels: ProfileLevels, content: FileContent) -> float:
    try:
        parsed = levels.parse(content, [])
    except XsondeError:
        return math.nan  # reported when the levels are wanted
    pressure, ozone = parsed["pressure"], parsed["ozone_partial_pressure"]
    good = (pressure > 0) & (pressure < 1200) & (ozone > -1) & (ozone < 90)
    if not good.any():
        return math.nan
    ascent = slice(pressure[good].argmin() + 1)
    pressure, ozone = pressure[good][ascent], ozone[good][ascent]
    return float(_COLUMN_CONSTANT * (ozone[-1] - np.trapezoid(ozone, np.log(pressure))))
