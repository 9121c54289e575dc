"""A signature: the order of the types, and the features that are appropriate to each."""

import difflib
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import TypeVar

from kupiec.errors import FormatError, LimitError, ModelError, located, warn
from kupiec.hpsg.formats.declarations import Declarations, Feature
from kupiec.hpsg.formats.prolog import ANY_ATOM
from kupiec.hpsg.graphs import cycle_outside, parents_first

Key = TypeVar("Key", bound=Hashable)

BOT = "bot"
OTHER_ATOMS = "other atoms"
MAX_TYPES = 30_000
MAX_FEATURES = 1_000


def members(types: int) -> Iterator[int]:
    """The types in a set, in order. Sets of types are integers, with bit t for type t."""
    while types:
        lowest = types & -types
        yield lowest.bit_length() - 1
        types ^= lowest


def partition(types: int, key: Callable[[int], Key]) -> dict[Key, int]:
    """The subsets of a set of types whose members have the same key."""
    subsets: dict[Key, int] = {}
    for t in members(types):
        found = key(t)
        subsets[found] = subsets.get(found, 0) | 1 << t
    return subsets


def is_single(types: int) -> bool:
    """Whether a set that is not empty holds just one type."""
    return not types & (types - 1)


def lacking(kind: str, name: str, known: Iterable[str]) -> str:
    """The message for an unknown type or feature, with a hint if a known one is close."""
    close = difflib.get_close_matches(name[:100], list(known), 1, 0.75)
    hint = f" (did you mean {close[0]}?)" if close else ""
    return f"the signature has no {kind} {name[:100]}{hint}"


