"""Two threads against one, beside what two cores make of two runs that share nothing."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

from benchmarks import machine, work
from benchmarks.report import figure, speed_up

pytestmark = pytest.mark.skipif(len(machine.CORES) < 2, reason="there is only one core")


def side_by_side(iteration):
    """The seconds for each iteration done, when each of two threads does one of its own."""
    with ThreadPoolExecutor(2) as pool:
        runs = [pool.submit(iteration) for _ in range(2)]
    return 1 / sum(1 / run.result().seconds for run in runs)


@pytest.mark.parametrize("name", work.EM_WORKLOADS)
def test_two_threads(inputs, meter, add_row, name):
    on_two, on_one = work.named_em(inputs, name, 2), work.named_em(inputs, name, 1)
    apart = []

    def others():
        apart.append(side_by_side(on_one))
        return on_one()

    with machine.pinned(machine.two_cores()):
        two, one = meter.compare(on_two, others, rounds=21)
    assert two.answer.log_likelihood == one.answer.log_likelihood
    assert two.answer.probs.tobytes() == one.answer.probs.tobytes()
    row = speed_up(f"{work.EM_WORKLOADS[name]}, two threads", two, "one thread", one)
    ceiling = figure(one.seconds / min(apart))
    add_row(replace(row, against=f"{row.against} (ceiling {ceiling}×)"))
