"""From a description in ALE's syntax to a well-typed feature structure."""

from itertools import islice

from kupiec.errors import FormatError, located
from kupiec.hpsg.draft import Draft
from kupiec.hpsg.formats.declarations import expect, read_name
from kupiec.hpsg.formats.prolog import (
    ANY_ATOM,
    ATOM_MARK,
    END,
    TOKEN,
    Misread,
    is_comment,
    is_variable,
    left_open,
    name_of,
    read_atom,
    show,
)
from kupiec.hpsg.signature import Signature, lacking
from kupiec.hpsg.structure import Structure
from kupiec.hpsg.type_inference import IllTyped, TypeInference
from kupiec.text.decoding import clean_text

# What the reader is inside: a conjunction, the elements of a list, or the tail after `|`.
_CONJUNCTION, _ELEMENTS, _TAIL = range(3)
_Open = list[tuple[int, int]]


class Reader:
    """Reads descriptions under one signature, to any depth."""

    def __init__(self, signature: Signature) -> None:
        self._signature = signature
        self._inference = TypeInference(signature)
        self._types = dict(zip(signature.names[: signature.named], signature.leaves, strict=False))

    def read(self, text: str, source: str | None = None, line: int | None = None) -> Structure:
        """The structure, with each node's types narrowed to those that its features allow."""
        text = clean_text(text)
        tokens = TOKEN.findall(text)
        if "%" in text or "/*" in text:
            tokens = [token for token in tokens if not is_comment(token)]
        if tokens[-1:] == ["."]:
            tokens.pop()
        tokens += [END, END]
        try:
            structure = self._parse(tokens).finish()
            self._inference.narrow(structure)
        except Misread as fault:
            found = (match for match in TOKEN.finditer(text) if not is_comment(match[0]))
            culprit = next(islice(found, fault.position, None), None)
            if line is not None:
                line += text.count("\n", 0, culprit.start() if culprit else len(text.rstrip()))
            cause = (left_open(culprit[0]) if culprit else None) or str(fault)
            raise FormatError(located(cause, source, line)) from None
        except IllTyped as fault:
            raise FormatError(located(str(fault), source, line)) from None
        return structure

    def _parse(self, tokens: list[str]) -> Draft:
        draft = Draft(self._signature)
        types, features = self._types, self._signature.bearers
        opened: _Open = [(_CONJUNCTION, 0)]
        node = position = 0
        try:
            while True:
                token = tokens[position]
                if tokens[position + 1] == ":":
                    if token not in features:
                        token = self._feature(tokens, position)
                    node = draft.child(node, token)
                    position += 2
                    continue
                if token == "(":
                    opened.append((_CONJUNCTION, node))
                    position += 1
                    continue
                if token in types and tokens[position + 1] != ";":
                    draft.restrict(node, types[token])
                    position += 1
                elif token == "[" and not _is_path_equation(tokens, position):
                    position += 1
                    if tokens[position] != "]":
                        opened.append((_ELEMENTS, node))
                        node = self._in_list(draft, node, "hd", position)
                        continue
                    self._end_list(draft, node, position)
                    position += 1
                else:
                    position = self._simple(draft, node, tokens, position)
                # One description has been read: close what ends here, and find the next one's node.
                kind, node = opened[-1]
                while tokens[position] == ")" and kind == _CONJUNCTION and len(opened) > 1:
                    opened.pop()
                    kind, node = opened[-1]
                    position += 1
                if tokens[position] == "," and kind == _CONJUNCTION:
                    position += 1
                    continue
                node, position = self._close(draft, opened, tokens, position)
                if not opened:
                    return draft
        except Misread as fault:
            raise Misread(f"{draft.place(node)}: {fault}", fault.position) from None
        except IllTyped as fault:
            raise Misread(str(fault), position) from None

    def _close(
        self, draft: Draft, opened: _Open, tokens: list[str], position: int
    ) -> tuple[int, int]:
        """Read closing brackets and a separator; give the next description's node and position."""
        while True:
            kind, node = opened.pop()
            token = tokens[position]
            position += 1
            if token == "," and kind == _CONJUNCTION:
                opened.append((kind, node))
                return node, position
            if token in (",", "|") and kind == _ELEMENTS:
                rest = self._in_list(draft, node, "tl", position)
                opened.append((_ELEMENTS if token == "," else _TAIL, rest))
                return self._in_list(
                    draft, rest, "hd", position
                ) if token == "," else rest, position
            closer = END if not opened else ")" if kind == _CONJUNCTION else "]"
            if token == ";":
                raise Misread("only types can be alternatives, as in (nom; acc)", position - 1)
            if token != closer:
                expected = show(closer) if kind == _TAIL else f"',' or {show(closer)}"
                raise Misread(f"expected {expected}, not {show(token)}", position - 1)
            if kind == _ELEMENTS:
                self._end_list(draft, self._in_list(draft, node, "tl", position), position)
            if not opened:
                return node, position

    def _simple(self, draft: Draft, node: int, tokens: list[str], position: int) -> int:
        """Read a description that holds no other; give the position after it."""
        token = tokens[position]
        if is_variable(token):
            if token != "_":
                draft.bind(token, node)
            return position + 1
        if token == ATOM_MARK:
            atom, position = read_atom(tokens, position + 1)
            signature = self._signature
            draft.restrict(node, signature.leaves[signature.index.get(atom, signature.other_atoms)])
            if atom != ANY_ATOM and atom not in signature.index:
                draft.set_atom(node, atom)
            return position
        if token == "[":
            first, position = self._follow(draft, node, tokens, position)
            second, position = self._follow(draft, node, tokens, position + 1)
            draft.equate(first, second)
            return position
        if token == "=\\=":
            if not is_variable(tokens[position + 1]):
                raise Misread("only a variable can follow =\\=", position)
            draft.keep_apart(tokens[position + 1], node)
            return position + 2
        if token == "@":
            raise Misread("macros are not expanded: write out the description", position)
        start, types = position, self._type(tokens, position)
        while tokens[position + 1] == ";":
            position += 2
            types |= self._type(tokens, position)
        # Prolog reads `f:a; b` and `(x, a; b)` as alternatives between whole descriptions.
        around = (tokens[start - 1], tokens[position + 1])
        if position > start and around not in (("(", ")"), (END, END)):
            raise Misread("only types can be alternatives, as in (nom; acc)", start + 1)
        draft.restrict(node, types)
        return position + 1

    def _follow(self, draft: Draft, node: int, tokens: list[str], position: int) -> tuple[int, int]:
        """The node at the end of a path such as `[left, num]`, and the position after it."""
        position = expect(tokens, position, "[", "to start a path")
        while tokens[position] != "]":
            node = draft.child(node, self._feature(tokens, position))
            position += 1
            if tokens[position] != "]":
                position = expect(tokens, position, ",", "in a path")
        return node, position + 1

    def _type(self, tokens: list[str], position: int) -> int:
        if name_of(tokens[position]) is None:
            raise Misread(f"expected a description, not {show(tokens[position])}", position)
        return self._types[_known(tokens, position, "type", self._types)]

    def _feature(self, tokens: list[str], position: int) -> str:
        return _known(tokens, position, "feature", self._signature.bearers)

    def _in_list(self, draft: Draft, node: int, feature: str, position: int) -> int:
        if feature not in self._signature.bearers:
            raise Misread(f"list notation needs a feature {feature} in the signature", position)
        if "ne_list" in self._types:
            draft.restrict(node, self._types["ne_list"])
        return draft.child(node, feature)

    def _end_list(self, draft: Draft, node: int, position: int) -> None:
        if "e_list" not in self._types:
            raise Misread("list notation needs a type e_list in the signature", position)
        draft.restrict(node, self._types["e_list"])


def _known(tokens: list[str], position: int, kind: str, known: dict[str, int]) -> str:
    name = read_name(tokens, position, kind)
    if name not in known:
        raise Misread(lacking(kind, name, known), position)
    return name


def _is_path_equation(tokens: list[str], position: int) -> bool:
    position += 1
    while tokens[position] not in ("]", "[", "(", END):
        position += 1
    return tokens[position] == "]" and tokens[position + 1] == "=="
