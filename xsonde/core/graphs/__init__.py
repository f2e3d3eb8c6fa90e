"""Dask graphs whose tasks grow with the chunks, and not with the variables.

A task gives all variables of a chunk at once, as a *bundle*. Each variable is an ordinary dask
array that selects its member from the bundle, and its *recipe* is remembered. The next step's
:class:`Feed` follows the recipes back to the bundles, so those selections are never run unless the
user asks for the variable. An array without a recipe, such as a user's own, is read as it is.
"""

from xsonde.core.graphs.arrays import bundle_of, member_of, result_of
from xsonde.core.graphs.chunks import (
    Chunks,
    indices_of,
    label_of,
    leading_chunks,
    new_name,
    slices_of,
)
from xsonde.core.graphs.feed import Feed
from xsonde.core.graphs.recipes import Formula, snapshot
from xsonde.core.graphs.selection import with_rows

__all__ = [
    "Chunks",
    "Feed",
    "Formula",
    "bundle_of",
    "indices_of",
    "label_of",
    "leading_chunks",
    "member_of",
    "new_name",
    "result_of",
    "slices_of",
    "snapshot",
    "with_rows",
]
