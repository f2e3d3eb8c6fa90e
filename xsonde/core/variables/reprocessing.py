"""Variables that ozonesonde reprocessing adds."""

from xsonde.core.variables.definition import Definition

VARIABLES: dict[str, Definition] = {}
