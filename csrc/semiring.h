/* The primitives of primitives.h for one semiring. Included once for each, with RING, ZERO, ONE,
 * AT_MOST and HAS_GRADIENT defined. Each `_tile` function is inlined with constant sizes, so that
 * its totals live in registers.
 */
#ifndef KUPIEC_SEMIRING_H
#define KUPIEC_SEMIRING_H

/* Runs the statement with `name` as a compile-time constant equal to `size`, from 1 to `limit`. */
#define SIZE_CASE(name, n, limit, ...)                                                             \
    case n:                                                                                        \
        if (n <= (limit)) {                                                                        \
            enum { name = n };                                                                     \
            __VA_ARGS__;                                                                           \
        }                                                                                          \
        break;
#define WITH_CONSTANT(name, size, limit, ...)                                                      \
    switch (size) {                                                                                \
        SIZE_CASE(name, 1, limit, __VA_ARGS__)                                                     \
        SIZE_CASE(name, 2, limit, __VA_ARGS__)                                                     \
        SIZE_CASE(name, 3, limit, __VA_ARGS__)                                                     \
        SIZE_CASE(name, 4, limit, __VA_ARGS__)                                                     \
        SIZE_CASE(name, 5, limit, __VA_ARGS__)                                                     \
        SIZE_CASE(name, 6, limit, __VA_ARGS__)                                                     \
        SIZE_CASE(name, 7, limit, __VA_ARGS__)                                                     \
        SIZE_CASE(name, 8, limit, __VA_ARGS__)                                                     \
        SIZE_CASE(name, 9, limit, __VA_ARGS__)                                                     \
        SIZE_CASE(name, 10, limit, __VA_ARGS__)                                                    \
        SIZE_CASE(name, 11, limit, __VA_ARGS__)                                                    \
        SIZE_CASE(name, 12, limit, __VA_ARGS__)                                                    \
        SIZE_CASE(name, 13, limit, __VA_ARGS__)                                                    \
    }

/* The next tile's size. The last two tiles share what is left, since a thin tile is slow. */
INLINE ptrdiff_t next_tile(ptrdiff_t left, ptrdiff_t most) {
    return left <= most ? left : left < 2 * most ? (left + 1) / 2 : most;
}

INLINE ptrdiff_t whole_blocks(ptrdiff_t count) { return (count + KP_BLOCK - 1) & -KP_BLOCK; }

#define BEGIN(at, initial) RING(begin)((initial) ? splat(*(initial)) : load(at))
#endif

/* The gaps lead from one vector of a row to the next. */
INLINE void RING(matmul_tile)(const int rows, const int vectors, double *out, ptrdiff_t out_stride,
                              ptrdiff_t out_gap, const double *a, ptrdiff_t a_down,
                              ptrdiff_t a_across, const double *b, ptrdiff_t b_stride,
                              ptrdiff_t b_gap, ptrdiff_t depth, const double *initial) {
    RING(total) total[TILE_ROWS][PANELS];
    UNROLL for (int r = 0; r < rows; r++) {
        UNROLL for (int v = 0; v < vectors; v++)
            total[r][v] = BEGIN(out + r * out_stride + v * out_gap, initial);
    }
    for (ptrdiff_t k = 0; k < depth; k++, a += a_across, b += b_stride) {
        vec operand[PANELS];
        UNROLL for (int v = 0; v < vectors; v++) operand[v] = load(b + v * b_gap);
        UNROLL for (int r = 0; r < rows; r++) {
            const vec factor = splat(a[r * a_down]);
            UNROLL for (int v = 0; v < vectors; v++)
                total[r][v] = RING(add)(total[r][v], factor, operand[v]);
        }
    }
    UNROLL for (int r = 0; r < rows; r++) {
        UNROLL for (int v = 0; v < vectors; v++)
            store(out + r * out_stride + v * out_gap, RING(finish)(total[r][v]));
    }
}

