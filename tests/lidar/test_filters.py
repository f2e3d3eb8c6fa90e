import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from xsonde import XsondeError
from xsonde.lidar.filters import Blackman, Boxcar, Coefficients, Hann, SavitzkyGolay

ALTITUDE = np.arange(0.0, 3000, 30)
odd = st.integers(2, 60).map(lambda half: 2 * half + 1)


@given(odd, st.integers(1, 4))
def test_savitzky_golay_is_scipys(points, degree):
    ours = SavitzkyGolay(points, degree=degree)
    for order, rows in enumerate([ours.smoothing(ALTITUDE), ours.derivative(ALTITUDE)]):
        expected = signal.savgol_coeffs(points, degree, deriv=order, use="dot")
        np.testing.assert_allclose(rows[7], expected, atol=1e-8)


@pytest.mark.parametrize("window", [Boxcar, Hann, Blackman])
def test_windows_are_scipys(window):
    expected = signal.get_window(window.kind, 11, fftbins=False)
    rows = window(11).smoothing(ALTITUDE)
    np.testing.assert_allclose(rows[0], expected / expected.sum(), atol=1e-15)


@given(st.sampled_from([Boxcar, Hann, Blackman, SavitzkyGolay]), odd, odd)
def test_a_line_keeps_its_value_and_gives_its_slope_at_every_width(window, low, high):
    varying = window(((500, low), (2500, high)))
    line = 7 + 3.0 * np.arange(-(max(low, high) // 2), max(low, high) // 2 + 1)
    np.testing.assert_allclose(varying.smoothing(ALTITUDE) @ line, 7)
    np.testing.assert_allclose(varying.derivative(ALTITUDE) @ line, 3)


def test_a_width_in_metres_becomes_the_nearest_odd_length():
    rows = Boxcar(width=[[0, 10], [900, 280], [1800, 320]]).smoothing(ALTITUDE)
    assert np.count_nonzero(rows, axis=1)[[0, 30, 60, 99]].tolist() == [1, 9, 11, 11]
    assert np.count_nonzero(Boxcar(width=10).derivative(ALTITUDE)[0]) == 2


def test_rounded_coefficients_are_normalized():
    np.testing.assert_allclose(Coefficients([0.3333] * 3).smoothing(ALTITUDE), 1 / 3)


def test_filters_are_hashable_and_picklable():
    made = SavitzkyGolay([[0, 5], [1000, 9]], degree=3)
    assert {pickle.loads(pickle.dumps(made))} == {made}


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Boxcar(), "either points or width"),
        (lambda: Boxcar(3, width=90), "either points or width"),
        (lambda: Boxcar(4), "odd"),
        (lambda: Boxcar(3.5), "odd"),
        (lambda: Boxcar(-3), "positive"),
        (lambda: Boxcar(width="wide"), "positive"),
        (lambda: Boxcar([[100, 3], [50, 5]]), "rising"),
        (lambda: Boxcar(10**9 + 1).smoothing(ALTITUDE), "at most"),
        (lambda: Hann(3).derivative(ALTITUDE), "at least 5"),
        (lambda: SavitzkyGolay(3, degree=3).derivative(ALTITUDE), "at least 5"),
        (lambda: SavitzkyGolay(5, degree=0), "degree"),
        (lambda: Coefficients([0.5, 0.5]), "odd"),
        (lambda: Coefficients([1, 2, 1]).smoothing(ALTITUDE), "sum to 1"),
        (lambda: Coefficients([0.2, 0.3, 0.5]).smoothing(ALTITUDE), "symmetric"),
        (lambda: Coefficients([0.5, 0, -0.5]).derivative(ALTITUDE), "antisymmetric"),
    ],
)
def test_bad_filters_are_refused(make, cause):
    with pytest.raises(XsondeError, match=cause):
        make()
