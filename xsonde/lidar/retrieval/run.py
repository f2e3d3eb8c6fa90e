"""Running a retrieval over the periods of a Dataset, lazily if the signals are."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from hashlib import sha256

import numpy as np
import xarray as xr

from xsonde.core.arrays import LEVEL, PROFILE, Array
from xsonde.core.blocks import is_lazy
from xsonde.core.errors import XsondeError, warn
from xsonde.core.step import step, variables_or_missing, with_history
from xsonde.core.variables import labelled, relabelled
from xsonde.core.variables.signals import CHANNEL, TIME
from xsonde.core.version import FORMAT_VERSION
from xsonde.lidar.ancillary import Atmosphere, AtmosphereLike, Profile, atmosphere_for
from xsonde.lidar.chain.corrections import has_unknown_dead_time, unknown_dead_time
from xsonde.lidar.chain.records import (
    REQUIRED,
    Period,
    Site,
    as_records,
    describe_period,
    recorder_of,
    summed_records,
)
from xsonde.lidar.instrument import Channel, Instrument
from xsonde.lidar.retrieval.kernel import Kernel, layouts_of, rehearse
from xsonde.lidar.retrieval.method import Method
from xsonde.lidar.retrieval.monte_carlo import Sampling
from xsonde.lidar.retrieval.provenance import AEROSOL, Provenance, settings_of

_PLACE = ("latitude", "longitude", "elevation", "zenith_angle")


@step(*REQUIRED)
def retrieve(
    raw: xr.Dataset,
    kind: type[Method],
    instrument: Instrument,
    atmosphere: AtmosphereLike,
    *,
    period: Period = None,
    ozone: xr.Dataset | None = None,
    sampling: Sampling | None = None,
) -> xr.Dataset:
    """Retrieve one profile, or one for each period, with a budget by derivatives or by draws."""
    method, summed = set_up(raw, kind, instrument, period)
    atmospheres = _atmospheres(method, summed[TIME].values, atmosphere, ozone)
    rehearsal = rehearse(method, summed, atmospheres[0])
    is_done = not is_lazy(summed["signal"], summed["shots"])
    if is_done and period is None and rehearsal.fault:
        raise XsondeError(rehearsal.fault)
    _warn_of_assumptions(method, atmosphere, atmospheres)
    layouts, numbers = layouts_of(method, rehearsal), list(rehearsal.numbers)
    kernel = Kernel(method, layouts, numbers, sampling, rehearsal if is_done else None)
    results = kernel.run(summed, atmospheres)

    provenance = Provenance(method, atmospheres, PROFILE)
    variables: dict[Hashable, xr.Variable] = {}
    for layout in layouts:
        variables |= layout.variables(results, provenance)
    variables |= {n: relabelled(n, results[n]) for n in ("level_quality", "quality", *numbers)}
    variables.update(_descriptions(method, provenance).items())
    attrs = {**raw.attrs, "xsonde_format_version": FORMAT_VERSION, "aerosol": AEROSOL}
    ds = xr.Dataset(variables, _coordinates(method, summed), attrs)
    digest = sha256(settings_of(instrument).encode()).hexdigest()[:8]
    call = f"retrieve_{method.name}({instrument.name} [{digest}], {describe_period(period)})"
    ds = with_history(ds, call + (f" with the budget of {sampling}" if sampling else ""))
    return ds.isel({PROFILE: 0}) if period is None else ds


def set_up(
    raw: xr.Dataset, kind: type[Method], instrument: Instrument, period: Period
) -> tuple[Method, xr.Dataset]:
    """The method for these data, and the sums of its channels over each period."""
    raw = as_records(raw)
    stated = {name: getattr(instrument, name) for name in _PLACE}
    stated = {name: value for name, value in stated.items() if value is not None}
    raw = raw.drop_vars(stated, errors="ignore")
    site = Site.of(raw, {"zenith_angle": 0.0} | stated)
    channels = [part for part in kind.parts(instrument) if isinstance(part, Channel)]
    recorders = {channel.id: recorder_of(raw, channel, site) for channel in channels}
    summed = summed_records(raw.sel({CHANNEL: list(recorders)}), period)
    return kind(instrument, site, recorders), summed


def _atmospheres(
    method: Method, times: Array, source: AtmosphereLike, ozone: xr.Dataset | None
) -> list[Atmosphere]:
    """The atmosphere of each period. Periods that use the same profiles get the same object."""
    place = method.site.latitude, method.site.longitude
    made: dict[tuple[object, ...], Atmosphere] = {}
    keys = [(_choice(source, time), _choice(ozone, time)) for time in times]
    for key, time in zip(keys, times, strict=True):
        if key not in made:
            made[key] = atmosphere_for(source, time, *place)
            if ozone is not None:
                made[key] = replace(made[key], ozone=_ozone_of(ozone, time))
            method.check(made[key])
    return [made[key] for key in keys]


def _choice(source: AtmosphereLike, time: np.datetime64) -> object:
    """What tells apart the atmospheres that a source gives at different times."""
    if (
        isinstance(source, xr.Dataset)
        and TIME in source.variables
        and source[TIME].dtype.kind == "M"
    ):
        gaps = abs(source[TIME].values - time) / np.timedelta64(1, "D")
        return int(np.nan_to_num(gaps, nan=np.inf).argmin()), bool(np.nan_to_num(gaps).min() > 1)
    return time if isinstance(source, str) and source == "msis" else None


def _ozone_of(source: xr.Dataset, time: np.datetime64) -> Profile:
    if not isinstance(source, xr.Dataset):
        raise XsondeError(f"ozone must be a Dataset, not {type(source).__name__}")
    found = atmosphere_for(source, time, 0, 0).ozone
    if not found.value.any():
        raise XsondeError("the Dataset given as ozone holds no ozone")
    return found


def _warn_of_assumptions(
    method: Method, given: AtmosphereLike, atmospheres: Sequence[Atmosphere]
) -> None:
    notes = []
    used = [c for c in method.instrument.channels if c.id in method.recorders]
    unknown = [
        c.id for c in used if has_unknown_dead_time(c) and not method.recorders[c.id].is_analog
    ]
    if unknown:
        notes.append(unknown_dead_time(unknown))
    analog = [c for c in used if method.recorders[c.id].is_analog]
    if vague := [c.id for c in analog if (c.noise_factor, c.steps_per_photon) == (None, None)]:
        notes.append(
            f"the noise of the analog {', '.join(vague)} is taken as that of counts, which can be "
            "several times off; give steps_per_photon or a noise_factor"
        )
    if given is None:
        notes.append(
            "no atmosphere is given, so the standard one stands in, with its wide uncertainty"
        )
    altitude = method.levels.grid[method.levels.output].altitude
    bottom = max(atmosphere.temperature.bottom for atmosphere in atmospheres)
    top = min(atmosphere.temperature.top for atmosphere in atmospheres)
    if bottom > altitude[0] or top < altitude[-1]:
        notes.append(
            f"the atmosphere reaches from {bottom:.0f} to {top:.0f} m only, and levels beyond get "
            "no value; Atmosphere.continued_by extends one"
        )
    if notes:
        warn("; ".join(notes))


def _coordinates(method: Method, summed: xr.Dataset) -> dict[str, xr.Variable]:
    count, levels = summed.sizes[TIME], method.levels
    known = variables_or_missing(summed, (TIME, "start_time", "stop_time", "source", "station"))
    identity = {name: variable.set_dims({TIME: count}).values for name, variable in known.items()}
    identity["station"] = np.where(
        identity["station"] == "", method.instrument.name, identity["station"]
    )
    identity |= {name: np.full(count, getattr(method.site, name)) for name in _PLACE[:3]}
    coords = {name: labelled(name, (PROFILE,), values) for name, values in identity.items()}
    return coords | {
        "altitude": labelled("altitude", (LEVEL,), levels.grid[levels.output].altitude)
    }


def _descriptions(method: Method, provenance: Provenance) -> dict[str, xr.Variable]:
    """The variables that are known without the signals."""
    count, resolution = len(provenance.atmospheres), method.levels.resolution()
    values = {
        "resolution_fwhm": np.tile(resolution.fwhm, (count, 1)),
        "resolution_cutoff": np.tile(resolution.cutoff, (count, 1)),
        "ancillary_inputs": provenance.ancillary_inputs(),
        "instrument_settings": np.array([settings_of(method.instrument)] * count, object),
    }
    return {n: labelled(n, (PROFILE, LEVEL)[: data.ndim], data) for n, data in values.items()}
