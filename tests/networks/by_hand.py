"""Slow, independent answers for networks, worked out from their JSON documents."""

import random
from collections import Counter
from functools import cache

import numpy as np

WORDS = "abc"


def document(networks, **fields):
    return {"format": "kupiec-networks", "version": 1, "networks": networks, **fields}


def random_document(seed, cycles=False, final="probability"):
    """Recursive networks. Without `cycles`, each sentence has finitely many derivations."""
    rng = random.Random(seed)
    names = ["S", "A", "B"][: rng.randint(2, 3)]

    def shares(keys):
        weights = [rng.uniform(0.2, 1) for _ in keys]
        return {key: weight / sum(weights) for key, weight in zip(keys, weights, strict=True)}

    networks, empty = {}, {}
    for number, name in enumerate(names):
        states = {"t": {"emit": shares(WORDS)}, "u": {"emit": shares(rng.sample(WORDS, 2))}}
        states["onward"] = {"call": names[(number + 1) % len(names)]}
        states["any"] = {"call": rng.choice(names)}
        starts = shares([*states, None] if cycles and rng.random() < 0.6 else list(states))
        if None in starts:
            empty[name] = starts.pop(None)
        for state, fields in states.items():
            fields["initial"] = starts[state]
            may_end = cycles or "emit" in fields
            targets = ["t", *rng.sample(["u", "onward", "any"], rng.randint(0, 1))]
            if may_end and final == "probability":
                moves = shares(targets)
                fields["next"] = {target: weight * 0.3 for target, weight in moves.items()}
                fields["final"] = 0.7
            else:
                fields["next"] = shares(targets)
                fields["final"] = int(may_end)
        networks[name] = states
    return document(networks, top="S", final=final, empty=empty)


def sentence_prob(fields, words):
    """Iterates the inside equations to their fixed point, so cycles and empty matches are fine."""
    size = len(words) + 1
    networks = fields["networks"]
    total = {name: np.zeros((size, size)) for name in networks}
    rest = {(name, q): np.zeros((size, size)) for name in networks for q in networks[name]}

    def entered(name, q):
        state = networks[name][q]
        if "call" in state:
            return total[state["call"]] @ rest[name, q]
        return np.diag([state["emit"].get(word, 0.0) for word in words], 1) @ rest[name, q]

    for _ in range(2000):
        before = np.array(list(rest.values()) + list(total.values()))
        for name, states in networks.items():
            for q, state in states.items():
                onward = sum(p * entered(name, r) for r, p in state.get("next", {}).items())
                rest[name, q] = state.get("final", 0) * np.eye(size) + onward
            starts = sum(s.get("initial", 0) * entered(name, q) for q, s in states.items())
            total[name] = fields.get("empty", {}).get(name, 0) * np.eye(size) + starts
        if np.allclose(before, list(rest.values()) + list(total.values()), 1e-15, 0):
            return total[fields["top"]][0, -1]
    raise AssertionError("no fixed point")


def derivations(fields, words):
    """(probability, tree, steps) for each derivation, if there are no cycles or empty matches.

    A step is (network, state, kind, target), as in `NetworkGrammar.parameters`.
    """
    networks = fields["networks"]

    @cache
    def matches(name, i, j):
        return [
            (
                state["initial"] * p,
                f"({name} {' '.join(parts)})",
                ((name, q, "initial", None), *use),
            )
            for q, state in networks[name].items()
            if state.get("initial")
            for p, parts, use in onward(name, q, i, j)
        ]

    @cache
    def onward(name, q, i, j):
        state, found = networks[name][q], []
        for k in range(i + 1, j + 1):
            if k == j:
                ends = (
                    [(state["final"], (), ((name, q, "final", None),))]
                    if state.get("final")
                    else []
                )
            else:
                ends = [
                    (a * p, parts, ((name, q, "next", r), *use))
                    for r, a in state.get("next", {}).items()
                    for p, parts, use in onward(name, r, k, j)
                ]
            if not ends:
                continue
            if "call" in state:
                bodies = matches(state["call"], i, k)
            elif k == i + 1 and words[i] in state["emit"]:
                bodies = [(state["emit"][words[i]], words[i], ((name, q, "emit", words[i]),))]
            else:
                bodies = []
            found += [(b * p, (t, *ts), u + us) for b, t, u in bodies for p, ts, us in ends]
        return found

    return matches(fields["top"], 0, len(words))


def expected_steps(fields, words):
    found, counts = derivations(fields, words), Counter()
    total = sum(prob for prob, _, _ in found)
    for prob, _, steps in found:
        for step in steps:
            counts[step] += prob / total
    return counts


class PaperTrellis:
    """Kupiec's equations 1 to 15 as printed, but with final weights, and x free in the top."""

    def __init__(self, fields, words):
        self.networks, self.top, self.words = fields["networks"], fields["top"], words
        self.last = len(words) - 1
        for name in ("alpha", "alpha_start", "total", "beta", "beta_start", "above"):
            setattr(self, name, cache(getattr(self, name)))

    def alpha_start(self, n, p, x, y):
        if x == y:
            return self.networks[n][p].get("initial", 0)
        moves = {i: state.get("next", {}).get(p, 0) for i, state in self.networks[n].items()}
        return sum(self.alpha(n, i, x, y - 1) * a for i, a in moves.items() if a)

    def alpha(self, n, j, x, y):
        state = self.networks[n][j]
        if "emit" in state:
            return self.alpha_start(n, j, x, y) * state["emit"].get(self.words[y], 0)
        return sum(
            self.alpha_start(n, j, x, v) * self.total(state["call"], v, y) for v in range(x, y + 1)
        )

    def total(self, n, x, y):
        finals = {i: state.get("final", 0) for i, state in self.networks[n].items()}
        return sum(self.alpha(n, i, x, y) * f for i, f in finals.items() if f)

    def above(self, n, x, y):
        return ((n, x, y) == (self.top, 0, self.last)) + sum(
            self.alpha_start(m, r, v, x) * self.beta(m, r, v, y)
            for m, states in self.networks.items()
            for r, state in states.items()
            if state.get("call") == n
            for v in range(x + 1)
        )

    def beta(self, n, j, x, y):
        state = self.networks[n][j]
        moves = state.get("next", {}) if y < self.last else {}
        side = sum(a * self.beta_start(n, i, x, y + 1) for i, a in moves.items())
        return side + (state["final"] * self.above(n, x, y) if state.get("final") else 0)

    def beta_start(self, n, p, x, y):
        state = self.networks[n][p]
        if "emit" in state:
            return state["emit"].get(self.words[y], 0) * self.beta(n, p, x, y)
        return sum(
            self.total(state["call"], y, v) * self.beta(n, p, x, v) for v in range(y, self.last + 1)
        )


def random_grammar_text(seed):
    """A small grammar with long, unary, cyclic and empty rules, whose derivations end."""
    rng = random.Random(seed)
    names, lines = ["S", "A", "B"], []
    for number, name in enumerate(names):
        symbols = [*names, "'a'", "'b'"]
        sides = {" ".join(rng.choices(symbols, k=rng.randint(0, 4))) for _ in range(3)}
        sides = sorted((sides | {names[(number + 1) % 3]}) - {"'a'", "'b'"})
        lines += [f"{name} -> {side} [{0.3 / len(sides)!r}]" for side in sides]
        lines += [f"{name} -> 'a' [0.4] | 'b' [0.3]"]
    return "\n".join(lines)
