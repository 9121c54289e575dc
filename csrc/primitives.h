/* SIMD primitives over three semirings, one table for each instruction set.
 *
 * "+" and "*" below are the semiring's. Column counts are multiples of KP_BLOCK. Pointers need no
 * alignment, and strides are in doubles. An output starts from *initial, or from its own contents
 * when `initial` is NULL.
 */
#ifndef KUPIEC_PRIMITIVES_H
#define KUPIEC_PRIMITIVES_H

#include <stddef.h>
#include <stdint.h>

#define KP_BLOCK 8

enum {
    KP_SUM,     /* probabilities */
    KP_MAX,     /* logs, keeping the best term */
    KP_LOG_SUM, /* logs, adding the terms: slower than KP_SUM, with no limit of range */
    KP_SEMIRINGS
};

/* Element (i, j) is at[i * down + j * across]. */
typedef struct {
    double *at;
    ptrdiff_t down, across;
} kp_grid;

/* Every rule between some parents and two ranges of children. `packed` has room for one weight
 * each, and `scratch` for a row of parents in each column. Such a row is padded to whole blocks. */
typedef struct {
    double *packed, *scratch;
    ptrdiff_t parents, lefts, rights;
} kp_rules;

/* A span in each column, and its children at one or more splits. Parent A's row starts at
 * out[A] + column. The children's symbols are `stride` apart. */
typedef struct {
    double *const *out;
    ptrdiff_t column;
    double *left, *right;
    ptrdiff_t stride, left_step, right_step; /* The steps lead from one split to the next. */
    ptrdiff_t splits, columns;
} kp_spans;

/* Sum s goes to row targets[s]. Its terms are t from ends[s - 1], or 0, up to ends[s]: the
 * products of first[t] and second[t]. Only the first `fresh` sums start from *initial. */
typedef struct {
    const int32_t *targets, *ends, *first, *second;
    ptrdiff_t count, fresh;
} kp_terms;

/* At depth k, row r starts at rows[r] + offset + k * step. */
typedef struct {
    double *const *rows;
    ptrdiff_t offset, step;
} kp_rows;

/* Column c has `most` terms, or limits[c / KP_BLOCK] + bias if that is less. The limits may be
 * NULL; otherwise they rise or they fall. */
typedef struct {
    ptrdiff_t most, bias;
    const int32_t *limits;
} kp_depth;

/* Column c has the weight table[left[c] + right[c]]. */
typedef struct {
    const double *table;
    const int32_t *left, *right;
} kp_lookup;

/* These are in chain.h. */
struct kp_chain;
struct kp_walk;
struct kp_meeting;

