/* Vectors of LANES doubles, and the functions on them that the semirings need. */
#include <string.h>

#define INLINE TARGET static inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 32")
#define ROLLED _Pragma("GCC unroll 1")

typedef double vec __attribute__((vector_size(LANES * 8)));
typedef uint64_t bits __attribute__((vector_size(LANES * 8)));

INLINE vec load(const double *from) {
    vec v;
    memcpy(&v, from, sizeof v);
    return v;
}

INLINE void store(double *to, vec v) { memcpy(to, &v, sizeof v); }

INLINE vec splat(double x) { return x - (vec){0}; }

INLINE vec choose(bits mask, vec yes, vec no) {
    return (vec)((mask & (bits)yes) | (~mask & (bits)no));
}

/* Lane i of the result is lane i ^ distance. */
INLINE vec swap_lanes(vec v, const int distance) {
    vec swapped = v;
    UNROLL for (int lane = 0; lane < LANES; lane++) swapped[lane] = v[lane ^ distance];
    return swapped;
}

/* Rows become columns, by exchanging ever smaller squares across the diagonal. */
INLINE void transpose_square(vec rows[LANES]) {
    UNROLL for (int side = LANES / 2; side > 0; side /= 2) {
        UNROLL for (int row = 0; row < LANES; row++) {
            if (row & side) continue;
            const vec upper = rows[row], lower = rows[row + side];
            vec new_upper = upper, new_lower = lower;
            UNROLL for (int lane = 0; lane < LANES; lane++) {
                new_upper[lane] = lane & side ? lower[lane ^ side] : upper[lane];
                new_lower[lane] = lane & side ? lower[lane] : upper[lane ^ side];
            }
            rows[row] = new_upper, rows[row + side] = new_lower;
        }
    }
}

#define LN2_HIGH 0x1.62e42feep-1
#define LN2_LOW 0x1.a39ef35793c76p-33

/* exp(x) for x <= 0, to about one unit in the last place; 0 below -700 and for NaN. */
INLINE vec exp_of_gap(vec x) {
    const bits in_range = (bits)(x > -700.0);
    x = choose(in_range, x, splat(0));
    /* Adding 1.5 * 2^52 rounds to an integer and leaves it in the low bits. */
    const vec shifted = x * 0x1.71547652b82fep0 + 0x1.8p52;
    const vec twos = shifted - 0x1.8p52;
    const vec rest = x - twos * LN2_HIGH - twos * LN2_LOW;
    double coefficient = 1.0 / 6227020800.0; /* 1 / 13! */
    vec series = splat(coefficient);
    UNROLL for (int n = 13; n > 0; n--) series = series * rest + (coefficient *= n);
    series = choose((bits)(x == 0.0), splat(1), series);
    return (vec)(((bits)series + ((bits)shifted << 52)) & in_range);
}

/* log(x) for finite x >= 1. */
INLINE vec log_of_total(vec x) {
    const uint64_t root_half = 0x3FE6A09E667F3BCD;
    const bits exponent = ((bits)x - root_half) >> 52;
    const vec mantissa = (vec)((bits)x - (exponent << 52));
    const vec twos = (vec)(exponent | 0x4330000000000000) - 0x1p52;
    const vec s = (mantissa - 1.0) / (mantissa + 1.0);
    vec series = splat(2.0 / 21);
    UNROLL for (int n = 19; n > 0; n -= 2) series = series * (s * s) + 2.0 / n;
    return twos * LN2_HIGH + (twos * LN2_LOW + s * series);
}
