"""The spellings of EBNF and BNF in common use, and JSGF."""

import math
import warnings

import pytest

from kupiec import KupiecError, KupiecWarning, NetworkGrammar, load

pytestmark = pytest.mark.filterwarnings("error")

JSGF = "#JSGF V1.0;\ngrammar com.example.g;\n"


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "rules").write_text(text, "utf-8")
        return load(tmp_path / "rules", **options)

    return read


@pytest.mark.parametrize(
    ("text", "sentence", "probability"),
    [
        ('pair ::= "a" #x2C "b"', "a , b", 1),
        ("pair -> 'a' #x2C 'b' # note", "a , b", 1),
        ('root ::= "b" bit+\nbit ::= [01]', "b 0 1", 1 / 16),
        ('root ::= "b" [12]*', "b 2", 1 / 8),
        ('d ::= "0" | [123456789]', "7", 1 / 18),
        ("d ::= [12]", "2", 1 / 2),
        ("d ::= 'a' [30] | 'b' [10]", "a", 3 / 4),
        ("d ::= 'a' e [1]\ne ::= 'b' [0.5] | [0.5]", "a", 1 / 2),
        ('s ::= "a" [b-c]', "a c", 1 / 2),
        ("s -> 'a' [b-c]", "a c", 1 / 2),
        ('s ::= "a" [b-c]\nb-c ::= "x"', "a x", 1 / 2),
        ("s ::= [ACGU] [+-] [a-c_] [#x41-#x42] [()]", "G - _ B (", 1 / 128),
        (r"""s ::= ["] [a-b] ["] ['"] [\]\\]""", '" a " \' ]', 1 / 8),
        ("s ::= [t] ['x' t] [(t | 'y')] [[t] t] [\"]\"]\nt ::= 't'", "", 1 / 32),
        ('s ::= "a" ("b" ... "c")', "a c", 1 / 2),
        ('s = "a".."d" | "0"…"9";', "b", 1 / 8),
        ("s ::= 'a' | 'b' | ... | 'e'", "c", 1 / 5),
        ('// a title\ns ::= "a" // it\'s (a note\n  "//"', "a //", 1),
        ('s: "a" "b"', "a b", 1),
        ('?s: "a" T -> alias\n  | "b"\nT.2: "t"', "a t", 1 / 2),
        ("grammar G;\ns\n  : 'a' t?\n  | 'b'\n  ;\nt : 't' ;", "a t", 1 / 4),
        ("s := 'a'+", "a", 1 / 2),
        ("s => 'a'+", "a", 1 / 2),
        (r's ::= "\"" "a" "\""', '" a "', 1),
        (r"s ::= '\'' | '\\'", "\\", 1 / 2),
        (r"s ::= '\' 'n' | '\n'", r"\n", 1 / 2),
        (r's ::= [a-b] "\u00e9"', "a é", 1 / 2),
        ('s = "a" {t}.\nt = "b" | u.\nu = "c" .', "a c", 1 / 8),
        ('a number = non zero, "0";\nnon zero = "1" | "2";', "2 0", 1 / 2),
        ("[1] s ::= t [ WFC: No Loops ]\n[2a] t ::= 'a'", "a", 1),
        ('s ::= "a" s | ""', "a", 1 / 4),
        ("s -> 'a'+ | ε", "", 1 / 2),
        ("<s> ::= the <noun> hunts\n<noun> ::= owl | barn owl", "the barn owl hunts", 1 / 2),
        ("<s> ::= <n> ',' and <n>+\n<n> ::= owl", "owl , and owl", 1 / 2),
        ("<e> ::= <e> + <t> | <t>\n<t> ::= ( <e> ) | x", "( x ) + x", 1 / 64),
        ("<e> ::= <t>*<t>;\n<t> ::= x;", "x * x", 1),
        ("<s> ::= <v> := <v> ; | <v> <= <v>\n<v> ::= v | f(<v>,<v>)", "v := f ( v , v ) ;", 1 / 32),
        ("<s> ::= <s> < <s> | <s> > <s> | don't", "don't", 1 / 3),
        ("<n> ::= (+ | -) <d>+ <d>.<d>\n<d> ::= 0 | ... | 9", "- 1 2 . 3", 1 / 4000),
        ("<a b> ::=\n<c> | <empty>\n<c> ::= c", "c", 1 / 2),
        ("<s> ::= <v> |\n  LET v = <v>\n<v> ::= v", "LET v = v", 1 / 2),
        ("<S> ::= 'a' [B]\n<B> ::= 'b'", "a b", 1 / 2),
        ("s ::= [u-v 'y'] 'x' [1] | 'w' [3] #'old'\nu-v ::= 'z'", "w", 3 / 4),
        ("<s> ::= a (* a\nnote *) b /* another */", "a b", 1),
        ("S ::= N hunt\nN ::= owls [0.75] | cats", "owls hunt", 3 / 4),
    ],
)
def test_spellings(text, sentence, probability, read):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*scaled to sum to 1")
        for model in (read(text), NetworkGrammar.from_ebnf(text.replace("\n", " \r\n") + " ")):
            assert math.exp(model.log_prob(sentence)) == pytest.approx(probability)


