"""A list of byte strings that moves to disk when it grows."""

import os
import tempfile
from array import array
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from kupiec.errors import KupiecError

BYTES_IN_MEMORY = 1 << 24


class Spill:
    """The file has no name, so that nothing is left behind however the process ends."""

    def __init__(self, folder: str | None) -> None:
        self._folder = folder
        self._file = tempfile.SpooledTemporaryFile(BYTES_IN_MEMORY, dir=folder)  # noqa: SIM115
        self._offsets = array("q", [0])

    def __len__(self) -> int:
        return len(self._offsets) - 1

    def append(self, data: bytes) -> None:
        """Add an item."""
        with self._explained():
            self._file.seek(0, os.SEEK_END)
            self._file.write(data)
            self._file.flush()
        self._offsets.append(self._offsets[-1] + len(data))

    def __getitem__(self, index: int) -> bytes:
        start, end = self._offsets[index], self._offsets[index + 1]
        with self._explained():
            self._file.seek(start)
            return self._file.read(end - start)

    def close(self) -> None:
        """Give the space back."""
        # Closing flushes, and so repeats a failed write that has been reported already.
        with suppress(OSError):
            self._file.close()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise KupiecError(
                f"{self._folder or tempfile.gettempdir()}: cannot keep the tokenised corpus here "
                f"({error.strerror or error}); it goes to the checkpoint folder if there is one, "
                "and otherwise to TMPDIR"
            ) from error
