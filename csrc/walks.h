/* Walks along a Markov chain, for one semiring.
 *
 * Each step waits for the one before it, so several walks take turns: a few states then keep the
 * pipeline full, and many states make a matrix product. A walk's bits never depend on the others.
 */
#ifndef KUPIEC_WALKS_H
#define KUPIEC_WALKS_H

#include <stdlib.h>

#include "chain.h"

enum { RESCALING_PERIOD = 8, BLOCK_VECTORS = KP_BLOCK / LANES, CHOICE_VECTORS = 4 };
enum { CREDITS_AHEAD = 4, IN_REGISTERS = LANES / 2 };

typedef uint16_t choice_vec __attribute__((vector_size(LANES * 2)));
typedef int32_t index_vec __attribute__((vector_size(LANES * 4)));

#define IS_PLAIN (ONE == 1.0)
#define TIMES(a, b) (IS_PLAIN ? (a) * (b) : (a) + (b))

INLINE double largest_in(const double *row, ptrdiff_t width) {
    vec largest = load(row);
    for (ptrdiff_t c = LANES; c < width; c += LANES) largest = VECTOR_MAX(largest, load(row + c));
    UNROLL for (int distance = LANES / 2; distance > 0; distance /= 2)
        largest = VECTOR_MAX(largest, swap_lanes(largest, distance));
    return largest[0];
}

/* The power of two that brings a value to between 1 and 2, as near as a normal number can. */
INLINE double power_to_one(double value, double *twos) {
    uint64_t word;
    memcpy(&word, &value, sizeof word);
    const int64_t wanted = value > 0 ? 1023 - (int64_t)(word >> 52) : 0;
    const int64_t exponent = wanted < -1022 ? -1022 : wanted;
    word = (uint64_t)(exponent + 1023) << 52;
    memcpy(&value, &word, sizeof word);
    *twos = (double)exponent;
    return value;
}

INLINE void prefetch_row(const double *row, ptrdiff_t width) {
    for (ptrdiff_t c = 0; c <= width; c += KP_BLOCK) __builtin_prefetch(row + c);
}

/* A step of maxima in some columns, which also notes the first `count` columns' choices. */
INLINE void choose_tile(const int vectors, double *out, uint16_t *choices, ptrdiff_t count,
                        const double *arcs, const double *matrix, ptrdiff_t states,
                        ptrdiff_t width) {
    vec best[CHOICE_VECTORS], from[CHOICE_VECTORS], state = splat(0);
    UNROLL for (int v = 0; v < vectors; v++)
        best[v] = splat(arcs[0]) + load(matrix + v * LANES), from[v] = state;
    _Pragma("GCC unroll 7") for (ptrdiff_t s = 1; s < states; s++) {
        state += 1.0;
        UNROLL for (int v = 0; v < vectors; v++) {
            const vec term = splat(arcs[s]) + load(matrix + s * width + v * LANES);
            from[v] = choose((bits)(term > best[v]), state, from[v]);
            best[v] = VECTOR_MAX(best[v], term);
        }
    }
    choice_vec narrowed[CHOICE_VECTORS];
    UNROLL for (int v = 0; v < vectors; v++) {
        store(out + v * LANES, best[v]);
        narrowed[v] =
            __builtin_convertvector(__builtin_convertvector(from[v], index_vec), choice_vec);
    }
    if (count >= vectors * LANES)
        memcpy(choices, narrowed, vectors * sizeof *narrowed);
    else if (count > 0)
        memcpy(choices, narrowed, count * sizeof *choices);
}
#endif

INLINE double RING(rescale)(kp_walk *walk, double *values, ptrdiff_t width, double floor) {
    const double largest = largest_in(values, width);
    double added = largest > ZERO ? -largest : 0;
    const double factor = IS_PLAIN ? power_to_one(largest, &added) : added;
    for (ptrdiff_t c = 0; c < width; c += LANES)
        store(values + c, IS_PLAIN ? floor + load(values + c) * factor : load(values + c) + factor);
    walk->scale += added;
    walk->least_scale = walk->scale < walk->least_scale ? walk->scale : walk->least_scale;
    return factor;
}

/* Steps `first` to `end` of some walks, counted from each one's `at`, when the states fit a block.
 * The values come from `rows` and go back there, and stay in registers in between. */
