"""Each sentence's best tree, read off a chart of maxima."""

from itertools import pairwise

import numpy as np

from kupiec.core.arrays import Floats, Longs
from kupiec.engine.layouts import Semiring
from kupiec.inference.resources import Resources
from kupiec.torch.chart import Chart
from kupiec.torch.chunks import run_chunks
from kupiec.torch.potentials import Potentials, Reals
from kupiec.torch.sums import Counts


class BestTrees:
    """`logs` has their log weights. A sentence without a tree has -inf, and no nodes."""

    def __init__(self, potentials: Potentials, threads: int) -> None:
        self.potentials, batch = potentials, len(potentials.lengths)
        self.logs = np.full(batch, -np.inf)
        self._nodes: dict[int, Longs] = {}
        tables, everything = int(potentials.spans is not None), np.arange(batch)
        run_chunks(
            potentials,
            everything,
            self._search,
            self._nodes.update,
            threads,
            together=False,
            span_tables=tables,
        )

    def _search(self, chart: Chart, chunk: Longs, resources: Resources) -> dict[int, Longs]:
        """The sentence's nodes from the root down, as rows of (start, end, parent, left, right)."""
        potentials, sentence = self.potentials, int(chunk[0])
        chart.load(potentials, chunk, Semiring.MAX)
        values, length = chart.read(resources), int(potentials.lengths[sentence])
        rules, terms = potentials.rules[potentials.rules_row(sentence)], potentials.terms[sentence]
        with np.errstate(over="ignore"):
            tops = values[0, length] + potentials.roots[sentence]
            self.logs[sentence] = tops.max() + potentials.shifts[sentence]
            nodes, pending = [], [(0, length, int(tops.argmax()))] * int(tops.max() > -np.inf)
            while pending:
                start, end, parent = pending.pop()
                middle, left, right = _best_children(values, terms, rules[parent], start, end)
                nodes.append((start, end, parent, left, right))
                children = (start, middle, left), (middle, end, right)
                pending += [child for child in children if child[1] - child[0] > 1]
        return {sentence: np.array(nodes)} if nodes else {}

    def count(self, counts: Counts, factors: Floats) -> None:
        """Add each tree to the counts, times its sentence's factor."""
        phrases = counts.roots.shape[1]
        for sentence, nodes in self._nodes.items():
            starts, ends, parents, lefts, rights = nodes.T
            factor = factors[sentence]
            counts.roots[sentence, parents[0]] = factor
            for positions, symbols in ((starts, lefts), (ends - 1, rights)):
                is_tag = symbols >= phrases
                counts.terms[sentence, positions[is_tag], symbols[is_tag] - phrases] = factor
            if counts.rules is not None:
                rules = counts.rules[sentence] if counts.rules.ndim == 4 else counts.rules
                np.add.at(rules, (parents, lefts, rights), factor)
            if counts.spans is not None:
                counts.spans[sentence, starts, ends, parents % counts.spans.shape[-1]] = factor


def _best_children(
    values: Floats, terms: Floats, rules: Reals, start: int, end: int
) -> tuple[int, int, int]:
    """The split, and the two symbols, that give one parent its value."""
    phrases, best, found = values.shape[2], -np.inf, (start + 1, 0, 0)
    # Only the outermost splits have a preterminal, so the splits are of at most three kinds.
    firsts = sorted({start + 1, start + 2, end - 1, end})
    for first, stop in pairwise(firsts):
        left_is_word, right_is_word = first == start + 1, first == end - 1
        lefts = terms[start, None] if left_is_word else values[start, first:stop]
        rights = terms[end - 1, None] if right_is_word else values[first:stop, end]
        left, right = phrases * left_is_word, phrases * right_is_word
        weights = rules[left : left + lefts.shape[1], right : right + rights.shape[1]]
        scores = lefts[:, :, None] + rights[:, None, :] + weights
        place = int(scores.argmax())
        if scores.flat[place] > best:
            split, pair = divmod(place, weights.size)
            row, column = divmod(pair, weights.shape[1])
            best, found = scores.flat[place], (first + split, left + row, right + column)
    return found
