/* The primitives for a full block of binary rules, for one semiring; see semiring.h.
 *
 * A tile of child pairs is summed over the splits in registers, and meets the weights there. The
 * weights are packed tile by tile, as [parent, left, right], so that every offset is a constant.
 */
#ifndef KUPIEC_PAIR_RULES_H
#define KUPIEC_PAIR_RULES_H

/* Runs the statement for each tile, which starts at (i, j) and is `down` by `across`. */
#define FOR_EACH_TILE(rules, ...)                                                                  \
    for (ptrdiff_t i = 0, down; i < (rules)->lefts; i += down) {                                   \
        down = next_tile((rules)->lefts - i, AT_MOST(PAIR_TILE));                                  \
        for (ptrdiff_t j = 0, across; j < (rules)->rights; j += across) {                          \
            across = next_tile((rules)->rights - j, AT_MOST(PAIR_TILE));                           \
            __VA_ARGS__;                                                                           \
        }                                                                                          \
    }
/* The same, with that size as the constants H and W. */
#define FOR_EACH_SIZED_TILE(rules, ...)                                                            \
    FOR_EACH_TILE(rules, WITH_CONSTANT(H, down, AT_MOST(PAIR_TILE),                                \
                                       WITH_CONSTANT(W, across, AT_MOST(PAIR_TILE), __VA_ARGS__)))
#define FOR_EACH_PAIR(i, j)                                                                        \
    UNROLL for (int n = 0, i = 0, j = 0; n < height * width; n++, i = n / width, j = n % width)

enum { KEPT_COLUMNS = 24 }; /* Pairs are kept for their counts, this many columns at a time. */
typedef vec pair_tile[PAIR_TILE][PAIR_TILE];

/* The spans from column c on, with the children from (i, j) on. */
INLINE kp_spans corner(kp_spans spans, ptrdiff_t i, ptrdiff_t j, ptrdiff_t c) {
    spans.column += c, spans.left += i * spans.stride + c, spans.right += j * spans.stride + c;
    return spans;
}
#endif

TARGET static void RING(pack_rules)(const kp_rules *rules, const double *weights) {
    const ptrdiff_t padded = whole_blocks(rules->parents);
    double *packed = rules->packed;
    FOR_EACH_TILE(rules, for (ptrdiff_t parent = 0; parent < rules->parents; parent++)
        for (ptrdiff_t left = i; left < i + down; left++)
            for (ptrdiff_t right = j; right < j + across; right++)
                *packed++ = weights[(left * rules->rights + right) * padded + parent])
}

INLINE void RING(sum_pairs)(const int height, const int width, pair_tile pairs, kp_spans at) {
    RING(total) total[PAIR_TILE][PAIR_TILE];
    FOR_EACH_PAIR(i, j)
        total[i][j] = RING(product)(load(at.left + i * at.stride), load(at.right + j * at.stride));
    ROLLED for (ptrdiff_t k = 1; k < at.splits; k++) {
        at.left += at.left_step, at.right += at.right_step;
        FOR_EACH_PAIR(i, j)
            total[i][j] = RING(add)(total[i][j], load(at.left + i * at.stride),
                                    load(at.right + j * at.stride));
    }
    FOR_EACH_PAIR(i, j) pairs[i][j] = RING(finish)(total[i][j]);
}

/* Each parent is one chain of multiply-adds, so several go side by side. */
INLINE void RING(add_to_parents)(const int height, const int width, const int parents,
                                 double *const *out, ptrdiff_t column, pair_tile pairs,
                                 const double *weights) {
    RING(total) total[PARENT_CHAINS];
    UNROLL for (int p = 0; p < parents; p++) total[p] = RING(begin)(load(out[p] + column));
    FOR_EACH_PAIR(i, j) {
        UNROLL for (int p = 0; p < parents; p++)
            total[p] =
                RING(add)(total[p], pairs[i][j], splat(weights[(p * height + i) * width + j]));
    }
    UNROLL for (int p = 0; p < parents; p++) store(out[p] + column, RING(finish)(total[p]));
}

