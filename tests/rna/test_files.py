"""The formats of RNA, and the commands."""

import gzip
import random
import xml.etree.ElementTree as ElementTree
from itertools import combinations

import numpy as np
import pytest
from pytest import approx

import kupiec
from kupiec import KupiecError, rna
from kupiec.rna import Record
from kupiec.text.corpus import records
from tests.rna.support import pairs_in

HAIRPIN = Record("one", "GGGAAACCC", "(((...)))")
STOCKHOLM = """# STOCKHOLM 1.0
#=GF ID made-up
#=GS one DE the first

one   GGG-AA
two   g-gaaa
three GGGaAA
#=GR three SS .<<___
#=GR three PP 999999
#=GC SS_cons <<<___

one   ACCC
two   tcc.
three ACCC
#=GR three SS _>>:
#=GC SS_cons _>>>
//
# STOCKHOLM 1.0
knot GGAACCAACCAAGGN
#=GR knot SS ({,,AA__})--aa~
bare ACGU
//
"""
CT = "".join(
    f"{n:5} {base} {n - 1:5} {(n + 1) % 10:5} {partner:5} {n:5}\n"
    for n, base, partner in zip(range(1, 10), "GGGAAACCC", (9, 8, 7, 0, 0, 0, 3, 2, 1), strict=True)
)
BPSEQ = "".join(" ".join(row.split()[i] for i in (0, 1, 4)) + "\n" for row in CT.splitlines())


def test_stockholm(write):
    assert list(rna.read(write(STOCKHOLM))) == [
        HAIRPIN,
        Record("two", "GGAAAUCC", ".(....)."),
        Record("three", "GGGAAAACCC", ".((....))."),
        Record("knot", "GGAACCAACCAAGGN", "((......))....."),
        Record("bare", "ACGU", None),
    ]
    assert [one.line for one in records(rna.read(write(STOCKHOLM)))] == [5, 6, 7, 19, 21]


@pytest.mark.parametrize(
    ("text", "format"),
    [
        (">one\nGGGAAACCC\n(((...)))\n", "vienna"),
        ("; a note\n> one \ngggaaaccc\n(((...))) ( -1.20)\n\n", "vienna"),
        (">one\nGGGA\nAACC\nC\n(((.\n..))\n)  -1.2", "vienna"),
        (">one\n..GG-GAAACCC\n..((-(...)))\n", "vienna"),
        ("#Name: one\n#Length: 9\nGGGAAACCC\n<<<___>>>\n", "vienna"),
        (f"9 one\n{CT}", "ct"),
        (f"    9  ENERGY = -1.2    one\n{CT}\n", "ct"),
        (f"9\tdG = -1.2 [initially -1.3]\tone\n{CT}", "ct"),
        (f"9\n{CT}", "ct"),
        (BPSEQ, "bpseq"),
        (f"Filename: one\nOrganism: none\nAccession Number: 1\n{BPSEQ}", "bpseq"),
        (BPSEQ.replace(" ", "\t").lower(), "bpseq"),
        ("# STOCKHOLM 1.0\none GGGAAACCC\n#=GC SS_cons [[{...}]]\n//\n", "stockholm"),
    ],
)
def test_one_record_in_every_format(text, format, write):
    path = write(text.replace("\n", "\r\n"), "one")
    assert list(rna.read(path)) == list(rna.read(path, format)) == [HAIRPIN]
    assert list(kupiec.read_corpus(path)) == [list(HAIRPIN.sequence)]
    twice = write(gzip.compress(f"{text}\n{text}".encode()), "one.gz")
    assert list(rna.read([twice, path])) == [HAIRPIN] * 3


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (">a b\nacgt\nNry\n>c\n>d\n1 AC-G 4\n", [("a b", "ACGUNRY"), ("c", ""), ("d", "ACG")]),
        ("GAAC\n(..)\nACGU\nAA\n..\n", [("1", "GAAC", "(..)"), ("2", "ACGU"), ("3", "AA", "..")]),
        (">a\nAC..\n....\n..\n", [("a", "AC")]),
        (">a\nACGU\n....\n", [("a", "ACGU", "....")]),
        (">a\nAAGAAC\n..\n(..)\n", [("a", "AAGAAC", "..(..)")]),
        (">a\nGGCCCCCGGG\n(([[[))]]]\n", [("a", "GGCCCCCGGG", "((...))...")]),
        ("", []),
    ],
)
def test_sequences_with_and_without_structures(text, expected, write):
    assert list(rna.read(write(text))) == [Record(*fields) for fields in expected]


