"""`kupiec parse` and `kupiec eval`."""

import gzip
import math
from pathlib import Path

import pytest

from kupiec import Grammar, NetworkGrammar
from kupiec.constrained import ConstrainedGrammar

SAMPLES = Path(__file__).parents[1] / "samples"
ENGLISH = """
S -> NP VP
NP -> N [0.8] | NP PP [0.2]
VP -> V NP [0.6] | VP PP [0.4]
PP -> P NP
N -> 'owls' [0.5] | 'mice' [0.25] | 'fields' [0.25]
V -> 'hunt'
P -> 'in'
"""
SHORT, LONG = "owls hunt mice", "owls hunt mice in fields"
SHORT_TREE = "(S (NP (N owls)) (VP (V hunt) (NP (N mice))))"
HIGH = "(S (NP (N owls)) (VP (VP (V hunt) (NP (N mice))) (PP (P in) (NP (N fields)))))"
LOW = "(S (NP (N owls)) (VP (V hunt) (NP (NP (N mice)) (PP (P in) (NP (N fields))))))"
P_SHORT, P_HIGH, P_LOW = 0.048, 0.00384, 0.00192


@pytest.fixture(params=["grammar", "networks"])
def model(request, tmp_path):
    grammar = Grammar.from_string(ENGLISH)
    chosen = grammar if request.param == "grammar" else NetworkGrammar.from_grammar(grammar)
    chosen.save(tmp_path / "model")
    return tmp_path / "model"


def table(output):
    return {name: float(value) for name, value in map(str.split, output.splitlines())}


@pytest.mark.parametrize("options", [[], ["-k", 1], ["--consensus"], ["--threads", 2]])
def test_output_lines_match_input_lines(run, write, model, options):
    corpus = write(f"\n{SHORT}\n\nowls hunt voles\nhunt\n{LONG}")
    status, out, err = run("parse", model, corpus, *options)
    assert (status, out.splitlines()) == (0, ["", SHORT_TREE, "", "(())", "(())", HIGH])
    assert "2 of 4 sentences parsed" in err
    assert "line 4; line 5" in err and "'voles'" in err


def test_with_k_the_nth_blank_line_ends_the_nth_input_line(run, stdin, model):
    stdin(f"{LONG}\n\nhunt\n{SHORT}\n".encode())
    status, out, _ = run("parse", model, "-", "-k", 3, "--log-probs")
    rows = [line.split("\t") for line in out.splitlines()]
    assert status == 0
    assert [row[-1] for row in rows] == [HIGH, LOW, "", "", "(())", "", SHORT_TREE, ""]
    probabilities = [math.exp(float(row[0])) for row in rows if row[0]]
    assert probabilities == pytest.approx([P_HIGH, P_LOW, 0, P_SHORT])


def test_failures_are_counted_across_many_lines(run, write):
    corpus = write("a\n" * 1023 + "b\n", "corpus")
    _, out, err = run("parse", write("S -> 'a'"), corpus)
    assert out == "(S a)\n" * 1023 + "(())\n"
    assert "1,023 of 1,024" in err and "line 1024" in err


def test_the_corpus_brackets_are_respected_unless_ignored(run, write, model):
    corpus = write(LOW)
    _, out, err = run("parse", model, corpus)
    assert out == LOW + "\n" and "--ignore-brackets" in err
    assert run("parse", model, corpus, "--ignore-brackets")[1] == HIGH + "\n"
    assert run("parse", model, corpus, "--ignore-brackets", "--consensus")[1] == HIGH + "\n"
    assert run("parse", model, corpus, "--consensus", "--threads", 2)[1] == LOW + "\n"


def test_a_threshold_drops_doubtful_brackets(run, write, model):
    _, out, _ = run("parse", model, write(LONG), "--consensus", "--threshold", 0.7)
    assert out == "(S (NP (N owls)) (VP (V hunt) (NP (N mice)) (PP (P in) (NP (N fields)))))\n"


def test_a_chart_too_large_for_the_consensus_loses_only_its_sentence(run, write, monkeypatch):
    monkeypatch.setattr("kupiec.inference.resources.default_memory", lambda: 1 << 24)
    corpus = write("a " * 600 + "\na\n", "corpus")
    status, out, err = run("parse", write("S -> S S | 'a'"), corpus, "--consensus")
    assert (status, out) == (0, "(())\n(S a)\n")
    assert "line 1: skipped" in err


@pytest.mark.parametrize(
    "arguments",
    [
        ["parse", "-k", 0],
        ["parse", "--consensus", "-k", 2],
        ["parse", "--consensus", "--log-probs"],
        ["parse", "--threshold", 0],
        ["parse", "--unlabelled"],
        ["parse", "--consensus", "--threshold", "nan"],
        ["eval", "--nontrivial"],
        ["eval", "--consensus"],
        ["eval", "--parses", "--consensus"],
    ],
)
def test_bad_usage(run, write, arguments):
    status, out, _ = run(*arguments, write(ENGLISH, "model"), write(SHORT))
    assert (status, out) == (2, "")


@pytest.mark.parametrize("command", ["parse", "eval"])
def test_a_type_hierarchy_is_refused(run, write, command):
    status, _, err = run(command, SAMPLES / "hpsg-1.json", write("a"))
    assert status == 1 and "not a TypeHierarchy" in err


