"""Seeded properties: what is saved loads back, and damage never escapes as another exception."""

import gzip
import random
import warnings

import nltk
import numpy as np
import pytest

from kupiec import Grammar, KupiecError, KupiecWarning, load, read_corpus, read_trees, rna
from kupiec.core.arrays import offsets_of
from kupiec.core.table import RuleTable
from kupiec.grammar.model import to_text
from kupiec.text.corpus import records

pytestmark = pytest.mark.filterwarnings("ignore::kupiec.KupiecWarning", "error::RuntimeWarning")

HOSTILE = [
    *" \t\n\r\0\x1c\x85\xa0\u2009\u2028\ufeff\ud800\u0301'\"\\|[]#%$(){}-+*?>→,.:=;1é𝔘",
    *("->", "-->", "x{20}", "\\x{}", "%start", "$'", "[prior=1]", "1e5", "nan", "::=", " sub ["),
    *("Grammar", "type_hierarchy", "/*", '{"'),
]
MILD = [*"ABCab1_/^<>-'$#%.,|é", "->"]

GRAMMARS = [
    "%start S\n%unknown 'a'\nS -> A 'b' [0.5] [prior=1] | \"c\" \\\n A [5e-1] # c\n"
    "A -> 'a'\n | $'\\''\n",
    "1.0\t-0.1\tS --> A b\n2 S --> c\nA --> a A\nA -->\n",
    "3 S A B'\n1 S S S\n",
]
LOOSE_GRAMMARS = [
    "S -> N hunt : 1.0\nN -> owls : 0.75 | ε : 1/4 # c\n",
    "[1] S => N 'hunt'\n0.75 N => 'owls'\n0.25 N => N N // c\n",
    "S->[N _hunt] : 1.0\nN->[_owls] : 0.75\n",
    "S -> N hunt # 1.0\nN -> owls # 0.75\n",
    "1 S N hunt\n3 N owls # a note\n1 N barn N\n",
    "Grammar with 2 productions (start state = S)\n S -> # S|<A> [1.0]\n S|<A> -> '\\'' [1.0]",
    's ::= "\\"" [a-c]+ #x2C t // c\nt ::= [01] | "b" ... "d"\n',
    "<s> ::= ( <s> ) | <d>+ [x]\n<d> ::= 0 | ... | 9\n",
    's: "a" t? -> b\nt: "c"\n  | s\n',
    '#JSGF V1.0;\ngrammar g;\npublic <s> = [a] (/3/ <t> | /1/ "b c") {x};\n<t> = d+ | <NULL>;\n',
]
CORPORA = [
    "2 the dog\n\n1 a café\n",
    "( (S (NP-SBJ (D a) (N b))\n (VP (V \\() (NP (-NONE- *)))) )\n(S (N c))\n",
    "((a b) c)\na (b (c d))\n",
    ">one\nACGU\nAC\n>two\nGG\n",
]
RNAS = {
    "stockholm": "# STOCKHOLM 1.0\na G-AC\nb GGAc\n#=GR b SS <A>a\n#=GC SS_cons (..)\n//\n",
    "vienna": ">a\nGAAC\n([)] (-1.0)\n>b\nacg\nt\n",
    "ct": "3 dG = 0 a\n1 G 0 2 3 1\n2 A 1 3 0 2\n3 C 2 0 1 3\n",
    "bpseq": "# Name: a\n1 G 3\n2 A 4\n3 C 1\n4 U 2\n",
}


def random_grammar(rng, pieces, normal_form):
    def names(count):
        return tuple({"".join(rng.choices(pieces, k=rng.randrange(4))): 0 for _ in range(count)})

    nonterminals, terminals = names(3), names(3)
    lhs = [*range(len(nonterminals)), *rng.choices(range(len(nonterminals)), k=3)]
    codes = range(-len(terminals), len(nonterminals))
    shortest = rng.randrange(2)
    sides = [rng.choices(codes, k=rng.randrange(shortest, 4)) for _ in lhs]
    if normal_form:
        sides = [[code] if (code := min(side, default=0)) < 0 else [code, *side] for side in sides]
        rules = sorted(zip(lhs, sides, strict=True), key=lambda rule: max(0, -rule[1][0]))
        lhs, sides = map(list, zip(*rules, strict=True))
    weights = np.array([rng.choice([rng.random(), 10 ** rng.uniform(-320, 0)]) for _ in lhs])
    if rng.random() < 0.8:
        weights /= np.bincount(lhs, weights)[lhs]
    table = RuleTable(
        nonterminals,
        terminals,
        rng.choice([0, 0, len(nonterminals) - 1]),
        np.array(lhs, np.int32),
        offsets_of(np.array([len(side) for side in sides])),
        np.array([code for side in sides for code in side], np.int32),
    )
    used = [terminals[~code] for side in sides for code in side if code < 0]
    unknown = used[0] if used and rng.random() < 0.2 else None
    prior = np.array([rng.gauss() for _ in lhs]) if rng.random() < 0.2 else None
    return Grammar(table, weights, unknown=unknown, prior=prior)


