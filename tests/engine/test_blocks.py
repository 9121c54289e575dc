"""The compiler finds the structure in a rule table, and the block trellis is exact on it."""

from collections import Counter
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import kupiec
from benchmarks import generators
from benchmarks.peers import numpy_networks
from kupiec.cli import main
from kupiec.core.arrays import aligned
from kupiec.engine import trellis
from kupiec.engine.blocks import panels
from kupiec.engine.blocks.layout import Block, BlockLayout, Lookup, Matrix, Pairs
from kupiec.engine.layouts import Semiring
from kupiec.engine.primitives import SUPPORTED
from kupiec.inference import Resources
from kupiec.model import lower
from tests.engine.routes import batch_of, forced, names_of, random_sentences
from tests.engine.test_range import exact
from tests.engine.test_sums import assert_sums, expected
from tests.reference import as_grammar, best_derivations, inside_chart, random_rules


def normalised(rng, sides):
    weights, totals = rng.uniform(0.3, 1, len(sides)), Counter()
    for (lhs, _), weight in zip(sides, weights, strict=True):
        totals[lhs] += weight
    return [(a, rhs, w / totals[a]) for (a, rhs), w in zip(sides, weights, strict=True)]


def network_rules(rng, networks=2, emitting=2, calling=2):
    """Fully connected networks, written as a plain grammar."""
    sides = []
    for n in range(networks):
        bodies = [f"E{n}_{r}" for r in range(emitting)] + [f"N{c}" for c in range(calling)]
        steps = [(body, f"Q{n}_{r}") for r, body in enumerate(bodies)]
        sides += product([f"N{n}", *(state for _, state in steps)], steps)
        sides += [(state, ()) for _, state in steps]
        sides += [(body, (word,)) for body in bodies[:emitting] for word in "ab"]
    return normalised(rng, sides)


def stacking_rules(rng, words="ab"):
    """G6 with a symbol for the inside of each pair, and some rules that are not like it."""
    inner = {(a, b): f"F{a}{b}" for a, b in product(words, repeat=2)}
    sides = [("S", ("L", "S")), ("S", ("L",)), ("L", ("a", "S", "b")), ("L", ("b", "O", "b"))]
    sides += [("L", (word,)) for word in words] + [("O", ()), ("O", ("L",))]
    sides += [(x, (a, y, b)) for x in ("L", *inner.values()) for (a, b), y in inner.items()]
    sides += [(x, ("L", "S")) for x in inner.values()] + [("Fab", ("L",)), ("Fba", ("a", "b"))]
    return normalised(rng, sides)


def only_plan(routes_taken):
    ((route,),) = routes_taken.values()
    assert isinstance(route.plan.layout, BlockLayout)
    return route.plan


def steps_of(plan, kind):
    return [step for step in plan.layout.steps if isinstance(step, kind)]


def split_loops(plan):
    """How many listed pairs have a phrase on each side."""
    phrases = plan.layout.word_symbols
    return sum(sum((s.left >= phrases) & (s.right >= phrases)) for s in steps_of(plan, Pairs))


def full_ebnf():
    choices = " | ".join([*(f"'{word}'" for word in "abcdef"), "A", "B", "C"])
    return kupiec.NetworkGrammar.from_ebnf("\n".join(f"{n} -> ({choices})+" for n in "ABC"))


@pytest.mark.parametrize("source", ["arrays", "json", "ebnf", "rules"])
def test_networks_get_a_pair_for_each_call_and_a_matrix_each(source, routes_taken):
    from_arrays = generators.networks(3, 6, 3, tuple("ab")).model()
    model = {
        "arrays": lambda: from_arrays,
        "json": lambda: kupiec.NetworkGrammar.from_dict(from_arrays.to_dict()),
        "ebnf": full_ebnf,
        "rules": lambda: as_grammar(network_rules(np.random.default_rng(0), 3, 6, 3)),
    }[source]()
    assert np.isfinite(model.log_prob("a b a"))
    plan = only_plan(routes_taken)
    assert split_loops(plan) == 3 * 3
    shapes = [(len(step.parents), len(step.children)) for step in steps_of(plan, Matrix)]
    assert shapes.count((9, 9)) == 3
    assert [len(cycle.symbols) for cycle in plan.closed.cycles] == [3]


