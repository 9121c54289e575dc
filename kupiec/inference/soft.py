"""Runs soft tokens on any trellis, as words of a lexicon that is made for the chunk.

Each token's weights are divided by their largest. With none above 1, no outside weight is larger
than certain tokens could make it, so the range certificates hold as they stand.
"""

from dataclasses import replace

import numpy as np

from kupiec.compiler.numbering import whole_blocks
from kupiec.compiler.plan import Plan
from kupiec.compiler.weights import QUANTUM, SMALLEST
from kupiec.core.arrays import (
    Bools,
    Floats,
    Ints,
    Longs,
    aligned,
    log_of,
    offsets_of,
    on_demand,
    ranges,
)
from kupiec.core.batch import ANY, UNKNOWN, Batch, choices_in
from kupiec.engine.layouts import BLOCK, ChainLayout, ForestLayout, Relation, Semiring, Task
from kupiec.engine.mixing import Mixer, distinct_tokens
from kupiec.engine.trellis import Trellis

BYTES_AN_ENTRY = 24  # Its symbol, weight, gradient and column.
LARGE_LEXICON = 1 << 17
READINGS_OF_A_ROW = 4

ForestWeights = tuple[Floats, Floats, Floats, Floats, Floats]


class Words:
    """A batch's distinct tokens. Word w has the choices from `offsets[w]`; a certain one has one.

    `batch` is the same sentences in these words. Equal soft tokens stay `apart` if asked.
    """

    def __init__(self, batch: Batch, apart: bool) -> None:
        assert batch.choices is not None and batch.choice_weights is not None
        numbers, tokens, rows = distinct_tokens(batch, not apart)
        self.batch = replace(
            batch, tokens=numbers, choices=None, choice_weights=None, choice_offsets=None
        )
        sizes = np.maximum(choices_in(tokens), 1)
        self.offsets = offsets_of(sizes)
        self.choices, self.weights = np.repeat(tokens, sizes), np.ones(self.offsets[-1])
        self.soft = self.choices < UNKNOWN
        rows = ranges(rows, choices_in(tokens))
        self.choices[self.soft] = batch.choices[rows]
        self.weights[self.soft] = batch.choice_weights[rows]
        self.weights[self.choices == UNKNOWN] = 0.0
        largest = np.maximum.reduceat(self.weights, self.offsets[:-1])
        largest[largest == 0] = 1.0
        self.log_largest, self._divisors = np.log(largest), np.repeat(largest, sizes)

    def factors(self, semiring: Semiring, least: float = 0.0) -> Floats:
        """Each choice's weight over its token's largest. One that is too small becomes `least`."""
        if semiring == Semiring.SUM:
            factors = self.weights / self._divisors
            return np.where(factors < SMALLEST, least, factors)
        logs: Floats = log_of(self.weights) - np.log(self._divisors)
        return np.floor(logs / QUANTUM) * QUANTUM if semiring == Semiring.MAX else logs

    def entries(self, lexicon: Relation, plan: Plan | None = None) -> tuple[Longs, Longs]:
        """Where each choice's entries start and end. A rule's are found in the plan's lexicon."""
        offsets, words = lexicon.offsets, len(lexicon.offsets) - 1
        firsts = offsets.take(self.choices, mode="clip")
        ends = offsets.take(np.where(self.choices == ANY, words, self.choices + 1), mode="clip")
        if (by_rule := self.choices >= words).any():
            if plan is None:
                raise ValueError("a rule can be a choice only in sums")
            entries = plan.lexicon_entries[self.choices[by_rule] - words]
            firsts[by_rule], ends[by_rule] = np.maximum(entries, 0), entries + 1
        return firsts, np.where(self.weights > 0, ends, firsts)

    def mixer(self, plan: Plan) -> Mixer:
        """What mixes the plan's lexicon into these words."""
        layout, symbols = plan.layout, plan.layout.symbols
        most, full = plan.lexical_symbols, False
        if isinstance(layout, ChainLayout) and layout.arcs is None:
            # That trellis is quickest on whole rows, which are cheap if each is read many times.
            most = layout.word_symbols
            full = READINGS_OF_A_ROW * len(self.log_largest) <= len(self.batch.tokens)
        entries = self.entries(symbols.lexicon, plan)
        return Mixer(
            self.offsets, *entries, symbols, whole_blocks(symbols.weight_count), most, full
        )


def too_many_words(plan: Plan, batch: Batch, sentences: Longs, memory: int) -> Bools:
    """Which of these sentences would need a lexicon larger than the memory."""
    large = batch.lengths[sentences] * (BYTES_AN_ENTRY * plan.lexical_symbols) > memory
    for index in np.flatnonzero(large):
        mixer = Words(batch.take(sentences[index : index + 1]), apart=False).mixer(plan)
        large[index] = BYTES_AN_ENTRY * (mixer.end - mixer.start) > memory
    return large


