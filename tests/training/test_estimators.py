import itertools
import math
import warnings
from functools import cache

import numpy as np
import pytest
from scipy.special import digamma, logsumexp
from scipy.stats import dirichlet_multinomial, multinomial

import kupiec
from tests.training.helpers import (
    METHODS,
    THREE,
    assert_never_falls,
    assert_same,
    dense,
    grammar,
    sentences,
)

# Long, mixed and unary rules, with weights that leave no two derivations of different rules tied.
MIXED = grammar(
    "S -> S S [0.17] | S A [0.13] | A [0.29] | 'a' S 'b' [0.31] | A 'a' A [0.10] ; "
    "A -> 'a' [0.43] | 'b' [0.37] | A S [0.11] | 'a' 'b' [0.09]"
)
SHORT = ["a b", "a a b", "b a b a", "a a b b", "a b"]
COUNTED = ["a"] * 10 + ["b"] * 3 + ["c"]


def derivations(model, sentence):
    """Every derivation, as its rule indexes and its spans."""
    words, rules = sentence.split(), list(model.rules)

    @cache
    def expand(symbols, start, end):
        if len(symbols) > 1:
            return [
                (left[0] + right[0], left[1] | right[1])
                for middle in range(start + 1, end)
                for left in expand(symbols[:1], start, middle)
                for right in expand(symbols[1:], middle, end)
            ]
        if symbols[0] in model.terminals:
            return [((), frozenset())] if words[start:end] == list(symbols) else []
        return [
            ((index, *used), spans | {(start, end)})
            for index, rule in enumerate(rules)
            if rule.lhs == symbols[0]
            for used, spans in expand(rule.rhs, start, end)
        ]

    return expand((model.start,), 0, len(words))


def enumerated(model, corpus, k=None, brackets=None, weights=None):
    """The log mass of the k best derivations that cross no bracket, and their counts."""
    weights = model.probs if weights is None else weights
    objective, counts = 0.0, np.zeros(len(weights))
    for sentence, given in zip(corpus, brackets or itertools.repeat(()), strict=False):
        allowed = [
            list(used)
            for used, spans in derivations(model, sentence)
            if not any(i < p < j < q or p < i < q < j for i, j in spans for p, q in given)
        ]
        best = sorted(allowed, key=lambda used: -weights[used].prod())[:k]
        mass = sum(weights[used].prod() for used in best)
        objective += math.log(mass)
        for used in best:
            np.add.at(counts, used, weights[used].prod() / mass)
    return objective, counts


def group_sums(model, amounts):
    parents = np.array([rule.lhs for rule in model.rules])
    return np.array([amounts[parents == parent].sum() for parent in parents])


def normalised(model, amounts):
    return amounts / group_sums(model, amounts)


@pytest.mark.parametrize(
    ("options", "k"),
    [
        ({}, None),
        ({"method": "viterbi"}, 1),
        *(({"method": "kbest", "k": k}, k) for k in (2, 3, 7)),
    ],
    ids=str,
)
def test_an_update_is_equation_3_over_the_enumerated_derivations(options, k):
    objective, counts = enumerated(MIXED, SHORT, k)
    result = kupiec.train(MIXED, SHORT, max_iter=1, **options)
    assert result.history == pytest.approx([objective], rel=1e-12)
    assert result.model.probs == pytest.approx(normalised(MIXED, counts), abs=1e-12)


def test_the_one_best_is_viterbi():
    viterbi = kupiec.train(dense(), sentences(), "viterbi")
    assert_same(kupiec.train(dense(), sentences(), "kbest", k=1), viterbi)
    assert viterbi.history[0] == pytest.approx(sum(dense().parse(s).log_prob for s in sentences()))


