"""One row of the variable table."""

from dataclasses import dataclass
from enum import IntFlag
from functools import cache
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Definition:
    """A variable's meaning. ``units`` is None for text, times and flags."""

    long_name: str
    units: str | None = None
    standard_name: str | None = None
    dtype: Any = np.float64
    flags: type[IntFlag] | None = None
    #: A temperature difference, which converts without the offset of a scale.
    is_difference: bool = False

    @property
    def missing(self) -> Any:
        """The value that stands for 'not known'."""
        return {"f": np.nan, "O": "", "M": np.datetime64("NaT")}.get(np.dtype(self.dtype).kind, 0)

    def attrs(self) -> dict[str, Any]:
        """The variable's CF attributes."""
        attrs: dict[str, Any] = {"long_name": self.long_name}
        if self.standard_name:
            attrs["standard_name"] = self.standard_name
        if self.units:
            attrs["units"] = self.units
        if self.units == "K":
            scale = "difference" if self.is_difference else "on_scale"
            attrs["units_metadata"] = f"temperature: {scale}"
        if self.flags:
            masks, meanings = _spelled_out(self.flags)
            attrs |= {"flag_masks": np.array(masks, self.dtype), "flag_meanings": meanings}
        return attrs


@cache
def _spelled_out(flags: type[IntFlag]) -> tuple[list[int], str]:
    return [int(bit) for bit in flags], " ".join(str(bit.name).lower() for bit in flags)


def text(long_name: str, standard_name: str | None = None) -> Definition:
    """Define a text variable; the empty string means 'not known'."""
    return Definition(long_name, standard_name=standard_name, dtype=object)


def bits(long_name: str, flags: type[IntFlag], standard_name: str = "status_flag") -> Definition:
    """Define a CF bit-flag variable."""
    return Definition(long_name, standard_name=standard_name, dtype=np.int32, flags=flags)
