"""Each kind of model under the shared suite, beside an enumeration written from its definition."""

import copy
import math
from itertools import pairwise, product

import numpy as np

import kupiec
from kupiec import NetworkGrammar
from kupiec.constrained import ConstrainedGrammar
from kupiec.families import FAMILIES
from kupiec.hmm import ArcHMM, CategoricalHMM
from kupiec.hpsg import TypeHierarchy
from kupiec.loading import open_model
from tests.latent import support as latent
from tests.models.suite import ModelSuite, ParserSuite
from tests.reference import as_grammar, is_nonterminal

LONGEST = 4


def random_sentences(symbols, length):
    return np.random.default_rng(0).choice(symbols, (6, length)).tolist()


def expansions(rules, symbols, room):
    """Each way that the symbols derive at most `room` words. No rule may be empty."""
    if not symbols:
        yield (), 1.0
    elif len(symbols) <= room and not is_nonterminal(symbols[0]):
        for words, prob in expansions(rules, symbols[1:], room - 1):
            yield (symbols[0], *words), prob
    elif len(symbols) <= room:
        for rhs, weight in (rule[1:] for rule in rules if rule[0] == symbols[0]):
            for words, prob in expansions(rules, (*rhs, *symbols[1:]), room):
                yield words, weight * prob


class TestGrammar(ParserSuite):
    rules = (
        *(("S", "SS", 0.2), ("S", "aSb", 0.1), ("S", "A", 0.45), ("S", "b", 0.25)),
        *(("A", "a", 0.6), ("A", "Ab", 0.3), ("A", "b", 0.1)),
    )
    impossible = ((), ("a", "c"))
    long = random_sentences(["a", "b"], 40)

    def make(self):
        return as_grammar(self.rules)

    def derivations(self):
        return expansions(self.rules, "S", LONGEST)


NETWORKS = {
    "S": {
        "part": {"call": "P", "initial": 0.7, "next": {"part": 0.2, "word": 0.3}, "final": 0.5},
        "word": {
            "emit": {"a": 0.25, "b": 0.75},
            "initial": 0.3,
            "next": {"part": 0.4},
            "final": 0.6,
        },
    },
    "P": {
        "head": {"emit": {"a": 0.9, "b": 0.1}, "initial": 1, "next": {"rest": 0.35}, "final": 0.65},
        "rest": {"call": "S", "final": 1},
    },
}


def walks(network, choices, room):
    """Each way to go on to one of the chosen states and finish, in at most `room` words."""
    for name, entering in choices.items() if room else ():
        state = NETWORKS[network][name]
        emitted = [((word,), prob) for word, prob in state.get("emit", {}).items()]
        for words, prob in calls(state["call"], room) if "call" in state else emitted:
            yield words, entering * prob * state["final"]
            for rest, later in walks(network, state.get("next", {}), room - len(words)):
                yield words + rest, entering * prob * later


def calls(network, room):
    states = NETWORKS[network].items()
    return walks(network, {name: s["initial"] for name, s in states if "initial" in s}, room)


class TestNetworkGrammar(ParserSuite):
    impossible = ((), ("c",))
    long = random_sentences(["a", "b"], 40)

    def make(self):
        fields = {"format": "kupiec-networks", "version": 1, "top": "S", "networks": NETWORKS}
        return NetworkGrammar.from_dict(fields)

    def derivations(self):
        return calls("S", LONGEST)


class TestArcHMM(ParserSuite):
    arcs = (
        *(("p", "a", "p", 0.2), ("p", "a", "q", 0.5), ("p", "b", "q", 0.3)),
        *(("q", "a", "p", 0.1), ("q", "b", "p", 0.6), ("q", "b", "q", 0.3)),
    )
    impossible = (("a", "c"),)
    long = random_sentences(["a", "b"], 500)

    def make(self):
        return ArcHMM(self.arcs, "p")

    def derivations(self):
        for length in range(LONGEST + 1):
            for path in product(self.arcs, repeat=length):
                if all(a[2] == b[0] for a, b in pairwise([(None, None, "p"), *path])):
                    yield tuple(arc[1] for arc in path), math.prod(arc[3] for arc in path)


