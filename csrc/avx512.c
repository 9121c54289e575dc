#ifdef __x86_64__
#include <immintrin.h>

#define INSTRUCTION_SET kp_avx512
#define INSTRUCTION_SET_NAME "avx512"
#define TARGET __attribute__((target("avx512f,avx512dq,fma")))
#define LANES 8
#define REGISTERS 32
#define VECTOR_MAX _mm512_max_pd
#define DIFFERING_LANES(a, b) _mm512_cmp_pd_mask(a, b, _CMP_NEQ_UQ)
#include "instruction_set.h"
#endif