class SoftTrellis:
    """A trellis for one batch with soft tokens. Its methods stand in for those of `Trellis`.

    Counting leaves in `choice_counts` how often each choice is expected to be taken, if `apart`;
    for that alone, it needs no gradient.
    """

    def __init__(self, trellis: Trellis, plan: Plan, batch: Batch, apart: bool) -> None:
        symbols = plan.layout.symbols
        self.trellis, self.words, self._symbols = trellis, Words(batch, apart), symbols
        self._mixer = self.words.mixer(plan)
        self._inner = slice(len(symbols.lexicon.symbols), symbols.weight_count)
        self.choice_counts = np.zeros(0)

    def prepare(
        self, semiring: Semiring, weights: Floats, stop: Ints, floor: float, task: Task, budget: int
    ) -> int:
        """`bind` and `request`."""
        mixer, needed = self._mixer, BYTES_AN_ENTRY * (self._mixer.end - self._mixer.start)
        least = SMALLEST if floor else 0.0
        self._semiring, self._factors = semiring, self.words.factors(semiring, least)
        self._lexicon = mixer.lexicon()
        self._task, self._weights, longer = task, weights, self._lengthened(weights)
        self._status = mixer.mix(semiring, self._factors, weights, longer, least)
        if floor:
            floor *= max(1.0, longer[mixer.start :].max() / max(1.0, weights.max()))
        self.trellis.use_lexicon(self._lexicon, len(longer))
        self.trellis.bind(semiring, longer, stop, floor)
        return needed + self.trellis.request(
            self.words.batch, task, max(budget - needed, budget // 2)
        )

    def score(
        self,
        batch: Batch,
        gradient: Floats | None = None,
        posterior_columns: Ints | None = None,
        posteriors: Floats | None = None,
    ) -> tuple[Floats, Ints, Floats]:
        longer = self._lengthened(gradient) if self._task == Task.COUNTING else None
        if posterior_columns is not None:
            by_symbol = np.zeros(len(self._symbols.constituent), np.int32)
            by_symbol[self._symbols.lexicon.symbols] = posterior_columns
            posterior_columns = by_symbol[self._lexicon.symbols]
        words = self.words
        scores = self.trellis.score(words.batch, longer, posterior_columns, posteriors)
        if longer is not None:
            arrays = self._factors, self._weights, longer, gradient
            self.choice_counts = self._mixer.mix_back(self._semiring, *arrays)[words.soft]
            if gradient is not None:
                gradient[self._inner] = longer[self._inner]
        return self.restored(*scores)

    def restored(
        self, log_probs: Floats, status: Ints, shrunk: Floats
    ) -> tuple[Floats, Ints, Floats]:
        """The inner trellis's scores, for the tokens' weights as they were given."""
        words = self.words
        divided = np.add.reduceat(words.log_largest[words.batch.tokens], words.batch.offsets[:-1])
        return log_probs + divided, status | self._status, shrunk - divided

    def inspect(self, batch: Batch, wanted: Ints) -> tuple[int, Floats, float]:
        status, values, shrunk = self.trellis.inspect(self.words.batch, wanted)
        before = np.append(0.0, np.cumsum(self.words.log_largest[self.words.batch.tokens]))
        divided = before[wanted[:, 2]] - before[wanted[:, 1]]
        values[0] += divided
        values[1:] += before[-1] - divided
        return status | self._status, values, shrunk - divided.max(initial=0.0)

    def used_terminals(self) -> Ints:
        """Those at whose entries the gradient may have changed."""
        choices, offsets = self.words.choices, self._symbols.lexicon.offsets
        words = len(offsets) - 1
        if ((choices == ANY) | (choices >= words)).any():
            return np.arange(words, dtype=np.int32)
        return choices[choices >= 0]

    def _lengthened(self, values: Floats | None) -> Floats:
        """With room for the mixed entries, and for a row of vectors that starts at the last.

        The grammar's own lexicon may be large, and nothing reads it here, so it is left blank.
        """
        size = whole_blocks(self._mixer.end + len(self._symbols.constituent)) + BLOCK
        longer = on_demand(size) if self._inner.start > LARGE_LEXICON else aligned((size,), 0.0)
        longer[self._inner.start :] = 0.0 if self._semiring == Semiring.SUM else -np.inf
        if values is not None:
            longer[self._inner] = values[self._inner]
        return longer


class SoftForest:
    """A forest's arrays for soft tokens. Each choice of a terminal makes a derivation of its own.

    A lexical rule under one choice stands as a further rule, with the choice's weight in its own.
    """

    def __init__(
        self, words: Words, semiring: Semiring, layout: ForestLayout, weights: ForestWeights
    ) -> None:
        logs, run_logs, word_logs, empty_values, true_logs = weights
        firsts, ends = words.entries(layout.lexicon)
        sizes = ends - firsts
        entries = ranges(firsts, sizes)
        self._rules, self._origins = len(true_logs), layout.lexicon_origins[entries]
        self.layout = layout._replace(
            lexicon=Relation(offsets_of(sizes)[words.offsets], layout.lexicon.symbols[entries]),
            lexicon_origins=np.arange(self._rules, self._rules + len(entries), dtype=np.int32),
        )
        word_logs = word_logs[entries] + np.repeat(words.factors(semiring), sizes)
        chosen = np.repeat(log_of(words.weights), sizes)
        chosen += np.where(self._origins < 0, 0.0, true_logs[self._origins])
        self.weights = logs, run_logs, word_logs, empty_values, np.append(true_logs, chosen)

    def restored(self, lengths: Longs, rules: Ints) -> tuple[Longs, Ints]:
        """The forest's derivations, in the table's own rules."""
        further = rules >= self._rules
        rules[further] = self._origins[rules[further] - self._rules]
        kept = rules >= 0
        return np.diff(offsets_of(kept.view(np.int8))[offsets_of(lengths)]), rules[kept]
