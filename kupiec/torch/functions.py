"""The `torch.autograd.Function`s, and the way between tensors and arrays.

Each takes the four tensors that it is a function of: terms, rules, roots, and span scores or None.
"""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from kupiec.torch.best import BestTrees
from kupiec.torch.potentials import Potentials, Reals, checked_potentials
from kupiec.torch.sums import Counts, log_partitions, weighted_rule_counts

Inputs = Sequence[Any]


def array_of(tensor: Tensor) -> Reals:
    """Without a copy, if it is float32 or float64 and on the CPU."""
    wide = tensor if tensor.dtype == torch.float64 else tensor.detach().float()
    array: Reals = wide.numpy(force=True)
    return array


def potentials_of(inputs: Inputs, lengths: NDArray[Any] | None) -> Potentials:
    """Raises an error for inputs of a wrong shape or value."""
    terms, rules, roots, spans = inputs
    if rules.dim() == 4 and not rules.stride(0):
        # A copy from another device, or to another type, would write out each expanded row.
        rules = np.broadcast_to(array_of(rules[:1]), rules.shape)
    else:
        rules = array_of(rules)
    spans = None if spans is None else array_of(spans)
    return checked_potentials(array_of(terms), rules, array_of(roots), lengths, spans)


def dtype_of(inputs: Inputs) -> torch.dtype:
    """The type of the results."""
    dtypes: list[torch.dtype] = [one.dtype for one in inputs if one is not None]
    return reduce(torch.promote_types, dtypes)


def result_of(array: Reals, inputs: Inputs) -> Tensor:
    """In the inputs' type, and on their device."""
    return torch.from_numpy(array).to(dtype_of(inputs)).to(inputs[0].device)


def blank_counts(potentials: Potentials, inputs: Inputs, rule_axes: int, labels: int) -> Counts:
    """As `Counts.zeros`, with the precision that the inputs call for."""
    dtype = np.float64 if dtype_of(inputs) == torch.float64 else np.float32
    return Counts.zeros(potentials, dtype, rule_axes=rule_axes, span_labels=labels)


class Partition(torch.autograd.Function):
    """The outside pass runs at once, while the chart is at hand, and `backward` scales its counts.

    Those of shared rules are summed by then, so unequal upstream gradients take another pass.
    """

    @staticmethod
    def forward(ctx: Any, potentials: Potentials, *inputs: Any) -> Tensor:
        ctx.save_for_backward(*inputs)
        ctx.lengths, ctx.counts = potentials.lengths, _wanted_counts(ctx, potentials, inputs)
        return result_of(log_partitions(potentials, torch.get_num_threads(), ctx.counts), inputs)

    @staticmethod
    def backward(ctx: Any, upstream: Tensor) -> tuple[Tensor | None, ...]:
        inputs, factors = ctx.saved_tensors, array_of(upstream).astype(np.float64)
        # The counts become the gradients, so a graph that is run again has to count again.
        counts, ctx.counts, threads = ctx.counts, None, torch.get_num_threads()
        if counts is None:
            potentials = potentials_of(inputs, ctx.lengths)
            counts = _wanted_counts(ctx, potentials, inputs)
            log_partitions(potentials, threads, counts)
        for array in (counts.terms, counts.roots, counts.spans):
            _scale(array, factors)
        if counts.rules is None or counts.rules.ndim == 4:
            _scale(counts.rules, factors)
        elif np.isfinite(factors).all() and (factors != factors[:1]).any():
            counts.rules = weighted_rule_counts(
                potentials_of(inputs, ctx.lengths), threads, factors
            )
        elif len(factors):
            # An upstream gradient that overflowed must show, as loss scaling relies on that.
            _scale(counts.rules[None], factors[[np.argmax(np.abs(factors))]])
        return _gradients(ctx, inputs, upstream, counts)


class Maximum(torch.autograd.Function):
    """The gradient of the best tree's log weight is that tree."""

    @staticmethod
    def forward(ctx: Any, best: BestTrees, *inputs: Any) -> Tensor:
        ctx.save_for_backward(*inputs)
        ctx.best = best
        return result_of(best.logs.copy(), inputs)

    @staticmethod
    def backward(ctx: Any, upstream: Tensor) -> tuple[Tensor | None, ...]:
        inputs = ctx.saved_tensors
        counts = _wanted_counts(ctx, ctx.best.potentials, inputs)
        ctx.best.count(counts, array_of(upstream))
        return _gradients(ctx, inputs, upstream, counts)


class FirstOrder(torch.autograd.Function):
    """A gradient that refuses to be differentiated, where a constant would give zeros silently."""

    @staticmethod
    def forward(ctx: Any, held: list[Tensor], *inputs: Any) -> Tensor:
        return held[0]

    @staticmethod
    def backward(ctx: Any, upstream: Tensor) -> None:
        raise NotImplementedError(
            "SentCFG has no second derivatives, so its marginals and gradients cannot be "
            "differentiated; to use them as constants, call .detach() on them"
        )


def first_order(tensor: Tensor, inputs: Inputs) -> Tensor:
    """The tensor, as a function of the inputs that has no gradient."""
    marked: Tensor = FirstOrder.apply([tensor], *inputs)
    return marked


def _wanted_counts(ctx: Any, potentials: Potentials, inputs: Inputs) -> Counts:
    _, _, of_rules, _, of_spans = ctx.needs_input_grad
    return blank_counts(potentials, inputs, inputs[1].dim() * of_rules, int(of_spans))


def _scale(counts: Reals | None, factors: Reals) -> None:
    if counts is not None and (factors != 1).any():
        with np.errstate(over="ignore", invalid="ignore"):
            counts *= factors.reshape(-1, *[1] * (counts.ndim - 1)).astype(counts.dtype)


def _gradients(
    ctx: Any, inputs: Inputs, upstream: Tensor, counts: Counts
) -> tuple[Tensor | None, ...]:
    spans = None if counts.spans is None else counts.spans[..., 0]
    gradients: list[Tensor | None] = [None]
    for array, like, wanted in zip(
        (counts.terms, counts.rules, counts.roots, spans),
        inputs,
        ctx.needs_input_grad[1:],
        strict=True,
    ):
        if wanted and array is not None:
            gradients.append(first_order(result_of(array, [like]), [upstream, *inputs]))
        else:
            gradients.append(None)
    return tuple(gradients)