def test_a_large_k_is_inside_outside():
    assert max(len(derivations(MIXED, sentence)) for sentence in SHORT) < 5000
    kbest = kupiec.train(MIXED, SHORT, "kbest", max_iter=4, k=5000)
    em = kupiec.train(MIXED, SHORT, max_iter=4)
    assert kbest.history == pytest.approx(em.history, rel=1e-11)
    assert kbest.model.probs == pytest.approx(em.model.probs, abs=1e-11)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    "options",
    [
        {"method": "viterbi"},
        {"method": "kbest", "k": 3},
        {"method": "kbest", "k": 7, "prior": 0.3},
        {"prior": 2.0},
        {"prior": 2.0, "frozen": [0, 5, 13]},
        {"method": "vb"},
        {"method": "vb", "prior": 0.05},
        {"method": "vb", "prior": 0.5, "frozen": [0, 5, 13]},
    ],
    ids=str,
)
def test_each_objective_never_falls(options, seed):
    result = kupiec.train(dense(seed=seed), sentences(50, seed=seed), max_iter=20, tol=0, **options)
    assert_never_falls(result.history)
    assert result.history[-1] > result.history[0]
    assert group_sums(result.model, result.model.probs) == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_counts_only_derivations_that_cross_no_bracket(tmp_path, method):
    (tmp_path / "c").write_text("( a a ) b\nb ( ( a b ) a )\na a ( b b )\na b a\na ( a b )\n")
    plain = ["a a b", "b a b a", "a a b b", "a b a", "a a b"]
    brackets = [[(0, 2)], [(1, 3), (1, 4)], [(2, 4)], [], [(1, 3)]]
    k = {"viterbi": 1, "kbest": 3}.get(method)
    objective, counts = enumerated(MIXED, plain, k, brackets)
    assert objective < enumerated(MIXED, plain, k)[0] - 0.1
    expected = {
        "viterbi": counts + 0.01,
        "vb": np.exp(digamma(counts + 0.5)),
        "stepwise": (2**0.7 - 1) * MIXED.probs * group_sums(MIXED, counts) + counts,
    }.get(method, counts)
    corpus = kupiec.read_corpus(tmp_path / "c", "brackets")
    result = kupiec.train(MIXED, corpus, max_iter=1, **METHODS[method])
    assert result.model.probs == pytest.approx(normalised(MIXED, expected), abs=1e-12)


def test_trees_are_a_bracketed_corpus(tmp_path):
    (tmp_path / "t.mrg").write_text("(X (Y (T a) (T a)) (T a))\n" * 3 + "(X (T a) (Y (T a) (T a)))")
    start = grammar("S -> P 'a' | 'a' P ; P -> 'a' 'a'")
    result = kupiec.train(start, kupiec.read_trees(tmp_path / "t.mrg"))
    assert result.model.probs == pytest.approx([0.75, 0.25, 1])


def test_pseudo_counts_are_added_and_the_history_is_the_log_posterior():
    result = kupiec.train(grammar(THREE), COUNTED, prior=[0, 1, 5], max_iter=1)
    assert result.model.probs == pytest.approx([0.5, 0.2, 0.3])
    assert result.history == pytest.approx([np.dot([10, 4, 6], np.log([0.5, 0.3, 0.2]))])


def test_pseudo_counts_come_from_an_io_file_and_can_be_negative(tmp_path):
    (tmp_path / "g.lt").write_text("1 2 S --> a\n1 S --> b\n1 -1.5 S --> c\n")
    start = kupiec.load(tmp_path / "g.lt")
    with pytest.warns(kupiec.KupiecWarning, match="last pass skipped 1 of 14"):
        result = kupiec.train(start, COUNTED)
    assert result.model.probs == pytest.approx([0.8, 0.2, 0])
    assert result.skipped == [13]
    assert kupiec.train(start, COUNTED, prior=0).model.probs == pytest.approx(
        np.array([10, 3, 1]) / 14
    )


def test_the_sample_of_io_with_negative_pseudo_counts(data):
    start = kupiec.load(data / "io/testengger-bias.lt")
    result = kupiec.train(start, kupiec.read_corpus(data / "io/testeng.yld"))
    assert result.model.probs[3:8] == pytest.approx([0, 2.9 / 4.8, 0, 1.9 / 4.8, 0], abs=1e-6)


