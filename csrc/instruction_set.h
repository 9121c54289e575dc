/* Builds the primitives of every semiring for the instruction set that the includer describes.
 *
 * A semiring is a running `total`, which a `begin` or a first `product` starts, `add` (of one
 * product) continues and `finish` ends. `add_one` is all of that on single numbers.
 */
#include <math.h>

#include "primitives.h"
#include "vector.h"

typedef vec sum_total;
INLINE vec sum_begin(vec value) { return value; }
INLINE vec sum_product(vec a, vec b) { return a * b; }
INLINE vec sum_add(vec total, vec a, vec b) { return total + a * b; }
INLINE vec sum_finish(vec total) { return total; }
INLINE double sum_add_one(double total, double a, double b) { return total + a * b; }

typedef vec max_total;
INLINE vec max_begin(vec value) { return value; }
INLINE vec max_product(vec a, vec b) { return a + b; }
INLINE vec max_add(vec total, vec a, vec b) { return VECTOR_MAX(total, a + b); }
INLINE vec max_finish(vec total) { return total; }
INLINE double max_add_one(double total, double a, double b) { return fmax(total, a + b); }

/* The largest term, and the sum relative to it: one exp a term, and one log at the end. */
typedef struct {
    vec largest, relative;
} log_total;
INLINE log_total log_begin(vec value) { return (log_total){value, splat(1)}; }
INLINE log_total log_product(vec a, vec b) { return log_begin(a + b); }
INLINE log_total log_add(log_total total, vec a, vec b) {
    const vec term = a + b;
    const bits leads = (bits)(term > total.largest);
    const vec ratio = exp_of_gap(choose(leads, total.largest - term, term - total.largest));
    return (log_total){choose(leads, term, total.largest),
                       choose(leads, total.relative * ratio + 1.0, total.relative + ratio)};
}
INLINE vec log_finish(log_total total) { return total.largest + log_of_total(total.relative); }
INLINE double log_add_one(double total, double a, double b) {
    return log_finish(log_add(log_begin(splat(total)), splat(a), splat(b)))[0];
}

/* A tile's totals and operands must all stay in registers. */
#if REGISTERS == 32
enum { TILE_ROWS = 8, TILE_VECTORS = 3, PAIR_TILE = 5, PARENT_CHAINS = 7, COUNT_ROWS = 13 };
enum { PANEL_ROWS = 8 };
#else
enum { TILE_ROWS = 6, TILE_VECTORS = 2, PAIR_TILE = 3, PARENT_CHAINS = 6, COUNT_ROWS = 6 };
enum { PANEL_ROWS = 4 };
#endif
enum { PANELS = 3, PRODUCT_VECTORS = 8, COUNT_VECTORS = 2 };

#define RING(name) sum_##name
#define ZERO 0.0
#define ONE 1.0
#define HAS_GRADIENT 1
#define AT_MOST(tile) (tile)
#include "semiring.h"

#define RING(name) max_##name
#define ZERO (-INFINITY)
#define ONE 0.0
#define HAS_GRADIENT 0
#define AT_MOST(tile) (tile)
#include "semiring.h"

/* exp takes all the time, so larger tiles would gain nothing. */
#define RING(name) log_##name
#define ZERO (-INFINITY)
#define ONE 0.0
#define HAS_GRADIENT 1
#define AT_MOST(tile) 1
#include "semiring.h"

TARGET static double multiply_adds(long rounds) {
    enum { CHAINS = REGISTERS * 3 / 4 };
    volatile double opaque = 0.5;
    const vec half = splat(opaque);
    vec chain[CHAINS];
    UNROLL for (int i = 0; i < CHAINS; i++) chain[i] = splat(opaque + i);
    for (long round = 0; round < rounds; round++) {
        UNROLL for (int i = 0; i < CHAINS; i++) chain[i] = chain[i] * half + half;
    }
    UNROLL for (int i = 1; i < CHAINS; i++) chain[0] += chain[i];
    for (int lane = 0; lane < LANES; lane++) opaque = chain[0][lane];
    return (double)rounds * CHAINS * LANES;
}

const kp_instruction_set INSTRUCTION_SET = {
    INSTRUCTION_SET_NAME, {&sum_primitives, &max_primitives, &log_primitives}, multiply_adds};
