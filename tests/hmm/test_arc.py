import itertools
import math
import pickle
import random
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import kupiec
from kupiec import Grammar, KupiecError, KupiecWarning, Tree
from kupiec.hmm import ArcHMM
from tests.networks.by_hand import random_grammar_text

SAMPLE = Path(__file__).parents[1] / "samples" / "arc-hmm.txt"

# The two models of Duda, Șerban and Tătar, each arc as its source, symbol and target.
FIRST = {"s0s": 0.05, "s1s": 0.05, "s0b": 0.9, "b1s": 0.3, "b0s": 0.5}
FIRST |= {"s1f": 0.1, "b0f": 0.1, "b1f": 0.1}
SECOND = {
    arc: prob
    for prob, arcs in {
        0.2: "blc bld",
        0.35: "aSb abf aSf",
        0.4: "ada adf adb",
        0.5: "sla sle elh elg",
        1.0: "cld dse hlg gta dsf",
    }.items()
    for arc in arcs.split()
}


def model_of(arcs):
    return ArcHMM([(*arc, prob) for arc, prob in arcs.items()], "s")


def random_model(seed):
    """Few distinct weights, so that paths tie; some arcs are parallel."""
    rng = random.Random(seed)
    arcs = [
        (rng.choice("pqr"), rng.choice("01"), rng.choice("pqr"), rng.choice([0.1, 0.3, 0.3]))
        for _ in range(16)
    ]
    return ArcHMM(arcs, "p", states="pqr"), rng.choices("01", k=rng.randint(0, 5))


def walks(model, start, symbols):
    """(probability, states, arc numbers) of every path."""
    found = [(1.0, (start,), ())]
    for symbol in symbols:
        found = [
            (prob * arc.prob, (*states, arc.target), (*used, number))
            for number, arc in enumerate(model.arcs)
            for prob, states, used in found
            if (arc.source, arc.symbol) == (states[-1], symbol)
        ]
    return found


def test_the_papers_first_example():
    model = model_of(FIRST)
    assert math.exp(model.log_prob("0 0 1")) == pytest.approx(0.085875)
    [(states, log_prob)] = model.best_paths("0 0 1")
    assert ("".join(states), math.exp(log_prob)) == ("sbsf", pytest.approx(0.045))


@pytest.mark.parametrize(
    "strings",
    [("lSllslltdb", "lSlsltdb", "lltdlsltdb"), ("lSlslltdb", "lSllsltdb", "lltdlslltdb")],
)
def test_the_papers_second_example(strings):
    model, corpus = model_of(SECOND), list(map(list, strings))
    assert_allclose(np.exp(model.log_probs(corpus)), [0.00245, 0.00245, 0.0014])
    trained = kupiec.train(model, corpus[:1]).model
    assert_allclose(np.exp(trained.log_probs(corpus)), [1 / 27, 0, 0])


@pytest.mark.parametrize("seed", range(25))
def test_trellises_best_paths_and_counts_match_enumeration(seed):
    model, symbols = random_model(seed)
    forward, backward = np.exp(model.log_forward(symbols)), np.exp(model.log_backward(symbols))
    for t, (q, state) in itertools.product(range(len(symbols) + 1), enumerate(model.states)):
        arriving = [p for p, states, _ in walks(model, "p", symbols[:t]) if states[-1] == state]
        assert forward[t, q] == pytest.approx(sum(arriving))
        assert backward[t, q] == pytest.approx(sum(p for p, *_ in walks(model, state, symbols[t:])))
    found = walks(model, "p", symbols)
    total, best = sum(p for p, *_ in found), max((p for p, *_ in found), default=0)
    assert math.exp(model.log_prob(symbols)) == pytest.approx(total)
    ties = sorted({states for p, states, _ in found if math.isclose(p, best)})
    paths = model.best_paths(symbols)
    assert [path.states for path in paths] == ties
    assert_allclose([math.exp(path.log_prob) for path in paths], [best] * len(ties))
    counts = np.zeros(len(model.arcs))
    for prob, _, used in found:
        np.add.at(counts, list(used), prob / total)
    assert_allclose(model.expected_counts([symbols])[: len(counts)], counts, 1e-10)


def test_baum_welch_goes_on_after_rows_that_summed_to_more_than_one():
    model = model_of({"s0s": 3.0, "s0b": 2.0, "b1s": 4.0, "b0b": 1.0, "s1s": 1.0})
    result = kupiec.train(model, ["0 1 0 1 0 0 1", "0 1"], max_iter=50)
    assert result.history[1] < result.history[0]
    assert len(result.history) > 3
    assert np.diff(result.history[1:]).min() > -1e-12