def test_variational_bayes_is_exact_without_ambiguity():
    alphas, counts = np.array([0.3, 1, 2.5]), [10, 3, 1]
    result = kupiec.train(grammar(THREE), COUNTED, "vb", prior=alphas)
    orderings = multinomial.logpmf(counts, 14, [1 / 3] * 3) + 14 * math.log(3)
    evidence = dirichlet_multinomial.logpmf(counts, alphas, 14) - orderings
    assert result.history == pytest.approx([evidence] * 2, rel=1e-12)
    weights = np.exp(digamma(alphas + counts))
    assert result.model.probs == pytest.approx(weights / weights.sum(), rel=1e-12)


def test_variational_bayes_iterates_on_weights_that_are_not_renormalised():
    weights = MIXED.probs
    for _ in range(3):
        alphas = enumerated(MIXED, SHORT, weights=weights)[1] + 0.4
        weights = np.exp(digamma(alphas) - digamma(group_sums(MIXED, alphas)))
    result = kupiec.train(MIXED, SHORT, "vb", max_iter=3, prior=0.4)
    assert result.model.probs == pytest.approx(normalised(MIXED, weights), rel=1e-10)


def test_the_variational_bound_stays_under_the_evidence():
    corpus, evidence = ["a b", "a a b"], []
    for choice in itertools.product(*(derivations(MIXED, sentence) for sentence in corpus)):
        # Pólya's urn: each use of a rule makes the next more likely.
        seen, log_prob = np.ones(len(MIXED.probs)), 0.0
        for rule in itertools.chain.from_iterable(used for used, _ in choice):
            log_prob += math.log(normalised(MIXED, seen)[rule])
            seen[rule] += 1
        evidence.append(log_prob)
    bound = kupiec.train(MIXED, corpus, "vb").history[-1]
    assert logsumexp(evidence) - 2 < bound < logsumexp(evidence)


def test_a_tiny_dirichlet_prior_does_not_lose_the_corpus():
    result = kupiec.train(dense(20), ["a b c"], "vb", max_iter=5, prior=1e-6)
    assert result.skipped == []
    assert math.isfinite(result.model.log_prob("a b c"))


@pytest.mark.parametrize("frozen", [[0], {0}, range(1), np.array([True, False, False])], ids=str)
def test_a_frozen_rule_leaves_the_rest_to_the_others(frozen):
    result = kupiec.train(grammar(THREE), COUNTED, frozen=frozen)
    assert result.model.probs.tolist() == [0.5, 0.375, 0.125]
    assert kupiec.train(result.model, ["a"]).model.probs.tolist() == [1, 0, 0]


@pytest.mark.parametrize("method", METHODS)
def test_frozen_rules_hold_under_every_method_and_option(method):
    options = METHODS[method] | {"restarts": 1, "prune": 0.01, "anneal": [0.7], "max_iter": 3}
    with warnings.catch_warnings(action="ignore"):
        model = kupiec.train(dense(), sentences(), frozen=[1, 2, 20], **options).model
    assert model.probs[[1, 2, 20]].tolist() == dense().probs[[1, 2, 20]].tolist()
    assert group_sums(model, model.probs) == pytest.approx(1, abs=1e-12)


def test_frozen_weights_that_leave_no_room_are_refused():
    with pytest.raises(kupiec.KupiecError, match="frozen rules of S"):
        kupiec.train(grammar("S -> 'a' | 'b'", normalize=False), ["b"], frozen=[0])


@pytest.mark.parametrize("method", ["em", "viterbi", "kbest", "vb"])
def test_a_weight_counts_like_copies(tmp_path, method):
    (tmp_path / "c").write_text("3 a b\n1 a a b\n0 b b\n2 b a b a\n")
    options = METHODS[method] | {"max_iter": 3}
    copies = kupiec.train(MIXED, ["a b"] * 3 + ["a a b"] + ["b a b a"] * 2, **options)
    counted = kupiec.read_corpus(tmp_path / "c", counts=True)
    for result in (
        kupiec.train(MIXED, counted, **options),
        kupiec.train(MIXED, list(counted), weights=np.array([3, 1, 0, 2]), **options),
    ):
        assert result.history == pytest.approx(copies.history, rel=1e-12)
        assert result.model.probs == pytest.approx(copies.model.probs, abs=1e-12)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ([1, -1], "sentence 2"),
        ([math.nan, 1], "sentence 1"),
        ([0, 0], "weight 0"),
        ([1e308] * 2, "scale them"),
    ],
)
def test_unusable_weights_are_refused(weights, message):
    with pytest.raises(kupiec.KupiecError, match=message):
        kupiec.train(MIXED, ["a b", "a b"], weights=weights)


