"""Variables of means, comparisons and trends."""

from xsonde.core.variables.definition import Definition

VARIABLES: dict[str, Definition] = {}
