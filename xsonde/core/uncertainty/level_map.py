"""A linear map along each profile of a block, and what it does to errors."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

import numpy as np

from xsonde.core.arrays import Array, Bools, Floats


@dataclass(frozen=True)
class LevelMap:
    """``y[p, i] = Σⱼ w[p, i, j] · x[p, j]`` as one sparse block-diagonal matrix.

    A level without weight may hold NaN. An output without any weight is NaN.
    """

    matrix: Any
    profiles: int

    @classmethod
    def from_rows(cls, weights: Floats, columns: Array, counts: Array, levels: int) -> Self:
        """Build from each output's entries in turn.

        ``counts`` is (profile, output), and ``columns`` are flat indices into (profile, level).
        """
        from scipy.sparse import csr_array

        pointers = np.concatenate([[0], np.cumsum(counts)])
        matrix = csr_array((weights, columns, pointers), (counts.size, len(counts) * levels))
        matrix.eliminate_zeros()
        return cls(matrix, len(counts))

    @classmethod
    def from_dense(cls, weights: Floats) -> Self:
        """Build from weights over (profile, output, level)."""
        profile, _, level = np.nonzero(weights)
        levels = weights.shape[-1]
        counts = np.count_nonzero(weights, axis=-1)
        return cls.from_rows(weights[weights != 0], profile * levels + level, counts, levels)

    @classmethod
    def stacked(cls, maps: list[Self]) -> Self:
        """Join maps of the same profiles, output after output."""
        from scipy.sparse import vstack

        profiles = maps[0].profiles
        starts = np.cumsum([0] + [part.matrix.shape[0] for part in maps])
        rows = [np.arange(a, b).reshape(profiles, -1) for a, b in pairwise(starts)]
        matrix = vstack([part.matrix for part in maps], format="csr")
        return cls(matrix[np.hstack(rows).ravel()], profiles)

    @property
    def is_empty(self) -> Bools:
        """Which outputs have no weight, over (profile, output)."""
        return (np.diff(self.matrix.indptr) == 0).reshape(self.profiles, -1)

    def __add__(self, other: Self) -> Self:
        return type(self)(self.matrix + other.matrix, self.profiles)

    def __call__(self, values: Floats) -> Floats:
        """Map values over (profile, level)."""
        result = (self.matrix @ values.ravel()).reshape(self.profiles, -1)
        result[self.is_empty] = np.nan
        return result

    def totals(self) -> Floats:
        """The sum of each output's weights."""
        return self(np.ones(self.matrix.shape[1]))

    def scaled(self, outputs: Floats | float = 1.0, levels: Floats | None = None) -> Self:
        """Multiply the weights by a factor for each output, and one for each level."""
        matrix = self.matrix.copy()
        factors = np.broadcast_to(outputs, self.is_empty.shape).ravel()
        matrix.data *= np.repeat(factors, np.diff(matrix.indptr))
        if levels is not None:
            matrix.data *= levels.ravel()[matrix.indices]
        return type(self)(matrix, self.profiles)

    def only(self, kept: Bools) -> Self:
        """Take all weight from the outputs that are not kept, over (profile, output)."""
        if kept.all():
            return self
        counts = np.diff(self.matrix.indptr).reshape(kept.shape)
        entries = np.repeat(kept.ravel(), counts.ravel())
        weights, columns = self.matrix.data[entries], self.matrix.indices[entries]
        return self.from_rows(
            weights, columns, counts * kept, self.matrix.shape[1] // self.profiles
        )

    def normalized(self) -> Self:
        """Turn sums into means."""
        return self.scaled(1 / self.totals())

    def patterns(self, patterns: Floats) -> Floats:
        """Map signed errors over (profile, mode, level). A mode that is all NaN is padding."""
        padding = np.isnan(patterns).all(axis=-1, keepdims=True)
        filled = np.where(padding, 0.0, patterns)
        return np.stack([self(filled[:, mode]) for mode in range(filled.shape[1])], axis=1)

    def noise(self, sigma: Floats, lags: Floats | None, reach: int) -> tuple[Floats, Floats]:
        """Map noise: return its variance and its correlation at lags 1 to ``reach``.

        Covariance beyond ``reach`` is added to the last lag, so that wide sums stay exact.
        """
        weighted = self.scaled(levels=sigma).matrix
        if lags is None and not reach:
            weighted.sum_duplicates()
            weighted.data **= 2
            variance = weighted.sum(axis=1).reshape(self.profiles, -1)
            return np.where(self.is_empty, np.nan, variance), np.empty((self.profiles, 0, 0))
        spread = weighted if lags is None else weighted @ _correlation_matrix(lags)
        covariance = (spread @ weighted.T).tocoo()
        distance = covariance.col - covariance.row
        kept = distance >= 0 if reach else distance == 0
        slot = covariance.row[kept] * (reach + 1) + np.minimum(distance[kept], reach)
        size = self.matrix.shape[0] * (reach + 1)
        bands = np.bincount(slot, covariance.data[kept], size).astype(float)
        bands = bands.reshape(self.profiles, -1, reach + 1)
        variance = np.where(self.is_empty, np.nan, np.maximum(bands[..., 0], 0))
        deviation = np.pad(np.sqrt(variance), ((0, 0), (0, reach)), constant_values=np.nan)
        windows = np.lib.stride_tricks.sliding_window_view(deviation, reach + 1, axis=-1)
        scale = windows[..., :1] * windows[..., 1:]
        correlation = np.where(scale > 0, bands[..., 1:] / scale, 0.0)
        return variance, correlation.swapaxes(1, 2)


def _correlation_matrix(lags: Floats) -> Any:
    """The banded correlation of a block's levels, from (profile, lag, level)."""
    from scipy.sparse import diags_array

    profiles, reach, levels = lags.shape
    distances = range(1, min(reach, levels - 1) + 1)
    # A band must not join the top of one profile to the bottom of the next.
    bands = [
        np.where(np.arange(levels) + d < levels, np.nan_to_num(lags[:, d - 1]), 0.0).ravel()[:-d]
        for d in distances
    ]
    offsets = [0, *distances, *(-d for d in distances)]
    return diags_array([np.ones(profiles * levels), *bands, *bands], offsets=offsets, format="csr")
