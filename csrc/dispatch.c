/* The run-time choice among instruction sets. */
#include "primitives.h"

extern const kp_instruction_set kp_avx512, kp_avx2, kp_baseline;

const kp_instruction_set *kp_supported(int index) {
    const kp_instruction_set *sets[3];
    int count = 0;
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq"))
        sets[count++] = &kp_avx512;
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        sets[count++] = &kp_avx2;
#endif
    sets[count++] = &kp_baseline;
    return index >= 0 && index < count ? sets[index] : NULL;
}
