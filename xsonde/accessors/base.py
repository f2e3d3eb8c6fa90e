"""What every group of accessor methods starts from."""

from typing import ClassVar

import xarray as xr


class Accessor:
    """Holds the Dataset, and nothing else."""

    #: The measure of ozone that the instrument gives.
    _ozone: ClassVar[str]

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset

    def _with_budget(self) -> xr.Dataset:
        """Return the Dataset with the budget that it has, or else the instrument's default."""
        raise NotImplementedError
