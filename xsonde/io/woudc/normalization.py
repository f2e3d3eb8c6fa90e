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
#: How well such a rough column matches the station's own.
_DOUBT = 0.025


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
    integrated, total = _rough_columns(levels, content)
    scaled = factor * metadata.get("reported_integrated_column", math.nan)
    if _is_scaled(total / reference, factor) or _is_scaled(
        integrated / (scaled or math.nan), factor
    ):
        return True
    notes.append(
        f"The factor {factor:g} is positive, but the profile does not show that it was scaled to "
        f"{reference:g} DU, so the factor was taken as not applied."
    )
    return False


def _is_scaled(ratio: float, factor: float) -> bool:
    """Whether a column, over what it would be if scaled, is clearly nearer to 1 than 1 / factor."""
    return abs(ratio - 1) < min(_DOUBT, abs(ratio * factor - 1) - _DOUBT)


def _rough_columns(levels: ProfileLevels, content: FileContent) -> tuple[float, float]:
    """The column up to the burst, and the total with a constant mixing ratio above it, in DU."""
    try:
        parsed = levels.parse(content, [])
    except XsondeError:
        return math.nan, math.nan  # reported when the levels are wanted
    pressure, ozone = parsed["pressure"], parsed["ozone_partial_pressure"]
    good = (pressure > 0) & (pressure < 1200) & (ozone > -1) & (ozone < 90)
    if not good.any():
        return math.nan, math.nan
    ascent = slice(pressure[good].argmin() + 1)
    pressure, ozone = pressure[good][ascent], ozone[good][ascent]
    integrated = -_COLUMN_CONSTANT * float(np.trapezoid(ozone, np.log(pressure)))
    return integrated, integrated + _COLUMN_CONSTANT * float(ozone[-1])
