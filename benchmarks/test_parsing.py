"""Best and k-best parses, with the text of every tree, as the peers write theirs out too."""

import numpy as np

from benchmarks import work
from benchmarks.peers import bitpar, discodop
from benchmarks.report import time_ratio


def test_treebank_parse_discodop(inputs, meter, add_row, discodop_program, tmp_path):
    part = inputs.treebank.sample(5)
    theirs = discodop_program.run(lambda python: discodop.parse(python, *part, tmp_path), 0.15)
    ours = meter.best(work.parse(*part), rounds=5)
    if theirs.answer:
        np.testing.assert_allclose(ours.answer, theirs.answer, rtol=1e-9)
    add_row(discodop_program.row("treebank best parse", ours, theirs))


def test_treebank_50_best(inputs, meter, add_row):
    fifty, best = meter.compare(
        work.parse(*inputs.treebank, k=50), work.parse(*inputs.treebank), rounds=7
    )
    assert [scores[:1] for scores in fifty.answer] == best.answer
    add_row(time_ratio("treebank 50-best", fifty, "our best parse", best))


def test_dense14_parse_bitpar(inputs, meter, add_row, bitpar_program, tmp_path):
    part = inputs.dense14.sample(50)
    theirs = bitpar_program.run(lambda program: bitpar.parse(program, *part, tmp_path), 16e-3)
    if theirs.answer:
        np.testing.assert_allclose(work.parse(*part)().answer, theirs.answer, bitpar.TOLERANCE)
    ours = meter.best(work.parse(*inputs.dense14))
    add_row(bitpar_program.row("dense14 best parse", ours, theirs))
