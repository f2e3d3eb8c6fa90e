"""The figures of both accessors."""

from xsonde.accessors.base import Accessor


class PlotMethods(Accessor):
    """The figures of both accessors."""
