import gzip

import pytest

from kupiec import KupiecError
from kupiec.hpsg import TypeHierarchy, read_structures
from tests.hpsg.enumeration import BREW, LISTS

HIERARCHY = TypeHierarchy.from_ale(BREW + LISTS)
SHARED = "(sentence, left:(np, num:(X1, sing)), right:(vp, num:X1))"


@pytest.mark.parametrize(
    ("text", "printed"),
    [
        ("(sentence, left:(np, num:(X, sing)), right:(vp, num:X))", SHARED),
        ("right:num:(sing, _N), left:num:_N.", SHARED),
        ("left:num:X, right:num:Y, left:num:(Y, sing)", SHARED),
        ("[left, num] == [right, num], % one node\n left:num:sing /* so both */", SHARED),
        ("((sign), 'sentence', (((sentence))))", "sentence"),
        ("num:_", "(phrase, num:num)"),
        ("left:num:_, right:num:_", "(sentence, left:(np, num:num), right:(vp, num:num))"),
        ("left:num:X, right:num:(=\\= X)", "(sentence, left:(np, num:num), right:(vp, num:num))"),
        ("(np; vp)", "phrase"),
        ("a; sing; pl", "(a; num)"),
        ("[]", "e_list"),
        ("[a, b]", "(ne_list, hd:a, tl:(ne_list, hd:b, tl:e_list))"),
        ("[(X, [a|_]) | X]", "(ne_list, hd:(X1, ne_list, hd:a, tl:list), tl:X1)"),
        ("X, [X | X]", "(X1, ne_list, hd:X1, tl:X1)"),
        ("X, tl:tl:X, tl:X", "(X1, ne_list, tl:X1)"),
        ("hd:(X, hd:a), tl:(X, tl:[])", "(ne_list, hd:(X1, ne_list, hd:a, tl:e_list), tl:X1)"),
        ("hd:a_ 'Kim'", "(ne_list, hd:(a_ 'Kim'))"),
        ("hd:(a_ _, a_('bus'))", "(ne_list, hd:(a_ bus))"),
        ("a_ f( X , [1.5, -2], 'g' + \"s\")", '(a_ f(_,[1.5,- 2],g + "s"))'),
        ("a_ -1", "(a_ -1)"),
        ("a_ X", "(a_ _)"),
    ],
)
def test_reading_and_printing(text, printed):
    assert HIERARCHY.canonical(text) == printed
    assert HIERARCHY.canonical(printed) == printed


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("left:(np, num:dual)", "at left:num: the signature has no type dual"),
        ("left:nums:sing", r"at left: the signature has no feature nums \(did you mean num\?\)"),
        ("left:vp", "at left: the left of sentence is np, not vp"),
        ("right:(vp, left:np)", "at right:left: vp has no feature left"),
        ("left:num:(sing, pl)", "at left:num: nothing is both sing and pl"),
        ("left:num:(X, sing), right:num:(X, pl)", "at left:num: nothing is both sing and pl"),
        ("left:X, right:X", "at right: the right of sentence is vp, not np"),
        ("X, left:X", "at left: the left of sentence is np, not the node itself"),
        ("hd:(a_ x, a_ y)", "at hd: nothing is both a_ x and a_ y"),
        ("num:a_ x", "at num: the num of phrase is num, not a_ x"),
        ("[a, b | a]", "at tl:tl: the tl of ne_list is list, not a"),
        ("hd:X, tl:(X, =\\= X)", "at tl: this is X, and is said not to be"),
        ("left:(np, num:sing", "at left: expected ',' or '\\)', not the end"),
        ("left:np)", "expected ',' or the end, not '\\)'"),
        ("left:(np num:sing)", "expected ',' or '\\)', not 'num'"),
        ("[a | b, c]", "expected '\\]', not ','"),
        ("left:", "at left: expected a description, not the end"),
        ("", "at the root: expected a description"),
        ("sing. pl.", "not '.'"),
        ("(num:sing; num:pl)", "only types can be alternatives"),
        ("num:sing; pl", "only types can be alternatives"),
        ("(np, num:sing) ; vp", "only types can be alternatives"),
        ("left: @ np(X)", "at left: macros are not expanded"),
        ("Left:np", "needs quotes"),
        ("sing /* open", "comment is never closed"),
        ("hd:a_ 'Kim, tl:[]", "a ' quote is not closed"),
        pytest.param("'a" + "\\'" * 50_000, "a ' quote is not closed", id="many quotes"),
        (["sing"], "a structure is a string"),
    ],
)
def test_faults(text, message):
    with pytest.raises(KupiecError, match=message):
        HIERARCHY.log_prob(text)


def test_list_notation_needs_its_types():
    for text in ("[]", "[sing]"):
        with pytest.raises(KupiecError, match="list notation needs"):
            TypeHierarchy.from_ale(BREW).canonical(text)


def test_depth_is_no_limit():
    depth = 20_000
    printed = HIERARCHY.canonical("[" * depth + "a" + "]" * depth)
    assert printed == "(ne_list, hd:" * depth + "a" + ", tl:e_list)" * depth
    assert HIERARCHY.canonical(printed) == printed
    with pytest.raises(KupiecError, match=r"^at (tl:){8}\.\.\.19,980 more\.\.\.(:tl){12}: "):
        HIERARCHY.canonical("tl:" * depth + "a")


FILE = """% Three sentences.
sing
(sentence, % the subject (
   left:np,

   /* the verb
   ) */ right:vp).

num:
  pl. a_ '(. %'.
"""


def test_a_file_of_structures(tmp_path):
    path = tmp_path / "corpus.gz"
    path.write_bytes(gzip.compress(FILE.replace("\n", "\r\n").encode("utf-16")))
    structures = read_structures(path)
    assert [(HIERARCHY.canonical(s), s.line, s.after_blank) for s in structures] == [
        ("sing", 2, False),
        ("(sentence, left:np, right:vp)", 3, False),
        ("(phrase, num:pl)", 9, True),
        ("(a_ '(. %')", 10, False),
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            FILE.replace("right:vp", "right:verb"),
            "line 7: at right: the signature has no type verb",
        ),
        (FILE.replace("right:vp", "right:np"), "line 3: at right: the right of sentence is vp"),
        ("sing\n(np, num:pl\nsing\n", "line 2: this structure is never finished"),
        ("sing\n/* open\nsing\n", "line 2: a /\\* comment is never closed"),
        ("sing\n(hd:a_ 'Kim)\n", "line 2: a ' quote is not closed"),
        ("sing\nX, tl:X\n", "line 2: at the root: this node contains itself"),
    ],
)
def test_faults_in_a_file_name_its_line(text, message, tmp_path):
    (tmp_path / "corpus.txt").write_text(text)
    with pytest.raises(KupiecError, match=rf"corpus\.txt, {message}"):
        HIERARCHY.fit(read_structures(tmp_path / "corpus.txt"))
