"""Long, nearly unambiguous input takes the item trellis unasked, and ambiguous input does not."""

import math
import threading
from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import kupiec
from kupiec.compiler.weights import PlanWeights
from kupiec.core.tree import walk
from kupiec.engine.layouts import Task
from kupiec.inference import Interrupted, Resources
from kupiec.inference.job import Job
from kupiec.model import lower
from tests.engine.routes import batch_of, forced, names_of
from tests.reference import random_rules

N = 6000
LINEAR = 2000  # bytes a token; a chart of N tokens takes 24,000 for each symbol
# Each has brackets, so that none is finite-state.
ITEM = "I -> 'x' [0.9] | '(' L ')' [0.1]"
EXPRESSIONS = """
E -> E '+' T [0.3] | T [0.7]
T -> T '*' P [0.2] | P [0.8]
P -> F '^' P [0.1] | F [0.9]
F -> '(' E ')' [0.1] | '-' F [0.1] | 'x' [0.8]
"""
LIST = ("x , " * N).split()[:-1]
# A grammar, a sentence with one parse, and how often that uses each rule.
UNAMBIGUOUS = {
    "left": (f"L -> L ',' I [0.7] | I [0.3]\n{ITEM}", LIST, [N - 1, 1, N, 0]),
    "right": (f"L -> I ',' L [0.7] | I [0.3]\n{ITEM}", LIST, [N - 1, 1, N, 0]),
    "right, to nothing": (f"L -> I L [0.7] | [0.3]\n{ITEM}", ["x"] * N, [N, 1, N, 0]),
    # The next word cannot tell that the list goes on.
    "right, with a last comma": (
        f"S -> L ',' [0.5] | L [0.5]\nL -> I ',' M [0.7] | I [0.3]\nM -> L\n{ITEM}",
        [*LIST, ","],
        [1, 0, N - 1, 1, N - 1, N, 0],
    ),
    "nested": (f"L -> I L [0.7] | I [0.3]\n{ITEM}", [*"(" * N, "x", *")" * N], [0, N + 1, 1, N]),
    "expressions": (
        EXPRESSIONS,
        [*"x*(-x)+" * (N // 4), *"x^" * N, "x"],
        [N // 4, 1 + N // 4, N // 4, 1 + N // 2, N, 1 + 3 * N // 4, N // 4, N // 4, 1 + 3 * N // 2],
    ),
}


def routes_of(model, sentences):
    batch = batch_of(model, sentences)
    job = Job(lower(model).compiled.router, batch, Task.COUNTING, None)
    found = {index: names_of(route) for route, chosen in job.routes for index in chosen}
    return ["items" in found[index] for index in range(len(sentences))]


@pytest.mark.parametrize("name", UNAMBIGUOUS)
def test_one_parse_takes_linear_memory(name):
    text, sentence, uses = UNAMBIGUOUS[name]
    grammar = kupiec.Grammar.from_string(text)
    batch, resources = batch_of(grammar, [sentence]), Resources(1, LINEAR * len(sentence))
    log_prob = np.dot(uses, np.log(grammar.probs))
    scores = grammar._evaluator.expected_counts(batch, resources)
    assert_allclose(scores.log_probs, [log_prob], rtol=1e-13)
    assert_allclose(scores.counts, uses, rtol=1e-11)
    (parse,) = grammar.kbest(sentence, 2)
    assert parse.log_prob == pytest.approx(log_prob, rel=1e-11)
    assert parse.tree.leaves() == sentence
    assert grammar.sample_parses(sentence, 1, seed=0)[0].tree == parse.tree
    assert grammar.log_prob([*sentence, "("]) == grammar.log_prob([")", *sentence]) == -math.inf


@pytest.mark.parametrize("elements", ["I (',' I)*", "(I ',')* I"])
def test_repetition_in_networks(elements):
    text = f"I -> 'x' | '(' L ','? ')'\nL -> {elements}"
    networks, sentence = kupiec.NetworkGrammar.from_ebnf(text), ["(", *LIST, ",", ")"]
    # Each further element has the same probability, which short lists give on a chart.
    two, three = (networks.log_prob(f"( {'x , ' * size})") for size in (2, 3))
    batch, resources = batch_of(networks, [sentence]), Resources(1, LINEAR * len(sentence))
    found = networks._evaluator.log_probs(batch, resources).log_probs
    assert_allclose(found, [two + (N - 2) * (three - two)], rtol=1e-11)
    tree = networks.parse(sentence).tree
    assert Counter(getattr(item, "label", None) for item in walk(tree))["I"] == N + 1


@pytest.mark.parametrize("wide", [False, True])
def test_a_list_that_can_be_cut_in_many_ways(wide, monkeypatch):
    # Fibonacci's numbers count the parses, and every word could end the list.
    text = "S -> L 'x' 'y' | '(' S ')'\nL -> 'x' L [1e-5] | 'x' 'x' L [1e-10] | 'x' [1]"
    grammar, golden = kupiec.Grammar.from_string(text, normalize=False), (1 + 5**0.5) / 2
    monkeypatch.setattr(PlanWeights, "overflows", wide)
    batch = batch_of(grammar, [["x"] * (N + 2) + ["y"]])
    scores = grammar._evaluator.expected_counts(batch, Resources(1, LINEAR * N))
    log_prob = (N + 1) * math.log(golden) - math.log(5) / 2 + N * math.log(1e-5)
    assert_allclose(scores.log_probs, [log_prob + math.log(grammar.probs[0])], rtol=1e-13)
    pairs = (N * 5**0.5 / golden - 1 / golden) / 5
    assert_allclose(scores.counts, [1, 0, N - 2 * pairs, pairs, 1], rtol=1e-11)


def test_a_tree_100_000_levels_deep():
    grammar, depth = kupiec.Grammar.from_string("S -> '[' S ']' | 'x'"), 100_000
    tree = grammar.parse([*"[" * depth, "x", *"]" * depth]).tree
    assert str(tree) == "(S [ " * depth + "(S x)" + " ])" * depth
    assert len(tree.leaves()) == 2 * depth + 1


@pytest.mark.filterwarnings("ignore::kupiec.KupiecWarning")
@pytest.mark.parametrize("seed", range(24))
def test_sampled_sentences_agree_with_a_chart(seed, monkeypatch):
    # With many words, most goals have one use, and chains of them are skipped.
    rng = np.random.default_rng(seed)
    rules = [
        (lhs, tuple(rng.choice(list("abcde")).item() if s in "ab" else s for s in rhs), weight)
        for lhs, rhs, weight in random_rules(rng, 4, rules=2, longest=3, empty=seed % 2)
    ]
    rules += [(f"N{i}", ("f", f"N{rng.integers(4)}"), 0.3) for i in range(4)]
    rules += [(f"N{i}", ("g",), 0.1) for i in range(4)]
    hidden = ("N1",) * (seed % 3 == 0)
    grammar, items = forced(rules, "items", monkeypatch, hidden)
    chart = forced(rules, "pairs", monkeypatch, hidden)[1]
    sentences = sorted(grammar.sample(60, seed, max_length=40), key=len)[-8:]
    starts = rng.integers(0, 4, len(sentences)).tolist()
    brackets = [
        [(start, start + 2)] * (start + 2 < len(s))
        for start, s in zip(starts, sentences, strict=True)
    ]
    for batch in (batch_of(grammar, sentences), batch_of(grammar, sentences, brackets=brackets)):
        ours, theirs = items.expected_counts(batch), chart.expected_counts(batch)
        assert batch.brackets is not None or np.isfinite(theirs.log_probs).all()
        assert_allclose(ours.log_probs, theirs.log_probs, rtol=1e-12)
        assert_allclose(ours.counts, theirs.counts, rtol=1e-10, atol=1e-13)
        assert_allclose(items.kbest(batch, 9).log_probs, chart.kbest(batch, 9).log_probs, 1e-11)


def test_each_sentence_takes_its_own_route(monkeypatch):
    grammar = kupiec.Grammar.from_string("E -> E '+' E [0.3] | '(' E ')' [0.2] | 'x' [0.5]")
    flat = [*"x+" * 150, "x"]
    nested = [*"(" * 300, *"x+" * 8, "x", *")" * 300]
    late = [*"(" * 30, *flat, *")" * 30]
    sentences = [flat, nested, list("x+x"), late]
    assert routes_of(grammar, sentences) == [False, True, False, False]
    assert [routes_of(grammar, [sentence])[0] for sentence in sentences[:2]] == [False, True]

    def log_prob(plus, pairs):
        trees = math.log(math.comb(2 * plus, plus) // (plus + 1))
        return trees + np.dot([plus, pairs, plus + 1], np.log([0.3, 0.2, 0.5]))

    closed_forms = [log_prob(150, 0), log_prob(8, 300), log_prob(1, 0), log_prob(150, 30)]
    assert_allclose(grammar.log_probs(sentences), closed_forms, rtol=1e-12)
    assert_allclose(grammar.expected_counts(sentences), [309, 330, 313], rtol=1e-11)
    assert len({parse.tree for parse in grammar.kbest(nested, 2000)}) == 1430
    monkeypatch.setattr("kupiec.inference.job.SHORTEST_CHUNK", 1e4)
    monkeypatch.setattr("kupiec.inference.job.LONGEST_INLINE", 0)
    assert_array_equal(*(grammar.expected_counts(sentences * 3, threads) for threads in (1, 3)))


def test_short_sentences_of_a_large_grammar_are_not_tried():
    grammar = kupiec.Grammar.random("a b", 14, seed=0)
    assert routes_of(grammar, ["ab" * 30]) == [False]
    assert "items" not in vars(lower(grammar).compiled.router.planner)
    assert routes_of(grammar, ["ab" * 1000]) == [False]


def test_words_that_stand_alone_put_the_trial_off():
    grammar = kupiec.Grammar.from_string("L -> L 'a' | L 'b' | '(' L ')' | 'a' | 'b'")
    assert routes_of(grammar, ["ab" * 150]) == [True]
    grammar = kupiec.Grammar.from_string("L -> L 'a' | L 'b' | 'a' L 'a' | 'a' | 'b'")
    assert routes_of(grammar, ["b" * 300]) == [False]
    assert "items" not in vars(lower(grammar).compiled.router.planner)
    assert routes_of(grammar, ["b" * 5 * N]) == [True]


def test_word_posteriors():
    text = "S -> W S [0.5] | '(' S ')' [0.1] | W [0.4]\nW -> A [0.75] | B [0.25]\n"
    grammar = kupiec.Grammar.from_string(text + "A -> 'x' [0.2] | 'y' [0.8]\nB -> 'x'")
    symbols = [grammar.nonterminals.index(name) for name in "AB"]
    _, found = grammar._evaluator.word_posteriors(batch_of(grammar, ["xy" * N]), symbols)
    assert_allclose(found, [[0.375, 0.625], [1, 0]] * N, rtol=1e-11)


def test_soft_tokens():
    text, sentence, uses = UNAMBIGUOUS["right"]
    grammar = kupiec.Grammar.from_string(text)
    blurred = [{"x": 3.0, ")": 0.5} if word == "x" else word for word in sentence]
    blurred[1] = None
    log_prob = np.dot(uses, np.log(grammar.probs)) + N * math.log(3)
    assert grammar.log_prob(blurred) == pytest.approx(log_prob, rel=1e-12)
    assert_allclose(grammar.expected_counts([blurred]), uses, rtol=1e-11)
    assert grammar.parse(blurred).tree.leaves() == sentence


def test_training_reaches_the_relative_frequencies():
    text, sentence, uses = UNAMBIGUOUS["right"]
    corpus = [sentence, ["(", *sentence, ")"]]
    trained = kupiec.train(kupiec.Grammar.from_string(text), corpus, max_iter=1).model
    counts = (2 * np.array(uses) + [0, 1, 0, 1]).reshape(2, 2)
    assert_allclose(trained.probs, (counts / counts.sum(1, keepdims=True)).ravel(), rtol=1e-10)


def test_items_over_the_memory_budget_are_skipped():
    text, sentence, _ = UNAMBIGUOUS["right"]
    grammar = kupiec.Grammar.from_string(text)
    batch = batch_of(grammar, [sentence[:1001], sentence])
    for memory in (30 * len(sentence), 150 * len(sentence)):
        scores = grammar._evaluator.expected_counts(batch, Resources(2, memory))
        assert_array_equal(scores.too_large, [1])
        assert_allclose(scores.counts, [500, 1, 501, 0])


def test_the_trial_can_be_interrupted():
    grammar = kupiec.Grammar.from_string("S -> S S | 'a'")
    batch, resources = batch_of(grammar, ["a" * 5000] * 300), Resources(2)
    timer = threading.Timer(0.05, resources.interrupt)
    timer.start()
    with pytest.raises(Interrupted):
        Job(lower(grammar).compiled.router, batch, Task.SCORING, resources)
    timer.join()
