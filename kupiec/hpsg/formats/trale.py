"""TRALE signatures: a `type_hierarchy` in which indentation shows the subtypes."""

from itertools import groupby, islice

from kupiec.errors import FormatError, located, warn
from kupiec.hpsg.formats.declarations import Declarations, read_feature, read_name
from kupiec.hpsg.formats.prolog import END, TOKEN, Misread, is_comment, scan

HEADER = "type_hierarchy"


def has_header(text: str) -> bool:
    """Whether the text opens with TRALE's header, and not with a clause for a type of that name."""
    tokens = (match[0] for match in TOKEN.finditer(text) if not is_comment(match[0]))
    first = list(islice(tokens, 3))
    return first[:1] == [HEADER] and "[" not in first and not any("->" in token for token in first)


def read(text: str, source: str | None) -> Declarations:
    """The declarations of a text that has the header."""
    declarations = Declarations()
    # The types that the next line may stand under, each with its indentation.
    path: list[tuple[int, str]] = []
    ended = False
    for line, group in groupby(islice(scan(text, source), 1, None), lambda token: token.line):
        if ended:
            warn(located("ignored what follows the hierarchy's full stop", source, line))
            break
        found = list(group)
        tokens = [token.text for token in found] + [END]
        if tokens[-2] == ".":
            del tokens[-2]
            ended = True
        margin = text[text.rfind("\n", 0, found[0].offset) + 1 : found[0].offset]
        try:
            if tokens != [END]:
                _read_line(declarations, path, tokens, len(margin.expandtabs(8)), line)
        except Misread as fault:
            raise FormatError(located(str(fault), source, line)) from None
    return declarations


def _read_line(
    declarations: Declarations,
    path: list[tuple[int, str]],
    tokens: list[str],
    indent: int,
    line: int,
) -> None:
    position = 0
    if not (path and tokens[1] == ":"):  # else the line goes on with the last type's features
        if tokens[0][0] == "&":  # marks a type that has another parent too
            tokens = [tokens[0][1:], *tokens[1:]] if tokens[0] != "&" else tokens[1:]
        name = read_name(tokens, 0, "type")
        closed = None
        while path and path[-1][0] >= indent:
            closed = path.pop()
        if closed is not None and closed[0] != indent:
            cause = f"{name} is indented by {indent}, but {closed[1]} at its level by {closed[0]}"
            raise Misread(f"{cause} (a tab goes to the next multiple of 8)", 0)
        if path:
            declarations.add_subtype(path[-1][1], name, line)
        declarations.declare(name, line)
        path.append((indent, name))
        position = 1
    while tokens[position] != END:
        feature, position = read_feature(tokens, position, line)
        declarations[path[-1][1]].features.append(feature)
        position += tokens[position] == ","
