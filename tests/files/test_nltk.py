import itertools
import math
import sys

import nltk
import pytest

from kupiec import Grammar, KupiecError, KupiecWarning, load, read_trees

pytestmark = pytest.mark.filterwarnings("error::kupiec.KupiecWarning")

TEXT = """
# Prepositional phrases attach in two places.
%start S
PP -> 'with' NP [1.0]
S -> NP VP [1.0]
VP -> V NP [0.55] | VP PP [0.3] \\
    | V [0.15]
NP -> NP PP [0.2] | 'fish' [0.49999] | "Jo's" N/sg^<NP> [0.3] | 'NP' [0.00001]
N/sg^<NP> -> 'fish' [1.0]
V -> 'fish' [0.7] | '\\' [0.3]
"""
SENTENCES = [
    list(words)
    for n in range(1, 7)
    for words in itertools.product(["fish", "with", "Jo's"], repeat=n)
]


def productions(grammar):
    return grammar.start(), list(grammar.productions())


def test_text_and_objects_agree_both_ways(tmp_path):
    theirs, ours = nltk.PCFG.fromstring(TEXT), Grammar.from_string(TEXT)
    assert Grammar.from_nltk(theirs) == ours
    assert productions(ours.to_nltk()) == productions(theirs)
    ours.save(tmp_path / "g", "nltk")
    assert productions(nltk.PCFG.fromstring((tmp_path / "g").read_text())) == productions(theirs)


def test_nltk_reads_our_own_format_where_it_needs_no_extension(tmp_path):
    grammar = Grammar.from_string('S -> S S [0.4] | "it\'s" [0.6]')
    grammar.save(tmp_path / "g")
    assert Grammar.from_nltk(nltk.PCFG.fromstring((tmp_path / "g").read_text())) == grammar


def test_a_grammar_as_nltk_prints_it(write):
    assert load(write(str(nltk.PCFG.fromstring(TEXT)))) == Grammar.from_string(TEXT)


def test_a_grammar_without_weights(tmp_path):
    theirs = nltk.CFG.fromstring("S -> 'a' S | 'b' |")
    assert Grammar.from_nltk(theirs).probs.tolist() == [1 / 3] * 3
    unit = Grammar.from_nltk(theirs, normalize=False)
    assert productions(unit.to_nltk()) == productions(theirs)
    unit.save(tmp_path / "g", "nltk")
    assert productions(nltk.CFG.fromstring((tmp_path / "g").read_text())) == productions(theirs)


def test_nltks_parsers_agree_with_ours():
    ours = Grammar.from_string(TEXT)
    viterbi, inside = nltk.ViterbiParser(ours.to_nltk()), nltk.InsideChartParser(ours.to_nltk())
    parsed = 0
    for sentence in SENTENCES[::5]:
        theirs = {str(nltk.Tree.convert(tree)): tree.prob() for tree in inside.parse(sentence)}
        parses = ours.kbest(sentence, 100)
        found = {str(parse.tree.to_nltk()): math.exp(parse.log_prob) for parse in parses}
        assert found == pytest.approx(theirs, rel=1e-9)
        assert math.exp(ours.log_prob(sentence)) == pytest.approx(sum(theirs.values()), rel=1e-9)
        if theirs:
            best = next(viterbi.parse(sentence)).prob()
            assert math.exp(ours.parse(sentence).log_prob) == pytest.approx(best, rel=1e-9)
            parsed += 1
    assert parsed > 3


def test_from_trees_is_nltks_induction(write, tmp_path, monkeypatch):
    monkeypatch.setattr(nltk.data, "path", [str(tmp_path)])
    path = write("(S (NP (N a) (, ,)) (VP (V b) (NP (N a))))\n(S (NP (N c)) (VP (V a)))\n", "a.mrg")
    reader = nltk.corpus.reader.BracketParseCorpusReader(str(tmp_path), ["a.mrg"])
    used = [rule for tree in reader.parsed_sents() for rule in tree.productions()]
    expected = set(nltk.induce_pcfg(nltk.Nonterminal("S"), used).productions())
    for trees in (reader, reader.parsed_sents(), read_trees(path)):
        assert set(Grammar.from_trees(trees).to_nltk().productions()) == expected


def test_what_cannot_come_from_nltk():
    features = nltk.grammar.FeatureGrammar.fromstring("S -> NP[NUM=sg]\nNP[NUM=sg] -> 'a'")
    start = nltk.Nonterminal("S")
    for grammar, message in [
        ("S -> 'a'", "expected an nltk.CFG or nltk.PCFG, not str"),
        (features, "feature grammar"),
        (nltk.CFG(start, [nltk.Production(start, [1])]), "terminals must be strings"),
        (nltk.CFG(nltk.Nonterminal("T"), [nltk.Production(start, ["a"])]), "T has no rules"),
    ]:
        with pytest.raises(KupiecError, match=message):
            Grammar.from_nltk(grammar)
    with pytest.raises(KupiecError, match="leaves must be strings, not tuple"):
        Grammar.from_trees([nltk.Tree("S", [("dog", "NN")])])


def test_without_nltk(monkeypatch):
    monkeypatch.setitem(sys.modules, "nltk", None)
    with pytest.raises(ImportError, match=r'needs nltk: .* pip install "\.\[nltk\]"'):
        Grammar.from_string("S -> 'a'").to_nltk()


def test_commandtalk_has_the_rules_that_nltk_reads(data):
    path = data / "commandtalk" / "commandtalk.cfg"
    _, theirs = nltk.grammar.read_grammar(
        path.read_text("latin-1"), nltk.grammar.standard_nonterm_parser
    )
    expected = [(str(rule.lhs()), tuple(map(str, rule.rhs()))) for rule in theirs]
    with pytest.warns(KupiecWarning):
        assert [rule[:2] for rule in load(path).rules] == expected