def mutate(rng, text):
    data = bytearray(text.encode())
    for _ in range(rng.randint(1, 3)):
        start = rng.randrange(len(data) + 1)
        piece = rng.choice(HOSTILE).encode(errors="surrogatepass")
        data[start : start + rng.choice([0, 0, 1, 1, 5, 99])] = rng.choice(
            [piece, piece, b"", rng.randbytes(1), data[:start]]
        )
    if rng.random() < 0.05:
        data = bytearray(gzip.compress(data, mtime=0))
        data[rng.randrange(len(data))] ^= 1
    return bytes(data)


def test_any_grammar_loads_back_bit_for_bit(write):
    rng = random.Random(0)
    for _ in range(400):
        grammar = random_grammar(rng, HOSTILE, False)
        loaded = load(write(to_text(grammar)))
        assert loaded == grammar == Grammar.from_string(str(grammar))
        assert list(loaded.rules) == list(grammar.rules)


@pytest.mark.parametrize("format", ["nltk", "io", "bitpar"])
def test_other_formats_keep_the_grammar_or_say_what_they_cannot(format, tmp_path):
    rng, path, exact = random.Random(format), tmp_path / "g", 0
    for _ in range(400):
        pieces = rng.choice([HOSTILE, MILD, MILD[:8]])
        grammar = random_grammar(rng, pieces, format == "bitpar")
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", KupiecWarning)
            try:
                grammar.save(path, format)
            except KupiecError:
                continue
        loaded = load(path, normalize=False)
        assert (loaded.start, sorted(loaded.rules)) == (grammar.start, sorted(grammar.rules))
        assert caught or loaded == grammar
        exact += loaded == grammar
        if format == "nltk":
            theirs = nltk.PCFG.fromstring(path.read_text("utf-8"))
            assert Grammar.from_nltk(theirs, normalize=False).rules == grammar.rules
    assert exact > 3


@pytest.mark.parametrize("text", GRAMMARS)
def test_a_damaged_grammar_is_refused_or_is_a_grammar(text, write):
    rng, refused = random.Random(text), 0
    lexicon = "a\tA 1\tB 2\nb\tB 1\n"
    for _ in range(400):
        write(mutate(rng, lexicon) if rng.random() < 0.2 else lexicon, "input.lex")
        try:
            model = load(write(mutate(rng, text)))
        except KupiecError as error:
            assert "input" in str(error)
            refused += 1
            continue
        if isinstance(model, Grammar):
            assert np.all(np.isfinite(model.probs) & (model.probs >= 0))
            assert Grammar.from_string(str(model)) == model
    assert 40 < refused < 380


@pytest.mark.parametrize("text", LOOSE_GRAMMARS)
def test_a_damaged_file_in_a_looser_notation_is_refused_or_is_a_model(text, write):
    rng, refused = random.Random(text), 0
    load(write(text))
    for _ in range(200):
        format = rng.choice([None, None, None, None, "plain", "ebnf", "jsgf"])
        try:
            model = load(write(mutate(rng, text)), format)
        except KupiecError as error:
            assert "input" in str(error)
            refused += 1
            continue
        assert np.all(np.isfinite(model.probs) & (model.probs >= 0))
        if isinstance(model, Grammar):
            assert Grammar.from_string(str(model)) == model
    assert 20 < refused < 195


@pytest.mark.parametrize("text", CORPORA)
def test_a_damaged_corpus_is_refused_or_is_a_corpus(text, write):
    rng, refused = random.Random(text), 0
    for _ in range(400):
        path = write(mutate(rng, text))
        format = rng.choice([None, None, None, "lines", "fasta", "penn", "brackets"])
        options = {name: rng.random() < 0.1 for name in ("chars", "counts", "tags")}
        try:
            for tokens, weight, brackets, _, _ in records(read_corpus(path, format, **options)):
                assert weight >= 0
                assert all(isinstance(token, str) for token in tokens)
                assert all(0 <= start < end <= len(tokens) for start, end in brackets)
        except KupiecError as error:
            assert "input" in str(error)
            refused += 1
    assert 0 < refused < 360


@pytest.mark.parametrize("format", RNAS)
def test_damaged_rna_is_refused_or_is_tidy(format, write):
    rng, refused = random.Random(format), 0
    for _ in range(400):
        path = write(mutate(rng, RNAS[format]))
        try:
            for _, sequence, structure in rna.read(path, rng.choice([None, format])):
                assert set(sequence) <= set("ACGURYSWKMBDHVNX")
                if structure is not None:
                    assert len(structure) == len(sequence)
                    assert structure.count("(") == structure.count(")")
                    assert set(structure) <= set("(.)")
            list(read_corpus(path))
        except KupiecError as error:
            assert "input" in str(error)
            refused += 1
    assert 40 < refused < 390


def test_a_damaged_treebank_is_refused_or_is_a_treebank(write):
    rng, refused = random.Random(0), 0
    for _ in range(400):
        try:
            trees = read_trees(write(mutate(rng, CORPORA[1])), tags=rng.random() < 0.5)
            assert len(Grammar.from_trees(trees).rules) > 0
        except KupiecError:
            refused += 1
    assert 40 < refused < 380
