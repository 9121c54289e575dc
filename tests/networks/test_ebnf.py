import itertools
import math
import random
import re
import runpy
import warnings
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import kupiec
from kupiec import Grammar, KupiecError, KupiecWarning, NetworkGrammar
from kupiec.networks import glushkov

pytestmark = pytest.mark.filterwarnings("error")

EXAMPLES = Path(__file__).parents[2] / "examples"


def random_expression(rng, depth, rules):
    """An expression as EBNF, as a regular expression, and as a symbol of plain `rules`."""
    if not depth:
        word = rng.choice("ab")
        return f"'{word}'", word, f"'{word}'"
    operator = rng.choice("?*+|  ")
    count = 1 if operator in "?*+" else rng.randint(2, 3)
    parts = [random_expression(rng, rng.randrange(depth), rules) for _ in range(count)]
    texts, patterns, symbols = zip(*parts, strict=True)
    name, x = f"H{len(rules)}", symbols[0]
    sides = {"?": f"{x} |", "*": f"{x} {name} |", "+": f"{x} {name} | {x}"}
    rules.append(f"{name} -> {sides.get(operator) or f' {operator} '.join(symbols)}")
    if count == 1:
        return f"({texts[0]}){operator}", f"(?:{patterns[0]}){operator}", name
    return f"({f' {operator} '.join(texts)})", f"(?:{operator.strip().join(patterns)})", name


@pytest.mark.parametrize("seed", range(40))
def test_an_expression_has_the_language_and_probabilities_of_its_expansion(seed):
    rules = []
    text, pattern, start = random_expression(random.Random(seed), 5, rules)
    model = NetworkGrammar.from_ebnf(f"S -> {text}")
    assert model.networks == ("S",)
    assert len(model.states) == text.count("'") // 2
    assert "normalize" not in model.to_dict()
    corpus = [words for n in range(6) for words in itertools.product("ab", repeat=n)]
    scores = model.log_probs(corpus)
    assert list(scores > -math.inf) == [bool(re.fullmatch(pattern, "".join(s))) for s in corpus]
    with warnings.catch_warnings(action="ignore", category=KupiecWarning):
        expanded = Grammar.from_string("\n".join([f"S -> {start}", *rules]))
    assert_allclose(scores, expanded.log_probs(corpus), 1e-10, 1e-12)


def test_trees_show_no_helper_symbols():
    model = NetworkGrammar.from_ebnf("""
        NP -> Det? Adj* N+ (PP | Rel)*
        PP -> 'of' NP
        Rel -> 'that' 'ran'
        Det -> 'the' | 'a'
        Adj -> 'old'
        N -> 'dog' | 'mine'
    """)
    states = [state for network, state in model.states if network == "NP"]
    assert states == ["Det", "Adj", "N", "PP", "Rel"]
    assert str(model.parse("the old old dog that ran of mine").tree) == (
        "(NP (Det the) (Adj old) (Adj old) (N dog) (Rel that ran) (PP of (NP (N mine))))"
    )


@pytest.mark.parametrize(
    "text",
    [
        "S -> 'a'? B*\nB -> 'b' | 'c' 'd'",
        "S->'a'?B*  # note ( \r\nB->\"b\"\r\n| 'c' 'd'\r\n",
        "\ufeffS → 'a'? \\\nB*\n\nB → 'b'\nB → 'c' 'd'",
        "  S -> 'a'?\n\t  B*\n  B -> 'b' [0.5] | 'c' 'd'",
        "<S> ::= 'a'? <B>*\n/* two\nlines */\n<B> ::= 'b' | ('c'\n'd')",
        "(* ISO *)\nS = ['a'], {B}; B = 'b' | 'c', 'd';",
        "%start S\nS -> ('a' |) B*\nB -> 'b' [5e-1] | 'c' 'd' [.5]",
    ],
)
def test_dialects_and_layouts_load_alike_by_content(text, tmp_path):
    (tmp_path / "rules.txt").write_bytes(text.encode())
    expected = NetworkGrammar.from_ebnf("S -> 'a'? B*\nB -> 'b' | 'c' 'd'").to_dict()
    assert kupiec.load(tmp_path / "rules.txt").to_dict() == expected


@pytest.mark.parametrize("side", ["'a'+", "A+\nA -> 'a'", "(A)\nA -> 'a'", "A?\nA -> 'a'"])
def test_one_operator_is_enough_to_tell_ebnf(side, tmp_path):
    (tmp_path / "rules").write_text(f"S -> {side}")
    assert isinstance(kupiec.load(tmp_path / "rules"), NetworkGrammar)


def test_plain_grammars_stay_grammars_unless_named_or_asked_for(tmp_path):
    for text in ("S -> '(' S '*' | 'a' [1e+0] # why?", "S -> A+B\nA+B -> 'a'"):
        (tmp_path / "plain").write_text(text)
        with warnings.catch_warnings(action="ignore", category=KupiecWarning):
            assert isinstance(kupiec.load(tmp_path / "plain"), Grammar)
    for name, format in (("rules.ebnf", None), ("rules", "ebnf")):
        (tmp_path / name).write_text("S -> 'a'")
        assert isinstance(kupiec.load(tmp_path / name, format), NetworkGrammar)


