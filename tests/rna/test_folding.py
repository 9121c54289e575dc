"""Structures and pair probabilities, against enumeration."""

import gc
import weakref

import numpy as np
import pytest
from pytest import approx
from scipy import sparse

import kupiec
from kupiec import Grammar, KupiecError, KupiecWarning, rna
from kupiec.core.arrays import aligned
from kupiec.engine import trellis
from kupiec.engine.blocks import panels
from kupiec.engine.blocks.layout import Lookup, Pairs
from kupiec.engine.layouts import Semiring
from kupiec.inference.job import Job
from kupiec.inference.resources import memory_budget
from kupiec.rna import windows
from tests.language.support import assert_interrupted
from tests.rna import support
from tests.rna.support import NAMES, NUSSINOV, random_sequence, weighted

G6 = rna.grammar("g6")


@pytest.fixture
def tiny_windows(monkeypatch):
    """Even a short sequence gets several."""
    monkeypatch.setattr(windows, "OWN_TO_SHARED", 0)
    monkeypatch.setattr(windows, "FEWEST_OWN", 2)


@pytest.fixture
def leases(monkeypatch):
    """The route, semiring and floor of each trellis that is used."""
    seen, lease = [], Job.trellis

    def spy(job, route, batch, semiring, weights, floor=0.0, *more, **options):
        seen.append((route, semiring, floor))
        return lease(job, route, batch, semiring, weights, floor, *more, **options)

    monkeypatch.setattr(Job, "trellis", spy)
    return seen


def check(grammar, sequence, max_span):
    """Returns how many pairs are expected, or None if there is no derivation."""
    found = support.structures(grammar, sequence, max_span)
    if not found:
        for call in (rna.fold, rna.pair_probs):
            with pytest.raises(KupiecError, match="cannot derive"):
                call(grammar, sequence, max_span=max_span)
        return None
    expected = support.pair_probs(found, len(sequence))
    probs = rna.pair_probs(grammar, sequence, max_span)
    assert sparse.issparse(probs) == (max_span is not None)
    assert (probs if max_span is None else probs.toarray()) == approx(expected, abs=1e-11)
    best = max(weight for _, weight in found.values())
    assert found[rna.fold(grammar, sequence, max_span=max_span)][1] == approx(best, rel=1e-9, abs=0)
    allowed = [one for one in support.nestings(len(sequence)) if support.fits(one, max_span)]
    for gamma in (0.6, 5):
        most = max(support.accuracy(one, expected, gamma) for one in allowed)
        ours = rna.fold(grammar, sequence, gamma, max_span)
        assert ours in allowed
        assert support.accuracy(ours, expected, gamma) == approx(most)
    return expected.sum()


@pytest.mark.parametrize("name", [*NAMES, NUSSINOV])
def test_against_enumeration(name):
    rng = np.random.default_rng(0)
    grammar = weighted(name, rng)
    sequences = ["G", "GC", "GGCAAGCC", "GNCAYGCC", *(random_sequence(rng, 9) for _ in range(2))]
    assert max(check(grammar, sequence, None) or 0 for sequence in sequences) > 0.5


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("cut", [False, True])
def test_a_limit_on_the_span_against_enumeration(name, cut, request):
    if cut:
        request.getfixturevalue("tiny_windows")
    rng = np.random.default_rng(int(cut))
    grammar = weighted(name, rng)
    cases = [("GGCAAGCC", 7), ("GGCAAGCC", 6), ("GNCAYGCCA", 5), ("GGCAAGCC", 1)]
    cases += [(random_sequence(rng, 9), span) for span in (3, 4, 6)]
    assert max(check(grammar, *case) or 0 for case in cases) > 0.3


@pytest.mark.parametrize(("length", "span"), [(150, 37), (260, 101), (310, 400), (330, 125)])
def test_long_sequences_against_a_full_chart(length, span, monkeypatch):
    monkeypatch.setattr(windows, "OWN_TO_SHARED", 1)
    monkeypatch.setattr(windows, "FEWEST_OWN", 1)
    sequence = random_sequence(np.random.default_rng(span), length)
    expected = support.g6_pair_probs(G6, sequence, span)
    assert rna.pair_probs(G6, sequence, span).toarray() == approx(expected, abs=1e-11)
    assert expected.sum() > length / 10


@pytest.mark.parametrize("name", ["g6s", "flat stacking", "loop lengths", "ambiguous", "g4"])
def test_windows_do_not_show(name, monkeypatch):
    rng = np.random.default_rng(1)
    grammar, sequence = weighted(name, rng), random_sequence(rng, 500, "ACGU" * 60 + "N")
    results = []
    for own in (10_000, 45):
        monkeypatch.setattr(windows, "OWN_TO_SHARED", 0)
        monkeypatch.setattr(windows, "FEWEST_OWN", own)
        results.append(rna.pair_probs(grammar, sequence, 110).toarray())
    assert results[0] == approx(results[1], abs=1e-11)


