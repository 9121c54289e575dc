import unicodedata

import pytest

import kupiec
from kupiec import KupiecError, KupiecWarning
from kupiec.errors import LimitError
from kupiec.hpsg import TypeHierarchy
from kupiec.hpsg.formats import ale
from tests.hpsg.enumeration import BREW

pytestmark = pytest.mark.filterwarnings("error::kupiec.KupiecWarning")

ALE = """% -*- prolog -*-
:- discontiguous sub/2, intro/2.
/* Lists, and signs that
   hold them. */
bot sub [list, sign, bool, größe].
list sub [e_list, ne_list, sign_list].   % the comment's own full stop.
  ne_list sub [ne_sign_list]
          intro [hd : bot, tl : list].
  sign_list sub [e_list, ne_sign_list, e_list].
    ne_sign_list intro [hd:sign, tl:sign_list].
sign intro [phon:(a_ _), aux:bool] sub [word].
sign sub ['Phrase'].
  'Phrase' intro [dtrs:sign_list, aux:-].
bool sub [+, -].
ext([+, -]).
the ---> (word, phon:(a_ 'it\\'s. sub [x]'), aux: -).
s rule 'Phrase' ===> cat> word, goal> (X =.. [f, 0'.], X = "%", Y is 0.5).
"""
TRALE = """% The same hierarchy.
type_hierarchy
bot
  list
    e_list
    ne_list hd:bot
            tl:list
      ne_sign_list hd:sign tl:sign_list
    sign_list
      &e_list   % has two parents
      & ne_sign_list

  sign phon:(a_ _) aux:bool
    word
    'Phrase' dtrs:sign_list aux:-
  bool
    +
    -
  größe
.
"""


def outline(hierarchy):
    signature = hierarchy._signature
    return {
        t: (hierarchy.refinements(t), {f: signature.names[v] for f, v in features.items()})
        for t, features in zip(hierarchy.types, signature.features, strict=False)
    }


def test_an_ale_grammar_s_signature():
    found = outline(TypeHierarchy.from_ale(ALE))
    assert len(found) == 13
    assert next(iter(found)) == "bot"
    assert found["bot"][0] == dict.fromkeys(["list", "sign", "bool", "größe", "a_ _"], 0.2)
    assert found["sign_list"] == ({"e_list": 0.5, "ne_sign_list": 0.5}, {})
    assert found["ne_sign_list"] == ({}, {"hd": "sign", "tl": "sign_list"})
    assert found["word"] == ({}, {"aux": "bool", "phon": "a_ _"})
    assert found["Phrase"] == ({}, {"aux": "'-'", "dtrs": "sign_list", "phon": "a_ _"})


@pytest.mark.parametrize(
    "change",
    [
        str,
        lambda text: text.replace("\n", "\r\n"),
        lambda text: text.replace("\n", "\r"),
        lambda text: "\ufeff" + text.rstrip(),
        lambda text: text.replace("  ", "\t"),
        lambda text: text.replace("\n", " \n\n"),
        lambda text: unicodedata.normalize("NFD", text),
    ],
)
@pytest.mark.parametrize("text", [ALE, TRALE], ids=["ale", "trale"])
def test_both_syntaxes_however_they_are_saved(text, change, tmp_path):
    expected = outline(TypeHierarchy.from_ale(ALE))
    assert outline(TypeHierarchy.from_ale(change(text))) == expected
    (tmp_path / "signature").write_bytes(change(text).encode())
    assert outline(kupiec.load(tmp_path / "signature")) == expected


def test_the_paper_s_stray_full_stop():
    printed = BREW.replace("sentence sub [] intro", "sentence sub [].\n intro")
    assert outline(TypeHierarchy.from_ale(printed)) == outline(TypeHierarchy.from_ale(BREW))


def test_bot_is_implied():
    assert TypeHierarchy.from_ale("a sub [b]. c sub [].").refinements("bot") == {"a": 0.5, "c": 0.5}
    assert TypeHierarchy.from_ale("bot sub [].").log_prob("bot") == 0


def test_a_feature_inherited_twice_takes_the_common_subtype():
    text = """bot sub [p, q, u, v]. p sub [both] intro [f:u]. q sub [both] intro [f:v].
              u sub [a, common]. v sub [b, common]. common sub [c, d]."""
    assert outline(TypeHierarchy.from_ale(text))["both"][1] == {"f": "common"}
    without = TypeHierarchy.from_ale(
        text.replace("common sub [c, d].", "").replace("common", "c, d")
    )
    trained = without.fit(["both, f:c", "both, f:c", "both, f:d"])
    assert trained.refinements("(c; d)") == pytest.approx({"c": 2 / 3, "d": 1 / 3})


