"""Grammars as people write them: no quotes, bare weights, other arrows, and NLTK's prints."""

import math
import random
import unicodedata
import warnings

import nltk
import pytest

from kupiec import Grammar, KupiecError, KupiecWarning, NetworkGrammar, Terminal, load
from kupiec.cli import main

pytestmark = pytest.mark.filterwarnings("error")

OWLS = Grammar.from_string("S -> N 'hunt'\nN -> 'owls' [0.75] | 'cats' [0.25]")


def lines(text):
    return text.replace(" ; ", "\n") + "\n"


def shapes(grammar):
    def spell(symbol):
        return f"<{symbol}>" if isinstance(symbol, Terminal) else symbol

    return " ; ".join(" ".join([rule.lhs, *map(spell, rule.rhs)]) for rule in grammar.rules)


@pytest.mark.parametrize(
    "text",
    [
        "S -> N hunt 1.0 ; N -> owls 0.75 ; N -> cats 0.25",
        "S -> N hunt 1 ; N -> owls 0.75 | cats 0.25",
        "S -> N hunt ; N -> owls 0.75 ; N -> cats 0.25",
        "S -> N hunt : 1 ; N -> owls : 3 | cats : 1",
        "S -> N hunt:1.0 ; N -> owls:0.75|cats:0.25",
        "S -> N hunt , 1.0 ; N -> owls , 0.75 ; N -> cats , 0.25",
        "S -> N hunt [1.0] ; N -> owls [0.75] | cats [0.25]",
        "S->N hunt ; N->owls[0.75]|cats",
        "S -> N hunt (1) ; N -> owls (3/4) ; | cats (25%)",
        "S -> N hunt ; N -> ; | owls [0.75] | ; cats [0.25]",
        "1 S -> N hunt ; 0.75 N -> owls ; 0.25 N -> cats",
        "[1.0] S -> N hunt ; [0.75] N -> owls ; [0.25] N -> cats",
        "[1.0] S -> N hunt ; N -> owls [0.75] | cats [0.25]",
        "1. S -> N hunt ; 2. N -> owls [0.75] ; 3. N -> cats [0.25]",
        "S->[N _hunt] : 1.0 ; N->[_owls] : 0.75 ; N->[_cats] : 0.25",
        "S -> N hunt # 1.0 ; N -> owls # 0.75 ; N -> cats # 0.25",
        "S -> N hunt # 1 ; N -> owls # 3 | cats # 1",
        "S -> N 'hunt' # 1.0 ; N -> 'owls' # 0.75 ; N -> 'cats' # 0.25",
        "S -> N 'hunt' 1.0 ; N -> 'owls' 0.75 | \"cats\" 0.25",
        "1 S -> N 'hunt' ; 3 N -> 'owls' ; 1 N -> 'cats'",
        "S --> N hunt 1.0 ; N --> owls 0.75 ; N --> cats 0.25",
        "S --> N hunt ; N --> owls 0.75 ; N --> cats 0.25",
        "S --> N 'hunt' ; N --> 'owls' [0.75] | 'cats' [0.25]",
        "[1] S --> N hunt ; [0.75] N --> owls ; [0.25] N --> cats",
        "1 S N hunt ; 3 N owls # a note ; 1 N cats",
        "# Jo's rules ; 1\tS\tN hunt ;  ; 0.75\tN\towls ; 0.25\tN\tcats",
        "// one ; % two ; S -> N hunt 1.0 // it's 1 ; N -> owls 0.75 # was 0.5 ; N -> cats 0.25",
        "S -> N hunt; ; N -> owls [0.75] | cats;",
        "S\xa0->\xa0N\xa0hunt ; N -> owls\xa00.75 | cats 0.25",
        *(f"S {a} N hunt ; N{a}owls [0.75] | cats" for a in ("=>", "⟶", "⇒", "–>", "→", "==>")),
        *(f"S {a} N 'hunt' ; N {a} 'owls' [0.75] | 'cats'" for a in ("=>", "⟶", "⇒", "–>")),
    ],
)
def test_every_notation_gives_the_same_grammar(text, write):
    path = write(lines(text))
    assert load(path) == load(path, "plain") == OWLS
    assert load(write(lines(text).replace("\n", " \r\n").encode("utf-16"))) == OWLS
    if ">" in text:
        assert Grammar.from_string(lines(text)) == OWLS


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("D -> 0 | 1", "D <0> ; D <1>"),
        ("S -> S 0 | S 1 | 0 | 1", "S S <0> ; S S <1> ; S <0> ; S <1>"),
        ("S -> 0 S 1 | 0 1", "S <0> S <1> ; S <0> <1>"),
        ("S -> pay X ; X -> 0.5 | 1.5", "S <pay> X ; X <0.5> ; X <1.5>"),
        ("S -> version 2.5 | none", "S <version> <2.5> ; S <none>"),
        ("D -> 0 0.5 | 1 0.5", "D <0> ; D <1>"),
        ("0.5 D -> a 0.5 ; 0.5 D -> 1", "D <a> <0.5> ; D <1>"),
        ("E -> E + E | ( E ) | E * E | id ?", "E E <+> E ; E <(> E <)> ; E E <*> E ; E <id> <?>"),
        ("E -> E || E | x", "E E <||> E ; E <x>"),
        ("S -> a S | ε", "S <a> S ; S"),
        ("S -> 'a' S | ε", "S <a> S ; S"),
        ("S --> a S ; S --> ε", "S <a> S ; S"),
        ("S -> 'ε'", "S <ε>"),
        ("S -> a S 0.5 | 0.5", "S <a> S ; S"),
        ("S -> a , . ; , -> , ; . -> . | !", "S <a> , . ; , <,> ; . <.> ; . <!>"),
        ("S -> TO go ; TO -> TO", "S TO <go> ; TO <TO>"),
        ("S -> Jo 's dog | don't | N' ; N' -> x", "S <Jo> <'s> <dog> ; S <don't> ; S N' ; N' <x>"),
        ("S -> a '' 1.0 ; '' -> '' 1.0", "S <a> '' ; '' <''>"),
        ("S -> # a 0.5 ; S -> b # 0.5", "S <#> <a> ; S <b> <#>"),
        ("S -> a | #tag ; S -> #", "S <a> ; S <#tag> ; S <#>"),
        ("S -> S|<A> x ; S|<A> -> a|b", "S S|<A> <x> ; S|<A> <a> ; S|<A> <b>"),
        ("S -> NP* a ; NP* -> b", "S NP* <a> ; NP* <b>"),
        ("S -> DT NN | NN", "S <DT> <NN> ; S <NN>"),
        (
            "1 S N ? ; 3 N owls # a note ; 1 N barn | owls",
            "S N <?> ; N <owls> ; N <barn> <|> <owls>",
        ),
        ("S ; N -> a # 1 ; S -> N N # 1", "N <a> ; S N N"),
        ("S -> N (1.0) ; N -> a # the default is 1.0", "S N ; N <a>"),
        ("S -> Sam | Sue", "S <Sam> ; S <Sue>"),
        ("%start S ; N -> a ; S -> N N", "N <a> ; S N N"),
    ],
)
def test_what_is_a_word(text, expected, write):
    assert shapes(load(write(lines(text)))) == expected


