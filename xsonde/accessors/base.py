"""What every group of accessor methods starts from."""

import xarray as xr


class Accessor:
    """Holds the Dataset, and nothing else."""

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset

    def _with_budget(self) -> xr.Dataset:
        """Return the Dataset with the budget that it has, or else the instrument's default."""
        raise NotImplementedError
