"""Folding RNA: beside TORNADO, and at the length of a genome."""

import subprocess
import sys

import pytest

import kupiec
from benchmarks import genome, work
from benchmarks.peers import tornado
from benchmarks.report import megabytes, speed_up, time_ratio
from benchmarks.timing import timed
from kupiec import rna

STEP = 5  # TORNADO takes minutes over the whole test set.
LONG, SHORT = 100_000, 10_000


@pytest.fixture(scope="module")
def home(pytestconfig, inputs):
    if inputs.data is None:
        pytest.skip("the grammars are trained on real structures (--data)")
    return pytestconfig.getoption("--tornado") or pytest.skip("TORNADO was not given (--tornado)")


@pytest.mark.parametrize("name", ["g6", "g6s"])
def test_rna_tornado(name, home, inputs, meter, add_row, tmp_path):
    """TORNADO finds the pair probabilities on its way to the structure, so both rows share it."""
    known = rna.read(inputs.path("rna/train.sto"))
    grammar = kupiec.train(rna.grammar(name), known, prior=1).model
    sequences = [record.sequence for record in rna.read(inputs.path("rna/test.sto"))][::STEP]
    sequences = sequences[: inputs.size(len(sequences))]
    count = len(sequences)
    theirs = tornado.fold(home, name, grammar, sequences, tmp_path)
    folds, probs = meter.compare(
        lambda: timed(lambda: [*rna.fold_all(grammar, sequences, 2, threads=1)]).per(count),
        lambda: timed(lambda: [rna.pair_probs(grammar, one).sum() for one in sequences]).per(count),
        rounds=5,
    )
    # It sums logs from a table, in single precision, so a pair near the threshold can differ.
    marks = list(zip("".join(folds.answer), "".join(theirs.answer), strict=True))
    assert sum(ours == other for ours, other in marks) > 0.99 * len(marks)
    title = name.capitalize()
    add_row(speed_up(f"RNA MEA folding, {title}", folds, "TORNADO", theirs))
    add_row(speed_up(f"RNA pair probabilities, {title}, one call each", probs, "TORNADO", theirs))


@pytest.mark.parametrize("way", genome.WAYS)
def test_rna_genome(way, inputs, meter, add_row):
    lengths = inputs.size(LONG), inputs.size(SHORT)
    long, short = meter.compare(*(genome.folding(way, length) for length in lengths), rounds=2)
    assert (long.answer, short.answer) == lengths
    command = [sys.executable, "-m", "benchmarks.genome", way, str(lengths[0])]
    peak = int(subprocess.run(command, cwd=work.PROJECT, capture_output=True, check=True).stdout)
    workload = f"RNA, {lengths[0]:,} bases, `max_span={genome.SPAN}`, {way}, a base"
    add_row(
        time_ratio(f"{workload} ({megabytes(peak)} at most)", long, f"{lengths[1]:,} bases", short)
    )
