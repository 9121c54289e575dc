#ifdef __x86_64__
#include <immintrin.h>

#define INSTRUCTION_SET kp_avx2
#define INSTRUCTION_SET_NAME "avx2"
#define TARGET __attribute__((target("avx2,fma")))
#define LANES 4
#define REGISTERS 16
#define VECTOR_MAX _mm256_max_pd
#define DIFFERING_LANES(a, b) _mm256_movemask_pd(_mm256_cmp_pd(a, b, _CMP_NEQ_UQ))
#include "instruction_set.h"
#endif
