/* The primitives that multiply rows column by column, for one semiring; see semiring.h. */

INLINE void RING(products_tile)(const int vectors, double *out, const kp_terms *terms,
                                ptrdiff_t first, ptrdiff_t end, kp_rows a, kp_rows b, ptrdiff_t c,
                                const int32_t *depths) {
    RING(total) total[PRODUCT_VECTORS];
    ptrdiff_t depth[PRODUCT_VECTORS], common = PTRDIFF_MAX;
    UNROLL for (int v = 0; v < vectors; v++) {
        total[v] = RING(begin)(load(out + c + v * LANES));
        depth[v] = depths ? depths[(size_t)(c + v * LANES) / KP_BLOCK] : 1;
        common = depth[v] < common ? depth[v] : common;
    }
    for (ptrdiff_t t = first; t < end; t++) {
        const double *x = a.rows[terms->first[t]] + a.offset + c;
        const double *y = b.rows[terms->second[t]] + b.offset + c;
        ROLLED for (ptrdiff_t k = 0; k < common; k++, x += a.step, y += b.step) {
            UNROLL for (int v = 0; v < vectors; v++)
                total[v] = RING(add)(total[v], load(x + v * LANES), load(y + v * LANES));
        }
        UNROLL for (int v = 0; v < vectors; v++) {
            const double *deeper_x = x + v * LANES, *deeper_y = y + v * LANES;
            ROLLED for (ptrdiff_t k = common; k < depth[v]; k++) {
                total[v] = RING(add)(total[v], load(deeper_x), load(deeper_y));
                deeper_x += a.step, deeper_y += b.step;
            }
        }
    }
    UNROLL for (int v = 0; v < vectors; v++) store(out + c + v * LANES, RING(finish)(total[v]));
}

INLINE void RING(products_of)(kp_terms terms, kp_rows out, kp_rows a, kp_rows b,
                              const int32_t *depths, ptrdiff_t columns) {
    for (ptrdiff_t s = 0, first = 0; s < terms.count; first = terms.ends[s++]) {
        double *const row = out.rows[terms.targets[s]] + out.offset;
        const ptrdiff_t end = terms.ends[s], widest = AT_MOST(PRODUCT_VECTORS) * LANES;
        ptrdiff_t c = 0;
        for (; c + widest <= columns; c += widest)
            RING(products_tile)(widest / LANES, row, &terms, first, end, a, b, c, depths);
        WITH_CONSTANT(V, (columns - c) / LANES, AT_MOST(PRODUCT_VECTORS) - 1,
            RING(products_tile)(V, row, &terms, first, end, a, b, c, depths))
    }
}

TARGET static void RING(products)(const kp_terms *terms, const kp_rows *out, const kp_rows *a,
                                  const kp_rows *b, const int32_t *depths, ptrdiff_t columns) {
    if (depths)
        RING(products_of)(*terms, *out, *a, *b, depths, columns);
    else /* A copy of its own, which has no loops over the depth. */
        RING(products_of)(*terms, *out, *a, *b, NULL, columns);
}

INLINE vec RING(looked_up)(kp_lookup weights, ptrdiff_t c) {
    vec found = {0};
    UNROLL for (int lane = 0; lane < LANES; lane++)
        found[lane] = weights.table[weights.left[c + lane] + weights.right[c + lane]];
    return found;
}

INLINE vec RING(add_to)(const double *old, vec a, vec b) {
    return RING(finish)(RING(add)(RING(begin)(load(old)), a, b));
}

TARGET static void RING(look_up)(double *out, const kp_lookup *weights, const double *in,
                                 ptrdiff_t columns) {
    const kp_lookup all = *weights;
    for (ptrdiff_t c = 0; c < columns; c += LANES)
        store(out + c, RING(add_to)(out + c, RING(looked_up)(all, c), load(in + c)));
}

TARGET static void RING(look_up_back)(const double *d_out, const kp_lookup *weights,
                                      const double *in, double *d_in, double *gradient,
                                      ptrdiff_t columns) {
    if (!HAS_GRADIENT) return;
    const kp_lookup all = *weights;
    for (ptrdiff_t c = 0; c < columns; c += LANES) {
        store(d_in + c, RING(add_to)(d_in + c, RING(looked_up)(all, c), load(d_out + c)));
        /* Lanes may share an entry, so they go one by one. */
        UNROLL for (int lane = 0; lane < LANES; lane++) {
            double *const entry = gradient + all.left[c + lane] + all.right[c + lane];
            *entry = RING(add_one)(*entry, d_out[c + lane], in[c + lane]);
        }
    }
}