INLINE void RING(rules_tile)(const int height, const int width, const double *weights,
                             ptrdiff_t parents, kp_spans at) {
    pair_tile pairs;
    RING(sum_pairs)(height, width, pairs, at);
    UNROLL for (int pass = 0; pass < 3; pass++) {
        const int chains = AT_MOST(PARENT_CHAINS) >> pass;
        if (!chains) break;
        ROLLED for (; parents >= chains; parents -= chains) {
            RING(add_to_parents)(height, width, chains, at.out, at.column, pairs, weights);
            at.out += chains, weights += chains * height * width;
        }
    }
}

TARGET static void RING(apply_rules)(const kp_rules *rules, const kp_spans *spans) {
    const kp_spans all = *spans;
    const double *weights = rules->packed;
    FOR_EACH_SIZED_TILE(rules,
        for (ptrdiff_t c = 0; c < all.columns; c += LANES)
            RING(rules_tile)(H, W, weights, rules->parents, corner(all, i, j, c));
        weights += rules->parents * H * W)
}

/* d child(i) += sum_j d pairs(i, j) * sibling(j), or with the pairs `mirrored`. */
INLINE void RING(add_to_children)(const int children, const int siblings, const int mirrored,
                                  pair_tile d_pairs, double *d_child, const double *sibling,
                                  ptrdiff_t stride) {
    RING(total) total[PAIR_TILE];
    UNROLL for (int i = 0; i < children; i++) total[i] = RING(begin)(load(d_child + i * stride));
    UNROLL for (int j = 0; j < siblings; j++) {
        const vec value = load(sibling + j * stride);
        UNROLL for (int i = 0; i < children; i++)
            total[i] = RING(add)(total[i], mirrored ? d_pairs[j][i] : d_pairs[i][j], value);
    }
    UNROLL for (int i = 0; i < children; i++) store(d_child + i * stride, RING(finish)(total[i]));
}

/* Leaves the pairs in `kept`, as [pair][KEPT_COLUMNS]. */
INLINE void RING(rules_tile_back)(const int height, const int width, const double *weights,
                                  ptrdiff_t parents, kp_spans at, ptrdiff_t left_shift,
                                  ptrdiff_t right_shift, double *kept) {
    pair_tile pairs;
    RING(sum_pairs)(height, width, pairs, at);
    FOR_EACH_PAIR(i, j) store(kept + (i * width + j) * KEPT_COLUMNS, pairs[i][j]);

    RING(total) total[PAIR_TILE][PAIR_TILE];
    const double *above = at.out[0] + at.column;
    FOR_EACH_PAIR(i, j) total[i][j] = RING(product)(load(above), splat(weights[i * width + j]));
    ROLLED for (ptrdiff_t p = 1; p < parents; p++) {
        above = at.out[p] + at.column, weights += height * width;
        FOR_EACH_PAIR(i, j)
            total[i][j] = RING(add)(total[i][j], load(above), splat(weights[i * width + j]));
    }
    FOR_EACH_PAIR(i, j) pairs[i][j] = RING(finish)(total[i][j]);

    double *d_left = at.left + left_shift, *d_right = at.right + right_shift;
    ROLLED for (ptrdiff_t k = 0; k < at.splits; k++) {
        /* Otherwise the compiler keeps an address for every row, and runs out of registers. */
        __asm__("" : "+r"(at.left), "+r"(at.right), "+r"(d_left), "+r"(d_right));
        RING(add_to_children)(height, width, 0, pairs, d_left, at.right, at.stride);
        RING(add_to_children)(width, height, 1, pairs, d_right, at.left, at.stride);
        at.left += at.left_step, d_left += at.left_step;
        at.right += at.right_step, d_right += at.right_step;
    }
}

/* gradient[r][parent] += sum_c pairs[r][c] * above[c][parent]. The old gradient is added last, so
 * that nothing waits for it to reach the cache. */
