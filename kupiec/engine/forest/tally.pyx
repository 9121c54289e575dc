"""Counts from a few derivations a sentence: equation 3 of Sánchez and Benedí."""

import numpy as np

from libc.math cimport exp, log
from libc.stdint cimport int32_t, int64_t


def tally(
    const int64_t[::1] found, const int64_t[::1] lengths, const double[::1] log_probs,
    const int32_t[::1] rules, const double[::1] sentence_weights, double[::1] counts,
):
    """Add each derivation's rules to `counts`, weighted by its share among its sentence's.

    Sentence s has `found[s]` derivations, best first. Returns the log of each one's total.
    """
    totals = np.full(found.shape[0], -np.inf)
    cdef double[::1] log_totals = totals
    cdef Py_ssize_t sentence, derivation, place, first = 0, position = 0
    cdef double total, share
    with nogil:
        for sentence in range(found.shape[0]):
            total = 0
            for derivation in range(first, first + found[sentence]):
                total += exp(log_probs[derivation] - log_probs[first])
            for derivation in range(first, first + found[sentence]):
                log_totals[sentence] = log_probs[first] + log(total)
                share = exp(log_probs[derivation] - log_probs[first]) / total
                for place in range(position, position + lengths[derivation]):
                    counts[rules[place]] += sentence_weights[sentence] * share
                position += lengths[derivation]
            first += found[sentence]
    return totals
