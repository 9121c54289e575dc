"""Parses with known answers."""

import math

import pytest

import kupiec
from kupiec import Grammar, NetworkGrammar, Tree
from kupiec.hmm import CategoricalHMM

G = "S -> S S [0.4] | 'a' [0.6]"


@pytest.fixture(params=["grammar", "networks"])
def build(request):
    if request.param == "grammar":
        return Grammar.from_string
    return lambda text: NetworkGrammar.from_grammar(Grammar.from_string(text))


def listed(parses):
    return [(str(tree), pytest.approx(math.exp(log_prob), rel=1e-12)) for tree, log_prob in parses]


def test_three_words_have_exactly_two_trees(build):
    assert sorted(listed(build(G).kbest("a a a", 5))) == [
        ("(S (S (S a) (S a)) (S a))", 0.03456),
        ("(S (S a) (S (S a) (S a)))", 0.03456),
    ]


def test_the_best_parse_of_thirty_words(build):
    tree, log_prob = build(G).parse(["a"] * 30)
    assert log_prob == pytest.approx(-41.897200, abs=1e-6)
    assert tree.leaves() == ["a"] * 30


def test_a_long_rule_is_one_node(build):
    parse = build("L -> '[' L ']' [0.2] | 'x' [0.8]").parse("[ x ]")
    assert parse.tree.children == ("[", Tree("L", ["x"]), "]")
    assert math.exp(parse.log_prob) == pytest.approx(0.16)


def test_an_empty_rule_is_a_node_with_no_children(build):
    assert listed(build("S -> A 'b'\nA -> 'a' [0.3] | [0.7]").kbest("b", 5)) == [("(S (A) b)", 0.7)]


@pytest.mark.parametrize(
    "text",
    [
        "S -> A [0.5] | 'x' [0.5]\nA -> S [0.4] | 'y' [0.6]",
        "%start S\nA -> 'y' [0.6] | S [0.4]\nS -> 'x' [0.5] | A [0.5]",
    ],
)
def test_the_best_trees_go_round_a_unary_cycle(build, text):
    assert listed(build(text).kbest("x", 3)) == [
        ("(S x)", 0.5),
        ("(S (A (S x)))", 0.1),
        ("(S (A (S (A (S x)))))", 0.02),
    ]


@pytest.mark.parametrize(
    ("text", "sentence", "log_prob"),
    [
        ("S -> 'a' S [1e-10] | 'a' [0.9999999999]", "a " * 40, -898.008186),
        (
            "S -> A 'x' | B 'y'\nA -> 'a' A [1e-12] | 'a'\nB -> 'a' B [0.9] | 'a' [0.1]",
            "a " * 60 + "x",
            -1630.923393,
        ),
    ],
)
def test_a_lone_parse_far_below_the_range_of_floats(build, text, sentence, log_prob):
    model = build(text)
    (parse,) = model.kbest(sentence, 2)
    assert parse.log_prob == pytest.approx(log_prob, abs=1e-6)
    assert model.consensus_parse(sentence) == parse.tree


@pytest.mark.parametrize("sentence", ["b a", "a q", ""])
def test_no_derivation_gives_nothing(build, sentence):
    model = build("S -> 'a' 'b'")
    assert model.parse(sentence) is None
    assert model.consensus_parse(sentence) is None
    assert model.span_posteriors(sentence) == {}
    assert [len(parses) for parses in model.parse_all(["a b", sentence, "a b"], 3)] == [1, 0, 1]


def test_a_parse_over_brackets_reads_back(write):
    tree = Grammar.from_string("S -> '(' E ')'\nE -> ':)'").parse("( :) )").tree
    assert kupiec.read_trees(write(str(tree))) == [tree]


def test_the_three_best_paths_of_an_hmm():
    hmm = CategoricalHMM(n_components=2)
    hmm.startprob_ = [0.6, 0.4]
    hmm.transmat_ = [[0.7, 0.3], [0.2, 0.8]]
    hmm.emissionprob_ = [[0.9, 0.1], [0.3, 0.7]]
    paths = hmm.to_network().state_paths("0 1 1", 3)
    assert ["".join(state for _, state in path.states) for path in paths] == ["011", "111", "001"]
    probabilities = [math.exp(path.log_prob) for path in paths]
    assert probabilities == pytest.approx([0.063504, 0.037632, 0.007938])


def test_treebank_parses_have_the_scores_that_disco_dop_gives(data):
    def total(lists):
        return math.fsum(parse.log_prob for parses in lists for parse in parses)

    grammar = kupiec.load(data / "craft" / "treebank.lt")
    corpus = kupiec.read_corpus(data / "craft" / "treebank.yld")
    found = list(grammar.parse_all(corpus, 50))
    best = list(grammar.parse_all(corpus))
    assert best == [parses[:1] for parses in found]
    assert total(best) == pytest.approx(-18414.522, abs=1e-3)
    # As released, disco-dop's 50 best sum to -990452.877. It misses derivations, because it marks a
    # candidate as seen without regard to its span. These sums are what it gives with that mended.
    assert total(found[::20]) == pytest.approx(-51995.431129, abs=1e-5)
    assert total(found) == pytest.approx(-984103.872, abs=1e-3)

    probs = {(rule.lhs, tuple(map(str, rule.rhs))): rule.prob for rule in grammar.rules}
    for sentence, parses in list(zip(corpus, found, strict=True))[::20]:
        assert len({tree for tree, _ in parses}) == len(parses)
        for tree, log_prob in parses:
            assert tree.leaves() == list(sentence)
            used = ((str(p.lhs()), tuple(map(str, p.rhs()))) for p in tree.to_nltk().productions())
            assert sum(math.log(probs[rule]) for rule in used) == pytest.approx(log_prob, rel=1e-12)


@pytest.mark.filterwarnings("ignore::kupiec.KupiecWarning")
def test_commandtalk_has_as_many_trees_as_its_authors_count(data):
    folder = data / "commandtalk"
    grammar = kupiec.load(folder / "commandtalk.cfg", encoding="latin-1", normalize=False)
    lines = (folder / "commandtalk_sentences.txt").read_text("latin-1").splitlines()
    rows = [line.split(":", 1) for line in lines if line[:1].isdigit()]
    counts = [int(count) for count, _ in rows]
    found = grammar.parse_all([sentence for _, sentence in rows], max(counts) + 1)
    assert len(rows) == 162
    assert [len({parse.tree for parse in parses}) for parses in found] == counts
