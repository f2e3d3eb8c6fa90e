"""Methods that work along each profile: conversions, grids and partial columns."""

from xsonde.accessors.base import Accessor


class LayerMethods(Accessor):
    """Methods that work along each profile: conversions, grids and partial columns."""