def test_annealing_counts_under_flattened_weights_and_reports_a_lower_bound():
    mass, counts = enumerated(MIXED, SHORT, weights=MIXED.probs**0.4)
    result = kupiec.train(MIXED, SHORT, anneal=[0.4], max_iter=1)
    assert result.model.probs == pytest.approx(normalised(MIXED, counts), abs=1e-12)
    assert result.history == pytest.approx([mass + 0.6 * counts @ np.log(MIXED.probs)])
    assert result.history[0] < enumerated(MIXED, SHORT)[0]


def test_training_does_not_stop_while_it_anneals():
    result = kupiec.train(
        grammar(THREE), COUNTED, anneal=np.linspace(0.5, 1, 6), dev=["a"], patience=1
    )
    assert len(result.history) == 7


def test_annealing_backs_away_from_a_divergent_cycle():
    start = grammar("S -> A [0.4] | B [0.4] | 'x' [0.2] ; A -> S [0.9] | 'y' ; B -> S [0.9] | 'z'")
    result = kupiec.train(start, ["x", "y", "z"], anneal=[0.1], max_iter=3)
    assert np.isfinite(result.history).all()
    assert result.model.log_probs(["x", "y", "z"]) == pytest.approx([math.log(1 / 3)] * 3)


def test_pruning_zeroes_small_rules_and_renormalises():
    assert kupiec.train(
        grammar(THREE), COUNTED, prune=0.1, max_iter=1
    ).model.probs == pytest.approx([10 / 13, 3 / 13, 0])
    with warnings.catch_warnings(action="ignore"):
        probs = kupiec.train(dense(), sentences(), prune=0.02, max_iter=30).model.probs
    assert (probs == 0).any()
    assert probs[probs > 0].min() >= 0.02


def test_pruning_keeps_the_largest_rule_of_each_nonterminal():
    model = kupiec.train(grammar(THREE), COUNTED, prune=0.9, max_iter=1).model
    assert model.probs.tolist() == [1, 0, 0]


SYMMETRIC = "S -> X X | X Y | Y X | Y Y ; X -> 'a' | 'b' | 'c' [0] ; Y -> 'a' | 'b' | 'c' [0]"


def test_restarts_leave_a_saddle_point_and_keep_the_zeros():
    start, corpus = grammar(SYMMETRIC), ["a b", "b a"]
    assert kupiec.train(start, corpus).history[-1] == pytest.approx(2 * math.log(1 / 4))
    seen = []
    result = kupiec.train(start, corpus, restarts=3, callback=lambda report: seen.append(report))
    assert result.history[-1] == pytest.approx(2 * math.log(1 / 2), abs=1e-4)
    assert all(report.model.probs[[6, 9]].tolist() == [0, 0] for report in seen)


def test_restarts_are_seeded_and_keep_the_best():
    last = {}
    options = {"restarts": 4, "max_iter": 4, "seed": 7}
    result = kupiec.train(
        dense(),
        sentences(),
        callback=lambda report: last.update({report.restart: report}),
        **options,
    )
    best = max(last.values(), key=lambda report: report.objective)
    assert len({report.objective for report in last.values()}) == 5
    assert (result.history[-1], result.model) == (best.objective, best.model)
    assert_same(kupiec.train(dense(), sentences(), **options), result)
    assert kupiec.train(dense(), sentences(), **(options | {"seed": 8})).history != result.history


