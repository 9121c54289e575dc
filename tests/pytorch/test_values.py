"""`SentCFG` against torch-struct, the plain recurrence, enumeration and finite differences."""

import math

import pytest

import kupiec
from tests.pytorch.support import assert_close, bracketings, potentials, recurrence, torch

SentCFG = kupiec.torch.SentCFG
sharing = pytest.mark.parametrize("shared", [False, True], ids=["own rules", "shared rules"])


@pytest.mark.filterwarnings("ignore:.*arg_constraints")
@pytest.mark.parametrize(("dtype", "tolerance"), [(torch.float64, 1e-9), (torch.float32, 1e-4)])
@pytest.mark.parametrize("rules_are", ["own", "shared", "expanded"])
@pytest.mark.parametrize(("phrases", "tags"), [(1, 1), (3, 2), (9, 13)])
def test_everything_is_as_in_torch_struct(phrases, tags, rules_are, dtype, tolerance):
    torch_struct = pytest.importorskip("torch_struct")
    made = potentials(5, 7, phrases, tags, shared=rules_are != "own")
    terms, rules, roots, _ = (one.to(dtype) for one in made)
    full, lengths = rules.expand(5, *rules.shape[-3:]), torch.tensor([4, 7, 2, 7, 3])
    ours = SentCFG((terms, rules if rules_are == "shared" else full, roots), lengths=lengths)
    theirs = torch_struct.SentCFG((terms, full, roots), lengths=lengths)
    for name in ("partition", "max", "marginals"):
        assert_close(getattr(ours, name), getattr(theirs, name), tolerance)
    # With few symbols, the best rules fit together in several ways, which have other spans.
    parts = 4 if phrases > 3 else 3
    assert_close(ours.argmax[:parts], theirs.argmax[:parts])
    upstream = torch.tensor([1.5, -2.0, 0.0, 0.25, -1.0], dtype=dtype)
    for name in ("partition", "max"):
        found, wanted = (
            torch.autograd.grad(getattr(one, name), (terms, rules, roots), upstream, True)
            for one in (ours, theirs)
        )
        assert_close(found, wanted, tolerance)


@sharing
@pytest.mark.parametrize("result", ["partition", "max"])
def test_gradcheck(shared, result):
    def function(terms, rules, roots, spans):
        return getattr(SentCFG((terms, rules, roots), [5, 2, 4], spans), result)

    assert torch.autograd.gradcheck(function, potentials(tags=2, shared=shared))


@sharing
@pytest.mark.parametrize("scale", [1, 30, 1000])
@pytest.mark.parametrize("upstream", ["equal", "mixed"])
def test_span_scores_and_potentials_of_any_size(shared, scale, upstream):
    lengths = [9, 2, 10, 10, 3, 9, 5, 10, 8, 6, 10]
    inputs = potentials(11, 10, 3, 4, shared, scale)
    dist = SentCFG(inputs[:3], lengths, inputs[3])
    factors = torch.linspace(-3, -3 if upstream == "equal" else 2, 11, dtype=torch.float64)
    for found, add in ((dist.partition, None), (dist.max, torch.amax)):
        wanted = recurrence(*inputs, lengths, add)
        assert_close(found, wanted)
        assert_close(*(torch.autograd.grad(one, inputs, factors) for one in (found, wanted)))


@sharing
@pytest.mark.parametrize("shift", [-400.0, 400.0])
def test_a_long_sentence_has_catalans_number_of_trees(shared, shift):
    words = 700
    terms = torch.full((2, words, 1), shift, dtype=torch.float64, requires_grad=True)
    rules = torch.full((2, 1, 2, 2)[shared:], 2 * shift, dtype=torch.float64)
    partition = SentCFG((terms, rules, terms.new_zeros(2, 1)), [words, 40]).partition
    for found, n in zip(partition.tolist(), (words, 40), strict=True):
        trees = math.comb(2 * n - 2, n - 1) // n
        assert found == pytest.approx(math.log(trees) + (3 * n - 2) * shift, abs=1e-8)
    partition.sum().backward()
    assert terms.grad.sum(dim=(1, 2)).tolist() == pytest.approx([words, 40])


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("gap", [100.0, 600.0, 800.0, 1e5])
def test_the_only_tree_is_far_below_the_largest_potentials(gap, dtype):
    """Nonterminal 1 has all the weight, but cannot be the root."""
    terms, rules = torch.zeros(2, 4, 1, dtype=dtype), torch.full((2, 3, 3), -math.inf, dtype=dtype)
    rules[0, 2, 2] = rules[0, 2, 0] = -gap
    rules[1, 1:, 1:] = 0
    roots = torch.tensor([[0, -math.inf]] * 2, dtype=dtype)
    dist = SentCFG((terms, rules.requires_grad_(), roots), [4, 2])
    assert dist.partition.tolist() == pytest.approx([-3 * gap, -gap])
    dist.partition.sum().backward()
    assert rules.grad[0, 2].tolist() == pytest.approx([2, 0, 2]) and not rules.grad[1].any()
    assert dist.mbr_spans() == [[(0, 4), (1, 4), (2, 4)], [(0, 2)]]


