"""The JSON file of a latent grammar. docs/treebank-parsers.md describes it."""

import base64
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kupiec.core.arrays import Floats, Ints
from kupiec.errors import FormatError
from kupiec.latent.binarize import BARE, KINDS, PART, ROOT, START, TAG, Symbol
from kupiec.latent.lexicon import Backoff, Entries, Lexicon
from kupiec.latent.skeleton import ABSENT, Skeleton
from kupiec.latent.subcategories import MOST_SUBCATEGORIES, Layout
from kupiec.text.json_values import as_list, as_object, as_weight, check_version, encode, shown

FORMAT = "kupiec-latent"
VERSION = 1
_FIELDS = ("format", "version", "symbols", "rules", "words", "backoff", "grammars")
_SINGLE = np.dtype("<f4")
_COUNTS = (1e-30, 1e30)


class Stored(NamedTuple):
    """A refinement as it is kept: its values without their padding, in single precision."""

    sizes: Ints
    values: NDArray[np.float32]

    @classmethod
    def of(cls, layout: Layout, values: Floats) -> "Stored":
        """The nearest one to these values."""
        return cls(layout.sizes, values[layout.in_use()].astype(np.float32))

    def opened(self, skeleton: Skeleton) -> tuple[Layout, Floats]:
        """Its values, normalised again in double precision."""
        layout = Layout(skeleton, self.sizes)
        amounts = np.zeros(layout.size)
        amounts[layout.in_use()] = self.values
        return layout, layout.estimate(amounts)


def write(skeleton: Skeleton, grammars: Sequence[Stored]) -> str:
    """The document, with a line for each symbol, rule, word and grammar."""
    lexicon = skeleton.lexicon
    words: list[list[Any]] = [[word] for word in lexicon.words]
    for word, tag, count in zip(*(column.tolist() for column in lexicon.entries), strict=True):
        words[word].append([tag, _plain(count)])
    rules = zip(skeleton.rules.tolist(), skeleton.counts.tolist(), strict=True)
    lists = {
        "symbols": skeleton.symbols,
        "rules": [[*(s for s in rule if s != ABSENT), _plain(count)] for rule, count in rules],
        "words": words,
        "grammars": [
            {"sizes": sizes.tolist(), "values": _text_of(values)} for sizes, values in grammars
        ],
    }
    backoff = encode(lexicon.backoff._asdict())
    head = f'"format": "{FORMAT}", "version": {VERSION},\n "backoff": {backoff}'
    body = (
        f',\n "{key}": [' + ",".join(f"\n  {encode(item)}" for item in items) + "]"
        for key, items in lists.items()
    )
    return "{" + head + "".join(body) + "}\n"


def _text_of(values: NDArray[np.float32]) -> str:
    return base64.b64encode(values.astype(_SINGLE).tobytes()).decode()


def _plain(count: float) -> float:
    return int(count) if count.is_integer() else count


def read(document: Mapping[str, Any]) -> tuple[Skeleton, list[Stored]]:
    """The model's parts. The engine trusts them, so everything that it relies on is checked."""
    check_version(document.get("version"), FORMAT, VERSION)
    as_object(document, "the file", _FIELDS)
    symbols = _read_symbols(_items(document, "symbols"))
    tags = sum(kind in (TAG, BARE) for kind, _, _ in symbols)
    rules, counts = _read_rules(_items(document, "rules"), symbols, tags)
    words, entries = _read_words(_items(document, "words"), tags)
    lexicon = Lexicon(words, entries, _read_backoff(document.get("backoff")))
    skeleton = Skeleton(symbols, rules, counts, lexicon)
    return skeleton, [_read_grammar(*item, skeleton) for item in _items(document, "grammars")]


def _items(document: Mapping[str, Any], key: str) -> list[tuple[str, Any]]:
    """The members of a list, each after its name for messages."""
    items = as_list(document.get(key), f'"{key}"')
    if not items:
        raise FormatError(f'"{key}" is empty')
    return [(f'entry {number} of "{key}"', item) for number, item in enumerate(items, 1)]


def _is_within(number: object, first: int, end: int) -> bool:
    return type(number) is int and first <= number < end


def _count(value: Any, what: str) -> float:
    if not _COUNTS[0] <= (count := as_weight(value, f"the count in {what}")) <= _COUNTS[1]:
        raise FormatError(f"the count in {what} must be from {_COUNTS[0]} to {_COUNTS[1]}")
    return count


