"""Warnings about a grammar that reads, but is probably not what its author meant."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from kupiec.compiler.analysis import count_in_rules, heights, positions_of, productive, reachable
from kupiec.core.arrays import Bools, Floats
from kupiec.errors import located, warn
from kupiec.grammar.formats.rules import Written, repeated_rules, respellings
from kupiec.grammar.formats.spelling import EMPTY_MARKS, spell_name, spell_word
from kupiec.text.decoding import NO_BREAK_SPACES, shorten, split_tokens

_SHOWN = 5
_USUAL_STARTS = ("ROOT", "TOP", "START", "S")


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
        hint, quoting = "", self._grammar.plain or not self._grammar.counts
        if any(name[:1] in ("‘", "“", "`") for name in names):
            hint = "; a terminal needs straight quotes"
        elif any(name in EMPTY_MARKS for name in names):
            hint = "; for an empty rule write nothing after the arrow or the bar"
        elif quoting and any(name.endswith(("?", "*", "+")) for name in names):
            hint = "; for ?, * and +, use NetworkGrammar.from_ebnf or the format 'ebnf'"
        elif not self._table.terminals or any(name.islower() for name in names):
            hint = "; a terminal needs quotes" if quoting else ""
        self.about(undefined, "undefined, as no rule has it on the left: {names}" + hint)

    def _review_unreachable(self, unreachable: Bools) -> None:
        table = self._table
        message = f"unreachable from the start symbol {self._name(table.start)}: {{names}}"
        roots = unreachable.copy()
        children = table.rhs[(table.rhs >= 0) & (table.rhs != np.repeat(table.lhs, table.lengths))]
        roots[children] = False
        in_doubt = unreachable.any() or self._grammar.plain
        usual = self._usual_start() if in_doubt and not self._grammar.start_named else None
        if unreachable.any() and not self._grammar.start_named:
            root = int(np.argmax(roots if roots.any() else unreachable))
            message += self._how_to_start(root if usual is None else usual)
        elif usual is not None:
            first = f"the start symbol is {self._name(table.start)}, as its rule is the first"
            self._warn(first + self._how_to_start(usual), 0)
        self.about(unreachable, message)

    def _usual_start(self) -> int | None:
        """A parent with a start symbol's name, unless the start symbol is as likely a one."""
        table = self._table
        if table.nonterminals[table.start].upper() in _USUAL_STARTS:
            return None
        usual = (
            table.nonterminals.index(one) for one in _USUAL_STARTS if one in table.nonterminals
        )
        below = table.rhs[table.lhs[table.rule_of_position] == table.start]
        is_root = table.start not in table.rhs
        return next((s for s in usual if s in table.lhs and not (is_root and s in below)), None)

    def _how_to_start(self, symbol: int) -> str:
        name = self._name(symbol)
        directive = "" if self._grammar.counts else f" or add %start {name}"
        return f"; to start from {name} instead, use the start option{directive}"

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
        if twins := respellings(terminals):
            word = next(iter(twins))
            message = f"{shorten(word)} is two terminals, with composed and decomposed accents"
            self._warn(message, self._first_use(~terminals.index(word)))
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
        if repeats := repeated_rules(table):
            rule = repeats[0]
            rhs = table.rhs[table.offsets[rule] : table.offsets[rule + 1]][:10].tolist()
            text = " ".join([self._name(int(table.lhs[rule])), "->", *map(self._name, rhs)])
            others = f", as do {len(repeats) - 1:,} more" if len(repeats) > 1 else ""
            self._warn(f"{text} repeats an earlier rule{others}; each copy counts", rule)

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