def test_of_crossing_pairs_in_a_table_the_most_are_kept(write):
    rng = random.Random(0)
    for _ in range(40):
        order = rng.sample(range(14), 12)
        pairs = [tuple(sorted(order[k : k + 2])) for k in range(0, 12, 2)]
        partners = {a: b + 1 for pair in pairs for a, b in (pair, pair[::-1])}
        text = "".join(f"{n + 1} A {partners.get(n, 0)}\n" for n in range(14))
        (record,) = rna.read(write(text))
        most = max(
            size
            for size in range(7)
            for chosen in combinations(sorted(pairs), size)
            if not any(k < j < m for (_, j), (k, m) in combinations(chosen, 2))
        )
        assert len(set(pairs_in(record.structure)) & set(pairs)) == most
        assert record.structure.count("(") == most


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        (">a\nGAAC\n((.)\n", 3, r"record 'a', the structure's '\(' at position 1 is never closed"),
        (">a\nGAAC\n(.\n))\n", 4, r"record 'a', the structure's '\)' at position 4 closes no pair"),
        (">a\nGAAC\n(..]\n", 3, "']' at position 4 closes no pair"),
        (">a\nGAAC\n(.)\n", 3, "record 'a', the structure has 3 marks and the sequence 4 letters"),
        (">a\nGAAC\n...\n", 3, "has 3 marks"),
        (">a\nGAAC\n(.?)\n", 3, r"'\?' at position 3 is no mark"),
        (">a\nGAAC\n>b\nGA\nAEC\n", 5, "record 'b', 'E' at position 4 is no base"),
        (STOCKHOLM.replace("_>>:", "_>::"), 8, "record 'three', .* '<' at position 2 is never"),
        (STOCKHOLM.replace("_>>>", "_>>>_"), 16, "record 'one', the structure has 11 marks"),
        (STOCKHOLM.replace("aa~", "a~~"), 20, "'A' at position 5 is never closed"),
        (STOCKHOLM[:-3], 19, "record 'knot', .* does not end with //"),
        (STOCKHOLM.replace("//\n#", "#"), 5, "before the header on line 17"),
        (STOCKHOLM.replace("two   g-", "one   g-"), 6, "comes twice in one block"),
        (STOCKHOLM.replace("#=GR knot", "#=GR not"), 20, "record 'not', .* no sequence"),
        (STOCKHOLM.replace("bare AC", "bare A C"), 21, "expected a name and its sequence"),
        (f"10 one\n{CT}", 1, "record 'one', the file ends after 9 of 10"),
        (f"9 one\n{CT}10 A 9 0 0 10\n", 11, "row 10 is beyond the length"),
        (f"9 one\n{CT}more\n", 11, "expected a CT header"),
        (BPSEQ.replace("9 C 1", "9 C 0"), 1, "base 1 pairs with 9, which has the partner 0"),
        (BPSEQ.replace("9 C 1\n", ""), 1, "base 1 pairs with 9, of 8"),
        (BPSEQ.replace("6 A 0", "6 A 6"), 6, "base 6 pairs with itself"),
        (BPSEQ.replace("6 A 0\n", ""), 6, "base 6 is numbered 7"),
        (BPSEQ.replace("7 C 3", "7 C"), 7, "expected a row such as '1 G 9'"),
    ],
)
def test_a_fault_is_named_with_its_record_and_line(text, line, cause, write):
    with pytest.raises(KupiecError, match=f"input, line {line}: .*{cause}"):
        list(rna.read(write(text)))


def test_other_corpora_are_not_taken_for_rna(write):
    assert list(kupiec.read_corpus(write("a\n...\n"))) == [["a"], ["..."]]
    assert list(kupiec.read_corpus(write(">p\nmk-V\n"))) == [list("mk-V")]
    with pytest.raises(KupiecError, match="not penn"):
        rna.read(write("(S a)"), "penn")


# The commands.


@pytest.fixture
def g6(tmp_path, run):
    path = tmp_path / "start.pcfg"
    assert run("init", "--rna", "g6", "-o", path)[0] == 0
    return path


def rows_of(output):
    return dict(line.split("\t") for line in output.splitlines())


@pytest.mark.parametrize("name", ["g6", "g6s"])
def test_init_writes_the_ties(name, run, tmp_path):
    assert run("init", "--rna", name, "-o", tmp_path / "g")[0] == 0
    assert kupiec.load(tmp_path / "g") == rna.grammar(name)
    assert "%tie" in (tmp_path / "g").read_text()


def test_train_on_structures_sequences_or_both(g6, run, write, tmp_path):
    known, bare = write(STOCKHOLM, "known.sto"), write(">x\ngg-gttNccc\n", "bare.fa")
    given, out = [*rna.read(known), Record("x", "GGGUUNCCC")], tmp_path / "out.pcfg"
    for option in ([], ["--ignore-structures"]):
        assert run("train", g6, known, bare, "-o", out, "--max-iter", 2, *option)[0] == 0
        corpus = [one._replace(structure=None) for one in given] if option else given
        assert kupiec.load(out) == kupiec.train(rna.grammar("g6"), corpus, max_iter=2).model


def test_train_lists_the_structures_that_it_skips(g6, run, write, tmp_path):
    known = write(">a\nGAAC\n(..)\n>tight\nGAC\n(.)\n")
    skipped = tmp_path / "skipped"
    status, _, err = run("train", g6, known, "-o", tmp_path / "out", "--skipped", skipped)
    assert status == 0
    assert skipped.read_text() == f"{known}, line 4: no derivation\n"
    assert "skipped 1 of 2" in err


