"""The grid of points, and the two bounds that each should keep."""

import random
from collections.abc import Iterator
from typing import NamedTuple

from benchmarks.sweep.families import FAMILIES
from benchmarks.sweep.routes import Contest
from kupiec.core.batch import Batch
from kupiec.model import lower
from kupiec.text.corpus import blocks

LENGTHS = [5 * 2**doublings for doublings in range(11)]
BATCHES = (1, 8, 64)
# The choice should be this near the best route. Time may also grow this much faster than work,
# which is three times the time for twice the work.
BOUND = 1.5
MORE_LOOKS = 3


class Point(NamedTuple):
    """`symbols` counts the grammar's rules and their right sides, and `work` is nominal."""

    family: str
    size: str
    task: str
    length: int
    batch: int
    symbols: int
    work: float
    choice: str
    seconds: float
    rivals: dict[str, float]

    @property
    def name(self):
        return f"{self.family} {self.size}, {self.task}, {self.batch} × {self.length}"

    @property
    def regret(self):
        """The time, over that of the best route."""
        return self.seconds / min([self.seconds, *self.rivals.values()])


class Step(NamedTuple):
    """A point, and a neighbour with a smaller grammar, length or batch."""

    point: Point
    smaller: Point

    @property
    def excess(self):
        """How much faster than work the time grows."""
        point, smaller = self
        return point.seconds / smaller.seconds / max(point.work / smaller.work, 1)


def sweep(inputs, family, tasks, longest_seconds) -> tuple[list[Point], list[Step]]:
    """A shared machine's speed drifts, so what is out of bounds is timed again, side by side."""
    grid = list(_grid(inputs, family, tasks, longest_seconds))
    settings = {point.name: (contest, batch) for point, contest, batch in grid}

    def contested(point):
        contest, batch = settings[point.name]
        seconds, rivals = contest.times(batch)
        again = point._replace(seconds=seconds, rivals=rivals)
        return min(point, again, key=lambda one: one.regret)

    def repeated(step):
        times = [contest.seconds(batch) for contest, batch in (settings[p.name] for p in step)]
        again = Step(*(p._replace(seconds=time) for p, time in zip(step, times, strict=True)))
        return min(step, again, key=lambda one: one.excess)

    points = [point for point, _, _ in grid]
    steps = list(steps_between(points))
    for _ in range(MORE_LOOKS):
        points = [contested(point) if point.regret > BOUND else point for point in points]
        steps = [repeated(step) if step.excess > BOUND else step for step in steps]
    return points, steps


def _grid(inputs, family, tasks, longest_seconds) -> Iterator[tuple[Point, Contest, Batch]]:
    """Lengths double, and batches grow, while the next point should take less than this."""
    make, sizes = FAMILIES[family]
    for size in sizes:
        case = make(inputs, size)
        lowered = lower(case.model)
        symbols = len(lowered.table) + len(lowered.table.rhs)
        for task in tasks:
            contest, lengths = Contest(case.model, task), LENGTHS
            power = max(case.power, 2 * (task == "posteriors"))
            for count in BATCHES[: 1 if task == "prefixes" else None]:
                brief = []
                for length in lengths:
                    rng = random.Random(length)
                    corpus = [case.sentence(rng, length) for _ in range(count)]
                    batch = Batch.joined([*map(lowered.vocabulary.encode, blocks(corpus))])
                    work = symbols * float((batch.lengths.astype(float) ** power).sum())
                    place = family, str(size), task, length, count
                    point = Point(
                        *place, symbols, work, contest.choice(batch), *contest.times(batch)
                    )
                    yield point, contest, batch
                    if 8 * point.seconds < longest_seconds:
                        brief.append(length)
                    if 2**case.power * point.seconds > longest_seconds:
                        break
                lengths = brief


def steps_between(points):
    by_place = {point[:5]: point for point in points}
    for point in points:
        sizes = [str(size) for size in FAMILIES[point.family][1]]
        smaller = (
            point._replace(size=_before(sizes, point.size)),
            point._replace(length=_before(LENGTHS, point.length)),
            point._replace(batch=_before(BATCHES, point.batch)),
        )
        for other in filter(None, (by_place.get(place[:5]) for place in smaller)):
            yield Step(point, other)


def _before(values, value):
    return values[values.index(value) - 1] if value != values[0] else None
