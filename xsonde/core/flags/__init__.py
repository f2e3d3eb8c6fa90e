"""CF bit flags. Files store the bits, so a bit keeps its value and meaning for good."""

from xsonde.core.flags.levels import INVALID_LEVEL, LevelQuality
from xsonde.core.flags.processing import Assumed, Correction
from xsonde.core.flags.quality import BAD_PROFILE, Quality

__all__ = ["BAD_PROFILE", "INVALID_LEVEL", "Assumed", "Correction", "LevelQuality", "Quality"]