def test_a_long_unquoted_lexicon_may_have_a_word_in_quotes(write):
    text = "".join(f"S -> w{n} 0.01\n" for n in range(99)) + "S -> 'n' 0.01"
    assert load(write(text)).terminals[-1] == "'n'"


@pytest.mark.parametrize(
    ("text", "probs"),
    [
        ("S -> 'a' # 1 ; S -> 'b' # 2 ; S -> 'c' # 3", [1 / 3] * 3),
        ("S -> 'a' [0.5] # 30 ; S -> 'b' [0.5] # 10", [0.5, 0.5]),
        ("S -> a 0.5 # 30 ; S -> b 0.5 # 10", [0.5, 0.5]),
        ("S -> 'a' # 1984 ; S -> 'b'", [0.5, 0.5]),
        ("S -> 'a' [0.5] ; S -> 'b' # was [0.3]", [0.5, 0.5]),
    ],
)
def test_numbers_in_comments_that_are_no_weights(text, probs, write):
    assert load(write(lines(text))).probs.tolist() == probs


@pytest.mark.parametrize(
    ("text", "message", "expected"),
    [
        (
            "S -> a 3 ; S -> b 1",
            r"line 1: .*read as counts; write a weight as \[3\]",
            "S <a> ; S <b>",
        ),
        ("S -> a 3 | b 1 | c", "read as words; write a weight as", "S <a> <3> ; S <b> <1> ; S <c>"),
        ("S --> a 3 ; S --> b 1", "if it is a weight, put it before", "S <a> <3> ; S <b> <1>"),
        ("S --> a c # note", "line 1: # and what follows.*'plain'", "S <a> <c> <#> <note>"),
        ("S -> 'a' ; S -> 'b' # 0.75", "line 2: # 0.75 is read as a comment", "S <a> ; S <b>"),
        ("S -> a S | epsilon", "for an empty rule write ε", "S <a> S ; S <epsilon>"),
        ("N -> owls, cats", "parted by |", "N <owls,> <cats>"),
        ("S -> S NPP | a | b", "line 1: 'NPP' is read as a word", "S S <NPP> ; S <a> ; S <b>"),
        ("A -> S | a ; S -> A A", "to start from S instead", "A S ; A <a> ; S A A"),
        ("S -> 'a' b 1.0", "undefined.*b; a terminal needs quotes", "S <a> b"),
    ],
)
def test_a_doubt_is_named_with_the_way_to_settle_it(text, message, expected, write):
    with pytest.warns(KupiecWarning, match=message) as caught:
        assert shapes(load(write(lines(text)))) == expected
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("S -> add 0.5 ; S -> stop", r"line 1: 0.5 may be a weight or a word, since line 2"),
        ("S -> a 0,5 | b 0,5", "line 1: .*decimal point"),
        ("S -> a -0.69 | b -0.69", "line 1: .*logarithms"),
        ("S -> a 1/0 | b 1/2", "divides by zero"),
        ("S -> a [0.5] b [0.5]", "second weight"),
        ("S -> a [0.5", "is not a number"),
        ("0.5 S -> a | b", "line 1: one weight stands before several"),
        ("S -> a ; b c", "line 2: expected a rule such as A -> B c"),
        ("S -> A A -> a", "second arrow"),
        ("S -> D? N+ ; D -> the ; N -> dog", r"line 1: 'D\?' joins the nonterminal D .*EBNF"),
        ("S -> aSb | ab", "'aSb' would be one word"),
        ("@starts=S ; S->a:0.5|b:0.5 ; S->c:0.5", "line 1: '@starts=S' is no rule"),
        ("E -> (E) | id", "put spaces round them"),
        ("S => 'a", "never closed"),
        ("%start T ; S -> a", "line 1: the start symbol 'T' has no rules"),
        ("s --> np, vp. ; np --> [owls].", "Prolog DCG"),
        ("1 S NP VP ; 1 NP DT NN ; 1 VP VB NP", "needs its lexicon.*the format 'plain'"),
        ("2 the dog bites ; 1 dog bites the cat", "corpus with counts"),
    ],
)
def test_a_refusal_gives_the_true_cause(text, message, write):
    with pytest.raises(KupiecError, match=f"input[,:].*{message}"):
        load(write(lines(text)))


