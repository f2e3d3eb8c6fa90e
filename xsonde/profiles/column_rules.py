"""The choices that turn a profile into a total column."""

from dataclasses import dataclass, replace
from enum import Enum
from typing import Any, Literal, Self, TypeAlias

import pandas as pd
import xarray as xr

from xsonde.core.errors import XsondeError, check_choice
from xsonde.core.units import magnitude_in

GapRule: TypeAlias = Literal["bridge", "bridge-short", "skip"]
Combination: TypeAlias = Literal["correlated", "linear"]
ResidualName: TypeAlias = Literal["mcpeters-labow", "constant-mixing-ratio"]
Residual: TypeAlias = ResidualName | xr.Dataset | xr.DataArray | pd.DataFrame

#: A gap deeper than this, in m, is long.
LONG_GAP = 500.0


class Default(Enum):
    """Marks an argument that is left to the convention, where None has a meaning of its own."""

    CONVENTION = "convention"

    def __repr__(self) -> str:
        return "<convention>"


@dataclass(frozen=True)
class ColumnRules:
    """How a convention integrates a flight. The defaults are those of Witte et al. (2018).

    Attributes
    ----------
    top
        Pressure in hPa at which integration stops, or None for the burst.
    residual
        The column above: ``"mcpeters-labow"``, ``"constant-mixing-ratio"`` or a table.
    gaps
        ``"bridge"`` interpolates across missing values, ``"skip"`` leaves out every segment that
        touches one (the rule of SHADOZ headers), and ``"bridge-short"`` leaves out long gaps.
    combine
        ``"correlated"`` follows each source's correlation; ``"linear"`` integrates the combined
        uncertainty and adds the residual's (Witte et al. 2018, section 6.1).
    burst_limit
        A flight must reach this pressure in hPa to get a total. ``"ozone-peak"`` asks for the
        climatology's peak of partial pressure, and None accepts any burst.
    long_gap
        The depth in m beyond which a gap is flagged and adds an uncertainty.
    """

    top: float | None = 10.0
    residual: Residual = "mcpeters-labow"
    gaps: GapRule = "bridge"
    combine: Combination = "correlated"
    burst_limit: float | Literal["ozone-peak"] | None = 15.0
    long_gap: float = LONG_GAP

    def __post_init__(self) -> None:
        check_gap_rule(self.gaps)
        check_choice("combine", self.combine, ("correlated", "linear"))
        if not isinstance(self.residual, xr.Dataset | xr.DataArray | pd.DataFrame):
            names = ("mcpeters-labow", "constant-mixing-ratio")
            check_choice("residual, if it is not a table,", self.residual, names)
        if isinstance(self.burst_limit, str):
            check_choice("burst_limit, if it is not a pressure,", self.burst_limit, ["ozone-peak"])
        for name, units in (("top", "hPa"), ("burst_limit", "hPa"), ("long_gap", "m")):
            value = getattr(self, name)
            if value is None or (name == "burst_limit" and isinstance(value, str)):
                continue
            number = magnitude_in(value, units, name)
            if number.ndim or not number > 0:
                raise XsondeError(f"{name} must be one value above zero, in {units}, not {value}")
            object.__setattr__(self, name, float(number))

    def changed(self, **settings: Any) -> Self:
        """A copy with those settings that are not left to the convention."""
        return replace(self, **{k: v for k, v in settings.items() if v is not Default.CONVENTION})


def check_gap_rule(gaps: str) -> None:
    """Raise unless ``gaps`` names a gap rule."""
    check_choice("gaps", gaps, ("bridge", "bridge-short", "skip"))
