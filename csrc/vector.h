/* Vectors of LANES doubles, and the functions on them that the semirings need. */
#include <string.h>

#define INLINE TARGET static inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 32")
#define ROLLED _Pragma("GCC unroll 1")
#define PRAGMA(text) _Pragma(#text)
#define UNROLL_BY(count) PRAGMA(GCC unroll count)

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

/* Half the lanes of a, from lane i on, alternating with those of b. */
#if LANES == 8
#define ZIP(a, b, i) (vec){a[i], b[i], a[i + 1], b[i + 1], a[i + 2], b[i + 2], a[i + 3], b[i + 3]}
#elif LANES == 4
#define ZIP(a, b, i) (vec){a[i], b[i], a[i + 1], b[i + 1]}
#else
#define ZIP(a, b, i) (vec){a[i], b[i]}
#endif

/* Rows become columns after log2(LANES) perfect shuffles. */
INLINE void transpose_square(vec rows[LANES]) {
    UNROLL for (int round = 1; round < LANES; round *= 2) {
        vec old[LANES];
        UNROLL for (int i = 0; i < LANES; i++) old[i] = rows[i];
        UNROLL for (int i = 0; i < LANES / 2; i++) {
            const vec a = old[i], b = old[i + LANES / 2];
            rows[2 * i] = ZIP(a, b, 0), rows[2 * i + 1] = ZIP(a, b, LANES / 2);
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
