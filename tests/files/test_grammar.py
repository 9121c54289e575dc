import copy
import math
import pickle

import numpy as np
import pytest

import kupiec
from kupiec import Grammar, KupiecError, Rule, Terminal, Tree

pytestmark = pytest.mark.filterwarnings("error")

G = "S -> S S [0.4] | 'a' [0.6]"
TREES = """
(S (NP (D the) (N dog)) (VP (V runs)))
(S (NP (D the) (N cat)) (VP (V sees) (NP (D the) (N dog))))
(NP (N dog))
"""


def by_rule(grammar):
    return {" ".join([rule.lhs, *rule.rhs]): rule.prob for rule in grammar.rules}


def test_rules_are_a_sequence_in_the_order_written():
    grammar = Grammar.from_string("S -> S 'S' [0.25]\nA -> [1]\nS -> A [0.75]")
    rules = grammar.rules
    assert rules == [("S", ("S", "S"), 0.25), ("A", (), 1.0), ("S", ("A",), 0.75)]
    assert rules[-1] == rules[np.int64(2)] == Rule("S", ("A",), 0.75)
    assert rules[::2] == [rules[0], rules[2]]
    assert rules.index(("A", (), 1.0)) == 1
    assert [isinstance(symbol, Terminal) for symbol in rules[0].rhs] == [False, True]
    assert str(pickle.loads(pickle.dumps(rules[0]))) == "S -> S 'S' [0.25]"
    assert (grammar.start, grammar.nonterminals, grammar.terminals) == ("S", ("S", "A"), ("S",))
    with pytest.raises(IndexError):
        rules[3]


def test_a_grammar_is_immutable_even_after_pickling():
    original = Grammar.from_string(G)
    for grammar in (original, pickle.loads(pickle.dumps(original)), copy.deepcopy(original)):
        assert grammar == original
        assert grammar.probs.dtype == np.float64
        with pytest.raises(ValueError, match="read-only"):
            grammar.probs[0] = 1
        for name in ("probs", "rules", "start", "other"):
            with pytest.raises(AttributeError):
                setattr(grammar, name, None)


def test_equality_sees_every_difference():
    texts = [
        G,
        "S -> 'a' [0.6] | S S [0.4]",
        "S -> S S [0.4000000000000001] | 'a' [0.6]",
        "S -> S 'S' [0.4] | 'a' [0.6]",
        "S -> S S [0.4] [prior=1] | 'a' [0.6]",
        f"%unknown 'a'\n{G}",
        "A -> B | 'a'\nB -> A",
        "%start B\nA -> B | 'a'\nB -> A",
    ]
    grammars = [Grammar.from_string(text) for text in texts]
    assert len({*grammars, *(Grammar.from_string(str(g)) for g in grammars)}) == len(texts)
    assert grammars[0] != G


def test_repr_is_short():
    assert repr(Grammar.from_string(G)) == "<Grammar: 2 rules, 1 nonterminal, 1 terminal, start S>"
    assert repr(Grammar.random("a b").rules).endswith("... and 2,762 more")


def test_public_names():
    assert all(hasattr(kupiec, name) for name in (*kupiec.__all__, "hmm", "hpsg", "constrained"))
    assert not hasattr(kupiec, "Grammer")


@pytest.mark.parametrize("preterminals", [0, 1, 4])
def test_random_has_every_normal_form_rule_once(preterminals):
    grammar = Grammar.random(["a", "b", "a"], 3, preterminals)
    parents, tags = ["N0", "N1", "N2"], [f"T{n}" for n in range(preterminals)]
    expected = [f"{a} {b} {c}" for a in parents for b in parents + tags for c in parents + tags]
    expected += [f"{a} {word}" for a in tags or parents for word in "ab"]
    assert len(grammar.rules) == len(expected)
    assert sorted(by_rule(grammar)) == sorted(expected)
    assert len(set(grammar.probs.round(12))) == len(expected)
    for parent in parents + tags:
        assert math.fsum(r.prob for r in grammar.rules if r.lhs == parent) == pytest.approx(1)


