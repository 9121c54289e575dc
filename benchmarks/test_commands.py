"""Whole `kupiec train` commands: peak memory, and the time that goes to anything but counting."""

import pytest

from benchmarks import work
from benchmarks.inputs import Workload
from benchmarks.report import Row, duration, megabytes

ITERATIONS = 10
COMMANDS = {
    "dense14": ("dense14", "craft/dense14.lt"),
    "treebank": ("treebank", "craft/treebank.lt"),
    "RNA": ("shorter_rna", "rna/g6.pcfg"),
}


@pytest.mark.parametrize("name", COMMANDS)
def test_command(inputs, meter, add_row, tmp_path, name):
    source, grammar_file = COMMANDS[name]
    corpus_file = tmp_path / "corpus.txt"
    work.write_corpus(getattr(inputs, source).corpus, corpus_file)
    command = work.train_command(inputs.path(grammar_file), corpus_file, ITERATIONS)
    seconds, run = meter.best(command, rounds=1)
    add_row(
        Row(
            f"`kupiec train`, {ITERATIONS} iterations of {name}",
            f"{duration(seconds)} in all, {megabytes(run.peak_memory)}",
            f"counting, {duration(run.counting)}",
            100 * (1 - run.counting / seconds),
            unit="% on the rest",
        )
    )


def test_rna_memory(inputs, meter, add_row, tmp_path):
    grammar, corpus = inputs.rna
    files = work.saved(Workload(grammar, corpus[-1:]), tmp_path)
    seconds, run = meter.best(work.train_command(*files, iterations=1), rounds=1)
    workload = f"RNA EM, {len(corpus[-1]):,} bases: peak memory"
    cell, gigabytes = (
        f"{duration(seconds)} in all, {megabytes(run.peak_memory)}",
        run.peak_memory / 1e9,
    )
    add_row(Row(workload, cell, "", gigabytes, unit=" GB"))