class Signature:
    """Types are numbers. The first `named` are the user's, with `bot` as 0.

    The atoms follow: `atom` stands over each atom that the signature names and over `other_atoms`,
    whose nodes hold a value. Last come the types made for features that inherit several values
    with no single most general common subtype.

    `features[t]` maps the features of type t, in alphabetical order, to their declared types.
    `leaves[t]` is the set of maximal types under t, and `above[t]` the set of types that subsume t.
    """

    def __init__(self, declarations: Declarations, source: str | None = None) -> None:
        self._source = source
        self.declarations = declarations
        self._complete(declarations)
        self.names = [BOT, *(name for name in declarations if name != BOT)]
        self.named = self.atom = len(self.names)
        values = {f.value for d in declarations.values() for f in d.features}
        atoms = sorted(values - declarations.keys() - {ANY_ATOM})
        self.names += [ANY_ATOM, *atoms, OTHER_ATOMS]
        if self.named + len(atoms) > MAX_TYPES:
            raise LimitError(located(f"more than {MAX_TYPES:,} types", source))
        self.other_atoms = len(self.names) - 1
        self.index = {name: t for t, name in enumerate(self.names)}
        self.subtypes = [
            [self.index[sub] for sub in declarations[name].subtypes]
            for name in self.names[: self.named]
        ]
        self.subtypes.append(list(range(self.atom + 1, len(self.names))))
        self.subtypes += [[] for _ in range(len(atoms) + 1)]
        # Atoms are subtypes of bot, unless they would inherit features from it.
        self.bot_has_atoms = bool(self.subtypes[0]) and not declarations[BOT].features
        if self.bot_has_atoms:
            self.subtypes[0].append(self.atom)
        self.bot_is_value = BOT in values
        self.names_atoms = not values <= declarations.keys()
        order = self._general_first()
        self._close(order)
        self._inherit(order)
        self.bearers: dict[str, int] = {}  # feature -> the maximal types that have it
        declared = 1
        for t in members(self.maximal):
            for feature, value in self.features[t].items():
                self.bearers[feature] = self.bearers.get(feature, 0) | 1 << t
                declared |= 1 << value
        self.declared = declared  # the types at which a node can be introduced
        self.declared_above = [list(members(above & declared)) for above in self.above]

    def values_of(self, t: int, features: tuple[str, ...]) -> tuple[int, ...]:
        """The declared types of these features of type t."""
        return tuple(map(self.features[t].__getitem__, features))

    def _complete(self, declarations: Declarations) -> None:
        """Put under bot, as ALE does, the types that stand under nothing."""
        listed = {sub for d in declarations.values() for sub in d.subtypes}
        if BOT in listed:
            name = next(name for name, d in declarations.items() if BOT in d.subtypes)
            cause = f"a cycle in the hierarchy: bot is above every type, but {name} lists it"
            raise self._error(cause, declarations[name].subtypes[BOT])
        orphans = {n: d.line for n, d in declarations.items() if n not in listed and n != BOT}
        if orphans and BOT in declarations and declarations[BOT].subtypes:
            self._warn("listed under no type, and so put under bot", orphans)
        undeclared: dict[str, int] = {}
        for declaration in declarations.values():
            for _, value, line in declaration.features:
                if value not in declarations and value != BOT and not value.startswith("a_ "):
                    undeclared.setdefault(value, line)
        if undeclared:
            self._warn("used as a value but never declared, and so put under bot", undeclared)
        declarations.declare(BOT, 1)
        for name, line in (orphans | undeclared).items():
            declarations.add_subtype(BOT, name, line)

    def _general_first(self) -> list[int]:
        """The types in an order that has each before its subtypes."""
        order = parents_first(self.subtypes)
        if len(order) < len(self.names):
            raise self._cycle([self.names[t] for t in cycle_outside(order, self.subtypes)])
        return order

    def _cycle(self, cycle: list[str]) -> FormatError:
        lines = [self.declarations[cycle[i - 1]].subtypes[name] for i, name in enumerate(cycle)]
        last = lines.index(max(lines))
        cycle = cycle[last:] + cycle[: last + 1]
        shown = cycle if len(cycle) <= 20 else [*cycle[:10], "...", *cycle[-10:]]
        return self._error(f"a cycle in the hierarchy: {' > '.join(shown)}", lines[last])

    def _close(self, order: list[int]) -> None:
        self._below = [1 << t for t in range(len(order))]
        self.above = self._below.copy()
        for t in reversed(order):
            for sub in self.subtypes[t]:
                self._below[t] |= self._below[sub]
        for t in order:
            for sub in self.subtypes[t]:
                self.above[sub] |= self.above[t]
        self.maximal = sum(1 << t for t in order if not self.subtypes[t])
        self.leaves = [below & self.maximal for below in self._below]
        self._with_below = {below: t for t, below in enumerate(self._below)}

    def _inherit(self, order: list[int]) -> None:
        # For each type and feature, the types that its value can have and who last narrowed them.
        inherited: list[dict[str, tuple[int, int, Feature]]] = [{} for _ in order]
        for t in order:
            mine = inherited[t]
            for feature in self.declarations[self.names[t]].features if t < self.named else ():
                self._narrow(t, mine, (self._below[self.index[feature.value]], t, feature))
            if len(mine) > MAX_FEATURES:
                cause = f"{self.names[t]} has more than {MAX_FEATURES:,} features"
                raise LimitError(located(cause, self._source))
            for sub in self.subtypes[t]:
                for restriction in mine.values():
                    self._narrow(sub, inherited[sub], restriction)
        self.features = [
            {feature: self._type_over(mine[feature][0]) for feature in sorted(mine)}
            for mine in inherited
        ]
        self.features += [{} for _ in range(len(self.names) - len(order))]

    def _narrow(
        self, t: int, mine: dict[str, tuple[int, int, Feature]], new: tuple[int, int, Feature]
    ) -> None:
        values, owner, feature = new
        old_values, old_owner, old = mine.setdefault(feature.name, new)
        common = values & old_values
        if not common:
            cause = (
                f"the feature {feature.name} clashes on {self.names[t]}: "
                f"{self._credit(old_owner, old)}, {self._credit(owner, feature)}, "
                "and no type is all that it is declared to be"
            )
            raise self._error(cause, max(old.line, feature.line))
        if common != old_values:
            mine[feature.name] = (common, owner, feature)

    def _credit(self, owner: int, feature: Feature) -> str:
        line = f" (line {feature.line})" if feature.line else ""
        return f"{self.names[owner]}{line} makes it {feature.value}"

    def _type_over(self, below: int) -> int:
        """The type that subsumes just these, which is made if the signature lacks it."""
        if below not in self._with_below:
            new = self._with_below[below] = len(self.names)
            tops = [t for t in members(below) if self.above[t] & below == 1 << t]
            self.names.append(f"({'; '.join(sorted(self.names[t] for t in tops))})")
            self.index[self.names[new]] = new
            self.subtypes.append(sorted(tops, key=self.names.__getitem__))
            self.leaves.append(below & self.maximal)
            self.above.append(1 << new)
            for t in members(below):
                self.above[t] |= 1 << new
        return self._with_below[below]

    def find(self, name: str) -> int:
        """The type with this name, as ALE spells it."""
        if name not in self.index:
            raise ModelError(lacking("type", name, self.index))
        return self.index[name]

    def name_set(self, types: int) -> str:
        """A set of maximal types as one type's name, or failing that as a disjunction."""
        if is_single(types) and types.bit_length() <= self.named:
            return self.names[types.bit_length() - 1]
        if types & self.leaves[self.atom]:
            return BOT if types & ~self.leaves[self.atom] else ANY_ATOM
        # Of types with the same leaves, the most specific says most to a reader.
        fitting = [t for t in range(self.named) if not self.leaves[t] & ~types]
        fitting.sort(key=lambda t: (-self.leaves[t].bit_count(), -self.above[t].bit_count()))
        cover = []
        for t in fitting:
            if self.leaves[t] & types:
                cover.append(self.names[t])
                types &= ~self.leaves[t]
        return cover[0] if len(cover) == 1 else f"({'; '.join(sorted(cover))})"

    def _error(self, cause: str, line: int) -> FormatError:
        return FormatError(located(cause, self._source, line or None))

    def _warn(self, cause: str, lines: dict[str, int]) -> None:
        names = ", ".join(list(lines)[:10]) + (", ..." if len(lines) > 10 else "")
        warn(located(f"{cause}: {names}", self._source, min(lines.values()) or None))