class TestCategoricalHMM(ModelSuite):
    """It scores a batch as one sum, and is stored as a network."""

    start, moves = (0.6, 0.4), ((0.7, 0.3), (0.45, 0.55))
    emissions = ((0.9, 0.1, 0.0), (0.2, 0.8, 0.0))
    long = random_sentences([0, 1], 500)

    def make(self):
        hmm = CategoricalHMM(2, n_features=3)
        hmm.startprob_, hmm.transmat_, hmm.emissionprob_ = self.start, self.moves, self.emissions
        return hmm

    def derivations(self):
        for length in range(1, LONGEST):
            for symbols, states in product(product((0, 1), repeat=length), repeat=2):
                prob = self.start[states[0]] * math.prod(
                    self.moves[a][b] for a, b in pairwise(states)
                )
                emitted = zip(states, symbols, strict=True)
                yield symbols, prob * math.prod(self.emissions[q][x] for q, x in emitted)

    def log_prob(self, model, sentence):
        return model.score(np.array(sentence)[:, None])

    def log_probs(self, model, corpus, threads=None):
        return np.array([self.log_prob(model, sentence) for sentence in corpus])

    def bits(self, model, corpus, threads=None):
        if threads:
            model = self.make().set_params(threads=threads)
        score, posteriors = model.score_samples(np.concatenate(corpus), list(map(len, corpus)))
        return score, posteriors.tobytes()

    def test_a_sentence_scores_alone_as_in_a_batch(self, model, corpus):
        score, posteriors = model.score_samples(np.concatenate(corpus), list(map(len, corpus)))
        assert math.isclose(score, self.log_probs(model, corpus).sum(), rel_tol=1e-12)
        alone = np.concatenate([model.predict_proba(np.array(one)[:, None]) for one in corpus])
        np.testing.assert_allclose(posteriors, alone, atol=1e-12)

    def reloaded(self, model, path):
        model.to_network().save(path)
        states = list(kupiec.load(path).to_dict()["networks"]["HMM"].values())
        loaded = CategoricalHMM(2)
        loaded.startprob_ = [state["initial"] for state in states]
        loaded.transmat_ = [[state["next"][q] for q in "01"] for state in states]
        loaded.emissionprob_ = [[state["emit"].get(x, 0) for x in "012"] for state in states]
        return loaded


class TestConstrainedGrammar(ModelSuite):
    """The language is finite, so that Z can be enumerated too."""

    rules = (("S", "AA", 0.7), ("S", "Ab", 0.3), ("A", "a", 0.5), ("A", "b", 0.2), ("A", "ab", 0.3))
    alphas = (("ab", -0.7), ("a", 0.4), ("bab", 1.1))
    impossible = (("a",), ("a", "c"))

    def make(self):
        return ConstrainedGrammar(as_grammar(self.rules), {tuple(g): a for g, a in self.alphas})

    def derivations(self):
        def tilt(text):
            places = product(self.alphas, range(len(text)))
            return math.exp(sum(alpha for (gram, alpha), at in places if text.startswith(gram, at)))

        found = [(w, prob * tilt("".join(w))) for w, prob in expansions(self.rules, "S", LONGEST)]
        total = sum(weight for _, weight in found)
        return [(words, weight / total) for words, weight in found]


class TestTypeHierarchy(ModelSuite):
    """The derivations of a description are its completions. It takes no number of threads."""

    impossible = ("sing",)

    def make(self):
        signature = "bot sub [pair, num]. pair intro [left:num, right:num]. num sub [sing, pl]."
        weights = {"bot": {"pair": 1}, "num": {"sing": 0.3, "pl": 0.7}}
        return TypeHierarchy.from_ale(signature).replace(refinements=weights)

    def derivations(self):
        for (left, p), (right, q) in product((("sing", 0.3), ("pl", 0.7)), repeat=2):
            for shown in product((left, "num"), (right, "num")):
                yield "(pair, left:{}, right:{})".format(*shown), p * q

    def log_probs(self, model, corpus, threads=None):
        return model.log_probs(corpus)


class TestLatentGrammar(ModelSuite):
    impossible = ((), ("with",))
    long = (("she", "sees", "him", *("with", "fish") * 5),)

    def make(self):
        return copy.copy(latent.parser())

    def derivations(self):
        grammar = latent.parser().to_grammar()
        for sentence in product(("he", "fish"), ("sees", "fish"), ("her", "fish with him")):
            words = " ".join(sentence).split()
            for prob in latent.derivations(grammar, words).values():
                yield tuple(words), prob


def test_every_family_is_under_the_suite(tmp_path):
    suites = [kind for name, kind in globals().items() if name.startswith("Test")]
    found = set()
    for model in (suite().make() for suite in suites):
        if hasattr(model, "save"):
            model.save(tmp_path / "model")
            found.add(open_model(tmp_path / "model", None, None, True, None).family)
    assert found == set(FAMILIES)
