"""Small grammars and corpora, and a way to make a small corpus behave like a large one."""

import subprocess
import sys
from pathlib import Path

import numpy as np

import kupiec
from kupiec.model import lower

ROOT = Path(__file__).parents[2]
G = "S -> S S [0.4] | 'a' [0.6]"
THREE = "S -> 'a' [0.5] | 'b' [0.3] | 'c' [0.2]"

METHODS = {
    "em": {},
    "viterbi": {"method": "viterbi", "prior": 0.01},
    "kbest": {"method": "kbest", "k": 3},
    "vb": {"method": "vb", "prior": 0.5},
    "stepwise": {"method": "stepwise", "batch_size": 40},
}

# With these, the corpus of `sentences` has several pools, many shards, and lives on disk.
SMALL_LIMITS = {
    "kupiec.training.shards.POOL_SIZE": 400,
    "kupiec.training.shards.ENOUGH_SENTENCES": 2,
    "kupiec.training.shards.LEAST_COST": 1.0,
    "kupiec.training.shards.USUAL_COST": 14.0,
    "kupiec.training.store.BYTES_IN_MEMORY": 100,
    "kupiec.training.journal.INTERVAL": 0.0,
}


def grammar(text, **options):
    return kupiec.Grammar.from_string(text.replace(" ; ", "\n"), **options)


def dense(nonterminals=3, seed=0):
    return kupiec.Grammar.random(list("abc"), nonterminals=nonterminals, seed=seed)


def sentences(count=150, longest=8, seed=0):
    random = np.random.default_rng(seed)
    lengths = random.integers(1, longest + 1, count)
    return [random.choice(list("abc"), n, p=[0.6, 0.3, 0.1]).tolist() for n in lengths]


def write_corpus(path, corpus):
    path.write_text("".join(" ".join(sentence) + "\n" for sentence in corpus))
    return path


def values_of(model):
    return lower(model).parameters.values


def assert_same(first, second):
    assert values_of(first.model).tobytes() == values_of(second.model).tobytes()
    assert first.history == second.history
    assert first.dev_history == second.dev_history
    assert first.skipped == second.skipped
    assert first.stopped_by == second.stopped_by


def assert_never_falls(history):
    assert np.isfinite(history).all()
    assert (np.diff(history) >= -1e-10 * np.abs(history[:-1])).all()


def start_command(*arguments, limits=None, prelude="", **options):
    """`kupiec ARGUMENTS` in a process of its own, whose standard error is a pipe."""
    lines = [prelude]
    for name, value in (limits or {}).items():
        lines += [f"import {name.rpartition('.')[0]}", f"{name} = {value!r}"]
    lines += ["import sys, kupiec.cli", "sys.exit(kupiec.cli.main())"]
    command = [sys.executable, "-c", "\n".join(lines), *map(str, arguments)]
    return subprocess.Popen(
        command, cwd=ROOT, **({"stderr": subprocess.PIPE, "text": True} | options)
    )


def read_until(process, text):
    """Standard error up to the first line that has the text."""
    seen = ""
    for line in process.stderr:
        seen += line
        if text in line:
            return seen
    raise AssertionError(f"the process ended without saying {text!r}:\n{seen}")
