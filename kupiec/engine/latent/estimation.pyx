"""From expected counts to smoothed weights, for the rules and for the lexicon."""

from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memset

from kupiec.engine.latent.hypergraph cimport ABSENT
from kupiec.engine.primitives cimport FloatMode, enter_float_mode, leave_float_mode

import numpy as np

# A subcategory with fewer uses than this counts as unused.
cdef double LEAST_COUNT = 1e-30


def parent_totals(
    const int32_t[::1] sizes, const int32_t[:, ::1] rules, const int64_t[::1] offsets,
    const double[::1] counts,
):
    """[symbol, subcategory]: the sum of the counts of the rules that rewrite it."""
    totals = np.zeros((sizes.shape[0], np.max(sizes)))
    cdef double[:, ::1] out = totals
    cdef ptrdiff_t rule, a, at, c, plane, parent
    cdef const double* block
    cdef double sums[8]
    with nogil:
        for rule in range(rules.shape[0]):
            parent = rules[rule, 0]
            plane = (offsets[rule + 1] - offsets[rule]) // sizes[parent]
            for a in range(sizes[parent]):
                block = &counts[offsets[rule] + a * plane]
                memset(sums, 0, sizeof(sums))
                for at in range(plane // 8):
                    for c in range(8):
                        sums[c] += block[8 * at + c]
                for c in range(8):
                    out[parent, a] += sums[c]
    return totals


def estimate_rules(
    const int32_t[::1] sizes, const int32_t[:, ::1] rules, const int64_t[::1] offsets,
    const double[::1] counts, double smoothing, double[::1] weights,
):
    """weight[a, b, c] = (1 - s) p[a, b, c] + s mean_a p[a, b, c], for p = count / total.

    Here s is `smoothing`. A subcategory without counts takes the mean of the others.
    """
    cdef const double[:, ::1] totals = parent_totals(sizes, rules, offsets, counts)
    cdef double[::1] mean = np.empty(np.diff(offsets).max())
    cdef ptrdiff_t rule, a, at, plane, parent, used
    cdef const double* block
    cdef double* out
    cdef double own, shared
    cdef FloatMode mode
    with nogil:
        enter_float_mode(&mode)
        for rule in range(rules.shape[0]):
            parent = rules[rule, 0]
            plane, used = (offsets[rule + 1] - offsets[rule]) // sizes[parent], 0
            memset(&mean[0], 0, plane * sizeof(double))
            for a in range(sizes[parent]):
                if totals[parent, a] > LEAST_COUNT:
                    block, own = &counts[offsets[rule] + a * plane], 1 / totals[parent, a]
                    used += 1
                    for at in range(plane):
                        mean[at] += own * block[at]
            for a in range(sizes[parent]):
                block, out = &counts[offsets[rule] + a * plane], &weights[offsets[rule] + a * plane]
                own, shared = 0, 1.0 / max(used, 1)
                if totals[parent, a] > LEAST_COUNT:
                    own = (1 - smoothing) / totals[parent, a]
                    shared *= smoothing
                for at in range(plane):
                    out[at] = own * block[at] + shared * mean[at]
        leave_float_mode(&mode)


def estimate_emissions(
    const int32_t[::1] sizes, const int32_t[::1] tags, const int32_t[::1] parents,
    const double[::1] carried, const double[::1] strengths, const double[::1] masses,
    const double[:, ::1] counts, double smoothing,
):
    """[row, x] = P(x | row) / sum over the tag's rows of mass P(x | row), mixed with its mean in x.

    Rows form a tree for each tag, parents first, and `counts` belongs to the last rows. A row
    passes the share `carried` of its counts to its parent, and a root has all the counts.
    P(x | row) is in proportion to the row's counts plus `strengths[row]` P(x | parent).
    """
    cdef ptrdiff_t row, x, size, rows = tags.shape[0], first = rows - counts.shape[0]
    emissions = np.zeros((rows, counts.shape[1]))
    emissions[first:] = counts
    cdef double[:, ::1] out = emissions
    cdef double[:, ::1] norms = np.zeros((sizes.shape[0], counts.shape[1]))
    cdef double total
    with nogil:
        for row in range(rows - 1, -1, -1):
            if parents[row] == ABSENT:
                continue
            for x in range(sizes[tags[row]]):
                if parents[parents[row]] != ABSENT:
                    out[parents[row], x] += carried[row] * out[row, x]
                if row >= first:
                    out[tags[row], x] += out[row, x]
        for row in range(rows):
            size, total = sizes[tags[row]], 0
            for x in range(size):
                if parents[row] == ABSENT:
                    out[row, x] += LEAST_COUNT
                else:
                    out[row, x] += strengths[row] * out[parents[row], x]
                total += out[row, x]
            total = 1 / total
            for x in range(size):
                out[row, x] *= total
                norms[tags[row], x] += masses[row] * out[row, x]
        for row in range(rows):
            size, total = sizes[tags[row]], 0
            for x in range(size):
                out[row, x] /= norms[tags[row], x]
                total += out[row, x]
            total *= smoothing / size
            for x in range(size):
                out[row, x] = (1 - smoothing) * out[row, x] + total
    return emissions
