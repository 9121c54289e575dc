"""Corpora in columns and tables, treebanks with more than trees, and what is no corpus format."""

import bz2
import csv
import io
import json
import lzma
import random
import warnings
from collections import Counter

import pytest

import kupiec
from kupiec import Grammar, KupiecError, KupiecWarning, read_corpus, read_trees
from kupiec.cli import main
from kupiec.errors import LimitError
from kupiec.text import decoding
from kupiec.text.corpus import FORMATS, records
from tests.files.test_properties import mutate

pytestmark = pytest.mark.filterwarnings("error")

CONLLU = """# newdoc id = demo
# text = Owls don't (ever
1\tOwls\towl\tNOUN\tNNS\t_\t2\tnsubj\t_\t_
2-3\tdon't\t_\t_\t_\t_\t_\t_\t_\t_
2\tdo\tdo\tAUX\tVBP\t_\t0\troot\t_\t_
3\tn't\tnot\tPART\tRB\t_\t2\tadvmod\t_\t_
3.1\thunt\thunt\tVERB\tVB\t_\t_\t_\t2:conj\t_

# sent_id = 2
1\t#\t#\tSYM\tNN\t_\t0\troot\t_\t_
2\t10 000\t_\tNUM\tCD\t_\t1\tnummod\t_\t_
"""
HISTORICAL = """( (IP-MAT (NP-SBJ (N owls)) (VBP hunt)) (ID demo,.1))
( (IP-MAT (NP-SBJ *pro*) (VBP hunt)) (ID demo,.2))
"""
TREE = "(S (NP (N owls)) (VP (V hunt)))"
BOTH = ["owls hunt", "cats sleep"]


def texts(path, *arguments, **options):
    return [" ".join(tokens) for tokens in read_corpus(path, *arguments, **options)]


@pytest.fixture
def run(capsys):
    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return run


def test_conllu(write):
    path = write(CONLLU)
    assert list(read_corpus(path)) == [["Owls", "do", "n't"], ["#", "10 000"]]
    assert [record.line for record in records(read_corpus(path))] == [3, 10]
    assert texts(path, tags=True) == ["NOUN AUX PART", "SYM NUM"]
    assert texts(path, column="xpos") == ["NNS VBP RB", "NN CD"]
    assert texts(write(CONLLU.replace("\n\n", "\n"))) == ["Owls do n't", "# 10 000"]
    assert texts(write("1\ta\t_\t_\tDT\t_\t0\t_\t_\t_"), tags=True) == ["DT"]
    assert texts(write("# global.columns = ID UPOS FORM\n1\tN\towls\n")) == ["owls"]
    with pytest.warns(KupiecWarning, match="FORM column .* holds only '_'"):
        read_corpus(write("1\t_\t_\tNOUN\t_\t_\t0\t_\t_\t_"))
    with pytest.raises(KupiecError, match="line 5: expected word 2 of a CoNLL-U sentence, not '7'"):
        read_corpus(write(CONLLU.replace("2\tdo\t", "7\tdo\t")))


@pytest.mark.parametrize(
    "content",
    [
        "owls\nhunt\n\ncats\nsleep\n\n",
        "owls\tNNS\nhunt\tVBP\n\n\ncats\tNNS\nsleep\tVBP",
        "-DOCSTART- -X- O\n\nowls NNS B-NP\nhunt VBP O\n\ncats NNS B-NP\nsleep VBP O\n",
        "# sent_id = 1\n1\towls\tN\n2\thunt\tV\n\n1\tcats\tN\n2\tsleep\tV\n",
        '<doc id="1">\n<s>\nowls\n<g/>\nhunt\n</s>\n<s n="2">\ncats\nsleep\n</s>\n</doc>\n',
        "id,text\n1,owls hunt\n2,cats sleep\n",
        "id;text\n1;owls hunt\n;\n2;cats sleep\n",
        "id\tText\n1\towls hunt\n\n2\tcats sleep\nid\tText\n",
        "id, text\n1, owls hunt\n2, cats sleep\n",
        'sep=;\n"id";"sentence"\n"1";"owls\nhunt"\n"2";"cats sleep"\n',
        "Report,,\n,,\nid,text,n\n1,owls hunt,2\n2,cats sleep,3\n",
        "Night life, 2024\n\n,text,label\n0,owls hunt,a\n1,cats sleep,b\n",
        "id,tokens\n1,\"['owls', 'hunt']\"\n2,\"['cats', 'sleep']\"\n",
        '{"text": "owls hunt"}\n\n{"id": 2, "text": "cats sleep"}\n',
        '{"text": "Owls!", "tokens": ["owls", "hunt"]}\n{"tokens": ["cats", "sleep"]}\n',
        '["owls", "hunt"]\n["cats", "sleep"]\n',
    ],
)
def test_the_same_two_sentences(content, write):
    assert texts(write(content)) == BOTH


