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

typedef vec pair_tile[PAIR_TILE][PAIR_TILE];
#endif

TARGET static void RING(pack_rules)(const kp_rules *rules, const double *weights, ptrdiff_t stride) {
    double *packed = rules->packed;
    FOR_EACH_TILE(rules, for (ptrdiff_t parent = 0; parent < rules->parents; parent++)
        for (ptrdiff_t left = i; left < i + down; left++)
            for (ptrdiff_t right = j; right < j + across; right++)
                *packed++ = weights[(left * rules->rights + right) * stride + parent])
}

INLINE void RING(sum_pairs)(const int height, const int width, pair_tile pairs, kp_grid left,
                            kp_grid right, ptrdiff_t splits) {
    RING(total) total[PAIR_TILE][PAIR_TILE];
    FOR_EACH_PAIR(i, j)
        total[i][j] = RING(product)(load(left.at + i * left.down), load(right.at + j * right.across));
    ROLLED for (ptrdiff_t k = 1; k < splits; k++) {
        left.at += left.across, right.at += right.down;
        FOR_EACH_PAIR(i, j)
            total[i][j] = RING(add)(total[i][j], load(left.at + i * left.down),
                                    load(right.at + j * right.across));
    }
    FOR_EACH_PAIR(i, j) pairs[i][j] = RING(finish)(total[i][j]);
}

/* Each parent is one chain of multiply-adds, so several go side by side. */
INLINE void RING(add_to_parents)(const int height, const int width, const int parents, double *out,
                                 ptrdiff_t stride, pair_tile pairs, const double *weights) {
    RING(total) total[PARENT_CHAINS];
    UNROLL for (int p = 0; p < parents; p++) total[p] = RING(begin)(load(out + p * stride));
    FOR_EACH_PAIR(i, j) {
        UNROLL for (int p = 0; p < parents; p++)
            total[p] = RING(add)(total[p], pairs[i][j], splat(weights[(p * height + i) * width + j]));
    }
    UNROLL for (int p = 0; p < parents; p++) store(out + p * stride, RING(finish)(total[p]));
}

INLINE void RING(rules_tile)(const int height, const int width, double *out, ptrdiff_t stride,
                             const double *weights, ptrdiff_t parents, kp_grid left, kp_grid right,
                             ptrdiff_t splits) {
    pair_tile pairs;
    RING(sum_pairs)(height, width, pairs, left, right, splits);
    UNROLL for (int pass = 0; pass < 3; pass++) {
        const int chains = AT_MOST(PARENT_CHAINS) >> pass;
        if (!chains) break;
        ROLLED for (; parents >= chains; parents -= chains) {
            RING(add_to_parents)(height, width, chains, out, stride, pairs, weights);
            out += chains * stride, weights += chains * height * width;
        }
    }
}

TARGET static void RING(apply_rules)(double *out, ptrdiff_t stride, const kp_rules *rules,
                                     const kp_grid *left, const kp_grid *right, ptrdiff_t splits,
                                     ptrdiff_t columns) {
    const double *weights = rules->packed;
    FOR_EACH_SIZED_TILE(rules,
        for (ptrdiff_t c = 0; c < columns; c += LANES)
            RING(rules_tile)(H, W, out + c, stride, weights, rules->parents,
                             moved(*left, i * left->down + c), moved(*right, j * right->across + c),
                             splits);
        weights += rules->parents * H * W)
}

INLINE void RING(rules_tile_back)(const int height, const int width, kp_grid kept,
                                  const double *above, ptrdiff_t stride, const double *weights,
                                  ptrdiff_t parents, kp_grid left, kp_grid right, ptrdiff_t splits,
                                  ptrdiff_t shift) {
    pair_tile pairs;
    RING(sum_pairs)(height, width, pairs, left, right, splits);
    FOR_EACH_PAIR(i, j) store(kept.at + i * kept.down + j * KP_PAIR_COLUMNS, pairs[i][j]);

    RING(total) total[PAIR_TILE][PAIR_TILE];
    FOR_EACH_PAIR(i, j) total[i][j] = RING(product)(load(above), splat(weights[i * width + j]));
    ROLLED for (ptrdiff_t p = 1; p < parents; p++) {
        above += stride, weights += height * width;
        FOR_EACH_PAIR(i, j)
            total[i][j] = RING(add)(total[i][j], load(above), splat(weights[i * width + j]));
    }
    FOR_EACH_PAIR(i, j) pairs[i][j] = RING(finish)(total[i][j]);

    ROLLED for (; splits > 0; splits--, left.at += left.across, right.at += right.down) {
        RING(total) child[PAIR_TILE];
        double *const d_left = left.at + shift, *const d_right = right.at + shift;
        UNROLL for (int i = 0; i < height; i++) child[i] = RING(begin)(load(d_left + i * left.down));
        FOR_EACH_PAIR(i, j)
            child[i] = RING(add)(child[i], pairs[i][j], load(right.at + j * right.across));
        UNROLL for (int i = 0; i < height; i++) store(d_left + i * left.down, RING(finish)(child[i]));

        UNROLL for (int j = 0; j < width; j++)
            child[j] = RING(begin)(load(d_right + j * right.across));
        FOR_EACH_PAIR(i, j) child[j] = RING(add)(child[j], pairs[i][j], load(left.at + i * left.down));
        UNROLL for (int j = 0; j < width; j++)
            store(d_right + j * right.across, RING(finish)(child[j]));
    }
}

TARGET static void RING(apply_rules_back)(double *pairs, const double *out, ptrdiff_t stride,
                                          const kp_rules *rules, const kp_grid *left,
                                          const kp_grid *right, ptrdiff_t splits, ptrdiff_t columns,
                                          ptrdiff_t shift) {
    if (!HAS_GRADIENT) return;
    const double *weights = rules->packed;
    const kp_grid kept = {pairs, rules->rights * KP_PAIR_COLUMNS, KP_PAIR_COLUMNS};
    FOR_EACH_SIZED_TILE(rules,
        for (ptrdiff_t c = 0; c < columns; c += LANES)
            RING(rules_tile_back)(H, W, moved(kept, i * kept.down + j * kept.across + c),
                                  out + shift + c, stride, weights, rules->parents,
                                  moved(*left, i * left->down + c),
                                  moved(*right, j * right->across + c), splits, shift);
        weights += rules->parents * H * W)
}
