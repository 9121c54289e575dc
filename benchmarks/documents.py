"""JSON as tokens: its grammar in the ways that people write it, and documents of any length.

`python -m benchmarks.documents STYLE LENGTH` parses and counts one, and prints its peak bytes.
"""

import random
import sys

import kupiec
from kupiec.training.monitor import peak_memory

_VALUES = """
value -> object | array | 'STRING' | 'NUMBER' | 'true' | 'false' | 'null'
object -> '{' '}' | '{' members '}'
array -> '[' ']' | '[' elements ']'
pair -> 'STRING' ':' value
"""
RULES = {
    "left": _VALUES + "members -> pair | members ',' pair\nelements -> value | elements ',' value",
    "right": _VALUES + "members -> pair | pair ',' members\nelements -> value | value ',' elements",
    "EBNF": """
value -> object | array | 'STRING' | 'NUMBER' | 'true' | 'false' | 'null'
object -> '{' (pair (',' pair)*)? '}'
array -> '[' (value (',' value)*)? ']'
pair -> 'STRING' ':' value
""",
}
ATOMS = ("STRING", "STRING", "NUMBER", "NUMBER", "true", "false", "null")
DEEPEST = 4


def json_model(style):
    """Lists recurse on the left or on the right, or are networks."""
    if style == "EBNF":
        return kupiec.NetworkGrammar.from_ebnf(RULES[style])
    return kupiec.Grammar.from_string(RULES[style])


def json_tokens(length, seed=0):
    """One array of nested records, of `length` tokens or one more."""
    rng = random.Random(seed)

    def listed(opening, parts, closing):
        return [opening, *[token for part in parts for token in (",", *part)][1:], closing]

    def value(depth):
        kind, size = rng.random(), rng.randrange(6)
        if depth == DEEPEST or kind < 0.2 * depth:
            return [rng.choice(ATOMS)]
        if rng.random() < 0.3:
            return listed("[", [value(depth + 1) for _ in range(size)], "]")
        return listed("{", [["STRING", ":", *value(depth + 1)] for _ in range(size)], "}")

    records, left = [], length - 1
    while left > 0:
        record = value(1)
        records.append(record if len(record) < left else [rng.choice(ATOMS)])
        left -= len(records[-1]) + 1
    return listed("[", records, "]")


if __name__ == "__main__":
    model, tokens = json_model(sys.argv[1]), json_tokens(int(sys.argv[2]))
    assert str(model.parse(tokens).tree) and model.expected_counts([tokens]).any()
    print(peak_memory())
