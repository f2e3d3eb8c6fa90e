"""Gaps in a profile, and the error of bridging one."""

import numpy as np

from xsonde.core.arrays import Bools, Floats

# A step this many times the profile's mean is a loss of telemetry, though no row is blank.
_LOST_ROWS = 10
# Root-mean-square error of the column in a bridged gap, as a fraction of that column. Measured
# by cutting gaps into real flights; see docs/validation/columns.md.
_GAP_DEPTHS = (0.0, 500.0, 1000.0, 2000.0, 4000.0, 8000.0, 16000.0, 32000.0)
_GAP_ERRORS = (0.0, 0.04, 0.06, 0.09, 0.13, 0.2, 0.4, 1.0)


def long_gaps(depths: Floats, spans_missing: Bools, limit: float) -> Bools:
    """Which steps between one profile's valid levels are long gaps. Depths are in m."""
    is_deep = depths > limit
    if not is_deep.any():
        return is_deep
    return is_deep & (spans_missing | (depths > _LOST_ROWS * depths.mean()))


def bridging_error(depths: Floats) -> Floats:
    """The relative standard uncertainty of the column in gaps of these depths, in m."""
    return np.interp(depths, _GAP_DEPTHS, _GAP_ERRORS)
