"""The pickles in samples/pickles-1 were written by the first release, and open whole."""

import math
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import kupiec
from kupiec import Grammar, KupiecError, KupiecWarning, Parse, Rule, Terminal, Tree
from kupiec.evaluation import Accuracy, bracket_scores, evaluate
from kupiec.hmm import Arc, CategoricalHMM
from kupiec.hpsg import read_structures

SAMPLES = Path(__file__).parent / "samples"
PICKLES = sorted((SAMPLES / "pickles-1").glob("*.pickle"))
BINARY = "S -> S S [0.4] | 'a' [0.6]"
PAIR = Tree("S", [Tree("S", ["a"]), Tree("S", ["a"])])
DOG_SLEEPS = 0.75 * 0.875 * 0.25 * 0.5
X = [[0], [1], [1], [0], [0]]


@pytest.fixture(params=["as released", "pickled again"])
def stored(request):
    def load(name):
        found = pickle.loads((SAMPLES / "pickles-1" / f"{name}.pickle").read_bytes())
        return found if request.param == "as released" else pickle.loads(pickle.dumps(found))

    return load


def test_a_grammar(stored):
    grammar = stored("grammar")
    assert grammar == Grammar.from_string(BINARY)
    assert grammar.log_prob("a a a") == approx(math.log(2 * 0.4**2 * 0.6**3))
    assert kupiec.train(grammar, ["a a"]).model.probs == approx([1 / 3, 2 / 3])
    assert stored("grammar-prior") == kupiec.load(SAMPLES / "grammar-v1.pcfg")


def test_networks_keep_their_ties_frozen_places_and_classes(stored):
    networks = stored("networks")
    assert networks.to_dict() == kupiec.load(SAMPLES / "networks-1.json").to_dict()
    assert networks.log_prob("dog sleeps") == approx(math.log(DOG_SLEEPS))
    trained = kupiec.train(networks, ["dog sleeps", "old cat sees dog"], max_iter=1).model
    assert stored("networks-trained").probs == approx(trained.probs)
    assert stored("networks-trained").log_prob("dog sleeps") == approx(math.log(1 / 16))


def test_an_arc_hmm(stored):
    hmm = stored("arc-hmm")
    assert hmm.arcs == kupiec.load(SAMPLES / "arc-hmm.txt").arcs
    assert hmm.log_prob("rain sun") == approx(math.log(0.25))
    assert stored("arc-paths") == hmm.best_paths("rain sun")


def test_categorical_hmms(stored):
    fitted = stored("categorical-fitted")
    assert fitted.transmat_[:, 0] == approx([0.3995898, 0.47040197])
    assert fitted.score(X) == approx(-2.8353736844299475)
    assert list(fitted.monitor_.history) == approx([-3.43790768, -3.11515641, -2.92122411])
    assert fitted.fit(X).monitor_.history[0] == approx(-2.8353736844299475)
    fresh = CategoricalHMM(3, n_features=2, n_iter=4, random_state=7)
    assert stored("categorical-unfitted").fit(X).score(X) == fresh.fit(X).score(X)


def test_constrained_grammars(stored):
    model = stored("constrained")
    assert model.alphas == {("a", "a"): 0.5, ("a", "b"): -0.7, ("b", "a"): 0.3}
    assert model.log_prob("a b") == approx(math.log(0.3 * 0.4) - 0.7 - 0.012699369787192672)
    score = stored("constrained-networks").log_prob("dog sleeps")
    assert score == approx(math.log(DOG_SLEEPS) + 0.5 - 0.13270035312678222)
    samples = stored("samples")
    assert (list(map("".join, samples)), samples.acceptance_rate) == (["baab", "bb", "aab"], 0.75)


