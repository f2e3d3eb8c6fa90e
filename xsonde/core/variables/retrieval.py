"""Variables that lidar retrievals add."""

from xsonde.core.variables.definition import Definition

VARIABLES: dict[str, Definition] = {}