def test_countless_ties_are_refused_unless_limited():
    model = model_of(dict.fromkeys(["s0s", "s0b", "b0s", "b0b"], 0.5))
    with pytest.raises(KupiecError, match="limit="):
        model.best_paths(["0"] * 2000)
    first, second = model.best_paths(["0"] * 2000, limit=2)
    assert ("".join(first.states), "".join(second.states)) == ("s" * 2001, "s" * 2000 + "b")
    assert first.log_prob == pytest.approx(2000 * math.log(0.5))


def test_an_unknown_symbol_has_no_path():
    model = model_of(FIRST)
    assert model.best_paths("0 x") == []
    assert model.log_prob("0 x") == model.log_forward("0 x")[-1].max() == -math.inf


def test_the_sample_file_loads():
    model = kupiec.load(SAMPLE)
    assert model.best_paths("rain #") == [(("dry", "wet", "past caring"), math.log(0.125))]
    assert repr(model) == "<ArcHMM: start 'dry', 3 states, 3 symbols, 5 arcs>"
    assert pickle.loads(pickle.dumps(model)).arcs == model.arcs


@pytest.mark.parametrize("seed", range(30))
def test_whatever_is_saved_loads_back_bit_for_bit(seed, tmp_path):
    rng = random.Random(seed)
    odd = ["", " ", "a b", "-", "->", "-->", "#", "\\", "\n", "λ", "3", "\ud800", "\u2009", "%"]
    odd += ["sub", "type_hierarchy", "→", "{"]
    states = rng.sample(odd, 4)
    arcs = [
        (rng.choice(states), rng.choice(odd), rng.choice(states), rng.random()) for _ in range(6)
    ]
    model = ArcHMM(arcs, states[1], states=states)
    model.save(tmp_path / "model")
    loaded = kupiec.load(tmp_path / "model")
    assert (loaded.states, loaded.start, loaded.arcs) == (tuple(states), states[1], arcs)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2;s;f;s;s 0 x 0.5", "line 5: a transition to the missing state 'x'"),
        ("2;s;f;s;s 0 f -0.5", "line 5: .*-0.5.* negative"),
        ("2;s;f;s;s 0 f nan", "line 5: .*not finite"),
        ("2;s;f;s;s 0 f 1_0", "line 5: .*not a number"),
        ("2;s;f;s;s 0 f 1e-400", "line 5: .*beyond the range"),
        ("2;s;f;s;s 0 f 0,5", "line 5: .*decimal point"),
        ("2;s;f;s;s f 0.5", "line 5: expected `state symbol state weight`"),
        ("2;s;f;s;s 0 f 0.5 f 1 s 0.5", "line 5: expected"),
        ("2;s;f;x;s 0 f 1", "line 4: the initial state 'x'"),
        ("3;s;f;s;s 0 f 1", "line 4: the state 's' is listed twice"),
        ("2;s;f;s 0 f 1", "line 4: expected the initial state"),
        ("2;s;f;s", "no transitions"),
        ("0;s", "line 1: expected the number of states"),
    ],
)
def test_faults_are_named_with_their_line(text, message, tmp_path):
    (tmp_path / "model").write_text(text.replace(";", "\n"))
    with pytest.raises(KupiecError, match=message):
        kupiec.load(tmp_path / "model")


@pytest.mark.parametrize(
    ("arcs", "message"),
    [
        ([], "list of arcs"),
        ([("s", 0, "s", 1)], "three strings"),
        ([("s", "0", "s", "1")], "numbers"),
        ([("s", "0", "s", -1)], "negative"),
        ([("t", "0", "t", 1)], "'s' is a missing state"),
    ],
)
def test_faulty_arcs_are_named(arcs, message):
    with pytest.raises(KupiecError, match=message):
        ArcHMM(arcs, "s")


def test_mutated_files_load_or_raise_our_error():
    rng, refused = random.Random(0), 0
    for _ in range(500):
        text = SAMPLE.read_text()
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(text))
            piece = rng.choice([*"\n -#\\09e.²", "", "\\x{", "9" * 5000])
            text = text[:at] + piece + text[at + rng.randint(0, 4) :]
        try:
            assert not np.isnan(ArcHMM._from_text(text, None).log_forward("sun rain")).any()
        except KupiecError:
            refused += 1
    assert 0 < refused < 500


SALES = """
    s -> np vp
    np -> noun [0.5] | det noun noun [0.25] | det noun [0.25]
    vp -> verb np [0.5] | verb np np [0.5]
    noun -> 'salespeople' [0.3] | 'biscuits' [0.3] | 'dog' [0.4]
    verb -> 'sold'
    det -> 'the'
"""
RIGHT, WRONG = "(salespeople (sold (the dog biscuits)))", "(salespeople (sold (the dog) biscuits))"


