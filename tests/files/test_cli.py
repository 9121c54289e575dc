import math
import os
import signal
import subprocess
import sys
import unicodedata
from pathlib import Path

import pytest

import kupiec
from kupiec import Grammar, load
from kupiec.cli import COMMANDS, main
from kupiec.engine.primitives import instruction_set

G = "S -> S S [0.4] | 'a' [0.6]"


@pytest.fixture
def run(capsys):
    """Runs a command, and returns its status, standard output and standard error."""

    def run(*arguments):
        try:
            status = main(list(map(str, arguments)))
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


def start(*arguments, **environment):
    return subprocess.Popen(
        [sys.executable, *map(str, arguments)],
        cwd=Path(kupiec.__file__).parents[1],
        env=os.environ | environment,
        **dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE),
    )


def probabilities(output):
    return [math.exp(float(line)) if line else None for line in output.splitlines()]


def test_version_names_the_instruction_set(run):
    assert run("--version") == (0, f"kupiec {kupiec.__version__} ({instruction_set()})\n", "")


def test_every_command_has_help(run):
    overview = run("--help")[1]
    for command in COMMANDS:
        assert f"    {command}" in overview
        assert run(command, "--help")[1].startswith(f"usage: kupiec {command}")


@pytest.mark.parametrize(
    "arguments",
    [
        "",
        "frobnicate",
        "score g",
        "score g c --threads 0",
        "score - -",
        "init c",
        "init c -o - --nonterminals x",
        "init c -o - --from-trees --seed 1",
        "convert g a -o b",
    ],
)
def test_bad_usage_has_status_2(arguments, run):
    status, output, errors = run(*arguments.split())
    assert (status, output) == (2, "")
    assert errors.startswith("usage: kupiec")


def test_score_keeps_lines_aligned_and_reports_failures(run, write):
    corpus = write("\na a a\n\na q\na\n\n", "corpus")
    status, output, errors = run("score", write(G), corpus)
    assert status == 0
    assert probabilities(output) == pytest.approx([None, 0.06912, None, 0, 0.6, None])
    assert errors.splitlines() == [
        f"kupiec: warning: no derivation for 1 of 3 sentences: {corpus}, line 4",
        f"kupiec: warning: unknown token 'q' ({corpus}, line 4)",
        f"2 sentences scored, log-likelihood {math.log(0.06912 * 0.6):.6f}, "
        f"perplexity {(0.06912 * 0.6) ** -0.25:.6g}",
    ]


@pytest.mark.parametrize(
    ("corpus", "options", "expected"),
    [
        ("aaa\n", ["--chars"], [0.06912]),
        ("5 a\n", ["--counts", "--threads", "1"], [0.6]),
        (">x\naa\na\n\n>y\na\n", [], [0.06912, 0.6]),
        ("((a a) a)\n\n(a)\n", [], [0.03456, None, 0.6]),
        ("\n(S (a x)\n (a y))\n\n(S (a z))\n", ["--tags"], [0.144, 0.6]),
        ("a a a\n", ["--no-normalize"], [0.06912]),
        ("", [], []),
    ],
)
def test_score_reads_every_kind_of_corpus(corpus, options, expected, run, write, stdin):
    stdin(corpus.encode())
    assert probabilities(run("score", write(G), "-", *options)[1]) == pytest.approx(expected)


def test_score_counts_parses_over_several_files(run, write):
    files = write("S -> S S | 'a'"), write("a a a a", "1"), write("a a a a a", "2")
    assert probabilities(run("score", *files, "--no-normalize")[1]) == pytest.approx([5, 14])


def test_hints_for_swapped_arguments_and_letter_case(run, write):
    grammar, corpus = write(G, "g"), write("A A\n", "c")
    status, output, errors = run("score", corpus, grammar)
    assert (status, output) == (1, "")
    assert errors.startswith(f"kupiec: error: {corpus}, line 1: ")
    assert "swapped" in errors
    assert "letter case" in run("score", grammar, corpus)[2]


def test_a_warning_is_one_plain_line_shown_once(run, write):
    corpus = write("café\n".encode("latin-1"))
    errors = run("init", corpus, "-o", corpus.with_name("g"))[2].splitlines()
    assert len(errors) == 2
    assert errors[0].startswith(f"kupiec: warning: {corpus}, line 1: not UTF-8")


def test_init_is_a_random_grammar_over_the_words(run, write, tmp_path):
    corpus = write("b é\n" + unicodedata.normalize("NFD", "a é\n"))
    options = ["--nonterminals", 2, "--preterminals", 3, "--seed", 7]
    assert run("init", corpus, "-o", tmp_path / "g", *options)[:2] == (0, "")
    assert load(tmp_path / "g") == Grammar.random(["a", "b", "é"], 2, 3, 7)


