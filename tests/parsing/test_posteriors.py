"""Span posteriors against enumeration, and against sums from which a span is banned."""

import itertools
from collections import Counter

import numpy as np
import pytest

from kupiec import Grammar, NetworkGrammar
from tests.reference import as_grammar, best_derivations, is_nonterminal, random_rules, weight_of

# Random grammars have repeated and unreachable rules.
pytestmark = pytest.mark.filterwarnings("ignore::kupiec.KupiecWarning")

SENTENCES = ["a", "b", "ab", "aa", "bab", "aab"]


def constituents(rules, used):
    """The labelled spans, other than empty ones, of a leftmost derivation."""
    found, remaining = set(), iter(used)

    def expand(start):
        lhs, rhs, _ = rules[next(remaining)]
        end = start
        for symbol in rhs:
            end = expand(end) if is_nonterminal(symbol) else end + 1
        if end > start:
            found.add((lhs, start, end))
        return end

    expand(0)
    return found


def assert_matches_enumeration(model, rules, sentence, least, shown=None):
    """Cycles make the derivations endless, so those above `least` bound the truth on both sides."""
    total, lower, listed = weight_of(rules, sentence), Counter(), 0.0
    for probability, used in best_derivations(rules, sentence, least * total if total else 1):
        listed += probability / total
        for span in constituents(rules, used):
            lower[span] += probability / total
    ours = model.span_posteriors(list(sentence))
    if not total:
        assert ours == {}
        return 0.0
    for span in {*ours, *(span for span in lower if shown is None or span[0] in shown)}:
        assert lower[span] - 1e-9 <= ours.get(span, 0) <= lower[span] + (1 - listed) + 1e-9
    return 1 - listed


@pytest.mark.parametrize("networks", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_random_grammars_with_cycles_and_empty_rules(seed, networks):
    rng = np.random.default_rng(seed)
    rules = random_rules(rng, 3, rules=3, longest=2 + seed % 2, empty=seed % 4)
    model = NetworkGrammar.from_grammar(as_grammar(rules)) if networks else as_grammar(rules)
    slack = [assert_matches_enumeration(model, rules, words, 1e-4) for words in SENTENCES[:4]]
    assert min(slack) < 0.02


def weight_without(rules, sentence, banned):
    """The weight of the derivations with no such node: that of the grammar whose symbols name their
    spans, less the banned one. Its equations are iterated from zero."""
    bounds = range(len(sentence) + 1)
    terms = []
    for lhs, rhs, weight in rules:
        for cuts in itertools.combinations_with_replacement(bounds, len(rhs) + 1):
            parts = list(zip(rhs, cuts, cuts[1:], strict=False))
            words_fit = all(is_nonterminal(s) or sentence[i:j] == s for s, i, j in parts)
            if words_fit and (lhs, cuts[0], cuts[-1]) != banned:
                below = [part for part in parts if is_nonterminal(part[0])]
                terms.append(((lhs, cuts[0], cuts[-1]), weight, below))
    chart, previous = {}, None
    while chart != previous:
        previous, chart = chart, {}
        for parent, weight, below in terms:
            for part in below:
                weight *= previous.get(part, 0.0)
            chart[parent] = chart.get(parent, 0.0) + weight
    return chart.get((rules[0][0], 0, len(sentence)), 0.0)


@pytest.mark.parametrize("seed", range(16))
def test_a_posterior_is_the_weight_lost_by_banning_the_span(seed):
    rng = np.random.default_rng(seed)
    rules = random_rules(rng, 3, longest=2 + seed % 2, empty=seed % 4)
    grammar = as_grammar(rules)
    for sentence in SENTENCES[seed % 2 :: 2]:
        total, exact = weight_without(rules, sentence, None), {}
        for name in grammar.nonterminals if total else ():
            for span in itertools.combinations(range(len(sentence) + 1), 2):
                exact[name, *span] = 1 - weight_without(rules, sentence, (name, *span)) / total
        for model in (grammar, NetworkGrammar.from_grammar(grammar)):
            ours = model.span_posteriors(list(sentence))
            assert dict.fromkeys(exact, 0.0) | ours == pytest.approx(exact, abs=1e-10)


def test_a_label_that_a_cycle_repeats_counts_once():
    grammar = Grammar.from_string("S -> A [0.5] | 'x' [0.5]\nA -> S [0.4] | 'y' [0.6]")
    assert grammar.span_posteriors("x") == pytest.approx({("S", 0, 1): 1, ("A", 0, 1): 0.2})


def test_networks_with_loops_show_no_states():
    model = NetworkGrammar.from_dict(
        {
            "format": "kupiec-networks",
            "version": 1,
            "top": "S",
            "networks": {
                "S": {"part": {"call": "P", "initial": 1, "next": {"part": 0.25}, "final": 0.75}},
                "P": {
                    "word": {"emit": {"a": 1}, "initial": 0.5, "next": {"word": 0.5}, "final": 0.5},
                    "nested": {"call": "S", "initial": 0.25, "final": 1},
                },
            },
            "empty": {"P": 0.25},
        }
    )
    rules = [
        ("S", ("P", "More"), 1.0),
        ("More", ("P", "More"), 0.25),
        ("More", (), 0.75),
        ("P", ("a", "Words"), 0.5),
        ("P", ("S",), 0.25),
        ("P", (), 0.25),
        ("Words", ("a", "Words"), 0.5),
        ("Words", (), 0.5),
    ]
    assert assert_matches_enumeration(model, rules, "aa", 1e-4, shown="SP") < 0.2
    total = weight_without(rules, "aaa", None)
    spans = [(name, *span) for name in "SP" for span in itertools.combinations(range(4), 2)]
    exact = {span: 1 - weight_without(rules, "aaa", span) / total for span in spans}
    assert model.span_posteriors("a a a") == pytest.approx(exact, abs=1e-10)
