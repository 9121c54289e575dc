"""Training on millions of distinct sentences: growth, throughput, and traffic on a cluster.

    python -m benchmarks.large_corpus [--data DIR] [--scale 0.1] [--only growth million cluster]

The grammar has every rule over 14 nonterminals and 44 tags. Sentences are drawn from a bigram model
of `craft/short.tags` or, with no data folder, from a random one.
"""

import argparse
import json
import logging
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from itertools import pairwise
from pathlib import Path

import numpy as np

import kupiec

TAGS, LONGEST, CHUNK = 44, 23, 100_000
MEGABYTE = 1e6
LINK_BYTES_A_SECOND = 125e6  # Gigabit Ethernet.


def language(data):
    """The grammar, the probability of each tag after each tag or the start, and some lengths."""
    random = np.random.default_rng(0)
    if data is None:
        grammar = kupiec.Grammar.random([f"t{tag}" for tag in range(TAGS)], nonterminals=14)
        return grammar, random.dirichlet([0.2] * TAGS, TAGS + 1), np.arange(3, LONGEST + 1)
    grammar = kupiec.load(data / "craft/dense14.lt")
    number = {tag: index for index, tag in enumerate(grammar.terminals)}
    counts, lengths = np.full((len(number) + 1, len(number)), 0.01), []
    for sentence in kupiec.read_corpus(data / "craft/short.tags"):
        lengths.append(len(sentence))
        for before, tag in pairwise([-1, *map(number.get, sentence)]):
            counts[before, tag] += 1
    return grammar, counts / counts.sum(axis=1, keepdims=True), np.array(lengths)


def distinct_sentences(words, bigrams, lengths):
    """An endless stream of lines, no two alike."""
    random = np.random.default_rng(1)
    rows, tags = bigrams.shape
    cumulative = (np.cumsum(bigrams, axis=1) + np.arange(rows)[:, None]).ravel()
    multipliers = random.integers(1 << 62, size=LONGEST, dtype=np.uint64)
    words, seen = np.array(words, object), set()
    while True:
        chunk, before = np.empty((CHUNK, LONGEST), np.int64), np.full(CHUNK, rows - 1)
        for position in range(LONGEST):
            found = np.searchsorted(cumulative, before + random.random(CHUNK)) - before * tags
            chunk[:, position] = before = np.clip(found, 0, tags - 1)
        sizes = random.choice(lengths, CHUNK)
        used = np.where(np.arange(LONGEST) < sizes[:, None], chunk + 1, 0).astype(np.uint64)
        keys = (used * multipliers).sum(axis=1).tolist()
        for key, row, size in zip(keys, words[chunk].tolist(), sizes.tolist(), strict=True):
            if key not in seen:
                seen.add(key)
                yield " ".join(row[:size]) + "\n"


def write_corpora(folder, lines, sizes):
    """A file of each size. Short sentences run out, so each samples the whole stream evenly."""
    paths, largest = {size: folder / f"{size}.txt" for size in sizes}, max(sizes)
    with ExitStack() as stack:
        files = [(size, stack.enter_context(path.open("w"))) for size, path in paths.items()]
        for index, line in zip(range(largest), lines, strict=False):
            for size, file in files:
                if index * size % largest < size:
                    file.write(line)
    return paths


def run_command(folder, corpus, iterations, threads):
    """The seconds that a whole `kupiec train` with checkpoints takes, and its log."""
    log = folder / "log.jsonl"
    with tempfile.TemporaryDirectory(dir=folder) as checkpoint:
        arguments = [folder / "start.pcfg", corpus, "-o", folder / "trained.pcfg", "--log", log]
        arguments += ["--max-iter", iterations, "--tol", 0, "--checkpoint", checkpoint, "--quiet"]
        arguments += ["--threads", threads] if threads else []
        started = time.perf_counter()
        subprocess.run([sys.executable, "-m", "kupiec", "train", *map(str, arguments)], check=True)
        seconds = time.perf_counter() - started
    return seconds, [json.loads(line) for line in log.read_text().splitlines()]


def measure_commands(folder, corpora, iterations, threads):
    """Print a row for each corpus, and return its seconds and peak bytes."""
    print("| Distinct sentences | Iterations | Whole command, s | An iteration, s ", end="")
    print("| The rest, s | Sentences a second | Peak memory, MB |\n" + "|---:" * 7 + "|")
    figures = []
    for size, path in corpora.items():
        seconds, log = run_command(folder, path, iterations, threads)
        assert len(log) == iterations and not log[-1]["skipped"]
        assert all(a["objective"] < b["objective"] for a, b in pairwise(log))
        passes, peak = sum(entry["seconds"] for entry in log), log[-1]["peak_memory"]
        print(
            f"| {size:,} | {iterations} | {seconds:.1f} | {passes / iterations:.2f} "
            f"| {seconds - passes:.1f} | {size * iterations / passes:,.0f} "
            f"| {peak / MEGABYTE:.0f} |",
            flush=True,
        )
        figures.append((seconds, peak))
    return figures