INLINE void RING(narrow_steps)(const int states, const int together, const kp_chain *chain,
                               kp_walk *const *walks, double *rows, ptrdiff_t first,
                               ptrdiff_t end) {
    const ptrdiff_t direction = chain->direction;
    const double floor = chain->floor;
    const int charted = HAS_GRADIENT && walks[0]->chart;
    double matrix[KP_BLOCK * KP_BLOCK], values[IN_REGISTERS][KP_BLOCK];
    kp_walk own[IN_REGISTERS];
    UNROLL for (int c = 0; c < states * KP_BLOCK; c += LANES)
        store(matrix + c, load(chain->matrix + c));
    UNROLL for (int w = 0; w < together; w++) {
        own[w] = *walks[w], own[w].words += own[w].at;
        if (charted) own[w].chart += own[w].at * KP_BLOCK, own[w].factors += own[w].at;
        if (!HAS_GRADIENT) own[w].choices += own[w].at * states;
        UNROLL for (int c = 0; c < KP_BLOCK; c += LANES)
            store(values[w] + c, load(rows + w * KP_BLOCK + c));
    }
    for (ptrdiff_t step = first, gone = first * direction; step < end; step++, gone += direction) {
        if (step % RESCALING_PERIOD == 0) {
            if (*chain->stop) break;
            UNROLL for (int w = 0; w < together; w++) {
                const double factor = RING(rescale)(&own[w], values[w], KP_BLOCK, floor);
                if (charted) own[w].factors[gone] = factor;
            }
        } else if (charted) {
            UNROLL for (int w = 0; w < together; w++) own[w].factors[gone] = ONE;
        }
        UNROLL for (int w = 0; w < together; w++) {
            double arcs[KP_BLOCK];
            UNROLL for (int c = 0; c < KP_BLOCK; c += LANES) {
                if (charted) store(own[w].chart + gone * KP_BLOCK + c, load(values[w] + c));
                store(arcs + c, TIMES(load(own[w].words[gone] + c), load(values[w] + c)));
            }
            if (!HAS_GRADIENT) {
                choose_tile(BLOCK_VECTORS, values[w], own[w].choices + gone * states, states, arcs,
                            matrix, states, KP_BLOCK);
                continue;
            }
            UNROLL for (int c = 0; c < KP_BLOCK; c += LANES) {
                RING(total) total = RING(begin)(splat(floor));
                UNROLL for (int s = 0; s < states; s++)
                    total = RING(add)(total, splat(arcs[s]), load(matrix + s * KP_BLOCK + c));
                store(values[w] + c, RING(finish)(total));
            }
        }
    }
    UNROLL for (int w = 0; w < together; w++) {
        walks[w]->scale = own[w].scale, walks[w]->least_scale = own[w].least_scale;
        UNROLL for (int c = 0; c < KP_BLOCK; c += LANES)
            store(rows + w * KP_BLOCK + c, load(values[w] + c));
    }
}

/* The same for any number of states, with the values in the first rows of the scratch. */
TARGET static void RING(wide_steps)(const kp_chain *chain, kp_walk *const *walks, int count,
                                    ptrdiff_t first, ptrdiff_t end) {
    const ptrdiff_t states = chain->states, width = whole_blocks(states);
    const double *const matrix = chain->matrix, floor = chain->floor;
    double *const all_values = chain->scratch, *const all_arcs = all_values + KP_MOST_WALKS * width;
    const kp_grid arc_grid = {all_arcs, width, 1};
    for (ptrdiff_t step = first; step < end && !*chain->stop; step++) {
        for (int w = 0; w < count; w++) {
            kp_walk *const walk = walks[w];
            const ptrdiff_t position = walk->at + step * chain->direction;
            const double *const word = walk->words[position];
            double *const values = all_values + w * width, *const arcs = all_arcs + w * width;
            double *const row = walk->chart ? walk->chart + position * width : NULL;
            const double factor =
                step % RESCALING_PERIOD ? ONE : RING(rescale)(walk, values, width, floor);
            if (row) walk->factors[position] = factor;
            prefetch_row(walk->words[position + chain->direction], width);
            for (ptrdiff_t c = 0; c < width; c += LANES) {
                const vec value = load(values + c);
                if (row) store(row + c, value);
                store(arcs + c, TIMES(load(word + c), value));
            }
            for (ptrdiff_t c = 0, vectors; !HAS_GRADIENT && c < width; c += vectors * LANES) {
                vectors = next_tile((width - c) / LANES, CHOICE_VECTORS);
                WITH_CONSTANT(V, vectors, CHOICE_VECTORS,
                    choose_tile(V, values + c, walk->choices + position * states + c, states - c,
                                arcs, matrix + c, states, width))
            }
        }
        if (HAS_GRADIENT)
            RING(matmul)(all_values, width, &arc_grid, matrix, width, count, states, width, &floor);
    }
}

