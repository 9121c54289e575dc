"""An EM iteration on torch-struct's `CKY`, in plain probabilities and float64."""

from itertools import groupby

import numpy as np
import torch
import torch_struct

from benchmarks.timing import Timed, timed
from benchmarks.work import Update


class Probabilities(torch_struct.StdSemiring):
    """The chart is written in place, so the backward pass needs copies of what is read from it."""

    @classmethod
    def matmul(cls, a, b):
        return torch.matmul(_kept(a), _kept(b))

    @staticmethod
    def mul(a, b):
        return _kept(a) * _kept(b)


def _kept(tensor):
    return tensor.clone() if tensor._version else tensor


def em(grammar, corpus, batch_size):
    """For a grammar in Chomsky normal form. Batches hold sentences of one length."""
    torch.set_num_threads(1)
    model = Tensors(grammar)
    number = {word: index for index, word in enumerate(grammar.terminals)}
    batches = []
    for _, group in groupby(sorted(corpus, key=len), key=len):
        words = torch.tensor([[number[word] for word in sentence] for sentence in group])
        batches += words.tensor_split(-(-len(words) // batch_size))
    seconds, (log_likelihood, rules, lexicon) = timed(model.iterate, batches)
    return Timed(seconds, Update(log_likelihood, model.probs(rules, lexicon))).per(len(corpus))


class Tensors:
    """It keeps symbols over pairs apart from those over words: one that has both stands twice."""

    def __init__(self, grammar):
        table = grammar._table
        self._binary = table.lengths == 2
        first = table.offsets[:-1]
        pairs, words = first[self._binary], first[~self._binary]
        self._phrases, parents = np.unique(table.lhs[self._binary], return_inverse=True)
        self._tags, tags = np.unique(table.lhs[~self._binary], return_inverse=True)
        self._rule_places = (parents, table.rhs[pairs], table.rhs[pairs + 1])
        self._word_places = (~table.rhs[words], tags)
        self._symbols, self._start = table.symbol_count, table.start
        rules = np.zeros((len(self._phrases), self._symbols, self._symbols))
        lexicon = np.zeros((len(table.terminals), len(self._tags)))
        rules[self._rule_places] = grammar.probs[self._binary]
        lexicon[self._word_places] = grammar.probs[~self._binary]
        self._rules, self._lexicon = torch.from_numpy(rules), torch.from_numpy(lexicon)

    def iterate(self, batches):
        """The log-likelihood, and the updated rules and lexicon."""
        children = np.concatenate([self._phrases, self._tags])
        rules, lexicon = self._rules.requires_grad_(), self._lexicon
        spread = rules[:, children][:, :, children]
        shared = spread.detach().requires_grad_()
        root = torch.from_numpy(1.0 * (self._phrases == self._start))
        word_root = torch.from_numpy(1.0 * (self._tags == self._start))
        log_likelihood, word_counts = 0.0, torch.zeros_like(lexicon)
        for words in batches:
            size, length = words.shape
            terms = lexicon[words].requires_grad_()
            if length == 1:  # Its chart starts at two words.
                probs = terms[:, 0] @ word_root
            else:
                scores = (terms, shared.expand(size, -1, -1, -1), root.expand(size, -1))
                probs = torch_struct.CKY(Probabilities).logpartition(scores)[0]
            total = probs.log().sum()
            total.backward()
            log_likelihood += total.item()
            word_counts.index_add_(0, words.ravel(), (terms.detach() * terms.grad).flatten(0, 1))
        spread.backward(shared.grad)
        counts = rules.detach() * rules.grad
        totals = counts.new_zeros(self._symbols)
        totals[self._phrases] += counts.sum(dim=(1, 2))
        totals[self._tags] += word_counts.sum(dim=0)
        counts /= totals[self._phrases, None, None]
        return log_likelihood, counts, word_counts / totals[self._tags]

    def probs(self, rules, lexicon):
        """In the order of the grammar's rules."""
        probs = np.empty(len(self._binary))
        probs[self._binary] = rules.numpy()[self._rule_places]
        probs[~self._binary] = lexicon.numpy()[self._word_places]
        return probs
