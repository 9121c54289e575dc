"""Rewrites finite-state grammars so that every rule reads at most one word and then moves on."""

from dataclasses import replace

import numpy as np

from kupiec.compiler.analysis import components
from kupiec.compiler.rules import Rules
from kupiec.core.arrays import Bools, group_by, offsets_of
from kupiec.engine.layouts import NO_ORIGIN

# The most symbols that the stacks of an unfolded grammar may hold together.
LARGEST_UNFOLDING = 5_000_000


def word_symbols(rules: Rules) -> Bools:
    """Which symbols have lexical rules only."""
    is_word = np.zeros(rules.symbol_count, bool)
    is_word[rules.lhs] = True
    is_word[rules.lhs[~rules.lexical]] = False
    return is_word


def is_right_linear(rules: Rules) -> bool:
    """Is each rule at most a word or word symbol, and then one more symbol?"""
    if rules.lengths.max(initial=0) > 2:
        return False
    first = rules.first[rules.lengths == 2]
    return bool(word_symbols(rules)[first[first >= 0]].all())


def separate_words(rules: Rules) -> Rules:
    """Move the lexical rules of each symbol that has others too to a word symbol of their own."""
    moved = rules.lexical & ~word_symbols(rules)[rules.lhs]
    owners, which = np.unique(rules.lhs[moved], return_inverse=True)
    rules, helpers = rules.with_helpers(len(owners))
    lhs = rules.lhs.copy()
    lhs[moved] = helpers[which]
    return replace(rules, lhs=lhs).with_rules(owners, helpers)


def separate_states(rules: Rules) -> Rules:
    """Put a state above each word symbol that is the start symbol or ends a pair."""
    is_word = word_symbols(rules)
    places = rules.offsets[1:][(rules.lengths == 2) & is_word[np.maximum(rules.last, 0)]] - 1
    used = rules.rhs[places]
    if is_word[rules.start]:
        used = np.append(used, np.int32(rules.start))
    words, which = np.unique(used, return_inverse=True)
    rules, states = rules.with_helpers(len(words))
    rhs = rules.rhs.copy()
    rhs[places] = states[which[: len(places)]]
    start = int(states[which[-1]]) if is_word[rules.start] else rules.start
    return replace(rules, rhs=rhs, start=start).with_rules(states, words)


def mirrored(rules: Rules) -> Rules:
    """Right-linear rules for the reversed sentences of these, with the same weights.

    Each symbol gets a twin that derives, backwards, the words that lead from the start to it.
    """
    is_word, size = word_symbols(rules), rules.symbol_count
    emitting = rules.lexical & is_word[rules.lhs]
    result, _ = rules.where(emitting).with_helpers(size + 1)
    root, twins, words = 2 * size, size + rules.lhs, np.flatnonzero(is_word)
    result = result.with_rules(np.array([size + rules.start]))
    result = result.with_rules(np.full(len(words), root), words, size + words)
    paired = rules.lengths == 2
    # A terminal in last place ends the sentence, in a second step if it is one of a pair.
    ending = (rules.lengths > 0) & (rules.last < 0) & ~emitting
    parents = np.where((rules.lengths > 0) & (rules.last >= 0), size + rules.last, root)
    result, between = result.with_helpers(int((ending & paired).sum()))
    parents[ending & paired] = between
    result = result.with_rules(np.full(len(between), root), rules.last[ending & paired], between)
    for chosen, sides in (
        (paired | ending, (rules.first, twins)),
        (rules.unary | (rules.lengths == 0), (twins,)),
    ):
        children = (side[chosen] for side in sides)
        result = result.with_rules(parents[chosen], *children, origins=rules.origins[chosen])
    return replace(result, start=root).trimmed()


def unfold(rules: Rules) -> Rules | None:
    """A right-linear grammar whose states are the stacks of leftmost derivations.

    There are finitely many if only last symbols recurse. Returns None otherwise, or if they are
    too many.
    """
    if _recurses_before_the_end(rules):
        return None
    is_word = word_symbols(rules).tolist()
    order, by_parent = (array.tolist() for array in group_by(rules.lhs, rules.symbol_count))
    offsets, rhs, origins = rules.offsets.tolist(), rules.rhs.tolist(), rules.origins.tolist()
    stacks: list[tuple[int, ...]] = [(rules.start,)]
    numbers: dict[tuple[int, ...], int] = {stacks[0]: rules.symbol_count}
    made: list[tuple[int, int, int]] = []
    sides: list[int] = []
    work = 0

    def add(parent: int, stack: tuple[int, ...], origin: int) -> None:
        nonlocal work
        work += len(stack) + 1
        side = list(stack[:1]) if stack and (stack[0] < 0 or is_word[stack[0]]) else []
        if rest := stack[len(side) :]:
            if rest not in numbers:
                numbers[rest] = rules.symbol_count + len(stacks)
                stacks.append(rest)
            side.append(numbers[rest])
        made.append((parent, len(side), origin))
        sides.extend(side)

    for stack in stacks:
        top = stack[0]
        if top < 0 or is_word[top]:
            add(numbers[stack], stack, NO_ORIGIN)
        else:
            for rule in order[by_parent[top] : by_parent[top + 1]]:
                expansion = tuple(rhs[offsets[rule] : offsets[rule + 1]])
                add(numbers[stack], expansion + stack[1:], origins[rule])
        if work > LARGEST_UNFOLDING:
            return None

    words, _ = rules.where(word_symbols(rules)[rules.lhs]).with_helpers(len(stacks))
    lhs, lengths, new_origins = np.array(made, np.int32).T
    return Rules(
        words.constituent,
        rules.symbol_count,
        np.append(words.lhs, lhs),
        offsets_of(np.append(words.lengths, lengths)),
        np.append(words.rhs, np.array(sides, np.int32)),
        np.append(words.origins, new_origins),
        np.full(len(words) + len(made), -1, np.int32),
    )


def _recurses_before_the_end(rules: Rules) -> bool:
    parents = np.repeat(rules.lhs, rules.lengths)
    early = np.ones(len(rules.rhs), bool)
    early[rules.offsets[1:][rules.lengths > 0] - 1] = False
    if (early & (parents == rules.rhs)).any():
        return True
    calls = rules.rhs >= 0
    parents, children, early = parents[calls], rules.rhs[calls], early[calls]
    component = components(parents, children, rules.symbol_count)
    return bool((early & (component[parents] == component[children])).any())
