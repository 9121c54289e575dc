"""EM and scoring, against the core's peak and against the peers."""

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from benchmarks import work
from benchmarks.machine import at_peak
from benchmarks.peers import johnson
from benchmarks.report import share_of_peak, speed_up
from benchmarks.timing import timed
from kupiec.hmm import CategoricalHMM


def peer(module, name):
    return pytest.importorskip(module, reason=f"{name} is not installed")


def test_dense14_em_peak(inputs, meter, add_row):
    grammar, corpus = inputs.dense14_distinct
    ours, peak = meter.compare(work.em(grammar, corpus), at_peak, rounds=11)
    count = work.dense_multiply_adds(corpus, len(grammar.nonterminals))
    add_row(share_of_peak("dense14 EM, distinct lines", ours, count, peak))


def test_matrix_product_peak(meter, add_row):
    """What a tuned library makes of this core, as a yardstick for the rows against the peak."""
    size, repeats = 1000, 12
    matrix, out = np.random.default_rng(0).random((2, size, size))

    def products():
        return timed(lambda: [np.matmul(matrix, matrix, out=out) for _ in range(repeats)])

    with threadpool_limits(1):
        blas, peak = meter.compare(products, at_peak, rounds=11)
    add_row(share_of_peak("NumPy's matrix product, not ours", blas.per(repeats), size**3, peak))


def test_dense14_em_torch_struct(inputs, meter, add_row):
    torch_cky = peer("benchmarks.peers.torch_cky", "torch-struct")
    part = inputs.dense14.sample(12)
    ours = meter.best(work.em(*inputs.dense14))
    theirs = torch_cky.em(*part, batch_size=32)
    work.em(*part)().answer.check(theirs.answer)
    add_row(speed_up("dense14 EM, all lines", ours, "torch-struct", theirs))


def test_dense14_em_io(inputs, meter, add_row, io_program, tmp_path):
    part = inputs.dense14.sample(200)
    theirs = io_program.run(lambda program: johnson.em(program, *part, tmp_path), 40e-3)
    if theirs.answer:
        work.em(*part)().answer.check(theirs.answer, johnson.TOLERANCE)
    ours = meter.best(work.em(*inputs.dense14))
    add_row(io_program.row("dense14 EM, all lines", ours, theirs))


def test_dense90_em_torch_struct(inputs, meter, add_row):
    torch_cky = peer("benchmarks.peers.torch_cky", "torch-struct")
    ours, theirs = meter.compare(
        work.em(*inputs.dense90), lambda: torch_cky.em(*inputs.dense90, batch_size=16)
    )
    ours.answer.check(theirs.answer)
    add_row(speed_up("dense90 EM", ours, "torch-struct", theirs))


def test_treebank_em_io(inputs, meter, add_row, io_program, tmp_path):
    part = inputs.treebank.sample(10)
    theirs = io_program.run(lambda program: johnson.em(program, *part, tmp_path), 0.6)
    ours = meter.best(work.em(*part), rounds=5)
    if theirs.answer:
        ours.answer.check(theirs.answer, johnson.TOLERANCE)
    add_row(io_program.row("treebank EM", ours, theirs))


def test_hand_built_nltk(inputs, meter, add_row):
    left_corner = peer("benchmarks.peers.left_corner", "NLTK")
    grammar, corpus = inputs.hand_built
    text = inputs.path("commandtalk/commandtalk.cfg").read_text("latin-1")
    ours, theirs = meter.compare(
        lambda: timed(grammar.log_probs, corpus, 1).per(len(corpus)),
        lambda: left_corner.count_parses(text, corpus),
    )
    np.testing.assert_allclose(np.exp(ours.answer), theirs.answer, rtol=1e-9)
    add_row(speed_up("hand-built grammar, scoring", ours, "NLTK", theirs))


def test_rna_em_peak(inputs, meter, add_row):
    grammar, corpus = inputs.rna
    ours, peak = meter.compare(work.em(grammar, corpus), at_peak, rounds=3)
    add_row(share_of_peak("RNA EM", ours, work.rna_multiply_adds(corpus), peak))


def test_hmm_em_hmmlearn(inputs, meter, add_row):
    hmmlearn = peer("hmmlearn.hmm", "hmmlearn")
    ours, theirs = meter.compare(
        work.hmm_fit(CategoricalHMM, inputs.hmm, threads=1),
        work.hmm_fit(hmmlearn.CategoricalHMM, inputs.hmm, implementation="scaling"),
    )
    ours.answer.check(theirs.answer)
    add_row(speed_up("HMM EM", ours, "hmmlearn", theirs))
