"""The peers that users build themselves: where they are, and what stands in for an absent one."""

import pytest

from benchmarks.machine import at_peak
from benchmarks.report import speed_up
from benchmarks.timing import Timed

# The core on which the peers' reference costs were measured, a Zen 5, in multiply-adds a second.
REFERENCE_PEAK = 54e9
# For one run of a peer, since `io` can spin for ever on a file that it misreads.
SECONDS_ALLOWED = 3600


class Program:
    """A peer given by an option. `location` is None if it was not."""

    def __init__(self, name, option, location, real_data, notes):
        self.name, self.location = name, location
        self._absent = f"{name} was not given ({option})"
        self._real_data, self._notes = real_data, notes

    def run(self, measure, reference_seconds):
        """`measure(location)`; or with no program an estimate, which has no answer."""
        if self.location is not None:
            return measure(self.location)
        if not self._real_data:
            pytest.skip(f"{self._absent}, and its cost can be estimated only with --data")
        note = f"{self._absent}: its time is its cost on a reference core, scaled by the peak."
        if note not in self._notes:
            self._notes.append(note)
        return Timed(reference_seconds * REFERENCE_PEAK * at_peak().seconds)

    def row(self, workload, ours, theirs):
        return speed_up(workload, ours, self.name, theirs, self.location is None)
