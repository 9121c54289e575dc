/* The primitives that work through lists of rows, for one semiring; see semiring.h. */
#ifndef KUPIEC_PRODUCTS_H
#define KUPIEC_PRODUCTS_H

/* Runs the statement for each tile of columns, which starts at c and has V vectors. */
#define FOR_EACH_COLUMN_TILE(columns, ...)                                                         \
    for (ptrdiff_t c = 0, vectors; c < (columns); c += vectors * LANES) {                          \
        vectors = next_tile(((columns) - c) / LANES, AT_MOST(PRODUCT_VECTORS));                    \
        WITH_CONSTANT(V, vectors, AT_MOST(PRODUCT_VECTORS), __VA_ARGS__)                           \
    }
#define FOR_EACH_VECTOR(v) UNROLL for (int v = 0; v < vectors; v++)

/* Runs the statement for the terms t of each sum, between loading and storing its `total`. */
#define FOR_EACH_SUM(terms, out, c, initial, ...)                                                  \
    for (ptrdiff_t s = 0, t = 0; s < (terms).count; s++) {                                         \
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

INLINE ptrdiff_t depth_at(kp_depth depth, ptrdiff_t c) {
    const ptrdiff_t limit = depth.limits ? depth.limits[c / KP_BLOCK] + depth.bias : depth.most;
    return limit < 0 ? 0 : limit < depth.most ? limit : depth.most;
}
#endif

INLINE void RING(products_tile)(const int vectors, kp_terms terms, kp_rows out, kp_rows a,
                                kp_rows b, kp_depth limits, ptrdiff_t c, const double *initial) {
    ptrdiff_t depth[PRODUCT_VECTORS];
    FOR_EACH_VECTOR(v) depth[v] = depth_at(limits, c + v * LANES);
    const ptrdiff_t common = depth[0] < depth[vectors - 1] ? depth[0] : depth[vectors - 1];
    out.offset += c, a.offset += c, b.offset += c;
    if (depth[0] == 1 && depth[vectors - 1] == 1) {
        FOR_EACH_SUM(terms, out.rows, out.offset, initial,
            const double *const x = a.rows[terms.first[t]] + a.offset;
            const double *const y = b.rows[terms.second[t]] + b.offset;
            FOR_EACH_VECTOR(v)
                total[v] = RING(add)(total[v], load(x + v * LANES), load(y + v * LANES)))
        return;
    }
    FOR_EACH_SUM(terms, out.rows, out.offset, initial,
        const double *x = a.rows[terms.first[t]] + a.offset;
        const double *y = b.rows[terms.second[t]] + b.offset;
        ptrdiff_t k = 0;
        ROLLED for (; k < common; k++, x += a.step, y += b.step) {
            FOR_EACH_VECTOR(v)
                total[v] = RING(add)(total[v], load(x + v * LANES), load(y + v * LANES));
        }
        ROLLED for (; k < depth[0] || k < depth[vectors - 1]; k++, x += a.step, y += b.step) {
            FOR_EACH_VECTOR(v) if (k < depth[v])
                total[v] = RING(add)(total[v], load(x + v * LANES), load(y + v * LANES));
        })
}

TARGET static void RING(products)(const kp_terms *terms, const kp_rows *out, const kp_rows *a,
                                  const kp_rows *b, const kp_depth *depth, ptrdiff_t columns,
                                  const double *initial) {
    FOR_EACH_COLUMN_TILE(columns, RING(products_tile)(V, *terms, *out, *a, *b, *depth, c, initial))
}

INLINE void RING(weighted_tile)(const int vectors, kp_terms terms, double *const *rows,
                                const double *weights, ptrdiff_t c, const double *initial) {
    FOR_EACH_SUM(terms, rows, c, initial,
        const vec weight = splat(weights[terms.first[t]]);
        const double *const x = rows[terms.second[t]] + c;
        FOR_EACH_VECTOR(v) total[v] = RING(add)(total[v], weight, load(x + v * LANES)))
}

TARGET static void RING(weighted_sums)(const kp_terms *terms, double *const *rows,
                                       const double *weights, ptrdiff_t columns,
                                       const double *initial) {
    FOR_EACH_COLUMN_TILE(columns, RING(weighted_tile)(V, *terms, rows, weights, c, initial))
}

INLINE void RING(weighted_tile_back)(const int vectors, kp_terms terms, double *const *rows,
                                     double *const *d_rows, const double *weights, double *gradient,
                                     ptrdiff_t c, const double *initial) {
    FOR_EACH_SUM(terms, d_rows, c, initial,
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
    FOR_EACH_COLUMN_TILE(columns,
        RING(weighted_tile_back)(V, *terms, rows, d_rows, weights, gradient, c, initial))
}

TARGET static void RING(look_up)(double *out, const kp_lookup *weights, const double *in,
                                 ptrdiff_t columns, const double *initial) {
    const kp_lookup all = *weights;
    for (ptrdiff_t c = 0; c < columns; c += LANES) {
        const vec weight = gather(all.table, load_keys(all.left + c) + load_keys(all.right + c));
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
