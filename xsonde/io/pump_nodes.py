"""A flight's own table of pump correction factors, with its slips mended."""

from collections.abc import Iterable
from itertools import pairwise
from typing import Any

from xsonde.sonde.vocabulary import PumpTableName

#: Rounding and noise of a measured table stay below this; a factor falls with pressure otherwise.
_TOLERANCE = 0.02


def own_pump_table(nodes: Iterable[tuple[float, float]], notes: list[str]) -> dict[str, Any]:
    """The metadata for (pressure in hPa, factor) pairs in file order; empty if too few are good."""
    pairs = [(p, factor) for p, factor in nodes if 0 < p <= 1200 and 0.3 < factor < 3]
    pairs = sorted(set(_in_sequence(pairs, notes)))
    if pairs and max(factor for _, factor in pairs) <= 1 and pairs[0][1] < pairs[-1][1]:
        pairs = [(pressure, 1 / efficiency) for pressure, efficiency in pairs]
        notes.append("The pump table holds efficiencies, and was inverted.")
    kept: list[tuple[float, float]] = []
    for pressure, factor in reversed(pairs):
        if kept and (pressure == kept[-1][0] or factor < kept[-1][1] - _TOLERANCE):
            notes.append(
                f"The pump factor {factor:g} at {pressure:g} hPa is out of line: left out."
            )
        else:
            kept.append((pressure, factor))
    if len(kept) < 2:
        return {}
    pressures, factors = zip(*reversed(kept), strict=True)
    return {
        "pump_table": str(PumpTableName.OWN),
        "pump_table_pressure": pressures,
        "pump_table_factor": factors,
    }


def _in_sequence(pairs: list[tuple[float, float]], notes: list[str]) -> list[tuple[float, float]]:
    """Mend the one pressure that a lost or extra zero has put out of order."""
    pressures = [pressure for pressure, _ in pairs]
    if _is_monotonic(pressures):
        return pairs
    mended = [
        (index, candidate)
        for index, pressure in enumerate(pressures[1:-1], 1)
        for candidate in (pressure * 10, pressure / 10)
        if (pressures[index - 1] < candidate) == (candidate < pressures[index + 1])
        and _is_monotonic([*pressures[:index], candidate, *pressures[index + 1 :]])
    ]
    if len(mended) != 1:
        return pairs
    index, pressure = mended[0]
    notes.append(
        f"The pump table's {pressures[index]:g} hPa is out of order, and was read as {pressure:g}."
    )
    return [*pairs[:index], (pressure, pairs[index][1]), *pairs[index + 1 :]]


def _is_monotonic(values: list[float]) -> bool:
    return all(a < b for a, b in pairwise(values)) or all(a > b for a, b in pairwise(values))
