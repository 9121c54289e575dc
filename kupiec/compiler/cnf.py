"""Chomsky normal form that keeps every sentence's probability.

The engine has no use for it: it is for `Grammar.to_cnf` and for the methods that demand it. The
steps resemble those of transforms.py and cycles.py, but these name their helpers, work on weights
and not on structure, and sum out every unary rule, not only the cycles.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kupiec.compiler.analysis import count_in_rules, nullable, useful_rules
from kupiec.compiler.fixpoint import log_total_weights
from kupiec.core.arrays import Bools, Floats, Indexes, Longs, log_of, offsets_of, take_runs
from kupiec.core.table import RuleTable
from kupiec.errors import ModelError, warn

_NONE = np.iinfo(np.int32).min
_LONGEST_NAME = 60
# A power of a convergent matrix underflows to nothing within this many squarings.
_SQUARINGS = 64
_SMALLEST = float(np.finfo(np.float64).tiny)


@dataclass(frozen=True)
class _Short:
    """Rules of at most two symbols: rows (parent, left, right), padded with `_NONE`.

    `underflowed` says that some weight on the way to them was too small to hold.
    """

    names: list[str]
    start: int
    rows: Longs
    weights: Floats
    underflowed: bool = False

    def table(self, terminals: tuple[str, ...] = ()) -> RuleTable:
        children = self.rows[:, 1:]
        present = children != _NONE
        return RuleTable(
            tuple(self.names),
            terminals,
            self.start,
            self.rows[:, 0].astype(np.int32),
            offsets_of(present.sum(axis=1)),
            children[present].astype(np.int32),
        )

    def keep(self, chosen: Bools | Indexes) -> "_Short":
        return replace(self, rows=self.rows[chosen], weights=self.weights[chosen])


def is_cnf(table: RuleTable) -> bool:
    """Whether every rule is `A -> B C`, `A -> 'a'`, or empty for a start symbol that none uses."""
    lengths, words = table.lengths, count_in_rules(table, table.rhs < 0)
    fits = ((lengths == 2) & (words == 0)) | ((lengths == 1) & (words == 1))
    if table.start not in table.rhs:
        fits |= (lengths == 0) & (table.lhs == table.start)
    return bool(fits.all())


def to_cnf(table: RuleTable, weights: Floats) -> tuple[RuleTable, Floats]:
    """An equivalent grammar in CNF, without useless rules; the same one if it is in CNF already.

    If each nonterminal's useful rules sum to one, so do those of the result.
    """
    if is_cnf(table):
        return table, weights
    useful = useful_rules(table, weights > 0)
    if not useful.any():
        raise ModelError(f"{table.nonterminals[table.start]!r} derives no sentence")
    rules = _shortened(table, weights, np.flatnonzero(useful))
    with np.errstate(over="ignore", invalid="ignore"):
        rules, empty = _without_empty_rules(rules)
        rules = _without_unary_rules(rules.keep(useful_rules(rules.table())))
        lost, rules = rules.underflowed, _given_some_words(rules, empty)
    if not np.isfinite(rules.weights).all():
        raise ModelError("the weights of the normal form are too large to hold")
    result = _compacted(rules.keep(useful_rules(rules.table())), table.terminals)
    if lost or result[1].min() < _SMALLEST:
        warn(
            f"some weights of the normal form fell out of range (below {_SMALLEST:.0e}), so the "
            "least probable sentences lose some or all of their probability"
        )
    return result


def _fresh(wanted: str, taken: set[str]) -> str:
    name = wanted = wanted if len(wanted) <= _LONGEST_NAME else f"X{len(taken)}"
    copies = 1
    while name in taken:
        copies += 1
        name = f"{wanted}_{copies}"
    taken.add(name)
    return name


def _rows(*columns: Indexes | int) -> Longs:
    return np.column_stack(np.broadcast_arrays(*columns)).astype(np.int64)


def _shortened(table: RuleTable, weights: Floats, chosen: Longs) -> _Short:
    """Give words in long rules a parent each, and fold long rules from the left."""
    names, taken = list(table.nonterminals), {*table.nonterminals, *table.terminals}
    positions, offsets = take_runs(table.offsets, chosen)
    rhs, lengths, starts = table.rhs[positions].astype(np.int64), np.diff(offsets), offsets[:-1]
    mixed = (rhs < 0) & np.repeat(lengths > 1, lengths)
    words, word_of = np.unique(~rhs[mixed], return_inverse=True)
    rhs[mixed] = len(names) + word_of
    helpers = [_rows(len(names) + np.arange(len(words)), ~words, _NONE)]
    for word in words.tolist():
        spelled = table.terminals[word]
        names.append(_fresh(f"T_{spelled if spelled.isalnum() else word}", taken))
    rhs = np.append(rhs, _NONE)
    left = rhs[np.where(lengths > 0, starts, -1)]
    longer = np.flatnonzero(lengths > 2)
    for position in range(1, int(lengths.max()) - 1):
        longer = longer[lengths[longer] > position + 1]
        pairs = _rows(left[longer], rhs[starts[longer] + position])
        pairs, pair_of = np.unique(pairs, axis=0, return_inverse=True)
        left[longer] = len(names) + pair_of.ravel()
        helpers.append(_rows(len(names) + np.arange(len(pairs)), *pairs.T))
        names += [_fresh(f"{names[one]}-{names[other]}", taken) for one, other in pairs.tolist()]
    right = rhs[np.where(lengths > 1, offsets[1:] - 1, -1)]
    rows = np.concatenate([_rows(table.lhs[chosen], left, right), *helpers])
    ones = np.ones(len(rows) - len(chosen))
    return _Short(names, table.start, rows, np.concatenate([weights[chosen], ones]))


def _without_empty_rules(rules: _Short) -> tuple[_Short, Floats]:
    """The rules for non-empty strings, and each nonterminal's weight of the empty one."""
    parent, left, right = rules.rows.T
    if not nullable(rules.table()).any():
        return rules, np.zeros(len(rules.names))
    wordless = rules.keep((left >= 0) | (left == _NONE))
    logs = log_total_weights(wordless.table(), log_of(wordless.weights))
    empty = np.exp(logs)
    if np.isinf(empty).any():
        name = rules.names[np.isinf(empty).argmax()]
        raise ModelError(f"the empty derivations of {name!r} have infinite total weight")
    rows, weights = [rules.rows[left != _NONE]], [rules.weights[left != _NONE]]
    binary = np.flatnonzero(right != _NONE)
    for kept, dropped in ((left, right), (right, left)):
        vanishing = binary[empty[dropped[binary]] > 0]
        rows.append(_rows(parent[vanishing], kept[vanishing], _NONE))
        weights.append(rules.weights[vanishing] * empty[dropped[vanishing]])
    merged = np.concatenate(weights)
    lost = bool((merged < _SMALLEST).any() or (empty[logs > -np.inf] < _SMALLEST).any())
    return replace(rules, rows=np.concatenate(rows), weights=merged, underflowed=lost), empty


