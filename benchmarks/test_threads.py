"""Two threads against one, beside what two cores make of a loop that shares nothing."""

from dataclasses import replace

import pytest

from benchmarks import machine, work
from benchmarks.report import figure, speed_up

pytestmark = pytest.mark.skipif(len(machine.CORES) < 2, reason="there is only one core")


@pytest.mark.parametrize("name", work.EM_WORKLOADS)
def test_two_threads(inputs, meter, add_row, name):
    with machine.pinned(machine.two_cores()):
        ceiling = machine.two_core_ceiling()
        on_two, on_one = work.named_em(inputs, name, 2), work.named_em(inputs, name, 1)
        two, one = meter.compare(on_two, on_one, rounds=7)
    assert two.answer.log_likelihood == one.answer.log_likelihood
    assert two.answer.probs.tobytes() == one.answer.probs.tobytes()
    targets = () if name == "RNA" else (1.7, 1.9)
    row = speed_up(f"{work.EM_WORKLOADS[name]}, two threads", two, "one thread", one, *targets)
    add_row(replace(row, against=f"{row.against} (ceiling {figure(ceiling)}×)"))
