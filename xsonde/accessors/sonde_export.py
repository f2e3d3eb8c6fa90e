"""Methods that write flights in the formats of the archives."""

from xsonde.accessors.base import Accessor


class SondeExportMethods(Accessor):
    """Methods that write flights in the formats of the archives."""