def test_type_hierarchies(stored):
    hierarchy = stored("hierarchy")
    shared = "(sentence, left:(num:(X, pl), phon:(a_ bus)), right:(num:X, phon:(a_ 'Kim')))"
    assert hierarchy.log_prob(shared) == approx(math.log(0.6 * 0.9 * 0.25 * 0.25))
    assert hierarchy.sample(3, seed=1) == kupiec.load(SAMPLES / "hpsg-1.json").sample(3, seed=1)
    fitted = stored("hierarchy-fitted")
    assert fitted.refinements("bot") == approx({"sing": 0.75, "pl": 0.25})
    assert fitted.converged and fitted.history[0] == approx(4 * math.log(0.5))
    ranks = [(one.position, one.structure, one.share) for one in stored("candidates")]
    assert ranks == [(1, "bot", approx(2 / 3)), (0, "sing", approx(1 / 3))]
    places = [(text, text.source, text.line) for text in stored("structures")]
    assert places == [("sing", "structures.txt", 1), ("pl", "structures.txt", 3)]


def test_trees_parses_and_rules(stored):
    parse = stored("parse")
    assert isinstance(parse, Parse) and parse == (PAIR, approx(math.log(0.4 * 0.36)))
    assert stored("tree") == Tree("S", [Tree("NP", ["dogs"]), "bark"])
    assert stored("sampled") == [[["a"], ["a"]], [Tree("S", ["a"])], [["a", "a"], ["a"]]]
    rows = stored("rows")
    assert rows["rules"] == [Rule("S", ("S", "S"), 0.4), rows["rule"]]
    assert isinstance(rows["rule"].rhs[0], Terminal) and str(rows["rule"]) == "S -> 'a' [0.6]"
    assert rows["parameters"][0].kind == "initial"
    assert isinstance(rows["arcs"][1], Arc) and rows["arcs"][1] == ("dry", "rain", "wet", 0.5)


def test_results(stored):
    result = stored("training-result")
    assert (result.skipped, result.stopped_by, result.converged) == ([1], "max_iter", False)
    assert result.history == approx([result.model.log_prob("a a a")] * 2)
    assert stored("report").expected_length == 1.5
    evaluation = stored("evaluation")
    assert evaluation.perplexity == approx((0.4 * 0.36) ** -0.5)
    assert evaluation.brackets.labelled == Accuracy(1, 1, 1)


def test_a_trellis_and_state_paths(stored):
    networks, trellis = stored("networks"), stored("trellis")
    fresh = networks.trellis("dog sleeps")
    assert type(trellis) is type(fresh) and trellis.states == fresh.states
    assert trellis.log_prob == approx(math.log(DOG_SLEEPS))
    np.testing.assert_allclose(trellis.posteriors, fresh.posteriors)
    [path] = stored("state-paths")
    assert path.states == networks.state_paths("dog sleeps")[0].states


def test_a_corpus_reads_its_file_again_with_the_same_options(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("here-corpus.txt").write_text("2 a a\n1 a\n")
    data = (SAMPLES / "pickles-1" / "corpus.pickle").read_bytes()
    corpus = pickle.loads(data.replace(b"/tmp/corpus.txt", b"here-corpus.txt"))
    assert list(corpus) == [["a", "a"], ["a"]]
    assert Grammar.from_string(BINARY).expected_counts(corpus) == approx([2, 5])


def test_errors_and_functions(stored):
    *errors, warning = stored("errors")
    assert all(isinstance(error, KupiecError) for error in errors)
    assert str(errors[0]) == "k must be a whole number of at least 1, not 0"
    assert isinstance(errors[-1], AttributeError) and isinstance(warning, KupiecWarning)
    *functions, log_prob = stored("functions")
    assert functions == [
        *(kupiec.load, kupiec.read_corpus, kupiec.read_trees, kupiec.train, evaluate),
        *(bracket_scores, read_structures, kupiec.draw.tree_svg, Grammar.from_string),
    ]
    assert log_prob("a") == approx(math.log(0.6))


def test_each_opens_in_a_process_that_has_not_imported_the_package():
    program = (
        "import os, pickle, sys, numpy\n"
        "for path in sys.argv[1:]:\n"
        "    if not os.fork():\n"
        "        print(type(pickle.load(open(path, 'rb'))).__name__, flush=True)\n"
        "        os._exit(0)\n"
        "    os.wait()\n"
    )
    command = [sys.executable, "-c", program, *PICKLES]
    printed = subprocess.run(command, capture_output=True, text=True, cwd=SAMPLES.parents[1])
    kinds = [type(pickle.loads(path.read_bytes())).__name__ for path in PICKLES]
    assert printed.stdout.split() == kinds, printed.stderr
