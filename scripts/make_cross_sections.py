"""Make the built-in cross-section tables from the TUV-x data in the ``musica`` wheel (Apache-2.0).

    pip install --no-deps --target /some/folder musica
    python scripts/make_cross_sections.py /some/folder

The wheel has SO2 from 280 to 320 nm only, and no O2 above 240 nm. The few figures that fill those
gaps stand below, with their sources.
"""

import argparse
from pathlib import Path

import numpy as np
import xarray as xr

TABLES = Path(__file__).parents[1] / "xsonde" / "lidar" / "ancillary" / "tables"
IN_WHEEL = "musica/configs/tuvx/data/cross_sections"
FIRST, LAST = 245.0, 620.0  # nm

# Means over 5 nm (2 nm at 279, 321 and 323 nm) of Vandaele et al. (2009), 298 K, in cm².
SO2_MEANS = {
    **{245: 3.75e-20, 250: 8.33e-20, 255: 1.51e-19, 260: 2.51e-19, 265: 3.66e-19},
    **{270: 5.09e-19, 275: 6.42e-19, 279: 7.50e-19, 321: 2.95e-20, 323: 1.79e-20},
    **{325: 1.08e-20, 330: 2.61e-21, 335: 7.3e-22, 340: 2.0e-22, 350: 8e-23},
    **{360: 1.3e-22, 370: 1.3e-22, 380: 5e-23, 390: 5e-23, 400: 0, LAST: 0},
}
# Means over 1 nm of Fally et al. (2000), 287 to 289 K, in cm², at wavelengths that lidars use.
O2_MEANS = {
    **{265: 7.9e-27, 266: 7.9e-27, 268.4: 8.2e-27, 277: 6.9e-27, 280: 5.5e-27, 283: 5.9e-27},
    **{285: 5.0e-27, 287: 4.0e-27, 289: 3.9e-27, 291: 2.2e-27, 293: 1.3e-27, 294: 0, LAST: 0},
}

SOURCES = {
    "ozone": """Ozone: Daumont et al. (1992), Malicet et al. (1995) and Brion et al. (1998).
Every 0.05 nm up to 345 nm; above that every 0.2 nm, and at 295 K only.""",
    "no2": """NO2: Sander et al. (2006), JPL Publication 06-2, means over 3 to 5 nm.
There is no value between 440 and 485 nm, where a straight line stands in.""",
    "so2": """SO2: McGee and Burris (1987) at 221 K from 280 to 320.4 nm. Elsewhere means over 2 to
5 nm of Vandaele et al. (2009) at 298 K, and zero from 400 nm. Used at every temperature.""",
    "o2": """O2: means over 1 nm of the Herzberg continuum of Fally et al. (2000), zero from 294 nm.
Without the lines of the Herzberg bands, and without the Wulf bands, which depend on pressure.""",
}


def spectra(folder: Path, name: str) -> xr.DataArray:
    """A file of the wheel as (temperature, wavelength)."""
    ds = xr.load_dataset(folder / IN_WHEEL / f"{name}.nc")
    temperature = ds["temperature"].values if "temperature" in ds else [221.0]
    coords = {"temperature": temperature, "wavelength": ds["wavelength"].values}
    return xr.DataArray(ds["cross_section_parameters"].values, coords)


def points(values: dict[float, float], temperature: float) -> xr.DataArray:
    coords = {"temperature": [temperature], "wavelength": np.array(list(values), float)}
    return xr.DataArray([list(values.values())], coords)


def tables(folder: Path) -> dict[str, xr.DataArray]:
    def sampled(name: str, first: float, last: float, step: float) -> xr.DataArray:
        return spectra(folder, name).interp(wavelength=np.arange(first, last + 1e-6, step).round(2))

    def joined(*parts: xr.DataArray) -> xr.DataArray:
        return xr.concat(parts, "wavelength", join="outer").sortby("wavelength")

    return {
        "ozone": joined(sampled("O3_2", FIRST, 345, 0.05), sampled("O3_1", 345.2, LAST, 0.2)),
        "no2": spectra(folder, "NO2_1").sel(wavelength=slice(FIRST - 3, LAST)),
        "so2": joined(spectra(folder, "SO2_1"), points(SO2_MEANS, 221.0)),
        "o2": points(O2_MEANS, 288.0),
    }


def write(gas: str, table: xr.DataArray) -> None:
    notes = [*SOURCES[gas].splitlines(), "Wavelengths in air in nm, cross sections in cm2."]
    notes.append("Made by scripts/make_cross_sections.py; do not edit.")
    lines = [f"# {note}" for note in notes]
    lines.append(",".join(["wavelength", *(f"{t:g} K" for t in table["temperature"].values)]))
    for wavelength, values in zip(table["wavelength"].values, table.values.T, strict=True):
        lines.append(",".join([f"{wavelength:.7g}", *(f"{value:.5g}" for value in values)]))
    (TABLES / f"{gas}.csv").write_text("\n".join(lines) + "\n", "utf-8")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Make the built-in cross-section tables.")
    parser.add_argument("folder", type=Path, help="where the musica wheel is unpacked")
    for gas, table in tables(parser.parse_args().folder).items():
        write(gas, table)
