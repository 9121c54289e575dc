"""`SentCFG` as a part of a PyTorch program: types, layouts, autograd's modes, and bad input."""

import math
import re
import signal
import subprocess
import sys
import threading
from pathlib import Path

import pytest

import kupiec
from kupiec.inference.resources import memory_budget
from tests.pytorch.support import assert_close, potentials, recurrence, torch

SentCFG = kupiec.torch.SentCFG


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16, torch.float32])
def test_results_have_the_type_of_the_inputs(dtype):
    inputs = [one.detach().to(dtype).requires_grad_() for one in potentials(shared=True)]
    dist = SentCFG(inputs[:3], span_scores=inputs[3])
    gradients = torch.autograd.grad(dist.partition.sum(), inputs)
    results = dist.partition, dist.max, dist.span_marginals, *dist.marginals, *dist.argmax
    assert {one.dtype for one in (*results, *gradients)} == {dtype}
    wanted = recurrence(*(one.double() for one in inputs), [5] * 3)
    assert_close(dist.partition.double(), wanted, 4 * torch.finfo(dtype).eps)


def test_mixed_types_and_strided_tensors():
    terms, rules, roots, _ = potentials(batch=6)
    inputs = terms[::2].float(), rules[::2].transpose(2, 3), roots[:1].expand(3, -1)
    found, wanted = SentCFG(inputs).partition, recurrence(*inputs, None, [5] * 3)
    assert_close(found, wanted, 1e-6)
    assert_close(*(torch.autograd.grad(one.sum(), inputs) for one in (found, wanted)), 1e-6)


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("which", range(4))
def test_one_input_alone_has_a_gradient(which, shared):
    inputs = [one.requires_grad_(i == which) for i, one in enumerate(potentials(shared=shared))]
    found = SentCFG(inputs[:3], span_scores=inputs[3]).partition
    wanted, upstream = recurrence(*inputs, [5] * 3), torch.tensor([1.0, -1.0, 3.0]).double()
    assert_close(*(torch.autograd.grad(one, inputs[which], upstream) for one in (found, wanted)))
    assert [one.requires_grad for one in inputs] == [i == which for i in range(4)]


@pytest.mark.parametrize("mode", [torch.no_grad, torch.inference_mode])
def test_every_result_comes_without_gradients_too(mode):
    inputs = potentials()[:3]
    tracked = SentCFG(inputs)
    for name in ("partition", "max", "marginals", "argmax", "span_marginals"):
        with mode():
            found = getattr(SentCFG(inputs), name)
        assert_close(found, getattr(tracked, name))
        assert not found[0].requires_grad


def test_a_look_under_no_grad_does_not_cut_the_graph():
    dist = SentCFG(potentials()[:3])
    with torch.no_grad():
        assert not (dist.partition.requires_grad or dist.max.requires_grad)
    assert dist.partition.requires_grad and dist.max.requires_grad
    assert dist.partition is dist.partition


def test_graphs_stay_apart_and_can_be_run_twice():
    first, second = (potentials(shared=True, seed=seed)[:3] for seed in (0, 1))
    found = SentCFG(first).partition * SentCFG(second).partition
    wanted = recurrence(*first, None, [5] * 3) * recurrence(*second, None, [5] * 3)
    gradients = torch.autograd.grad(wanted.sum(), first + second)
    for _ in range(2):
        found.sum().backward(retain_graph=True)
    assert_close([one.grad / 2 for one in first + second], gradients)


@pytest.mark.parametrize("bad", [math.inf, math.nan])
def test_an_upstream_gradient_that_overflowed_reaches_the_rules(bad):
    inputs = potentials(shared=True)[:3]
    SentCFG(inputs).partition.backward(torch.tensor([1.0, bad, -2.0]).double())
    assert not inputs[1].grad.isfinite().any()


def test_second_derivatives_are_refused():
    inputs = potentials()[:3]
    dist = SentCFG(inputs)
    (gradient,) = torch.autograd.grad(dist.partition.sum(), inputs[0], create_graph=True)
    for result in (gradient, dist.marginals[0], dist.span_marginals):
        with pytest.raises(NotImplementedError, match="no second derivatives"):
            (result.square().sum() + inputs[0].sum()).backward()


def test_padding_is_not_read():
    inputs = potentials()
    terms, rules, roots, spans = (one.clone() for one in inputs)
    terms[0, 3:] = spans[0, :, 4:] = math.nan
    spans = spans.masked_fill(torch.ones(6, 6).tril(1).bool(), math.inf)
    found = SentCFG((terms, rules, roots), [3, 5, 5], spans).partition
    wanted = recurrence(*inputs, [3, 5, 5])
    assert_close(found, wanted)
    assert_close(*(torch.autograd.grad(one.sum(), inputs) for one in (found, wanted)))