def test_weights_work_at_any_depth():
    model = NetworkGrammar.from_ebnf("S -> 'a' ('b' [0.9] | 'c' |) [0.4] | 'd' | 'e'")
    assert_allclose(np.exp(model.log_probs(["a b", "a c", "a", "d"])), [0.36, 0.02, 0.02, 0.3])
    with pytest.warns(KupiecWarning, match="'S' has weights that sum to 4"):
        model = NetworkGrammar.from_ebnf("S -> 'a' [3] | 'b' [1]")
    assert math.exp(model.log_prob("a")) == pytest.approx(0.75)


def test_without_normalising_the_score_counts_parses():
    model = NetworkGrammar.from_ebnf("S -> 'a'* 'a'* ('b' | 'b')", normalize=False)
    assert math.exp(model.log_prob("a a a b")) == pytest.approx(8)
    with pytest.raises(KupiecError, match="infinite"):
        NetworkGrammar.from_ebnf("S -> ('a'?)*", normalize=False)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("A -> Det?", "'A' calls the undefined network 'Det' .if it is a word, put it in straight"),
        ("A -> ('a' | 'b'", r"unclosed '\('"),
        ("A -> 'a')", "closes nothing"),
        ("A -> ('a']", "does not close"),
        ("A -> 'a", "unclosed quote"),
        ("A -> 'a' (* b", "unclosed comment"),
        ("A -> * 'a'", "nothing before it"),
        ("A -> 'a' | ''", "empty word"),
        ("A -> 'a' [-1]", "negative"),
        ("A -> 'a' [nan]", "not finite"),
        ("A -> 'a' [1e-400] | 'b'", "beyond the range"),
        ("A -> 'a' [0,5]", "decimal point"),
        ("A -> 'a' [0.5] 'b'", "follows a weight"),
        ("A -> 'a' [1] | 'b'", "leave nothing"),
        ("A -> 'a' B -> 'b'", "a second '->'"),
        ("A 'a' 'b'", "expected a rule"),
        ("A -> 'a' A+", "'A' cannot finish"),
        ("%start B", "undefined network 'B'"),
    ],
)
def test_faults_are_named_with_their_line(line, message, tmp_path):
    (tmp_path / "rules.ebnf").write_text(f"S -> A+\n\n{line}\n")
    with pytest.raises(KupiecError, match=f"rules.ebnf, line 3: .*{message}"):
        kupiec.load(tmp_path / "rules.ebnf")


def test_deep_nesting_loads_and_too_many_transitions_are_refused(monkeypatch):
    deep = NetworkGrammar.from_ebnf("S -> " + "(" * 5000 + "'a'" + ")" * 5000)
    assert deep.log_prob("a") == 0
    monkeypatch.setattr(glushkov, "MAX_TRANSITIONS", 1000)
    with pytest.raises(KupiecError, match="line 1: network 'S' needs more than 1,000"):
        NetworkGrammar.from_ebnf("S -> (" + " | ".join(["'a'"] * 40) + ")*")


@pytest.mark.parametrize("seed", range(4))
def test_mutated_rules_load_or_raise_our_error(seed):
    rng, refused = random.Random(seed), 0
    pieces = [*"()[]{}|?*+'\"#\\;,=<>\n\t ", "->", "[0]", "[1e308]", "S", "%start", "(*", ""]
    for _ in range(200):
        text = "S -> A? ('b' [0.3] | S)* 'c'+\nA -> ['a'] {A 'd'}\n  | 'e'\n"
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(text))
            text = text[:at] + rng.choice(pieces) + text[at + rng.randint(0, 2) :]
        with warnings.catch_warnings(action="ignore", category=KupiecWarning):
            try:
                assert np.isfinite(NetworkGrammar.from_ebnf(text).probs).all()
            except KupiecError:
                refused += 1
    assert 0 < refused < 200


def test_the_example_runs_on_its_own_corpus(capsys):
    result = runpy.run_path(str(EXAMPLES / "ebnf_grammar.py"))["main"]([])
    assert not len(result.skipped)
    assert result.history[-1] > result.history[0]
    assert "(S (Clause (Subject (NP" in capsys.readouterr().out


def test_the_english_grammar_trains_on_real_tags(data):
    corpus = list(itertools.islice(kupiec.read_corpus(data / "craft" / "short.tags"), 1500))
    grammar = kupiec.load(EXAMPLES / "english_tags.ebnf")
    with pytest.warns(KupiecWarning, match="skipped"):
        result = kupiec.train(grammar, corpus, max_iter=4, tol=0)
    assert np.diff(result.history).min() > 0
    assert len(result.skipped) < 0.25 * len(corpus)
