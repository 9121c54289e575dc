"""NLTK's syntax, our superset of it, and the weights and warnings that follow from a file."""

import math
import re
import warnings
from pathlib import Path

import pytest

from kupiec import Grammar, KupiecError, KupiecWarning, Terminal, load
from kupiec.model import lower

pytestmark = pytest.mark.filterwarnings("error")


def shapes(grammar):
    def spell(symbol):
        return f"<{symbol}>" if isinstance(symbol, Terminal) else symbol

    return [" ".join([rule.lhs, *map(spell, rule.rhs)]) for rule in grammar.rules]


def warnings_of(text, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        grammar = Grammar.from_string(text, **options)
    assert all(warning.category is KupiecWarning for warning in caught)
    return grammar, [str(warning.message) for warning in caught]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("S->'a'", ["S <a>"]),
        ("S->A'b'|\"c\"\nA->'->'", ["S A <b>", "S <c>", "A <->>"]),
        ("S -> 'a' # it's | 'b' [2]", ["S <a>"]),
        ("S -> '#' '|' '[' \"'s\" '\\' '\\n'", ["S <#> <|> <[> <'s> <\\> <\\n>"]),
        ("S -> 'a'\n  | 'b'\n\n# c\n  | 'c' | 'd'", ["S <a>", "S <b>", "S <c>", "S <d>"]),
        ("S -> 'a' \\\n 'b' | \\\n 'c'", ["S <a> <b>", "S <c>"]),
        ("S -> 'a' S\\\n | 'b'", ["S <a> S", "S <b>"]),
        ("S -> 'a' \\", ["S <a>"]),
        ("S \\\n -> 'a'", ["S <a>"]),
        ("# a comment \\\nS -> 'a' # another \\\nS -> 'b'", ["S <a>", "S <b>"]),
        ("S -> 'a' |", ["S <a>", "S"]),
        ("S -> | 'a'", ["S", "S <a>"]),
        ("S ->\n | 'a'", ["S", "S <a>"]),
        ("S → 'a'", ["S <a>"]),
        ("\tS\xa0->\t'a'  \r\nS -> 'b'\rS -> 'c'", ["S <a>", "S <b>", "S <c>"]),
        ("N' -> 'a' N' | 'b'", ["N' <a> N'", "N' <b>"]),
        ("S -> S\\NP\nS\\NP -> 'a'", ["S S\\NP", "S\\NP <a>"]),
        ("A->B -> 'a'", ["A->B <a>"]),
        ("PRP$ -> -LRB-\n-LRB- -> , \n, -> 'a'", ["PRP$ -LRB-", "-LRB- ,", ", <a>"]),
        ("a -> a 'a' | 'b'", ["a a <a>", "a <b>"]),
    ],
)
def test_syntax(text, expected, write):
    assert shapes(Grammar.from_string(text)) == shapes(load(write(text))) == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("S -> 'a' [1e-05] | 'b' [ .99999 ]", [1e-5, 0.99999]),
        ("S -> 'a' [0.4] | 'b' | 'c'", [0.4, 0.3, 0.3]),
        ("S -> 'a' | 'b' | 'c' | 'd'", [0.25] * 4),
        ("S -> 'a' [0.3] | [0.7]", [0.3, 0.7]),
        ("S -> [0.25] 'a' | 'b'[0.75]", [0.25, 0.75]),
        ("S -> 'a' [0] | 'b'", [0, 1]),
        ("S -> 'a' [0.1] | 'b' [0.2] | 'c' [0.3] | 'd' [0.4]", [0.1, 0.2, 0.3, 0.4]),
        ("S -> 'a' [0.499999] | 'b' [0.499999]", [0.5, 0.5]),
    ],
)
def test_weights(text, expected):
    assert Grammar.from_string(text).probs.tolist() == expected


def test_lines_read_in_bulk_and_one_by_one_keep_their_order_and_numbers():
    lines = [
        "S -> A [0.1] [prior=-1]",
        "S -> 'a' A [0.2] | [prior=2][0.3]",
        "A -> [1]",
        "S -> 'b' [prior=3]",
        "S -> 'c' [0]  # [1]",
        "S -> [0.1]|[0.05]'d'",
    ]
    # An alternative on a line of its own sends the whole file through the line reader.
    for text in ("\n".join(lines), "\n".join(lines).replace(" | ", "\n| ")):
        grammar, _ = warnings_of(text)
        assert shapes(grammar) == ["S A", "S <a> A", "S", "A", "S <b>", "S <c>", "S", "S <d>"]
        assert grammar.probs == pytest.approx([0.1, 0.2, 0.3, 1, 0.25, 0, 0.1, 0.05])
        assert lower(grammar).prior.tolist() == [-1, 0, 2, 0, 3, 0, 0, 0]


def test_weights_as_written():
    grammar = Grammar.from_string("S -> 'a' [3] | 'b' | 'c' [0.1]", normalize=False)
    assert grammar.probs.tolist() == [3, 1, 0.1]


