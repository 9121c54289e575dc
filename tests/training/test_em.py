import math
import pickle
import subprocess
import sys
import warnings

import numpy as np
import pytest

import kupiec
from tests import reference
from tests.training.helpers import (
    METHODS,
    ROOT,
    THREE,
    G,
    assert_never_falls,
    assert_same,
    dense,
    grammar,
    sentences,
)

SWAP = "S -> A B [0.5] | B A [0.5] ; A -> 'x' [0.8] | 'y' [0.2] ; B -> 'x' [0.4] | 'y' [0.6]"
TANGLED = (
    "S -> S S | A | 'a' S 'b' | A B 'c' B | 'c' ; A -> S | 'a' | B B ; B -> 'b' | | A 'a' | 'c' B"
)


def test_one_update_gives_the_values_worked_out_by_hand():
    result = kupiec.train(grammar(SWAP), ["x y"], max_iter=1)
    assert result.history == pytest.approx([math.log(0.28)], rel=1e-12)
    assert result.model.probs[0] == pytest.approx(6 / 7, rel=1e-12)
    assert result.model.log_prob("x y") == pytest.approx(math.log(217 / 343), rel=1e-12)
    assert not result.converged
    assert result.skipped == []


def test_an_empty_rule_is_trained():
    result = kupiec.train(grammar("S -> M 'n' ; M -> '-' |"), ["n", "n", "n", "- n"])
    assert result.model.probs == pytest.approx([1, 0.25, 0.75], rel=1e-12)
    assert result.converged


def test_a_unary_cycle_is_trained_on_its_exact_counts():
    cycle = grammar("S -> A [0.5] | 'x' [0.5] ; A -> S [0.4] | 'y' [0.6]")
    result = kupiec.train(cycle, ["x"], max_iter=1)
    assert result.history == pytest.approx([math.log(0.625)], rel=1e-12)
    assert result.model.probs == pytest.approx([0.25 / 1.25, 1 / 1.25, 1, 0], rel=1e-12)


