# A seeded generator (SplitMix64) that gives the same numbers on every platform.

from libc.stdint cimport uint64_t


cdef struct Random:
    uint64_t state


cdef inline uint64_t next_bits(Random* random) noexcept nogil:
    random.state += 0x9E3779B97F4A7C15ULL
    cdef uint64_t bits = random.state
    bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9ULL
    bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EBULL
    return bits ^ (bits >> 31)


cdef inline void seed_random(Random* random, uint64_t seed) noexcept nogil:
    # Scrambling keeps the streams of neighbouring seeds apart.
    random.state = seed
    random.state = next_bits(random)


cdef inline double uniform(Random* random) noexcept nogil:
    """A number in [0, 1)."""
    return (next_bits(random) >> 11) * (1.0 / 9007199254740992.0)
