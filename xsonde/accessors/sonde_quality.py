"""Methods that add a station's history to its flights and check them."""

from xsonde.accessors.base import Accessor


class SondeQualityMethods(Accessor):
    """Methods that add a station's history to its flights and check them."""