TARGET static void RING(steps)(const kp_chain *chain, kp_walk *const *walks, int count,
                               ptrdiff_t first, ptrdiff_t end) {
    enum { NARROW = AT_MOST(KP_BLOCK), TOGETHER = AT_MOST(IN_REGISTERS) };
    if (chain->states > NARROW) {
        RING(wide_steps)(chain, walks, count, first, end);
        return;
    }
    for (int w = 0, together; w < count; w += together) {
        double *const rows = chain->scratch + w * KP_BLOCK;
        together = count - w >= TOGETHER ? TOGETHER : 1;
        WITH_CONSTANT(S, chain->states, NARROW,
            if (TOGETHER > 1 && together > 1)
                RING(narrow_steps)(S, TOGETHER, chain, walks + w, rows, first, end);
            else
                RING(narrow_steps)(S, 1, chain, walks + w, rows, first, end))
    }
}

TARGET static void RING(walk)(const kp_chain *chain, kp_walk *walks, int count) {
    const ptrdiff_t width = whole_blocks(chain->states), bytes = width * sizeof(double);
    kp_walk *longest_first[KP_MOST_WALKS];
    for (int w = 0; w < count; w++) {
        int place = w;
        for (; place > 0; place--) {
            const kp_walk *const other = longest_first[place - 1];
            if (labs(other->end - other->at) >= labs(walks[w].end - walks[w].at)) break;
            longest_first[place] = longest_first[place - 1];
        }
        longest_first[place] = &walks[w];
    }
    for (int w = 0; w < count; w++)
        memcpy(chain->scratch + w * width, longest_first[w]->values, bytes);
    for (ptrdiff_t done = 0; count > 0; count--) {
        kp_walk *const shortest = longest_first[count - 1];
        const ptrdiff_t steps = (shortest->end - shortest->at) * chain->direction;
        if (done < steps) RING(steps)(chain, longest_first, count, done, steps);
        done = steps, shortest->at = shortest->end;
        memcpy(shortest->values, chain->scratch + (count - 1) * width, bytes);
        if (shortest->chart) {
            memcpy(shortest->chart + shortest->end * width, shortest->values, bytes);
            shortest->factors[shortest->end] = ONE;
        }
    }
}

/* `few` is the number of states if they fit a block, and else 0. */
INLINE double RING(meet_states)(const int few, const kp_meeting *meeting) {
    const ptrdiff_t states = few ? few : meeting->states, width = whole_blocks(states);
    const ptrdiff_t positions = meeting->positions, reported = meeting->reported;
    double *const posteriors = meeting->posteriors;
    const kp_walk inside = *meeting->inside, outside = *meeting->outside;
    double *const *const credits = meeting->credits;
    double seed = meeting->seed;
    vec total = splat(0);
    for (ptrdiff_t p = 0; p < positions; p++) {
        double *const below = inside.chart + p * width, *const above = outside.chart + p * width;
        double *const credit = credits[p];
        const double *const word = inside.words[p];
        if (!few && p + CREDITS_AHEAD < positions) prefetch_row(credits[p + CREDITS_AHEAD], width);
        if (p && outside.factors[p] != ONE)
            seed = IS_PLAIN ? seed / outside.factors[p] : seed - outside.factors[p];
        const double factor = inside.factors[p];
        _Pragma("GCC unroll 4") for (ptrdiff_t c = 0; c < width; c += LANES) {
            const vec weight = load(word + c), after = load(below + c);
            const vec before = TIMES(splat(seed), load(above + c));
            const vec gradient = TIMES(before, after);
            const vec posterior = TIMES(gradient, weight);
            if (IS_PLAIN) total += posterior;
            if (IS_PLAIN && p < reported && c < states)
                memcpy(posteriors + p * states + c, &posterior,
                       (c + LANES <= states ? LANES : states - c) * sizeof(double));
            store(below + c, TIMES(weight, after));
            store(above + c, TIMES(TIMES(before, weight), splat(factor)));
            if (c + LANES <= states) {
                const RING(total) sum = RING(begin)(load(credit + c));
                store(credit + c, RING(finish)(RING(add)(sum, splat(ONE), gradient)));
                continue;
            }
            /* Rows that overlapped would each wait for the store of the other. */
            UNROLL for (int lane = 0; lane < (IS_PLAIN ? LANES - 1 : 0); lane++)
                if (c + lane < states) credit[c + lane] += gradient[lane];
            for (int lane = 0; !IS_PLAIN && c + lane < states; lane++)
                credit[c + lane] = RING(add_one)(credit[c + lane], ONE, gradient[lane]);
        }
        if (factor != ONE) seed = TIMES(seed, factor);
    }
    double sum = 0;
    UNROLL for (int lane = 0; lane < LANES; lane++) sum += total[lane];
    return sum;
}

TARGET static double RING(meet)(const kp_meeting *meeting) {
    if (!HAS_GRADIENT) return 0;
    WITH_CONSTANT(FEW, meeting->states, AT_MOST(KP_BLOCK), return RING(meet_states)(FEW, meeting))
    return RING(meet_states)(0, meeting);
}
