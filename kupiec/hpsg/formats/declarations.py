"""What a signature file declares, in whichever syntax it is written."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from kupiec.hpsg.formats.prolog import ATOM_MARK, Misread, is_variable, name_of, read_atom, show


class Feature(NamedTuple):
    """A feature declared on a type. Its value is a type's name, or an atom such as `a_ _`."""

    name: str
    value: str
    line: int


@dataclass
class Declaration:
    """A type, the line that first names it, and its subtypes with the lines that list them."""

    line: int
    subtypes: dict[str, int] = field(default_factory=dict)
    features: list[Feature] = field(default_factory=list)


class Declarations(dict[str, Declaration]):
    """The types by name, in the order in which they first appear. Line 0 is an unknown line."""

    def declare(self, name: str, line: int) -> Declaration:
        """The type's declaration, which is made if this is its first mention."""
        return self.setdefault(name, Declaration(line))

    def add_subtype(self, parent: str, name: str, line: int) -> None:
        """Put one type under another. Saying so twice changes nothing."""
        self.declare(parent, line).subtypes.setdefault(name, line)
        self.declare(name, line)


def read_name(tokens: Sequence[str], position: int, kind: str) -> str:
    """The name of a type or a feature."""
    token = tokens[position]
    name = name_of(token)
    if name is None:
        hint = ": a name that starts with a capital or _ needs quotes" if is_variable(token) else ""
        raise Misread(f"expected a {kind}, not {show(token)}{hint}", position)
    return name


def expect(tokens: Sequence[str], position: int, wanted: str, where: str) -> int:
    """The position after a token that must be there."""
    if tokens[position] != wanted:
        raise Misread(f"expected {wanted!r} {where}, not {show(tokens[position])}", position)
    return position + 1


def read_feature(tokens: Sequence[str], position: int, line: int) -> tuple[Feature, int]:
    """A pair `feature:type`, and the position after it."""
    name = read_name(tokens, position, "feature")
    position = expect(tokens, position + 1, ":", f"after the feature {name}")
    bracketed = tokens[position] == "("
    position += bracketed
    if tokens[position] == ATOM_MARK:
        value, position = read_atom(tokens, position + 1)
    else:
        value, position = read_name(tokens, position, f"type for {name}"), position + 1
    if bracketed:
        position = expect(tokens, position, ")", f"after the value of {name}")
    return Feature(name, value, line), position
