"""Recognising, reading and writing each model format."""

import gzip
import unicodedata
import warnings
from pathlib import Path

import numpy as np
import pytest

from kupiec import Grammar, KupiecError, KupiecWarning, Terminal, load, read_corpus
from kupiec.model import lower

pytestmark = pytest.mark.filterwarnings("error")

SAMPLES = Path(__file__).parents[1] / "samples"
CNF = "S -> N V [0.75] | S S [0.25]\nN -> 'café' [0.5]\nV -> 'café' [1.0]\nN -> 'eau' [0.5]\n"
SAME_GRAMMAR = {
    "nltk": CNF,
    "io": "3 S --> N V\nS --> S S\n2 N --> café\n7 V --> café\n2 N --> eau\n",
    "bitpar": "3 S N V\n1 S S S\n",
}
LEXICON = "café\tN 2\tV 7\neau\tN 2\n"
VARIANTS = {
    "clean": str.encode,
    "mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "no final newline": lambda text: text.rstrip().encode(),
    "tabs": lambda text: text.replace(" ", "\t").encode(),
    "spaces for tabs": lambda text: text.replace("\t", "   ").encode(),
    "stray spaces and lines": lambda text: ("\n " + text.replace("\n", " \n\n  ")).encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
}


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("format", SAME_GRAMMAR)
def test_formats_are_told_by_content_however_they_were_saved(format, variant, write):
    write(VARIANTS[variant](LEXICON), "g.lex")
    path = write(VARIANTS[variant](SAME_GRAMMAR[format]), "g.txt")
    assert load(path) == load(path, format) == Grammar.from_string(CNF)


def test_latin_1(write):
    path = write(CNF.encode("latin-1"))
    with pytest.warns(KupiecWarning, match="line 2: not UTF-8"):
        assert load(path) == Grammar.from_string(CNF)
    assert load(path, encoding="latin-1") == Grammar.from_string(CNF)


@pytest.mark.parametrize(("of_grammar", "of_corpus"), [("NFC", "NFD"), ("NFD", "NFC")])
def test_decomposed_accents(of_grammar, of_corpus, write):
    grammar = load(write(unicodedata.normalize(of_grammar, CNF), "g"))
    corpus = read_corpus(write(unicodedata.normalize(of_corpus, "eau café")))
    assert np.exp(grammar.log_probs(corpus)) == pytest.approx([0.375])


def test_the_first_version_of_our_format_still_loads_and_is_what_we_write(tmp_path):
    grammar = load(SAMPLES / "grammar-v1.pcfg")
    assert grammar.rules == [
        ("PRP$", ("its",), 1.0),
        ("PRP$", ("<unk>",), 1e-05),
        ("S", ("PRP$", "VP|<A-B>", "''"), 3.0),
        ("VP|<A-B>", ("it's", "'\"", "\\"), 0.25),
        ("''", (), 1.0),
    ]
    assert (grammar.start, grammar.unknown) == ("S", "<unk>")
    assert lower(grammar).prior.tolist() == [0, 0.5, 0, -0.1, 0]
    grammar.save(tmp_path / "g")
    assert (tmp_path / "g").read_bytes() == (SAMPLES / "grammar-v1.pcfg").read_bytes()


@pytest.mark.parametrize("label", ["PRP$", "-LRB-", ",", "''", "A+B", "VP|<A-B>", "#", "->", "a"])
def test_awkward_symbols_survive(label, write, tmp_path):
    grammar = load(write(f"1 S --> {label} both'\"\n1 {label} --> b\n"))
    assert grammar.rules[0].rhs == (label, "both'\"")
    for name in ("g.pcfg", "g.lt", "g.gz"):
        with warnings.catch_warnings(action="ignore", category=KupiecWarning):
            grammar.save(tmp_path / name)
        assert load(tmp_path / name) == grammar


def test_io_weights_pseudo_counts_and_parents_that_look_like_numbers(write):
    text = "# note\n1 -RRB- --> x 1 #\n3\t-0.1\t-RRB- --> \n1 --> y\n# --> z\n# 1 A --> b\n1-->w\n"
    grammar = load(write(text))
    assert grammar.rules == [
        ("-RRB-", ("x", "1", "#"), 0.25),
        ("-RRB-", (), 0.75),
        ("1", ("y",), 0.5),
        ("#", ("z",), 1),
        ("1", ("w",), 0.5),
    ]
    assert [isinstance(symbol, Terminal) for symbol in grammar.rules[0].rhs] == [True, False, False]
    assert lower(grammar).prior.tolist() == [0, -0.1, 0, 0, 0]
    assert load(write(text), normalize=False).probs.tolist() == [1, 3, 1, 1, 1]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("-1 A --> b", "the weight -1 is negative"),
        ("nan A --> b", "the weight 'nan' is not a number"),
        ("1 x A --> b", "the pseudo-count 'x' is not a number"),
        ("1 2 3 A --> b", "expected"),
        ("--> b", "expected"),
        ("1 A b", "expected"),
        ("1 A --> b 1 A --> c", "a second arrow"),
    ],
)
def test_io_errors(line, message, write):
    with pytest.raises(KupiecError, match=f"input, line 2: {message}"):
        load(write(f"1 S --> A\n{line}\n"))


