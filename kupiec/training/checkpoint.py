"""A folder of checkpoints, from which training resumes.

A file starts with the line `kupiec-checkpoint SHA256`, whose checksum covers all that follows.
Then come a line `version N` and the packed state. The first two lines are the same in every
version, so that a newer file is never mistaken for a damaged one.
"""

import errno
import fcntl
import hashlib
import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Any, NamedTuple

from kupiec.core.packing import pack, unpack
from kupiec.errors import KupiecError, warn
from kupiec.text.atomic import check_writable, write_atomically
from kupiec.training.state import Run, Tally

VERSION = 1
_MAGIC = b"kupiec-checkpoint"
_NAME = re.compile(r"checkpoint-(\d+)\.ckpt")
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP, errno.EINVAL)

# The lock file that each open folder holds.
_locks: "dict[CheckpointFolder, int]" = {}


def _leave_locks_to_parent() -> None:
    """A forked child shares the locks, and would keep them after the run has ended."""
    while _locks:
        os.close(_locks.popitem()[1])


os.register_at_fork(after_in_child=_leave_locks_to_parent)


class Saved(NamedTuple):
    """What the run was (`identity`), where its corpora were cut (`layout`), and how far it got."""

    identity: dict[str, Any]
    layout: str
    runs: Sequence[Run]


class CheckpointFolder:
    """Holds the folder's lock until `close`, or until the process ends in any way."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self._last_good: Path | None = None
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            _locks[self] = os.open(self.path / "lock", os.O_RDWR | os.O_CREAT, 0o666)
        except OSError as error:
            cause = "it is not a folder" if self.path.is_file() else error.strerror
            raise KupiecError(f"{self.path}: cannot keep checkpoints here ({cause})") from error
        try:
            fcntl.flock(_locks[self], fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in _NO_LOCKS:
                warn(
                    f"{self.path}: this file system has no locks; keep other runs out of the folder"
                )
                return
            self.close()
            if isinstance(error, BlockingIOError | PermissionError):
                raise KupiecError(
                    f"{self.path}: another run is using this checkpoint folder"
                ) from None
            raise KupiecError(f"{self.path}: cannot lock the folder ({error.strerror})") from error

    def close(self) -> None:
        """Let another run have the folder."""
        if (lock := _locks.pop(self, None)) is not None:
            with suppress(OSError):  # A child that has just been forked may still have its copy.
                fcntl.flock(lock, fcntl.LOCK_UN)
            os.close(lock)

    def load(self) -> Saved | None:
        """The newest checkpoint that is whole, or None in a folder that has none."""
        check_writable(self.path / "checkpoint-next.ckpt")
        damage, files = [], self._files()
        for _, path in sorted(files, reverse=True):
            try:
                saved = _decode(path.read_bytes(), path)
            except KupiecError:
                raise
            except (OSError, ValueError, KeyError, TypeError) as error:
                damage.append(f"{path} is damaged ({error})")
                continue
            if damage:
                warn(f"{'; '.join(damage)}; resuming from {path.name}")
            self._last_good = path
            return saved
        if [number for number, _ in files] == [1]:
            warn(f"{damage[0]}; it was the first checkpoint, so training starts again")
        elif damage:
            raise KupiecError(
                f"{'; '.join(damage)}; there is no earlier checkpoint: "
                "empty the folder to start again"
            )
        return None

    def save(self, saved: Saved) -> None:
        """Write a new checkpoint, and only then remove all but the one before it."""
        files = self._files()
        number = max((number for number, _ in files), default=0) + 1
        path = self.path / f"checkpoint-{number:08}.ckpt"
        write_atomically(path, _encode(saved))
        # The second pattern finds what a process that was killed in mid-write left behind.
        for old in [*(old for _, old in files), *self.path.glob(".checkpoint-*.ckpt*")]:
            if old != self._last_good:
                with suppress(OSError):
                    old.unlink()
        self._last_good = path

    def require_same(self, saved: Mapping[str, Any], wanted: Mapping[str, Any]) -> None:
        """Refuse to resume a run that differs in any of the wanted items."""
        changes = [
            _describe_change(name, saved.get(name), value)
            for name, value in wanted.items()
            if saved.get(name) != value
        ]
        if changes:
            raise KupiecError(
                f"{self.path}: the checkpoint belongs to another run: {'; '.join(changes)}. "
                "Use another folder, or empty this one to start again"
            )

    def _files(self) -> list[tuple[int, Path]]:
        try:
            matches = [(_NAME.fullmatch(path.name), path) for path in self.path.iterdir()]
        except OSError as error:
            raise KupiecError(f"{self.path}: cannot list checkpoints ({error.strerror})") from error
        return [(int(match[1]), path) for match, path in matches if match]


def _describe_change(name: str, before: object, now: object) -> str:
    subjects = {
        "model": "the initial grammar or model has",
        "corpus": "the corpus has",
        "dev": "the development set has",
        "prior": "the prior has",
        "frozen": "the frozen rules have",
        "anneal": "the annealing schedule has",
    }
    if name in subjects:
        return f"{subjects[name]} changed"
    return f"{name} was {before!r} and is now {now!r}"


def _encode(saved: Saved) -> bytes:
    flat = {"identity": saved.identity, "layout": saved.layout, "runs": len(saved.runs)}
    for index, run in enumerate(saved.runs):
        flat |= _flattened(run, f"{index}.")
    body = b"version %d\n" % VERSION + pack(flat)
    return b"%s %s\n%s" % (_MAGIC, hashlib.sha256(body).hexdigest().encode(), body)


def _decode(data: bytes, path: Path) -> Saved:
    first_line, _, body = data.partition(b"\n")
    magic, _, checksum = first_line.partition(b" ")
    if magic != _MAGIC:
        raise ValueError("it does not start as a checkpoint does" if data else "it is empty")
    if checksum != hashlib.sha256(body).hexdigest().encode():
        raise ValueError("its checksum does not match")
    version_line, _, packed = body.partition(b"\n")
    version = int(version_line.removeprefix(b"version "))
    if version != VERSION:
        raise KupiecError(
            f"{path}: the checkpoint has format version {version}, and this kupiec reads version "
            f"{VERSION}; upgrade kupiec to resume it"
        )
    flat = unpack(packed)
    runs = [Run(**_members(Run, flat, f"{index}.")) for index in range(flat["runs"])]
    return Saved(dict(flat["identity"]), flat["layout"], runs)


def _flattened(state: Run | Tally, prefix: str) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for member in fields(state):
        name, value = prefix + member.name, getattr(state, member.name)
        flat |= _flattened(value, f"{name}.") if isinstance(value, Tally) else {name: value}
    return flat


def _members(kind: type[Run | Tally], flat: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    members: dict[str, Any] = {}
    for member in fields(kind):
        name = prefix + member.name
        if member.type is Tally:
            members[member.name] = Tally(**_members(Tally, flat, f"{name}."))
        else:
            members[member.name] = tuple(flat[name]) if isinstance(flat[name], list) else flat[name]
    return members
