"""File formats: readers and writers."""

from xsonde.io.flight import FileContent, Flight, SondeReader
from xsonde.io.instrument import read_instrument
from xsonde.io.mapped.reader import TableReader
from xsonde.io.registry import register_sonde_reader
from xsonde.io.spectra import read_spectrum
from xsonde.io.station import read_station

__all__ = [
    "FileContent",
    "Flight",
    "SondeReader",
    "TableReader",
    "read_instrument",
    "read_spectrum",
    "read_station",
    "register_sonde_reader",
]
