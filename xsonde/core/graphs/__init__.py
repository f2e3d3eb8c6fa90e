"""Dask graphs whose tasks grow with the chunks, and not with the variables.

A task gives all variables of a chunk at once, as a *bundle*. Each variable is an ordinary dask
array that selects its member from the bundle, and its *recipe* is remembered. The next step's
:class:`Feed` follows the recipes back to the bundles, so those selections are never run unless the
user asks for the variable. An array without a recipe, such as a user's own, is read as it is.
"""

from xsonde.core.graphs.bundles import Chunks, bundle_of, indices_of, label_of, member_of, new_name
from xsonde.core.graphs.feed import Feed, leading_chunks
from xsonde.core.graphs.selection import with_rows

__all__ = [
    "Chunks",
    "Feed",
    "bundle_of",
    "indices_of",
    "label_of",
    "leading_chunks",
    "member_of",
    "new_name",
    "with_rows",
]