typedef struct {
    /* Fills rules->packed from weights[left][right][parent]. */
    void (*pack_rules)(const kp_rules *rules, const double *weights);
    /* pairs(B, C)[c] = sum_k left(k, B)[c] * right(k, C)[c];
     * out(A)[c] += sum_BC weight(A, B, C) * pairs(B, C)[c]. */
    void (*apply_rules)(const kp_rules *rules, const kp_spans *spans);
    /* Here `out` is the parents' gradient. Takes it to those of `left` and `right`, which lie a
     * shift after their values, and to `gradient`, which is laid out like the weights. */
    void (*apply_rules_back)(const kp_rules *rules, const kp_spans *spans, ptrdiff_t left_shift,
                             ptrdiff_t right_shift, double *gradient);
    /* out(target)[c] += sum over its terms, and k below the depth, of
     * a(first, k)[c] * b(second, k)[c]. */
    void (*products)(const kp_terms *terms, const kp_rows *out, const kp_rows *a, const kp_rows *b,
                     const kp_depth *depth, ptrdiff_t columns, const double *initial);
    /* The same sums KP_BLOCK times over, with b moved on by `across` each time. The wth time, sum s
     * goes to row s * KP_BLOCK + w of `out`. */
    void (*band_products)(const kp_terms *terms, const kp_grid *out, const kp_rows *a,
                          const kp_rows *b, ptrdiff_t across, const kp_depth *depth,
                          ptrdiff_t columns, const double *initial);
    /* rows[target][c] += sum over its terms of weights[first] * rows[second][c]. */
    void (*weighted_sums)(const kp_terms *terms, double *const *rows, const double *weights,
                          ptrdiff_t columns, const double *initial);
    /* The same on d_rows, and gradient[first] += sum_c d_rows[second][c] * rows[target][c]. */
    void (*weighted_sums_back)(const kp_terms *terms, double *const *rows, double *const *d_rows,
                               const double *weights, double *gradient, ptrdiff_t columns,
                               const double *initial);
    /* out[c] += weight(c) * in[c]. */
    void (*look_up)(double *out, const kp_lookup *weights, const double *in, ptrdiff_t columns,
                    const double *initial);
    /* Adds a[c] * b[c] to the entry of `gradient` that is placed like weight(c). */
    void (*look_up_counts)(double *gradient, const kp_lookup *weights, const double *a,
                           const double *b, ptrdiff_t columns);
    /* out(r, c) = in(r - c, c), or in(r - (KP_BLOCK - 1 - c), c) if `mirrored`, for c below
     * KP_BLOCK and r in [first, end). The rows of `in` outside [least, limit) count as zeros.
     * Columns are adjacent. */
    void (*skew)(const kp_grid *out, const kp_grid *in, ptrdiff_t first, ptrdiff_t end,
                 ptrdiff_t least, ptrdiff_t limit, int mirrored);
    /* out[r][p][c] += sum_k a[k][r] * b[p][k][c], for r and c below KP_BLOCK. The panels of b are
     * `gap` apart. */
    void (*panel_matmul)(double *out, ptrdiff_t out_stride, const double *a, const double *b,
                         ptrdiff_t gap, ptrdiff_t panels, ptrdiff_t depth);
    /* out[c][r] = in[r][first + c]. The rows of `out` are padded with zeros to whole blocks. */
    void (*transpose)(double *out, ptrdiff_t out_stride, double *const *in, ptrdiff_t rows,
                      ptrdiff_t first, ptrdiff_t columns);
    /* out[r][c] += sum_k a(r, k) * b[k][c], where a holds scalars. */
    void (*matmul)(double *out, ptrdiff_t out_stride, const kp_grid *a, const double *b,
                   ptrdiff_t b_stride, ptrdiff_t rows, ptrdiff_t depth, ptrdiff_t columns,
                   const double *initial);
    /* out[r][c] += sum_t a[r][pick[t]] * b[t][c], for c in [first, end). */
    void (*gather_matmul)(double *const *out, double *const *a, ptrdiff_t rows,
                          const ptrdiff_t *pick, double *const *b, ptrdiff_t depth,
                          ptrdiff_t first, ptrdiff_t end, const double *initial);
    /* out[t][c] += factor[t] * row[t][c], for c in [first, end). Outputs may repeat. */
    void (*add_scaled)(double *const *out, const double *factor, double *const *row,
                       ptrdiff_t count, ptrdiff_t first, ptrdiff_t end);
    /* out[t][c] += factor[t] * (a[t][c] * b[t][c]), where b is a matrix. Outputs may repeat. */
    void (*multiply_rows)(double *const *out, const double *factor, double *const *a,
                          const double *b, ptrdiff_t count, ptrdiff_t columns,
                          const double *initial);
    /* out[t] = sum_c a[t][c] * b[t][c], for c in [first, end). */
    void (*dots)(double *out, double *const *a, double *const *b, ptrdiff_t count, ptrdiff_t first,
                 ptrdiff_t end);
    /* Bit c % 64 of out[t] is set if row[t][c] is not zero, for c in [first, end). */
    void (*occupancy)(uint64_t *out, double *const *row, ptrdiff_t count, ptrdiff_t first,
                      ptrdiff_t end);
    /* out[r][c] = value. */
    void (*fill)(double *out, ptrdiff_t stride, ptrdiff_t rows, ptrdiff_t columns, double value);
    /* rows[chosen[t]][c] = value, for c in [first, end). */
    void (*fill_rows)(double *const *rows, const int32_t *chosen, ptrdiff_t count, ptrdiff_t first,
                      ptrdiff_t end, double value);
    /* Takes up to KP_MOST_WALKS walks to their ends. All have a chart or none; maxima have none,
     * and have choices. */
    void (*walk)(const struct kp_chain *chain, struct kp_walk *walks, int count);
    /* Credits each word, and leaves in the charts two factors of the matrix's gradient:
     * gradient[s][a] = sum_p inside[p + 1][s] * outside[p][a]. In plain arithmetic it returns the
     * sum of all posteriors. */
    double (*meet)(const struct kp_meeting *meeting);
} kp_primitives;

typedef struct {
    const char *name;
    const kp_primitives *semirings[KP_SEMIRINGS];
    /* Runs multiply-adds in registers alone and returns how many: the measure of a core's peak. */
    double (*multiply_adds)(long rounds);
} kp_instruction_set;

/* The sets that this processor runs, best first; NULL past the last. */
const kp_instruction_set *kp_supported(int index);

#endif