def test_a_named_format_settles_the_doubt(write):
    assert shapes(load(write("S --> a c # note"), "plain")) == "S <a> <c>"
    assert shapes(load(write("S --> a 0.5\n1 S --> b"), "io")) == "S <a> <0.5> ; S <b>"
    assert shapes(load(write("C -> C++ | c"), "plain")) == "C <C++> ; C <c>"
    assert load(write("S -> 'a' # 0.9\nS -> 'b' # 0.1"), "nltk").probs.tolist() == [0.5, 0.5]
    with pytest.warns(KupiecWarning, match="a terminal needs quotes"):
        assert shapes(load(write("S -> dog"), "nltk")) == "S dog"


@pytest.mark.parametrize("seed", range(20))
def test_what_nltk_prints_is_the_grammar_that_it_holds(seed, write):
    rng = random.Random(seed)
    tags = ["#", "''", "``", "$", ",", "PRP$", "-LRB-", "ADVP|PRT", "CD", "A", ":"]
    words = ["#", "''", '"', "'s", "a'\"b", "1\\/2", "0.5", "|", "[", "->", "é", "\x85", "ε", "A"]

    def tree(depth):
        if not depth:
            return nltk.Tree(rng.choice(tags), [rng.choice(words)])
        children = [tree(rng.randrange(depth)) for _ in range(rng.randint(1, 3))]
        return nltk.Tree(rng.choice(["S", "QP"]), children)

    top = nltk.Tree("TOP", [tree(3) for _ in range(seed % 5 + 1)])
    top.chomsky_normal_form(horzMarkov=2)
    pcfg = nltk.induce_pcfg(nltk.Nonterminal("TOP"), top.productions())
    bare = nltk.CFG(pcfg.start(), list(dict.fromkeys(top.productions())))
    with warnings.catch_warnings(action="ignore", category=KupiecWarning):
        for theirs in (pcfg, bare):
            expected, path = Grammar.from_nltk(theirs), write(str(theirs))
            for ours in (load(path), load(path, "nltk"), Grammar.from_string(str(theirs))):
                assert shapes(ours) == shapes(expected)
                assert ours.probs == pytest.approx(expected.probs, rel=1e-5)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("QP -> # CD [1.0] ; # -> '#' [1.0] ; CD -> '1' [1.0]", "QP # CD ; # <#> ; CD <1>"),
        (
            "S -> S|<A> [1.0] ; S|<A> -> '' [1.0] ; '' -> \"''\" [1.0]",
            "S S|<A> ; S|<A> '' ; '' <''>",
        ),
    ],
)
def test_productions_printed_without_the_title(text, expected, write):
    assert shapes(load(write(lines(text)))) == expected


