"""`Grammar`: the rules as their author wrote them, with their probabilities."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from kupiec.core.arrays import Floats
from kupiec.core.display import counted
from kupiec.core.table import Parameters, RuleTable
from kupiec.core.tree import Tree
from kupiec.errors import KupiecError, ModelError, warn
from kupiec.grammar import induction
from kupiec.grammar.doubts import Doubts
from kupiec.grammar.formats import guessing, native, nltk_interop
from kupiec.grammar.formats.rules import Tie, Written, renumbered, spelled_alike
from kupiec.grammar.formats.saving import save_grammar
from kupiec.grammar.rules import Rule, rules_of
from kupiec.grammar.ties import carried_over, tied, ties_of
from kupiec.grammar.weighting import is_normalized, settle_weights
from kupiec.model import Model, lower
from kupiec.text.decoding import FilePath, clean_text
from kupiec.text.vocabulary import Vocabulary


class Grammar(Model):
    """An immutable stochastic context-free grammar.

    Make one with `kupiec.load`, `from_string`, `random`, `from_trees` or `from_nltk`.

    Rules may have any length, and may be unary, cyclic or empty. Scoring or parsing n words takes
    up to n³ steps for each rule, and linear time if the grammar is finite-state.

    Example:
        >>> g = kupiec.Grammar.from_string("S -> S S [0.4] | 'a' [0.6]")
        >>> g.start, g.nonterminals, g.terminals, g.probs
        ('S', ('S',), ('a',), array([0.4, 0.6]))
        >>> round(g.log_prob("a a"), 4)
        -1.9379
    """

    def __init__(
        self,
        table: RuleTable,
        weights: Floats,
        *,
        unknown: str | None = None,
        prior: Floats | None = None,
    ) -> None:
        if not isinstance(table, RuleTable):
            raise ModelError("make a Grammar with Grammar.from_string or kupiec.load")
        parameters = Parameters(np.ascontiguousarray(weights, np.float64), table.lhs)
        super().__init__(table, parameters, Vocabulary(table.terminals, unknown=unknown), prior)

    @classmethod
    def from_string(cls, text: str, normalize: bool = True) -> Self:
        """Read NLTK's syntax, or our superset of it: `S -> S S [0.4] | 'a' [0.6]`.

        The `plain` notations with arrows are read too: `N -> owls 0.75 | cats 0.25`.
        With `normalize=False` the weights stay as written, and are 1 where there are none.

        Time is linear in `text`.

        Example:
            >>> kupiec.Grammar.from_string("S -> 'a' S | 'b'").rules
            S -> 'a' S [0.5]
            S -> 'b' [0.5]
        """
        if not isinstance(text, str):
            raise KupiecError(
                f"from_string takes a string, not {type(text).__name__}; kupiec.load reads files"
            )
        return cls._from_written(guessing.read_rules(clean_text(text), None), None, normalize)

    @classmethod
    def random(
        cls,
        terminals: Iterable[str] | str,
        nonterminals: int = 14,
        preterminals: int = 0,
        seed: int | None = 0,
        *,
        unknown: str | None = None,
    ) -> Self:
        """Every rule in Chomsky normal form, with random probabilities, starting from `N0`.

        The number of rules, and so the cost, grows with the cube of the number of symbols.

        Args:
            terminals: the words.
            nonterminals: how many.
            preterminals: with any, only they rewrite to words, and only the nonterminals to pairs.
            seed: makes the probabilities repeatable; None takes a new one.
            unknown: a further terminal, which stands for every word that is not in `terminals`.

        Example:
            >>> kupiec.Grammar.random(["a", "b"], nonterminals=3)
            <Grammar: 33 rules, 3 nonterminals, 2 terminals, start N0>
        """
        made = induction.random_grammar(terminals, nonterminals, preterminals, seed, unknown)
        return cls(made.table, made.weights, unknown=made.unknown)

    @classmethod
    def from_trees(
        cls, trees: Iterable[Tree], *, unknown: str | None = None, rare: int = 1
    ) -> Self:
        """The rules that the trees use, with their relative frequencies, in one pass over them.

        Args:
            trees: ours or NLTK's, or one of its treebank readers.
            unknown: a token that replaces the rare words, and later stands for every word that
                the grammar lacks.
            rare: with `unknown`, a word is rare if it is seen at most this often.

        Example:
            >>> leaf = kupiec.Tree("S", ["a"])
            >>> kupiec.Grammar.from_trees([kupiec.Tree("S", [leaf, "b"]), leaf]).rules
            S -> S 'b' [0.333333]
            S -> 'a' [0.666667]
        """
        made = induction.treebank_grammar(trees, unknown, rare)
        return cls(made.table, made.weights, unknown=made.unknown)

    @classmethod
    def from_nltk(cls, grammar: Any, *, normalize: bool = True) -> Self:
        """The same rules as an `nltk.CFG` or `nltk.PCFG`.

        `grammar` is copied, and `normalize` is as in `from_string`.

        Example:
            >>> import nltk
            >>> kupiec.Grammar.from_nltk(nltk.CFG.fromstring("S -> 'a' S | 'b'")).probs
            array([0.5, 0.5])
        """
        return cls._from_written(nltk_interop.from_object(grammar), None, normalize)

    @cached_property
    def rules(self) -> Sequence[Rule]:
        """The rules, in the order written."""
        return rules_of(self._table, self._weights)

    @property
    def start(self) -> str:
        """The start symbol."""
        return self._table.nonterminals[self._table.start]

    @property
    def nonterminals(self) -> tuple[str, ...]:
        """The names of the nonterminals."""
        return self._table.nonterminals

    @property
    def unknown(self) -> str | None:
        """The terminal that stands for every word that the grammar lacks, if it has one."""
        return self._vocabulary.unknown

    def tie(self, *nonterminals: str) -> Self:
        r"""A copy in which the `nonterminals` share one distribution, starting from their mean.

        They need equally many rules, which are paired in the order written. Training pools their
        counts. `probs` and `expected_counts` keep an entry for each rule. This costs a few passes
        over the rules, and compiles nothing.

        Example:
            >>> g = kupiec.Grammar.from_string("S -> A B\nA -> 'x' | 'y'\nB -> 'p' | 'q'")
            >>> kupiec.train(g.tie("A", "B"), ["x p", "x q"]).model.probs
            array([1.  , 0.75, 0.25, 0.75, 0.25])
        """
        return self._with_ties([*self._ties, Tie(nonterminals)])

    def save(self, path: FilePath, format: str | None = None) -> None:
        """Write the grammar to `path` atomically, as "kupiec", "nltk", "io" or "bitpar".

        The default `format` is "kupiec", which loads back bit for bit, unless the name ends in
        `.lt` (io) or `.gram` (BitPar). One that cannot hold the grammar raises a `KupiecError`.

        Example:
            >>> g = kupiec.Grammar.from_string("S -> S S [0.4] | 'a' [0.6]")
            >>> g.save("grammar.pcfg")
            >>> kupiec.load("grammar.pcfg") == g
            True
        """
        save_grammar(as_written(self), path, format)

    def to_nltk(self) -> Any:
        """An `nltk.PCFG`; or an `nltk.CFG` if this was read with no weights and not normalised.

        Example:
            >>> kupiec.Grammar.from_string("S -> S S [0.4] | 'a' [0.6]").to_nltk().productions()
            [S -> S S [0.4], S -> 'a' [0.6]]
        """
        return nltk_interop.to_object(as_written(self))

    def to_cnf(self) -> Self:
        """A grammar in Chomsky normal form that gives every sentence the same probability.

        Removing unary rules can multiply the rules by the number of nonterminals. A tie stays
        unless removing unary or empty rules changes its own, and then there is a warning.

        Example:
            >>> g = kupiec.Grammar.from_string("S -> 'a' S 'b' [0.4] | 'c' [0.6]")
            >>> [round(one.log_prob("a c b"), 4) for one in (g, g.to_cnf())]
            [-1.4271, -1.4271]
        """
        from kupiec.compiler.cnf import to_cnf

        table, weights = to_cnf(self._table, self._weights)
        if table is self._table:
            return self
        if self._lowered.prior is not None:
            warn("the normal form has other rules, so the pseudo-counts are left out")
        ties: list[Tie] = []
        if self._ties:
            order, ties = carried_over(self._table, self._lowered.parameters, table, weights)
            table, weights = table.take(order), weights[order]
        table = renumbered(table)
        unknown = self.unknown if self.unknown in table.terminals else None
        return type(self)(table, weights, unknown=unknown)._with_ties(ties)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Grammar):
            return NotImplemented
        return self is other or self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def __repr__(self) -> str:
        sizes = counted(
            rule=len(self._table), nonterminal=len(self.nonterminals), terminal=len(self.terminals)
        )
        return f"<Grammar: {sizes}, start {self.start[:40]}>"

    def __str__(self) -> str:
        """Every rule, in the syntax that `from_string` reads back."""
        text = to_text(self).removesuffix("\n")
        # Only the first line keeps names with no rules from being taken for words or weights.
        undefined = len(np.unique(self._table.lhs)) < len(self.nonterminals)
        return text if undefined else text.partition("\n")[2]

    @classmethod
    def _from_written(cls, grammar: Written, source: str | None, normalize: bool) -> Self:
        grammar = grammar if grammar.saved else spelled_alike(grammar)
        doubts = Doubts(grammar, source)
        weights = settle_weights(grammar, normalize, doubts)
        doubts.review(weights)
        untied = cls(grammar.table, weights, unknown=grammar.unknown, prior=grammar.prior)
        return untied._with_ties(grammar.ties, source)

    @property
    def _ties(self) -> tuple[Tie, ...]:
        return ties_of(self._table, self._lowered.parameters)

    def _with_ties(self, ties: Sequence[Tie], source: str | None = None) -> Self:
        if not ties:
            return self
        parameters = tied(self._table, self._weights, ties, source)
        return self.__restore__(replace(self._lowered, parameters=parameters))

    def _identity(self) -> tuple[object, ...]:
        table = renumbered(self._table)
        arrays = (table.lhs, table.offsets, table.rhs, self._weights, self._lowered.prior)
        contents = (None if array is None else array.tobytes() for array in arrays)
        return table.nonterminals, table.terminals, table.start, self.unknown, self._ties, *contents


def as_written(grammar: Grammar) -> Written:
    """The grammar as the writers of its formats take it."""
    lowered = lower(grammar)
    table, weights = lowered.table, lowered.weights
    kept = not is_normalized(table, weights)
    return Written(
        table, weights, lowered.prior, grammar.unknown, ties=grammar._ties, unnormalized=kept
    )


def from_written(written: Written, source: str | None, normalize: bool) -> Grammar:
    """The grammar that a reader found, with its weights settled and any doubts raised."""
    return Grammar._from_written(written, source, normalize)


def to_text(grammar: Grammar) -> str:
    """The grammar's file, in our own format."""
    return native.write(as_written(grammar))


def from_text(text: str, source: str | None = None) -> Grammar:
    """Exactly the grammar whose `to_text` this is, with no warnings."""
    written = native.read(clean_text(text), source)
    weights = settle_weights(written, False, Doubts(written, source))
    untied = Grammar(written.table, weights, unknown=written.unknown, prior=written.prior)
    return untied._with_ties(written.ties, source)
