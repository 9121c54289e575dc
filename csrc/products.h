/* The primitives that work through lists of rows, for one semiring; see semiring.h. */
#ifndef KUPIEC_PRODUCTS_H
#define KUPIEC_PRODUCTS_H

/* Neighbouring sums have neighbouring rows, so a few at a time read memory in order. */
enum { SUMS_AT_ONCE = 12 };

/* Runs the statement for each tile: the sums from s0, and V vectors of columns from c. */
#define FOR_EACH_SUM_TILE(terms, columns, ...)                                                     \
    for (ptrdiff_t s0 = 0; s0 < (terms)->count; s0 += SUMS_AT_ONCE)                                \
        for (ptrdiff_t c = 0, vectors; c < (columns); c += vectors * LANES) {                      \
            vectors = next_tile(((columns) - c) / LANES, AT_MOST(PRODUCT_VECTORS));                \
            WITH_CONSTANT(V, vectors, AT_MOST(PRODUCT_VECTORS), __VA_ARGS__)                       \
        }
#define FOR_EACH_VECTOR(v) UNROLL for (int v = 0; v < vectors; v++)

/* Runs the statement for the terms t of each sum, between loading and storing its `total`. */
#define FOR_EACH_SUM(terms, s0, out, c, initial, ...)                                              \
    const ptrdiff_t end = (terms).count < s0 + SUMS_AT_ONCE ? (terms).count : s0 + SUMS_AT_ONCE;   \
    for (ptrdiff_t s = s0, t = s0 ? (terms).ends[s0 - 1] : 0; s < end; s++) {                      \
        double *const row = (out)[(terms).targets[s]] + (c);                                       \
        RING(total) total[PRODUCT_VECTORS];                                                        \
        if ((initial) && s < (terms).fresh) {                                                      \
            FOR_EACH_VECTOR(v) total[v] = RING(begin)(splat(*(initial)));                          \
        } else {                                                                                   \
            FOR_EACH_VECTOR(v) total[v] = RING(begin)(load(row + v * LANES));                      \
        }                                                                                          \
        ROLLED for (; t < (terms).ends[s]; t++) { __VA_ARGS__; }                                   \
        FOR_EACH_VECTOR(v) store(row + v * LANES, RING(finish)(total[v]));                         \
    }

INLINE ptrdiff_t depth_at(const kp_depth *depth, size_t c) {
    const ptrdiff_t limit = depth->limits[c / KP_BLOCK] + depth->bias;
    return limit < 0 ? 0 : limit < depth->most ? limit : depth->most;
}
#endif

/* The columns have at least `common` terms. With `limits`, some have more. */
INLINE void RING(products_tile)(const int vectors, const kp_terms *terms, const kp_rows *out,
                                const kp_rows *a, const kp_rows *b, ptrdiff_t common,
                                const kp_depth *limits, ptrdiff_t s0, ptrdiff_t c,
                                const double *initial) {
    ptrdiff_t depth[PRODUCT_VECTORS] = {0};
    FOR_EACH_VECTOR(v) if (limits) depth[v] = depth_at(limits, c + v * LANES);
    FOR_EACH_SUM(*terms, s0, out->rows, out->offset + c, initial,
        const double *x = a->rows[terms->first[t]] + a->offset + c;
        const double *y = b->rows[terms->second[t]] + b->offset + c;
        const ptrdiff_t x_step = a->step, y_step = b->step;
        ptrdiff_t k = 0;
        ROLLED for (; k < common; k++, x += x_step, y += y_step) {
            FOR_EACH_VECTOR(v)
                total[v] = RING(add)(total[v], load(x + v * LANES), load(y + v * LANES));
        }
        const ptrdiff_t most = depth[0] > depth[vectors - 1] ? depth[0] : depth[vectors - 1];
        ROLLED for (; k < most; k++, x += x_step, y += y_step) {
            FOR_EACH_VECTOR(v) if (k < depth[v])
                total[v] = RING(add)(total[v], load(x + v * LANES), load(y + v * LANES));
        })
}

