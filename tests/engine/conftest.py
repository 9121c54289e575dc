from collections import defaultdict

import pytest

from kupiec.inference.job import Job
from kupiec.inference.summing import Summer
from tests.engine.routes import FORCED, names_of


@pytest.fixture(autouse=True)
def routes_taken():
    """The routes on which each router ran a trellis. A forced route must be all of them."""
    taken, trellis = defaultdict(set), Job.trellis

    def spy(job, route, *arguments, **options):
        taken[job._router].add(route)
        return trellis(job, route, *arguments, **options)

    FORCED.clear()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Job, "trellis", spy)
        yield taken
    for router, name in FORCED.items():
        names = [names_of(route) for route in taken[router]]
        assert any(name in found for found in names), f"the {name} route never ran"
        allowed = {name, "dense"} if name == "packed" else {name}  # Bare sentences are not packed.
        assert all(allowed & found for found in names), f"{names} ran in place of {name}"


@pytest.fixture
def passes(monkeypatch):
    """The (semiring, is an upper bound) of every pass that is run."""
    seen, score = [], Summer._score

    def spy(self, batch, semiring, bound=False):
        seen.append((semiring, bound))
        return score(self, batch, semiring, bound)

    monkeypatch.setattr(Summer, "_score", spy)
    return seen