@pytest.mark.parametrize("shared", [False, True])
def test_an_empty_batch(shared):
    inputs = potentials(batch=0, shared=shared)
    dist = SentCFG(inputs[:3], [], inputs[3])
    dist.partition.sum().backward()
    assert dist.marginals[1].shape == dist.argmax[1].shape == (0, 2, 5, 5)
    assert dist.mbr_spans() == [] and not inputs[1].grad.any()


def spoilt(tensor, place, value):
    tensor = tensor.clone()
    tensor[place] = value
    return tensor


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("terms", lambda x: x[0], "terms must have the shape [batch, N, T]"),
        ("terms", lambda x: x[:, :0], "N and T above 0, not [3, 0, 3]"),
        ("terms", lambda x: x[..., :2], "= [3, 2, 4, 4], not [3, 2, 5, 5], as terms is"),
        ("terms", lambda x: x.long(), "terms must be a tensor of floats, not torch.int64"),
        ("terms", lambda x: spoilt(x, (1, 2, 0), math.nan), "terms[1, 2, 0] is NaN"),
        ("rules", lambda x: x[0].flatten(1), "or [NT, NT + T, NT + T] if they are shared"),
        ("rules", lambda x: x[:2], "= [3, 2, 5, 5], not [2, 2, 5, 5]"),
        ("rules", lambda x: x.flatten(2), "[NT, NT + T, NT + T] = [3, 6, 6], not [3, 2, 25]"),
        ("rules", lambda x: x.detach().numpy(), "rules must be a tensor of floats, not ndarray"),
        ("rules", lambda x: x.to("meta"), "rules is on meta, but terms is on cpu"),
        ("rules", lambda x: spoilt(x, (2, 1, 0, 4), math.inf), "rules[2, 1, 0, 4] is inf"),
        ("rules", lambda x: spoilt(x[0], (1, 0, 4), math.nan), "rules[1, 0, 4] is NaN"),
        ("rules", lambda x: x * 0 + 1e308, "add up to more than a float64 holds"),
        ("roots", lambda x: x[0], "roots must have the shape [batch, NT] = [3, 2], not [2]"),
        ("roots", lambda x: x * math.nan, "roots[0, 0] is NaN"),
        ("spans", lambda x: x[:, 1:, 1:], "[batch, N + 1, N + 1] = [3, 6, 6], not [3, 5, 5]"),
        ("spans", lambda x: spoilt(x, (1, 0, 2), math.nan), "span_scores[1, 0, 2] is NaN"),
        ("lengths", lambda x: x[:2], "lengths must have the shape [batch] = [3], not [2]"),
        ("lengths", lambda x: x + 1, "lengths[0] is 6, but must be from 1 to the 5 positions"),
        ("lengths", lambda x: x - 2, "lengths[2] is 0"),
        ("lengths", lambda x: x / 2, "lengths must be integers, not float32"),
        ("lengths", lambda x: "542", "lengths must be a tensor or a list of integers"),
    ],
)
def test_bad_input_is_named(name, change, message):
    given = dict(zip(("terms", "rules", "roots", "spans"), potentials(), strict=True))
    given["lengths"] = torch.tensor([5, 4, 2])
    *three, spans, lengths = (given | {name: change(given[name])}).values()
    with pytest.raises(kupiec.KupiecError, match=re.escape(message)):
        SentCFG(three, lengths, spans)


def test_there_are_three_potentials():
    for wrong in (potentials(), potentials()[0]):
        with pytest.raises(kupiec.KupiecError, match="three tensors"):
            SentCFG(wrong)


def test_a_chart_over_the_memory_budget_is_refused():
    dist = SentCFG(potentials(1, 500)[:3])
    with memory_budget(5_000_000), pytest.raises(kupiec.KupiecError, match="500 words needs"):
        _ = dist.partition


def test_ctrl_c_stops_a_long_sentence(request):
    # A shell's background jobs ignore the signal.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    dist = SentCFG([one.detach() for one in potentials(1, 1500, 30, 1)[:3]])
    timer = threading.Timer(0.2, signal.raise_signal, [signal.SIGINT])
    with pytest.raises(KeyboardInterrupt):
        timer.start()
        _ = dist.partition
    assert not any(thread.name.startswith("kupiec") for thread in threading.enumerate())


def test_without_pytorch_the_error_names_the_extra():
    code = "import sys; sys.modules['torch'] = None; from kupiec.torch import SentCFG"
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert 'pip install ".[torch]"' in result.stderr


def test_the_code_in_the_manual():
    page = (Path(__file__).parents[2] / "docs" / "pytorch.md").read_text("utf-8")
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.S)), names)
    assert names["rules"].grad.sum().item() == pytest.approx(-4)
