/* Tells whether a kernel left the range of doubles, and on x86-64 flushes subnormals to zero.
 *
 * Subnormal operands make those processors up to a hundred times slower, and EM produces many.
 */
#ifndef KUPIEC_FLOAT_MODE_H
#define KUPIEC_FLOAT_MODE_H

#include <fenv.h>

enum { KP_UNDERFLOW = 1, KP_OVERFLOW = 2 };

#if defined(__x86_64__)
#include <xmmintrin.h>

typedef unsigned kp_float_mode;

static inline void kp_enter_float_mode(kp_float_mode *saved) {
    *saved = _mm_getcsr();
    _mm_setcsr(0x9FC0); /* flush to zero, subnormals read as zero, no traps, round to nearest */
}

static inline void kp_leave_float_mode(const kp_float_mode *saved) { _mm_setcsr(*saved); }

/* The flags raised since the last call. */
static inline int kp_take_float_flags(void) {
    const unsigned state = _mm_getcsr();
    _mm_setcsr(state & ~0x3Fu);
    return (state & 0x10 ? KP_UNDERFLOW : 0) | (state & 0x09 ? KP_OVERFLOW : 0);
}

#else

typedef fenv_t kp_float_mode;

static inline void kp_enter_float_mode(kp_float_mode *saved) { feholdexcept(saved); }

static inline void kp_leave_float_mode(const kp_float_mode *saved) { fesetenv(saved); }

static inline int kp_take_float_flags(void) {
    const int raised = fetestexcept(FE_ALL_EXCEPT);
    feclearexcept(FE_ALL_EXCEPT);
    return (raised & FE_UNDERFLOW ? KP_UNDERFLOW : 0) |
           (raised & (FE_OVERFLOW | FE_INVALID) ? KP_OVERFLOW : 0);
}

#endif
#endif
