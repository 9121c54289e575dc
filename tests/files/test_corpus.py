import gzip
import itertools
import os
import pickle
import random
import threading
import tracemalloc
import unicodedata

import nltk
import numpy as np
import pytest

from kupiec import KupiecError, KupiecWarning, Tree, read_corpus, read_trees
from kupiec.text import decoding, sentences
from kupiec.text.corpus import blocks, records

pytestmark = pytest.mark.filterwarnings("error")


def joined(corpus):
    return [(" ".join(record.tokens), record.brackets) for record in records(corpus)]


def test_blank_lines_do_not_end_the_corpus(write):
    path = write("a  b\n\n \t\n\tc\u2009d e \nf")
    corpus = read_corpus(path)
    assert list(corpus) == list(corpus) == [["a", "b"], ["c\u2009d", "e"], ["f"]]
    assert len(corpus) == 3
    assert [record.place for record in records(corpus)] == [f"{path}, line {n}" for n in (1, 4, 5)]


def test_an_empty_file_is_an_empty_corpus(write):
    corpus = read_corpus(write(""))
    assert not corpus
    assert list(corpus) == list(blocks(corpus)) == []


def test_counts(write):
    corpus = read_corpus(write("2 a b\n\n0.5\t3 c\n0 d\n4\n"), counts=True)
    expected = [(["a", "b"], 2), (["3", "c"], 0.5), (["d"], 0), ([], 4)]
    assert [record[:2] for record in records(corpus)] == expected


@pytest.mark.parametrize("count", ["the", "-1", "nan", "inf", "1,5", "1_0"])
def test_bad_counts(count, write):
    with pytest.raises(KupiecError, match=f"line 2: .*start with a count.*'{count}'"):
        read_corpus(write(f"1 a\n{count} b\n"), counts=True)


def test_chars_keep_an_accent_with_its_letter(write):
    path = write(unicodedata.normalize("NFD", "12 (é+b) c\n"))
    assert list(read_corpus(path, chars=True, counts=True)) == [list("(é+b)c")]


def test_fasta(write):
    corpus = read_corpus(write(";note\n>one (a b)\nACG\nUU \n\n>two\n>three\nGA\n"))
    expected = [("ACGUU", 2), ("", 6), ("GA", 7)]
    assert [("".join(record.tokens), record.line) for record in records(corpus)] == expected
    with pytest.raises(KupiecError, match="line 1: a sequence before any '>' header"):
        read_corpus(write("ACG\n>one\nA"), format="fasta")


@pytest.mark.parametrize(
    "content",
    [
        "( a + b ) * c\n( ( a ) )\n",
        "( ( a + b ) * c )\n",
        "(a+b)*c\n((a+b)*(a-c))\n",
        "(a + b) * c\n((a + b) * c)\n",
        "(a+b)\n(a*b)\n",
        "( ( ) ) ( )\n",
        "(()) ()\n",
        "( A ) The eye .\n( B ) The lens\n",
        "(A) The eye\n(B) The lens\n",
        "(See below), it works.\nIt does (so far).\n",
        "(see below) it works\nit does\nso far\n",
        "(an aside that\nruns on) and on\n",
        "so sad :(\n(really very) nice :)\n",
        "f(x) = g(y, z)\n",
        "> quoted text\nand the reply to it\n",
    ],
)
def test_text_with_parentheses_is_plain(content, write):
    assert list(read_corpus(write(content))) == [line.split() for line in content.splitlines()]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("(S (NP (D a) (N b)) (VP (V c)))", [("a b c", ((0, 2),))]),
        ("( (S (NP a b)\n  (VP c (NP (-NONE- *)) d)) )", [("a b c d", ((0, 2), (2, 4)))]),
        ("(S (S (S a) (S a)) (S a))", [("a a a", ((0, 2),))]),
        ("(S a (S b c))", [("a b c", ((1, 3),))]),
        ("(s (np a b) (vp c))", [("a b c", ((0, 2),))]),
        ("(S (NP DT NN) (VP VBZ))", [("DT NN VBZ", ((0, 2),))]),
        ("(S (N dog))\n(S (N cat))", [("dog", ()), ("cat", ())]),
        ("(NN dog)\n(NN cat)", [("dog", ()), ("cat", ())]),
        ("(NP a b) c (PP d (NP e f))\ng", [("a b c d e f", ((0, 2), (3, 6), (4, 6))), ("g", ())]),
        ("((a a) a)\n(a (a a))", [("a a a", ((0, 2),)), ("a a a", ((1, 3),))]),
        ("(a (a a))", [("a a a", ((1, 3),))]),
        ("((a b) (c d))", [("a b c d", ((0, 2), (2, 4)))]),
        ("( (a b) c )", [("a b c", ((0, 2),))]),
        ("(a (a a) (a a))", [("a a a a a", ((1, 3), (3, 5)))]),
        ("(the (big dog))", [("the big dog", ((1, 3),))]),
        ("((DT NN) (VBZ (DT NN)))", [("DT NN VBZ DT NN", ((0, 2), (2, 5), (3, 5)))]),
        ("((DT NN) VBZ)", [("DT NN VBZ", ((0, 2),))]),
        ("a (b (c d))\ne f\ng h", [("a b c d", ((1, 4), (2, 4))), ("e f", ()), ("g h", ())]),
        (r"(E (E \( a \)) + b)", [("( a ) + b", ((0, 3),))]),
    ],
)
def test_bracketed_corpora_are_recognised(content, expected, write):
    assert joined(read_corpus(write(content))) == expected


