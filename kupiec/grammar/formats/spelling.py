"""How symbols are written in NLTK's grammar syntax and in our superset of it."""

import re

from kupiec.core.escapes import NOTHING, UNWRITABLE, Escapes
from kupiec.grammar.formats.rules import RuleList

ARROWS = ("->", "-->", "→")
# These, and what people and word processors write in their place.
ANY_ARROW = "[-–—−]{1,4}>|={1,2}>|[→⟶⇒⟹➔➝➞↦]"
EMPTY_MARKS = ("ε", "ϵ", "𝜀", "𝜖", "<eps>", "<epsilon>", "<empty>")

# Quotes that end a name are primes, as in N'.
NAME = r"""(?:[^\s'"|\[\]\\]++|\\['"|\[\]\#\\]?)++(?:'+(?=\s|\Z))?"""
SYMBOL = (
    r"""(?P<word>'[^']*'|"[^"]*")"""
    r"|(?P<escaped>\$'(?:\\.|[^'\\])*+')"
    rf"|(?!\#|\$')(?P<name>{NAME})"
)

_NAME_ESCAPES = Escapes("'\"|[]#", rf"[\s{UNWRITABLE}]|\A[%→]|\A-(?=-?>)|(?<=-)>\Z|\\\Z")
_WORD_ESCAPES = Escapes("'", f"[{UNWRITABLE}]")


def spell_name(name: str) -> str:
    """A nonterminal as this format writes it."""
    return _NAME_ESCAPES.write(name) or NOTHING


def spell_word(word: str) -> str:
    """A terminal as this format writes it: as NLTK would, where NLTK can."""
    return quoted(word) or f"$'{_WORD_ESCAPES.write(word)}'"


def quoted(word: str) -> str | None:
    """The word in plain quotes, if either kind can hold it."""
    if not word.isprintable() and re.search(f"[{UNWRITABLE}]", word):
        return None
    if "'" not in word:
        return f"'{word}'"
    return None if '"' in word else f'"{word}"'


def code_of(rules: RuleList, kind: str | None, text: str) -> int:
    """The code of a symbol, given the group of `SYMBOL` that its text matched."""
    if kind == "name":
        return rules.nonterminals[_NAME_ESCAPES.read(text)]
    return ~rules.terminals[text[1:-1] if kind == "word" else _WORD_ESCAPES.read(text[2:-1])]
