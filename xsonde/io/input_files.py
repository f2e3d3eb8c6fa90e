"""A file on this machine or behind a URL, and a name for it that holds no credentials."""

import os
import re
import stat
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

from xsonde.core.errors import FileError

_URL = re.compile(r"[A-Za-z][A-Za-z0-9+.-]+(://|::)")
_USER_AND_PASSWORD = re.compile(r"(?<=://)(?:[^/@\s]*|[^/:@\s]*:(?!\d+/)[^@\s]*)@(?:[^/@\s]*@)*")
_QUERY = re.compile(r"\?[^\s'\"]*=[^\s'\"]*|(?<=://)(\S*?)\?[\w%-]{16,}")


def is_url(path: str) -> bool:
    """Whether the text is an fsspec URL rather than a path of this machine."""
    return bool(_URL.match(path))


def without_credentials(text: str) -> str:
    """Remove user names, passwords and signed queries from any URLs in the text."""
    if "://" not in text:
        return text
    return _QUERY.sub(lambda found: found[1] or "", _USER_AND_PASSWORD.sub("", text))


@dataclass(frozen=True)
class InputFile:
    """Where a file is. ``filesystem`` is fsspec's, or None for this machine's own."""

    name: str
    path: str = field(repr=False)
    filesystem: Any = field(default=None, repr=False, compare=False)
    size: int | None = None

    @contextmanager
    def open(self) -> Iterator[tuple[IO[bytes], int]]:
        """Open the file and give its size (0 if unknown). Any failure becomes a FileError."""
        with reporting_faults(self.name, self.filesystem):
            if self.filesystem is not None:
                with self.filesystem.open(self.path, "rb") as stream:
                    yield stream, getattr(stream, "size", None) or self.size or 0
                return
            status = os.stat(self.path)  # noqa: PTH116  (pathlib costs more than the read)
            if stat.S_ISDIR(status.st_mode):
                raise FileError(self.name, "it is a folder that cannot be listed")
            if not stat.S_ISREG(status.st_mode):
                raise FileError(self.name, "it is not a regular file")
            with open(self.path, "rb") as stream:  # noqa: PTH123
                yield stream, status.st_size

    def read_range(self, start: int, length: int) -> bytes:
        """Read a part of the file, in one request if it is remote."""
        if self.filesystem is not None:
            with reporting_faults(self.name, self.filesystem):
                return bytes(self.filesystem.cat_file(self.path, start=start, end=start + length))
        with self.open() as (stream, _):
            stream.seek(start)
            return stream.read(length)


@contextmanager
def reporting_faults(name: str, filesystem: Any = None, options: Any = None) -> Iterator[None]:
    """Turn whatever a file system raises into a FileError that gives no secret away."""
    try:
        yield
    except FileError:
        raise
    except FileNotFoundError:
        raise FileError(name, "there is no such file") from None
    except Exception as error:  # each fsspec backend has kinds of its own
        reason = without_credentials(getattr(error, "strerror", None) or str(error))
        for secret in _texts_in([options, getattr(filesystem, "storage_options", None)]):
            reason = reason.replace(secret, "…")
        raise FileError(name, f"it cannot be read ({reason or type(error).__name__})") from None


def _texts_in(options: Any) -> Iterator[str]:
    if isinstance(options, str) and len(options) > 3:
        yield options
    elif isinstance(options, Mapping | list | tuple):
        for value in options.values() if isinstance(options, Mapping) else options:
            yield from _texts_in(value)


def local_files(given: str) -> Iterator[InputFile]:
    """The files that a path, a folder (with all below it) or a glob pattern stands for."""
    import glob

    path = os.path.expanduser(given)  # noqa: PTH111
    matches = [path]
    if not os.path.lexists(path) and glob.has_magic(path):
        matches = sorted(glob.glob(path, recursive=True))  # noqa: PTH207
    here = Path.cwd()
    for match in matches:
        for name in _files_below(match) if os.path.isdir(match) else [match]:  # noqa: PTH112
            # Absolute, since workers, and a notebook later on, have another working folder.
            absolute = os.path.join(here, name)  # noqa: PTH118
            resolve = os.path.realpath if ".." in name else os.path.normpath  # .. may pass a link
            yield InputFile(os.fsencode(name).decode(errors="replace"), resolve(absolute))


def _files_below(folder: str) -> list[str]:
    files: list[str] = []
    visited = set()

    def report(error: OSError) -> None:
        files.append(error.filename)  # it fails when read, and the other files are kept

    for parent, folders, names in os.walk(folder, onerror=report, followlinks=True):
        visited.add(os.path.realpath(parent))
        prefix = os.path.join(parent, "")  # noqa: PTH118
        folders[:] = sorted(
            name
            for name in folders
            if not is_hidden(name) and os.path.realpath(prefix + name) not in visited
        )
        files += [prefix + name for name in sorted(names) if not is_hidden(name)]
    return files


def is_hidden(path: str) -> bool:
    """Whether a path inside a folder or archive is the operating system's, not the user's."""
    return any(
        (part.startswith((".", "~$")) and part not in (".", ".."))
        or part.lower() in ("__macosx", "thumbs.db", "desktop.ini")
        for part in path.split("/")
    )


def remote_files(url: str, storage_options: Mapping[str, Any] | None) -> list[InputFile]:
    """The files that an fsspec URL stands for: one file, all below a prefix, or a glob's."""
    import fsspec

    name = without_credentials(url)
    with reporting_faults(name, options=storage_options):
        filesystem, path = fsspec.core.url_to_fs(url, **(storage_options or {}))
    is_web = path.startswith(("http://", "https://"))
    with reporting_faults(name, filesystem):
        filesystem.invalidate_cache()  # instances are shared, and remember old listings
        if "*" in path.partition("?")[0] or (not is_web and re.search(r"[?\[]", path)):
            found = filesystem.glob(path, detail=True)
        elif path.endswith("/") if is_web else filesystem.isdir(path):
            below = filesystem.find(path, detail=True)
            found = {p: info for p, info in below.items() if not is_hidden(p.removeprefix(path))}
        else:
            return [InputFile(name, path, filesystem)]
    return [
        InputFile(without_credentials(filesystem.unstrip_protocol(p)), p, filesystem, info["size"])
        for p, info in sorted(found.items())
        if info["type"] != "directory"
    ]