@pytest.mark.parametrize(
    ("content", "format"), [("(a b) c\na b c", "brackets"), ("(NP a b) c\na b c", "penn")]
)
def test_a_doubtful_guess_warns_until_the_format_is_given(content, format, write):
    path, expected = write(content), [("a b c", ((0, 2),)), ("a b c", ())]
    with pytest.warns(KupiecWarning, match=f"give the format '{format}'"):
        assert joined(read_corpus(path)) == expected
    assert joined(read_corpus(path, format)) == expected
    assert next(iter(read_corpus(path, "lines")))[-2:] == ["b)", "c"]


def test_a_given_format_settles_loose_parentheses(write):
    assert joined(read_corpus(write("( a + b ) * c"), "brackets")) == [("a + b * c", ((0, 3),))]


def test_weighted_trees_with_tags(write):
    path = write("2.5 (S (NP (D a) (N b))\n (V c))\n1 (S (N d))")
    found = [record[:3] for record in records(read_corpus(path, counts=True, tags=True))]
    assert found == [(["D", "N", "V"], 2.5, ((0, 2),)), (["N"], 1, ())]


def test_trees_that_share_a_line_are_separate_sentences(write):
    path = write("( (S (A a) (B b)) )( (S (A c) (B d)) )\n(TOP (A e)\n(B f)) (TOP (A g) (B h))")
    assert [words for words, _ in joined(read_corpus(path))] == ["a b", "c d", "e f", "g h"]


@pytest.mark.parametrize("tags", [False, True])
def test_a_treebank_read_as_a_corpus_has_the_words_and_spans_of_its_trees(tags, write):
    rng = random.Random(0)

    def grow(depth):
        if not depth or rng.random() < 0.3:
            return rng.choice(["a", "\\(", "(N b)", "(V-X c)", "(-NONE- *)", "(E)"])
        label = rng.choice(["NP-SBJ", "VP", "VP", "-NONE-"])
        return f"({label} {' '.join(grow(depth - 1) for _ in range(rng.randint(1, 3)))})"

    path = write("".join(f"( (S {grow(4)} (N z) {grow(4)}) )\n" for _ in range(500)))
    assert joined(read_corpus(path, "penn", tags=tags)) == joined(read_trees(path, tags))


def test_partly_bracketed_lines_do_not_run_together(write):
    with pytest.raises(KupiecError, match=r"line 2: a '\(' is not closed on its line"):
        read_corpus(write("(a b) c\na (b c\na b) c\n"), "brackets")


def test_a_broken_treebank_is_an_error_and_not_plain_text(write):
    with pytest.raises(KupiecError, match=r"line 1: a '\(' opened here is never closed"):
        read_corpus(write("(S (NP (N a)) (VP (V b))\n(S (N c) (V d))\n"))
    with pytest.raises(KupiecError, match=r"line 2: a '\)' closes no bracket"):
        read_corpus(write("(S (N a) (V b))\n(S (N c) (V d)))\n"))


def test_options_that_do_not_fit(write, tmp_path):
    with pytest.raises(KupiecError, match=r"tags option does not apply .* 'lines'"):
        read_corpus(write("a b"), tags=True)
    with pytest.raises(KupiecError, match=r"one of lines, penn, .*; not 'xml'"):
        read_corpus(write("a b"), "xml")
    with pytest.raises(KupiecError, match="absent: cannot be read"):
        read_corpus([write("a b"), tmp_path / "absent"])
    with pytest.raises(KupiecError, match="list of files is empty"):
        read_corpus([])


@pytest.mark.parametrize("grammar", ["# G\nS -> 'a' [1]\n", "1.0\tS --> a\nS --> b\n"])
def test_a_grammar_given_as_the_corpus(grammar, write):
    with pytest.warns(KupiecWarning, match="looks like a grammar.*swapped"):
        read_corpus(write(grammar))


