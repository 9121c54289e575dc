"""The grammars that come with the package. Their probabilities are round guesses to train from."""

from itertools import product

from kupiec.errors import KupiecError
from kupiec.grammar import Grammar
from kupiec.text.bases import BASES

NAMES = ("g6", "g6s")

_PAIRS = ["".join(pair) for pair in product(BASES, repeat=2)]
_USUAL = {"GC": 0.3, "CG": 0.3, "AU": 0.125, "UA": 0.125, "GU": 0.05, "UG": 0.05}
_UNUSUAL = 0.005
_SHARED = f"""
S -> L S [0.85] | L [0.15]
L -> Open [0.1] | Base [0.9]
Base -> {" | ".join(f"'{base}' [0.25]" for base in BASES)}
"""


def grammar(name: str) -> Grammar:
    """A grammar to train. `name` is "g6", Knudsen and Hein's, or "g6s", which adds stacking.

    `S` is a row of `L`, each an unpaired `Base` or the pair that will `Open` a helix. Inside a pair
    is `F`, which is a `Stack`ed pair or a loop of two elements or more. In G6, `Open` and `Stack`
    are tied. In G6s, each pair has an `F` and a `Stack` of its own, and all the `F` are tied.

    Example:
        >>> kupiec.rna.grammar("g6")
        <Grammar: 42 rules, 6 nonterminals, 4 terminals, start S>
    """
    if name == "g6":
        lines = [_pairs("Open", "F"), _inside(""), _pairs("Stack", "F"), "%tie Open Stack"]
    elif name == "g6s":
        lines = [_pairs("Open", "F_{}"), *(_inside(f"_{pair}") for pair in _PAIRS)]
        lines += [_pairs(f"Stack_{pair}", "F_{}") for pair in _PAIRS]
        lines.append(f"%tie {' '.join(f'F_{pair}' for pair in _PAIRS)}")
    else:
        raise KupiecError(f"the RNA grammars are {' and '.join(NAMES)}, not {name!r:.40}")
    return Grammar.from_string(_SHARED + "\n".join(lines))


def _inside(suffix: str) -> str:
    return f"F{suffix} -> Stack{suffix} [0.75] | L S [0.25]"


def _pairs(parent: str, inside: str) -> str:
    return "\n".join(
        f"{parent} -> '{pair[0]}' {inside.format(pair)} '{pair[1]}' [{_USUAL.get(pair, _UNUSUAL)}]"
        for pair in _PAIRS
    )
