"""Reading a pipe more than once."""

import weakref
from collections.abc import Iterator
from itertools import count

from kupiec.errors import KupiecError

_IN_MEMORY_BYTES = 1 << 22


class Replay:
    """Chunks of text that can be had only once, kept in a temporary file as they go by."""

    def __init__(self, chunks: Iterator[str]) -> None:
        from tempfile import SpooledTemporaryFile

        self._chunks = chunks
        self._ends = [0]
        self._failure: str | None = None
        self._copy = SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        weakref.finalize(self, self._copy.close)

    def __iter__(self) -> Iterator[str]:
        for index in count():
            if index + 1 < len(self._ends):
                self._copy.seek(self._ends[index])
                data = self._copy.read(self._ends[index + 1] - self._ends[index])
                yield data.decode("utf-8", "surrogatepass")
            elif (chunk := self._advance()) is not None:
                yield chunk
            else:
                return

    def _advance(self) -> str | None:
        # After a failure the pipe would seem to have ended, and a later pass to be complete.
        if self._failure:
            raise KupiecError(self._failure)
        self._failure = "a corpus from a pipe cannot be read again after an interruption"
        try:
            chunk = next(self._chunks, None)
            if chunk is not None:
                self._copy.seek(self._ends[-1])
                size = self._copy.write(chunk.encode("utf-8", "surrogatepass"))
                self._copy.flush()
                self._ends.append(self._ends[-1] + size)
        except KupiecError as error:
            self._failure = str(error)
            raise
        except OSError as error:
            self._failure = f"cannot copy a piped corpus to the temporary folder: {error.strerror}"
            raise KupiecError(self._failure) from error
        self._failure = None
        return chunk