def test_init_weighs_rare_words_by_their_counts(run, write):
    output = run("init", write("3 a\n1 b c\n1 c"), "--counts", "--rare", 2, "-o", "-")[1]
    assert Grammar.from_string(output) == Grammar.random(["a"], unknown="<unk>")


def test_init_from_trees(run, write):
    trees = write("(S (N a) (V b))\n(S (N a))")
    output = run("init", trees, "--from-trees", "--tags", "-o", "-")[1]
    assert Grammar.from_string(output) == Grammar.from_string("S -> 'N' 'V' | 'N'")
    output = run("init", trees, "--from-trees", "--unknown", "UNK", "-o", "-")[1]
    assert Grammar.from_string(output).terminals == ("a", "UNK")


def test_init_reports_bad_input_and_output(run, write, tmp_path):
    for arguments, message in [
        ([write("\n", "empty"), "-o", tmp_path / "g"], "there are no words"),
        ([write("a b"), "--from-trees", "-o", tmp_path / "g"], "outside all brackets"),
        ([write("a b"), "-o", tmp_path / "absent" / "g"], "its folder does not exist"),
    ]:
        status, _, errors = run("init", *arguments)
        assert status == 1
        assert message in errors
    assert not (tmp_path / "g").exists()


def test_convert_through_every_grammar_format(run, write, tmp_path):
    path = write(G)
    for name, options in [("a.lt", []), ("b.gram", []), ("c", ["--to", "nltk"]), ("d.gz", [])]:
        assert run("convert", path, "-o", tmp_path / name, *options) == (0, "", "")
        path = tmp_path / name
    assert run("convert", path, "--to", "io") == (0, "0.4\tS --> S S\n0.6\tS --> a\n", "")


def test_convert_to_normal_form_and_to_networks(run, write, tmp_path):
    grammar = write("L -> '[' L ']' [0.2] | 'x' [0.8]")
    assert run("convert", grammar, tmp_path / "g.gram")[0] == 1
    for name, options in [("g.gram", ["--cnf"]), ("g.json", ["--to", "json"])]:
        assert run("convert", grammar, tmp_path / name, *options)[0] == 0
        assert math.exp(load(tmp_path / name).log_prob("[ x ]")) == pytest.approx(0.16)
    assert "this is a NetworkGrammar" in run("convert", tmp_path / "g.json", "--to", "io")[2]


def test_output_is_utf_8_in_any_locale(write):
    process = start("-m", "kupiec", "convert", write("S -> 'é'"), PYTHONIOENCODING="ascii")
    assert process.communicate()[0].endswith("S -> 'é' [1.0]\n".encode())


def test_a_closed_pipe_is_silent(write):
    with start("-m", "kupiec", "score", write(G), write("a\n" * 20_000, "corpus")) as process:
        process.stdout.readline()
        process.stdout.close()
        assert process.stderr.read() == b""
    assert process.returncode == 141


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_signals(number, status, write):
    program = (
        "import signal, sys, kupiec.cli; signal.signal(signal.SIGINT, signal.default_int_handler); "
        "sys.exit(kupiec.cli.main())"
    )
    with start("-c", program, "score", write("S -> 'a' [2]"), "-") as process:
        assert b"warning" in process.stderr.readline()
        process.send_signal(number)
        assert process.wait(30) == status
        assert process.stderr.read() == b""


def test_scoring_imports_no_heavy_package(write):
    heavy = "{'scipy', 'nltk', 'tqdm', 'dask', 'matplotlib', 'graphviz'}"
    program = (
        f"import sys, kupiec.cli; kupiec.cli.main(); print(sorted({heavy} & set(sys.modules)))"
    )
    output, _ = start("-c", program, "score", write(G), "-").communicate(b"a a\n")
    assert output.splitlines()[1:] == [b"[]"]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("init text -o text", "--output text would overwrite a corpus"),
        ("init g.lex -o g.gram", "lexicon g.lex would overwrite a corpus"),
        ("convert g.gram -o g.bitpar", "would overwrite the lexicon of g.gram"),
        ("train g.gram text --lexicon w.lex -o w.gram", "would overwrite the lexicon of g.gram"),
        ("train g.gram text -o g.gram --checkpoint run", "which resuming from the checkpoint"),
    ],
)
def test_no_output_replaces_an_input(command, message, run, write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files = {"text": "a a\n", "g.gram": "1 S A A\n", "g.lex": "a\tA 1\n", "w.lex": "a\tA 2\n"}
    for name, text in files.items():
        write(text, name)
    status, _, err = run(*command.split())
    assert status == 2
    assert message in err
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == files
    assert run("train", "g.gram", "text", "-o", "g.gram")[0] == 0
