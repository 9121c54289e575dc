/* What every processor of the architecture has: SSE2, NEON, or the compiler's own vectors. */
#if defined(__x86_64__)
#include <emmintrin.h>
#define VECTOR_MAX _mm_max_pd
#define DIFFERING_LANES(a, b) _mm_movemask_pd(_mm_cmpneq_pd(a, b))
#define REGISTERS 16
#elif defined(__aarch64__)
#include <arm_neon.h>
#define VECTOR_MAX(a, b) ((vec)vmaxq_f64((float64x2_t)(a), (float64x2_t)(b)))
#define REGISTERS 32
#else
#define VECTOR_MAX(a, b) choose((bits)((a) > (b)), a, b)
#define REGISTERS 16
#endif

#ifndef DIFFERING_LANES
#define DIFFERING_LANES(a, b) (((a)[0] != (b)[0]) | ((a)[1] != (b)[1]) << 1)
#endif

#define INSTRUCTION_SET kp_baseline
#define INSTRUCTION_SET_NAME "baseline"
#define TARGET
#define LANES 2
#include "instruction_set.h"