def _read_symbols(items: list[tuple[str, Any]]) -> tuple[Symbol, ...]:
    symbols: list[Symbol] = []
    for what, item in items:
        match item:
            case [str(kind), str(label), level] if kind in KINDS and _is_within(
                level, 0, len(items)
            ):
                symbols.append((kind, label, level))
            case _:
                raise FormatError(f'{what} is not like ["phrase", "NP", 0]')
    ranks = [(kind not in (TAG, BARE)) + (kind in (ROOT, START)) for kind, _, _ in symbols]
    if ranks != sorted(ranks) or ranks[0] or ranks.count(2) != 1 or len(set(symbols)) < len(ranks):
        raise FormatError('"symbols" must be distinct, with the tags first and one start last')
    return tuple(symbols)


def _read_rules(
    items: list[tuple[str, Any]], symbols: tuple[Symbol, ...], tags: int
) -> tuple[Ints, Floats]:
    rules, counts, start = [[ABSENT]], [], len(symbols) - 1
    for what, item in items:
        match item:
            case [parent, *children, count] if 1 <= len(children) <= 2:
                counts.append(_count(count, what))
            case _:
                raise FormatError(f"{what} is not a parent, one or two children and a count")
        if not _is_within(parent, tags, start + 1):
            raise FormatError(f"{what} has the parent {shown(parent)}, which is no phrase's number")
        if not all(_is_within(one, 0, start if children[1:] else parent) for one in children):
            cause = (
                "must be numbers of symbols before the start, and an only child before its parent"
            )
            raise FormatError(f"the children in {what} {cause}")
        if symbols[parent][0] == START and (
            children[1:] or symbols[children[0]][0] in (PART, BARE)
        ):
            raise FormatError(f"{what} must lead from the start to one phrase or tag")
        rules.append([parent, *[ABSENT] * (2 - len(children)), *children])
        if rules[-1] <= rules[-2]:
            raise FormatError(f"{what} is repeated or out of order")
    if lacking := set(range(tags, start + 1)).difference(rule[0] for rule in rules):
        raise FormatError(f"symbol {min(lacking)} has no rule")
    return np.array(rules[1:], np.int32), np.array(counts)


def _read_words(items: list[tuple[str, Any]], tags: int) -> tuple[list[str], Entries]:
    words: list[str] = []
    entries: list[tuple[int, int, float]] = []
    for what, item in items:
        match item:
            case [str(word), *uses] if uses and all(type(u) is list and len(u) == 2 for u in uses):
                if words and word <= words[-1]:
                    raise FormatError(f"{what} is repeated or out of order")
            case _:
                raise FormatError(f'{what} is not like ["dog", [3, 12]]')
        least = 0
        for tag, count in uses:
            if not _is_within(tag, least, tags):
                raise FormatError(f"{what} must have the numbers of tags, in rising order")
            entries.append((len(words), tag, _count(count, what)))
            least = tag + 1
        words.append(word)
    numbers, used, counts = zip(*entries, strict=True)
    if lacking := set(range(tags)).difference(used):
        raise FormatError(f"symbol {min(lacking)} has no word")
    return words, Entries(np.array(numbers, np.int32), np.array(used, np.int32), np.array(counts))


def _read_backoff(value: object) -> Backoff:
    fields = as_object(value, '"backoff"', Backoff._fields)
    for name in Backoff._fields:
        most = 1 if name in ("least", "smoothing") else 1000
        if not 1e-9 <= as_weight(fields.get(name), f'"{name}" in "backoff"') <= most:
            raise FormatError(f'"{name}" in "backoff" must be from 1e-9 to {most}')
    return Backoff(**fields)


def _read_grammar(what: str, item: object, skeleton: Skeleton) -> Stored:
    fields = as_object(item, what, ("sizes", "values"))
    listed = as_list(fields.get("sizes"), f'"sizes" in {what}')
    fits = all(_is_within(size, 1, MOST_SUBCATEGORIES + 1) for size in listed)
    if not fits or len(listed) != len(skeleton.symbols) or listed[-1] != 1:
        cause = f"a number from 1 to {MOST_SUBCATEGORIES} for each symbol, and 1 for the start"
        raise FormatError(f'"sizes" in {what} must have {cause}')
    sizes = np.array(listed, np.int32)
    try:
        values = np.frombuffer(base64.b64decode(fields.get("values", 0), validate=True), _SINGLE)
    except (TypeError, ValueError):
        raise FormatError(f'"values" in {what} is not base64 of 32-bit floats') from None
    shapes = Layout(skeleton, sizes).shapes
    wanted = shapes.prod(axis=1).sum() + sizes[skeleton.lexicon.entries.tags].sum()
    if len(values) != wanted:
        raise FormatError(f"{what} has {len(values):,} values, and its sizes call for {wanted:,}")
    if not (np.isfinite(values).all() and (values >= 0).all()):
        raise FormatError(f"{what} has a value that is negative or not finite")
    return Stored(sizes, values.astype(np.float32))