def test_many_files_each_in_its_own_format(write):
    paths = [write("a b\n", "1"), write(gzip.compress(b">x\nAC\n"), "2"), write("(S (N c))", "3")]
    corpus = pickle.loads(pickle.dumps(read_corpus(iter(paths))))
    assert list(corpus) == [["a", "b"], ["A", "C"], ["c"]]
    assert [record.source for record in records(corpus)] == list(map(str, paths))


def test_a_relative_path_survives_a_change_of_folder(write, tmp_path, monkeypatch):
    write("a b\n")
    monkeypatch.chdir(tmp_path)
    corpus = read_corpus("input")
    monkeypatch.chdir(tmp_path.parent)
    assert list(corpus) == [["a", "b"]]


def test_standard_input_can_be_read_again_even_midway(stdin, monkeypatch):
    monkeypatch.setattr(decoding, "CHUNK_BYTES", 16)
    expected = [[f"é{n}", "b"] for n in range(100)]
    stdin(gzip.compress("".join(f"é{n} b\n" for n in range(100)).encode()))
    corpus = read_corpus("-")
    first = iter(corpus)
    assert list(itertools.islice(first, 10)) == expected[:10]
    assert list(corpus) == expected
    assert list(first) == expected[10:]


def test_a_pipe_that_failed_fails_again(stdin):
    stdin(b"a\n\x81\n")
    corpus = read_corpus("-")
    for _ in range(2):
        with pytest.raises(KupiecError, match="standard input, line 2"):
            list(corpus)


def test_a_named_pipe(tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    threading.Thread(target=pipe.write_text, args=("a b\n",), daemon=True).start()
    corpus = read_corpus(pipe)
    assert list(corpus) == list(corpus) == [["a", "b"]]


@pytest.mark.parametrize("line", ["some few words\n", "(S (N some) (V words))\n", ">x\nACGUACGU\n"])
def test_memory_does_not_grow_with_the_corpus(line, write, monkeypatch):
    monkeypatch.setattr(decoding, "CHUNK_BYTES", 2048)
    monkeypatch.setattr(sentences, "BLOCK_TOKENS", 256)
    peaks = []
    for size in (500, 10_000):
        corpus = read_corpus(write(line * size))
        tracemalloc.start()
        assert sum(map(len, blocks(corpus))) == size
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 100_000


def test_any_iterable_of_sentences_or_trees():
    tree = Tree("S", [Tree("X", ["a", "b"]), "c"])
    corpus = ["a b c", ("a", "b", "c"), np.array(["a", "b", "c"]), tree, tree.to_nltk()]
    assert joined(iter(corpus)) == [("a b c", ())] * 3 + [("a b c", ((0, 2),))] * 2
    assert [record.place for record in records(corpus)][-1] == "sentence 5"
    assert next(blocks(itertools.repeat("a b")))[2].line == 3


def test_a_generator_may_refill_one_list():
    def refill(tokens):
        for word in "ab":
            tokens[:] = [word]
            yield tokens

    assert next(blocks(refill([]))).sentences == [["a"], ["b"]]


def test_nltk_corpus_readers(write, tmp_path, monkeypatch):
    monkeypatch.setattr(nltk.data, "path", [str(tmp_path)])
    write("(S (NP (D a) (N b)) (V c))\n", "a.mrg")
    reader = nltk.corpus.reader.BracketParseCorpusReader(str(tmp_path), ["a.mrg"])
    assert joined(reader) == joined(reader.sents()) == [("a b c", ())]
    assert joined(reader.parsed_sents()) == [("a b c", ((0, 2),))]
    assert joined(read_corpus(reader.abspaths())) == [("a b c", ((0, 2),))]


@pytest.mark.parametrize(
    ("corpus", "message"),
    [
        ("corpus.txt", "not a corpus.*read_corpus"),
        (None, "not NoneType"),
        (["a", 3], "sentence 2: .*not int"),
        ([b"a b"], "not bytes"),
        ([{"a", "b"}], "not set"),
        (nltk.Tree("S", ["a"]), "iterable of sentences, not Tree"),
    ],
)
def test_what_is_not_a_corpus(corpus, message):
    with pytest.raises(KupiecError, match=message):
        list(records(corpus))


def test_real_corpora(data):
    craft = data / "craft"
    assert list(read_corpus(craft / "dev.mrg", tags=True)) == list(read_corpus(craft / "dev.tags"))
    words = list(read_corpus(craft / "train.words"))
    assert (len(words), sum(map(len, words))) == (18_951, 493_380)
    assert [len(bases) for bases in read_corpus(data / "rna" / "long.fa")] == [1566, 4290]
    assert len(read_corpus(data / "rna" / "short.fa")) == 1061
