"""Variables of raw lidar signals and of lidar product files."""

from xsonde.core.variables.definition import Definition

VARIABLES: dict[str, Definition] = {}
