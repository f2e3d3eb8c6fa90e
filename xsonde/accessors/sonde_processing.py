"""Methods that reprocess ozonesonde flights and give their budget."""

from xsonde.accessors.base import Accessor


class SondeProcessingMethods(Accessor):
    """Methods that reprocess ozonesonde flights and give their budget."""
