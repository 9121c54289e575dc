# The C primitives, and the same semirings on single numbers.

from libc.math cimport INFINITY, exp, log, log1p
from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int32_t, uint64_t


cdef extern from "primitives.h" nogil:
    enum:
        BLOCK "KP_BLOCK"
        SUM "KP_SUM"
        MAX "KP_MAX"
        LOG_SUM "KP_LOG_SUM"

    ctypedef struct Grid "kp_grid":
        double* at
        ptrdiff_t down
        ptrdiff_t across

    ctypedef struct PackedRules "kp_rules":
        double* packed
        double* scratch
        ptrdiff_t parents
        ptrdiff_t lefts
        ptrdiff_t rights

    ctypedef struct Spans "kp_spans":
        double** out
        ptrdiff_t column
        double* left
        double* right
        ptrdiff_t stride
        ptrdiff_t left_step
        ptrdiff_t right_step
        ptrdiff_t splits
        ptrdiff_t columns

    ctypedef struct Terms "kp_terms":
        const int32_t* targets
        const int32_t* ends
        const int32_t* first
        const int32_t* second
        ptrdiff_t count
        ptrdiff_t fresh

    ctypedef struct Depth "kp_depth":
        ptrdiff_t most
        ptrdiff_t bias
        const int32_t* limits

    ctypedef struct Rows "kp_rows":
        double** rows
        ptrdiff_t offset
        ptrdiff_t step

    ctypedef struct Lookup "kp_lookup":
        const double* table
        const int32_t* left
        const int32_t* right

    ctypedef struct Primitives "kp_primitives":
        void (*pack_rules)(const PackedRules* rules, const double* weights) noexcept nogil
        void (*apply_rules)(const PackedRules* rules, const Spans* spans) noexcept nogil
        void (*apply_rules_back)(
            const PackedRules* rules, const Spans* spans, ptrdiff_t left_shift,
            ptrdiff_t right_shift, double* gradient,
        ) noexcept nogil
        void (*products)(
            const Terms* terms, const Rows* out, const Rows* a, const Rows* b, const Depth* depth,
            ptrdiff_t columns, const double* initial,
        ) noexcept nogil
        void (*band_products)(
            const Terms* terms, const Grid* out, const Rows* a, const Rows* b, ptrdiff_t across,
            const Depth* depth, ptrdiff_t columns, const double* initial,
        ) noexcept nogil
        void (*weighted_sums)(
            const Terms* terms, double** rows, const double* weights, ptrdiff_t columns,
            const double* initial,
        ) noexcept nogil
        void (*weighted_sums_back)(
            const Terms* terms, double** rows, double** d_rows, const double* weights,
            double* gradient, ptrdiff_t columns, const double* initial,
        ) noexcept nogil
        void (*look_up)(
            double* out, const Lookup* weights, const double* values, ptrdiff_t columns,
            const double* initial,
        ) noexcept nogil
        void (*look_up_counts)(
            double* gradient, const Lookup* weights, const double* a, const double* b,
            ptrdiff_t columns,
        ) noexcept nogil
        void (*skew)(
            const Grid* out, const Grid* rows, ptrdiff_t first, ptrdiff_t end, ptrdiff_t least,
            ptrdiff_t limit, int mirrored,
        ) noexcept nogil
        void (*panel_matmul)(
            double* out, ptrdiff_t out_stride, const double* a, const double* b, ptrdiff_t gap,
            ptrdiff_t panels, ptrdiff_t depth,
        ) noexcept nogil
        void (*transpose)(
            double* out, ptrdiff_t out_stride, double** rows, ptrdiff_t count, ptrdiff_t first,
            ptrdiff_t columns,
        ) noexcept nogil
        void (*matmul)(
            double* out, ptrdiff_t out_stride, const Grid* a, const double* b, ptrdiff_t b_stride,
            ptrdiff_t rows, ptrdiff_t depth, ptrdiff_t columns, const double* initial,
        ) noexcept nogil
        void (*gather_matmul)(
            double** out, double** a, ptrdiff_t rows, const ptrdiff_t* pick, double** b,
            ptrdiff_t depth, ptrdiff_t first, ptrdiff_t end, const double* initial,
        ) noexcept nogil
        void (*add_scaled)(
            double** out, const double* factor, double** row, ptrdiff_t count, ptrdiff_t first,
            ptrdiff_t end,
        ) noexcept nogil
        void (*multiply_rows)(
            double** out, const double* factor, double** a, const double* b, ptrdiff_t count,
            ptrdiff_t columns, const double* initial,
        ) noexcept nogil
        void (*dots)(
            double* out, double** a, double** b, ptrdiff_t count, ptrdiff_t first, ptrdiff_t end
        ) noexcept nogil
        void (*occupancy)(
            uint64_t* out, double** row, ptrdiff_t count, ptrdiff_t first, ptrdiff_t end
        ) noexcept nogil
        void (*fill)(
            double* out, ptrdiff_t stride, ptrdiff_t rows, ptrdiff_t columns, double value
        ) noexcept nogil
        void (*fill_rows)(
            double** rows, const int32_t* chosen, ptrdiff_t count, ptrdiff_t first, ptrdiff_t end,
            double value,
        ) noexcept nogil


cdef extern from "float_mode.h" nogil:
    enum:
        UNDERFLOW "KP_UNDERFLOW"
        OVERFLOW "KP_OVERFLOW"

    ctypedef struct FloatMode "kp_float_mode":
        pass

    void enter_float_mode "kp_enter_float_mode"(FloatMode* saved)
    void leave_float_mode "kp_leave_float_mode"(const FloatMode* saved)
    int take_float_flags "kp_take_float_flags"()


cdef const Primitives* primitives_for(int semiring) except NULL


cdef inline double times(int semiring, double a, double b) noexcept nogil:
    return a * b if semiring == SUM else a + b


cdef inline double plus(int semiring, double a, double b) noexcept nogil:
    if semiring == SUM:
        return a + b
    if a < b:
        a, b = b, a
    return a if semiring == MAX or b == -INFINITY else a + log1p(exp(b - a))


cdef inline double add_product(int semiring, double total, double a, double b) noexcept nogil:
    return plus(semiring, total, times(semiring, a, b))


cdef inline double to_log(int semiring, double value) noexcept nogil:
    return log(value) if semiring == SUM else value


cdef inline double from_log(int semiring, double value) noexcept nogil:
    return exp(value) if semiring == SUM else value


cdef inline ptrdiff_t whole_blocks(ptrdiff_t count) noexcept nogil:
    """The count, rounded up to the primitives' block size."""
    return (count + BLOCK - 1) & -<ptrdiff_t> BLOCK


cdef inline ptrdiff_t next_tile(ptrdiff_t columns, ptrdiff_t most) noexcept nogil:
    """The first of the fewest near-equal tiles that cover the columns, in whole blocks."""
    cdef ptrdiff_t tiles = (columns + most - 1) // most
    return whole_blocks((columns + tiles - 1) // tiles)