def test_early_stopping_returns_the_model_that_is_best_on_the_development_set():
    start, corpus, dev, models = dense(5), sentences(12), sentences(40, seed=3), []
    result = kupiec.train(
        start,
        corpus,
        dev=iter(dev),
        patience=4,
        callback=lambda report: models.append(report.model),
    )
    scores = [model.log_probs(dev).sum() for model in models]
    assert result.dev_history == pytest.approx(scores, rel=1e-12)
    assert (result.stopped_by, result.converged) == ("dev", True)
    assert np.argmax(scores) == len(scores) - 5
    assert result.model == models[-5]


def test_the_development_set_chooses_among_restarts():
    dev, scores = sentences(40, seed=3), []
    result = kupiec.train(
        dense(),
        sentences(12),
        restarts=3,
        max_iter=9,
        dev=dev,
        callback=lambda r: scores.append(r.dev),
    )
    assert result.model.log_probs(dev).sum() == pytest.approx(max(scores), rel=1e-12)


def test_losing_a_development_sentence_does_not_count_as_a_gain():
    start = grammar("S -> A [0.9] | B [0.1] ; A -> 'a' ; B -> 'a' [0.3] | 'b' [0.7]")
    corpus = ["a"] * 20
    start = kupiec.train(start, [*corpus, "b"], max_iter=1).model
    options = {"prior": [0, -0.3, 0, 0, 1], "dev": ["a", "b"], "tol": 0}
    with pytest.warns(kupiec.KupiecWarning) as caught:
        result = kupiec.train(start, corpus, **options)
    assert any("counts as worse" in str(warning.message) for warning in caught)
    assert max(result.dev_history) > result.dev_history[0]
    assert math.isfinite(result.model.log_prob("b"))


def test_a_development_set_with_no_parse_is_an_error():
    with pytest.raises(kupiec.KupiecError, match="sentences of the development set"):
        kupiec.train(grammar(THREE), COUNTED, dev=["a a"])


def test_stepwise_averages_the_counts_with_a_shrinking_step():
    weights, average = MIXED.probs, None
    for step in range(3):
        counts = enumerated(MIXED, SHORT, weights=weights)[1]
        average = MIXED.probs * group_sums(MIXED, counts) if average is None else average
        average = average + (step + 2) ** -0.6 * (counts - average)
        weights = normalised(MIXED, average + 0.2)
    result = kupiec.train(MIXED, SHORT, "stepwise", max_iter=3, decay=0.6, prior=0.2)
    assert result.model.probs == pytest.approx(weights, rel=1e-11)


def test_stepwise_reaches_the_batch_answer_on_a_sorted_corpus_with_a_rare_branch():
    start = grammar("S -> 'a' | 'b' | R 'r' ; R -> 'x' | 'y'")
    corpus = ["a"] * 1400 + ["b"] * 598 + ["x r", "y r"]
    result = kupiec.train(
        start, corpus, "stepwise", max_iter=4, batch_size=50, prior=[0, 500, 0, 0, 0]
    )
    assert result.skipped == []
    assert result.model.probs[:2] == pytest.approx([1400 / 2500, 1098 / 2500], abs=0.02)
    assert result.model.probs.min() > 0


def test_two_passes_of_stepwise_beat_two_of_batch_em():
    language = grammar("S -> A B ; A -> 'a' [0.7] | A S [0.3] ; B -> 'b' [0.6] | 'c' B [0.4]")
    corpus = language.sample(2000, seed=0, max_length=10)
    scores = [
        kupiec.train(dense(5), corpus, max_iter=2, **options).model.log_probs(corpus).sum()
        for options in ({}, {"method": "stepwise", "batch_size": 20})
    ]
    assert scores[1] > scores[0] + 500


def test_an_option_of_another_method_is_ignored_with_a_warning():
    with pytest.warns(kupiec.KupiecWarning, match="k is ignored"):
        assert_same(kupiec.train(MIXED, SHORT, k=2), kupiec.train(MIXED, SHORT))
    with pytest.warns(kupiec.KupiecWarning, match="decay is ignored"):
        kupiec.train(MIXED, SHORT, decay=0.9, max_iter=1)