@pytest.mark.parametrize("name", SUPPORTED)
@pytest.mark.parametrize("shape", [(10, 12, 10), (3, 5, 3), (2, 30, 2)], ids=str)
def test_networks_against_the_papers_recurrences(shape, name, routes_taken, monkeypatch):
    monkeypatch.setenv("KUPIEC_ISA", name)
    networks, rng = generators.networks(*shape, tuple("abc")), np.random.default_rng(0)
    corpus = [list(s) for s in random_sentences(rng, [1, 2, 3, 3, 7, 20, 110] + [12] * 11, "abc")]
    model = networks.model()
    assert_allclose(model.log_probs(corpus), numpy_networks.log_probs(networks, corpus), 1e-11)
    # The counts of the transitions are the slope along any direction in their logs.
    direction = rng.uniform(size=networks.transitions.shape)
    ahead, behind = (
        numpy_networks.log_probs(
            networks._replace(transitions=networks.transitions * np.exp(step * direction)), corpus
        ).sum()
        for step in (1e-5, -1e-5)
    )
    place = {state: divmod(i, direction.shape[1]) for i, state in enumerate(model.states)}
    slope = sum(
        count * direction[*place[network, state], place[network, target][1]]
        for (network, state, kind, target, _), count in zip(
            model.parameters, model.expected_counts(corpus), strict=True
        )
        if kind == "next"
    )
    assert slope == pytest.approx((ahead - behind) / 2e-5, rel=1e-8)
    assert not any("sparse" in names_of(route) for route in set().union(*routes_taken.values()))


@pytest.mark.parametrize("route", ["dense", "pairs", "banded"])
def test_every_task_on_networks(route, monkeypatch):
    rng = np.random.default_rng(1)
    rules, sentences, brackets = network_rules(rng), ["abb", "ba", "aba"], [[(1, 3)], [], []]
    hidden = {lhs for lhs, _, _ in rules if lhs[0] != "N"}
    answers = expected(rules, sentences, np.ones(3), brackets, hidden)
    best = [probability for probability, _ in best_derivations(rules, "ba", 1e-4)]
    chart = inside_chart(rules, "aba")
    for name in SUPPORTED:
        monkeypatch.setenv("KUPIEC_ISA", name)
        grammar, evaluator = forced(rules, route, monkeypatch, hidden)
        assert_sums(evaluator, batch_of(grammar, sentences, brackets=brackets), *answers)
        found = evaluator.kbest(batch_of(grammar, ["ba"]), len(best))
        assert_allclose(np.exp(found.log_probs), best, rtol=1e-9)
        symbol = grammar.nonterminals.index("N1")
        inside = evaluator.chart(batch_of(grammar, ["aba"]).tokens, [symbol]).inside[0]
        assert_allclose(np.exp(inside[0, 1:]), [chart["N1", 0, end] for end in (1, 2, 3)], 1e-11)


def test_the_command_trains_networks_on_crafts_tags(data, tmp_path, routes_taken):
    corpus = data / "craft/short.tags"
    sentences = list(kupiec.read_corpus(corpus))
    start = generators.networks(3, 5, 3, tuple(sorted(set().union(*sentences)))).model()
    start.save(tmp_path / "start.json")
    arguments = [tmp_path / "start.json", corpus, "-o", tmp_path / "out.json", "--max-iter", "3"]
    assert not main(["train", *map(str, arguments)])
    assert split_loops(only_plan(routes_taken)) == 3 * 3
    assert (
        kupiec.load(tmp_path / "out.json").perplexity(sentences) < start.perplexity(sentences) / 2
    )


@pytest.mark.parametrize("wide", [False, True])
@pytest.mark.parametrize("seed", range(2))
def test_lookups_against_the_definitions(seed, wide, monkeypatch):
    rng = np.random.default_rng(seed)
    rules, sentences = stacking_rules(rng), random_sentences(rng, [1, 2, 3, 4, 5, 6, 6])
    brackets = [[]] * 6 + [[(1, 4)]]
    answers = expected(rules, sentences, np.ones(7), brackets)
    for name in SUPPORTED:
        monkeypatch.setenv("KUPIEC_ISA", name)
        grammar, evaluator = forced(rules, "lookups", monkeypatch, wide=wide)
        assert_sums(evaluator, batch_of(grammar, sentences, brackets=brackets), *answers)


