"""Best and k-best parses. Trees are built lazily, so each row is also timed with their text."""

import numpy as np
import pytest

from benchmarks import work
from benchmarks.peers import bitpar, discodop
from benchmarks.report import time_ratio

with_and_without_text = pytest.mark.parametrize("text", [False, True], ids=["lazy", "text"])


def labelled(workload, text, *targets):
    """The targets are for the rows without text."""
    return (f"{workload}, with `str(tree)`", ()) if text else (workload, targets)


@pytest.fixture(scope="module")
def discodop_best(inputs, discodop_program, tmp_path_factory):
    part, folder = inputs.treebank.sample(5), tmp_path_factory.mktemp("discodop")
    return part, discodop_program.run(lambda python: discodop.parse(python, *part, folder), 0.15)


@pytest.fixture(scope="module")
def bitpar_best(inputs, bitpar_program, tmp_path_factory):
    part, folder = inputs.dense14.sample(50), tmp_path_factory.mktemp("bitpar")
    return part, bitpar_program.run(lambda program: bitpar.parse(program, *part, folder), 16e-3)


@with_and_without_text
def test_treebank_parse_discodop(meter, add_row, discodop_program, discodop_best, text):
    part, theirs = discodop_best
    ours = meter.best(work.parse(*part, text=text), rounds=5)
    if theirs.answer:
        np.testing.assert_allclose(ours.answer, theirs.answer, rtol=1e-9)
    workload, targets = labelled("treebank best parse", text, 25, 100)
    add_row(discodop_program.row(workload, ours, theirs, *targets))


@with_and_without_text
def test_treebank_50_best(inputs, meter, add_row, text):
    part = inputs.treebank.sample(5) if text else inputs.treebank
    fifty, best = meter.compare(work.parse(*part, k=50, text=text), work.parse(*part, text=text))
    assert [scores[:1] for scores in fifty.answer] == best.answer
    workload, targets = labelled("treebank 50-best", text, 2, 1.5)
    add_row(time_ratio(workload, fifty, "our best parse", best, *targets))


@with_and_without_text
def test_dense14_parse_bitpar(inputs, meter, add_row, bitpar_program, bitpar_best, text):
    part, theirs = bitpar_best
    if theirs.answer:
        np.testing.assert_allclose(work.parse(*part)().answer, theirs.answer, bitpar.TOLERANCE)
    ours = meter.best(work.parse(*inputs.dense14, text=text))
    workload, targets = labelled("dense14 best parse", text, 100, 300)
    add_row(bitpar_program.row(workload, ours, theirs, *targets))