def test_a_feature_may_be_introduced_on_unrelated_types():
    hierarchy = TypeHierarchy.from_ale("bot sub [p, q, a, b]. p intro [f:a]. q intro [f:b].")
    assert hierarchy.canonical("f:b") == "(q, f:b)"
    assert hierarchy.canonical("f:_") == "((p; q), f:(a; b))"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("bot sub [a].\na intro [f:nmu].", "line 2: used as a value but never declared.*: nmu"),
        ("bot sub [phrse].\nphrase sub [np].", "line 2: listed under no type.*: phrase"),
        ("bot sub [a].\na mine b.\nc mine d.", "line 2: skipped a clause .*, and 1 more"),
        ("type_hierarchy\nbot\n a\n.\n b", "line 5: ignored what follows"),
    ],
)
def test_doubts(text, message):
    with pytest.warns(KupiecWarning, match=message):
        TypeHierarchy.from_ale(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("bot sub [a].\na sub [b].\nb sub [c].\nc sub [a, d].", "line 4: a cycle.*: a > b > c > a"),
        ("bot sub [x].\n\na sub [a].", "line 3: a cycle.*: a > a"),
        ("bot sub [a].\na sub [bot].", "line 2: a cycle.* a lists it"),
        ("type_hierarchy\nbot\n a\n  b\n   &a\n.", "line 5: a cycle.*: a > b > a"),
        (
            "bot sub [p, q, u, v].\np sub [r] intro [f:u].\nq sub [r]\n intro [f:v].",
            r"line 4: the feature f clashes on r: p \(line 2\) makes it u, q \(line 4\) makes it v",
        ),
        ("bot sub [p, u].\np sub [r] intro [f:u].\nr intro [f:(a_ _)].", "line 3: .*clashes on r"),
        ("bot sub [p, u, v].\np intro [f:u, f:v].", "line 2: the feature f clashes on p"),
        ("bot sub [a]\na sub [b].", "line 1: expected a full stop after the clause for bot"),
        ("bot sub [a].\na sub [b]", "line 2: expected a full stop .*, not the end"),
        ("bot sub [a,\nb.\nb sub [].", "line 2: expected ',' or ']' in the sub list of bot"),
        ("bot sub [a b].", "line 1: expected ',' or ']'"),
        ("bot sub a.", "line 1: expected '\\[' after sub"),
        ("bot sub [a].\na subs [b].", "line 2: expected sub or intro after 'a', not 'subs'"),
        ("My types\nbot sub [a].", "line 1: expected a clause to start with one type"),
        (":- op(1, fx, a\nbot sub [a].", "line 1: a bracket in this clause is never closed"),
        ("bot sub [Sign].", "line 1: expected a type, not 'Sign': .* needs quotes"),
        ("bot sub [a].\na intro [f].", "line 2: expected ':' after the feature f"),
        ("bot sub [a].\na intro [f:(a_ g(x].", "line 2: expected '\\)' in an atom"),
        ("bot sub [a].\n/* open", "line 2: a /\\* comment is never closed"),
        ("bot sub ['a].", "line 1: a ' quote is not closed"),
        ("type_hierarchy\nbot\n    a\n  b\n.", "line 4: b is indented by 2, but a .* by 4"),
        ("type_hierarchy\nbot\n  a b\n.", "line 3: expected ':' after the feature b"),
        ("% nothing", "no types"),
        ("type_hierarchy\n.", "no types"),
    ],
)
def test_faults(text, message, tmp_path):
    with pytest.raises(KupiecError, match=message):
        TypeHierarchy.from_ale(text)
    (tmp_path / "types.pl").write_text(text)
    with pytest.raises(KupiecError, match=rf"types\.pl.*{message}"):
        kupiec.load(tmp_path / "types.pl", format="ale")


def test_limits():
    with pytest.raises(LimitError, match="more than 30,000 types"):
        TypeHierarchy.from_ale(f"bot sub [{', '.join(f't{i}' for i in range(30_000))}].")
    with pytest.raises(LimitError, match="t has more than 1,000 features"):
        TypeHierarchy.from_ale(f"t intro [{', '.join(f'f{i}:t' for i in range(1001))}].")


@pytest.mark.parametrize(
    "text",
    [
        "S -> intro [0.5] | sub [0.5]",
        "S -> A sub [0.5] \\\n | B intro [0.5]",
        "# bot sub [a].\nS -> 'a'",
        "type_hierarchy -> 'a'",
        "1 S --> x sub [",
        "the intro was short",
        "",
    ],
)
def test_other_files_do_not_look_like_signatures(text):
    assert not ale.looks_like(text)


def test_arguments_and_repr():
    brew = TypeHierarchy.from_ale(BREW, "partition")
    assert repr(brew) == "<TypeHierarchy: 9 types, 3 features, partition re-entrancy>"
    assert brew.refinement_prob("bot", "np") == 0.125
    assert brew.refinement_prob("num", "np") == 0
    assert brew.replace(reentrancy=None).reentrancy is None
    assert brew.replace(refinements={"num": {"sing": 1, "pl": 3}}).refinements("num")["pl"] == 0.75
    for call, message in [
        (lambda: TypeHierarchy.from_ale(BREW, "both"), "reentrancy must be"),
        (lambda: TypeHierarchy.from_ale(BREW.encode()), "takes a string"),
        (lambda: TypeHierarchy(BREW), "from_ale"),
        (lambda: brew.equality_prob("nums"), r"no type nums \(did you mean num\?\)"),
        (lambda: brew.refinement_prob("num", 3), "named by a string"),
        (lambda: brew.replace(refinements={"num": {"np": 1}}), "np is not an immediate subtype"),
        (lambda: brew.replace(refinements={"num": {"pl": 0}}), "subtypes of num have no weight"),
        (lambda: brew.replace(refinements={"num": {"pl": -1}}), "weight of num => pl"),
        (lambda: brew.replace(refinements={"num": 1}), "must be a mapping"),
        (lambda: brew.replace(equalities={"num": 1.5}), "from 0 to 1"),
    ]:
        with pytest.raises(KupiecError, match=message):
            call()
