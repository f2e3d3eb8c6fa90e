"""The xarray engine: ``xr.open_dataset(path, engine="xsonde")``."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

import xarray as xr
from xarray.backends import BackendEntrypoint

from xsonde.io.flight import FileContent, SondeReader
from xsonde.io.open_any import open_measurement
from xsonde.io.open_sonde import open_sonde
from xsonde.io.registry import sonde_readers
from xsonde.io.sources import one_source

_BYTES_TO_RECOGNIZE = 32_768


class XsondeBackend(BackendEntrypoint):
    """Opens one file, as :func:`xsonde.open_sonde` or :func:`xsonde.open_lidar` does."""

    description = "Open ozonesonde and lidar files (SHADOZ, WOUDC, NASA Ames, Licel and more)"
    open_dataset_parameters = ("filename_or_obj", "drop_variables", "format", "storage_options")

    def open_dataset(
        self,
        filename_or_obj: Any,
        *,
        drop_variables: str | Iterable[str] | None = None,
        format: str | SondeReader | None = None,
        storage_options: Mapping[str, Any] | None = None,
    ) -> xr.Dataset:
        """Read the file."""
        source = one_source(filename_or_obj, storage_options=storage_options)
        ds = open_measurement(source) if format is None else open_sonde(source, format=format)
        return ds.drop_vars(drop_variables or (), errors="ignore")

    def guess_can_open(self, filename_or_obj: Any) -> bool:
        """Claim local text files in a sonde format. HDF files are left to the usual engines."""
        if not isinstance(filename_or_obj, str | os.PathLike):
            return False
        if not os.path.isfile(filename_or_obj):  # noqa: PTH113  (never raises, unlike pathlib)
            return False
        with open(filename_or_obj, "rb") as stream:  # noqa: PTH123
            content = FileContent(str(filename_or_obj), stream.read(_BYTES_TO_RECOGNIZE))
        return bool(content.start) and any(reader.recognizes(content) for reader in sonde_readers())
