"""Split-merge training: the sums against NumPy, the steps against their definitions, and runs."""

import math
import warnings

import numpy as np
import pytest
from pytest import approx

import kupiec
from kupiec import KupiecError, Tree
from kupiec.engine.primitives import SUPPORTED
from kupiec.inference import Resources
from kupiec.latent import LatentGrammar, counting, fitting, subcategories
from kupiec.latent.counting import Counter, Treebank
from kupiec.latent.lexicon import Backoff
from kupiec.latent.skeleton import read_treebank
from kupiec.latent.subcategories import Layout
from kupiec.text.trees import located_trees
from kupiec.training import journal
from tests.latent.support import parser, random_values, treebank, trees_of


def refinement(sizes, seed=0):
    skeleton, steps = read_treebank(located_trees(treebank()[:12] * 2), Backoff())
    chosen = np.random.default_rng(seed).choice(sizes, len(skeleton.symbols)).astype(np.int32)
    chosen[-1] = 1
    layout = Layout(skeleton, chosen)
    return layout, random_values(layout, seed), steps


def by_einsum(layout, values, emissions, steps, change=lambda place, symbol, vector: vector):
    """The summed log weight of the trees. `change` may alter the vector of any node."""
    rules, blocks = layout.skeleton.rules, list(layout.blocks(values))
    stack = []
    for place, step in reversed(list(enumerate(steps.tokens.tolist()))):
        if step >= len(rules):
            symbol = layout.skeleton.lexicon.row_tags[step - len(rules)]
            vector = emissions[step - len(rules), : layout.sizes[symbol]]
        else:
            symbol, left = rules[step, 0], stack.pop() if rules[step, 1] >= 0 else np.ones(1)
            vector = np.einsum("abc,b,c", blocks[step], left, stack.pop())
        stack.append(change(place, symbol, vector))
    return np.log(stack).sum()


def emissions_of(layout, values):
    return layout.skeleton.lexicon.emissions(layout.sizes, layout.entries(values))


@pytest.mark.parametrize("isa", SUPPORTED)
@pytest.mark.parametrize("sizes", [(1,), (1, 2, 3), (4, 7, 8, 9, 17)])
def test_counts_are_the_gradient_of_the_likelihood(isa, sizes, monkeypatch):
    monkeypatch.setenv("KUPIEC_ISA", isa)
    layout, values, steps = refinement(sizes)
    trees, emissions = Treebank(layout.skeleton, steps), emissions_of(layout, values)
    scores = Counter(trees, layout).bind(values).counts_of([0], Resources(1))
    expected = by_einsum(layout, values, emissions, steps)
    assert scores.log_probs - trees.fixed_log_probs == approx([expected], rel=1e-12)

    direction = np.random.default_rng(1).uniform(-1, 1, layout.size)

    def moved(step):
        factors, changed = np.exp(step * direction), emissions.copy()
        changed[layout.skeleton.lexicon.first_entry :] *= layout.entries(factors)
        return by_einsum(layout, values * factors, changed, steps)

    assert scores.counts @ direction == approx((moved(1e-5) - moved(-1e-5)) / 2e-5, rel=1e-6)
    assert not scores.counts[~layout.in_use()].any()


def test_the_loss_of_a_merge_is_summed_over_single_nodes():
    layout, values, steps = refinement((2, 4))
    steps, emissions = steps.take(np.arange(3)), emissions_of(layout, values)
    counts, losses = Treebank(layout.skeleton, steps).merge_losses(layout, values, Resources(1))
    uses, whole = layout.uses(counts), by_einsum(layout, values, emissions, steps)
    expected = np.zeros_like(losses)
    for node in range(len(steps.tokens)):
        for pair in (0, 1):
            both, merged = slice(2 * pair, 2 * pair + 2), []

            def change(place, symbol, vector, node=node, both=both, merged=merged):
                if place == node and len(vector) >= both.stop:
                    merged.append(symbol)
                    vector = vector.copy()
                    vector[both] = np.average(vector[both], weights=uses[symbol, both])
                return vector

            loss = whole - by_einsum(layout, values, emissions, steps, change)
            expected[merged, pair] += loss
    assert losses == approx(expected, abs=1e-10) and expected.any()


def test_a_split_without_noise_changes_nothing_and_a_merge_undoes_it():
    layout, values, steps = refinement((1, 2, 3))
    halved, split = subcategories.split(layout, values, 0.0, np.random.default_rng(0))
    assert halved.sizes.tolist() == [*(2 * layout.sizes[:-1]), 1]
    before = by_einsum(layout, values, emissions_of(layout, values), steps)
    assert by_einsum(halved, split, emissions_of(halved, split), steps) == approx(before)
    whole, counts = subcategories.merge(halved, split, np.ones((len(layout.sizes), 3), bool))
    assert whole.estimate(counts) == approx(values)


