"""The position (Glushkov) automaton of an EBNF right side, which is one of Kupiec's networks.

Each symbol written is a state. The weights are those of a random walk through the expression,
on which `?`, `*` and `+` toss a fair coin and alternatives have their written weights.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from difflib import get_close_matches
from typing import NamedTuple

from kupiec.errors import LimitError, ModelError, located, warn
from kupiec.networks.document import Document
from kupiec.networks.ebnf import Definition, Step
from kupiec.networks.wiring import LEXICON, describe, name_states
from kupiec.text.numbers import ROUNDING

MAX_TRANSITIONS = 5_000_000
_SMALLEST = 1e-300

Weighted = list[tuple[int, float]]


class _Fragment(NamedTuple):
    """How an expression starts and ends, and its weight of matching nothing, if it can."""

    first: Weighted
    last: Weighted
    empty: float | None


def automata(
    definitions: Mapping[str, Definition],
    others: Collection[str],
    source: str | None,
    normalize: bool,
) -> Document:
    """The "networks" and "empty" fields for the definitions, which may also call `others`."""
    defined = {*definitions, *others}
    networks, empty = {}, {}
    for name, definition in definitions.items():
        automaton = _Automaton(name, defined, source, normalize)
        whole = automaton.add_definition(definition)
        networks[name] = automaton.states(whole)
        if whole.empty is not None:
            empty[name] = whole.empty
    return {"networks": networks, "empty": empty}


class _Automaton:
    def __init__(self, name: str, defined: set[str], source: str | None, normalize: bool) -> None:
        self._name = name
        self._defined = defined
        self._source = source
        self._normalize = normalize
        self._coin = 0.5 if normalize else 1.0
        self._symbols: list[str] = []
        self._bodies: list[Document] = []
        self._follow: list[dict[int, float]] = []
        self._line = 0
        self._work = 0
        self._counts = False

    def add_definition(self, definition: Definition) -> _Fragment:
        self._line, self._counts = definition.line, definition.counts
        fragments, weights = [], []
        lexicon: dict[str, float] = {}
        shares = self._shares(definition.weights)
        for steps, weight in zip(definition.alternatives, shares, strict=True):
            if len(steps) == 1 and steps[0].action == "word":
                lexicon[steps[0].text] = lexicon.get(steps[0].text, 0.0) + weight
            else:
                fragments.append(self._evaluate(steps))
                weights.append(weight)
        if lexicon:  # One state serves all the alternatives that are a single word.
            total = math.fsum(lexicon.values())
            emit = {word: w / total if total else 1 / len(lexicon) for word, w in lexicon.items()}
            symbol = LEXICON if len(emit) > 1 else next(iter(emit))
            fragments.append(self._state(symbol, {"emit": emit}))
            weights.append(total)
        return self._choice(fragments, weights)

    def states(self, whole: _Fragment) -> Document:
        names = name_states(self._symbols)
        for body, follow in zip(self._bodies, self._follow, strict=True):
            body["next"] = {names[state]: follow[state] for state in sorted(follow)}
        for field, weighted in (("initial", whole.first), ("final", whole.last)):
            for state, weight in weighted:
                self._bodies[state][field] = weight
        return dict(zip(names, self._bodies, strict=True))

    def _evaluate(self, steps: list[Step]) -> _Fragment:
        stack: list[_Fragment] = []
        for step in steps:
            self._line = step.line
            if step.action == "word":
                made = self._state(step.text, {"emit": {step.text: 1.0}})
            elif step.action == "class":
                share = 1 / len(step.text) if self._normalize else 1.0
                symbol = (
                    f"[{step.text[0]}-{step.text[-1]}]" if len(step.text) > 9 else f"[{step.text}]"
                )
                made = self._state(symbol, {"emit": dict.fromkeys(step.text, share)})
            elif step.action == "call":
                made = self._call(step.text)
            elif step.action == "sequence":
                made = self._sequence(_popped(stack, step.parts))
            elif step.action == "choice":
                made = self._choice(_popped(stack, len(step.weights)), self._shares(step.weights))
            else:
                made = stack.pop() if step.action == "?" else self._repeat(stack.pop())
                if step.action != "+":
                    made = self._choice([made, _Fragment([], [], 1.0)], [self._coin] * 2)
            stack.append(made)
        return stack.pop()

    def _state(self, symbol: str, body: Document) -> _Fragment:
        state = len(self._symbols)
        self._symbols.append(symbol)
        self._bodies.append(body)
        self._follow.append({})
        return _Fragment([(state, 1.0)], [(state, 1.0)], None)

    def _call(self, name: str) -> _Fragment:
        if name not in self._defined:
            close = get_close_matches(name, self._defined, 1, cutoff=0.75)
            hint = (
                f"did you mean {close[0]!r}?"
                if close
                else "if it is a word, put it in straight quotes"
            )
            raise ModelError(self._message(f"calls the undefined network {name!r} ({hint})"))
        return self._state(name, {"call": name})

    def _sequence(self, parts: list[_Fragment]) -> _Fragment:
        first: Weighted = []
        last: Weighted = []
        empty: float | None = 1.0
        for part in parts:
            self._connect(last, part.first)
            first += self._scaled(part.first, empty)
            last = _joined(self._scaled(last, part.empty), part.last)
            empty = None if empty is None or part.empty is None else _times(empty, part.empty)
        return _Fragment(first, last, empty)

    def _choice(self, parts: list[_Fragment], weights: list[float]) -> _Fragment:
        first: Weighted = []
        last: Weighted = []
        empty = None
        for part, weight in zip(parts, weights, strict=True):
            first += self._scaled(part.first, weight)
            last = _joined(last, part.last)
            if part.empty is not None:
                empty = (empty or 0.0) + _times(weight, part.empty)
        return _Fragment(first, last, empty)

    def _repeat(self, part: _Fragment) -> _Fragment:
        again = self._coin * (part.empty or 0.0)
        if again >= 1:
            raise ModelError(self._message("repeats something empty, which has infinite weight"))
        rounds = 1 / (1 - again)  # Sums over the rounds that match nothing.
        last = self._scaled(part.last, self._coin * rounds)
        self._connect(last, part.first)
        empty = None if part.empty is None else again * rounds
        return _Fragment(self._scaled(part.first, rounds), last, empty)

    def _connect(self, last: Weighted, first: Weighted) -> None:
        self._spend(len(last) * len(first))
        for state, leaving in last:
            follow = self._follow[state]
            for target, entering in first:
                follow[target] = follow.get(target, 0.0) + _times(leaving, entering)

    def _scaled(self, weighted: Weighted, factor: float | None) -> Weighted:
        if factor is None:
            return []
        self._spend(len(weighted))
        return [(state, _times(weight, factor)) for state, weight in weighted]

    def _spend(self, work: int) -> None:
        self._work += work
        if self._work > MAX_TRANSITIONS:
            raise LimitError(
                self._message(
                    f"needs more than {MAX_TRANSITIONS:,} transitions; "
                    "give its long lists of alternatives names of their own"
                )
            )

    def _shares(self, written: Sequence[float | None]) -> list[float]:
        """The alternatives' weights: those without one share what the others leave."""
        if not self._normalize:
            return [1.0 if weight is None else weight for weight in written]
        total = sum(weight for weight in written if weight is not None)
        if unwritten := written.count(None):
            if total >= 1:
                cause = f"has weights that sum to {total:g} and leave nothing for the rest"
                raise ModelError(self._message(cause))
            return [(1 - total) / unwritten if weight is None else weight for weight in written]
        if not 0 < total < math.inf:
            raise ModelError(self._message(f"has alternatives whose weights sum to {total:g}"))
        if abs(total - 1) > ROUNDING and not self._counts:
            warn(self._message(f"has weights that sum to {total:g}; they are scaled to sum to 1"))
        return [(weight or 0.0) / total for weight in written]

    def _message(self, cause: str) -> str:
        return located(f"{describe(self._name)} {cause}", self._source, self._line)


def _times(one: float, other: float) -> float:
    """A product that never underflows, since a zero would remove a transition for good."""
    return max(one * other, _SMALLEST) if one and other else 0.0


def _joined(one: Weighted, other: Weighted) -> Weighted:
    """Both, in the longer one's list, so that deep nesting does not copy a list at every level."""
    shorter, longer = (one, other) if len(one) < len(other) else (other, one)
    longer += shorter
    return longer


def _popped(stack: list[_Fragment], count: int) -> list[_Fragment]:
    return [stack.pop() for _ in range(count)][::-1]