@pytest.mark.parametrize("span", [299, 330])
def test_wide_windows_are_the_same_as_matrix_products(span, monkeypatch):
    monkeypatch.setattr(windows, "FEWEST_OWN", 1)
    sequence, results = random_sequence(np.random.default_rng(span), 1500), []
    for least in (300, 10_000):
        monkeypatch.setattr(panels, "PANELS_FROM_LENGTH", least)
        grammar = rna.grammar("g6")
        results.append(
            (rna.pair_probs(grammar, sequence, span), rna.fold(grammar, sequence, None, span))
        )
    assert 0 < abs(results[0][0] - results[1][0]).max() < 1e-11
    assert results[0][1] == results[1][1]


@pytest.mark.parametrize("name", ["g6s", "loop lengths"])
@pytest.mark.parametrize("span", [7, 40, 63, 305])
def test_windows_read_nothing_unwritten(name, span, leases, monkeypatch):
    signalling_nan = np.array(0x7FF0000000000001).view(np.float64)
    monkeypatch.setattr(trellis, "aligned", lambda shape: aligned(shape, signalling_nan))
    monkeypatch.setattr(windows, "FEWEST_OWN", 50)
    rng = np.random.default_rng(0)
    probs = rna.pair_probs(weighted(name, rng), random_sequence(rng, 500), span)
    assert 10 < probs.sum() < 250
    assert {semiring for _, semiring, _ in leases} == {Semiring.SUM}


def test_a_genome_is_as_exact_at_its_end_as_at_its_start():
    """Far from the ends, a repeated sequence has the same probabilities in each repeat."""
    unit = random_sequence(np.random.default_rng(0), 250)
    probs = rna.pair_probs(G6, unit * 200, 30)
    first, last = (probs[at : at + 250, at : at + 300].toarray() for at in (1000, 48_500))
    assert first == approx(last, abs=1e-11)
    assert first.sum() > 20
    assert probs.nnz <= 50_000 * 30


@pytest.mark.parametrize("span", [None, 12])
@pytest.mark.parametrize("case", ["harmless", "decisive", "huge"])
def test_weights_beyond_the_range_of_doubles(case, span, leases):
    """No likely structure needs a pair that starts with A, but every one has the Gs."""
    side, weight = {"harmless": ("AF", 1e-300), "decisive": ("G", 1e-300), "huge": ("G", 1e200)}[
        case
    ]
    weights = [weight if "".join(rule.rhs).startswith(side) else rule.prob for rule in G6.rules]
    grammar, sequence = G6.with_probs(weights), "GAGAGAAACACACGGAAAACCAAGAAAACA"
    expected = support.g6_pair_probs(grammar, sequence, span or 99)
    probs = rna.pair_probs(grammar, sequence, span)
    assert (probs.toarray() if span else probs) == approx(expected, abs=1e-9)
    assert any(semiring == Semiring.LOG_SUM for _, semiring, _ in leases) == (case != "harmless")


@pytest.mark.parametrize("span", [None, 5])
def test_unary_and_empty_cycles_are_summed(span):
    """Both grammars give each structure the same weight."""
    rest = f"P -> {support.paired('S')}\n{support.BASE}"
    cyclic = "S -> T [1]\nT -> E S [0.5] | X S [0.3] | X [0.2]\nE -> E [0.25] | [0.75]\n"
    plain = "S -> X S [0.6] | X [0.4]\n"
    grammars = [Grammar.from_string(f"{top}X -> B | P\n{rest}") for top in (cyclic, plain)]
    ours, other = (rna.pair_probs(g, "GGCAAGCCAUGC", span) for g in grammars)
    assert abs(ours - other).max() < 1e-12 < 0.1 < other.max()
    assert len(rna.fold(grammars[0], "GGCAAGCCAUGC", max_span=span)) == 12


def test_stacking_takes_one_pair_of_phrases(leases):
    for grammar in (rna.grammar("g6s"), weighted("flat stacking", np.random.default_rng(0))):
        rna.pair_probs(grammar, "GGGAAACCC")
        steps = leases[-1][0].plan.layout.steps
        assert any(isinstance(step, Lookup) for step in steps)
        assert sum(len(step.parents) for step in steps if isinstance(step, Pairs)) < 5


@pytest.mark.parametrize("text", [NUSSINOV, "S -> B S B | B | 'G' S 'C'\nB -> 'A' | 'U'"])
def test_an_exterior_that_embeds_itself_is_refused(text):
    grammar = Grammar.from_string(text)
    for gamma in (None, 1):
        with pytest.raises(KupiecError, match="linear time: outside all pairs, S derives itself"):
            rna.fold(grammar, "AGAAACA", gamma, max_span=4)
    assert rna.fold(grammar, "GAC", max_span=4) == "(.)"


def test_rules_of_weight_zero_do_not_count_as_embedding():
    grammar = Grammar.from_string("S -> S S [0] | 'A' S [0.3] | 'A' [0.3] | 'G' S 'C' [0.4]")
    assert rna.fold(grammar, "AAAGAC", max_span=2) == "...(.)"


