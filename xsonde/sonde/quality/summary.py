"""A record's flags in words."""

import numpy as np
import pandas as pd
import xarray as xr

from xsonde.core.flags import BAD_PROFILE, Quality
from xsonde.core.step import standardize, variables_or_missing

MEANINGS = {
    Quality.UNREADABLE: "the file's levels could not be read",
    Quality.DUPLICATE: "another file holds the same flight",
    Quality.NOT_ECC: "the sonde is not an ECC",
    Quality.NOT_PROCESSED: "a step lacked what it needs for this flight",
    Quality.LOW_BURST: "the ozone profile ends too low for a total column",
    Quality.LONG_GAP: "the ozone profile has a long gap",
    Quality.IMPLAUSIBLE_OZONE: "the ozone is absent, or beyond what the atmosphere holds",
    Quality.HEADER_MISMATCH: "a column in the header does not fit the profile",
    Quality.REFERENCE_MISMATCH: "the total column is far from the reference instrument's",
    Quality.DETECTION_LIMIT: "some ozone of the ascent is at the detection limit",
    Quality.FLOW_TIME: "the pump's flow time is out of range",
    Quality.RESPONSE_TIME: "the cell's response time is out of range",
    Quality.PUMP_TEMPERATURE: "the pump temperature left its range in the ascent",
    Quality.BACKGROUND_CURRENT: "the background that was subtracted is out of range",
    Quality.BACKGROUND_CURRENT_0: "the background before exposure to ozone is out of range",
    Quality.BACKGROUND_CURRENT_1: "the background after exposure to ozone is out of range",
    Quality.BACKGROUND_CURRENT_2: "the background just before launch is out of range",
    Quality.MOTOR_CURRENT: "the pump's motor drew too high a current",
    Quality.PUMP_PRESSURE: "the pump's head pressure was too low",
    Quality.PUMP_VACUUM: "the pump's vacuum was too weak",
    Quality.SOLUTION: "the solution flown is not the standard for the sonde's maker",
    Quality.PUMP_TABLE: "the pump table is not the standard for the sonde's maker",
}


def flag_counts(ds: xr.Dataset) -> pd.DataFrame:
    """For each flag that is set anywhere: how many flights have it, and what it means."""
    quality = standardize(ds[["quality"]]).variables["quality"].values.ravel()
    rows = [
        (str(flag.name).lower(), count, 100 * count / quality.size, flag in BAD_PROFILE, meaning)
        for flag, meaning in MEANINGS.items()
        if (count := np.count_nonzero(quality & flag))
    ]
    table = pd.DataFrame(rows, columns=["flag", "flights", "percent", "bad", "meaning"])
    return table.set_index("flag").round({"percent": 1})


def flagged_flights(ds: xr.Dataset) -> pd.DataFrame:
    """For each flight that has a flag, by its position: which it is, and the flags' names."""
    identity = ("time", "station", "source")
    found = variables_or_missing(standardize(ds[["quality"]]), (*identity, "quality"))
    like = found["quality"]
    table = pd.DataFrame(
        {name: each.set_dims(like.sizes).values.ravel() for name, each in found.items()}
    )
    quality = table.pop("quality")
    table["bad"] = quality & int(BAD_PROFILE) != 0
    table["flags"] = [
        ", ".join(str(flag.name).lower() for flag in Quality if bits & flag) for bits in quality
    ]
    return table[quality != 0].rename_axis("profile")
