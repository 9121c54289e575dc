# The primitives of csrc/chain.h.

from libc.stddef cimport ptrdiff_t
from libc.stdint cimport uint16_t

from kupiec.engine.primitives cimport Primitives
from kupiec.engine.trellis cimport StopFlag


cdef extern from "chain.h" nogil:
    enum:
        MOST_WALKS "KP_MOST_WALKS"

    ctypedef struct Chain "kp_chain":
        const double* matrix
        ptrdiff_t states
        ptrdiff_t direction
        double floor
        double* scratch
        const StopFlag* stop

    ctypedef struct Walk "kp_walk":
        double* values
        const double** words
        ptrdiff_t at
        ptrdiff_t end
        double* chart
        double* factors
        uint16_t* choices
        double scale
        double least_scale

    ctypedef struct Meeting "kp_meeting":
        const Walk* inside
        const Walk* outside
        ptrdiff_t states
        ptrdiff_t positions
        double seed
        double** credits
        double* posteriors
        ptrdiff_t reported

    void walk_on "kp_walk_on"(const Primitives* ops, const Chain* chain, Walk* walks, int count)
    double meet "kp_meet"(const Primitives* ops, const Meeting* meeting)
