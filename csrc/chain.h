/* The arguments of the primitives that walk along a Markov chain.
 *
 * A row has one value for each state, and is padded to whole blocks. Arrays of rows, words and
 * factors are indexed by position.
 */
#ifndef KUPIEC_CHAIN_H
#define KUPIEC_CHAIN_H

#include "primitives.h"

#define KP_MOST_WALKS 8

/* A step at position p is values[a] <- floor + sum_s (words[p][s] * values[s]) * matrix[s][a]. */
typedef struct kp_chain {
    const double *matrix;
    ptrdiff_t states;
    ptrdiff_t direction; /* 1 or -1: what a step adds to the position */
    double floor;
    double *scratch; /* KP_MOST_WALKS * 2 rows */
    const volatile int32_t *stop;
} kp_chain;

/* A walk steps from the position `at` until it has come to `end`. Now and then its values are
 * multiplied by a factor that keeps them in range: a power of two, unless they are logs. */
typedef struct kp_walk {
    double *values;
    const double **words; /* The padding may hold any finite weights. */
    ptrdiff_t at, end;
    double *chart, *factors; /* If there is a chart: the values, and the factor that each got. */
    uint16_t *choices;       /* If not NULL, for maxima: [position][a], the first best s. */
    /* The product of the factors, now and at its least: its log, to base 2 for powers of two. */
    double scale, least_scale;
} kp_walk;

/* Two charts of the same words: the inside one, walked backwards, and the outside one. */
typedef struct kp_meeting {
    const kp_walk *inside, *outside;
    ptrdiff_t states, positions;
    double seed;            /* what makes the products at position 0 posteriors */
    double *const *credits; /* by position: gains the gradient of the word's weights; unpadded */
    double *posteriors;     /* [position][state], unpadded, in plain arithmetic only */
    ptrdiff_t reported;     /* how many positions get those */
} kp_meeting;

static inline void kp_walk_on(const kp_primitives *ops, const kp_chain *chain, kp_walk *walks,
                              int count) {
    ops->walk(chain, walks, count);
}

static inline double kp_meet(const kp_primitives *ops, const kp_meeting *meeting) {
    return ops->meet(meeting);
}

#endif