@sharing
@pytest.mark.parametrize("mask", [-math.inf, -1e9, torch.finfo(torch.float64).min])
def test_masks(shared, mask):
    inputs = potentials(4, 6, 3, 3, shared)
    masks = [one.detach() < -0.8 for one in potentials(4, 6, 3, 3, shared, seed=1)]
    masks[3][:, 0] = False
    masks[2][:, 0] = masks[0][..., 0] = False
    ours, plain = (
        [one.masked_fill(where, value) for one, where in zip(inputs, masks, strict=True)]
        for value in (mask, -1e4)
    )
    found, wanted = SentCFG(ours[:3], None, ours[3]).partition, recurrence(*plain, [6] * 4)
    assert wanted.min() > -100
    assert_close(found, wanted)
    assert_close(*(torch.autograd.grad(one.sum(), inputs) for one in (found, wanted)))


@sharing
def test_span_marginals_and_the_best_expected_tree(shared):
    lengths = [6, 3, 5, 2]
    *inputs, scores = potentials(4, 6, shared=shared, scale=2)
    dist = SentCFG(inputs, lengths, scores)
    (wanted,) = torch.autograd.grad(recurrence(*inputs, scores, lengths).sum(), scores)
    assert_close(dist.span_marginals, wanted)
    for width in range(2, 7):
        by_label = dist.marginals[3][:, width - 2, : 7 - width]
        assert_close(by_label.sum(-1), wanted.diagonal(width, 1, 2))
    for found, chart, length in zip(dist.mbr_spans(), wanted, lengths, strict=True):
        best = max(bracketings(0, length), key=lambda tree: sum(chart[span] for span in tree))
        assert found == sorted(best)


def test_it_agrees_with_a_grammar():
    grammar = kupiec.Grammar.from_string("S -> S S [0.1] | S T [0.2] | T T [0.7]\nT -> 'a'")
    rules = torch.tensor([[[0.1, 0.2], [0, 0.7]]], dtype=torch.float64).log()
    dist = SentCFG((rules.new_zeros(1, 9, 1), rules, rules.new_zeros(1, 1)))
    assert dist.partition.item() == pytest.approx(grammar.log_prob(["a"] * 9))
    assert dist.max.item() == pytest.approx(grammar.parse(["a"] * 9).log_prob)


@sharing
def test_sentences_without_a_tree(shared):
    inputs = potentials(shared=shared)
    terms, rules, roots, _ = inputs
    blocked = terms.clone()
    blocked[2, 1] = -math.inf
    dist = SentCFG((blocked, rules, roots), [1, 5, 4])
    wanted = recurrence(terms[1:], rules if shared else rules[1:], roots[1:], None, [5])
    assert dist.partition.isneginf().tolist() == dist.max.isneginf().tolist() == [True, False, True]
    assert_close(*(torch.autograd.grad(one.sum(), inputs[:3]) for one in (dist.partition, wanted)))
    assert not any(part[::2].any() for part in (*dist.marginals, *dist.argmax, dist.span_marginals))
    assert [len(tree) for tree in dist.mbr_spans()] == [0, 4, 0]


def test_expanded_rules_have_a_gradient_for_each_sentence():
    terms, rules, roots, _ = potentials(shared=True)
    expanded = rules.expand(3, -1, -1, -1)
    found = SentCFG((terms, expanded, roots)).partition
    wanted = recurrence(terms, expanded, roots, None, [5] * 3)
    assert_close(*(torch.autograd.grad(one.sum(), expanded) for one in (found, wanted)))


@sharing
def test_any_number_of_threads_gives_the_same_bits(shared):
    inputs, results, before = potentials(21, 12, 12, 20, shared), [], torch.get_num_threads()
    lengths = torch.arange(21) % 11 + 2
    try:
        for threads in (1, 3):
            torch.set_num_threads(threads)
            partition = SentCFG(inputs[:3], lengths, inputs[3]).partition
            results.append([partition, *torch.autograd.grad(partition, inputs, lengths - 6.0)])
    finally:
        torch.set_num_threads(before)
    assert_close(*results, tolerance=0)