/* Out of line, so that the tiles of one depth keep their few registers. */
TARGET static __attribute__((noinline)) void
RING(ragged_tile)(ptrdiff_t vectors, const kp_terms *terms, const kp_rows *out, const kp_rows *a,
                  const kp_rows *b, ptrdiff_t common, const kp_depth *limits, ptrdiff_t s0,
                  ptrdiff_t c, const double *initial) {
    WITH_CONSTANT(V, vectors, AT_MOST(PRODUCT_VECTORS),
        RING(products_tile)(V, terms, out, a, b, common, limits, s0, c, initial))
}

TARGET static void RING(products)(const kp_terms *restrict terms, const kp_rows *restrict out,
                                  const kp_rows *restrict a, const kp_rows *restrict b,
                                  const kp_depth *restrict depth, ptrdiff_t columns,
                                  const double *initial) {
    FOR_EACH_SUM_TILE(terms, columns,
        const ptrdiff_t first = depth->limits ? depth_at(depth, c) : depth->most;
        const ptrdiff_t last = depth->limits ? depth_at(depth, c + (V - 1) * LANES) : first;
        if (first != last)
            RING(ragged_tile)(V, terms, out, a, b, first < last ? first : last, depth, s0, c,
                              initial);
        else if (first == 1)
            RING(products_tile)(V, terms, out, a, b, 1, NULL, s0, c, initial);
        else
            RING(products_tile)(V, terms, out, a, b, first, NULL, s0, c, initial))
}

TARGET static void RING(band_products)(const kp_terms *restrict terms, const kp_grid *restrict out,
                                       const kp_rows *restrict a, const kp_rows *restrict b,
                                       ptrdiff_t across, const kp_depth *restrict depth,
                                       ptrdiff_t columns, const double *initial) {
    const int vectors = AT_MOST(KP_BLOCK);
    const ptrdiff_t x_step = a->step, y_step = b->step, down = out->down;
    for (ptrdiff_t s = 0; s < terms->count; s++) {
        for (ptrdiff_t w = 0; w < KP_BLOCK; w += vectors) {
            for (ptrdiff_t c = 0; c < columns; c += LANES) {
                const ptrdiff_t most = depth->limits ? depth_at(depth, c) : depth->most;
                double *const rows = out->at + (s * KP_BLOCK + w) * down + c;
                RING(total) total[KP_BLOCK];
                FOR_EACH_VECTOR(v) total[v] = BEGIN(rows + v * down, initial);
                for (ptrdiff_t t = s ? terms->ends[s - 1] : 0; t < terms->ends[s]; t++) {
                    const double *x = a->rows[terms->first[t]] + a->offset + c;
                    const double *y = b->rows[terms->second[t]] + b->offset + w * across + c;
                    ROLLED for (ptrdiff_t k = 0; k < most; k++, x += x_step, y += y_step) {
                        FOR_EACH_VECTOR(v)
                            total[v] = RING(add)(total[v], load(x), load(y + v * across));
                    }
                }
                FOR_EACH_VECTOR(v) store(rows + v * down, RING(finish)(total[v]));
            }
        }
    }
}

INLINE void RING(weighted_tile)(const int vectors, kp_terms terms, double *const *rows,
                                const double *weights, ptrdiff_t s0, ptrdiff_t c,
                                const double *initial) {
    FOR_EACH_SUM(terms, s0, rows, c, initial,
        const vec weight = splat(weights[terms.first[t]]);
        const double *const x = rows[terms.second[t]] + c;
        FOR_EACH_VECTOR(v) total[v] = RING(add)(total[v], weight, load(x + v * LANES)))
}

TARGET static void RING(weighted_sums)(const kp_terms *terms, double *const *rows,
                                       const double *weights, ptrdiff_t columns,
                                       const double *initial) {
    FOR_EACH_SUM_TILE(terms, columns,
        RING(weighted_tile)(V, *terms, rows, weights, s0, c, initial))
}

