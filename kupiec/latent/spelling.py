"""Classes of words by their shape and ending. Unicode's categories are all that it knows."""

import re
import unicodedata
from functools import cache

WordClass = tuple[str, ...]

_MARKS = {"Lu": "A", "Lt": "A", "Ll": "a", "Pd": "-", "L": "x", "M": "", "N": "0", "P": "."}
_DIGIT = re.compile(r"\d")


@cache
def _mark(character: str) -> str:
    category = unicodedata.category(character)
    return _MARKS.get(category, _MARKS.get(category[0], "$"))


def classes_of(word: str, longest: int) -> list[WordClass]:
    """The word's classes, from the widest: all words, its shape, and that with longer endings.

    A shape is the kind of the first character and the kinds of the others: Shh-2 is `A-0a`.
    """
    shape = "".join([*map(_mark, word[:1]), *sorted(set(map(_mark, word[1:])))])
    ending = _DIGIT.sub("0", word[-longest:].lower())
    sizes = range(1, min(longest, len(word) - 1) + 1)
    return [(), (shape,), *((shape, ending[-size:]) for size in sizes)]
