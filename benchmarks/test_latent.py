"""Split-merge training and parsing, beside the Berkeley Parser. Scores are labelled F1."""

from copy import copy

import pytest

import kupiec
from benchmarks.peers import berkeley
from benchmarks.report import speed_up, time_ratio
from benchmarks.timing import timed
from kupiec.latent import LatentGrammar

TREES, SENTENCES, LONGEST, PRODUCT = 5000, 500, 40, 4
LONGEST_UNPRUNED = 15  # Longer sentences take seconds each.


class Task:
    """The first trees of the treebank, and the first short ones of the development set."""

    def __init__(self, inputs):
        if inputs.data is None:
            pytest.skip("accuracy needs a real treebank (--data)")
        self.cycles = 1 if inputs.quick else 3
        self.trees = inputs.trees[: TREES // 25 if inputs.quick else TREES]
        short = kupiec.read_trees(inputs.path("craft/dev.mrg"))
        self.gold = [t for t in short if len(t.leaves()) <= LONGEST][: inputs.size(SENTENCES)]
        self.sentences = [tree.leaves() for tree in self.gold]

    def up_to(self, length):
        part = copy(self)
        part.gold = [tree for tree in self.gold if len(tree.leaves()) <= length]
        part.sentences = [tree.leaves() for tree in part.gold]
        return part

    def fit(self, grammars=1):
        return timed(LatentGrammar.fit, self.trees, self.cycles, threads=1, grammars=grammars)

    def parse(self, model, **options):
        def work():
            trees = [found[0].tree for found in model.parse_all(self.sentences, 1, 1, **options)]
            "".join(map(str, trees))
            return trees

        return lambda: timed(work).per(len(self.sentences))

    def f1(self, run):
        return f"F1 {100 * kupiec.evaluation.bracket_scores(self.gold, run.answer).labelled.f1:.1f}"


@pytest.fixture(scope="module")
def task(inputs):
    return Task(inputs)


@pytest.fixture(scope="module")
def fitted():
    """Our parser and their grammar, which take long to make, for the rows that follow."""
    return {}


@pytest.fixture(scope="module")
def jar(pytestconfig):
    return pytestconfig.getoption("--berkeley") or pytest.skip("its jar was not given (--berkeley)")


def ours(task, fitted):
    if "ours" not in fitted:
        fitted["ours"] = task.fit()
    return fitted["ours"]


def theirs(task, fitted, jar, folder):
    if "theirs" not in fitted:
        fitted["theirs"] = berkeley.train(jar, task.trees, task.cycles, folder)
    return fitted["theirs"]


def test_split_merge_berkeley(task, fitted, jar, meter, add_row, tmp_path):
    own, other = meter.compare(
        lambda: ours(task, fitted), lambda: theirs(task, fitted, jar, tmp_path), rounds=1
    )
    workload = f"split-merge, {len(task.trees):,} trees, to cycle {task.cycles}"
    add_row(speed_up(workload, own, "Berkeley Parser", other))


def test_latent_parse_berkeley(task, fitted, jar, meter, add_row, tmp_path):
    grammar = theirs(task, fitted, jar, tmp_path).answer
    other = berkeley.parse(jar, grammar, task.sentences, tmp_path)
    own = meter.best(task.parse(ours(task, fitted).answer))
    peer = f"Berkeley Parser, {task.f1(other)}"
    add_row(speed_up(f"latent parse ({task.f1(own)})", own, peer, other))


def test_latent_product(task, fitted, meter, add_row):
    several, one = meter.compare(
        task.parse(task.fit(PRODUCT).answer), task.parse(ours(task, fitted).answer)
    )
    workload = f"latent parse, product of {PRODUCT} ({task.f1(several)})"
    add_row(time_ratio(workload, several, f"one grammar ({task.f1(one)})", one))


def test_latent_unpruned(task, fitted, meter, add_row):
    model, task = ours(task, fitted).answer, task.up_to(LONGEST_UNPRUNED)
    exact, pruned = meter.compare(task.parse(model, prune=0), task.parse(model), rounds=1)
    workload = f"latent parse, up to {LONGEST_UNPRUNED} words, unpruned ({task.f1(exact)})"
    add_row(time_ratio(workload, exact, f"pruned ({task.f1(pruned)})", pruned))