def test_vertical_tokens_and_tags(write):
    path = write("dogs\nsleep\n\ndogs\n(\n<unk>\n#\n)\n\n")
    assert texts(path) == ["dogs sleep", "dogs ( <unk> # )"]
    assert len(read_corpus(path, "lines")) == len(read_corpus(path, chars=True)) == 7
    assert list(read_corpus(write("New York\nsleeps\n"), "vertical")) == [["New York", "sleeps"]]
    assert len(read_corpus(write("1,000,000\nowls\nhunt\n\nso\nvery\nsad\n"))) == 2
    assert texts(write("a\tnoun\nb\tnoun\n\nc\tnoun\nd\tnoun\n")) == ["a b", "c d"]
    assert texts(write("a\tD\nb\tN\n\nc\tV\nd\tN\n"), tags=True) == ["D N", "V N"]
    path = write("doc 0 a D\ndoc 1 b N\ndoc 2 c V\n\ndoc 0 d N\n")
    assert texts(path, column=3) == ["a b c", "d"]
    with pytest.raises(KupiecError, match=r"not in the first column.*--column"):
        read_corpus(path)


@pytest.mark.parametrize("dialect", ["excel", "excel-tab", "unix"])
def test_what_the_csv_module_writes_reads_back(dialect, write):
    rng, pieces = random.Random(0), [*"ab,;\t\n\"' é(", '""']
    cells = ["".join(rng.choices(pieces, k=rng.randrange(6))) for _ in range(1000)]
    file = io.StringIO()
    csv.writer(file, dialect).writerows([("id", "body"), *enumerate(cells)])
    expected = [cell.split() for cell in cells]
    assert list(read_corpus(write(file.getvalue()), column="body")) == expected
    lines = "\n".join(json.dumps({"body": cell}) for cell in cells)
    assert list(read_corpus(write(lines), column="body")) == expected


def test_tables_with_other_options(write):
    assert texts(write('id\ttext\n1\t"no , he said\n2\t" yes "')) == ['"no , he said', '" yes "']
    assert texts(write("name,sequence\nx,ACG\n"), chars=True) == ["A C G"]
    assert texts(write("1,owls hunt\n2,cats sleep\n"), column=2) == BOTH
    assert texts(write("id,text\n1,owls hunt\n2,cats sleep\n"), column=2) == BOTH
    assert texts(write('text\n"owls, hunt"\n', "one.csv")) == ["owls, hunt"]
    for content in ("text,count\na b,3\n", '{"text": "a b", "weight": 3}'):
        assert next(records(read_corpus(write(content), counts=True)))[:2] == (["a", "b"], 3)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("id,review\n1,owls hunt\n", {}, "CSV file has the columns 'id', 'review'.*--column"),
        ("text\tsentence\na b\tc d\n", {}, "TSV file has the columns.*--column"),
        ('{"a": "owls hunt"}', {}, "JSON Lines file has the columns 'a'.*--column"),
        ("id,text\n1,owls hunt\n", {"column": "body"}, "'id', 'text', and not just one 'body'"),
        ("id,text\n1,owls hunt\n", {"column": 3}, "no column 3"),
        ("id,text\n1,a\n2,owls, hunt\n", {}, "line 3: this CSV row has 3 fields.*quotes"),
        ('id,text\n1,a\n2,"owls\n3,b\n', {}, "line 3: .*quotes in pairs"),
        ('{"text": "a"}\n{"txt": "b"}', {}, "line 2: .*no field 'text'"),
        ('{"text": "a"}\n{"text": 3}', {}, "line 2: a sentence is a JSON string"),
        ('// today\n{"text": "a"}', {}, "line 1: in JSON Lines"),
        ('{"text": "a"}\n{"text": ', {}, "line 2: in JSON Lines"),
        ("owls hunt\n", {"column": "text"}, "column option does not apply .* 'lines'"),
    ],
)
def test_tables_that_are_refused(content, options, message, write):
    with pytest.raises(KupiecError, match=message):
        read_corpus(write(content), **options)