INLINE void RING(weighted_tile_back)(const int vectors, kp_terms terms, double *const *rows,
                                     double *const *d_rows, const double *weights, double *gradient,
                                     ptrdiff_t s0, ptrdiff_t c, const double *initial) {
    FOR_EACH_SUM(terms, s0, d_rows, c, initial,
        const vec weight = splat(weights[terms.first[t]]);
        const double *const above = d_rows[terms.second[t]] + c;
        const double *const below = rows[terms.targets[s]] + c;
        RING(total) used = RING(begin)(splat(ZERO));
        FOR_EACH_VECTOR(v) {
            const vec outside = load(above + v * LANES);
            total[v] = RING(add)(total[v], weight, outside);
            used = RING(add)(used, outside, load(below + v * LANES));
        }
        double *const entry = gradient + terms.first[t];
        *entry = RING(add_one)(*entry, ONE, RING(fold)(used)))
}

TARGET static void RING(weighted_sums_back)(const kp_terms *terms, double *const *rows,
                                            double *const *d_rows, const double *weights,
                                            double *gradient, ptrdiff_t columns,
                                            const double *initial) {
    if (!HAS_GRADIENT) return;
    FOR_EACH_SUM_TILE(terms, columns,
        RING(weighted_tile_back)(V, *terms, rows, d_rows, weights, gradient, s0, c, initial))
}

TARGET static void RING(look_up)(double *out, const kp_lookup *weights, const double *in,
                                 ptrdiff_t columns, const double *initial) {
    const kp_lookup all = *weights;
    for (ptrdiff_t c = 0; c < columns; c += LANES) {
        vec weight = {0}; /* The processor's own gather is slower than this. */
        UNROLL for (int lane = 0; lane < LANES; lane++)
            weight[lane] = all.table[all.left[c + lane] + all.right[c + lane]];
        store(out + c, RING(finish)(RING(add)(BEGIN(out + c, initial), weight, load(in + c))));
    }
}

TARGET static void RING(look_up_counts)(double *gradient, const kp_lookup *weights,
                                        const double *a, const double *b, ptrdiff_t columns) {
    if (!HAS_GRADIENT) return;
    const kp_lookup all = *weights;
    /* Neighbours may share an entry, so they go one by one. */
    UNROLL_BY(4) for (ptrdiff_t c = 0; c < columns; c++) {
        double *const entry = gradient + all.left[c] + all.right[c];
        *entry = RING(add_one)(*entry, a[c], b[c]);
    }
}

TARGET static void RING(skew)(const kp_grid *out, const kp_grid *in, ptrdiff_t first,
                              ptrdiff_t end, ptrdiff_t least, ptrdiff_t limit, int mirrored) {
    const kp_grid to = *out, from = *in;
    for (ptrdiff_t c = 0; c < KP_BLOCK; c += LANES) {
        /* Lanes are held back by 1, 2 and 4 rows in turn, and whole vectors by `lag`. */
        const ptrdiff_t lag = mirrored ? KP_BLOCK - LANES - c : c;
        vec held[LANES];
        bits delays;
        UNROLL for (int lane = 0; lane < LANES; lane++)
            held[lane] = splat(ZERO), delays[lane] = mirrored ? LANES - 1 - lane : lane;
        UNROLL_BY(4) for (ptrdiff_t r = first - LANES + 1; r < end; r++) {
            const ptrdiff_t row = r - lag;
            vec v = least <= row && row < limit ? load(from.at + row * from.down + c) : splat(ZERO);
            UNROLL for (int delay = 1; delay < LANES; delay *= 2) {
                const vec earlier = held[2 * delay - 1];
                UNROLL for (int i = 2 * delay - 1; i > delay; i--) held[i] = held[i - 1];
                held[delay] = v;
                v = choose((bits)((delays & delay) != 0), earlier, v);
            }
            if (r >= first) store(to.at + r * to.down + c, v);
        }
    }
}
