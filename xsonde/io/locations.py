"""Places that output goes to: local paths and fsspec URLs, named without their credentials."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

from xsonde.core.errors import FileError, XsondeError
from xsonde.io.input_files import is_url, without_credentials

PathOrUrl: TypeAlias = str | os.PathLike[str]
StorageOptions: TypeAlias = Mapping[str, Any] | None

_SECRET_OPTION = re.compile("key|secret|token|pass|auth|credential|signature|connection", re.I)


@dataclass(frozen=True, repr=False)
class Location:
    """A path or URL with its storage options. As text, it shows no credentials."""

    address: str
    options: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, place: PathOrUrl, storage_options: StorageOptions = None) -> "Location":
        if not isinstance(place, str | os.PathLike):
            raise XsondeError(f"expected a path or URL, not {type(place).__name__}")
        address = os.fspath(place).removeprefix("file://")
        if not address:
            raise XsondeError("expected a path or URL, not an empty string")
        return cls(address, dict(storage_options or {}))

    def __repr__(self) -> str:
        return without_credentials(self.address)

    @property
    def is_url(self) -> bool:
        return is_url(self.address)

    @property
    def path(self) -> Path:
        """The absolute local path, with links followed."""
        return Path(self.address).expanduser().resolve()

    def filesystem(self) -> tuple[Any, str]:
        """Return the fsspec file system, and the path in it."""
        import fsspec

        if not self.is_url:
            return fsspec.filesystem("file"), self.path.as_posix()
        try:
            filesystem, path = fsspec.core.url_to_fs(self.address, **self.options)
        except (ImportError, ValueError, TypeError) as error:
            raise FileError(self, self.censored(str(error))) from None
        filesystem.invalidate_cache()  # instances are shared, and remember old listings
        return filesystem, path.rstrip("/")

    def censored(self, text: str) -> str:
        """Remove this location's credentials from a message."""
        for secret in sorted(_secrets(self.options), key=len, reverse=True):
            text = text.replace(secret, "***")
        return without_credentials(text)

    @contextmanager
    def reporting(self, failure: str) -> Iterator[None]:
        """Turn what the file system raises into a FileError that starts with ``failure``."""
        try:
            yield
        except XsondeError:
            raise
        except Exception as error:
            # The clients of object stores have exceptions of their own, with no common base.
            if not (self.is_url or isinstance(error, OSError)):
                raise
            cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
            raise FileError(self, f"{failure}: {self.censored(cause)}") from None


def _secrets(options: Mapping[str, Any], inside_secret: bool = False) -> Iterator[str]:
    for name, value in options.items():
        is_secret = inside_secret or _SECRET_OPTION.search(str(name)) is not None
        if isinstance(value, Mapping):
            yield from _secrets(value, is_secret)
        elif is_secret and isinstance(value, str) and value:
            yield value
