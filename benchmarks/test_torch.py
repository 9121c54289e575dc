"""`SentCFG`, forward and backward, against torch-struct's as its users call it."""

import numpy as np
import pytest

import kupiec
from benchmarks.report import speed_up
from benchmarks.timing import fastest, timed

NONTERMINALS, PRETERMINALS, WORDS = 30, 60, 20


def potentials(torch, batch, shared):
    """Log probabilities in float32, as a neural PCFG's networks give them."""
    torch.manual_seed(0)
    symbols = NONTERMINALS + PRETERMINALS
    terms = torch.randn(batch, WORDS, PRETERMINALS) - 8
    rules = torch.randn((batch, NONTERMINALS, symbols**2)[shared:]).log_softmax(-1)
    roots = torch.randn(batch, NONTERMINALS).log_softmax(-1)
    return [one.requires_grad_() for one in (terms, rules.unflatten(-1, (symbols, -1)), roots)]


@pytest.mark.filterwarnings("ignore:.*arg_constraints")
@pytest.mark.parametrize("batch", [4, 32])
@pytest.mark.parametrize("shared", [True, False], ids=["shared", "own"])
def test_sent_cfg(inputs, meter, add_row, shared, batch):
    torch = pytest.importorskip("torch", reason="PyTorch is not installed")
    torch_struct = pytest.importorskip("torch_struct", reason="torch-struct is not installed")
    if inputs.quick and batch > 4:
        pytest.skip("torch-struct is too slow on this batch for --quick")
    torch.set_num_threads(1)
    terms, rules, roots = leaves = potentials(torch, batch, shared)

    def step(layer, rules):
        partition = layer((terms, rules, roots)).partition
        gradients = torch.autograd.grad(-partition.mean(), leaves)
        return [one.detach().numpy() for one in (partition, *gradients)]

    expanded = rules.expand(batch, *rules.shape[-3:])
    ours, theirs = meter.compare(
        lambda: fastest(timed(step, kupiec.torch.SentCFG, rules) for _ in range(5)),
        lambda: timed(step, torch_struct.SentCFG, expanded),
        rounds=5 if batch == 4 else 1,
    )
    for found, wanted in zip(ours.answer, theirs.answer, strict=True):
        np.testing.assert_allclose(found, wanted, rtol=1e-3, atol=1e-7)
    kind = "shared rules" if shared else "rules for each sentence"
    workload = f"`SentCFG` on float32, {kind}, batch of {batch}"
    add_row(speed_up(workload, ours.per(batch), "torch-struct", theirs.per(batch)))