def _without_unary_rules(rules: _Short) -> _Short:
    """Sum over unary chains: R becomes (I + U + U² + ...) R = ... (I + U⁴)(I + U²)(I + U) R."""
    from scipy.sparse import csr_array

    parent, left, right = rules.rows.T
    unary, count = (left >= 0) & (right == _NONE), len(rules.names)
    # Two 32-bit symbols make one key.
    keys = (left[~unary] << 32) + (right[~unary] - _NONE)
    sides, side_of = np.unique(keys, return_inverse=True)
    total: Any = csr_array(
        (rules.weights[~unary], (parent[~unary], side_of)), shape=(count, len(sides))
    )
    power: Any = csr_array((rules.weights[unary], (parent[unary], left[unary])), (count, count))
    wanted = _closure_size(power, total)
    for _ in range(_SQUARINGS):
        if not power.nnz or not np.isfinite(power.data).all():
            break
        total = total + power @ total
        power = power @ power
    if power.nnz:
        name = rules.names[np.nan_to_num(power.diagonal(), nan=np.inf).argmax()]
        raise ModelError(f"the unary cycles through {name!r} have infinite total weight")
    total.sort_indices()
    found = total.tocoo()
    rows = _rows(found.row, sides[found.col] >> 32, (sides[found.col] & 0xFFFFFFFF) + _NONE)
    lost = rules.underflowed or np.count_nonzero(found.data >= _SMALLEST) < wanted
    return replace(rules, rows=rows, weights=found.data, underflowed=bool(lost))


def _closure_size(unary: Any, others: Any) -> int:
    """How many rules the sum over unary chains has when nothing underflows."""
    power, total, size = unary.astype(bool), others.astype(bool), -1
    while total.nnz > size:
        size, total, power = total.nnz, total + power @ total, power @ power
    return size


def _given_some_words(rules: _Short, empty: Floats) -> _Short:
    """Condition each nonterminal on being non-empty; a new start symbol may still be empty."""
    if not empty.any():
        return rules
    # Any positive scales cancel along a derivation. These make the rules sum to one again.
    scales = np.append(np.where(empty < 1, 1 - empty, 1.0), 1.0)
    parent, left, right = scales[np.maximum(rules.rows, -1)].T
    scaled = replace(rules, weights=rules.weights * left * right / parent)
    if not empty[rules.start]:
        return scaled
    top = scaled.keep(rules.rows[:, 0] == rules.start)
    name = rules.names[rules.start]
    start, names = rules.start, rules.names
    if rules.start in rules.rows[:, 1:]:
        start, names = len(names), [*names, _fresh(f"{name}0", set(names))]
    rest = scaled.keep(rules.rows[:, 0] != start)
    rows = [_rows(start, *top.rows.T[1:]), _rows(start, _NONE, _NONE), rest.rows]
    weights = [top.weights * scales[rules.start], empty[[rules.start]], rest.weights]
    return _Short(names, start, np.concatenate(rows), np.concatenate(weights))


def _compacted(rules: _Short, terminals: tuple[str, ...]) -> tuple[RuleTable, Floats]:
    """The start symbol's rules first, and only the symbols in use."""
    rules = rules.keep(np.argsort(rules.rows[:, 0] != rules.start, kind="stable"))
    rows = rules.rows.copy()
    is_word, is_symbol = (rows < 0) & (rows != _NONE), rows >= 0
    words, word_of = np.unique(~rows[is_word], return_inverse=True)
    symbols, rows[is_symbol] = np.unique(rows[is_symbol], return_inverse=True)
    rows[is_word] = ~word_of
    if not len(rows):
        raise ModelError("the weights of the normal form are too small to hold")
    compact = _Short(
        [rules.names[s] for s in symbols.tolist()], int(rows[0, 0]), rows, rules.weights
    )
    return compact.table(tuple(terminals[word] for word in words.tolist())), rules.weights