TARGET static void RING(matmul)(double *out, ptrdiff_t out_stride, const kp_grid *a,
                                const double *b, ptrdiff_t b_stride, ptrdiff_t rows,
                                ptrdiff_t depth, ptrdiff_t columns, const double *initial) {
    for (ptrdiff_t c = 0, vectors; c < columns; c += vectors * LANES) {
        vectors = next_tile((columns - c) / LANES, AT_MOST(TILE_VECTORS));
        for (ptrdiff_t r = 0, height; r < rows; r += height) {
            height = next_tile(rows - r, AT_MOST(TILE_ROWS));
            WITH_CONSTANT(V, vectors, AT_MOST(TILE_VECTORS),
                WITH_CONSTANT(R, height, AT_MOST(TILE_ROWS),
                    RING(matmul_tile)(R, V, out + r * out_stride + c, out_stride, LANES,
                                      a->at + r * a->down, a->down, a->across, b + c, b_stride,
                                      LANES, depth, initial)))
        }
    }
}

TARGET static void RING(panel_matmul)(double *out, ptrdiff_t out_stride, const double *a,
                                      const double *b, ptrdiff_t gap, ptrdiff_t panels,
                                      ptrdiff_t depth) {
    for (ptrdiff_t p = 0, count; p < panels; p += count) {
        count = next_tile(panels - p, AT_MOST(PANELS));
        for (ptrdiff_t r = 0; r < KP_BLOCK; r += AT_MOST(PANEL_ROWS)) {
            double *const to = out + r * out_stride + p * KP_BLOCK;
            for (ptrdiff_t c = 0; c < KP_BLOCK; c += LANES) {
                WITH_CONSTANT(V, count, AT_MOST(PANELS),
                    RING(matmul_tile)(AT_MOST(PANEL_ROWS), V, to + c, out_stride, KP_BLOCK, a + r,
                                      1, KP_BLOCK, b + p * gap + c, KP_BLOCK, gap, depth, NULL))
            }
        }
    }
}

INLINE void RING(gather_tile)(const int rows, const int vectors, double *const *out,
                              double *const *a, const ptrdiff_t *pick, double *const *b,
                              ptrdiff_t depth, ptrdiff_t c, const double *initial) {
    RING(total) total[TILE_ROWS][TILE_VECTORS];
    UNROLL for (int r = 0; r < rows; r++) {
        UNROLL for (int v = 0; v < vectors; v++)
            total[r][v] = BEGIN(out[r] + c + v * LANES, initial);
    }
    for (ptrdiff_t t = 0; t < depth; t++) {
        UNROLL for (int r = 0; r < rows; r++) {
            const vec factor = splat(a[r][pick[t]]);
            UNROLL for (int v = 0; v < vectors; v++)
                total[r][v] = RING(add)(total[r][v], factor, load(b[t] + c + v * LANES));
        }
    }
    UNROLL for (int r = 0; r < rows; r++) {
        UNROLL for (int v = 0; v < vectors; v++)
            store(out[r] + c + v * LANES, RING(finish)(total[r][v]));
    }
}

TARGET static void RING(gather_matmul)(double *const *out, double *const *a, ptrdiff_t rows,
                                       const ptrdiff_t *pick, double *const *b, ptrdiff_t depth,
                                       ptrdiff_t first, ptrdiff_t end, const double *initial) {
    for (ptrdiff_t c = first, vectors; c < end; c += vectors * LANES) {
        vectors = next_tile((end - c) / LANES, AT_MOST(TILE_VECTORS));
        for (ptrdiff_t r = 0, height; r < rows; r += height) {
            height = next_tile(rows - r, AT_MOST(TILE_ROWS));
            WITH_CONSTANT(V, vectors, AT_MOST(TILE_VECTORS),
                WITH_CONSTANT(R, height, AT_MOST(TILE_ROWS),
                    RING(gather_tile)(R, V, out + r, a + r, pick, b, depth, c, initial)))
        }
    }
}

TARGET static void RING(add_scaled)(double *const *out, const double *factor, double *const *row,
                                    ptrdiff_t count, ptrdiff_t first, ptrdiff_t end) {
    for (ptrdiff_t t = 0; t < count; t++) {
        double *const to = out[t];
        const double *const from = row[t];
        const vec scale = splat(factor[t]);
        for (ptrdiff_t c = first; c < end; c += LANES)
            store(to + c,
                  RING(finish)(RING(add)(RING(begin)(load(to + c)), scale, load(from + c))));
    }
}

