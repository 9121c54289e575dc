"""Programs are written against these names, argument orders and defaults, so they stay."""

import inspect
import pickle

import pytest

import kupiec
from kupiec import Grammar, NetworkGrammar
from kupiec.constrained import ConstrainedGrammar
from kupiec.hmm import ArcHMM
from kupiec.hpsg import TypeHierarchy

OF_EVERY_MODEL = {
    "log_prob": "sentence",
    "log_probs": "corpus, threads=None",
    "perplexity": "corpus, threads=None",
    "expected_counts": "corpus, threads=None",
    "parse": "sentence",
    "kbest": "sentence, k",
    "parse_all": "corpus, k=1, threads=None",
    "sample": "n, seed=None, max_length=None",
    "prefix_log_probs": "sentence",
    "check": "",
    "save": "path, format=None",
}
POSITIONAL = [
    (kupiec.load, "path, format=None, encoding=None, normalize=True"),
    (kupiec.read_corpus, "path, format=None, encoding=None, chars=False, counts=False"),
    (kupiec.read_trees, "path, tags=False"),
    (kupiec.train, "model, corpus, method='em', max_iter=100, tol=1e-06, threads=None"),
    (Grammar.from_string, "text, normalize=True"),
    (Grammar.random, "terminals, nonterminals=14, preterminals=0, seed=0"),
    (Grammar.from_trees, "trees"),
    (Grammar.from_nltk, "grammar"),
    (NetworkGrammar.from_ebnf, "text"),
    (NetworkGrammar.from_grammar, "grammar"),
    (ArcHMM.from_grammar, "grammar"),
    (ArcHMM.best_paths, "sentence"),
    (ConstrainedGrammar, "grammar, alphas=None"),
    (ConstrainedGrammar.sample, "n, seed=None, method='exact'"),
    (ConstrainedGrammar.fit, "corpus=None, method='exact', order=2, l2=0.0"),
    (TypeHierarchy.from_ale, "text, reentrancy=None"),
    (TypeHierarchy.fit, "corpus"),
    (TypeHierarchy.refinement_prob, "type, subtype"),
    (TypeHierarchy.equality_prob, "type"),
    (TypeHierarchy.sample, "n, seed=None"),
    *(
        (getattr(kind, name), arguments)
        for kind in (Grammar, NetworkGrammar, ArcHMM)
        for name, arguments in OF_EVERY_MODEL.items()
    ),
]


@pytest.mark.parametrize(("function", "expected"), POSITIONAL)
def test_positional_arguments_and_their_defaults(function, expected):
    found = [
        name if argument.default is argument.empty else f"{name}={argument.default!r}"
        for name, argument in inspect.signature(function).parameters.items()
        if argument.kind != argument.KEYWORD_ONLY and name != "self"
    ]
    assert ", ".join(found) == expected


def test_the_lists_of_a_models_parts_pickle():
    grammar = Grammar.from_string("S -> S S [0.4] | 'a' [0.6]")
    networks, hmm = NetworkGrammar.from_grammar(grammar), ArcHMM.from_grammar(grammar)
    for rows in (grammar.rules, networks.parameters, hmm.arcs):
        assert pickle.loads(pickle.dumps(rows)) == list(rows) != []


def test_a_model_cannot_be_changed():
    grammar = Grammar.from_string("S -> S S [0.4] | 'a' [0.6]")
    networks, hmm = NetworkGrammar.from_grammar(grammar), ArcHMM.from_grammar(grammar)
    for model, name in ((grammar, "rules"), (networks, "parameters"), (hmm, "arcs")):
        with pytest.raises(AttributeError, match="immutable"):
            setattr(model, name, [])
        with pytest.raises(ValueError, match="read-only"):
            model.probs[0] = 0
        assert model.probs.shape == model.expected_counts(["a"]).shape
