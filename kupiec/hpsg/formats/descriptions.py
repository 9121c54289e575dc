"""Files of feature structures in ALE's description syntax."""

import re
from collections.abc import Iterable, Iterator

from kupiec.errors import FormatError, located
from kupiec.hpsg.formats.prolog import TOKEN, is_comment, left_open
from kupiec.text.decoding import FilePath, read_lines, source_name

_NEEDS_TOKENS = re.compile(r"""[%'".]|/\*""")


class Description(str):
    """The text of one structure, with the file and the line where it starts.

    `after_blank` says that a blank line stands between it and the structure before.
    """

    source: str | None = None
    line: int = 1
    after_blank: bool = False


def read_structures(path: FilePath, encoding: str | None = None) -> list[Description]:
    r"""The structures of a file, as strings that carry their place into error messages.

    A structure ends at a full stop, or at the end of a line that leaves no bracket open and does
    not end in a comma or a colon.

    `path` and `encoding` are as in `kupiec.load`. Time and memory are linear in the file.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("structures.txt").write_text("sing. pl.\n")
        >>> kupiec.hpsg.read_structures("structures.txt")
        ['sing', 'pl']
    """
    return list(split(read_lines(path, encoding), source_name(path)))


def split(lines: Iterable[str], source: str | None) -> Iterator[Description]:
    """The structures in these lines, without their comments and full stops."""
    held: list[str] = []
    depth, first, last, after_blank = 0, 0, 0, False
    for number, piece, bare, stopped in _pieces(lines, source):
        if piece is None:
            after_blank |= not held
            continue
        if piece.strip():
            if not held:
                first = last = number
            held.append("\n" * (number - last) + piece)
            last = number
            depth += bare.count("(") + bare.count("[") - bare.count(")") - bare.count("]")
        elif not stopped:
            continue
        if held and (stopped or (depth <= 0 and not piece.rstrip().endswith((",", ":")))):
            yield _description(held, source, first, after_blank)
            held, depth, after_blank = [], 0, False
    if held:
        cause = "this structure is never finished: a bracket is open, or it ends in ',' or ':'"
        raise FormatError(located(cause, source, first))


def _description(held: list[str], source: str | None, line: int, after_blank: bool) -> Description:
    description = Description("".join(held).strip())
    description.source, description.line, description.after_blank = source, line, after_blank
    return description


def _pieces(
    lines: Iterable[str], source: str | None
) -> Iterator[tuple[int, str | None, str, bool]]:
    """Each stretch of a line up to a full stop: its line, its text (None for a blank line), that
    text without quoted names, and whether a full stop ends it."""
    comment_start = 0
    for number, line in enumerate(lines, 1):
        if comment_start:
            _, closed, line = line.partition("*/")
            if not closed:
                continue
            comment_start = 0
        elif not line.strip():
            yield number, None, "", False
            continue
        if not _NEEDS_TOKENS.search(line):
            yield number, line, line, False
            continue
        kept: list[str] = []
        bare: list[str] = []
        done = 0
        for match in TOKEN.finditer(line):
            token = match[0]
            if token == "." or token[0] == "%" or token[:2] == "/*":
                kept.append(line[done : match.start()] + " ")
                done = match.end()
                if token == ".":
                    yield number, "".join(kept), "".join(bare), True
                    kept, bare = [], []
                elif not is_comment(token):
                    comment_start = number
            elif fault := left_open(token):
                raise FormatError(located(fault, source, number))
            elif len(token) == 1:
                bare.append(token)
        yield number, "".join(kept) + line[done:], "".join(bare), False
    if comment_start:
        raise FormatError(located("a /* comment is never closed", source, comment_start))