@pytest.mark.parametrize(("nonterminals", "preterminals"), [(14, 0), (14, 3), (6, 12)])
def test_derivations_of_a_random_grammar_end(nonterminals, preterminals):
    grammar = Grammar.random(["a"], nonterminals, preterminals)
    index = {name: n for n, name in enumerate(grammar.nonterminals)}
    offspring = np.zeros((len(index), len(index)))
    for lhs, rhs, prob in grammar.rules:
        for child in rhs if len(rhs) == 2 else ():
            offspring[index[lhs], index[child]] += prob
    assert max(abs(np.linalg.eigvals(offspring))) < 1


def test_the_seed_decides_a_random_grammar():
    assert (
        Grammar.random({"b", "a"}, 2) == Grammar.random("a b", 2) != Grammar.random("a b", 2, 0, 1)
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([],), "at least one terminal"),
        (([1],), "must be strings"),
        ((5,), "list of words"),
        (("a", 0), "nonterminals must be"),
        (("a", 2.5), "nonterminals must be"),
        (("a", 2, -1), "preterminals must be"),
        (("a", 2, 0, -1), "seed must be"),
        (("a", 1000), "1,000,001,000 rules, and the limit is"),
    ],
)
def test_bad_random_arguments(arguments, message):
    with pytest.raises(KupiecError, match=message):
        Grammar.random(*arguments)


def test_from_trees_gives_relative_frequencies_under_a_new_root(write):
    grammar = Grammar.from_trees(kupiec.read_trees(write(TREES)))
    assert grammar.start == grammar.rules[0].lhs == "ROOT"
    assert by_rule(grammar) == {
        "ROOT S": 2 / 3,
        "ROOT NP": 1 / 3,
        "S NP VP": 1,
        "NP D N": 3 / 4,
        "NP N": 1 / 4,
        "VP V": 1 / 2,
        "VP V NP": 1 / 2,
        "D the": 1,
        "N dog": 3 / 4,
        "N cat": 1 / 4,
        "V runs": 1 / 2,
        "V sees": 1 / 2,
    }


def test_from_trees_keeps_words_apart_from_labels_and_keeps_empty_rules():
    grammar = Grammar.from_trees(iter([Tree("S", ["S", Tree("S", [])])]))
    assert grammar == Grammar.from_string("S -> 'S' S |")


def test_the_new_root_is_not_a_label_in_use():
    grammar = Grammar.from_trees([Tree("A", [Tree("ROOT", ["a"])]), Tree("B", ["b"])])
    assert grammar.start == "ROOT_"


def test_rare_and_unseen_words_become_the_unknown_token(write, tmp_path):
    trees = kupiec.read_trees(write(TREES))
    Grammar.from_trees(trees, unknown="<unk>").save(tmp_path / "g")
    grammar = kupiec.load(tmp_path / "g")
    assert set(grammar.terminals) == {"the", "dog", "<unk>"}
    assert (by_rule(grammar)["N <unk>"], by_rule(grammar)["V <unk>"]) == (1 / 4, 1)
    assert grammar.log_prob("the zebra grazes") == pytest.approx(math.log(2 / 3 * 3 / 4 / 4 / 2))
    assert Grammar.from_trees(trees, unknown="?", rare=3).terminals == ("?",)
    with pytest.raises(KupiecError, match=r"no word is rare enough.*occurs 2 times"):
        Grammar.from_trees(trees * 2, unknown="?")


@pytest.mark.parametrize(
    ("trees", "message"),
    [
        ([], "no trees"),
        ("train.mrg", "as read_trees gives"),
        (Tree("S", ["a"]), "list of trees"),
        (["(S a)"], "tree 1: expected a tree, not str"),
    ],
)
def test_what_is_not_a_treebank(trees, message):
    with pytest.raises(KupiecError, match=message):
        Grammar.from_trees(trees)


def test_craft_gives_the_rules_of_the_published_treebank_grammar(data):
    ours = Grammar.from_trees(kupiec.read_trees(data / "craft" / "train.mrg", tags=True))
    published = kupiec.load(data / "craft" / "treebank.lt")

    # That file prefixes X to every label, has a rule for each tag, and no rules beyond 40 symbols.
    phrasal = [rule for rule in published.rules if not isinstance(rule.rhs[0], Terminal)]
    expected = {" ".join(name[1:] for name in (rule.lhs, *rule.rhs)) for rule in phrasal}
    assert {rule for rule in by_rule(ours) if rule.count(" ") <= 40} == expected
    assert by_rule(ours)["ROOT S"] == pytest.approx(by_rule(published)["XROOT XS"])
