"""What users call, as work for a `Meter`. Times are for one sentence unless said otherwise."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

import kupiec
from benchmarks.timing import Timed, timed
from kupiec.hmm import CategoricalHMM

PROJECT = Path(__file__).resolve().parents[1]
EM_WORKLOADS = {
    "dense14": "dense14 EM",
    "treebank": "treebank EM",
    "HMM": "HMM EM",
    "RNA": "RNA EM, the shorter sequence",
}


class Update(NamedTuple):
    """The log-likelihood before an EM update, and the probabilities after it."""

    log_likelihood: float
    probs: np.ndarray | None

    def check(self, other, tolerance=1e-9):
        np.testing.assert_allclose(self.log_likelihood, other.log_likelihood, rtol=tolerance)
        if other.probs is not None:
            np.testing.assert_allclose(self.probs, other.probs, rtol=tolerance, atol=1e-14)


def em(model, corpus, threads=1):
    """A first iteration of `kupiec.train`, update included, once the corpus has been read.

    The model keeps its compiled plan, so only the first round pays for that.
    """

    def work():
        reports = []
        result = kupiec.train(model, corpus, max_iter=1, threads=threads, callback=reports.append)
        assert not result.skipped
        update = Update(result.history[0], result.model.probs)
        return Timed(reports[0].seconds, update).per(len(corpus))

    return work


def hmm_fit(kind, hmm, **options):
    """An iteration of `fit` by either library's class, less a `fit` of no iterations."""

    def fit(iterations):
        model = kind(len(hmm.start), n_iter=iterations, init_params="", **options)
        model.startprob_, model.transmat_ = hmm.start.copy(), hmm.transitions.copy()
        model.emissionprob_ = hmm.emissions.copy()
        return timed(model.fit, hmm.symbols, hmm.lengths)

    def work():
        start_up = min(fit(0).seconds for _ in range(3))
        seconds, model = fit(1)
        tables = (model.startprob_, model.transmat_, model.emissionprob_)
        update = Update(model.monitor_.history[0], np.concatenate(tables, axis=None))
        return Timed(seconds - start_up, update).per(len(hmm.lengths))

    return work


def named_em(inputs, name, threads=1):
    """An iteration of one of `EM_WORKLOADS`."""
    if name == "HMM":
        return hmm_fit(CategoricalHMM, inputs.hmm, threads=threads)
    source = {"dense14": "dense14_distinct", "treebank": "treebank", "RNA": "shorter_rna"}[name]
    return em(*getattr(inputs, source), threads)


def parse(grammar, corpus, k=1):
    """`parse_all`, with `str` of every tree. The answer is each sentence's scores."""

    def run():
        found = list(grammar.parse_all(corpus, k, threads=1))
        assert all(str(parse.tree) for parses in found for parse in parses)
        return found

    def work():
        seconds, found = timed(run)
        scores = [[parse.log_prob for parse in parses] for parses in found]
        return Timed(seconds, scores).per(len(corpus))

    return work


class Command(NamedTuple):
    """A `kupiec train`: seconds in its counting passes and in each iteration, and peak bytes."""

    counting: float
    iterations: list[float]
    peak_memory: int


def saved(workload, folder):
    """The workload as a model's file and a corpus's."""
    folder.mkdir(exist_ok=True)
    workload.model.save(folder / "start.pcfg")
    write_corpus(workload.corpus, folder / "corpus.txt")
    return folder / "start.pcfg", folder / "corpus.txt"


def write_corpus(corpus, path):
    path.write_text("".join(" ".join(sentence) + "\n" for sentence in corpus), "utf-8")


def train_command(model, corpus, iterations):
    """A whole `kupiec train` on two files, in a process of its own. The time is all of it."""

    def work():
        with tempfile.TemporaryDirectory() as folder:
            log = Path(folder, "log.jsonl")
            command = [sys.executable, "-m", "benchmarks.timed_command", "train", model, corpus]
            command += ["-o", Path(folder, "trained.pcfg"), "--log", log, "--threads", "1"]
            command += ["--max-iter", str(iterations), "--tol", "0"]
            seconds, done = timed(subprocess.run, command, cwd=PROJECT, capture_output=True)
            assert not done.returncode, done.stderr.decode(errors="replace")
            entries = [json.loads(line) for line in log.read_text().splitlines()]
        assert len(entries) == iterations and not entries[-1]["skipped"]
        passes = np.reshape(json.loads(done.stdout), (iterations, -1)).sum(axis=1)
        # Whatever is compiled or imported on first use is not counting.
        passes[0] = min(passes[0], max(passes[1:], default=passes[0]))
        times = [entry["seconds"] for entry in entries]
        return Timed(seconds, Command(float(passes.sum()), times, entries[-1]["peak_memory"]))

    return work


def dense_multiply_adds(corpus, nonterminals):
    """The mean for a sentence: an inside pass, and an outside pass of twice that."""
    n, m = np.array([len(sentence) for sentence in corpus], float), nonterminals
    return float(np.mean(3 * (n * (n - 1) / 2 * m**3 + (n**3 - n) / 6 * m**2)))


def rna_multiply_adds(corpus):
    return float(np.mean([len(sequence) ** 3 / 2 for sequence in corpus]))
