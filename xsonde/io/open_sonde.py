"""Opening one ozonesonde flight."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xsonde.io.flight import SondeReader
from xsonde.io.flight_dataset import flight_dataset, metadata_arrays, padded
from xsonde.io.flight_file import LEVEL_VARIABLES, read_flight
from xsonde.io.registry import sonde_readers
from xsonde.io.sources import PathLike, one_source


def open_sonde(
    path: PathLike,
    *,
    format: str | SondeReader | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Read one ozonesonde flight into memory.

    Parameters
    ----------
    path
        A file, an fsspec URL or an open file. It may be gzipped, or a zip that holds one file.
    format
        The name of a format (``"shadoz"``, ``"woudc"``, ``"ames"``, ...) or a reader. By default
        the format is told from the content.
    storage_options
        Passed to fsspec with a URL. They are never written to the result.

    Returns
    -------
    xarray.Dataset
        Variables along ``level``, and the flight's metadata as scalars. What the file does not
        give is NaN or empty text. ``header`` has all its header fields as JSON, and
        ``reader_notes`` whatever had to be settled or repaired.

    Raises
    ------
    FileError
        If the file is unknown, empty, cut off or damaged. It names the file, line and cause.

    See Also
    --------
    open_sondes : Many flights, lazily.
    """
    readers = sonde_readers(format)
    flight, levels = read_flight(one_source(path, storage_options=storage_options), readers)
    length = len(levels.variables["pressure"])
    arrays = {name: padded([levels.variables.get(name, ())], length) for name in LEVEL_VARIABLES}
    arrays |= metadata_arrays([flight.metadata])
    arrays["quality"] = np.zeros(1, np.int32)
    arrays["reader_notes"] = np.array(["\n".join(levels.notes)], object)
    arrays["read_error"] = np.array([""], object)
    return flight_dataset(arrays, "open_sonde", is_single=True)
