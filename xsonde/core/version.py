"""The versions of the package and of the format that it stores."""

__version__ = "0.1.0"

FORMAT_VERSION = 1
