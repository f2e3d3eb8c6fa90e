"""The uncertainty model: components by source, each with how its error correlates."""

from xsonde.core.uncertainty.budget import (
    budget_variables,
    combined,
    components_of,
    has_budget,
    root_sum_square,
    with_budget,
    without_budget,
)
from xsonde.core.uncertainty.component import Component, Correlation

__all__ = [
    "Component",
    "Correlation",
    "budget_variables",
    "combined",
    "components_of",
    "has_budget",
    "root_sum_square",
    "with_budget",
    "without_budget",
]
