"""BitPar's and LoPar's pair of files: `frequency A B C`, and `word<TAB>TAG frequency ...`."""

import os

import numpy as np

from kupiec.errors import FormatError, located, warn
from kupiec.grammar.formats.johnson import ARROW, start_first
from kupiec.grammar.formats.rules import (
    RuleArrays,
    RuleList,
    Written,
    cannot_hold,
    join_rules,
    require_bare,
)
from kupiec.text.decoding import SPACE, shorten, split_lines, split_tokens
from kupiec.text.fields import Fields
from kupiec.text.numbers import read_numbers, read_weight

GRAMMAR_SUFFIXES = (".gram", ".grammar", ".gr", ".rules", ".bitpar")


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
    weights = read_numbers(fields.texts(fields.column(rows, 0)), read_weight, source, rows + 1)

    names = RuleList()
    lexical = _read_lexicon(lexicon, lexicon_source, names)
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
    before = [f"{weight!r} " for weight in top.weights.tolist()]
    text = join_rules(top.table, table.nonterminals, table.terminals, "", before)

    entries: list[list[str]] = [[word] for word in table.terminals]
    lexical = zip(
        words.tolist(), table.lhs[owners].tolist(), grammar.weights[owners].tolist(), strict=True
    )
    for word, tag, weight in lexical:
        entries[word].append(f"{table.nonterminals[tag]} {weight!r}")
    return text, "".join("\t".join(entry) + "\n" for entry in entries if len(entry) > 1)


def _without_head_mark(name: str, defined: set[str]) -> str:
    """BitPar marks the head of a rule as ^A, and LoPar as A'."""
    readings = (name, name.removeprefix("^"), name.removesuffix("'"))
    return next(filter(defined.__contains__, readings), name)


def _read_lexicon(text: str, source: str, names: RuleList) -> RuleArrays:
    """A rule for every analysis of every word, with its symbols entered in `names`."""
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
    return RuleArrays(tags, offsets, words.astype(np.int32), weights, unstated, lines)


def _split_entry(line: str) -> tuple[str, list[str]]:
    """The word, which may hold spaces if a tab ends it, and its tags and frequencies in turn."""
    word, _, rest = line.partition("\t")
    fields = split_tokens(rest.replace("\t", " "))
    # A third field after a tag is a lemma.
    if len(fields) > 2 * (rest.count("\t") + 1):
        columns = [split_tokens(column) for column in rest.split("\t")]
        if all(len(column) in (2, 3) for column in columns):
            fields = [field for column in columns for field in column[:2]]
    if not fields or len(fields) % 2:
        word, *fields = split_tokens(line)
    return word.rstrip(SPACE), fields
