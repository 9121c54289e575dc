"""From a corpus of descriptions to the factors of their probabilities."""

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Literal

import numpy as np

from kupiec.core.arrays import Floats, offsets_of
from kupiec.errors import CorpusError, KupiecError, LimitError, ModelError, located, warn
from kupiec.hpsg.circuit import ZERO
from kupiec.hpsg.estimation import Likelihood
from kupiec.hpsg.events import Events
from kupiec.hpsg.formats.descriptions import Description
from kupiec.hpsg.probabilities import Probabilities
from kupiec.hpsg.reader import Reader
from kupiec.hpsg.sharing import Sharing
from kupiec.hpsg.trees import Trees

Omitted = Literal["sum", "skip"]
Origin = tuple[str | None, int | None]

# Scoring starts a new circuit after this many structures or terms, so that memory stays bounded.
SCORING_BLOCK = 2_000
SCORING_TERMS = 500_000
# Training holds the sums of the whole corpus, at up to about 300 bytes a term.
MAX_TRAINING_TERMS = 8_000_000


def origin_of(text: object, number: int | None = None) -> Origin:
    """The source and the line by which messages name a structure, which must be a string."""
    if isinstance(text, Description):
        return text.source, text.line
    source = None if number is None else f"structure {number}"
    if not isinstance(text, str):
        cause = f"a structure is a string in ALE's syntax, not {type(text).__name__}"
        raise CorpusError(located(cause, source))
    return source, None


def with_origins(corpus: Iterable[str]) -> Iterator[tuple[str, Origin]]:
    """The structures of a corpus with their origins."""
    if isinstance(corpus, str | bytes) or not isinstance(corpus, Iterable):
        raise CorpusError(
            f"expected a list of structures, not {type(corpus).__name__}; "
            "kupiec.hpsg.read_structures reads one from a file"
        )
    for number, text in enumerate(corpus, 1):
        yield text, origin_of(text, number)


class _Factoring:
    """Adds structures to one circuit."""

    def __init__(self, model: Probabilities, reader: Reader, omitted: Omitted) -> None:
        if omitted not in ("sum", "skip"):
            raise KupiecError(f"omitted must be 'sum' or 'skip', not {omitted!r}")
        signature = model.signature
        self.events = Events(model)
        self.bot_has_atoms = False
        self._reader, self._warned = reader, False
        self._not_atoms = signature.maximal & ~signature.leaves[signature.atom]
        self._bot_is_value = signature.bot_is_value
        self._sums: Trees | Sharing
        if model.reentrancy is None:
            self._sums = Trees(signature, self.events)
        else:
            pairwise = model.reentrancy == "pairwise"
            self._sums = Sharing(signature, self.events, pairwise, omitted == "skip")

    def factors(self, text: str, origin: Origin) -> list[int]:
        structure = self._reader.read(text, *origin)
        under_bot = structure.types if self._bot_is_value else structure.types[:1]
        self.bot_has_atoms |= not all(map(self._not_atoms.__and__, under_bot))
        try:
            factors = self._sums.factors(structure)
        except (LimitError, ModelError) as error:
            raise type(error)(located(str(error), *origin)) from None
        if isinstance(self._sums, Trees) and self._sums.copied_open_value and not self._warned:
            self._warned = True
            cause = "without re-entrancy, the copies of a shared, underspecified value may differ"
            warn(located(cause, *origin))
        return factors


def log_probs(
    model: Probabilities, reader: Reader, corpus: Iterator[tuple[str, Origin]], omitted: Omitted
) -> Floats:
    """The log probability of each structure."""
    blocks: list[Floats] = []
    while True:
        factoring = _Factoring(model, reader, omitted)
        block = []
        for text, origin in islice(corpus, SCORING_BLOCK):
            block.append(factoring.factors(text, origin))
            if factoring.events.circuit.terms > SCORING_TERMS:
                break
        if not block:
            return np.concatenate(blocks) if blocks else np.empty(0)
        values = factoring.events.log_values(model)[list(chain.from_iterable(block))]
        starts = offsets_of(np.fromiter(map(len, block), np.int64))[:-1]
        blocks.append(np.add.reduceat(values, starts))


def likelihood(
    model: Probabilities, reader: Reader, corpus: Iterable[str], omitted: Omitted
) -> Likelihood:
    """The likelihood of the corpus as a function of the probabilities. Blanks are passed over."""
    factoring = _Factoring(model, reader, omitted)
    repeats: Counter[str] = Counter()
    origins: dict[str, Origin] = {}
    for text, origin in with_origins(corpus):
        if text.strip():
            repeats[text] += 1
            origins.setdefault(text, origin)
    if not repeats:
        raise CorpusError("the corpus has no structures")
    powers: Counter[int] = Counter()
    for text, times in repeats.items():
        factors = factoring.factors(text, origins[text])
        if ZERO in factors:
            cause = "no choice of maximal types makes this structure well typed"
            raise CorpusError(located(cause, *origins[text]))
        if factoring.events.circuit.terms > MAX_TRAINING_TERMS:
            cause = (
                f"the sums over the completions of the corpus up to here have more than "
                f"{MAX_TRAINING_TERMS:,} terms; train on fewer structures, or more specific ones"
            )
            raise LimitError(located(cause, *origins[text]))
        powers.update(
            factors if times == 1 else {f: n * times for f, n in Counter(factors).items()}
        )
    return Likelihood(model, factoring.events, powers, factoring.bot_has_atoms)