@pytest.mark.parametrize(
    "content",
    [
        "yes, he does\nno, he does not\n",
        "Words, words, words\nto be, or not, to be\n",
        "Well, text\nand more, of it\n",
        "1,000 owls hunt\n2,000 cats sleep\n",
        "owls hunt; cats sleep\ndogs bark; birds sing\n",
        "a,b\nc,d\n",
        "we read\nplain,text\nand more\n",
        "t_DT t_NN t_VB\nt_DT t_JJ t_NN t_VB\n",
        "one,two three\nfour,five six\n",
        "the\tdog\na\tcat\n",
        "text\nowls hunt\n",
        "owls hunt\ncats hunt\n\nowls sleep\ncats sleep\n",
        "DT NN\nDT JJ\n\nNN VB\nNN NN\n",
        "yes\n\nno\nyes\n\nno\n",
        "1 owls hunt in the dark of the night sky\n",
        "1 2 3 4 5 6 7 8 9 10\n",
        '{ "text" : "a" }\n{ }\n',
        "{ STRING : NUMBER }\n[ NUMBER , NUMBER ]\n",
        "[1] owls hunt\n[2] cats sleep\n",
        "<s> owls hunt </s>\n<s> cats sleep </s>\n",
        "# owls hunt\nand/or cats sleep 1/2\n",
    ],
)
def test_prose_is_not_mistaken_for_a_structure(content, write):
    assert list(read_corpus(write(content))) == [x.split() for x in content.splitlines() if x]


@pytest.mark.parametrize(
    ("content", "name"),
    [
        ("1\towls hunt\n2\tcats sleep\n", "TSV with no header.*--column"),
        ("1,owls hunt\n2,cats sleep\n", "CSV with no header.*--column"),
        ('<?xml version="1.0"?>\n<s>owls hunt</s>\n', "XML"),
        ('[\n  {\n    "text": "owls hunt"\n  }\n]\n', "one JSON document"),
        ("The/at owls/nns hunt/vb ./.\nCats/nns sleep/vb ./.\n", "joined to their tags"),
        ("The|O owls|O hunt|I-V .|O\nCats|O sleep|I-V .|O\n", "joined to their tags"),
        ("[S [NP owls] [VP hunt]]\n", "square brackets"),
        ("#BOS 1\nowls NN -- SB 500\n#EOS 1\n", "NEGRA"),
    ],
)
def test_a_structure_that_is_not_read_is_named(content, name, write):
    with pytest.warns(KupiecWarning, match=name):
        assert texts(write(content)) == texts(write(content), "lines")


def test_fasta_with_positions_and_stray_characters(write):
    assert texts(write(">a\nGGGAAACCC\n>b\n1 ACGU\n")) == [" ".join("GGGAAACCC"), "A C G U"]
    with pytest.warns(KupiecWarning, match="line 2: '#' is no letter of a FASTA sequence"):
        assert texts(write(">a\nAC#GU\n")) == ["A C # G U"]


@pytest.mark.parametrize("compress", [bz2.compress, lzma.compress])
def test_bzip2_and_xz(compress, write, stdin):
    data = compress(b"owls hunt\n") + compress(b"cats sleep\n")
    stdin(data)
    assert texts(write(data)) == texts("-") == BOTH
    assert texts(write(compress(b""))) == []
    for damaged in (data[:30], data[:25] + b"xxxx" + data[29:]):
        with pytest.raises(KupiecError, match=r"input: the (bzip2|xz) data is damaged"):
            read_corpus(write(damaged))


def test_a_line_has_a_limit_except_in_a_json_document(write, monkeypatch):
    monkeypatch.setattr(decoding, "CHUNK_BYTES", 16)
    monkeypatch.setattr(decoding, "LONGEST_LINE", 100)
    assert len(read_corpus(write("a " * 50 + "\n" + "b\n" * 200))) == 201
    for read in (read_corpus, read_trees, kupiec.load):
        with pytest.raises(LimitError, match="line 2: the line is longer than the limit of 100"):
            list(read(write("(A a)\n" + "a " * 100)))
    assert len(decoding.read_text(write("{" + " " * 200 + "}"))) == 202


