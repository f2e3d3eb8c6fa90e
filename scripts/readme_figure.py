"""Draw the README's figure, docs/images/budget.png, from simulated flights.

Run it from the project's root: python scripts/readme_figure.py
"""

import io
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

from xsonde import tutorial

TARGET = Path(__file__).resolve().parents[1] / "docs" / "images" / "budget.png"


def main() -> None:
    flights = tutorial.sondes()
    tropics = flights.isel(profile=flights["station"].values == "Simulated Tropics")
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    left, right = figure.subplots(1, 2)
    tropics.sonde.plot.profile(ax=left)
    tropics.sonde.plot.budget(ax=right)
    for ax in (left, right):
        ax.set_title("", loc="left")
    figure.suptitle("Ozone and its uncertainty by source, from 24 simulated tropical flights")
    stream = io.BytesIO()
    figure.savefig(stream, format="png", dpi=110)
    TARGET.parent.mkdir(exist_ok=True)
    # A palette makes the file a third of the size.
    Image.open(stream).convert("RGB").quantize(255, Image.Quantize.MAXCOVERAGE).save(
        TARGET, optimize=True
    )


if __name__ == "__main__":
    main()
