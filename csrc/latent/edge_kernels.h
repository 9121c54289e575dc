/* The primitives of edges.h, for the instruction set that SET, TARGET and LANES describe. */
#define INLINE TARGET static inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 8")
#define ROLLED _Pragma("GCC unroll 1")
#define VEC SET(vec)
#define AT(address) (*(VEC *)(address))
/* A tile is up to TILE rows of 8 columns, whose sums do not wait for each other. */
#define PARTS (8 / LANES)
#define EACH_PART UNROLL for (int p = 0; p < PARTS; p++)
#define EACH_ROW UNROLL for (int r = 0; r < rows; r++)
#define TILE (LANES == 2 ? 2 : 4)

typedef double VEC __attribute__((vector_size(LANES * 8), aligned(8), may_alias));

INLINE double SET(sum_lanes)(VEC v) {
#if LANES == 8
    v += (VEC){v[4], v[5], v[6], v[7], v[0], v[1], v[2], v[3]};
    v += (VEC){v[2], v[3], v[0], v[1], v[6], v[7], v[4], v[5]};
#elif LANES == 4
    v += (VEC){v[2], v[3], v[0], v[1]};
#endif
    return v[0] + v[1];
}

INLINE void SET(up_rows)(const kp_block block, const ptrdiff_t a, const int rows, double factor,
                         const double *left, const double *right, double *parent) {
    const ptrdiff_t plane = block.lefts * block.rights;
    VEC totals[4] = {{0}};
    ROLLED for (ptrdiff_t c = 0; c < block.rights; c += 8) {
        const double *weights = block.weights + a * plane + c;
        VEC sums[4][PARTS] = {{{0}}};
        ROLLED for (ptrdiff_t b = 0; b < block.lefts; b++, weights += block.rights) {
            EACH_ROW EACH_PART sums[r][p] += left[b] * AT(weights + r * plane + p * LANES);
        }
        EACH_ROW EACH_PART totals[r] += sums[r][p] * AT(right + c + p * LANES);
    }
    EACH_ROW parent[a + r] += factor * SET(sum_lanes)(totals[r]);
}

TARGET static void SET(up)(const kp_block *block, double factor, const double *left,
                           const double *right, double *parent) {
    const kp_block all = *block;
    ptrdiff_t a = 0;
    for (; a + TILE <= all.parents; a += TILE)
        SET(up_rows)(all, a, TILE, factor, left, right, parent);
    ROLLED for (; a < all.parents; a++) SET(up_rows)(all, a, 1, factor, left, right, parent);
}

INLINE double SET(down_rows)(const kp_block block, const ptrdiff_t b, const int rows, double factor,
                             const double *left, const double *right, const double *d_parent,
                             double *d_left, double *d_right, double *gradient, const int counts) {
    const ptrdiff_t plane = block.lefts * block.rights;
    VEC totals[4] = {{0}};
    ROLLED for (ptrdiff_t c = 0; c < block.rights; c += 8) {
        VEC sums[4][PARTS] = {{{0}}}, pairs[4][PARTS];
        EACH_ROW EACH_PART pairs[r][p] = factor * left[b + r] * AT(right + c + p * LANES);
        ptrdiff_t at = b * block.rights + c;
        ROLLED for (ptrdiff_t a = 0; a < block.parents; a++, at += plane) {
            const double outer = d_parent[a];
            EACH_ROW EACH_PART {
                const ptrdiff_t here = at + r * block.rights + p * LANES;
                sums[r][p] += outer * AT(block.weights + here);
                if (counts) AT(gradient + here) += outer * pairs[r][p];
            }
        }
        EACH_PART {
            VEC share = {0};
            EACH_ROW share += left[b + r] * sums[r][p];
            EACH_ROW totals[r] += sums[r][p] * AT(right + c + p * LANES);
            AT(d_right + c + p * LANES) += factor * share;
        }
    }
    double total = 0;
    EACH_ROW {
        const double share = factor * SET(sum_lanes)(totals[r]);
        d_left[b + r] += share;
        total += share * left[b + r];
    }
    return total;
}

INLINE double SET(down_all)(const kp_block block, double factor, const double *left,
                            const double *right, const double *d_parent, double *d_left,
                            double *d_right, double *gradient, const int counts) {
    double total = 0;
    ptrdiff_t b = 0;
    for (; b + TILE <= block.lefts; b += TILE)
        total += SET(down_rows)(block, b, TILE, factor, left, right, d_parent, d_left, d_right,
                                gradient, counts);
    ROLLED for (; b < block.lefts; b++)
        total += SET(down_rows)(block, b, 1, factor, left, right, d_parent, d_left, d_right,
                                gradient, counts);
    return total;
}

TARGET static double SET(down)(const kp_block *block, double factor, const double *left,
                               const double *right, const double *d_parent, double *d_left,
                               double *d_right, double *gradient) {
    if (gradient)
        return SET(down_all)(*block, factor, left, right, d_parent, d_left, d_right, gradient, 1);
    return SET(down_all)(*block, factor, left, right, d_parent, d_left, d_right, NULL, 0);
}

static const kp_edge_primitives SET(edges) = {SET(up), SET(down)};

#undef SET
#undef TARGET
#undef LANES
#undef INLINE
#undef UNROLL
#undef ROLLED
#undef VEC
#undef AT
#undef PARTS
#undef EACH_PART
#undef EACH_ROW
#undef TILE