@pytest.mark.parametrize("tree", [TREE, TREE.replace(" (VP", "\n  (VP"), f"( {TREE} )"])
@pytest.mark.parametrize(
    "around",
    [
        "A small treebank (version 2)\n\n{0}\n{0}\n",
        "# sent 1 :)\n{0}\n# sent 2\n{0}\n",
        "<DOC>\n<DATE>1998</DATE>\n<S ID=1>\n{0}\n</S>\n<S ID=2>{0}</S>\n</DOC>\n",
        "/*\nPREFACE (\n*/\n/~*\nowls hunt\n(demo,1)\n*~/\n{0}\n;; two\n{0}\n",
    ],
)
def test_what_stands_around_trees_is_skipped(around, tree, write):
    path = write(around.format(tree))
    assert texts(path) == texts(path, "penn") == ["owls hunt"] * 2
    assert read_trees(path) == read_trees(write(tree, "bare")) * 2


def test_the_tags_option_makes_no_columns_of_trees_or_prose(write):
    for between in ("\n", "\n\n"):
        assert texts(write(f"( {TREE} )\n{TREE}{between}" * 2), tags=True) == ["N V"] * 4
    with pytest.raises(KupiecError, match="tags option does not apply"):
        read_corpus(write("owls hunt\ncats sleep\n"), tags=True)


def test_sentences_among_trees_stay_sentences(write):
    assert texts(write(f"owls hunt\n{TREE}\nhunt owls\n")) == ["owls hunt"] * 2 + ["hunt owls"]
    assert texts(write("(NP a b) c\n# a (NP b (NP c d))\n")) == ["a b c", "# a b c d"]
    with pytest.warns(KupiecWarning, match="trees after their counts .* or names"):
        read_corpus(write(f"s1\t{TREE}\ns2\t{TREE}\n"))


@pytest.mark.parametrize(
    ("tree", "words"),
    [
        ("( (IP-MAT (CODE <P_2>) (META (NPR Tib)) (VB go)) (ID a,1))", "go"),
        ("( (CODE <P_1>) (ID a,1))\n( (FRAG (N owls)) (METADATA (AUTHOR x)))", "owls"),
        ("( (NP (N owls) (CP-REL (WNP-1 0) (C 0) (IP-SUB (NP *T*-1) (VB *) (V go)))))", "owls go"),
        ("(S (NP-SBJ *pro*) (VP (V said) (SBAR (C 0) (NP *-1) (V go))))", "said go"),
        ("( (IP-MAT (SYM *) (CD 0) (NUM 0)) (ID a,1))", "* 0 0"),
        ("(S (NN (owls)) (VB (hunt)))", "owls hunt"),
        ("(S (NP (DT (the)) (NN (owls))) (VP (VB (hunt)) (NN (mice))))", "the owls hunt mice"),
        ("(E (ID x) (OP *) (C 0) (CODE y))", "x * 0 y"),
        ("(TOP (S (META (UH well)) (RB *very*)))", "well *very*"),
    ],
)
def test_which_leaves_are_words(tree, words, write):
    path = write(tree)
    assert [" ".join(tree.leaves()) for tree in read_trees(path)] == texts(path) == [words]


def test_a_parse_of_the_empty_sentence_has_no_words(write):
    assert [tree.leaves() for tree in read_trees(write("(S (A))\n(S (A) (Opt))"))] == [[], []]


def test_init_says_what_it_dropped_and_merged(run, write):
    _, output, errors = run("init", write(HISTORICAL), "--from-trees", "-o", "-")
    grammar = Grammar.from_string(output)
    assert grammar.log_probs(["owls hunt", "hunt"]) == pytest.approx([-0.693147] * 2)
    assert "dropped 2 ID nodes, 1 trace;" in errors
    path = write("(NT-1 (NT-2 a b) (D-7 c))")
    _, output, errors = run("init", path, "--from-trees", "-o", "-")
    assert Grammar.from_string(output).nonterminals == ("NT", "D")
    assert "merged labels: D-7 into D; NT-1, NT-2 into NT; --raw" in errors
    _, output, errors = run("init", path, "--from-trees", "--raw", "-o", "-")
    assert set(Grammar.from_string(output).nonterminals) == {"NT-1", "NT-2", "D-7"}
    assert "merged" not in errors


