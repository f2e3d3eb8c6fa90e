"""Output that appears whole or not at all, and replaces a file only when asked."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath

from xsonde.core.errors import FileError
from xsonde.io.locations import Location, PathOrUrl, StorageOptions

CANNOT_WRITE = "it cannot be written"
ALREADY_EXISTS = "it exists already; to replace it, pass overwrite=True or --overwrite"


def check_output(
    target: PathOrUrl, *, overwrite: bool = False, storage_options: StorageOptions = None
) -> None:
    """Raise a FileError now, before any long work, if ``target`` cannot take a new file."""
    location = Location.of(target, storage_options)
    with location.reporting(CANNOT_WRITE):
        if location.is_url:
            filesystem, path = location.filesystem()
            exists = filesystem.exists(path)
            is_file = exists and filesystem.isfile(path)
        else:
            check_folder(location)
            exists, is_file = location.path.exists(), location.path.is_file()
    if exists and not is_file:
        raise FileError(location, "it is a folder or device, not a file")
    if exists and not overwrite:
        raise FileError(location, ALREADY_EXISTS)


def check_folder(location: Location) -> None:
    """Raise unless the local folder that is to hold ``location`` exists and takes files."""
    folder = location.path.parent
    if not folder.is_dir():
        raise FileError(location, f"the folder {folder} does not exist")
    if not os.access(folder, os.W_OK):
        raise FileError(location, f"the folder {folder} is not writable")


@contextmanager
def atomic_path(
    target: PathOrUrl, *, overwrite: bool = False, storage_options: StorageOptions = None
) -> Iterator[Path]:
    """Yield a local path to write to, which becomes ``target`` if the block ends without error.

    The path does not exist yet, and has the target's file name. ``target`` is a path or a URL.
    """
    check_output(target, overwrite=overwrite, storage_options=storage_options)
    location = Location.of(target, storage_options)
    name = PurePosixPath(str(location)).name if location.is_url else location.path.name
    with location.reporting(CANNOT_WRITE):
        # Beside the target, because only a move within one file system is atomic.
        beside = None if location.is_url else location.path.parent
        folder = Path(tempfile.mkdtemp(prefix=".xsonde-partial-", dir=beside))
    draft = folder / name
    try:
        try:
            yield draft
        except OSError as error:
            raise FileError(location, f"{CANNOT_WRITE}: {error.strerror or error}") from error
        check_output(target, overwrite=overwrite, storage_options=storage_options)
        with location.reporting(CANNOT_WRITE):
            if location.is_url:
                _upload(draft, location)
            else:
                _move(draft, location, overwrite)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def write_whole(
    target: PathOrUrl,
    content: str | bytes,
    *,
    overwrite: bool = False,
    storage_options: StorageOptions = None,
) -> None:
    """Write bytes, or text as UTF-8 with its line ends unchanged, whole or not at all."""
    with atomic_path(target, overwrite=overwrite, storage_options=storage_options) as draft:
        draft.write_bytes(content.encode() if isinstance(content, str) else content)


def _move(draft: Path, location: Location, overwrite: bool) -> None:
    with draft.open("rb+") as file:
        os.fsync(file.fileno())  # or a power cut could leave the name without the content
    if overwrite:
        with suppress(FileNotFoundError):
            shutil.copymode(location.path, draft)
        draft.replace(location.path)
        return
    try:
        location.path.hardlink_to(draft)  # unlike a move, this fails if another writer came first
    except FileExistsError:
        raise FileError(location, ALREADY_EXISTS) from None
    except OSError:  # a file system without hard links
        draft.replace(location.path)


def _upload(draft: Path, location: Location) -> None:
    filesystem, path = location.filesystem()
    if filesystem.async_impl:  # object stores show an object only once it is complete
        filesystem.put_file(str(draft), path)
        return
    partial = f"{path}{draft.parent.name}"
    try:
        filesystem.put_file(str(draft), partial)
        filesystem.mv(partial, path)
    finally:
        with suppress(OSError):
            filesystem.rm_file(partial)
