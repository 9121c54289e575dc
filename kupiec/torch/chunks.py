"""Cuts a batch into the sentences that share a chart, and runs those on threads.

The chunks depend on the batch alone, and their results come in order, so any number of threads
gives the same bits.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from kupiec.core.arrays import Longs
from kupiec.inference.job import CHUNKS_AHEAD_A_THREAD, awaited
from kupiec.inference.resources import Resources
from kupiec.torch.chart import Chart, borrowed_chart
from kupiec.torch.layout import Shape
from kupiec.torch.potentials import Potentials

Result = TypeVar("Result")

LARGEST_CHUNK = 8
# Charts come in steps of this many positions, so that batches of other lengths can reuse them.
POSITIONS_STEP = 32
CHUNK_POSITIONS = 1024
# In multiply-adds: less is not worth a thread, and more should leave the caller free for signals.
WORTH_A_THREAD = 1e7
LONGEST_INLINE = 1e9


def run_chunks(
    potentials: Potentials,
    sentences: Longs,
    work: Callable[[Chart, Longs, Resources], Result],
    collect: Callable[[Result], None],
    threads: int,
    *,
    together: bool,
    span_tables: int,
) -> None:
    """Give `work` each chunk, longest sentence first, and `collect` its result on this thread.

    Only if `together` may a chunk have several sentences. One of a single word has no tree, and is
    left out.
    """
    sentences = sentences[potentials.lengths[sentences] > 1]
    if not len(sentences):
        return
    sentences = sentences[np.argsort(-potentials.lengths[sentences], kind="stable")]
    lengths = potentials.lengths[sentences]
    phrases, tags, longest = potentials.roots.shape[1], potentials.terms.shape[2], int(lengths[0])
    positions = longest + -longest % POSITIONS_STEP
    most = min(max(CHUNK_POSITIONS // positions, 1), LARGEST_CHUNK) if together else 1
    shape = Shape(phrases, tags, most, positions, span_tables)
    # A small batch goes in halves, which keep two threads busy and still fill their vectors.
    size = most if len(sentences) > most else -(-most // 2)
    chunks = [sentences[first : first + size] for first in range(0, len(sentences), size)]
    resources = Resources(threads)

    def run(chunk: Longs) -> Result:
        with borrowed_chart(shape, longest, resources) as chart:
            return work(chart, chunk, resources)

    words = lengths.astype(np.float64)
    by_word = (phrases + tags) ** 2 + words * phrases**2 / 2 + words**2 * phrases / 6
    cost = phrases * words @ by_word
    # Each thread has a chart, and a chart has a value and a gradient for each item.
    chart_bytes = 32 * most * phrases * longest * (longest + phrases) + 32 * shape.starts[-1]
    threads = min(threads, len(chunks), max(resources.memory // chart_bytes, 1))
    if cost < (WORTH_A_THREAD if threads > 1 else LONGEST_INLINE):
        for chunk in chunks:
            collect(run(chunk))
        return
    ahead = CHUNKS_AHEAD_A_THREAD * threads
    with ThreadPoolExecutor(threads, "kupiec") as pool:
        try:
            pending = [pool.submit(run, chunk) for chunk in chunks[:ahead]]
            for index in range(len(chunks)):
                collect(awaited(pending.pop(0)))
                pending += [pool.submit(run, chunk) for chunk in chunks[index + ahead :][:1]]
        except BaseException:
            resources.interrupt()
            pool.shutdown(cancel_futures=True)
            raise