@pytest.mark.parametrize(
    "text",
    [
        "S -> {N} '{w}' ; {M} -> '{v}'",
        "S -> {N} {w} ; {M} -> {v}",
        "S --> {N} {w} ; {M} --> {v}",
        "S ::= {N} '{w}' ; {M} ::= '{v}'",
        "#JSGF V1.0; ; public <S> = <{N}> {w}; ; <{M}> = {v};",
    ],
)
def test_composed_and_decomposed_accents_are_one_symbol(text, write):
    forms = [unicodedata.normalize(form, word) for word in ("É", "café") for form in ("NFC", "NFD")]
    model = load(write(lines(text).format(**dict(zip("NMwv", forms, strict=True)))))
    assert not model.log_probs([[one, other] for one in forms[2:] for other in forms[2:]]).any()


def test_one_spelling_alone_stays_and_so_does_a_saved_file(write):
    assert load(write("S -> 'e\u0301'")).terminals == ("e\u0301",)
    with pytest.warns(KupiecWarning, match="line 2: .* is two terminals"):
        assert len(load(write("# kupiec grammar, version 1\nS -> 'e\u0301' | 'é'")).terminals) == 2


@pytest.mark.parametrize(
    "text",
    [
        "N -> 'a' ; TOP -> N N",
        "%start N ; N -> a ; TOP -> N N",
        "N --> a ; TOP --> N N",
        "1 N a ; 1 TOP N N",
        "N ::= 'a' ; TOP ::= N N",
        "#JSGF V1.0; ; public <N> = a; ; <TOP> = <N> <N>;",
    ],
)
def test_the_start_option(text, write, capsys):
    path = write(lines(text))
    assert load(path, start="TOP").log_prob("a a") == 0
    assert main(["sample", str(path), "--start", "TOP", "-n", "1"]) == 0
    assert capsys.readouterr() == ("a a\n", "")
    with pytest.raises(KupiecError, match=r"input: the start symbol 'top' has no rules.*'TOP'"):
        load(path, start="top")


def test_the_start_option_on_other_files(write, tmp_path):
    write("a\tA 1\n", "g.lex")
    assert load(write("1 N A\n1 TOP N N\n", "g.gram"), start="TOP").log_prob("a a") == 0
    NetworkGrammar.from_ebnf("A -> 'a' B?\nB -> 'b' A?").save(tmp_path / "n.json")
    assert load(tmp_path / "n.json", start="B").log_prob("b") == math.log(0.5)
    with pytest.raises(KupiecError, match="not for an HMM"):
        load(write("1\ns\ns\ns a s 1\n"), start="s")


@pytest.mark.parametrize(
    "piece", ["'", "[", "a|", " ", "#", "-", "1", "1 ", "# 1", "=", "(", "\n|"]
)
def test_long_runs_end_in_an_answer(piece, write):
    for head in ("S -> a ", "1 S ", "S --> a ", "S => 'a' ", ""):
        with warnings.catch_warnings(action="ignore", category=KupiecWarning):
            try:
                assert math.isfinite(load(write(head + piece * 20_001)).probs.sum())
            except KupiecError as error:
                assert len(str(error)) < 500