INLINE void RING(count_tile)(const int rows, const int vectors, double *const *gradient,
                             ptrdiff_t parent, const double *pairs, const double *above,
                             ptrdiff_t padded, ptrdiff_t columns) {
    RING(total) total[COUNT_ROWS][COUNT_VECTORS];
    above += parent;
    UNROLL for (int r = 0; r < rows; r++) {
        UNROLL for (int v = 0; v < vectors; v++)
            total[r][v] = RING(product)(splat(pairs[r * KEPT_COLUMNS]), load(above + v * LANES));
    }
    ROLLED for (ptrdiff_t c = 1; c < columns; c++) {
        pairs++, above += padded;
        UNROLL for (int r = 0; r < rows; r++) {
            const vec pair = splat(pairs[r * KEPT_COLUMNS]);
            UNROLL for (int v = 0; v < vectors; v++)
                total[r][v] = RING(add)(total[r][v], pair, load(above + v * LANES));
        }
    }
    UNROLL for (int r = 0; r < rows; r++) {
        double *const to = gradient[r] + parent;
        UNROLL for (int v = 0; v < vectors; v++)
            store(to + v * LANES,
                  RING(finish)(RING(add)(total[r][v], splat(ONE), load(to + v * LANES))));
    }
}

/* The weights' gradient for one tile of pairs, while those are still in the nearest cache. */
TARGET static __attribute__((noinline)) void
RING(count_pairs)(double *gradient, const kp_rules *rules, ptrdiff_t down, ptrdiff_t across,
                  const double *kept, ptrdiff_t first, ptrdiff_t columns) {
    const ptrdiff_t padded = whole_blocks(rules->parents), count = down * across;
    double *rows[PAIR_TILE * PAIR_TILE]; /* Filled a whole PAIR_TILE at a time, with no branch. */
    for (ptrdiff_t i = 0; i < down; i++, gradient += rules->rights * padded) {
        UNROLL for (int j = 0; j < PAIR_TILE; j++) rows[i * across + j] = gradient + j * padded;
    }
    for (ptrdiff_t p = 0, vectors; p < rules->parents; p += vectors * LANES) {
        vectors = rules->parents - p > LANES ? AT_MOST(COUNT_VECTORS) : 1;
        for (ptrdiff_t r = 0, height; r < count; r += height) {
            height = next_tile(count - r, AT_MOST(COUNT_ROWS));
            WITH_CONSTANT(V, vectors, AT_MOST(COUNT_VECTORS),
                WITH_CONSTANT(R, height, AT_MOST(COUNT_ROWS),
                    RING(count_tile)(R, V, rows + r, p, kept + r * KEPT_COLUMNS,
                                     rules->scratch + first * padded, padded, columns)))
        }
    }
}

TARGET static void RING(apply_rules_back)(const kp_rules *rules, const kp_spans *spans,
                                          ptrdiff_t left_shift, ptrdiff_t right_shift,
                                          double *gradient) {
    if (!HAS_GRADIENT) return;
    const kp_spans all = *spans;
    const double *weights = rules->packed;
    double kept[PAIR_TILE * PAIR_TILE * KEPT_COLUMNS] __attribute__((aligned(64)));
    RING(transpose)(rules->scratch, whole_blocks(rules->parents), all.out, rules->parents,
                    all.column, all.columns);
    FOR_EACH_SIZED_TILE(rules,
        double *const counts = gradient + (i * rules->rights + j) * whole_blocks(rules->parents);
        for (ptrdiff_t first = 0, columns; first < all.columns; first += columns) {
            columns = LANES * next_tile((all.columns - first) / LANES, KEPT_COLUMNS / LANES);
            for (ptrdiff_t c = 0; c < columns; c += LANES)
                RING(rules_tile_back)(H, W, weights, rules->parents, corner(all, i, j, first + c),
                                      left_shift, right_shift, kept + c);
            RING(count_pairs)(counts, rules, H, W, kept, first, columns);
        }
        weights += rules->parents * H * W)
}
