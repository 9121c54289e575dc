"""Random potentials, and their trees one by one or by the plain recurrence."""

from itertools import product

import pytest

torch = pytest.importorskip("torch", reason="PyTorch is not installed")


def potentials(batch=3, words=5, phrases=2, tags=3, shared=False, scale=1.0, seed=0):
    """Terms, rules, roots and span scores in float64, all with gradients."""
    generator, symbols = torch.Generator().manual_seed(seed), phrases + tags
    shapes = [
        (batch, words, tags),
        (batch, phrases, symbols, symbols)[shared:],
        (batch, phrases),
        (batch, words + 1, words + 1),
    ]
    return [
        (scale * torch.randn(shape, generator=generator, dtype=torch.float64)).requires_grad_()
        for shape in shapes
    ]


def bracketings(start, end):
    """Every binary tree, as its spans of two words or more."""
    if end - start == 1:
        return [[]]
    return [
        [(start, end), *left, *right]
        for middle in range(start + 1, end)
        for left, right in product(bracketings(start, middle), bracketings(middle, end))
    ]


def recurrence(terms, rules, roots, spans, lengths, add=None):
    """Log partitions, or with `add=torch.amax` maxima, a span at a time in logs."""
    add, results = add or torch.logsumexp, []
    for index, length in enumerate(lengths):
        own, phrases = rules[index] if rules.dim() == 4 else rules, roots.shape[1]
        chart = {(start, start + 1): terms[index, start] for start in range(length)}
        for width in range(2, length + 1):
            for start in range(length - width + 1):
                end, parts = start + width, []
                for middle in range(start + 1, end):
                    left, right = (
                        slice(phrases, None) if size == 1 else slice(phrases)
                        for size in (middle - start, end - middle)
                    )
                    pairs = chart[start, middle][:, None] + chart[middle, end]
                    parts.append((own[:, left, right] + pairs).flatten(1))
                chart[start, end] = add(torch.cat(parts, 1), 1)
                if spans is not None:
                    chart[start, end] = chart[start, end] + spans[index, start, end]
        results.append(add(chart[0, length] + roots[index], 0))
    return torch.stack(results)


def assert_close(found, wanted, tolerance=1e-9):
    torch.testing.assert_close(found, wanted, rtol=tolerance, atol=tolerance)
