import pickle
import re

import pytest

from kupiec import KupiecError, Tree, read_corpus
from kupiec.core.batch import UNKNOWN
from kupiec.text.corpus import blocks, records
from kupiec.text.vocabulary import Vocabulary

COMPOSED, DECOMPOSED = "caf\xe9", "cafe\u0301"


def test_either_unicode_form_matches_and_the_exact_one_wins():
    tokens = [COMPOSED, DECOMPOSED, "cafe"]
    assert Vocabulary([COMPOSED]).ids(tokens).tolist() == [0, 0, UNKNOWN]
    assert Vocabulary([DECOMPOSED]).ids(tokens).tolist() == [0, 0, UNKNOWN]
    assert Vocabulary([DECOMPOSED, COMPOSED]).ids(tokens).tolist() == [1, 0, UNKNOWN]


def test_classes_and_the_unknown_token_survive_pickling():
    vocabulary = Vocabulary(["N", "V", "?"], {"dog": "N", "runs": "V"}, "?")
    for copy in (vocabulary, pickle.loads(pickle.dumps(vocabulary))):
        assert copy.ids(["runs", "dog", "V", "cat"]).tolist() == [1, 0, 1, 2]
        assert copy.explain_unknown(records(["cat"])) is None


def test_classes_and_the_unknown_token_must_be_terminals():
    with pytest.raises(KupiecError, match="unknown-word token 'u'"):
        Vocabulary(["a"], unknown="u")
    with pytest.raises(KupiecError, match="word class 'N'"):
        Vocabulary(["a"], {"dog": "N"})


def test_blocks_and_records_encode_alike(write):
    corpus = read_corpus(write("2 ((a b) q)\n3 b a\n1 (a (b (a a)))\n"), counts=True)
    for given in (next(blocks(corpus)), records(corpus)):
        batch = Vocabulary("ab").encode(given)
        assert batch.tokens.tolist() == [0, 1, UNKNOWN, 1, 0, 0, 1, 0, 0]
        assert batch.offsets.tolist() == [0, 3, 5, 9]
        assert batch.weights.tolist() == [2, 3, 1]
        assert batch.brackets.tolist() == [[0, 2], [1, 4], [2, 4]]
        assert batch.bracket_offsets.tolist() == [0, 1, 1, 3]


def test_no_brackets_and_no_sentences():
    assert Vocabulary("ab").encode(records(["a", Tree("S", ["a", "b"])])).brackets is None
    assert Vocabulary("ab").encode([]).offsets.tolist() == [0]


@pytest.mark.parametrize("token", [1, b"a", ("dog", "NN"), ["a"]])
def test_tokens_must_be_strings(token):
    with pytest.raises(KupiecError, match="sentence 2: tokens must be strings"):
        Vocabulary("a").encode(records([["a"], ["a", token]]))
    with pytest.raises(KupiecError, match="tokens must be strings"):
        Vocabulary("a").ids([token])


def test_the_explanation_names_tokens_and_places(write):
    path = write("a a\n\na q\nq r s t u v w")
    explanation = Vocabulary("a").explain_unknown(records(read_corpus(path)))
    assert explanation.startswith(f"unknown tokens 'q' ({path}, line 3), 'r' (line 4)")
    assert explanation.endswith("and 2 more")


@pytest.mark.parametrize(
    ("terminals", "corpus", "hint"),
    [
        (["the", "dog"], ["The Dog", "THE cat"], "letter case is the likely cause"),
        (
            ["le", "café"],
            ["Le café."],
            "letter case and attached punctuation are .*'le' and 'café'",
        ),
        (["le", "café"], ["le «café»,"], "; attached punctuation is the likely cause"),
        (["le", "café"], ["le Café!"], "letter case and attached punctuation"),
        ("ACGU", [list("acgu")], "letter case"),
        ("ACGU", ["ACGU", "GGA"], "chars option"),
        ("ACGU", [list("ACGT")], "DNA"),
        ("ab", ["3 a b", "12 b"], "counts option"),
        ("ab", ["( a b ) a"], "'brackets'"),
        ("ab", ["S -> 'a'"], "swapped"),
        ("ab", ["a\xa0b"], "ASCII white space"),
    ],
)
def test_hints(terminals, corpus, hint):
    assert re.search(hint, Vocabulary(terminals).explain_unknown(records(corpus)))


def test_no_hint_where_words_are_simply_unknown():
    assert ";" not in Vocabulary(["the"]).explain_unknown(records(["The big cat"]))
