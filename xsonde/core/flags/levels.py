"""What is wrong with a single level."""

from enum import IntFlag


class LevelQuality(IntFlag):
    """The bits of ``level_quality``."""

    MISSING = 1 << 0
    NOT_ASCENT = 1 << 1
    DETECTION_LIMIT = 1 << 2
    IMPLAUSIBLE = 1 << 3
    PUMP_TEMPERATURE = 1 << 4
    EXTRAPOLATED = 1 << 5
    NO_SIGNAL = 1 << 6
    SATURATED = 1 << 7
    GATED = 1 << 8
    CLOUD = 1 << 9
    TIE_ON = 1 << 10


#: Levels with these flags count as gaps in columns and on grids.
INVALID_LEVEL = (
    LevelQuality.IMPLAUSIBLE
    | LevelQuality.NO_SIGNAL
    | LevelQuality.SATURATED
    | LevelQuality.GATED
    | LevelQuality.CLOUD
    | LevelQuality.TIE_ON
)
