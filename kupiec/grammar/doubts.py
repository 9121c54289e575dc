"""Warnings about a grammar that reads, but is probably not what its author meant."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from kupiec.compiler.analysis import count_in_rules, heights, positions_of, productive, reachable
from kupiec.core.arrays import Bools, Floats, Longs, offsets_of
from kupiec.errors import located, warn
from kupiec.grammar.formats.rules import Written
from kupiec.grammar.formats.spelling import spell_name, spell_word
from kupiec.text.decoding import NO_BREAK_SPACES, shorten, split_tokens

_SHOWN = 5


class Doubts:
    """Gives one warning for each kind of doubt, however many symbols it concerns."""

    def __init__(self, grammar: Written, source: str | None) -> None:
        self._grammar = grammar
        self._table = grammar.table
        self._source = source

    def about(
        self, symbols: Bools, message: str, detail: Callable[[int], str] = lambda _: ""
    ) -> None:
        """If any nonterminal is marked, warn with their names in place of `{names}`."""
        marked = np.flatnonzero(symbols).tolist()
        if not marked:
            return
        names = ", ".join(self._name(symbol) + detail(symbol) for symbol in marked[:_SHOWN])
        if len(marked) > _SHOWN:
            names += f" and {len(marked) - _SHOWN:,} more"
        own = np.flatnonzero(self._table.lhs == marked[0])
        rule = int(own[0]) if len(own) else self._first_use(marked[0])
        self._warn(message.replace("{names}", names, 1), rule)

    def review(self, weights: Floats) -> None:
        """Warn of useless symbols, terminals that match no token, and repeated rules."""
        table = self._table
        defined = np.zeros(len(table.nonterminals), bool)
        defined[table.lhs] = True
        self._review_undefined(~defined)
        self._review_unreachable(defined & ~reachable(table))
        live = weights > 0
        # What fails only for want of an undefined symbol has had its warning.
        assumed = replace(table, rhs=np.where(positions_of(table, ~defined), -1, table.rhs))
        barren = defined & ~productive(assumed, None if live.all() else live)
        if barren.any():
            trapped = self._in_closed_cycle(barren, live)
            self.about(trapped, "a cycle of unary rules through {names} has no way out")
            self.about(barren & ~trapped, "no derivation from {names} ever ends in words")
        self._review_terminals()
        self._review_repeats()

    def _review_undefined(self, undefined: Bools) -> None:
        names = [self._table.nonterminals[symbol] for symbol in np.flatnonzero(undefined)]
        hint = ""
        if any(name[:1] in ("‘", "“", "`") for name in names):
            hint = "; a terminal needs straight quotes"
        elif not self._grammar.counts and any(name.endswith(("?", "*", "+")) for name in names):
            hint = "; for ?, * and +, use NetworkGrammar.from_ebnf or the format 'ebnf'"
        elif not self._table.terminals or any(name.islower() for name in names):
            hint = "" if self._grammar.counts else "; a terminal needs quotes"
        self.about(undefined, "undefined, as no rule has it on the left: {names}" + hint)

    def _review_unreachable(self, unreachable: Bools) -> None:
        table = self._table
        message = f"unreachable from the start symbol {self._name(table.start)}: {{names}}"
        roots = unreachable.copy()
        children = table.rhs[(table.rhs >= 0) & (table.rhs != np.repeat(table.lhs, table.lengths))]
        roots[children] = False
        if unreachable.any() and not self._grammar.start_named:
            name = self._name(int(np.argmax(roots if roots.any() else unreachable)))
            fix = (
                f"move a rule of {name} to the top"
                if self._grammar.counts
                else f"add %start {name}"
            )
            message += f"; to start from {name} instead, {fix}"
        self.about(unreachable, message)

    def _in_closed_cycle(self, barren: Bools, live: Bools) -> Bools:
        """The barren nonterminals from which unary rules lead into a cycle."""
        table = self._table
        is_unary = (table.lengths == 1) & (count_in_rules(table, table.rhs >= 0) == 1)
        unary = np.flatnonzero(is_unary & live & barren[table.lhs])
        parents, children = table.lhs[unary], table.rhs[table.offsets[unary]]
        above = heights(parents, children, len(barren)) < 0
        below = heights(children, parents, len(barren)) < 0
        return above & below

    def _review_terminals(self) -> None:
        terminals = self._table.terminals
        if "" in terminals:
            rule = self._first_use(~terminals.index(""))
            lhs = self._name(int(self._table.lhs[rule]))
            message = (
                "'' is a terminal that matches no token; for an empty rule write nothing after "
                f"the arrow or the bar, as in {lhs} -> 'a' |"
            )
            self._warn(message, rule)
        joined = "".join(terminals)
        if self._grammar.counts and "\xa0" in joined:
            spaced = next(index for index, word in enumerate(terminals) if "\xa0" in word)
            self._warn(NO_BREAK_SPACES, self._first_use(~spaced))
        if joined and split_tokens(joined) != [joined]:
            word = next(word for word in terminals if word and split_tokens(word) != [word])
            message = (
                f"the terminal {shorten(word)} holds white space, so it matches only in a "
                "sentence that is given as a list of tokens"
            )
            self._warn(message, self._first_use(~terminals.index(word)))

    def _review_repeats(self) -> None:
        table = self._table
        keys = self._fingerprints()
        ordered = np.sort(keys)
        suspects = ordered[1:][ordered[1:] == ordered[:-1]]
        if not len(suspects):
            return
        seen, repeats = set(), []
        for rule in np.flatnonzero(np.isin(keys, suspects)).tolist():
            symbols = (table.lhs[rule], *table.rhs[table.offsets[rule] : table.offsets[rule + 1]])
            if symbols in seen:
                repeats.append((rule, symbols))
            seen.add(symbols)
        if repeats:
            rule, (lhs, *rhs) = repeats[0]
            text = " ".join([self._name(lhs), "->", *map(self._name, rhs[:10])])
            others = f", as do {len(repeats) - 1:,} more" if len(repeats) > 1 else ""
            self._warn(f"{text} repeats an earlier rule{others}; each copy counts", rule)

    def _fingerprints(self) -> Longs:
        """A number for each rule that is the same for equal rules, and seldom for others."""
        table = self._table
        places = np.arange(len(table.rhs)) - np.repeat(table.offsets[:-1], table.lengths)
        mixed = (table.rhs + ((places + 1) << 32)) * 0x1E3779B97F4A7C15
        mixed = (mixed ^ (mixed >> 29)) * 0x3F58476D1CE4E5B9
        running = offsets_of(mixed ^ (mixed >> 32))[table.offsets]
        keys: Longs = np.add(np.diff(running), table.lhs)
        return keys

    def _first_use(self, code: int) -> int:
        position = np.argmax(self._table.rhs == code)
        return int(np.searchsorted(self._table.offsets, position, "right")) - 1

    def _name(self, code: int) -> str:
        table = self._table
        name = (
            spell_name(table.nonterminals[code])
            if code >= 0
            else spell_word(table.terminals[~code])
        )
        return name if len(name) <= 100 else name[:97] + "..."

    def _warn(self, message: str, rule: int) -> None:
        lines = self._grammar.lines
        warn(located(message, self._source, None if lines is None else int(lines[rule])))