TARGET static void RING(multiply_rows)(double *const *out, const double *factor, double *const *a,
                                       const double *b, ptrdiff_t count, ptrdiff_t columns,
                                       const double *initial) {
    for (ptrdiff_t t = 0; t < count; t++, b += columns) {
        double *const to = out[t];
        const double *const from = a[t];
        const vec scale = splat(factor[t]);
        for (ptrdiff_t c = 0; c < columns; c += LANES) {
            const vec product = RING(finish)(RING(product)(load(from + c), load(b + c)));
            store(to + c, RING(finish)(RING(add)(BEGIN(to + c, initial), scale, product)));
        }
    }
}

/* The sum of the lanes. */
INLINE double RING(fold)(RING(total) total) {
    vec folded = RING(finish)(total);
    UNROLL for (int distance = LANES / 2; distance > 0; distance /= 2)
        folded =
            RING(finish)(RING(add)(RING(begin)(folded), splat(ONE), swap_lanes(folded, distance)));
    return folded[0];
}

TARGET static void RING(dots)(double *out, double *const *a, double *const *b, ptrdiff_t count,
                              ptrdiff_t first, ptrdiff_t end) {
    for (ptrdiff_t t = 0; t < count; t++) {
        RING(total) total = RING(begin)(splat(ZERO));
        for (ptrdiff_t c = first; c < end; c += LANES)
            total = RING(add)(total, load(a[t] + c), load(b[t] + c));
        out[t] = RING(fold)(total);
    }
}

TARGET static void RING(occupancy)(uint64_t *out, double *const *row, ptrdiff_t count,
                                   ptrdiff_t first, ptrdiff_t end) {
    const vec zero = splat(ZERO);
    for (ptrdiff_t t = 0; t < count; t++) {
        uint64_t mask = 0;
        for (ptrdiff_t c = first; c < end; c += LANES)
            mask |= (uint64_t)DIFFERING_LANES(load(row[t] + c), zero) << (c & 63);
        out[t] = mask;
    }
}

TARGET static void RING(fill)(double *out, ptrdiff_t stride, ptrdiff_t rows, ptrdiff_t columns,
                              double value) {
    for (ptrdiff_t r = 0; r < rows; r++)
        for (ptrdiff_t c = 0; c < columns; c += LANES) store(out + r * stride + c, splat(value));
}

TARGET static void RING(fill_rows)(double *const *rows, const int32_t *chosen, ptrdiff_t count,
                                   ptrdiff_t first, ptrdiff_t end, double value) {
    for (ptrdiff_t t = 0; t < count; t++) {
        double *const row = rows[chosen[t]];
        for (ptrdiff_t c = first; c < end; c += LANES) store(row + c, splat(value));
    }
}

TARGET static void RING(transpose)(double *out, ptrdiff_t out_stride, double *const *in,
                                   ptrdiff_t rows, ptrdiff_t first, ptrdiff_t columns) {
    for (ptrdiff_t r = 0; r < whole_blocks(rows); r += LANES) {
        for (ptrdiff_t c = 0; c < columns; c += LANES) {
            vec square[LANES];
            UNROLL for (int i = 0; i < LANES; i++)
                square[i] = r + i < rows ? load(in[r + i] + first + c) : splat(ZERO);
            transpose_square(square);
            UNROLL for (int i = 0; i < LANES; i++) store(out + (c + i) * out_stride + r, square[i]);
        }
    }
}

#include "pair_rules.h"
#include "products.h"
#include "walks.h"

static const kp_primitives RING(primitives) = {
    RING(pack_rules), RING(apply_rules), RING(apply_rules_back), RING(products),
    RING(band_products), RING(weighted_sums), RING(weighted_sums_back), RING(look_up),
    RING(look_up_counts), RING(skew), RING(panel_matmul), RING(transpose), RING(matmul),
    RING(gather_matmul), RING(add_scaled), RING(multiply_rows), RING(dots), RING(occupancy),
    RING(fill), RING(fill_rows), RING(walk), RING(meet)};

#undef RING
#undef ZERO
#undef ONE
#undef AT_MOST
#undef HAS_GRADIENT