@pytest.mark.parametrize("options", [[], ["--from-trees"]])
def test_init_gives_the_share_of_rare_words(options, run, write):
    errors = run("init", write("(S (A a) (A a) (A a) (B b))"), "--unknown", "-o", "-", *options)[2]
    assert "25% of the tokens are rare, and became <unk>" in errors


def test_a_blank_line_among_parses_is_a_failure_only_if_one_is_missing(run, write):
    gold = write(f"{TREE}\n" * 3, "gold")
    for parses, unparsed in [
        (f"{TREE}\n\n{TREE}\n", 1),
        (f"# parses\n\n{TREE}\n\n\n", 2),
        (f"{TREE}\n\n" * 3, 0),
    ]:
        output = run("eval", "--parses", write(parses), gold)[1]
        assert f"sentences\t3\nunparsed\t{unparsed}\n" in output
        assert "\nlabelled_f1\t100.00" in output


def test_a_counter_weighs_its_sentences():
    grammar = Grammar.from_string("S -> 'a' | 'b'")
    for corpus in (Counter(a=9, b=1), {("a",): 4.5, ("b",): 0.5}):
        assert kupiec.train(grammar, corpus).model.probs == pytest.approx([0.9, 0.1])
    assert grammar.expected_counts(dict.fromkeys("aab")).tolist() == [1, 1]
    for corpus in (Counter(a=-1), {"text": ["a", "b"]}):
        with pytest.raises(KupiecError, match=r"sentence 1: a mapping .* counts"):
            grammar.log_probs(corpus)


def test_a_data_frame_is_no_corpus_but_its_column_is():
    table = pytest.importorskip("pandas").DataFrame({"a": ["b", "b"]})
    grammar = Grammar.from_string("S -> 'a' | 'b'")
    with pytest.raises(KupiecError, match="a DataFrame is not a corpus: pass one column"):
        grammar.log_probs(table)
    assert grammar.expected_counts(table["a"]).tolist() == [0, 2]


@pytest.mark.parametrize("command", ["score", "parse", "train -o -"])
def test_the_share_of_unknown_words(command, run, write):
    grammar = write("%unknown '?'\nS -> S S | 'a' | '?'", "g")
    errors = run(*command.split(), grammar, write("a a a ? b\n"))[2]
    assert "20% of the tokens (1) read as ?" in errors
    assert "warning" not in errors
    errors = run(*command.split(), grammar, write("A A A a\n"))[2]
    assert "warning: much of the corpus is unknown to the model, with 75%" in errors
    assert "letter case" in errors


@pytest.mark.parametrize(
    "text",
    [
        CONLLU,
        "<s>\n1\ta\tD\n2\tb\tN\n</s>\n\n1\tc\tV\n2\td\tN\n",
        'Title\nid,text,count\n1,"a, ""b""\nc",2\n2,"[\'d\']",1\n',
        'id\ttext\n1\ta b\n2\t"c ""d"""\n',
        '{"text": "a b", "count": 2}\n{"text": ["c"], "count": 1}\n',
        f"Title\n# one\n<S ID=1>\n{HISTORICAL}</S>\n/* ( */\n(S (N (a)) (V (b)))\n",
    ],
    ids=["conllu", "vertical", "csv", "tsv", "jsonl", "historical"],
)
def test_a_damaged_file_is_refused_or_is_a_corpus(text, write):
    warnings.simplefilter("ignore", KupiecWarning)
    rng, refused = random.Random(text), 0
    for _ in range(300):
        path = write(mutate(rng, text))
        options = {name: rng.random() < 0.1 for name in ("chars", "counts", "tags")}
        options["column"] = rng.choice([None] * 8 + ["text", 2])
        try:
            corpus = read_corpus(path, rng.choice([None] * 12 + [*FORMATS]), **options)
            for tokens, weight, brackets, _, _ in records(corpus):
                assert weight >= 0
                assert all(isinstance(token, str) for token in tokens)
                assert all(0 <= start < end <= len(tokens) for start, end in brackets)
            if text.endswith(")\n"):
                read_trees(path)
        except KupiecError as error:
            assert "input" in str(error)
            refused += 1
    assert 0 < refused < 290
