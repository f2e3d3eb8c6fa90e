"""Raw signals written out from formulas, without the simulator."""

import numpy as np
import pandas as pd
import xarray as xr

C = 299_792_458.0
SHOTS = 10_000


def ranges(bins=400, width=30.0):
    return (np.arange(bins) + 0.5) * width


def open_for(width=30.0, shots=SHOTS):
    """How long a bin was open, in ns."""
    return 2 * width / C * shots * 1e9


def raw_dataset(signals, width=30.0, latitude=45.0, **coords):
    """A user's own Dataset of counts: {channel: (bin) or (time, bin)}."""
    values = np.stack([np.atleast_2d(v) for v in signals.values()], axis=1).astype(float)
    return xr.Dataset(
        {"signal": (("time", "channel", "bin"), values), "shots": float(SHOTS)},
        {
            "time": pd.date_range("2021-03-01T00:00:30", periods=len(values), freq="1min"),
            "channel": list(signals),
            "range": ("bin", ranges(values.shape[-1], width), {"units": "m"}),
            "latitude": latitude,
            "longitude": 5.0,
            "elevation": ((), 0.0, {"units": "m"}),
            **coords,
        },
    )


def covariance(ds, variable, source):
    """The full matrix that a stored component stands for."""
    patterns = ds.get(f"{variable}_pattern_{source}")
    patterns = np.zeros((0, ds.sizes["level"])) if patterns is None else patterns.fillna(0).values
    matrix = patterns.T @ patterns
    if source == "detection":
        magnitude = ds[f"{variable}_uncertainty_detection"].fillna(0).values
        noise = np.sqrt((magnitude**2 - np.diag(matrix)).clip(0))
        matrix += np.diag(noise**2)
        for lag, row in enumerate(ds[f"{variable}_correlation_detection"].values, start=1):
            band = np.diag(row[:-lag] * noise[:-lag] * noise[lag:], lag)
            matrix += band + band.T
    return matrix
