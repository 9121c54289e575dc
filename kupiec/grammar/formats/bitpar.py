"""BitPar's and LoPar's pair of files: `frequency A B C`, and `word<TAB>TAG frequency ...`."""

import os

import numpy as np

from kupiec.core.arrays import Ints, Longs
from kupiec.errors import FormatError, located, warn
from kupiec.grammar.formats.johnson import ARROW, start_first
from kupiec.grammar.formats.rules import (
    RuleArrays,
    RuleList,
    Written,
    cannot_hold,
    join_rules,
    repeated_rules,
    require_bare,
    without_exponent,
)
from kupiec.text.decoding import SPACE, shorten, split_lines, split_tokens
from kupiec.text.fields import Fields
from kupiec.text.numbers import NUMBER, read_numbers, read_weight

GRAMMAR_SUFFIXES = (".gram", ".grammar", ".gr", ".rules", ".bitpar")

# BitPar smooths frequencies of 0.5 or less, so probabilities are written as very large ones, which
# still fit its float32. No other program spells an exponent so, which lets us take it off again.
_SCALE = "E+0030"
_SMOOTHED = 0.5
_LEAST_SHARE = 0.001  # BitPar drops a tag that has less than this share of a word's commonest.


def lexicon_beside(path: str) -> str:
    """Where the lexicon of this grammar file is written."""
    name = path.removesuffix(".gz")
    stem, suffix = os.path.splitext(name)
    return (stem if suffix in GRAMMAR_SUFFIXES else name) + ".lex" + path[len(name) :]


def find_lexicon(path: str) -> str | None:
    """The lexicon that goes with this grammar file, if one lies beside it under a usual name."""
    folder, name = os.path.split(path.removesuffix(".gz"))
    stem = os.path.splitext(name)[0]
    names = [f"{stem}.lex", f"{stem}.lexicon", name.replace("grammar", "lexicon")]
    beside = [os.path.join(folder, other) for other in names if other != name]
    candidates = [lexicon_beside(path), *beside, *(f"{other}.gz" for other in beside)]
    return next(filter(os.path.isfile, candidates), None)


def read(text: str, source: str, lexicon: str, lexicon_source: str) -> Written:
    """The grammar in these two texts. The first rule's parent is the start symbol."""
    fields = Fields.of(text)
    rows = np.flatnonzero(fields.lengths)
    if not len(rows):
        raise FormatError(located("there are no rules", source))
    for row in rows[fields.lengths[rows] < 3][:1].tolist():
        cause = f"expected frequency Parent children, not {shorten(' '.join(fields[row]))}"
        raise FormatError(located(cause, source, row + 1))
    frequencies = fields.texts(fields.column(rows, 0))
    weights = read_numbers(frequencies, read_weight, source, rows + 1)

    names = RuleList()
    lexical, stated = _read_lexicon(lexicon, lexicon_source, names)
    parents, sides = fields.column(rows, 1), fields.take(rows, 2)
    codes = np.zeros(len(fields.words), np.int32)
    for word in np.flatnonzero(np.bincount(parents)).tolist():
        codes[word] = names.nonterminals[fields.words[word]]
    defined = set(names.nonterminals)
    for word in np.flatnonzero(np.bincount(sides.codes)).tolist():
        codes[word] = names.nonterminals[_without_head_mark(fields.words[word], defined)]
    unstated = np.full(len(rows), np.nan)
    phrasal = RuleArrays(codes[parents], sides.offsets, codes[sides.codes], weights, unstated, rows)
    rules = phrasal.followed_by(lexical)
    table = rules.table(names.nonterminals, names.terminals, source)
    frequencies += stated
    if all(frequency.endswith(_SCALE) for frequency in frequencies):
        weights = np.array([float(frequency.removesuffix(_SCALE)) for frequency in frequencies])
        return Written(table, weights, counts=True)
    return Written(table, rules.weights, counts=True)