@pytest.mark.parametrize("options", [[], ["--gamma", 2], ["--max-span", 8, "--threads", 2]])
def test_fold_prints_what_reads_back(options, g6, run, write, stdin):
    stdin(b">a b\ngg-gaaaccc\n>empty\n>c\nGGGTTTCCCAN\n")
    status, out, err = run("fold", g6, "-", *options)
    assert (status, err) == (0, "3 of 3 sequences folded\n")
    assert out == ">a b\nGGGAAACCC\n(((...)))\n>empty\n\n\n>c\nGGGUUUCCCAN\n(((...)))..\n"
    assert next(iter(rna.read(write(out)))) == HAIRPIN._replace(name="a b")


def test_fold_goes_on_after_a_sequence_with_no_derivation(run, write):
    grammar = write("S -> 'G' S 'C' | 'A'", "g.pcfg")
    status, out, err = run("fold", grammar, write(">no\nGAA\n>yes\nGAC\n"))
    assert (status, out) == (0, ">no\nGAA\n\n>yes\nGAC\n(.)\n")
    assert "input, line 1: 'no' is not folded: the grammar cannot derive" in err


def test_eval_pools_the_pairs(g6, run, write):
    """The two with structures fold as hairpins. Of their 6 pairs, 4 are among the 5 known."""
    text = ">a\nGGGAAACCC\n(((...)))\n>b\nGGGAAACCC\n(([..)].)\n>c\ngggaaaccc\n"
    path = write(text)
    for options in ([], ["--gamma", 2], ["--max-span", 8]):
        rows = rows_of(run("eval", g6, path, *options)[1])
        assert [rows[f"pair_{name}"] for name in ("sensitivity", "ppv", "f1")] == [
            *("80.00", "66.67", "72.73")
        ]
        assert ("perplexity" in rows) == ("--max-span" not in options)
    expected = 3 * rna.grammar("g6").log_prob(list("GGGAAACCC"))
    assert float(rows_of(run("eval", g6, path)[1])["log_likelihood"]) == approx(expected)
    assert "pair_f1" not in rows_of(run("eval", g6, write(">c\ngggaaaccc\n"))[1])


def test_other_commands_read_fasta_as_rna(g6, run, write):
    path, grammar = write(">a\ngg-gNatccc\n"), rna.grammar("g6")
    expected = np.logaddexp.reduce(grammar.log_probs([list(f"GGG{b}AUCCC") for b in "ACGU"]))
    assert float(run("score", g6, path)[1]) == approx(expected)
    assert run("parse", g6, path)[1].startswith("(S (L (Open G")
    last = run("surprisal", g6, path, "--end", "--entropy")[1].splitlines()[-1].split("\t")
    assert float(last[5]) == approx(expected)


def test_a_stray_letter_in_fasta_costs_training_one_sequence(g6, run, write, tmp_path):
    status, _, err = run("train", g6, write(">a\nacgu\n>b\nACZU\n"), "-o", tmp_path / "out")
    assert (status, "input, line 3: unknown word 'Z'" in err) == (0, True)


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("init -o OUT", 2, "CORPUS, or else --rna"),
        ("init FASTA --rna g6 -o OUT", 2, "takes no corpus"),
        ("init --rna g6 --seed 1 -o OUT", 2, "--seed does not go with --rna"),
        ("fold G6 FASTA --gamma nan", 2, "at least 0"),
        ("fold G6 FASTA --max-span 0", 2, "at least 1"),
        ("fold WORDS FASTA", 1, "WORDS: this is no grammar of RNA"),
        ("fold G6 G6", 1, "is no base"),
        ("eval G6 FASTA --gamma 1", 2, "--gamma needs RNA with known structures"),
        ("eval WORDS FASTA --gamma 1", 1, "no grammar of RNA"),
        ("eval G6 FASTA --consensus", 2, "needs gold trees"),
        ("draw pairs G6 FASTA -n 2", 1, "there is no sequence 2"),
        ("draw pairs G6 absent.fa", 1, "absent.fa"),
    ],
)
def test_bad_usage(arguments, status, message, g6, run, write, tmp_path):
    files = {"FASTA": write(">a\nACGU\n"), "WORDS": write("S -> 'a'", "WORDS")}
    files |= {"G6": g6, "OUT": tmp_path / "out"}
    found, _, err = run(*(files.get(word, word) for word in arguments.split()))
    assert (found, message in err) == (status, True), err


@pytest.mark.parametrize("span", [None, 6])
def test_the_dot_plot_has_a_dot_for_each_likely_pair(span, g6, run, write):
    pytest.importorskip("matplotlib")
    path = write(">$x$ <b>\nGGGAAACCC\n(((...)))\n")
    status, out, _ = run("draw", "pairs", g6, path, *["--max-span", span] * bool(span))
    svg = ElementTree.fromstring(out)
    dots = [len(group) for group in svg.iter() if group.get("id", "").startswith("PolyCollection")]
    likely = (rna.pair_probs(rna.grammar("g6"), "GGGAAACCC", span) >= 1e-3).sum()
    assert (status, dots) == (0, [likely, 3])
    assert "$x$ <b>" in "".join(svg.itertext())
    assert "most probable" in run("draw", "pairs", g6, "aaaa")[1]
