"""The three kinds of thing that a value's error can be proportional to."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from itertools import count
from typing import TYPE_CHECKING, TypeAlias

if TYPE_CHECKING:
    from scipy.sparse import csr_array

DETECTION = "detection"

#: A sparse matrix for each recorded signal. Its columns stand for the noise in that signal's bins,
#: which is independent from bin to bin and of unit variance.
Operators: TypeAlias = Mapping[Hashable, "csr_array"]


@dataclass(frozen=True)
class Mode:
    """One standard normal error, such as that of a dead time. Equal modes are the same error."""

    source: str
    name: str
    #: Whether other profiles that name this mode have the same error.
    is_shared: bool = False


@dataclass(frozen=True, eq=False)
class Noise:
    """The noise of one recorded signal after linear steps: (level, bin), and banded."""

    origin: Hashable
    matrix: csr_array


@dataclass(frozen=True, eq=False)
class NoiseSum:
    """A weighted sum of noise that many levels feel, such as a fitted coefficient's error."""

    source: str
    weights: Operators
    serial: int = field(default_factory=count().__next__)


Cause: TypeAlias = Mode | Noise | NoiseSum
