"""Where each error comes from, and which profiles share it."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, fields, is_dataclass
from typing import Any

import numpy as np
import xarray as xr

from xsonde.core.uncertainty import names
from xsonde.lidar.ancillary import Atmosphere, CrossSections
from xsonde.lidar.chain.air import PROFILES, parts_of
from xsonde.lidar.instrument import Channel, Instrument
from xsonde.lidar.linear.causes import DETECTION, Mode
from xsonde.lidar.retrieval.budget import Shared, Sharing
from xsonde.lidar.retrieval.method import SIGNAL_SOURCES, Method

AEROSOL = "not corrected, and not in the uncertainty"
_SPECTRUM = "_cross_section"
_CONSTANTS = {
    "gravity": "WGS 84 normal gravity (0.0002 m/s^2)",
    "molar_mass": "dry air (0.02 %, and 0.5 % from 90 km)",
}


@dataclass(frozen=True)
class Provenance:
    """Labels the errors of the profiles along ``dim``, each of which has its atmosphere."""

    method: Method
    atmospheres: Sequence[Atmosphere]
    dim: str

    def __call__(self, source: str, modes: Sequence[Mode | None]) -> Shared:
        """How profiles share a source, its group labels, and a comment."""
        if source in SIGNAL_SOURCES or not modes:
            between, group, comment = hardware_sharing(self.method.instrument.name)(source, modes)
            if group is not None:
                group = xr.Variable(
                    (self.dim, *group.dims), np.tile(group.values, (len(self.atmospheres), 1))
                )
            return between, group, comment
        labels = [[self._label(mode, air) for mode in modes] for air in self.atmospheres]
        group = xr.Variable((self.dim, names.mode_dim(source)), np.array(labels, object))
        if source in PROFILES and getattr(self.atmospheres[0], PROFILES[source]).measured:
            return "random", group, "shared only by profiles that use the same measurement"
        return "systematic", group, ""

    def ancillary_inputs(self) -> np.ndarray:
        """For each profile, JSON that names each ancillary input and its uncertainty."""
        spectra = {s: self._spectrum(s) for s in self.method.sources if s.endswith(_SPECTRUM)}
        constants = {s: text for s, text in _CONSTANTS.items() if s in self.method.sources}
        texts = []
        for air in self.atmospheres:
            sources = [source for source in self.method.sources if source in PROFILES]
            profiles = {source: getattr(air, PROFILES[source]).description for source in sources}
            texts.append(json.dumps({**profiles, **spectra, **constants, "aerosol": AEROSOL}))
        return np.array(texts, object)

    def _label(self, mode: Mode | None, atmosphere: Atmosphere) -> str:
        assert mode is not None  # only signals have noise
        if mode.source in PROFILES:
            parts = list(parts_of(getattr(atmosphere, PROFILES[mode.source])))
            return f"{parts[int(mode.name)].group}#0"
        if mode.source.endswith(_SPECTRUM):
            spectrum = getattr(self.method.cross_sections, mode.source.removesuffix(_SPECTRUM))
            return spectrum.group + ("#0" if spectrum.correlated else f" at {mode.name}#0")
        return f"{mode.name}#0"

    def _spectrum(self, source: str) -> dict[str, Any]:
        spectrum = getattr(self.method.cross_sections, source.removesuffix(_SPECTRUM))
        parts = self.method.parts(self.method.instrument)
        colours = sorted({nm for c in parts if isinstance(c, Channel) for nm in c.wavelengths})
        known = [nm for nm in colours if not hasattr(spectrum, "covers") or spectrum.covers(nm)]
        values = {f"{nm:g} nm": [float(f"{x:.4g}") for x in spectrum.at(nm, 295.0)] for nm in known}
        return {"source": spectrum.name, "value and uncertainty at 295 K in m^2": values}


def hardware_sharing(owner: str) -> Sharing:
    """Stated errors of hardware last, while noise and what is fitted to it are each profile's."""

    def sharing(source: str, modes: Sequence[Mode | None]) -> Shared:
        labels = [f"{owner}: {mode.name}#0" if mode and mode.is_shared else "" for mode in modes]
        if any(labels):
            return "systematic", xr.Variable(names.mode_dim(source), np.array(labels, object)), ""
        return "random", None, "" if modes or source == DETECTION else "does not apply"

    return sharing


def settings_of(instrument: Instrument) -> str:
    """The description as JSON, with the keys of its TOML file."""
    return json.dumps(_plain(instrument))


def _plain(item: Any) -> Any:
    if isinstance(item, CrossSections):
        return {field.name: getattr(item, field.name).group for field in fields(item)}
    if is_dataclass(item):
        values = {"kind": getattr(item, "kind", None)}
        values |= {field.name: getattr(item, field.name) for field in fields(item)}
        return {name: _plain(value) for name, value in values.items() if value is not None}
    if isinstance(item, tuple):
        return [_plain(part) for part in item]
    return item.item() if isinstance(item, np.generic) else item