def test_smoothing_mixes_a_subcategory_with_its_symbols_mean():
    layout, values, _ = refinement((2, 3))
    for plain, smooth in zip(
        layout.blocks(values), layout.blocks(layout.estimate(values, 0.25)), strict=True
    ):
        assert smooth == approx(0.75 * plain + 0.25 * plain.mean(axis=0))


def test_it_discovers_hidden_categories():
    good, bad = trees_of(
        "(S (NP (N she)) (VP (V sees) (NP (N him))))\n(S (NP (N him)) (VP (V sees) (NP (N she))))"
    )
    assert parser(0).tree_log_prob(good) == approx(parser(0).tree_log_prob(bad))
    assert parser(2).tree_log_prob(good) > parser(2).tree_log_prob(bad) + 4
    fresh = treebank(100, seed=1)
    assert parser(2).perplexity(fresh) < 0.8 * parser(0).perplexity(fresh)


def saved(model, folder):
    model.save(folder / "model.json")
    return (folder / "model.json").read_bytes()


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr(counting, "STEPS_A_CHUNK", 700)


def test_the_seed_decides_the_bits_and_threads_do_not(small_chunks, tmp_path):
    one, three, other = (
        saved(LatentGrammar.fit(treebank(), 1, seed, threads), tmp_path)
        for seed, threads in ((0, 1), (0, 3), (1, 1))
    )
    assert one == three != other


def test_a_stopped_run_resumes_to_the_same_bits(small_chunks, tmp_path, monkeypatch):
    wanted = saved(LatentGrammar.fit(treebank(), 2), tmp_path)
    updates, update = [], counting.Smoother.update

    def stopping(*arguments):
        updates.append(None)
        if len(updates) in (7, 75):
            raise KeyboardInterrupt
        return update(*arguments)

    monkeypatch.setattr(counting.Smoother, "update", stopping)
    monkeypatch.setattr(journal, "INTERVAL", math.inf)
    for _ in range(2):
        with pytest.raises(KeyboardInterrupt):
            LatentGrammar.fit(treebank(), 2, checkpoint=tmp_path / "run")
    assert saved(LatentGrammar.fit(treebank(), 2, checkpoint=tmp_path / "run"), tmp_path) == wanted
    assert len(updates) == 2 * fitting.Schedule().iterations + 2
    for trees, seed in ((treebank()[1:], 0), (treebank(), 1)):
        with pytest.raises(KupiecError, match="belongs to another run"):
            LatentGrammar.fit(trees, 2, seed, checkpoint=tmp_path / "run")


def test_dev_keeps_the_best_cycle(tmp_path, monkeypatch, capsys):
    dev = treebank(50, seed=1)
    LatentGrammar.fit(treebank(), 1, dev=dev, progress=True)
    f1 = kupiec.evaluation.evaluate(parser(1), dev).brackets.labelled.f1
    assert f"F1 {100 * f1:.2f} on the development set" in capsys.readouterr().err
    scores = iter([0.7, 0.6])
    monkeypatch.setattr(fitting, "_f1", lambda *_: next(scores))
    assert saved(LatentGrammar.fit(treebank(), 2, dev=dev), tmp_path) == saved(parser(1), tmp_path)


def test_a_weight_counts_as_copies():
    first, second = treebank()[:2]
    copied = LatentGrammar.fit([first, first, first, second], 0)
    weighted = LatentGrammar.fit({first: 3, second: 1}, 0)
    assert weighted.tree_log_prob(second) == approx(copied.tree_log_prob(second))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"trees": []}, "no trees to learn from"),
        ({"trees": "train.mrg"}, "expected a list of trees"),
        ({"trees": ["dogs bark"]}, "tree 1: expected a tree"),
        ({"trees": [Tree("S", ["a", Tree("E")])]}, r"sentence 1: the node \(E\) has neither"),
        ({"cycles": 8}, "at most 7"),
        ({"cycles": 1.5}, "cycles"),
        ({"grammars": 0}, "grammars"),
        ({"threads": 0}, "threads"),
        ({"dev": []}, "development set has no trees"),
        ({"seed": None, "checkpoint": "run"}, "needs a seed"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(KupiecError, match=message):
        LatentGrammar.fit(**{"trees": treebank()[:3]} | arguments)


def test_it_learns_a_real_treebank(data):
    trees = kupiec.read_trees(data / "craft" / "dev.mrg")
    train, gold = trees[1000:2000], [tree for tree in trees[2000:2150] if len(tree.leaves()) < 30]
    f1 = []
    with warnings.catch_warnings(action="error"):
        for cycles in (0, 1):
            parses = LatentGrammar.fit(train, cycles).parse_all([tree.leaves() for tree in gold])
            f1.append(kupiec.evaluation.bracket_scores(gold, (p[0] for p in parses)).labelled.f1)
    assert f1[1] > max(f1[0] + 0.03, 0.65)
