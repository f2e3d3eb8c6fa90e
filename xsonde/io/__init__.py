"""File formats: readers and writers."""

from xsonde.io.flight import FileContent, Flight, SondeReader
from xsonde.io.registry import register_sonde_reader

__all__ = ["FileContent", "Flight", "SondeReader", "register_sonde_reader"]
