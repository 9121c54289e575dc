"""Chooses the instruction set. `KUPIEC_ISA` forces one."""

from kupiec.errors import KupiecError

from libc.stdlib cimport getenv


cdef extern from "primitives.h" nogil:
    ctypedef struct InstructionSet "kp_instruction_set":
        const char* name
        const Primitives* semirings[3]
        double (*multiply_adds)(long rounds) noexcept nogil

    const InstructionSet* kp_supported(int index)


def supported_sets():
    """The names of the instruction sets that this processor runs, best first."""
    names = []
    while kp_supported(len(names)) != NULL:
        names.append(kp_supported(len(names)).name.decode())
    return names


SUPPORTED = supported_sets()


cdef const InstructionSet* chosen() except NULL:
    cdef const char* forced = getenv("KUPIEC_ISA")
    if forced == NULL or not forced[0]:
        return kp_supported(0)
    name = forced.decode("utf-8", "replace")
    if name not in SUPPORTED:
        raise KupiecError(f"KUPIEC_ISA is {name!r}, but this processor has {', '.join(SUPPORTED)}")
    return kp_supported(SUPPORTED.index(name))


cdef const Primitives* primitives_for(int semiring) except NULL:
    if not SUM <= semiring <= LOG_SUM:
        raise ValueError(f"no semiring {semiring}")
    return chosen().semirings[semiring]


def instruction_set():
    """The name of the instruction set in use."""
    return chosen().name.decode()


def multiply_adds(long rounds):
    """Run multiply-adds in registers alone, and return how many. Timed, it gives a core's peak."""
    cdef const InstructionSet* instructions = chosen()
    cdef double count
    with nogil:
        count = instructions.multiply_adds(rounds)
    return count