@pytest.mark.parametrize("seed", range(8))
def test_lookups_in_random_grammars_with_weights_of_any_size(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    rules = random_rules(rng, 2, rules=2, longest=3, empty=seed % 2)
    rules += [("N0", ("a", "X", "b"), 0.2), ("N1", ("b", "Y", "b"), 0.2)]
    rules += [("X", ("b", "Y", "b"), 0.5), ("X", ("N1",), 0.5), ("Y", ("N0", "a"), 1.0)]
    rules = [(lhs, rhs, w * 10.0 ** -rng.choice([0, 0, 100, 200])) for lhs, rhs, w in rules]
    sentences = ["abaabb", "baab", "aab"]
    log_probs, counts = zip(*(exact(rules, sentence) for sentence in sentences), strict=True)
    grammar, evaluator = forced(rules, "lookups", monkeypatch)
    scores = evaluator.expected_counts(batch_of(grammar, sentences))
    assert_allclose(scores.log_probs, log_probs, rtol=1e-12, atol=1e-10)
    assert_allclose(scores.counts, sum(counts), rtol=1e-9, atol=1e-10)


@pytest.mark.parametrize("seed", range(8))
def test_unary_rules_hand_a_frame_down(seed, monkeypatch):
    """The symbols of each frame come in an order of their own, and some are on cycles."""
    rng = np.random.default_rng(seed)
    sides = [("S", ("L", "S")), ("S", ("L",)), ("L", ("a",)), ("L", ("b",))]
    for a, b in product("ab", repeat=2):
        own = [f"{name}{a}{b}" for name in rng.permutation(list("FGH"))]
        sides += [("L", (a, own[0], b)), (own[0], (own[1],)), (own[2], ("L", "S"))]
        sides += [(own[1], (own[2],)), (own[1], (b, f"F{b}{a}", a)), (own[0], ("L",))]
        parent, child = rng.choice([*own, "L"], 2, replace=False).tolist()
        sides += [(parent, (child,))] * (seed % 2)
    rules = normalised(rng, list(dict.fromkeys(sides)))
    sentences = random_sentences(rng, [3, 4, 5, 6, 7])
    grammar, evaluator = forced(rules, "lookups", monkeypatch)
    assert_sums(evaluator, batch_of(grammar, sentences), *expected(rules, sentences, np.ones(5)))


@pytest.mark.parametrize("length", [30, 300])
def test_stacking_takes_one_pair_however_many_contexts(length, routes_taken, monkeypatch):
    rng = np.random.default_rng(0)
    rules, sentences = stacking_rules(rng, "abcd"), random_sentences(rng, [length] * 2, "abcd")
    grammar, evaluator = forced(rules, "chosen", monkeypatch)
    scores = evaluator.expected_counts(batch := batch_of(grammar, sentences))
    plans = [route.plan for route in routes_taken[evaluator._router]]
    (plan,) = [plan for plan in plans if isinstance(plan.layout, BlockLayout)]
    assert split_loops(plan) + len(steps_of(plan, Block)) == 1
    assert 0 < len(steps_of(plan, Lookup)) < 8
    assert_sums(forced(rules, "pairs", monkeypatch)[1], batch, scores.log_probs, scores.counts)


def test_subcategories_get_a_block_for_each_pair_of_labels(routes_taken, monkeypatch):
    rng, count = np.random.default_rng(0), 6
    base = [("A", "A", "B"), ("B", "A", "B"), ("B", "C", "D"), ("C", "B", "C"), ("D", "D", "A")]
    sides = [
        (f"{a}{i}", (f"{b}{j}", f"{c}{k}"))
        for (a, b, c), (i, j, k) in product(base, product(range(count), repeat=3))
    ]
    sides += [(f"{a}{i}", (word,)) for a, i, word in product("ABCD", range(count), "ab")]
    rules, sentences = normalised(rng, sides), random_sentences(rng, [9, 8, 2])
    grammar, evaluator = forced(rules, "chosen", monkeypatch)
    scores = evaluator.expected_counts(batch := batch_of(grammar, sentences))
    blocks = steps_of(only_plan(routes_taken), Block)
    shapes = sorted((len(block.parents), len(block.left), len(block.right)) for block in blocks)
    assert shapes == [(count, count, count)] * 3 + [(2 * count, count, count)]
    assert_sums(forced(rules, "sparse", monkeypatch)[1], batch, scores.log_probs, scores.counts)


def test_large_networks_do_not_take_the_sparse_trellis():
    model = generators.networks(30, 12, 30, tuple("ab")).model()
    assert split_loops(lower(model).compiled.router.any_route.plan) == 30 * 30


def test_a_dense_grammar_is_one_block():
    plan = lower(kupiec.Grammar.random("a b", 14)).compiled.router.any_route.plan
    assert [(type(step), len(step.parents)) for step in plan.layout.steps] == [(Block, 14)]


@pytest.mark.parametrize("name", SUPPORTED)
@pytest.mark.parametrize("with_panels", [False, True])
def test_bands_and_panels_at_each_length_and_with_brackets(with_panels, name, monkeypatch):
    rng = np.random.default_rng(2)
    sides = [("S", ("S", "T")), ("S", ("T", "S")), ("T", ("T", "T")), ("T", ("S", "T", "S"))]
    rules = normalised(rng, sides + [(a, (word,)) for a, word in product("ST", "ab")])
    # Unlikely words make the chart rescale in the middle of a band.
    rules = [(lhs, rhs, w * 1e-3 if rhs == ("b",) else w) for lhs, rhs, w in rules]
    lengths = [*range(15, 26), 39, 40, 41, *range(78, 89), 120, 127, 128, 135, 170]
    sentences = random_sentences(rng, lengths)
    brackets = [[(2, length // 2)] * (length % 3 == 0) for length in lengths]
    grammar, plain = forced(rules, "pairs", monkeypatch)
    scores = plain.expected_counts(batch := batch_of(grammar, sentences, brackets=brackets))
    best = plain.kbest(batch, 1).log_probs
    monkeypatch.setenv("KUPIEC_ISA", name)
    _, evaluator = forced(rules, "banded", monkeypatch)
    monkeypatch.setattr(panels, "PANELS_FROM_LENGTH", 0 if with_panels else 10**9)
    assert_sums(evaluator, batch, scores.log_probs, scores.counts)
    assert_allclose(evaluator.kbest(batch, 1).log_probs, best, rtol=1e-12)


def test_threads_share_a_long_sequence_and_keep_its_bits(monkeypatch):
    rng = np.random.default_rng(3)
    grammar, evaluator = forced(stacking_rules(rng), "chosen", monkeypatch)
    batch = batch_of(grammar, random_sentences(rng, [panels.PANELS_FROM_LENGTH + 50]))
    one, three = (evaluator.expected_counts(batch, Resources(threads)) for threads in (1, 3))
    assert np.isfinite(one.log_probs).all()
    assert_array_equal(one.log_probs, three.log_probs)
    assert_array_equal(one.counts, three.counts)


@pytest.mark.parametrize("route", ["dense", "pairs", "banded", "lookups"])
@pytest.mark.parametrize("lengths", [[41] * 8, [50, 47, 44], [3, 3, 3], [310]], ids=str)
def test_nothing_is_read_before_it_is_written(lengths, route, passes, monkeypatch):
    signalling_nan = np.array(0x7FF0000000000001).view(np.float64)
    monkeypatch.setattr(trellis, "aligned", lambda shape: aligned(shape, signalling_nan))
    rng = np.random.default_rng(0)
    grammar, evaluator = forced(stacking_rules(rng), route, monkeypatch)
    scores = evaluator.expected_counts(batch_of(grammar, random_sentences(rng, lengths)))
    assert np.isfinite(scores.log_probs).all() and np.isfinite(scores.counts).all()
    assert passes == [(Semiring.SUM, False)] * len(passes)