def test_a_class_is_one_state_and_counts_once_for_each_member():
    model = NetworkGrammar.from_ebnf("s ::= [a-zx] [01]", normalize=False)
    assert model.states == (("s", "[a-z]"), ("s", "[01]"))
    assert model.log_prob("x 1") == 0


def test_lines_with_no_bars_are_in_doubt(read):
    with pytest.warns(KupiecWarning, match="line 2: these lines are read as one sequence"):
        assert read("<s> ::= a\n b\n c\n d\n e").log_prob("a b c d e") == 0


def test_brackets_among_bare_words_are_in_doubt(read):
    with pytest.warns(KupiecWarning, match=r"line 2: \[ is read as in EBNF.*quotes"):
        model = read("<s> ::= <t>\n<t> ::= if [else] {x}")
    assert math.exp(model.log_prob("if x")) == pytest.approx(1 / 8)


@pytest.mark.parametrize(
    ("side", "message"),
    [
        ('[^"]', "a negated class is not read"),
        ("[^a-z]*", "a negated class"),
        ("/[a-z]+/", "a regular expression is not read"),
        ('r"\\d+"', "a regular expression"),
        ('#"[0-9]+"', "a regular expression"),
        (r"[\d]", "regular expression's class"),
        ("'a' / 'b'", "ABNF"),
        ("s - 'a'", "an exception"),
        ("'a'{2,4}", "a counted repeat"),
        ("3 * 'a'", "a counted repeat"),
        ("~'a'", "a negation"),
        ("? any letter ?", "a special sequence"),
        ("[z-a]", "runs backwards"),
        ("[#x10000-#xEFFFF]", "a class may have 65,536 characters"),
        ("#x110000", "is no character"),
        ("'ab' ... 'z'", "between two single characters"),
        ("'a' [sign]\nsigns ::= '-'", "undefined network 'sign'"),
    ],
)
def test_what_is_not_read_is_named(side, message, read):
    with pytest.raises(KupiecError, match=f"rules, line 2: .*{message}"):
        read(f"s ::= 'a' t\nt ::= {side}")


def test_deep_nesting_keeps_its_probabilities():
    model = NetworkGrammar.from_ebnf("S -> " + "('a' " * 3000 + ")?" * 3000)
    assert model.log_prob("a " * 9) == pytest.approx(10 * math.log(0.5))
    with pytest.raises(KupiecError, match="line 1: brackets nest over 10,000 deep"):
        NetworkGrammar.from_ebnf("S -> " + "(" * 10_001)


@pytest.mark.parametrize(
    ("rules", "sentence", "probability"),
    [
        ("public <s> = [please] (/3/ stop | /1/ go) {tag};", "please stop", 0.375),
        ("public <s> = /0.5f/ a | /1.5/ b | /0/ c;", "b", 0.75),
        ("public <a> = x;\npublic <g> = y | z;", "y", 0.25),
        ("<n> = a | b;\npublic <s> = <n>+ <g.n>* <com.example.g.n>;", "a b", 1 / 16),
        ('public <s> = "New York" don\'t "a \\"b" and/or;', "New York don't a \"b and/or", 1),
        ("/** <x> = y; */ public <s> = a {x; \\} |\n y} // b;\n c;", "a c", 1),
        ("public <s> = a <s> | <NULL> | <VOID> b;", "a", 0.25),
        ("public <s> = public grammar import;", "public grammar import", 1),
    ],
)
def test_jsgf(rules, sentence, probability, read):
    for model in (read(JSGF + rules), read("grammar com.example.g;" + rules, format="jsgf")):
        assert math.exp(model.log_prob(sentence)) == pytest.approx(probability)
    one_line = (JSGF.replace("\n", " ") + rules).replace("V1.0", "v1.0 UTF-8 en")
    assert math.exp(read(one_line).log_prob(sentence)) == pytest.approx(probability)


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ("import <com.acme.names.*>;", "import is not read.*com.acme.names"),
        ("public <s> = <other.rule>;", "undefined network 'other.rule'"),
        ("public <s> = a <t> = b;", "is a ';' missing"),
        ("<s> = a; <s> = b;", "already defined on line 3"),
        ("public <s> = a /3/ | b;", "must start its alternative"),
        ("public <s> = /x/ a | b;", "'x' is not a number"),
        ("public <s> = (a | b;", "unclosed '\\('"),
        ("public <s> = a {tag;", "unclosed tag"),
        ("s = a;", "expected"),
    ],
)
def test_jsgf_faults(rules, message, read):
    with pytest.raises(KupiecError, match=f"rules, line 3: .*{message}"):
        read(JSGF + rules)
