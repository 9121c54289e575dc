"""Writing files so that a failure or a crash leaves the old ones as they were."""

import errno
import os
import stat
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress

from kupiec.errors import FormatError, KupiecError, located
from kupiec.text.decoding import FilePath, path_name


def write_atomically(path: FilePath, data: bytes | str) -> None:
    """Replace the file, synced to disk. `-` is standard output.

    Text is written as UTF-8, and gzipped if the name ends in `.gz`.
    """
    write_together({path_name(path): data})


def write_together(files: Mapping[str, bytes | str]) -> None:
    """Write several files, and replace none until all of them are on disk."""
    drafts: dict[str, str] = {}
    try:
        for path, data in files.items():
            with _writing(path):
                if _is_device(path):
                    _write_through(path, _to_bytes(path, data))
                else:
                    drafts[path] = _draft_name(path)
                    _write_draft(drafts[path], path, _to_bytes(path, data))
        for path, draft in drafts.items():
            with _writing(path):
                os.replace(draft, os.path.realpath(path))
            _sync_folder(os.path.dirname(draft))
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                os.unlink(draft)


def check_writable(path: FilePath) -> None:
    """Raise now the error that writing the file would raise later, without touching it."""
    name = path_name(path)
    with _writing(name):
        if not _is_device(name):
            draft = _draft_name(name)
            open(draft, "xb").close()
            os.unlink(draft)


@contextmanager
def _writing(path: str) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        reason = "its folder does not exist" if error.errno == errno.ENOENT else error.strerror
        raise KupiecError(located(f"cannot be written: {reason or error}", path)) from error


def _is_device(path: str) -> bool:
    """Whether this is a pipe or device, which is written to and never replaced."""
    if path == "-":
        return True
    if os.path.isdir(path) or path.endswith(os.sep):
        raise OSError(errno.EISDIR, "it is a folder")
    try:
        mode = os.stat(path).st_mode
    except FileNotFoundError:
        return False
    if not os.access(path, os.W_OK):
        raise OSError(errno.EACCES, "it is read-only")
    return not stat.S_ISREG(mode)


def _to_bytes(path: str, data: bytes | str) -> bytes:
    if not isinstance(data, str):
        return data
    try:
        encoded = data.encode()
    except UnicodeEncodeError as error:
        cause = f"UTF-8 cannot hold {data[error.start]!r}, which is half of a surrogate pair"
        raise FormatError(located(cause, path)) from None
    if not path.endswith(".gz"):
        return encoded
    import gzip

    return gzip.compress(encoded, compresslevel=4, mtime=0)


def _write_through(path: str, data: bytes) -> None:
    if path != "-":
        with open(path, "wb") as device:
            device.write(data)
    elif hasattr(sys.stdout, "buffer"):
        sys.stdout.flush()
        sys.stdout.buffer.write(data)
        sys.stdout.buffer.flush()
    else:
        sys.stdout.write(data.decode())


def _draft_name(path: str) -> str:
    folder, name = os.path.split(os.path.realpath(path))
    return os.path.join(folder, f".{name[:40]}.{os.urandom(6).hex()}.tmp")


def _write_draft(draft: str, path: str, data: bytes) -> None:
    with open(draft, "xb") as file:
        # There may be no old file, and some file systems have no modes.
        with suppress(OSError):
            os.chmod(draft, stat.S_IMODE(os.stat(path).st_mode))
        file.write(data)
        file.flush()
        os.fsync(file.fileno())


def _sync_folder(folder: str) -> None:
    # The new file is in place by now, and not every system can sync a folder.
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
