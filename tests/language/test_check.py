import math

import numpy as np
import pytest

from kupiec import NetworkGrammar, load
from kupiec.model import lower, restore
from tests.language.support import AWKWARD, beginnings, grammar, random_grammar


def coin(p):
    return -p * math.log(p) - (1 - p) * math.log(1 - p)


@pytest.mark.parametrize("p", [0.1, 0.4, 0.499, 0.49999, 0.501, 0.6, 0.99])
def test_binary_branching_has_closed_forms(p):
    report = grammar(f"S -> S S [{p}] | 'a' [{1 - p}]").check()
    ending = min(p, 1 - p)  # The branching probability among the derivations that end.
    assert report.termination_probability == pytest.approx(ending / p, rel=1e-9)
    assert report.expected_length == pytest.approx((1 - ending) / (1 - 2 * ending), rel=1e-5)
    assert report.entropy == pytest.approx(coin(ending) / (1 - 2 * ending), rel=1e-5)


@pytest.mark.parametrize(
    "text",
    [
        "S -> S S | 'a'",
        "S -> S S S [1] | 'a' [2]",
        "S -> 'b' [0.999] | A [0.001] ; A -> B B | 'a' ; B -> A",
        "S -> S S | A ; A -> A A | 'a'",
        "S -> S S [0.0001] | 'a' S [0.9998] | 'a' [0.0001]",
    ],
)
def test_a_critical_grammar_ends_but_has_no_mean(text):
    report = grammar(text).check()
    assert report.termination_probability == pytest.approx(1, abs=1e-3)
    assert report.expected_length == report.entropy == math.inf


def test_a_critical_symbol_with_no_words_leaves_the_length_finite():
    report = grammar("S -> 'a' E 'b' ; E -> E E |").check()
    assert report.expected_length == pytest.approx(2)
    assert report.entropy == math.inf


def test_a_long_linear_recursion_is_not_taken_for_critical():
    report = grammar("S -> 'a' S [0.999999999] | 'a' [1e-9]").check()
    assert report.expected_length == pytest.approx(1e9, rel=1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_length_and_entropy_are_derivatives_of_the_total_weight(seed):
    g = random_grammar(seed) if seed else grammar(AWKWARD)
    table, step = g._table, 1e-5
    words = [
        (table.rhs[table.offsets[r] : table.offsets[r + 1]] < 0).sum() for r in range(len(table))
    ]

    def log_total(weights):
        return math.log(sum(beginnings(restore(g, lower(g).with_values(weights)), 0).values()))

    def slope(factors):
        return (log_total(g.probs * factors**step) - log_total(g.probs / factors**step)) / (
            2 * step
        )

    report = g.check()
    assert math.log(report.termination_probability) == pytest.approx(log_total(g.probs), abs=1e-10)
    assert report.expected_length == pytest.approx(slope(np.exp(words)), rel=1e-6)
    assert report.entropy == pytest.approx(log_total(g.probs) - slope(g.probs), rel=1e-6)


def test_useless_symbols_are_named():
    report = grammar(
        "S -> 'a' [0.5] | Missing [0.25] | Loop [0.25] | Never [0] ; Loop -> Loop 'a' ;"
        " Never -> 'n' ; Island -> 'b'"
    ).check()
    assert report.termination_probability == pytest.approx(0.5)
    assert (report.expected_length, report.entropy) == (1, 0)
    assert report.undefined == ("Missing",)
    assert report.unproductive == ("Loop",)
    assert report.unreachable == ("Never", "Island")


def test_no_distribution_is_reported_not_raised():
    never = grammar("S -> S 'a'").check()
    assert (never.termination_probability, never.expected_length, never.entropy) == (0, None, None)
    assert never.unproductive == ("S",)
    counting = grammar("S -> S S | 'a'", normalize=False).check()
    assert (counting.termination_probability, counting.entropy) == (math.inf, None)
    assert "infinite" in str(counting)


def test_unnormalised_weights():
    report = grammar("S -> 'a' [3] | 'b' 'b' [1]", normalize=False).check()
    assert report.termination_probability == pytest.approx(4)
    assert report.expected_length == pytest.approx(1.25)
    assert report.entropy == pytest.approx(coin(0.25))


def test_networks():
    report = NetworkGrammar.from_ebnf("S -> 'a'+").check()
    assert report.termination_probability == pytest.approx(1)
    assert report.expected_length == pytest.approx(2)
    assert report.entropy == pytest.approx(2 * math.log(2))
    assert report.undefined == report.unreachable == report.unproductive == ()


@pytest.mark.filterwarnings("ignore::kupiec.KupiecWarning")
def test_real_grammars(data):
    assert len(load(data / "commandtalk/commandtalk.cfg").check().undefined) == 24
    treebank = load(data / "craft/treebank.lt").check()
    assert treebank.termination_probability == pytest.approx(1)
    assert 20 < treebank.expected_length < 35