def test_an_exterior_that_unfolds_too_far_is_refused():
    doubling = "\n".join(f"X{k} -> X{k + 1} X{k + 1} | 'A'" for k in range(30))
    grammar = Grammar.from_string(f"{doubling}\nX30 -> 'G' X0 'C'")
    with pytest.raises(KupiecError, match="over 2,000 states"):
        rna.fold(grammar, "AAAAAA", max_span=3)


def test_case_t_codes_and_gaps():
    probs = rna.pair_probs(G6, "GGGAAACCC")
    for same in ("gggaaaccc", "GG-GAAACCC", list("GGGAAACCC"), rna.Record("x", "GGG.AAA\nCCC")):
        assert (rna.pair_probs(G6, same) == probs).all()
        assert rna.fold(G6, same) == rna.fold(G6, same, 2) == "(((...)))"
    assert (rna.pair_probs(G6, "GGGTTTCCC") == rna.pair_probs(G6, "GGGUUUCCC")).all()
    choices = [f"GGG{base}AACCC" for base in "ACGU"]
    weights = np.exp(G6.log_probs(map(list, choices)))
    mixed = sum(w * rna.pair_probs(G6, one) for w, one in zip(weights, choices, strict=True))
    assert rna.pair_probs(G6, "GGGNAACCC") == approx(mixed / weights.sum())
    record = rna.Record("x", "gggn-aaccc")
    assert G6.log_prob(record) == approx(G6.log_probs([record])[0]) == np.log(weights.sum())


@pytest.mark.parametrize(("gamma", "span"), [(None, None), (2, None), (None, 40), (2, 40)])
def test_many_at_once_on_any_threads(gamma, span):
    rng = np.random.default_rng(0)
    sequences = [random_sequence(rng, n, "ACGU" * 30 + "N") for n in rng.integers(0, 130, 40)]
    sequences += ["", random_sequence(rng, 4000 if span else 350)]
    expected = [rna.fold(G6, sequence, gamma, span) for sequence in sequences]
    for threads in (1, 2, 5):
        assert list(rna.fold_all(G6, iter(sequences), gamma, span, threads)) == expected


@pytest.mark.parametrize(("gamma", "span"), [(None, None), (2, None), (None, 500), (2, 500)])
def test_what_does_not_fit_in_memory_is_reported(gamma, span):
    long = random_sequence(np.random.default_rng(0), 1500)
    with memory_budget(1 << 22):
        with pytest.raises(KupiecError, match=r"1,500 bases.* not fit in memory"):
            rna.fold(G6, long, gamma, span)
        with pytest.warns(KupiecWarning, match="sentence 1: 'big' is not folded"):
            found = list(rna.fold_all(G6, [rna.Record("big", long), "GGGAAACCC"], gamma, span))
    assert found == [None, "(((...)))"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rna.fold(G6, "GGZA"), "'Z' at position 3 is no base"),
        (lambda: rna.fold(G6, 7), "a sequence is a string or a Record, not int"),
        (lambda: rna.fold("GGAC", G6), "takes a grammar of RNA first, not str"),
        (lambda: rna.fold(G6, "GGA", gamma=-1), "gamma must be"),
        (lambda: rna.fold(G6, "GGA", gamma=np.nan), "gamma must be"),
        (lambda: rna.pair_probs(G6, "GGA", max_span=0), "max_span must be"),
        (lambda: rna.fold_all(G6, "GGA"), "not several sequences"),
        (lambda: rna.grammar("g7"), "are g6 and g6s, not 'g7'"),
        (lambda: rna.fold(Grammar.from_string("S -> 'a' S 'u' | 'g'"), "AGU"), "terminal 'a'"),
        (lambda: rna.fold(Grammar.from_string("S -> 'A' S | 'G'"), "AG"), "no rule that pairs"),
        (lambda: rna.fold(Grammar.from_string("S -> 'A' S 'U' | 'G'"), "ACU"), "no rule for C"),
        (lambda: rna.fold(Grammar.from_string("S -> 'A' S 'U' | 'G'"), "AACUU", 1, 2), "for C"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(KupiecError, match=message):
        call()


@pytest.mark.parametrize("count", [1, 100])
@pytest.mark.parametrize("gamma", [None, 2])
def test_a_signal_stops_folding(count, gamma):
    sequences = ["GGGAAACCCA" * (20_000 // count)] * count
    assert_interrupted(lambda: list(rna.fold_all(G6, sequences, gamma, 400, threads=2)))
    assert rna.fold(G6, "GGGAAACCC", gamma, 8) == "(((...)))"


def test_no_bases():
    assert rna.fold(G6, "--") == rna.fold(G6, "", 2, 5) == ""
    assert rna.pair_probs(G6, "").shape == rna.pair_probs(G6, "", 5).shape == (0, 0)


def test_folding_keeps_no_grammar_alive():
    grammar = rna.grammar("g6")
    rna.fold(grammar, "GGGAAACCC", 2, 5)
    table = weakref.ref(kupiec.model.lower(grammar).table)
    del grammar
    gc.collect()
    assert table() is None
