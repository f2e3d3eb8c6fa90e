"""The LOTUS regression: generalized least squares with AR(1) errors and gaps, many series at once.

Series are (series, time) with NaN for missing months, and share one design (time, predictor).
"""

from dataclasses import dataclass

import numpy as np

from xsonde.core.arrays import Array, Bools, Floats

#: Predictors scaled to unit length are collinear if their Gram matrix has an eigenvalue under this.
COLLINEAR = 1e-10
_RHO_TOLERANCE = 0.01
_MAX_ITERATIONS = 50
# The estimate's n - 1 lets it pass 1 in a short smooth series, where whitening has no meaning.
_MAX_RHO = 0.99


@dataclass(frozen=True)
class Records:
    """Series with their gaps closed up: the values present come first, and zeros follow.

    Attributes
    ----------
    table
        (series, row, predictor + 1): the design, then the values.
    order
        The place on the time axis of each row.
    present
        Which rows hold a value.
    distance
        Time steps since the row before; 0 for the first row.
    scale
        1/σ of each row, and 0 where there is no value.
    """

    table: Floats
    order: Array
    present: Bools
    distance: Array
    scale: Floats

    @classmethod
    def of(cls, values: Floats, design: Floats, months: Array, weights: Floats | None) -> "Records":
        """Close up series whose ``months`` are whole numbers and whose weights go as 1/σ²."""
        weights = np.ones(values.shape) if weights is None else weights
        valid = np.isfinite(values) & np.isfinite(weights) & (weights > 0)
        order = np.argsort(~valid, axis=1, kind="stable")[:, : max(valid.sum(axis=1).max(), 1)]
        present = np.take_along_axis(valid, order, axis=1)
        table = np.empty((*order.shape, design.shape[1] + 1))
        table[..., :-1] = design[order]
        table[..., -1] = np.take_along_axis(values, order, axis=1)
        table[~present] = 0
        distance = np.diff(months[order], axis=1, prepend=months[order[:, :1]]) * present
        # In a series of yearly or seasonal values, neighbours are one step apart too.
        distance //= np.maximum(np.gcd.reduce(distance, axis=1, keepdims=True), 1)
        scale = np.sqrt(np.where(present, np.take_along_axis(weights, order, axis=1), 0))
        return cls(table, order, present, distance, scale)

    def take(self, series: Array) -> "Records":
        """Select some of the series."""
        return Records(*(field[series] for field in vars(self).values()))

    def whitening(self, rho: Floats) -> tuple[Floats, Floats]:
        """Return (a, b) such that whitened row i is aᵢ · rowᵢ − bᵢ · rowᵢ₋₁.

        After m missing steps, a row becomes g · (row − ρ^(m+1) · previous) with
        g = √((1 − ρ²) / (1 − ρ^(2m+2))); the first is multiplied by √(1 − ρ²) (Prais and Winsten,
        with the gap rule of Savin and White, 1978). Rows are divided by σ first.
        """
        decay = np.where(self.distance > 0, rho[:, None] ** self.distance, 0.0)
        gain = np.sqrt((1 - rho[:, None] ** 2) / (1 - decay**2))
        return gain * self.scale, gain * decay * np.roll(self.scale, 1, axis=1)

    def whiten(self, columns: Floats, rho: Floats) -> Floats:
        """Whiten columns that are laid out like ``table``."""
        own, previous = self.whitening(rho)
        white = columns * own[..., None]
        white[:, 1:] -= columns[:, :-1] * previous[:, 1:, None]
        return white


@dataclass(frozen=True)
class Fit:
    """The fit of many series. One that is too short, or has collinear predictors, is NaN.

    Attributes
    ----------
    coefficient, covariance
        (series, predictor) and (series, predictor, predictor); 0 for predictors not ``used``.
    used
        The predictors that are not zero throughout the series.
    rho
        The lag-one autocorrelation of the residuals.
    whitened_for
        The ρ of the last whitening, within 0.01 of ``rho``.
    inverse
        The inverse of the whitened XᵀX.
    """

    coefficient: Floats
    covariance: Floats
    used: Bools
    count: Array
    rho: Floats
    whitened_for: Floats
    inverse: Floats

    @property
    def degrees_of_freedom(self) -> Array:
        return self.count - self.used.sum(axis=1)


