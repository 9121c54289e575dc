import itertools
import math
import pickle
import random
from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose

import kupiec
from kupiec import Grammar, KupiecError, KupiecWarning, NetworkGrammar
from tests.networks import by_hand

MODES = ["probability", "constraint"]


def sentences(seed, count=4, longest=4, shortest=1):
    rng = random.Random(seed)
    return [rng.choices(by_hand.WORDS, k=rng.randint(shortest, longest)) for _ in range(count)]


@pytest.mark.parametrize("seed", range(8))
def test_cycles_left_recursion_and_empty_matches_are_summed(seed):
    fields = by_hand.random_document(seed, cycles=True)
    corpus = sentences(seed, shortest=0)
    expected = [by_hand.sentence_prob(fields, words) for words in corpus]
    assert_allclose(np.exp(NetworkGrammar.from_dict(fields).log_probs(corpus)), expected, 1e-10)


@pytest.mark.parametrize("final", MODES)
@pytest.mark.parametrize("seed", range(6))
def test_counts_and_one_update_match_enumeration(seed, final):
    fields, corpus = by_hand.random_document(seed, final=final), sentences(seed)
    model = NetworkGrammar.from_dict(fields)
    counts = sum((by_hand.expected_steps(fields, words) for words in corpus), Counter())
    assert_allclose(model.expected_counts(corpus), [counts[p[:4]] for p in model.parameters], 1e-10)

    def distribution(network, state, kind, *_):
        if kind == "final" and final == "constraint":
            return None
        return (network,) if kind == "initial" else (network, state, kind == "emit")

    totals = Counter()
    for step, count in counts.items():
        totals[distribution(*step)] += count
    totals[None] = 0
    expected = [
        counts[p[:4]] / totals[distribution(*p)] if totals[distribution(*p)] else p.prob
        for p in model.parameters
    ]
    assert_allclose(kupiec.train(model, corpus, max_iter=1, tol=0).model.probs, expected, 1e-10)


@pytest.mark.parametrize("method", ["em", "viterbi", "kbest"])
@pytest.mark.parametrize("seed", range(3))
def test_the_objective_never_falls(seed, method):
    model = NetworkGrammar.from_dict(by_hand.random_document(seed, cycles=True))
    options = {"k": 3} if method == "kbest" else {}
    result = kupiec.train(model, sentences(seed, 12, 6), method, max_iter=8, tol=0, **options)
    assert isinstance(result.model, NetworkGrammar)
    assert np.diff(result.history).min() > -1e-9
    assert result.history[-1] > result.history[0]


@pytest.mark.parametrize("seed", range(6))
def test_kbest_trees_and_state_paths_match_enumeration(seed):
    fields, words = by_hand.random_document(seed), sentences(seed, 1, 3, 3)[0]
    model, found = NetworkGrammar.from_dict(fields), by_hand.derivations(fields, words)
    by_path = {
        (tuple((n, to or q) for n, q, kind, to in steps if kind in ("initial", "next")), tree): prob
        for prob, tree, steps in found
    }
    parses, paths = model.kbest(words, len(found) + 5), model.state_paths(words, len(found) + 5)
    ranked = sorted((prob for prob, _, _ in found), reverse=True)
    assert_allclose([math.exp(parse.log_prob) for parse in parses], ranked, 1e-10)
    pairs = zip(paths, parses, strict=True)
    ours = {(path.states, str(parse.tree)): math.exp(path.log_prob) for path, parse in pairs}
    assert ours == pytest.approx(by_path)
    assert model.parse(words).log_prob == pytest.approx(parses[0].log_prob)


@pytest.mark.parametrize("final", MODES)
@pytest.mark.parametrize("seed", range(4))
def test_the_trellises_are_those_of_the_paper(seed, final):
    fields, words = by_hand.random_document(seed, final=final), sentences(seed, 1, 5, 4)[0]
    model, paper = NetworkGrammar.from_dict(fields), by_hand.PaperTrellis(fields, words)
    trellis = model.trellis(words)
    assert trellis.log_prob == pytest.approx(model.log_prob(words))
    for x, y in itertools.combinations_with_replacement(range(len(words)), 2):
        for n, name in enumerate(trellis.networks):
            assert np.exp(trellis.alpha_total[n, x, y]) == pytest.approx(paper.total(name, x, y))
            assert np.exp(trellis.beta_above[n, x, y]) == pytest.approx(paper.above(name, x, y))
        for q, (name, state) in enumerate(trellis.states):
            states = fields["networks"][name]
            calls = "call" in states[state]
            for table in ("alpha", "beta", "alpha_start", "beta_start")[: 4 if calls else 2]:
                expected = getattr(paper, table)(name, state, x, y)
                assert np.exp(getattr(trellis, table)[q, x, y]) == pytest.approx(expected), table
    assert (np.tril(np.exp(trellis.alpha), -1) == 0).all()


@pytest.mark.parametrize("seed", range(4))
def test_state_posteriors_add_up_the_trellis(seed):
    fields, words = by_hand.random_document(seed, cycles=True), sentences(seed, 1, 5, 4)[0]
    model = NetworkGrammar.from_dict(fields)
    emits = np.array(["emit" in fields["networks"][name][state] for name, state in model.states])
    posteriors = model.state_posteriors(words)
    assert_allclose(posteriors.sum(axis=1), 1)
    assert_allclose(posteriors, model.trellis(words).posteriors.sum(axis=1).T * emits, 1e-9)