@pytest.mark.parametrize(
    ("text", "expected", "message"),
    [
        ("S -> 'a' [3] | 'b' [1]", [0.75, 0.25], r"line 1: the weights of S \(sum 4\)"),
        ("S -> 'a' [3] | 'b'", [0.75, 0.25], "weights of S"),
        ("S -> 'a' [1e308] | 'b' [1e308]", [0.5, 0.5], "weights of S"),
        ("S -> 'a' [5e-324] | 'b' [5e-324]", [0.5, 0.5], "weights of S"),
        ("S -> 'a' [1.0] | 'b'", [1, 0], "already sum to 1"),
        ("S -> 'a' [0]", [0], "no derivation from S"),
        ("W -> 'hi'\nTOP -> W W", [1, 1], "line 2: unreachable .*: TOP.*%start TOP"),
        ("A -> 'a' | ''", [0.5, 0.5], r"empty rule .* A -> 'a' \|$"),
        ("S -> 'a' | A\nA -> B 'b'", [0.5, 0.5, 1], "line 2: undefined.*: B$"),
        ("S -> 'a' dog", [1], "undefined.*dog; a terminal needs quotes"),
        ("S -> 'a'+", [1], "undefined.*use NetworkGrammar.from_ebnf"),
        ("S -> ‘dog’", [1], "straight quotes"),
        ("S -> 'a' | A\nA -> A 'b'", [0.5, 0.5, 1], "line 2: no derivation from A ever ends"),
        ("S -> A [1]\nA -> S [1]", [1, 1], "unary rules through S, A has no way out"),
        ("S -> S [1] | 'a' [0]", [1, 0], "unary rules through S has no way out"),
        ("S -> 'new york'", [1], "'new york' holds white space"),
        ("S -> 'a' 'b'\nS -> 'a' 'b'", [0.5, 0.5], "line 2: S -> 'a' 'b' repeats an earlier rule"),
    ],
)
def test_each_doubt_gets_one_warning(text, expected, message):
    grammar, messages = warnings_of(text)
    assert grammar.probs.tolist() == expected
    assert len(messages) == 1
    assert re.search(message, messages[0])


def test_warnings_do_not_flood():
    _, messages = warnings_of("\n".join(f"A{n} -> B{n} [2] | 'a' [2]" for n in range(1000)))
    assert len(messages) == 3
    assert all(len(message) < 250 and re.search(r"and 99\d more", message) for message in messages)


def test_the_grammars_in_the_manual(write):
    page = (Path(__file__).parents[2] / "docs" / "formats.md").read_text("utf-8")
    ours, theirs = (load(write(text)) for text in re.findall("(?s)```text\n(.*?)```", page))
    assert ours.log_prob("Jo's dog sees dog") == pytest.approx(math.log(0.3 * 0.5 * 0.4 * 1e-5))
    assert theirs.log_prob("the dog runs") == 0


def test_the_start_directive():
    assert Grammar.from_string("W -> 'hi'\nTOP -> W W\n%start TOP # here").start == "TOP"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("S -> 'a'\nS -> 'b' [-0.5]", "line 2: the weight -0.5 is negative"),
        ("S -> 'a' [nan]", "line 1: the weight 'nan' is not a number"),
        ("S -> 'a' [inf]", "not a number"),
        ("S -> 'a' []", "not a number"),
        ("S -> 'a' [1_0]", "not a number"),
        ("S -> 'a' [0,5]", "decimal point"),
        ("S -> 'a' [1e999]", "beyond the range"),
        ("S -> 'a' [1e-999]", "beyond the range"),
        ("S -> 'a' [0.5] 'b' [0.5]", "second weight"),
        ("\n\nS -> 'a", 'line 3: the quote that opens "\'a" is never closed'),
        ("S -> 'a' \\\n 'b' [0.5", "line 2: the bracket that opens '.0.5' is never closed"),
        ("S -> 'a' ]", "closes no"),
        ("", "no rules"),
        ("# nothing\n%start S", "no rules"),
        ("S -> 'a'\n'b' 'c'", "line 2: expected a rule"),
        ("S -> A ; A -> 'a'", "second arrow"),
        ("S -> A A->'a'", "second arrow"),
        ("-> 'a'", "no left side"),
        ("'S' -> 'a'", "must be one unquoted name"),
        ("A B -> 'a'", "must be one unquoted name"),
        ("| 'a'\nS -> 'b'", "no rule before it"),
        ("S -> 'a' |\n | 'b'", "line 2: .*empty alternative"),
        ("%start T\nS -> 'a'", "line 1: the start symbol 'T' has no rules"),
        ("%start S\nS -> 'a'\n%start T", "line 3: %start was given another value on line 1"),
        ("% a remark\nS -> 'a'", "line 1: expected %start"),
        ("%start 'S'\nS -> 'a'", "expected %start"),
        ("%unknown 'u'\nS -> 'a'", "line 1: the unknown-word token 'u' is in no rule"),
        ("# kupiec grammar, version 3\nS -> 'a'", "version '3' needs a newer kupiec"),
    ],
)
def test_errors_give_file_line_and_cause(text, message, write):
    with pytest.raises(KupiecError, match=message):
        Grammar.from_string(text)
    with pytest.raises(KupiecError, match=f"input[,:].*{message}"):
        load(write(text))


@pytest.mark.parametrize("piece", ["'", "[", "\\", "a", " ", "|", "$'", "-", "\\\n", "S\\\n"])
def test_long_runs_of_one_character_end_in_an_answer(piece):
    for text in (piece * 50_001, "S -> " + piece * 50_001, f"S -> 'a' [{piece * 50_001}]"):
        try:
            assert math.isfinite(warnings_of(text)[0].probs.sum())
        except KupiecError as error:
            assert len(str(error)) < 300
