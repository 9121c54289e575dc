"""The one way in which files become text: compression, encodings and line ends."""

import codecs
import errno
import io
import os
import re
import select
import stat
import sys
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from importlib import import_module
from itertools import chain
from typing import BinaryIO

from kupiec.errors import FormatError, KupiecError, LimitError, located, warn

FilePath = str | os.PathLike[str]

SPACE = " \t\n\r\f\v"
NO_BREAK_SPACES = "no-break spaces (U+00A0) do not separate tokens; replace them with plain spaces"
CHUNK_BYTES = 1 << 20
LONGEST_LINE = 100_000_000
HEAD_LINES = 500
HEAD_CHARACTERS = 1 << 20

_WAKE_MILLISECONDS = 100
_TOKEN = re.compile(f"[^{SPACE}]+")
_UNDECODED = re.compile("[\udc80-\udcff]")
# The UTF-32 marks come first, as one of them starts with a UTF-16 mark.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
# The start of such a file, and the module that reads it.
_COMPRESSIONS = {
    "gzip": (rb"\x1f\x8b", "gzip"),
    "bzip2": (rb"BZh[1-9](?:1AY&SY|\x17rE8P)", "bz2"),
    "xz": (rb"\xfd7zXZ", "lzma"),
    "zip": (rb"PK\x03\x04", None),
    "Zstandard": (rb"\x28\xb5\x2f\xfd", None),
}


def split_tokens(text: str) -> list[str]:
    """Split at ASCII white space only."""
    return text.split() if text.isprintable() else _TOKEN.findall(text)


def split_lines(text: str) -> list[str]:
    """Split at line feeds only. A final one does not start another line."""
    lines = text.split("\n")
    if not lines[-1]:
        lines.pop()
    return lines


def lines_of(chunks: Iterable[str]) -> Iterator[str]:
    """The lines of text that comes in pieces of whole lines."""
    return chain.from_iterable(map(split_lines, chunks))


def peek(chunks: Iterable[str]) -> tuple[list[str], Iterator[str]]:
    """The first lines, of which the last may be cut short, and all the text again."""
    chunks = iter(chunks)
    first = next(chunks, "")
    return first[:HEAD_CHARACTERS].split("\n", HEAD_LINES)[:HEAD_LINES], chain([first], chunks)


def clean_text(text: str) -> str:
    """Line feeds for all line ends, and no byte-order marks where files were joined."""
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    if "\ufeff" in text:
        text = re.sub("(?m)^\ufeff+", "", text)
    return text