def test_nltk_syntax_with_the_arrow_of_io(write):
    path = write("S --> 'a' [0.4] | 'b' [0.6]")
    with pytest.warns(KupiecWarning, match="give the format 'plain'"):
        load(path, "io")
    assert load(path).probs.tolist() == load(path, "nltk").probs.tolist() == [0.4, 0.6]


def test_no_break_spaces_where_plain_ones_were_meant(write):
    with pytest.warns(KupiecWarning, match="line 2: no-break spaces"):
        load(write("S --> a\nS --> a\xa0S\n"))
    with pytest.warns(KupiecWarning, match="line 3: no-break spaces"):
        read_corpus(write("10\xa0000\xa0000 dogs\n\nthe\xa0dog\xa0runs\n"))


def test_bitpar_heads_and_lemmas_and_a_named_lexicon(write):
    grammar = write("3 S N V'\n1 S ^S S\n", "rules")
    lexicon = write("café\tN 2 café\tV 7 caféer\neau\tN 2 eau\n", "words")
    assert load(grammar, lexicon=lexicon) == Grammar.from_string(CNF)
    with pytest.raises(KupiecError, match=r"needs its lexicon: put it at .*rules\.lex"):
        load(grammar)
    with pytest.raises(KupiecError, match="words, line 2: expected word<TAB>TAG frequency"):
        load(grammar, lexicon=write("a\tN 1\nb\tN\n", "words"))
    with pytest.raises(KupiecError, match="words: the lexicon has no words"):
        load(grammar, lexicon=write("", "words"))
    with pytest.raises(KupiecError, match="rules, line 1: the weight 'S' is not a number"):
        load(write("S N V\n", "rules"), lexicon=write(LEXICON, "words"))


def test_what_each_format_writes(tmp_path):
    grammar = Grammar.from_string(CNF)
    for name in ("g.lt", "g.gram"):
        grammar.save(tmp_path / name)
    assert (tmp_path / "g.lt").read_text("utf-8").startswith("0.75\tS --> N V\n0.25\tS --> S S\n")
    assert (tmp_path / "g.gram").read_text("utf-8") == "0.75E+0030 S N V\n0.25E+0030 S S S\n"
    lexicon = (tmp_path / "g.lex").read_text("utf-8")
    assert lexicon == "café\tN 0.5E+0030\tV 1.0E+0030\neau\tN 0.5E+0030\n"
    assert load(tmp_path / "g.gram", normalize=False) == grammar


def test_bitpar_counts_are_written_as_they_were_read(write, tmp_path):
    write(LEXICON, "g.lex")
    load(write(SAME_GRAMMAR["bitpar"], "g.gram"), normalize=False).save(tmp_path / "h.gram")
    assert (tmp_path / "h.lex").read_text("utf-8") == "café\tN 2.0\tV 7.0\neau\tN 2.0\n"


def test_bitpar_frequencies_may_be_added_to_ours(write):
    write("a\tA 0.5E+0030\nb\tA 1.5e30\n", "g.lex")
    assert load(write("1.0E+0030 S A\n", "g.gram")).probs == pytest.approx([1, 0.25, 0.75])


@pytest.mark.parametrize(
    ("entry", "expected"),
    [
        ("New York\tN 3.0 New York", [("N", "New York", 3)]),
        ("Route 66\tN 3.0 Route 66\tV 1 to route", [("N", "Route 66", 3), ("V", "Route 66", 1)]),
        ("saw\tN 3 V 1", [("N", "saw", 3), ("V", "saw", 1)]),
    ],
)
def test_a_bitpar_lemma_runs_to_the_next_tab(entry, expected, write):
    write(entry, "g.lex")
    with warnings.catch_warnings(action="ignore", category=KupiecWarning):
        rules = load(write("1 S N", "g.gram"), normalize=False).rules
    assert [(lhs, *rhs, count) for lhs, rhs, count in rules][1:] == expected


