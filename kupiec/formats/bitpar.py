"""BitPar's and LoPar's pair of files: `frequency A B C`, and `word<TAB>TAG frequency ...`."""

import os
from dataclasses import replace

import numpy as np

from kupiec.arrays import take_runs
from kupiec.errors import FormatError, located, warn
from kupiec.formats.johnson import start_first
from kupiec.formats.rules import (
    NUMBER,
    RuleList,
    Written,
    cannot_hold,
    join_rules,
    read_weight,
    require_bare,
)
from kupiec.formats.text import SPACE, shorten, split_lines, split_rows, split_tokens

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
    rules = RuleList()
    rows = [(number, fields) for number, fields in enumerate(split_rows(text), 1) if fields]
    if not rows:
        raise FormatError(located("there are no rules", source))
    entries = _read_lexicon(lexicon, lexicon_source)
    defined = {fields[1] for _, fields in rows if len(fields) > 1}
    defined.update(tag for tag, _, _ in entries)
    code = rules.nonterminals.__getitem__
    for number, fields in rows:
        if len(fields) < 3:
            cause = f"expected frequency Parent children, not {shorten(' '.join(fields))}"
            raise FormatError(located(cause, source, number))
        # LoPar marks the head of a rule with a prime.
        children = [
            code(name[:-1] if name not in defined and name[:-1] in defined else name)
            if name[-1] == "'"
            else code(name)
            for name in fields[2:]
        ]
        rules.add(code(fields[1]), children, read_weight(fields[0], source, number))
    for tag, word, frequency in entries:
        rules.add(code(tag), [~rules.terminals[word]], frequency)
    return Written(rules.table(source), np.array(rules.weights), counts=True)


def write(grammar: Written) -> tuple[str, str]:
    """The texts of the grammar file and of the lexicon."""
    table = grammar.table
    require_bare((*table.nonterminals, *table.terminals), "bitpar")
    if arrows := [name for name in table.nonterminals if name.startswith(("->", "-->", "→"))]:
        raise cannot_hold("bitpar", f"the symbol {shorten(arrows[0])}")
    owners = np.repeat(np.arange(len(table)), table.lengths)[table.rhs < 0]
    if np.any(table.lengths == 0) or np.any(table.lengths[owners] > 1):
        raise FormatError(
            "the bitpar format cannot hold empty rules, or terminals beside other symbols; "
            "convert the grammar to Chomsky normal form first"
        )
    is_lexical = np.zeros(len(table), bool)
    is_lexical[owners] = True
    if not np.any(table.lhs[~is_lexical] == table.start):
        raise cannot_hold("bitpar", "a start symbol whose only rules are words")
    defined = {table.nonterminals[parent] for parent in np.unique(table.lhs).tolist()}
    for name in table.nonterminals:
        if name not in defined and name.endswith("'") and name[:-1] in defined:
            raise cannot_hold("bitpar", f"{name}, a nonterminal with no rules")

    phrasal = np.flatnonzero(~is_lexical)
    words = ~table.rhs[table.rhs < 0]
    by_word = np.argsort(words, kind="stable")
    if np.any(np.diff(np.concatenate([phrasal, owners[by_word]])) < 0):
        warn("the bitpar format lists words apart from the other rules, so their order changed")
    positions, offsets = take_runs(table.offsets, phrasal)
    rules = replace(table, lhs=table.lhs[phrasal], offsets=offsets, rhs=table.rhs[positions])
    top = start_first(Written(rules, grammar.weights[phrasal]), "bitpar")
    before = [f"{weight!r} " for weight in top.weights.tolist()]
    text = join_rules(top.table, table.nonterminals, table.terminals, "", before)

    entries: list[list[str]] = [[word] for word in table.terminals]
    lexical = zip(
        words.tolist(), table.lhs[owners].tolist(), grammar.weights[owners].tolist(), strict=True
    )
    for word, tag, weight in lexical:
        entries[word].append(f"{table.nonterminals[tag]} {weight!r}")
    return text, "".join("\t".join(entry) + "\n" for entry in entries)


def _read_lexicon(text: str, source: str) -> list[tuple[str, str, float]]:
    """(tag, word, frequency) for every analysis of every word."""
    entries = []
    for number, line in enumerate(split_lines(text), 1):
        line = line.strip(SPACE)
        if not line:
            continue
        word = line.partition("\t")[0].rstrip(SPACE)
        fields = split_tokens(line[len(word) :])
        if not _are_pairs(fields):
            columns = [split_tokens(column) for column in line.split("\t")[1:]]
            if columns and all(len(column) in (2, 3) for column in columns):
                # LoPar may give a lemma after the frequency.
                fields = [field for column in columns for field in column[:2]]
            else:
                word, *fields = split_tokens(line)
        if not fields or len(fields) % 2:
            cause = f"expected word<TAB>TAG frequency, not {shorten(line)}"
            raise FormatError(located(cause, source, number))
        for tag, frequency in zip(fields[::2], fields[1::2], strict=True):
            entries.append((tag, word, read_weight(frequency, source, number)))
    return entries


def _are_pairs(fields: list[str]) -> bool:
    return bool(fields) and len(fields) % 2 == 0 and all(map(NUMBER.fullmatch, fields[1::2]))