def write(grammar: Written) -> tuple[str, str]:
    """The texts of the grammar file and of the lexicon."""
    table = grammar.table
    require_bare((*table.nonterminals, *table.terminals), "bitpar")
    if arrows := [name for name in table.nonterminals if name == "->" or ARROW in name]:
        raise cannot_hold("bitpar", f"the symbol {shorten(arrows[0])}")
    owners = table.rule_of_position[table.rhs < 0]
    if np.any(table.lengths == 0) or np.any(table.lengths[owners] > 1):
        raise FormatError(
            "the bitpar format cannot hold empty rules, or terminals beside other symbols; "
            "convert the grammar to Chomsky normal form first"
        )
    if not len(owners):
        raise cannot_hold("bitpar", "a grammar with no words")
    is_lexical = np.zeros(len(table), bool)
    is_lexical[owners] = True
    if not np.any(table.lhs[~is_lexical] == table.start):
        raise cannot_hold("bitpar", "a start symbol whose only rules are words")
    defined = {table.nonterminals[parent] for parent in np.unique(table.lhs).tolist()}
    for name in table.nonterminals:
        if _without_head_mark(name, defined) != name:
            raise cannot_hold("bitpar", f"{name}, a nonterminal with no rules")

    phrasal = np.flatnonzero(~is_lexical)
    words = ~table.rhs[table.rhs < 0]
    by_word = np.argsort(words, kind="stable")
    if np.any(np.diff(np.concatenate([phrasal, owners[by_word]])) < 0):
        warn("the bitpar format lists words apart from the other rules, so their order changed")
    top = start_first(Written(table.take(phrasal), grammar.weights[phrasal]), "bitpar")
    spell = repr if grammar.unnormalized else _scaled
    _doubt_lexicon(grammar, owners, words)
    before = [f"{spell(weight)} " for weight in top.weights.tolist()]
    text = join_rules(top.table, table.nonterminals, table.terminals, "", before)

    entries: list[list[str]] = [[word] for word in table.terminals]
    lexical = zip(
        words.tolist(), table.lhs[owners].tolist(), grammar.weights[owners].tolist(), strict=True
    )
    for word, tag, weight in lexical:
        entries[word].append(f"{table.nonterminals[tag]} {spell(weight)}")
    return text, "".join("\t".join(entry) + "\n" for entry in entries if len(entry) > 1)


def _scaled(probability: float) -> str:
    return without_exponent(probability) + _SCALE


def _doubt_lexicon(grammar: Written, rules: Longs, words: Ints) -> None:
    """Warn where BitPar will not give these lexical rules the weights that they have."""
    weights = grammar.weights[rules]
    commonest = np.zeros(len(grammar.table.terminals))
    np.maximum.at(commonest, words, weights)
    if np.any((weights > 0) & (weights < _LEAST_SHARE * commonest[words])):
        warn("some words have tags so rare that BitPar drops them, unless it is run with -mlp 0")
    if grammar.unnormalized and np.any(weights <= _SMOOTHED):
        warn(f"BitPar normalises these weights, and smooths those of {_SMOOTHED} or less")
    if repeated_rules(grammar.table.take(rules)):
        warn("a word has the same tag twice, of which BitPar keeps only the last")


def _without_head_mark(name: str, defined: set[str]) -> str:
    """BitPar marks the head of a rule as ^A, and LoPar as A'."""
    readings = (name, name.removeprefix("^"), name.removesuffix("'"))
    return next(filter(defined.__contains__, readings), name)


def _read_lexicon(text: str, source: str, names: RuleList) -> tuple[RuleArrays, list[str]]:
    """A rule and its frequency's text for every analysis of a word. Symbols go into `names`."""
    analyses: list[str] = []
    entries = []
    for number, line in enumerate(split_lines(text), 1):
        if line := line.strip(SPACE):
            word, fields = _split_entry(line)
            if not fields or len(fields) % 2:
                cause = f"expected word<TAB>TAG frequency, not {shorten(line)}"
                raise FormatError(located(cause, source, number))
            analyses += fields
            entries.append((~names.terminals[word], number, len(fields) // 2))
    if not entries:
        raise FormatError(located("the lexicon has no words", source))
    columns = np.array(entries, np.int64).reshape(-1, 3)
    words, lines = np.repeat(columns[:, :2], columns[:, 2], axis=0).T
    tags = np.fromiter(map(names.nonterminals.__getitem__, analyses[::2]), np.int32, len(words))
    weights = read_numbers(analyses[1::2], read_weight, source, lines)
    offsets = np.arange(len(words) + 1, dtype=np.int64)
    unstated = np.full(len(words), np.nan)
    return RuleArrays(tags, offsets, words.astype(np.int32), weights, unstated, lines), analyses[
        1::2
    ]


def _split_entry(line: str) -> tuple[str, list[str]]:
    """The word, which may hold spaces if a tab ends it, and its tags and frequencies in turn."""
    word, _, rest = line.partition("\t")
    fields = split_tokens(rest.replace("\t", " "))
    if len(fields) > 2 * (rest.count("\t") + 1):
        columns = [split_tokens(column) for column in rest.split("\t")]
        fields = [field for column in columns for field in _without_lemma(column, word)]
    if not fields or len(fields) % 2:
        word, *fields = split_tokens(line)
    return word.rstrip(SPACE), fields


def _without_lemma(column: list[str], word: str) -> list[str]:
    """What follows a frequency, up to a tab, is a lemma unless it is more tags and frequencies."""
    more_tags = len(column) > 3 and NUMBER.fullmatch(column[3]) and column[2:] != split_tokens(word)
    return column if more_tags else column[:2]
