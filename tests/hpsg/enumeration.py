"""A slow reference: small signatures, and every structure that they generate, one by one."""

import itertools
import math
import random
from dataclasses import dataclass

from kupiec.hpsg import TypeHierarchy

BREW = """
bot sub [sign, num].
  sign sub [sentence, phrase].
    sentence sub [] intro [left:np, right:vp].
    phrase sub [np, vp] intro [num:num].
  num sub [sing, pl].
"""
LISTS = """
bot sub [list, item].
  list sub [e_list, ne_list].
    ne_list intro [hd:bot, tl:list].
  item sub [a, b].
"""
MODELS = [None, "pairwise", "partition"]


def sentence(left, right):
    return f"(sentence, left:(np, num:{left}), right:(vp, num:{right}))"


def agreeing(number):
    return sentence(f"(X, {number})", "X")


@dataclass
class Toy:
    """Refinement probabilities by type, features by maximal type, and equality probabilities.

    A graph is a list of nodes (type, {feature: node}), with the root first.
    """

    subtypes: dict
    features: dict
    equal: dict

    def hierarchy(self, reentrancy):
        clauses = [f"{t} sub [{', '.join(subs)}]." for t, subs in self.subtypes.items()]
        for t, features in self.features.items():
            clauses.append(f"{t} intro [{', '.join(f'{f}:{v}' for f, v in features.items())}].")
        blank = TypeHierarchy.from_ale("\n".join(clauses), reentrancy)
        return blank.replace(refinements=self.subtypes, equalities=self.equal)

    def chains(self, t):
        """(maximal type, probability) for each chain of refinements."""
        if t not in self.subtypes:
            return [(t, 1.0)]
        return [(m, p * q) for sub, p in self.subtypes[t].items() for m, q in self.chains(sub)]

    def subsumes(self, general, t):
        return general == t or any(self.subsumes(s, t) for s in self.subtypes.get(general, ()))

    def runs(self, reentrancy, graph=(), places=(), agenda=((None, None, "bot"),), prob=1.0):
        """(graph, probability) for each run of the process; no graph if a run is impossible."""
        if not agenda:
            yield graph, prob
            return
        (parent, feature, declared), rest = agenda[0], agenda[1:]

        def linked(nodes, node):
            return tuple(
                (t, {**arcs, feature: node} if i == parent else arcs)
                for i, (t, arcs) in enumerate(nodes)
            )

        earlier = [node for node in places if self.subsumes(declared, graph[node][0])]
        for choice, p in self._choices(reentrancy, self.equal[declared], earlier):
            if choice == "impossible":
                yield None, prob * p
            elif choice != "new":
                yield from self.runs(
                    reentrancy, linked(graph, choice), (*places, choice), rest, prob * p
                )
            else:
                node, totals = len(graph), {}
                for t, q in self.chains(declared):
                    totals[t] = totals.get(t, 0.0) + q
                for t, q in totals.items():
                    inside = tuple((node, *f) for f in sorted(self.features.get(t, {}).items()))
                    grown = linked((*graph, (t, {})), node)
                    yield from self.runs(
                        reentrancy, grown, (*places, node), inside + rest, prob * p * q
                    )

    @staticmethod
    def _choices(reentrancy, p, earlier):
        if reentrancy is None or not earlier:
            yield "new", 1.0
        elif reentrancy == "partition":
            concentration = (1 - p) / p
            yield "new", concentration / (len(earlier) + concentration)
            for node in set(earlier):
                yield node, earlier.count(node) / (len(earlier) + concentration)
        else:
            for answers in itertools.product([False, True], repeat=len(earlier)):
                same = {node for node, yes in zip(earlier, answers, strict=True) if yes}
                other = {node for node, yes in zip(earlier, answers, strict=True) if not yes}
                choice = "impossible" if len(same) > 1 or same & other else min(same, default="new")
                yield choice, math.prod(p if yes else 1 - p for yes in answers)

    def structures(self, reentrancy):
        return [(graph, prob) for graph, prob in self.runs(reentrancy) if graph]

    def matches(self, partial, graph):
        """Whether the graph completes the partial one, whose nodes are all distinct."""
        image = {0: 0}
        agenda = [0]
        for node in agenda:
            (general, arcs), (t, actual) = partial[node], graph[image[node]]
            if not self.subsumes(general, t) or not arcs.keys() <= actual.keys():
                return False
            for feature, child in arcs.items():
                if child not in image:
                    agenda.append(child)
                if image.setdefault(child, actual[feature]) != actual[feature]:
                    return False
        return len(set(image.values())) == len(image)

    def omits_nothing(self, partial, structures):
        """Whether every completion has just the features that are written."""
        arcs = sum(len(arcs) for _, arcs in partial)
        completions = (graph for graph, _ in structures if self.matches(partial, graph))
        return all(sum(len(arcs) for _, arcs in graph) == arcs for graph in completions)

    def thinned(self, graph, rng, keep=0.65):
        """The graph with some features dropped and some types made more general."""
        return [
            (
                rng.choice([t, t, *(s for s in self.subtypes if self.subsumes(s, t))]),
                {feature: child for feature, child in arcs.items() if rng.random() < keep},
            )
            for t, arcs in graph
        ]


def text_of(graph, node=0, seen=None):
    seen = set() if seen is None else seen
    if node in seen:
        return f"N{node}"
    seen.add(node)
    t, arcs = graph[node]
    parts = [f"{feature}:{text_of(graph, child, seen)}" for feature, child in arcs.items()]
    return f"({', '.join([f'N{node}', t, *parts])})"


def random_toy(seed):
    """Multiple inheritance, and features whose declared types depend on the maximal type."""
    rng = random.Random(seed)
    subtypes = {
        "bot": ["top", "box", "value"],
        "top": ["t1", "t2"],
        "box": ["b1", "b2"],
        "value": ["low", "high", *rng.sample(["x", "y", "z"], rng.randrange(2))],
        "low": ["x", "y"],
        "high": ["y", "z"],
    }
    values = ["value", "low", "high", "x", "y"]

    def features(names, size, types):
        return {name: rng.choice(types) for name in rng.sample(names, size)}

    def normalised(subs):
        weights = [rng.uniform(0.2, 1) for _ in subs]
        return {sub: weight / sum(weights) for sub, weight in zip(subs, weights, strict=True)}

    return Toy(
        {t: normalised(subs) for t, subs in subtypes.items()},
        {
            "t1": features("fgh", 3, [*values, "box", "box", "b1"]),
            "t2": features("fgh", 2, ["value", "box", "box", "b2"]),
            "b1": features("fk", 1, values),
            "b2": features("fk", rng.choice([1, 1, 2]), values),
        },
        {t: rng.uniform(0.1, 0.9) for t in [*subtypes, "b1", "b2", "x", "y"]},
    )
