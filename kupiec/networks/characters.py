r"""Characters as EBNF spells them: `\n`, `\u00e9`, `#x2C`, and classes such as `a-z_`."""

import re
import sys
from collections.abc import Callable

MAX_CLASS = 65_536

Fault = Callable[[str], Exception]

_ESCAPE = r"\\(?:x[0-9a-fA-F]{2}|u[0-9a-fA-F]{4}|U000[0-9a-fA-F]{5}|.)"
_CHARACTER = rf"#x[0-9a-fA-F]{{1,6}}|{_ESCAPE}|."
_CONTROLS = {"n": "\n", "t": "\t", "r": "\r", "f": "\f"}


def unescaped(text: str) -> str:
    """The text with its backslash escapes read. One that means nothing stays as it is."""

    def read(escape: re.Match[str]) -> str:
        code = escape[0][1:]
        if len(code) > 1:
            return chr(int(code[1:], 16))
        return _CONTROLS.get(code, escape[0] if code.isalnum() else code)

    return re.sub(_ESCAPE, read, text)


def characters_of(inside: str, fault: Fault) -> str:
    """Each character of the class that has this text between its brackets, once."""
    members: dict[str, None] = {}
    for first, last in re.findall(rf"({_CHARACTER})(?:-({_CHARACTER}))?", inside):
        low, high = _character(first, fault), _character(last or first, fault)
        members |= dict.fromkeys(between(low, high, fault))
        if len(members) > MAX_CLASS:
            raise fault(f"a class may have {MAX_CLASS:,} characters, and this one has more")
    return "".join(members)


def between(first: str, last: str, fault: Fault) -> str:
    """These two characters and all that lie between them."""
    codes = range(ord(first), ord(last) + 1)
    if not codes:
        raise fault(f"the range from {first!r} to {last!r} runs backwards")
    if len(codes) > MAX_CLASS:
        raise fault(f"a class may have {MAX_CLASS:,} characters, and this one has {len(codes):,}")
    members = "".join(chr(code) for code in codes if not 0xD800 <= code < 0xE000)
    if not members:
        raise fault(f"{first!r} is no character")
    return members


def _character(text: str, fault: Fault) -> str:
    if text.startswith("#x"):
        if int(text[2:], 16) > sys.maxunicode:
            raise fault(f"{text} is no character")
        return chr(int(text[2:], 16))
    if len(character := unescaped(text)) > 1:
        raise fault(f"{text} is a regular expression's class, which is not read; list its members")
    return character
