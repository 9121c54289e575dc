"""`SentCFG`."""

from collections.abc import Callable, Sequence
from functools import cached_property, wraps
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numpy as np

from kupiec.errors import CorpusError, ModelError, import_extra
from kupiec.model.consensus import best_spans

if TYPE_CHECKING:
    import torch
else:
    torch = import_extra("torch", "torch")

from kupiec.torch import functions
from kupiec.torch.best import BestTrees
from kupiec.torch.sums import Counts, log_partitions

Parts = tuple[torch.Tensor, torch.Tensor, torch.Tensor, torch.Tensor]
Result = TypeVar("Result")


def _once_in_each_mode(method: Callable[["SentCFG"], Result]) -> Callable[["SentCFG"], Result]:
    """A result from under `no_grad` must not stand in for one that is to have a gradient."""

    @wraps(method)
    def remembered(self: "SentCFG") -> Result:
        key = method.__name__, torch.is_grad_enabled()
        if key not in self._results:
            self._results[key] = method(self)
        return cast(Result, self._results[key])

    return remembered


class SentCFG:
    """The trees of a batch of sentences under a dense grammar, in place of torch-struct's class.

    There are NT nonterminals and then T preterminals, and sentences of up to N words. A sentence
    costs about N NT (NT + T)^2 + N^2 NT^3 / 2 + N^3 NT^2 / 6 multiply-adds, and three times that
    with a gradient. Each result is worked out on first use, on `torch.get_num_threads()` threads of
    the CPU, and has the type and the device of the inputs.

    Args:
        log_potentials: terms [batch, N, T], rules [batch, NT, NT + T, NT + T] and roots
            [batch, NT]. Rules that all sentences share may lack the batch axis, which is faster.
        lengths: the words in each sentence, by default N. The padding is not read.
        span_scores: [batch, N + 1, N + 1]. That at [b, start, end] is added for a constituent of
            two words or more, from `start` up to but without `end`.

    Example:
        >>> import torch
        >>> from kupiec.torch import SentCFG
        >>> terms, rules, roots = torch.zeros(1, 4, 1), torch.zeros(1, 2, 2), torch.zeros(1, 1)
        >>> dist = SentCFG((terms, rules.requires_grad_(), roots))
        >>> round(dist.partition.exp().item())  # Four words have five trees.
        5
        >>> dist.partition.sum().backward()
        >>> rules.grad
        tensor([[[0.2000, 0.8000],
                 [0.8000, 1.2000]]])
    """

    def __init__(
        self,
        log_potentials: Sequence[torch.Tensor],
        lengths: torch.Tensor | Sequence[int] | None = None,
        span_scores: torch.Tensor | None = None,
    ) -> None:
        if not isinstance(log_potentials, Sequence) or len(log_potentials) != 3:
            raise ModelError("log_potentials must be three tensors: (terms, rules, roots)")
        self.log_potentials, self.lengths, self.span_scores = log_potentials, lengths, span_scores
        self._inputs = (*log_potentials, span_scores)
        self._results: dict[tuple[str, bool], object] = {}
        _check_tensors(self._inputs)
        self._potentials = functions.potentials_of(self._inputs, _lengths(lengths))

    @property
    @_once_in_each_mode
    def partition(self) -> torch.Tensor:
        """[batch]: the log of the total weight of the trees, differentiable in all four inputs."""
        inputs = self._inputs
        if torch.is_grad_enabled() and any(one is not None and one.requires_grad for one in inputs):
            tracked: torch.Tensor = functions.Partition.apply(self._potentials, *inputs)
            return tracked
        return functions.result_of(log_partitions(self._potentials, self._threads), inputs)

    @property
    @_once_in_each_mode
    def marginals(self) -> Parts:
        """The expected uses of terms, rules, roots and spans. They have no gradient.

        Rules are [batch, NT, NT + T, NT + T], even if shared. Spans are [batch, N, N, NT], by
        their width less 2 and then their start.
        """
        counts = self._blank_parts()
        log_partitions(self._potentials, self._threads, counts)
        terms, rules, roots, spans = (
            functions.first_order(part, self._inputs) for part in self._parts(counts)
        )
        return terms, rules, roots, spans

    @property
    @_once_in_each_mode
    def max(self) -> torch.Tensor:
        """[batch]: the log weight of the best tree. Its gradient is that tree."""
        logs: torch.Tensor = functions.Maximum.apply(self._best, *self._inputs)
        return logs

    @cached_property
    def argmax(self) -> Parts:
        """The best tree's uses of terms, rules, roots and spans, shaped like `marginals`."""
        counts = self._blank_parts()
        self._best.count(counts, np.ones(len(self._potentials.lengths)))
        return self._parts(counts)

    @property
    @_once_in_each_mode
    def span_marginals(self) -> torch.Tensor:
        """[batch, start, end]: the probability of a constituent of two words or more, else 0."""
        spans = functions.result_of(self._span_posteriors.copy(), self._inputs)
        return functions.first_order(spans, self._inputs)

    def mbr_spans(self) -> list[list[tuple[int, int]]]:
        """For each sentence, the binary tree whose spans have the largest sum of marginals.

        A tree is its (start, end) spans of two words or more, in order, with the whole sentence
        among them. A sentence with no derivation has none.

        Example:
            >>> import torch
            >>> potentials = torch.zeros(1, 3, 1), torch.zeros(1, 2, 2), torch.zeros(1, 1)
            >>> scores = torch.zeros(1, 4, 4)
            >>> scores[0, 1, 3] = 2.0
            >>> kupiec.torch.SentCFG(potentials, span_scores=scores).mbr_spans()
            [[(0, 3), (1, 3)]]
        """
        trees = []
        for posteriors, length in zip(self._span_posteriors, self._potentials.lengths, strict=True):
            gains = posteriors[: length + 1, : length + 1]
            spans = best_spans(gains) if gains[0, length] else []
            trees.append(sorted((start, end) for start, end in spans if end - start > 1))
        return trees

    @property
    def _threads(self) -> int:
        return int(torch.get_num_threads())

    @cached_property
    def _best(self) -> BestTrees:
        return BestTrees(self._potentials, self._threads)

    @cached_property
    def _span_posteriors(self) -> Any:
        counts = Counts.zeros(self._potentials, np.float64, rule_axes=0, span_labels=1)
        log_partitions(self._potentials, self._threads, counts)
        assert counts.spans is not None
        return np.minimum(counts.spans[..., 0], 1.0)

    def _blank_parts(self) -> Counts:
        labels = self._potentials.roots.shape[1]
        return functions.blank_counts(self._potentials, self._inputs, 4, labels)

    def _parts(self, counts: Counts) -> Parts:
        assert counts.rules is not None and counts.spans is not None
        batch, points, _, labels = counts.spans.shape
        by_width = np.zeros((batch, points - 1, points - 1, labels), counts.spans.dtype)
        starts, ends = np.triu_indices(points, 2)
        by_width[:, ends - starts - 2, starts] = counts.spans[:, starts, ends]
        terms, rules, roots, spans = (
            functions.result_of(array, self._inputs)
            for array in (counts.terms, counts.rules, counts.roots, by_width)
        )
        return terms, rules, roots, spans


def _check_tensors(inputs: functions.Inputs) -> None:
    for name, tensor in zip(("terms", "rules", "roots", "span_scores"), inputs, strict=True):
        if tensor is None and name == "span_scores":
            continue
        if not isinstance(tensor, torch.Tensor) or not tensor.is_floating_point():
            kind = tensor.dtype if isinstance(tensor, torch.Tensor) else type(tensor).__name__
            raise ModelError(f"{name} must be a tensor of floats, not {kind}")
        if tensor.device != inputs[0].device:
            raise ModelError(f"{name} is on {tensor.device}, but terms is on {inputs[0].device}")


def _lengths(lengths: object) -> Any:
    if lengths is None:
        return None
    try:
        return torch.as_tensor(lengths).numpy(force=True)
    except (TypeError, ValueError, RuntimeError):
        raise CorpusError("lengths must be a tensor or a list of integers") from None