def count_traffic(dask_worker):
    """On a worker: from now on, count bytes read, bytes written, and bytes of heartbeats."""
    from distributed.comm import tcp
    from distributed.utils import nbytes

    traffic = dask_worker.traffic = [0, 0, 0]
    decode, encode = tcp.from_frames, tcp.to_frames

    def note(direction, message, frames):
        beat = isinstance(message, dict) and (
            message.get("op") == "heartbeat_worker" or "heartbeat-interval" in message
        )
        traffic[2 if beat else direction] += sum(map(nbytes, frames))

    async def from_frames(frames, **options):
        message = await decode(frames, **options)
        note(0, message, frames)
        return message

    async def to_frames(message, **options):
        frames = await encode(message, **options)
        note(1, message, frames)
        return frames

    tcp.from_frames, tcp.to_frames = from_frames, to_frames


def measure_cluster(grammar, path, size, workers):
    """Print the traffic and times of single-threaded workers on this machine."""
    try:
        from distributed import Client, LocalCluster
    except ImportError:
        print("Skipped: Dask is not installed.")
        return
    corpus, options = kupiec.read_corpus(path), {"max_iter": 3, "tol": 0, "threads": 1}
    local, remote, shards, traffic = [], [], [], [np.zeros(3)]

    def note(report):
        remote.append(report.seconds)
        counters = client.run(lambda dask_worker: dask_worker.traffic)
        traffic.append(np.mean(list(counters.values()), axis=0))
        # What the workers still hold between iterations as bytes is the shards.
        held = client.run(
            lambda dask_worker: sum(isinstance(item, bytes) for item in dask_worker.data.values())
        )
        shards.append(sum(held.values()))

    alone = kupiec.train(grammar, corpus, callback=lambda it: local.append(it.seconds), **options)
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with (
        LocalCluster(n_workers=workers, silence_logs=logging.ERROR, **settings) as cluster,
        Client(cluster) as client,
    ):
        client.run(count_traffic)
        spread = kupiec.train(grammar, corpus, client=client, callback=note, **options)
    assert spread.model == alone.model and spread.history == alone.history

    first, later = traffic[1], (traffic[-1] - traffic[1]) / (len(traffic) - 2)
    payload, compute, lap = grammar.probs.nbytes, np.mean(local[1:]), np.mean(remote[1:])
    link_limit = compute / shards[-1] * LINK_BYTES_A_SECOND / payload
    rows = {
        "Distinct sentences, shards, workers": f"{size:,}, {shards[-1]}, {workers}",
        "The values, or one shard's counts, bytes": f"{payload:,}",
        "First iteration: bytes into and out of a worker": f"{first[0]:,.0f}, {first[1]:,.0f}",
        "Later iterations: bytes into and out of a worker": f"{later[0]:,.0f}, {later[1]:,.0f}",
        "Besides that, a worker's heartbeats, bytes a second": f"{later[2] / lap:,.0f}",
        "An iteration on one thread, s": f"{compute:.2f}",
        "A shard on one thread, s": f"{compute / shards[-1]:.2f}",
        "An iteration on the cluster, s": f"{lap:.2f}",
        "Cores whose counts would fill a gigabit link": f"{link_limit:,.0f}",
        "The same bits as the local run": "yes",
    }
    print("| Figure | Value |\n|---|---:|")
    print("\n".join(f"| {name} | {value} |" for name, value in rows.items()))


def main():
    parts = ["growth", "million", "cluster"]
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--data", type=Path, help="the folder of real corpora")
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies every corpus size")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--threads", type=int, help="for the local runs; default: all cores")
    parser.add_argument("--workers", type=int, default=2)
    args = parser.parse_args()
    small, million, large = (max(round(n * args.scale), 1) for n in (300_000, 10**6, 3 * 10**6))
    sizes = {small, large} if "growth" in args.only else set()
    sizes |= {million} if set(args.only) - {"growth"} else set()

    grammar, bigrams, lengths = language(args.data)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        grammar.save(folder / "start.pcfg")
        paths = write_corpora(
            folder, distinct_sentences(grammar.terminals, bigrams, lengths), sizes
        )
        if "growth" in args.only:
            print("\n## Ten times the sentences\n")
            corpora = {size: paths[size] for size in (small, large)}
            before, after = measure_commands(folder, corpora, 1, args.threads)
            print(
                f"\nTime grows {after[0] / before[0]:.1f} times (linear: 10). Peak memory grows by "
                f"{(after[1] - before[1]) / MEGABYTE:.0f} MB."
            )
        if "million" in args.only:
            print("\n## Fourteen nonterminals\n")
            measure_commands(folder, {million: paths[million]}, 3, args.threads)
        if "cluster" in args.only:
            print("\n## On a Dask cluster\n")
            measure_cluster(grammar, paths[million], million, args.workers)


if __name__ == "__main__":
    main()