@pytest.mark.parametrize("words", ["b a", "a q", ""])
def test_a_sentence_with_no_parse_gives_no_nan(words):
    model = NetworkGrammar.from_ebnf("S -> A+ 'b'\nA -> 'a'")
    assert model.log_prob(words) == model.trellis(words).log_prob == -math.inf
    assert not model.trellis(words).posteriors.any()
    assert not model.state_posteriors(words).any()
    assert model.state_paths(words) == []
    assert model.parse(words) is None


def test_samples_prefixes_and_check_follow_the_closed_form():
    model = NetworkGrammar.from_ebnf("S -> 'a'* B\nB -> 'b' [0.75] | 'c' [0.25]")
    drawn = Counter(map(" ".join, model.sample(20_000, seed=0)))
    for sentence, prob in {"b": 0.375, "c": 0.125, "a b": 0.1875, "a a c": 0.03125}.items():
        assert drawn[sentence] / 20_000 == pytest.approx(prob, abs=0.012)
    assert_allclose(np.exp(model.prefix_log_probs("a a c")), [0.5, 0.25, 0.03125])
    report = model.check()
    assert (report.termination_probability, report.expected_length) == pytest.approx((1, 2))
    assert {tree.label for tree in model.sample(5, seed=0, trees=True)} == {"S"}
    assert model.span_posteriors("a b") == pytest.approx({("S", 0, 2): 1, ("B", 1, 2): 1})


def test_left_recursive_prefixes_and_derivations_that_never_end():
    left = NetworkGrammar.from_ebnf("L -> L 'a' [0.4] | 'b' [0.6]")
    assert math.exp(left.prefix_log_probs("b a")[-1]) == pytest.approx(0.4)
    endless = NetworkGrammar.from_ebnf("S -> S S [0.6] | 'a' [0.4]")
    assert endless.check().termination_probability == pytest.approx(2 / 3)


def test_constraints_define_no_distribution_to_sample():
    loop = {"S": {"q": {"emit": {"a": 1}, "initial": 1, "next": {"q": 1}, "final": 1}}}
    model = NetworkGrammar.from_dict(by_hand.document(loop, final="constraint"))
    assert model.log_prob("a a a") == 0
    with pytest.raises(KupiecError, match="infinit"):
        model.prefix_log_probs("a")


def test_brackets_bind_networks_but_not_the_steps_within_them():
    model = NetworkGrammar.from_ebnf("S -> 'a' 'b' 'c' | 'a' X\nX -> 'b' 'c'")
    left = kupiec.Tree("?", [kupiec.Tree("?", ["a", "b"]), "c"])
    assert np.exp(model.log_probs(["a b c", left])) == pytest.approx([1, 0.5])


@pytest.mark.parametrize("seed", range(10))
def test_networks_from_a_grammar_score_and_train_like_it(seed):
    grammar = Grammar.from_string(by_hand.random_grammar_text(seed))
    model = NetworkGrammar.from_grammar(grammar)
    corpus = [words for n in range(4) for words in itertools.product("ab", repeat=n)]
    assert_allclose(model.log_probs(corpus), grammar.log_probs(corpus), 1e-10)
    assert model.parse("a").log_prob == pytest.approx(grammar.parse("a").log_prob)
    corpus = grammar.sample(20, seed=seed, max_length=6)
    ours, theirs = (kupiec.train(m, corpus, max_iter=3, tol=0) for m in (model, grammar))
    assert_allclose(ours.history, theirs.history, 1e-10)


def test_a_grammars_dead_rules_are_left_out_with_a_warning(tmp_path):
    with pytest.warns(KupiecWarning):
        grammar = Grammar.from_string("S -> 'a' [0.25] | 'b' Missing [0.75]")
    with pytest.warns(KupiecWarning, match="'Missing'"):
        NetworkGrammar.from_grammar(grammar).save(tmp_path / "n.json")
    assert kupiec.load(tmp_path / "n.json").log_prob("a") == pytest.approx(math.log(0.25))


@pytest.mark.parametrize(
    "make",
    [
        lambda: NetworkGrammar.from_ebnf("S -> (A | 'b')+\nA -> 'a'"),
        lambda: Grammar.from_string("S -> 'a' S | 'b' S | 'a' | 'b'"),
    ],
)
def test_one_sequence_of_a_million_symbols_trains(make):
    sequence = ["a", "a", "a", "b"] * 250_000
    result = kupiec.train(make(), [sequence], max_iter=2, tol=0)
    assert not len(result.skipped)
    assert result.history[0] == pytest.approx(1e6 * math.log(0.25), rel=1e-10)
    assert result.history[1] > 1e6 * (0.75 * math.log(0.75) + 0.25 * math.log(0.25)) - 30


def test_a_trained_model_pickles_with_its_new_weights():
    model = NetworkGrammar.from_ebnf("S -> 'a'+")
    assert model.parameters and model.trellis("a").log_prob == math.log(0.5)
    trained = pickle.loads(pickle.dumps(kupiec.train(model, ["a a a a"], max_iter=1).model))
    assert trained.to_dict()["networks"]["S"]["a"]["final"] == pytest.approx(0.25)
    assert trained.trellis("a").log_prob == pytest.approx(math.log(0.25))
    assert [p.prob for p in trained.parameters] == list(trained.probs) != list(model.probs)
