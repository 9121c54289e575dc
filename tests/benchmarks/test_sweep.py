"""The sweep's bounds, on made-up times, and that each family runs on all its routes."""

import random

import pytest

from benchmarks.inputs import Inputs
from benchmarks.sweep.__main__ import report
from benchmarks.sweep.families import FAMILIES
from benchmarks.sweep.points import Point, Step, steps_between
from benchmarks.sweep.routes import TASKS, Contest
from kupiec.model import lower
from kupiec.text.corpus import blocks

SMALL = Point("dense", "3", "score", 5, 1, 10, 100.0, "blocks", 1.0, {"sparse": 4.0})
LONGER = SMALL._replace(length=10, work=200.0, seconds=8.0)


def test_a_choice_is_judged_by_the_best_rival():
    assert (SMALL.regret, LONGER.regret, LONGER._replace(rivals={}).regret) == (1, 2, 1)


def test_a_step_is_judged_by_its_work():
    far = SMALL._replace(length=40, work=1.0)
    (step,) = steps_between([SMALL, LONGER, far])
    assert (*step, step.excess) == (LONGER, SMALL, 4.0)


def test_the_report_names_what_is_out_of_bounds():
    *_, row, _, choice, step = report([SMALL, LONGER], [Step(LONGER, SMALL)])
    assert row == "| dense | 2 | 2.00× | 4.00× | 1 |"
    assert choice.endswith("1 × 10: 8.00 s on blocks, 2.00× the time on sparse")
    assert "8.00× the time for 2.00× the work of dense 3, score, 1 × 5" in step


@pytest.mark.filterwarnings("ignore::kupiec.KupiecWarning")
@pytest.mark.parametrize("family", sorted(set(FAMILIES) - {"treebank"}))  # Its trees take long.
def test_the_routes_of_a_family_agree(family, tmp_path):
    """`times` compares each rival's scores with those of the choice."""
    make, sizes = FAMILIES[family]
    case = make(Inputs(None, tmp_path, quick=True), sizes[0])
    (block,) = blocks([case.sentence(random.Random(0), 5)])
    batch = lower(case.model).vocabulary.encode(block)
    for task in TASKS:
        contest = Contest(case.model, task)
        assert contest.choice(batch) not in contest.times(batch)[1]
