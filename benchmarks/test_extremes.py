"""Inputs at the stated limits, from their text to the answer, beside a tenth of their size."""

import math

import pytest

import kupiec
from benchmarks.report import time_ratio
from benchmarks.timing import timed
from kupiec.errors import LimitError
from kupiec.text.decoding import LONGEST_LINE


def unary_cycle(size):
    rules = (f"N{i} -> N{(i + 1) % size} [0.5] | 'a' [0.5]" for i in range(size))
    return "\n".join(rules), lambda path: kupiec.load(path).log_prob("a"), 0.0


def long_rule(size):
    text = f"S -> {'A ' * (size - 1)}S [0.5] | 'a' [0.5]\nA -> 'a' [0.5] | S S [0.5]"
    return text, lambda path: kupiec.load(path).log_prob("a"), math.log(0.5)


def nested_options(size):
    text = "S -> " + "('a' " * size + ")?" * size
    return text, lambda path: kupiec.load(path, "ebnf").log_prob("a"), math.log(0.25)


def unary_chain(size):
    rules = [*(f"N{i} -> N{i + 1}" for i in range(size)), f"N{size} -> 'a'"]
    return "\n".join(rules), lambda path: kupiec.load(path).check().expected_length, 1.0


EXTREMES = {
    "cycle": (unary_cycle, 1000, "`log_prob` of one word, a unary cycle of {:,} symbols"),
    "rule": (long_rule, 100_000, "`log_prob` of one word, a rule of {:,} symbols"),
    "nesting": (nested_options, 10_000, "`log_prob` of one word, EBNF nested {:,} deep"),
    "chain": (unary_chain, 50_000, "`check`, a unary chain of {:,} symbols"),
}


@pytest.mark.parametrize("name", EXTREMES)
def test_extreme_grammar(inputs, meter, add_row, tmp_path, name):
    make, size, title = EXTREMES[name]
    size = inputs.size(size)

    def work(size):
        text, answer, expected = make(size)
        path = tmp_path / str(size)
        path.write_text(text)

        def run():
            result = timed(answer, path)
            assert result.answer == pytest.approx(expected, abs=1e-9)
            return result

        return run

    large, small = meter.compare(work(size), work(max(size // 10, 2)), rounds=1)
    add_row(time_ratio(title.format(size), large, "a tenth of the size", small))


def test_long_line(inputs, meter, add_row, tmp_path):
    if inputs.quick:
        pytest.skip("it needs a line over the limit")
    long, short = tmp_path / "long", tmp_path / "short"
    long.write_text("a " * LONGEST_LINE)
    short.write_text("a " * (LONGEST_LINE // 10))

    def refuse():
        with pytest.raises(LimitError):
            kupiec.read_corpus(long)

    refused, read = meter.compare(
        lambda: timed(refuse), lambda: timed(lambda: len(kupiec.read_corpus(short))), rounds=1
    )
    long.unlink()
    add_row(time_ratio("Refusing a line of 200 MB", refused, "reading one of 20 MB", read))
