"""How time and peak memory grow. Each size runs in a process of its own."""

from itertools import chain, islice

import pytest

from benchmarks import large_corpus, work
from benchmarks.inputs import Workload
from benchmarks.report import Row, megabytes, time_ratio
from benchmarks.timing import Timed


@pytest.fixture
def compare(meter, add_row, tmp_path):
    def iteration(workload, name):
        command = work.train_command(*work.saved(workload, tmp_path / name), iterations=2)

        def run():
            answer = command().answer
            return Timed(min(answer.iterations), answer.peak_memory)

        return run

    def add_rows(workload, larger, name, smaller):
        works = iteration(larger, "larger"), iteration(smaller, "smaller")
        large, small = meter.compare(*works, rounds=1)
        add_row(time_ratio(f"{workload}: an iteration", large, name, small))
        cells = megabytes(large.answer), f"{name}, {megabytes(small.answer)}"
        ratio = large.answer / small.answer
        add_row(Row(f"{workload}: peak memory", *cells, ratio, unit="× the memory"))

    return add_rows


def test_ten_times_the_sentences(inputs, compare):
    grammar, bigrams, lengths = large_corpus.language(inputs.data)
    lines = large_corpus.distinct_sentences(grammar.terminals, bigrams, lengths)
    corpus = [line.split() for line in islice(lines, inputs.size(40_000))]
    tenth = corpus[::10]
    compare(
        f"dense14, {len(corpus):,} sentences",
        Workload(grammar, corpus),
        f"{len(tenth):,} sentences",
        Workload(grammar, tenth),
    )


def test_twice_the_length_dense14(inputs, compare):
    grammar, corpus = inputs.dense14_distinct
    tags, count = list(chain.from_iterable(corpus)), inputs.size(1024)
    longer = [tags[40 * index : 40 * (index + 1)] for index in range(count)]
    shorter = Workload(grammar, [sentence[:20] for sentence in longer])
    compare("dense14, 40 tags a sentence", Workload(grammar, longer), "20 tags", shorter)


def test_twice_the_length_rna(inputs, compare):
    grammar, [sequence] = inputs.shorter_rna
    half = len(sequence) // 2
    longer, shorter = (Workload(grammar, [sequence[:length]]) for length in (2 * half, half))
    compare(f"RNA, {2 * half:,} bases", longer, f"{half:,} bases", shorter)
