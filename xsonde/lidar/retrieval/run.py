"""Running a retrieval over the periods of a Dataset, lazily if the signals are."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from hashlib import sha256

import numpy as np
import xarray as xr

from xsonde.core.arrays import LEVEL, PROFILE, Array, Floats
from xsonde.core.blocks import Block, Output, is_lazy, map_profiles
from xsonde.core.errors import XsondeError, warn
from xsonde.core.flags import Quality
from xsonde.core.step import step, variables_or_missing, with_history
from xsonde.core.variables import labelled, relabelled
from xsonde.core.variables.signals import BIN, CHANNEL, TIME
from xsonde.core.version import FORMAT_VERSION
from xsonde.lidar.ancillary import Atmosphere, AtmosphereLike, Profile, atmosphere_for
from xsonde.lidar.chain.corrections import has_unknown_dead_time, unknown_dead_time
from xsonde.lidar.chain.echo import Record
from xsonde.lidar.chain.records import (
    REQUIRED,
    Period,
    Site,
    as_records,
    describe_period,
    recorder_of,
    sum_periods,
)
from xsonde.lidar.instrument import Channel, Instrument
from xsonde.lidar.linear.trial import Trial
from xsonde.lidar.retrieval.budget import Layout
from xsonde.lidar.retrieval.method import Method, Retrieved, level_flags
from xsonde.lidar.retrieval.monte_carlo import Experiment, Sampling, with_spreads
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
    # A rehearsal without signal finds every fault of the settings, and the shape of the result.
    nothing = np.full(summed["signal"].shape[1:], np.nan)
    records = records_of(method, nothing, np.zeros(len(nothing)))
    rehearsal = method.run(Trial(), records, method.ancillary(atmospheres[0]))
    layouts = [
        Layout.of(
            name, quantity, method.sources if name in method.variables else (), rehearsal.lags
        )
        for name, quantity in rehearsal.quantities.items()
    ]
    _warn_of_assumptions(method, atmosphere, atmospheres)
    is_strict = period is None and not is_lazy(summed["signal"])
    kernel = _Kernel(method, layouts, sampling, is_strict)
    results = kernel.run(summed, atmospheres, list(rehearsal.numbers))

    provenance = Provenance(method, atmospheres, PROFILE)
    ds = _frame(method, summed, provenance)
    others = ("level_quality", "quality", *rehearsal.numbers)
    ds = ds.assign({name: relabelled(name, results[name]) for name in others})
    for layout in layouts:
        ds = layout.stored_in(ds, results, provenance)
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
    summed = sum_periods(raw.sel({CHANNEL: list(recorders)}), period).assign_attrs(raw.attrs)
    return kind(instrument, site, recorders), summed


def records_of(method: Method, signal: Floats, shots: Floats) -> dict[str, Record]:
    """Take apart the sums (channel, bin) of one period."""
    rows = zip(method.recorders.items(), signal, shots, strict=True)
    return {
        name: Record(name, recorder, sums[: recorder.grid.size], count)
        for (name, recorder), sums, count in rows
    }


@dataclass(frozen=True)
class _Kernel:
    method: Method
    layouts: Sequence[Layout]
    sampling: Sampling | None
    #: Whether a profile that fails is an error, rather than a flagged row of NaN.
    is_strict: bool

    def run(
        self, summed: xr.Dataset, atmospheres: Sequence[Atmosphere], numbers: Sequence[str]
    ) -> Mapping[str, xr.Variable]:
        inputs = {
            "signal": xr.Variable((PROFILE, CHANNEL, BIN), summed["signal"].data),
            "shots": xr.Variable((PROFILE, CHANNEL), summed["shots"].data),
            "time": xr.Variable(PROFILE, summed[TIME].values),
            "atmosphere": xr.Variable(PROFILE, np.array(atmospheres, object)),
        }
        outputs = dict.fromkeys(numbers, Output())
        outputs |= {"level_quality": Output((LEVEL,), np.int32), "quality": Output(dtype=np.int32)}
        sizes = {LEVEL: self.method.levels.size}
        for layout in self.layouts:
            own_outputs, own_sizes = layout.outputs()
            outputs, sizes = outputs | own_outputs, sizes | own_sizes
        return map_profiles(self, inputs, outputs, sizes=sizes, core_dims=(CHANNEL, BIN), rows=1)

    def __call__(self, block: Block) -> Block:
        method = self.method
        records = records_of(method, block["signal"][0], block["shots"][0])
        ancillary = method.ancillary(block["atmosphere"][0])
        spreads = {}
        if self.sampling is None:
            retrieved = self._checked(method.run(Trial(), records, ancillary))
        else:
            experiment = Experiment(method, records, ancillary)
            retrieved = self._checked(experiment.nominal)
            # The period's own time joins the seed, so that its draws do not depend on its company.
            rng = np.random.default_rng([self.sampling.seed, int(block["time"].view(np.uint64)[0])])
            spreads = experiment.spreads(self.sampling.draws, rng)
        has_air = np.isfinite(ancillary.profile("temperature").value[method.levels.output])
        has_failed = np.isnan(retrieved.quantities[method.variables[0]].value).all()
        arrays: dict[str, Array] = {
            name: np.array(value) for name, value in retrieved.numbers.items()
        }
        arrays["level_quality"] = level_flags(retrieved, has_air)
        arrays["quality"] = np.array(Quality.NOT_PROCESSED if has_failed or retrieved.fault else 0)
        for layout in self.layouts:
            own = layout.arrays(retrieved.quantities[layout.variable])
            arrays |= (
                with_spreads(layout, own, spreads[layout.variable])
                if layout.variable in spreads
                else own
            )
        return arrays

    def _checked(self, retrieved: Retrieved) -> Retrieved:
        if retrieved.fault and self.is_strict:
            raise XsondeError(retrieved.fault)
        return retrieved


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
    counters = [c for c in method.instrument.channels if c.id in method.recorders]
    unknown = [
        c.id for c in counters if has_unknown_dead_time(c) and not method.recorders[c.id].is_analog
    ]
    if unknown:
        notes.append(unknown_dead_time(unknown))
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


def _frame(method: Method, summed: xr.Dataset, provenance: Provenance) -> xr.Dataset:
    """All of the result that is known without the signals."""
    count, levels = summed.sizes[TIME], method.levels
    known = variables_or_missing(summed, (TIME, "start_time", "stop_time", "source", "station"))
    identity = {name: variable.set_dims({TIME: count}).values for name, variable in known.items()}
    identity["station"] = np.where(
        identity["station"] == "", method.instrument.name, identity["station"]
    )
    identity |= {name: np.full(count, getattr(method.site, name)) for name in _PLACE[:3]}
    coords = {name: labelled(name, (PROFILE,), values) for name, values in identity.items()}
    coords["altitude"] = labelled("altitude", (LEVEL,), levels.grid[levels.output].altitude)
    texts = {
        "ancillary_inputs": provenance.ancillary_inputs(),
        "instrument_settings": np.array([settings_of(method.instrument)] * count, object),
    }
    variables = {name: labelled(name, (PROFILE,), values) for name, values in texts.items()}
    for name, width in zip(
        ("resolution_fwhm", "resolution_cutoff"), levels.resolution(), strict=True
    ):
        variables[name] = labelled(name, (PROFILE, LEVEL), np.tile(width, (count, 1)))
    attrs = {**summed.attrs, "xsonde_format_version": FORMAT_VERSION, "aerosol": AEROSOL}
    return xr.Dataset(variables, coords, attrs)
