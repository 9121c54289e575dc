"""From words to a model's terminals, and what to say when there is no such terminal."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from kupiec.core.arrays import Ints, offsets_of
from kupiec.core.batch import UNKNOWN, Batch
from kupiec.errors import CorpusError, ModelError, warn
from kupiec.text.bases import CODES, Bases
from kupiec.text.corpus import Record, SentenceBlock
from kupiec.text.decoding import shorten
from kupiec.text.fields import Fields
from kupiec.text.sentences import places_of
from kupiec.text.soft_tokens import encode_soft, words_in

_SHOWN = 5
_MOST_REMEMBERED = 100_000
# A treebank's grammar reads about a tenth of new text as its unknown word.
_LARGE_UNKNOWN_SHARE = 1 / 3
_EXAMPLE_TOKENS = 10_000
_OUTER_PUNCTUATION = re.compile(r"^[^\w\s()]+|(?<=[\w\u0300-\u036f])[^\w\s()\u0300-\u036f]+$")


class _Index(dict[str, int]):
    """Word -> terminal. A word that is absent as spelled is looked up in composed form."""

    def __init__(self, exact: Mapping[str, int], default: int) -> None:
        super().__init__(exact)
        self.default = default
        for word, terminal in exact.items():
            if not word.isascii():
                self.setdefault(unicodedata.normalize("NFC", word), terminal)

    def __missing__(self, word: str) -> int:
        return self.get(unicodedata.normalize("NFC", word), self.default)


class Vocabulary:
    """A model's terminals. `classes` maps words to terminals; `unknown` takes all other words."""

    def __init__(
        self,
        terminals: Iterable[str],
        classes: Mapping[str, str] | None = None,
        unknown: str | None = None,
    ) -> None:
        self.terminals = tuple(terminals)
        self.classes = dict(classes) if classes else None
        self.unknown = unknown
        if unknown is not None and unknown not in self.terminals:
            raise ModelError(f"the unknown-word token {unknown!r} is not a terminal of the model")
        if self.classes and (absent := set(self.classes.values()).difference(self.terminals)):
            raise ModelError(f"the word class {min(absent)!r} is not a terminal of the model")

    def __reduce__(self) -> tuple[Any, ...]:
        return Vocabulary, (self.terminals, self.classes, self.unknown)

    @cached_property
    def _index(self) -> _Index:
        ids = {terminal: index for index, terminal in enumerate(self.terminals)}
        members = {word: ids[terminal] for word, terminal in (self.classes or {}).items()}
        return _Index(ids | members, UNKNOWN if self.unknown is None else ids[self.unknown])

    def ids(self, tokens: Sequence[str]) -> Ints:
        """The terminal of each token, or `UNKNOWN`. Soft tokens are refused."""
        try:
            return np.fromiter(map(self._index.__getitem__, tokens), np.int32, len(tokens))
        except TypeError:
            _require_strings(tokens)
            raise

    def encode(self, records: Iterable[Record]) -> Batch:
        """The sentences as arrays. Given a `SentenceBlock`, this makes no records."""
        if not isinstance(records, SentenceBlock):
            records = list(records)
        block = records if isinstance(records, SentenceBlock) else SentenceBlock.of(records, None)
        offsets, soft = offsets_of(block.lengths), dict[str, Any]()
        if isinstance(block.sentences, Fields):
            tokens = self.ids(block.sentences.words)[block.sentences.codes]
        else:
            try:
                found = map(self._index.__getitem__, chain.from_iterable(block.sentences))
                tokens = np.fromiter(found, np.int32, offsets[-1])
            except TypeError:
                tokens, soft = encode_soft(self._read(records), offsets, self._index.__getitem__)
            else:
                if Bases in map(type, block.sentences) and tokens.min(initial=0) == UNKNOWN:
                    tokens, soft = encode_soft(self._read(block), offsets, self._index.__getitem__)
        weights = np.array(block.weights, np.float64) if block.weights else np.ones(len(block))
        if not any(block.brackets):
            return Batch(tokens, offsets, weights, **soft)
        spans = np.fromiter(chain.from_iterable(chain.from_iterable(block.brackets)), np.int32)
        sizes = np.fromiter(map(len, block.brackets), np.int64, len(block))
        return Batch(tokens, offsets, weights, spans.reshape(-1, 2), offsets_of(sizes), **soft)

    def _read(self, records: Iterable[Record]) -> list[Record]:
        return [one._replace(tokens=self.with_soft_codes(one.tokens)) for one in records]

    def with_soft_codes(self, tokens: Sequence[Any]) -> Sequence[Any]:
        """In RNA, an IUPAC code that is no terminal is the sum over its bases."""
        if type(tokens) is not Bases:
            return tokens
        codes = {code for code in CODES.keys() & tokens if self._index[code] == UNKNOWN}
        return [CODES[one] if one in codes else one for one in tokens] if codes else tokens

    def sentence(self, tokens: Sequence[Any]) -> Batch:
        """A batch of one sentence, which may have soft tokens."""
        if type(tokens) is Bases:
            tokens = self.with_soft_codes(tokens)
        try:
            found = np.fromiter(map(self._index.__getitem__, tokens), np.int32, len(tokens))
        except TypeError:
            return self.encode(SentenceBlock(None, [tokens], [1]))
        return Batch.single(found)

    def explain_failure(self, record: Record) -> str:
        """The message for a lone sentence that has no derivation."""
        unknown = self.explain_unknown([record])
        return "the sentence has no derivation" + (f": {unknown}" if unknown else "")

    def explain_unknown(self, records: Iterable[Record]) -> str | None:
        """Which tokens are unknown, where they first stand, and the likely cause. None if none."""
        index = self._index
        counts: Counter[str] = Counter()
        first_seen: dict[str, Record] = {}
        sentences = counted = 0
        for record in records:
            words = words_in(self.with_soft_codes(record.tokens))
            absent = [token for token in words if index[token] == UNKNOWN]
            if not absent:
                continue
            sentences += 1
            counted += absent[0] == record.tokens[0] and absent[0].replace(".", "").isdigit()
            for token in absent:
                if len(first_seen) < _SHOWN:
                    first_seen.setdefault(token, record)
                if len(counts) < _MOST_REMEMBERED or token in counts:
                    counts[token] += 1
        if not counts:
            return None
        places = zip(first_seen, places_of(first_seen.values()), strict=True)
        shown = ", ".join(f"{shorten(token)} ({place})" for token, place in places)
        others = len(counts) - len(first_seen)
        if others:
            bound = "at least " if len(counts) == _MOST_REMEMBERED else ""
            shown += f" and {bound}{others:,} more"
        hint = self._likely_cause(counts, counted == sentences)
        return f"unknown token{'s' * (len(counts) > 1)} {shown}" + (f"; {hint}" if hint else "")

    def _likely_cause(self, counts: Counter[str], numbers_lead: bool) -> str | None:
        index = self._index
        if "->" in counts or "-->" in counts:
            return "the corpus looks like a grammar: are the two arguments swapped?"

        def most(tokens: Iterable[str]) -> bool:
            return 2 * sum(counts[token] for token in tokens) > counts.total()

        folded = {_fold(word): word for word in index}
        other_case = [token for token in counts if _fold(token) in folded]
        bare = {token: _OUTER_PUNCTUATION.sub("", token) for token in counts if len(token) < 100}
        attached = [
            token
            for token, word in bare.items()
            if _fold(token) not in folded and _fold(word) in folded
        ]
        if most(other_case + attached):
            if not attached:
                example = shorten(folded[_fold(other_case[0])])
                return f"letter case is the likely cause: the model has {example}"
            recased = other_case + [token for token in attached if index[bare[token]] == UNKNOWN]
            shown = dict.fromkeys(
                folded[_fold(one)] for one in [*other_case[:1], bare[attached[0]]]
            )
            causes = (
                "letter case and attached punctuation are" if recased else "attached punctuation is"
            )
            return f"{causes} the likely cause: the model has {' and '.join(map(shorten, shown))}"
        if most(token for token in counts if token.split() != [token]):
            return "tokens are split at ASCII white space only, and only when given as one string"
        if numbers_lead:
            return "if each line starts with a count, use the counts option"
        if most(token for token in counts if len(token) > 1 and set(token) <= index.keys()):
            return "if each character is a token, use the chars option"
        if "(" not in index and most(token for token in counts if re.search(r"^\(|\)$", token)):
            return "if the parentheses mark constituents, give the format 'brackets' or 'penn'"
        if "U" in index and counts.keys() == {"T"}:
            return "the model is over RNA and the sequences look like DNA"
        return None


