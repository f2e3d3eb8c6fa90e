"""Undoing what CF made a store add, so that stored data work like the data that were stored."""

import xarray as xr

from xsonde.core.errors import warn

#: The text that identifies each profile in a store.
PROFILE_ID = "profile_id"
#: The global attribute that is ``COMPLETE``, or else says what a store lacks.
STATUS, COMPLETE = "xsonde_status", "complete"
#: The global attribute of a store in which each station's profiles stand together.
BY_STATION = "xsonde_by_station"
#: The attribute that is ``"data"`` on a variable that is a coordinate only to satisfy CF.
ROLE = "xsonde_role"

#: CF's bounds take these attributes from their parent, and must not repeat them in a file.
INHERITED_BY_BOUNDS = ("units", "units_metadata", "standard_name", "long_name", "positive", "axis")

_ABOUT_THE_STORE = (STATUS, BY_STATION)


def restored(ds: xr.Dataset) -> xr.Dataset:
    """Return a Dataset that was opened from a store as it was before; any other as it is."""
    promoted = [n for n, v in ds.variables.items() if v.attrs.get(ROLE) == "data"]
    has_id = PROFILE_ID in ds.variables and "cf_role" in ds.variables[PROFILE_ID].attrs
    if not (promoted or has_id or STATUS in ds.attrs):
        return ds
    status = ds.attrs.get(STATUS, COMPLETE)
    if status != COMPLETE:
        warn(f"The store of these data is {status}. Run the same job again to finish it.")
    ds = ds.drop_vars([PROFILE_ID] if has_id else []).copy()
    ds = ds.reset_coords([name for name in promoted if name in ds.coords])
    ds.attrs = {name: value for name, value in ds.attrs.items() if name not in _ABOUT_THE_STORE}
    for variable in ds.variables.values():
        variable.attrs.pop(ROLE, None)
        variable.encoding.pop("coordinates", None)
        bounds = ds.variables.get(variable.attrs.get("bounds"))
        if bounds is not None and "units" in variable.attrs:
            bounds.attrs.setdefault("units", variable.attrs["units"])
    return ds