def fit_ar1(records: Records, min_count: int, *, autocorrelated: bool = True) -> Fit:
    """Fit y = Xβ + ε as the LOTUS regression model does (SPARC/IO3C/GAW, 2019).

    Starting from ρ = 0, the series is whitened and fitted, and ρ is estimated from the residuals,
    until it moves by less than 0.01. The covariance of β is (X̃ᵀX̃)⁻¹ · r̃ᵀr̃ / (n − k).
    """
    count = records.present.sum(axis=1)
    used = (records.table[..., :-1] != 0).any(axis=1)
    size, width = used.shape
    coefficient = np.full((size, width), np.nan)
    inverse = np.full((size, width, width), np.nan)
    variance, rho, whitened_for = np.full(size, np.nan), np.full(size, np.nan), np.zeros(size)
    active = np.flatnonzero((count >= min_count) & (count > used.sum(axis=1) + 1))
    for iteration in range(_MAX_ITERATIONS):
        if not active.size:
            break
        part = records if active.size == size else records.take(active)
        whitened_for[active] = rho[active] if iteration else 0
        white = part.whiten(part.table, whitened_for[active])
        coefficient[active], inverse[active] = _solve(white, used[active])
        to_residual = np.append(-coefficient[active], np.ones((active.size, 1)), axis=1)[..., None]
        squares = np.square(white @ to_residual).sum(axis=(1, 2))
        variance[active] = squares / (count[active] - used[active].sum(axis=1))
        if not autocorrelated:
            break
        rho[active] = _lag_one_correlation((part.table @ to_residual)[..., 0], part.present)
        is_moving = np.abs(rho[active] - whitened_for[active]) >= _RHO_TOLERANCE
        active = active[is_moving if iteration else np.isfinite(rho[active])]
    covariance = inverse * variance[:, None, None]
    return Fit(coefficient, covariance, used, count, rho, whitened_for, inverse)


def influence(records: Records, fit: Fit, contrast: Floats, length: int) -> Floats:
    """Return the weights h (series, time) by which contrast · β = Σ h · y, at the fitted ρ."""
    white = records.whiten(records.table[..., :-1], fit.whitened_for)
    on_white = (white @ (fit.inverse @ contrast)[..., None])[..., 0]
    own, previous = records.whitening(fit.whitened_for)
    on_rows = on_white * own
    on_rows[:, :-1] -= (on_white * previous)[:, 1:]
    weights = np.zeros((len(on_rows), length))
    np.put_along_axis(weights, records.order, on_rows, axis=1)
    return weights


def two_sided_p_value(estimate: Floats, uncertainty: Floats, degrees_of_freedom: Array) -> Floats:
    """The probability of so large an estimate, of either sign, by Student's t."""
    from scipy.special import stdtr

    return np.asarray(2 * stdtr(degrees_of_freedom, -np.abs(estimate / uncertainty)))


def _solve(white: Floats, used: Bools) -> tuple[Floats, Floats]:
    """Return β and (XᵀX)⁻¹ of whitened tables, by the eigenvectors of the scaled Gram matrix."""
    products = white.transpose(0, 2, 1) @ white
    gram, moment = products[:, :-1, :-1], products[:, :-1, -1:]
    length = np.where(used, np.sqrt(np.diagonal(gram, axis1=1, axis2=2)), 1)
    scale = length[:, :, None] * length[:, None, :]
    eigenvalues, vectors = np.linalg.eigh(gram / scale + np.eye(used.shape[1]) * ~used[:, None])
    eigenvalues[eigenvalues[:, 0] < COLLINEAR] = np.nan
    inverse = (vectors / eigenvalues[:, None, :]) @ vectors.transpose(0, 2, 1) / scale
    inverse *= used[:, :, None] & used[:, None, :]
    return (inverse @ moment)[..., 0], inverse


def _lag_one_correlation(residual: Floats, present: Bools) -> Floats:
    """LOTUS's estimate: unweighted residuals, demeaned, and taken as if there were no gaps."""
    count = present.sum(axis=1)
    centred = (residual - (residual.sum(axis=1) / count)[:, None]) * present
    lagged = (centred[:, 1:] * centred[:, :-1]).sum(axis=1) / (count - 1)
    variance = np.square(centred).sum(axis=1) / count
    return np.clip(lagged / np.where(variance == 0, 1, variance), -_MAX_RHO, _MAX_RHO)
