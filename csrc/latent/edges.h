/* SIMD primitives for one use of a rule whose symbols have subcategories.
 *
 * The rule's weights are a block [parent][left][right]. Its last axis, and so a right child's
 * vector, is padded with zeros to a multiple of KP_BLOCK.
 */
#ifndef KUPIEC_LATENT_EDGES_H
#define KUPIEC_LATENT_EDGES_H

#include <stddef.h>
#include <string.h>

typedef struct {
    const double *weights;
    ptrdiff_t parents, lefts, rights;
} kp_block;

typedef struct {
    /* parent[a] += factor * sum_bc weights[a][b][c] * left[b] * right[c]. */
    void (*up)(const kp_block *block, double factor, const double *left, const double *right,
               double *parent);
    /* Takes d_parent to d_left and d_right, and to `gradient` unless that is NULL. It is laid out
     * like the weights. Returns the dot product of d_parent and what `up` added. */
    double (*down)(const kp_block *block, double factor, const double *left, const double *right,
                   const double *d_parent, double *d_left, double *d_right, double *gradient);
} kp_edge_primitives;

#ifdef __x86_64__
#define SET(name) kp_avx512_##name
#define TARGET __attribute__((target("avx512f,avx512dq,fma")))
#define LANES 8
#include "edge_kernels.h"

#define SET(name) kp_avx2_##name
#define TARGET __attribute__((target("avx2,fma")))
#define LANES 4
#include "edge_kernels.h"
#endif

#define SET(name) kp_baseline_##name
#define TARGET
#define LANES 2
#include "edge_kernels.h"

/* Takes the name of an instruction set that this processor runs. */
static inline const kp_edge_primitives *kp_edge_primitives_for(const char *name) {
#ifdef __x86_64__
    if (!strcmp(name, "avx512")) return &kp_avx512_edges;
    if (!strcmp(name, "avx2")) return &kp_avx2_edges;
#endif
    (void)name;
    return &kp_baseline_edges;
}

#endif