def shorten(text: str) -> str:
    """A piece of the input, quoted for a message."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


def path_name(path: FilePath) -> str:
    """The path as a string, or an error if it is no path."""
    if not isinstance(path, str | os.PathLike):
        raise KupiecError(f"expected the path of a file, not {type(path).__name__}")
    name = os.fsdecode(path)
    if not name or "\0" in name:
        raise KupiecError(f"{shorten(name)} is not the path of a file")
    return name


def path_list(paths: FilePath | Iterable[FilePath]) -> list[str]:
    """One path or several, as a list."""
    if isinstance(paths, str | bytes | os.PathLike | io.IOBase) or not isinstance(paths, Iterable):
        return [path_name(paths)]
    names = [path_name(path) for path in paths]
    if not names:
        raise KupiecError("the list of files is empty")
    return names


def source_name(path: FilePath) -> str:
    """What messages call the file."""
    name = path_name(path)
    return "standard input" if name == "-" else name


def is_stream(path: FilePath) -> bool:
    """Whether the file can be read only once, as a pipe can. An error if it cannot be read."""
    if path_name(path) == "-":
        return True
    with _reading(path):
        mode = os.stat(path).st_mode
        if stat.S_ISREG(mode) or stat.S_ISDIR(mode):
            open(path, "rb").close()
    return not stat.S_ISREG(mode)


def read_text(path: FilePath, encoding: str | None = None) -> str:
    """The whole text of a file, with line feeds for line ends. `-` is standard input."""
    return "".join(read_chunks(path, encoding, whole=True))


def read_lines(path: FilePath, encoding: str | None = None) -> Iterator[str]:
    """The lines of a file without their ends, read as they are needed."""
    return lines_of(read_chunks(path, encoding))


def read_chunks(path: FilePath, encoding: str | None = None, whole: bool = False) -> Iterator[str]:
    """The text of a file in pieces of whole lines, about a megabyte each.

    A line's length is limited, except in a JSON document that is to be read `whole`.
    """
    source = source_name(path)
    _check_encoding(encoding)
    with _reading(path), _opened(path) as stream:
        pieces = _read_bytes(stream, source)
        first = next(pieces, b"")
        marked = next((name for mark, name in _MARKS.items() if first.startswith(mark)), None)
        document = whole and first.startswith(b"{")
        decoder = _Decoder(source, marked or encoding, sys.maxsize if document else LONGEST_LINE)
        yield from decoder.decode(chain([first], pieces))


def _check_encoding(encoding: str | None) -> None:
    try:
        if encoding is not None:
            "a".encode(encoding)
    except (LookupError, TypeError, ValueError):
        raise KupiecError(f"{encoding!r} is not a known text encoding") from None


@contextmanager
def _reading(path: FilePath) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = f"cannot be read: {error.strerror or error}"
        raise KupiecError(located(cause, source_name(path))) from error


@contextmanager
def _opened(path: FilePath) -> Iterator[BinaryIO]:
    if path_name(path) != "-":
        with open(path, "rb") as stream:
            yield stream
    elif sys.stdin is None:
        raise OSError(errno.EBADF, "it is closed")
    elif hasattr(sys.stdin, "buffer"):
        yield sys.stdin.buffer
    else:
        yield io.BytesIO(sys.stdin.read().encode())


def _read_bytes(stream: BinaryIO, source: str) -> Iterator[bytes]:
    if stream.isatty():
        yield from iter(stream.readline, b"")
        return
    first = _read_piece(stream)
    pieces = chain([first], iter(lambda: _read_piece(stream), b""))
    for name, (magic, module) in _COMPRESSIONS.items():
        if re.match(magic, first):
            if module is None:
                cause = f"this is a {name} file; unpack it first (gzip, bzip2 and xz are read)"
                raise FormatError(located(cause, source))
            pieces = chain(_unpacked(pieces, name, module, source))
    yield from pieces


def _read_piece(stream: BinaryIO) -> bytes:
    """A signal that lands just before a read of a pipe does not end it, so wait in short turns."""
    if not isinstance(stream, io.BufferedReader) or stream.seekable():
        return stream.read(CHUNK_BYTES)
    waiting, piece = select.poll(), bytearray()
    waiting.register(stream, select.POLLIN)
    while len(piece) < CHUNK_BYTES:
        if waiting.poll(_WAKE_MILLISECONDS):
            if not (more := stream.read1(CHUNK_BYTES - len(piece))):
                break
            piece += more
    return bytes(piece)


def _unpacked(pieces: Iterable[bytes], name: str, module: str, source: str) -> Iterator[bytes]:
    library = import_module(module)
    try:
        with library.open(io.BufferedReader(_Rejoined(pieces))) as unpacked:
            yield from iter(lambda: unpacked.read(CHUNK_BYTES), b"")
    except (EOFError, OSError, zlib.error, getattr(library, "LZMAError", EOFError)) as error:
        if getattr(error, "errno", None):
            raise
        cause = f"the {name} data is damaged or cut short ({error})"
        raise FormatError(located(cause, source)) from None


class _Rejoined(io.RawIOBase):
    """Pieces of bytes as a file again, since a pipe cannot be rewound after a look at its start."""

    def __init__(self, pieces: Iterable[bytes]) -> None:
        self._pieces = iter(pieces)
        self._current = io.BytesIO()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: "memoryview") -> int:  # type: ignore[override]
        if size := self._current.readinto(buffer):
            return size
        self._current = io.BytesIO(next(self._pieces, b""))
        return self._current.readinto(buffer)


class _Decoder:
    """Decodes a stream of bytes, and keeps count of its lines for messages.

    With no encoding, each line is UTF-8 or else Windows-1252: a stream cannot go back and read
    its start again, and corpora joined from several files do mix the two.
    """

    def __init__(self, source: str, encoding: str | None, longest_line: int) -> None:
        self._source = source
        self._longest_line = longest_line
        self._encoding = encoding
        self._line = 1
        self._warned = False

    def decode(self, pieces: Iterable[bytes]) -> Iterator[str]:
        for text in self._whole_lines(pieces):
            if "\0" in text:
                cause = (
                    "a NUL character: this is not a text file, or it is UTF-16 with no byte-order "
                    "mark and needs its encoding given (utf-16-le or utf-16-be)"
                )
                raise self._error(cause, text[: text.index("\0")])
            text = clean_text(text)
            if self._encoding is None and not text.isascii():
                text = self._mend(text)
            self._line += text.count("\n")
            yield text

    def _whole_lines(self, pieces: Iterable[bytes]) -> Iterator[str]:
        errors = "strict" if self._encoding else "surrogateescape"
        decoder = codecs.getincrementaldecoder(self._encoding or "utf-8")(errors)
        held: list[str] = []
        try:
            for piece in pieces:
                text = decoder.decode(piece)
                # A final carriage return may be half of a line end.
                end = max(text.rfind("\n"), text.rfind("\r", 0, -1)) + 1
                if len(piece) < CHUNK_BYTES and not text.endswith("\n"):
                    end = 0  # The last line belongs with the others, from which a format is told.
                if sum(map(len, held)) > self._longest_line:
                    cause = f"the line is longer than the limit of {LONGEST_LINE:,} characters"
                    raise LimitError(located(cause, self._source, self._line))
                if end or "\0" in text:
                    end = end or len(text)
                    yield "".join([*held, text[:end]])
                    held.clear()
                held.append(text[end:])
            held.append(decoder.decode(b"", final=True))
        except UnicodeError as error:
            if isinstance(error, UnicodeDecodeError):
                held.append(error.object[: error.start].decode(self._encoding or "ascii", "ignore"))
            cause = f"the text is not {self._encoding} ({getattr(error, 'reason', error)})"
            raise self._error(cause, "".join(held)) from None
        if rest := "".join(held):
            yield rest

    def _mend(self, text: str) -> str:
        """Decode again, as Windows-1252, the lines in which some bytes were not UTF-8."""
        parts, done = [], 0
        while undecoded := _UNDECODED.search(text, done):
            start = text.rfind("\n", 0, undecoded.start()) + 1
            end = text.find("\n", start) + 1 or len(text)
            try:
                line = _as_windows_1252(text[start:end])
            except UnicodeDecodeError:
                cause = "the text is neither UTF-8 nor Windows-1252; give its encoding"
                raise self._error(cause, text[:start]) from None
            if not self._warned:
                self._warned = True
                cause = "not UTF-8, so read as Windows-1252; if that is wrong, give the encoding"
                warn(str(self._error(cause, text[:start])))
            parts += [text[done:start], line]
            done = end
        return "".join([*parts, text[done:]])

    def _error(self, cause: str, before: str) -> FormatError:
        line = self._line + clean_text(before).count("\n")
        return FormatError(located(cause, self._source, line))


def _as_windows_1252(line: str) -> str:
    def decode(text: str) -> str:
        return text.encode("utf-8", "surrogateescape").decode("cp1252")

    # Where most of the accents did decode, the line is UTF-8 with a stray byte in it.
    beyond_ascii = len(line) - len(line.encode("ascii", "ignore"))
    if beyond_ascii > 2 * len(_UNDECODED.findall(line)):
        return _UNDECODED.sub(lambda match: decode(match[0]), line)
    return decode(line)