def test_bracketed_sentences_become_their_preorder_walks(tmp_path):
    expected = [
        "l salespeople l sold l l the dog biscuits",
        "l salespeople l l sold l the dog biscuits",
    ]
    (tmp_path / "corpus").write_text(f"{RIGHT}\n{WRONG}\n")
    for corpus in ([RIGHT, WRONG], kupiec.read_corpus(tmp_path / "corpus", "brackets")):
        assert list(map(" ".join, ArcHMM.encode(corpus, lambda_symbol="l"))) == expected
    labelled = Tree("S", [Tree("A", [Tree("B", ["a"])]), Tree("E", []), Tree("C", ["b", "c"])])
    assert ArcHMM.encode([labelled, "a"]) == [["λ", "a", "λ", "b", "c"], ["a"]]
    for corpus, message in [
        (["(a λ)"], "'λ' is a word"),
        ([""], "no words"),
        (["a", "(a"], "sentence 2"),
    ]:
        with pytest.raises(KupiecError, match=message):
            ArcHMM.encode(corpus)


@pytest.mark.filterwarnings("error")
def test_a_labelled_string_gets_a_warning():
    assert ArcHMM.encode(["(Salespeople (sold (the dog biscuits)))"])
    with pytest.warns(KupiecWarning, match="pass a tree"):
        ArcHMM.encode(["(S (NP dogs) (VP bark))"])


def preorder(tree):
    below = [node for child in tree.children if isinstance(child, Tree) for node in preorder(child)]
    return [tree.label, *below]


@pytest.mark.parametrize("seed", range(10))
def test_each_derivation_has_a_path_of_equal_probability(seed):
    grammar = Grammar.from_string(random_grammar_text(seed))
    normal, model = grammar.to_cnf(), ArcHMM.from_grammar(grammar)
    weights = {}
    for source, symbol, target, prob in model.arcs:
        weights.setdefault((source, symbol, target), []).append(prob)
    sentences = [words for n in (1, 2, 3, 4) for words in itertools.product("ab", repeat=n)]
    parses = [parse for found in normal.parse_all(sentences, 5) for parse in found]
    assert parses
    for (tree, log_prob), symbols in zip(
        parses, ArcHMM.encode(p.tree for p in parses), strict=True
    ):
        states = [*preorder(tree), "end"]
        steps = [weights[step] for step in zip(states[:-1], symbols, states[1:], strict=True)]
        assert any(
            math.isclose(math.prod(p), math.exp(log_prob)) for p in itertools.product(*steps)
        )
        assert model.log_prob(symbols) >= log_prob - 1e-9


def test_having_no_stack_the_hmm_accepts_more_than_the_grammar():
    grammar = Grammar.from_string("S -> A X [0.5] | A B [0.5]\nX -> S B\nA -> 'a'\nB -> 'b'")
    model = ArcHMM.from_grammar(grammar)
    assert grammar.log_prob("a b b") == -math.inf
    assert model.best_paths("λ a b b")[-1].states[-1] == "end"


def test_a_grammar_trained_through_its_hmm_prefers_the_bracketing_it_saw(tmp_path):
    grammar = Grammar.from_string(SALES)
    model, (right, wrong) = ArcHMM.from_grammar(grammar), ArcHMM.encode([RIGHT, WRONG])
    assert model.to_grammar(grammar) == grammar.to_cnf()
    assert model.log_prob(wrong) > -math.inf
    kupiec.train(model, [right]).model.save(tmp_path / "trained")
    trained = kupiec.load(tmp_path / "trained")
    assert trained.log_prob(wrong) == -math.inf
    learned = trained.to_grammar(grammar)
    totals = Counter()
    for rule in learned.rules:
        totals[rule.lhs] += rule.prob
    assert_allclose(list(totals.values()), 1)
    [parse] = learned.kbest("salespeople sold the dog biscuits", 5)
    assert ArcHMM.encode([parse.tree]) == [right]
    with pytest.raises(KupiecError, match="not those of"):
        trained.to_grammar(Grammar.from_string("S -> 'a'"))


def test_with_one_rule_for_each_left_child_it_learns_relative_frequencies():
    grammar = Grammar.from_string("S -> A S | 'b'\nA -> 'a' | 'c'")
    corpus = ArcHMM.encode(["(a (a (c b)))", "(a b)"])
    learned = kupiec.train(ArcHMM.from_grammar(grammar), corpus).model.to_grammar(grammar)
    assert_allclose(learned.probs, [4 / 6, 2 / 6, 3 / 4, 1 / 4])
