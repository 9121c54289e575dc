"""What a call costs beyond its arithmetic: one sentence at a time, and span posteriors."""

import subprocess
import sys

import numpy as np
import pytest

import kupiec
from benchmarks.inputs import Workload
from benchmarks.peers import johnson
from benchmarks.report import speed_up, time_ratio
from benchmarks.timing import Timed, timed

TINY = "S -> S S [0.4] | 'a' [0.6]"
WORDS = ["a"] * 3
CALLS = 200
SHORT_RNA, SHORT_RNAS = 120, 64


def repeated(call):
    return lambda: timed(lambda: [call() for _ in range(CALLS)][-1]).per(CALLS)


def test_three_words_nltk(meter, add_row):
    nltk = pytest.importorskip("nltk")
    grammar, parser = (
        kupiec.Grammar.from_string(TINY),
        nltk.ViterbiParser(nltk.PCFG.fromstring(TINY)),
    )
    ours, theirs = meter.compare(
        repeated(lambda: grammar.parse(WORDS)),
        repeated(lambda: next(parser.parse(WORDS))),
        rounds=7,
    )
    assert ours.answer.log_prob == pytest.approx(np.log(theirs.answer.prob()))
    add_row(speed_up("`S -> S S`, a parse of three words", ours, "NLTK", theirs))


def test_first_parse_nltk(meter, add_row):
    nltk = pytest.importorskip("nltk")
    ours, theirs = meter.compare(
        repeated(lambda: kupiec.Grammar.from_string(TINY).parse(WORDS)),
        repeated(lambda: next(nltk.ViterbiParser(nltk.PCFG.fromstring(TINY)).parse(WORDS))),
    )
    assert ours.answer.log_prob == pytest.approx(np.log(theirs.answer.prob()))
    add_row(speed_up("`S -> S S`, from its text to a parse", ours, "NLTK's start-up", theirs))


def test_tiny_command_io(io_program, meter, add_row, tmp_path):
    """Each sentence has one parse, so both programs stop at the same grammar."""
    if io_program.location is None:
        pytest.skip("io was not given (--io)")
    rules, yields, trained = (tmp_path / name for name in ("start.lt", "text.yld", "trained.lt"))
    rules.write_text("1 S --> A S\n1 S --> B S\n1 S --> b\n1 A --> a\n1 B --> b\n")
    yields.write_text("a b\na a b\na b a b\n")
    command = [sys.executable, "-m", "kupiec", "train", rules, yields, "-o", trained]
    ours, theirs = meter.compare(
        lambda: timed(subprocess.run, command, capture_output=True, check=True),
        lambda: johnson.whole_run(io_program.location, rules, yields),
    )
    assert sorted(kupiec.load(trained).probs) == pytest.approx(theirs.answer, johnson.TOLERANCE)
    add_row(speed_up("A whole command on three sentences", ours, "io's start-up", theirs))


def test_tiny_iteration(inputs, meter, add_row):
    grammar, corpus = kupiec.Grammar.random("a b", 2, seed=0), ["a b", "a a b", "a b b a"]

    def iteration():
        reports = []
        options = {"max_iter": inputs.size(CALLS) + 2, "tol": 0, "callback": reports.append}
        seconds, result = timed(kupiec.train, grammar, corpus, **options)
        return Timed(seconds, result.history[0]).per(len(reports))

    ours, other = meter.compare(iteration, repeated(lambda: grammar.log_probs(corpus)), rounds=7)
    assert ours.answer == pytest.approx(other.answer.sum())
    add_row(time_ratio("A whole EM iteration on three sentences", ours, "`log_probs`", other))


@pytest.mark.parametrize("method", ["log_prob", "parse"])
def test_loop(inputs, meter, add_row, method):
    grammar, corpus = inputs.dense14_distinct.sample(4)
    batches = {
        "log_prob": lambda: grammar.log_probs(corpus).tolist(),
        "parse": lambda: [best[0] if best else None for best in grammar.parse_all(corpus)],
    }
    ours, batch = meter.compare(
        lambda: timed(lambda: [*map(getattr(grammar, method), corpus)]).per(len(corpus)),
        lambda: timed(batches[method]).per(len(corpus)),
        rounds=7,
    )
    assert ours.answer == batch.answer
    add_row(time_ratio(f"dense14, a loop of `{method}`", ours, "the batch", batch))


@pytest.mark.parametrize("name", ["treebank", "short RNA", "long RNA"])
def test_posteriors(inputs, meter, add_row, name):
    grammar, corpus = inputs.treebank.sample(4) if name == "treebank" else _rna(inputs, name)
    start = grammar.nonterminals.index(grammar.start)

    def roots():
        return [spans[start, 0, -1] for spans in grammar.posteriors(corpus)]

    ours, counts = meter.compare(
        lambda: timed(roots).per(len(corpus)),
        lambda: timed(grammar.expected_counts, corpus).per(len(corpus)),
    )
    np.testing.assert_allclose(ours.answer, np.isfinite(grammar.log_probs(corpus)), atol=1e-9)
    label = name if name == "treebank" else f"RNA of {len(corpus[0]):,} bases"
    add_row(time_ratio(f"{label}, `posteriors`", ours, "`expected_counts`", counts))


def _rna(inputs, name):
    grammar, (sequence,) = inputs.shorter_rna
    if name == "long RNA":
        return Workload(grammar, [sequence[:1500]])
    starts = np.linspace(0, max(len(sequence) - SHORT_RNA, 0), inputs.size(SHORT_RNAS), dtype=int)
    return Workload(grammar, [sequence[start : start + SHORT_RNA] for start in starts])