def test_a_parse_that_was_far_behind_is_trained():
    rules = "S -> A 'x' | B 'y' ; A -> 'a' A [1e-12] | 'a' ; B -> 'a' B [0.9] | 'a' [0.1]"
    result = kupiec.train(grammar(rules), ["a " * 60 + "x"], max_iter=1)
    assert result.history == pytest.approx([-1630.923393], abs=1e-6)
    assert result.model.probs == pytest.approx([1, 0, 59 / 60, 1 / 60, 0.9, 0.1], rel=1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_an_update_of_a_random_grammar_matches_the_slow_reference(seed):
    rules = reference.random_rules(np.random.default_rng(seed), nonterminals=3, rules=3)
    with warnings.catch_warnings(action="ignore"):
        start = reference.as_grammar(rules)
        corpus = start.sample(4, seed=seed, max_length=3)
    log_probs, counts = zip(*(reference.log_prob_and_counts(rules, s) for s in corpus), strict=True)
    counts = np.sum(counts, axis=0).reshape(3, 4)
    expected = [
        row / row.sum() if row.any() else old
        for row, old in zip(counts, start.probs.reshape(3, 4), strict=True)
    ]
    result = kupiec.train(start, corpus, max_iter=1)
    assert result.history == pytest.approx([sum(log_probs)], rel=1e-10)
    assert result.model.probs == pytest.approx(np.ravel(expected), abs=1e-10)


def test_the_result_has_the_same_rules_and_the_given_model_is_unchanged():
    start = grammar(TANGLED)
    before = start.probs.copy()
    result = pickle.loads(pickle.dumps(kupiec.train(start, sentences(30, 5), max_iter=2)))
    assert [rule[:2] for rule in result.model.rules] == [rule[:2] for rule in start.rules]
    assert (start.probs == before).all()
    assert (result.model.probs != before).any()
    assert "2 iterations" in repr(result)


@pytest.mark.parametrize("start", [dense(), dense(5, seed=1), grammar(TANGLED)], ids=repr)
def test_the_likelihood_never_falls(start):
    corpus = sentences(40, 6)
    result = kupiec.train(start, corpus, max_iter=25, tol=0)
    assert len(result.history) == 25
    assert result.history[0] == pytest.approx(start.log_probs(corpus).sum(), rel=1e-12)
    assert_never_falls([*result.history, result.model.log_probs(corpus).sum()])
    assert result.history[-1] > result.history[0] + 1


def test_training_stops_at_the_first_gain_under_tol():
    result = kupiec.train(dense(), sentences(), tol=1e-3)
    gains = np.diff(result.history) / np.abs(result.history[:-1])
    assert result.converged
    assert gains[-1] <= 1e-3 < gains[:-1].min()


def test_tol_zero_runs_every_iteration_even_at_a_fixed_point():
    result = kupiec.train(grammar("S -> 'a'"), ["a"], max_iter=7, tol=0)
    assert (result.history, result.converged) == ([0.0] * 7, False)
    assert kupiec.train(grammar("S -> 'a'"), ["a"]).converged


def test_the_fall_from_unnormalised_weights_is_not_taken_for_convergence():
    result = kupiec.train(grammar("S -> S S | 'a'", normalize=False), ["a a a a"])
    assert result.history[0] == pytest.approx(math.log(5))
    assert len(result.history) == 3
    assert result.model.probs == pytest.approx([3 / 7, 4 / 7])


def test_an_unused_nonterminal_keeps_its_probabilities():
    start = grammar("S -> 'a' | B ; B -> 'b' [0.3] | 'c' [0.7]")
    assert kupiec.train(start, ["a"], prune=0.4).model.probs.tolist() == [1, 0, 0.3, 0.7]


def test_no_iterations_still_finds_the_skipped_sentences():
    start = grammar("S -> 'a' 'b'")
    with pytest.warns(kupiec.KupiecWarning, match="1 of 2"):
        result = kupiec.train(start, ["a b", "b a"], max_iter=0)
    assert (result.model, result.history, result.skipped) == (start, [], [1])


def test_a_sentence_without_a_derivation_is_skipped_and_reported_with_its_line(tmp_path):
    (tmp_path / "c.txt").write_text("a b\n\nb a\n")
    with pytest.warns(kupiec.KupiecWarning) as caught:
        result = kupiec.train(grammar("S -> 'a' 'b'"), kupiec.read_corpus(tmp_path / "c.txt"))
    (message,) = [str(warning.message) for warning in caught]
    assert "skipped 1 of 2 sentences" in message
    assert "c.txt, line 3: no derivation" in message
    assert result.skipped == [1]


def test_an_unknown_word_is_named():
    with pytest.warns(kupiec.KupiecWarning, match="sentence 2: unknown word 'q'"):
        result = kupiec.train(grammar(G), ["a a", "a q r"])
    assert result.skipped == [1]
    assert result.model.probs == pytest.approx([1 / 3, 2 / 3])


@pytest.mark.parametrize("method", METHODS)
def test_every_copy_of_a_skipped_sentence_is_listed(small_shards, method):
    start = grammar("S -> 'a' T ; T -> 'a' T | 'b' T | 'a' | 'b'")
    corpus = sentences(300)
    expected = [i for i, s in enumerate(corpus) if s[0] != "a" or len(s) < 2 or "c" in s]
    with pytest.warns(kupiec.KupiecWarning, match=f"(?s){len(expected)} of 300.*and \\d+ more"):
        assert kupiec.train(start, corpus, max_iter=2, **METHODS[method]).skipped == expected


@pytest.mark.parametrize(
    ("corpus", "message"),
    [
        (["b a", "b"], "(?s)none of the 2 sentences.*sentence 1: no derivation"),
        (["A B"], "(?s)none of the 1 sentences.*unknown word 'A'.*letter case"),
        ([], "no sentences"),
        ("corpus.txt", "read_corpus"),
    ],
)
def test_a_corpus_with_nothing_to_learn_from_is_an_error(corpus, message):
    with pytest.raises(kupiec.KupiecError, match=message):
        kupiec.train(grammar("S -> 'a' 'b'"), corpus)


def test_a_chart_over_the_memory_budget_is_skipped_and_reported():
    with pytest.warns(kupiec.KupiecWarning, match="sentence 2: its chart does not fit"):
        result = kupiec.train(grammar(G), ["a a", "a " * 5000, "q"], memory="20M", max_iter=2)
    assert (result.skipped, result.too_large) == ([1, 2], [1])
    assert result.model.probs == pytest.approx([1 / 3, 2 / 3])


@pytest.mark.parametrize("method", METHODS)
def test_any_number_of_threads_gives_the_same_bits(small_shards, method):
    options = METHODS[method] | {"max_iter": 3, "dev": sentences(20, seed=1), "patience": 9}
    with warnings.catch_warnings(action="ignore"):
        one, three = (kupiec.train(dense(), sentences(), threads=n, **options) for n in (1, 3))
    assert_same(one, three)


def test_many_shards_from_a_generator_agree_with_one(request):
    whole = kupiec.train(dense(), sentences(), max_iter=4)
    request.getfixturevalue("small_shards")
    sharded = kupiec.train(dense(), (sentence for sentence in sentences()), max_iter=4)
    assert sharded.history == pytest.approx(whole.history, rel=1e-12)
    assert sharded.model.probs == pytest.approx(whole.model.probs, rel=1e-10)


def test_nltk_grammars_are_taken():
    nltk = pytest.importorskip("nltk")
    for start in (nltk.PCFG.fromstring(THREE), nltk.CFG.fromstring("S -> 'a' | 'b' | 'c'")):
        assert kupiec.train(start, ["a", "c", "c", "c"]).model.probs.tolist() == [0.25, 0, 0.75]


@pytest.mark.parametrize(
    "options",
    [
        {"method": "gibbs"},
        {"method": "kbest"},
        {"k": 0},
        {"max_iter": -1},
        {"max_iter": 2.5},
        {"tol": -1},
        {"tol": math.nan},
        {"threads": 0},
        {"prior": [1, 2]},
        {"prior": "1"},
        {"prior": math.inf},
        {"prior": 0, "method": "vb"},
        {"frozen": [3]},
        {"frozen": [-1]},
        {"frozen": [0.5]},
        {"frozen": 1},
        {"anneal": 0.5},
        {"anneal": [0]},
        {"prune": 2},
        {"decay": 0.2},
        {"restarts": -1},
        {"seed": "x"},
        {"patience": 0},
        {"callback": 3},
        {"checkpoint": ""},
        {"log": 3},
        {"max_time": 0},
        {"memory": 0},
        {"client": "127.0.0.1"},
        {"weights": 2},
        {"weights": [1, 2]},
        {"weights": []},
    ],
    ids=str,
)
def test_a_bad_argument_is_named(options):
    with pytest.raises(kupiec.KupiecError, match=next(iter(options))):
        kupiec.train(grammar(THREE), ["a"], **options)


def test_swapped_arguments_are_explained():
    with pytest.raises(kupiec.KupiecError, match="the model comes first"):
        kupiec.train(["a"], grammar(G))


def test_plain_training_prints_nothing_and_imports_nothing_heavy():
    code = (
        "import sys, kupiec\n"
        f"kupiec.train(kupiec.Grammar.from_string({G!r}), ['a a'])\n"
        "assert not {'tqdm', 'distributed', 'nltk', 'scipy.special'} & set(sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, b"", b"")


def test_the_reference_values_of_io(data):
    start = kupiec.load(data / "io/testengger.lt")
    result = kupiec.train(start, kupiec.read_corpus(data / "io/testeng.yld"), max_iter=5, tol=0)
    assert result.history == pytest.approx(
        [-61.0128, -42.6594, -30.227, -27.8137, -27.8111], abs=5e-5
    )
    probs = {(rule.lhs, *map(str, rule.rhs)): rule.prob for rule in result.model.rules}
    assert probs["VP", "V", "NP"] == pytest.approx(0.6, abs=1e-6)
    assert probs["Det", "the"] == pytest.approx(5 / 12, abs=1e-6)


def test_the_reference_likelihood_of_dense14(data):
    start, corpus = kupiec.load(data / "craft/dense14.lt"), data / "craft/short.tags"
    result = kupiec.train(start, kupiec.read_corpus(corpus), max_iter=2)
    assert result.history[0] == pytest.approx(-491133.538909, abs=1e-6)
    assert result.history[1] > result.history[0]
