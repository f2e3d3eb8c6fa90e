"""Methods that work across profiles: means, comparisons and trends."""

from xsonde.accessors.base import Accessor


class StudyMethods(Accessor):
    """Methods that work across profiles: means, comparisons and trends."""