def test_plain_sentences_give_the_perplexity_alone(run, write, model):
    corpus = write(f"2 {SHORT}\n1 {LONG}\n1 owls hunt voles\n")
    status, out, err = run("eval", model, corpus, "--counts")
    likelihood = math.log(P_SHORT**2 * (P_HIGH + P_LOW))
    expected = {"log_likelihood": likelihood, "perplexity": math.exp(-likelihood / 11)}
    assert status == 0 and "'voles'" in err
    assert table(out) == pytest.approx({"sentences": 3, "unparsed": 1} | expected, rel=1e-5)
    shorter = table(run("eval", model, corpus, "--counts", "--max-length", 3)[1])
    assert shorter["log_likelihood"] == pytest.approx(2 * math.log(P_SHORT))


@pytest.mark.parametrize("options", [[], ["--consensus"]])
def test_gold_trees_give_bracket_scores(run, stdin, model, options):
    gold = f"( {LOW} )\n\n{SHORT_TREE.replace(' (VP', chr(10) + '(VP')}\n(S (N voles) (V hunt))"
    stdin(gzip.compress(gold.encode()))
    status, out, err = run("eval", model, "-", *options)
    likelihood = math.log(P_SHORT * (P_HIGH + P_LOW))
    shares = {
        f"{kind}_{measure}": 90.91
        for kind in ("labelled", "unlabelled")
        for measure in ("precision", "recall", "f1")
    }
    assert status == 0 and "standard input, line 5" in err
    assert table(out) == pytest.approx(
        {"sentences": 3, "unparsed": 1, "gold_brackets": 11, "test_brackets": 11}
        | {"log_likelihood": likelihood, "perplexity": math.exp(-likelihood / 8)}
        | shares
        | {"non_crossing": 90.91, "complete_match": 50},
        rel=1e-5,
    )


@pytest.mark.parametrize("options", [[], ["--tags"], ["--nontrivial"], ["--max-length", 3]])
def test_a_file_of_parses_scores_as_its_model_does(run, write, tmp_path, options):
    tags = options if options == ["--tags"] else []
    trees, model = write(f"{HIGH}\n{HIGH}\n{LOW}\n", "train"), tmp_path / "model"
    gold = write(f"{LOW}\n(S (V hunt) (N mice))\n{SHORT_TREE}\n", "gold")
    run("init", trees, "--from-trees", "-o", model, *tags)
    parses = write(run("parse", model, gold, "--ignore-brackets", *tags)[1], "parses")
    status, out, err = run("eval", "--parses", parses, gold, *options)
    direct = table(run("eval", model, gold, *options)[1])
    assert status == 0 and "leave out the 1 sentences" in err
    assert table(out) | {name: direct[name] for name in ("log_likelihood", "perplexity")} == direct
    assert direct["labelled_f1"] > 50


def test_nontrivial_scores_come_with_baselines(run, write):
    """The gold spans are (0, 2) and (2, 4), then (1, 3); the parses have (0, 2) twice."""
    gold = write("(S (A (T a) (T b)) (B (T c) (T d)) (. .))\n(S (T a) (B (T b) (T c)))", "gold")
    parses = write("(X (X a b) c d .)\n(X (X a b) c)", "parses")
    scores = table(run("eval", "--parses", parses, gold, "--nontrivial")[1])
    assert dict(list(scores.items())[-5:]) == {
        "sentence_f1": 33.33,
        "left_branching_sentence_f1": 25,
        "right_branching_sentence_f1": 75,
        "left_branching_f1": 33.33,
        "right_branching_f1": 66.67,
    }
    assert scores["unlabelled_f1"] == 40


def test_unlabelled_gold_brackets(run, write, model):
    gold = write("owls (hunt (mice in fields))\n")
    scores = table(run("eval", model, gold, "--format", "brackets")[1])
    assert "labelled_f1" not in scores
    assert [scores[name] for name in ("unlabelled_recall", "non_crossing")] == [50, 66.67]


def test_a_constrained_grammar_has_a_perplexity(run, write, tmp_path):
    model = ConstrainedGrammar(Grammar.from_string(ENGLISH), {("hunt", "mice"): 0.5})
    model.save(tmp_path / "model.json")
    for corpus in (SHORT, SHORT_TREE):
        scores = table(run("eval", tmp_path / "model.json", write(corpus))[1])
        assert scores["perplexity"] == pytest.approx(model.perplexity([SHORT]), rel=1e-5)


@pytest.mark.parametrize(
    ("parses", "gold", "message"),
    [
        (HIGH, f"{LOW}\n{LOW}", "gold, line 2: the parses have ended"),
        (f"\n{SHORT_TREE}", LOW, "gold, line 1: word 4 is 'in' in the gold tree and missing in"),
        (HIGH[:-1], LOW, "parses, line 1: a '(' opened here is never closed"),
        (HIGH, LONG, "gold: these are not gold trees"),
    ],
)
def test_files_that_do_not_go_together(run, write, parses, gold, message):
    status, out, err = run("eval", "--parses", write(parses, "parses"), write(gold, "gold"))
    assert (status, out) == (1, "") and message in err


def test_nothing_to_evaluate(run, write, model):
    status, out, err = run("eval", model, write("voles"))
    assert (status, out) == (1, "") and "none of 1 sentences" in err
    status, _, err = run("eval", model, write(LOW, "trees"), write(LONG, "plain"))
    assert status == 1 and "plain: this is not in the format of" in err