class UnknownShare:
    """Counts the tokens that a vocabulary reads as its unknown word, but for that word itself."""

    def __init__(self, vocabulary: Vocabulary) -> None:
        self.tokens = self.replaced = 0
        self._unknown = vocabulary.unknown
        self._strict = Vocabulary(vocabulary.terminals, vocabulary.classes)
        self._examples: list[Record] = []
        self._example_tokens = 0

    def add(self, block: SentenceBlock) -> None:
        """Count these sentences' tokens."""
        if self._unknown is None:
            return
        batch = self._strict.encode(block)
        positions = np.flatnonzero(batch.tokens == UNKNOWN)
        self.tokens += len(batch.tokens)
        self.replaced += len(positions)
        owners = np.searchsorted(batch.offsets, positions[:_EXAMPLE_TOKENS], "right") - 1
        for index in np.unique(owners).tolist():
            if self._example_tokens > _EXAMPLE_TOKENS:
                break
            self._examples.append(block[index])
            self._example_tokens += len(self._examples[-1].tokens)

    def __str__(self) -> str:
        """The share, for the end of a summary; empty if it is none."""
        return f", {self._share}" if self.replaced else ""

    @property
    def _share(self) -> str:
        share = f"{100 * self.replaced / self.tokens:.3g}%"
        return f"{share} of the tokens ({self.replaced:,}) read as {self._unknown}"

    def warn_if_large(self, name: str = "corpus") -> None:
        """A model scores such text well, whatever it says."""
        if self.replaced > _LARGE_UNKNOWN_SHARE * self.tokens:
            examples = self._strict.explain_unknown(self._examples)
            warn(f"much of the {name} is unknown to the model, with {self._share}: {examples}")


def _fold(word: str) -> str:
    return unicodedata.normalize("NFC", word).casefold()


def _require_strings(tokens: Sequence[object]) -> None:
    for token in tokens:
        if not isinstance(token, str):
            kind = type(token).__name__
            raise CorpusError(f"tokens must be strings, but {token!r:.40} is a {kind}")
