"""From derivatives to the stored budget: each source's magnitude, patterns and lags."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import xarray as xr

from xsonde.core.arrays import LEVEL, Floats
from xsonde.core.blocks import Block, Output
from xsonde.core.uncertainty import Component, Correlation, names, root_sum_square, with_budget
from xsonde.core.variables import relabelled
from xsonde.lidar.linear.causes import DETECTION, Mode, NoiseSum
from xsonde.lidar.linear.covariance import resolve, single_causes
from xsonde.lidar.linear.uncertain import Uncertain

TOTAL = "total"
_SUBTOTALS = ("random", "systematic")
#: How profiles share a source's error, its group labels if it has any, and a comment.
Shared: TypeAlias = tuple[Correlation, xr.Variable | None, str]
#: Tells that from a source and its modes, in which None stands for a sum of noise.
Sharing: TypeAlias = Callable[[str, Sequence[Mode | None]], Shared]


@dataclass(frozen=True)
class Layout:
    """The shape of one variable's budget, which does not depend on the data."""

    variable: str
    modes: Mapping[str, tuple[Mode | None, ...]]
    lags: int

    @classmethod
    def of(cls, variable: str, quantity: Uncertain, sources: Iterable[str], lags: int) -> "Layout":
        """Take it from any profile. The ``sources`` are listed even if they do not touch it."""
        modes: dict[str, tuple[Mode | None, ...]] = dict.fromkeys(sources, ())
        for cause in single_causes(quantity):
            mode = cause if isinstance(cause, Mode) else None
            modes[cause.source] = (*modes.get(cause.source, ()), mode)
        return cls(variable, modes, min(lags, quantity.size - 1) if DETECTION in modes else 0)

    def key(self, part: str, source: str = "") -> str:
        """The name of one of its arrays in a kernel's result."""
        return f"{self.variable} {part} {source}"

    def outputs(self) -> tuple[dict[str, Output], dict[str, int]]:
        """Its arrays, and the sizes of their dimensions beside ``level``."""
        per_level = [self.key(part) for part in ("value", TOTAL, *_SUBTOTALS)]
        per_level += [self.key("magnitude", source) for source in self.modes]
        outputs, sizes = dict.fromkeys(per_level, Output((LEVEL,))), {}
        shapes = [("patterns", s, names.mode_dim(s), len(modes)) for s, modes in self.modes.items()]
        for part, source, dim, size in [
            *shapes,
            ("lags", DETECTION, names.lag_dim(DETECTION), self.lags),
        ]:
            if size:
                # Variables differ in their counts of modes, so each has its own dimensions here.
                outputs[self.key(part, source)] = Output((f"{dim} {self.variable}", LEVEL))
                sizes[f"{dim} {self.variable}"] = size
        return outputs, sizes

    def arrays(self, quantity: Uncertain) -> Block:
        """The value and budget of one profile."""
        resolved, blank = resolve(quantity, self.lags), 0 * quantity.value
        by_source: dict[str, list[Floats]] = {source: [] for source in self.modes}
        causes: list[Mode | NoiseSum] = single_causes(quantity)
        for cause in causes:
            by_source[cause.source].append(resolved.patterns[cause] + blank)
        noise = np.sqrt(resolved.covariance[0].clip(0)) + blank
        arrays = {self.key("value"): quantity.value}
        magnitudes = {}
        for source, patterns in by_source.items():
            arrays[self.key("patterns", source)] = np.array(patterns)
            magnitudes[source] = root_sum_square(
                [noise if source == DETECTION else blank, *patterns]
            )
        arrays[self.key("lags", DETECTION)] = _correlation(resolved.covariance, noise)
        return arrays | self.summaries(magnitudes, root_sum_square(magnitudes.values()))

    def summaries(self, magnitudes: Mapping[str, Floats], total: Floats) -> Block:
        """The arrays of the magnitudes, their subtotals and the total."""
        others = [magnitude for source, magnitude in magnitudes.items() if source != DETECTION]
        return {
            **{self.key("magnitude", source): value for source, value in magnitudes.items()},
            self.key("random"): magnitudes.get(DETECTION, 0 * total),
            self.key("systematic"): root_sum_square([0 * total, *others]),
            self.key(TOTAL): total,
        }

    def stored_in(
        self, ds: xr.Dataset, results: Mapping[str, xr.Variable], sharing: Sharing
    ) -> xr.Dataset:
        """Put the variable and its budget into a Dataset."""

        def taken(part: str, source: str) -> xr.Variable | None:
            found = results.get(self.key(part, source))
            return (
                found
                if found is None
                else xr.Variable([str(d).split()[0] for d in found.dims], found.data)
            )

        components = []
        for source, modes in self.modes.items():
            between, group, comment = sharing(source, modes)
            along: Correlation = "random" if source == DETECTION else "systematic"
            magnitude = results[self.key("magnitude", source)]
            patterns, lags = taken("patterns", source), taken("lags", source)
            components.append(
                Component(source, magnitude, along, between, patterns, lags, group, comment)
            )
        subtotals = {
            kind: results[self.key(kind)] for kind in _SUBTOTALS if DETECTION in self.modes
        }
        ds = ds.assign({self.variable: relabelled(self.variable, results[self.key("value")])})
        total = results[self.key(TOTAL)]
        return with_budget(ds, self.variable, components, total=total, summaries=subtotals)


def _correlation(covariance: Floats, noise: Floats) -> Floats:
    """(lag, level), and zero where either level has no noise or no value."""
    lags, size = len(covariance) - 1, noise.size
    inverse = np.concatenate([np.where(noise > 0, 1 / noise, 0), np.zeros(lags)])
    partners = np.lib.stride_tricks.sliding_window_view(inverse, size)
    return (covariance[1:] * partners[0] * partners[1:]).clip(-1, 1)
