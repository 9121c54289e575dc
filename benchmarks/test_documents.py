"""Long, nearly unambiguous input: JSON, with its lists written in each of three ways."""

import subprocess
import sys

import numpy as np
import pytest

from benchmarks import work
from benchmarks.documents import RULES, json_model, json_tokens
from benchmarks.report import Row, megabytes, speed_up, time_ratio
from benchmarks.timing import timed
from kupiec.core.tree import Tree, walk

SHORT, LONG = 2000, 100_000
LISTS = {"left": "left recursion", "right": "right recursion", "EBNF": "EBNF"}
every_style = pytest.mark.parametrize("style", RULES)


@every_style
def test_json_parse_lark(style, meter, add_row):
    pytest.importorskip("lark", reason="Lark is not installed")
    from benchmarks.peers import lark_earley

    model, text = json_model(style), " ".join(json_tokens(SHORT))
    labels = [node.label for node in walk(model.parse(text).tree) if isinstance(node, Tree)]
    ours, theirs = meter.compare(
        work.parse(model, [text]), lark_earley.parse(RULES[style], text), 5
    )
    assert theirs.answer == labels
    add_row(speed_up(f"JSON by {LISTS[style]}, {SHORT:,} tokens: best parse", ours, "Lark", theirs))


@every_style
def test_json_time_a_token(style, inputs, meter, add_row):
    model, length = json_model(style), inputs.size(LONG)

    def parse_and_count(tokens):
        parse = work.parse(model, [tokens])

        def run():
            parsed, counted = parse(), timed(model.expected_counts, [tokens], threads=1)
            # With one parse, its probability is that of the rules that are counted.
            np.testing.assert_allclose(parsed.answer, counted.answer @ np.log(model.probs), 1e-9)
            return parsed._replace(seconds=parsed.seconds + counted.seconds).per(len(tokens))

        return run

    long, short = meter.compare(*(parse_and_count(json_tokens(n)) for n in (length, SHORT)), 5)
    name = f"JSON by {LISTS[style]}, {length:,} tokens: parse and counts"
    add_row(time_ratio(f"{name}, a token", long, f"{SHORT:,} tokens", short))
    large, small = (_peak_memory(style, n) for n in (length, SHORT))
    cells = megabytes(large), f"{SHORT:,} tokens, {megabytes(small)}"
    add_row(Row(f"{name}, peak memory", *cells, large / small, unit="× the memory"))


def _peak_memory(style, length):
    command = [sys.executable, "-m", "benchmarks.documents", style, str(length)]
    return int(subprocess.run(command, cwd=work.PROJECT, capture_output=True, check=True).stdout)
