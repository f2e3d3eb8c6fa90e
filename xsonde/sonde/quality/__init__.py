"""Quality control of ozonesonde flights: flags by flight and by level, and nothing dropped."""

from xsonde.sonde.quality.control import quality_control, was_checked, without_quality_control
from xsonde.sonde.quality.summary import flag_counts, flagged_flights
from xsonde.sonde.quality.thresholds import QualityThresholds

__all__ = [
    "QualityThresholds",
    "flag_counts",
    "flagged_flights",
    "quality_control",
    "was_checked",
    "without_quality_control",
]