@pytest.mark.parametrize(
    ("text", "format", "message"),
    [
        ("PRP$ -> 'a'", "nltk", "NLTK cannot read the nonterminal 'PRP.'"),
        ("S -> $'\\'\"'", "nltk", "cannot hold the terminal"),
        ("%unnormalized\nS -> 'a' [3]", "nltk", "weights of S sum to 3"),
        ("S -> S 'S' | 'a'", "io", "S as both a terminal and a nonterminal"),
        ("S -> A | 'a'", "io", "A, a nonterminal with no rules"),
        ("S -> 'a b'", "io", "the symbol 'a b'"),
        ("S -> '-->'", "io", "the symbol -->"),
        ("S -> 'a' S | 'a'", "bitpar", "Chomsky normal form"),
        ("S -> S S | 'a' |", "bitpar", "empty rules"),
        ("S -> 'a'", "bitpar", "start symbol whose only rules are words"),
        ("S -> 'a'", "xml", "one of kupiec, nltk, io, bitpar; not 'xml'"),
    ],
)
def test_a_format_that_cannot_hold_the_grammar_writes_nothing(text, format, message, write):
    with warnings.catch_warnings(action="ignore"):
        grammar = Grammar.from_string(text)
    path = write("old")
    with pytest.raises(KupiecError, match=message):
        grammar.save(path, format)
    assert [file.read_text() for file in path.parent.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("text", "format", "message"),
    [
        ("%start S\nA -> 'a'\nS -> A", "io", "those of S moved to the top"),
        ("%start S\nA -> B\nS -> A\nB -> 'b'", "bitpar", "those of S moved to the top"),
        ("S -> 'a' |", "io", "empty rules, which kupiec reads .* but io does not"),
        ("S -> 'a' B\nB -> 'b'", "io", "terminals in longer rules"),
        ("S -> -LRB-\n-LRB- -> '('", "io", "'-LRB-', whose start io takes for a number"),
        (f"S -> '{'é' * 32}'", "io", "symbols of over 63 bytes"),
        (f"S -> 'a' | {'S ' * 63}", "io", "rules of 63 symbols or more"),
        ("S -> S S S | S_S\nS_S -> 'a'", "io", "'S_S', which io also gives"),
        ("S -> A | B\nA -> 'a'\nB -> 'a' [1e-4] | 'b'", "bitpar", "-mlp 0"),
        ("S -> 'a' | S S", "bitpar", "order changed"),
        ("S -> 'a' [1] [prior=2]", "nltk", "no place for pseudo-counts"),
        ("%unknown 'a'\nS -> 'a'", "io", "cannot mark 'a' as the unknown-word token"),
    ],
)
def test_a_format_says_what_it_leaves_out(text, format, message, tmp_path):
    grammar = Grammar.from_string(text)
    with pytest.warns(KupiecWarning, match=message):
        grammar.save(tmp_path / "g", format)
    loaded = load(tmp_path / "g")
    assert (loaded.start, set(loaded.rules)) == (grammar.start, set(grammar.rules))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("the dog bites\n", "line 1: 'the dog bites' is no rule.*swapped"),
        ("2 the dog bites\n", "corpus with counts.*swapped"),
        ("( (S (N x)) )\n", "treebank.*swapped"),
        (">seq\nACGU\n", "swapped"),
        (LEXICON, "BitPar lexicon"),
        ('{"format": "other"}', "must be one of kupiec-networks"),
        ('{"format": []}', "must be one of"),
        ('{\n"format" 1}', "line 2: not valid JSON at column 10"),
        ('{"a": 1, "a": 2}', "the key 'a' appears twice"),
        pytest.param('{"a": ' + "[" * 100_000, "nested too deeply", id="deep"),
    ],
)
def test_files_that_are_not_models(content, message, write):
    with pytest.raises(KupiecError, match=f"input[,:].*{message}"):
        load(write(content))


def test_a_name_with_an_operator_in_it_is_not_ebnf(write):
    assert isinstance(load(write("S -> A+B\nA+B -> 'a'")), Grammar)


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        ("NP -> 'det'? 'noun'+", "NetworkGrammar"),
        ("NP ::= 'noun'", "NetworkGrammar"),
        (
            '{"format": "kupiec-networks", "version": 1, "top": "S", "final": "probability",'
            '"networks": {"S": {"s": {"emit": {"a": 1}, "initial": 1, "final": 1}}}}',
            "NetworkGrammar",
        ),
        ("% types\nbot sub [a, b].\na intro [f:b].", "TypeHierarchy"),
        ("/* S -> NP VP */\nbot sub [a, b].", "TypeHierarchy"),
        ("type_hierarchy\nbot\n  a\n  b\n.", "TypeHierarchy"),
    ],
)
def test_other_models_are_recognised(content, kind, write):
    assert type(load(write(content))).__name__ == kind


def test_850_000_rules(tmp_path):
    grammar = Grammar.random([f"w{n}" for n in range(10_117)], 30, 60)
    assert len(grammar.rules) > 850_000
    grammar.save(tmp_path / "g")
    assert load(tmp_path / "g") == grammar


@pytest.mark.parametrize(
    ("name", "rules"),
    [("craft/dense14.lt", 3360), ("craft/treebank.lt", 8706), ("io/testengger-bias.lt", 29)],
)
def test_real_io_grammars(name, rules, data, tmp_path):
    grammar = load(data / name)
    assert len(grammar.rules) == rules
    for format in ("kupiec", "io"):
        grammar.save(tmp_path / "g", format)
        assert load(tmp_path / "g") == grammar


def test_commandtalk(data):
    with pytest.warns(KupiecWarning) as caught:
        grammar = load(data / "commandtalk" / "commandtalk.cfg")
    assert (len(grammar.rules), grammar.start) == (28_851, "SIGMA")
    encoding, undefined, _ = (str(warning.message) for warning in caught)
    assert "Windows-1252" in encoding
    assert undefined.endswith("and 19 more")


def test_content_outranks_the_name_ebnf(write):
    assert isinstance(load(write(SAME_GRAMMAR["io"], "saved.ebnf")), Grammar)
    assert load(write("1\ns\ns\ns a s 1\n", "saved.ebnf")).states == ("s",)
