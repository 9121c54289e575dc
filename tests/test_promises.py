"""What holds for every command and model: limits, signals, the same bits, and safe messages."""

import csv
import math
import os
import resource
import subprocess
import sys
import warnings

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import kupiec
from kupiec import Grammar, KupiecWarning, Tree
from kupiec.cli import main
from kupiec.core.blas import one_blas_thread
from kupiec.inference import resources

BINARY = "S -> S S [0.4] | 'a' [0.6]"
TINY = math.log(1e-200)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command in a folder that holds these files, and `g`."""
    monkeypatch.chdir(tmp_path)

    def run(command, **files):
        for name, text in ({"g": BINARY} | files).items():
            (tmp_path / name).write_text(text)
        try:
            status = main(command.split())
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


def test_no_method_drops_a_tree_s_brackets_in_silence():
    grammar, tree = Grammar.from_string(BINARY), Tree("X", ["a", Tree("X", ["a", "a"])])
    drawn = {parse.tree for parse in grammar.sample_parses(tree, 30, seed=0)}
    assert [*map(str, drawn)] == ["(S (S a) (S (S a) (S a)))"]
    for method in (grammar.span_posteriors, grammar.consensus_parse, grammar.prefix_log_probs):
        with pytest.warns(KupiecWarning, match="brackets are ignored"):
            method(tree)


def test_one_tree_keeps_its_brackets():
    grammar = Grammar.from_string(BINARY)
    for tree in (Tree("X", ["a", Tree("X", ["a", "a"])]), Tree("X", [Tree("X", ["a", "a"]), "a"])):
        for given in (tree, tree.to_nltk()):
            assert grammar.log_prob(given) == pytest.approx(math.log(0.4**2 * 0.6**3))
            assert (
                grammar.kbest(given, 5) == [grammar.parse(given)] == next(grammar.parse_all([tree]))
            )


@pytest.mark.parametrize("copies", [1, 2, 7])
def test_prefixes_whose_probability_no_float_holds(copies):
    rules = f"S -> 'x' {'C ' * copies}[1e-200] | 'y' [1.0]\nC -> C C [1.0] | 'z' [1e-200]"
    grammar, sentence = Grammar.from_string(rules), "x" + " z" * copies
    assert grammar.log_prob(sentence) == pytest.approx((copies + 1) * TINY)
    assert grammar.prefix_log_probs(sentence) == pytest.approx([(copies + 1) * TINY] * (copies + 1))


@pytest.mark.parametrize(
    "rules",
    [
        "S -> A A 'x'\nA -> [1e-200] | 'y'",
        "S -> A [1e-200] | 'y'\nA -> B [1e-200] | 'y'\nB -> 'x'",
        "S -> A 'x' [1e-200] | 'y'\nA -> [1e-200] | 'y'",
    ],
)
def test_the_normal_form_says_when_weights_fall_out_of_range(rules):
    with pytest.warns(KupiecWarning, match="fell out of range"):
        Grammar.from_string(rules).to_cnf()
    with warnings.catch_warnings(action="error"):
        grammar = Grammar.from_string(rules.replace("200", "100")).to_cnf()
    assert grammar.log_prob("x") == pytest.approx(TINY)


def test_blas_threads_change_no_bit():
    rng = np.random.default_rng(0)
    lines = [
        f"N{i} -> N{(i + 1) % 200} N{j} [0.2] | N{k} [0.1] | 'a' [0.4] | [0.3]"
        for i, (j, k) in enumerate(rng.integers(200, size=(200, 2)))
    ]
    results = []
    for threads in (1, 2):
        with threadpool_limits(threads), warnings.catch_warnings(action="ignore"):
            trained = kupiec.train(Grammar.from_string("\n".join(lines)), ["a"], max_iter=2)
        results.append(trained.model.probs.tobytes())
    assert results[0] == results[1]


def test_blas_keeps_to_one_thread_until_its_last_user_is_done():
    def threads():
        return {one["num_threads"] for one in threadpool_info() if one["user_api"] == "blas"}

    with threadpool_limits(2):
        before, first, second = threads(), one_blas_thread(), one_blas_thread()
        first.__enter__()
        with second:
            first.__exit__(None, None, None)
            assert threads() == {1}
        assert threads() == before


@pytest.mark.parametrize(
    ("rules", "command"),
    [
        (BINARY, "parse g long -k 100000000"),
        (BINARY, "sample g --sentence a -n 100000000"),
        (BINARY, "sample g -n 1000000000"),
        ("S -> S S [0.4] | 'a' [0.3] | [0.3]", "parse g empty --counts -k 100000000"),
    ],
)
def test_ctrl_c_stops_a_search_for_many_derivations(rules, command, tmp_path):
    for name, text in {"g": rules, "long": "a " * 25, "empty": "1"}.items():
        (tmp_path / name).write_text(text)
    # The signal comes after a second of the processor's time, and the same clock measures the wait.
    program = (
        "import signal, sys, time, kupiec.cli, kupiec.cli.parse, kupiec.cli.sample;"
        "signal.signal(signal.SIGPROF, signal.default_int_handler);"
        "signal.setitimer(signal.ITIMER_PROF, 1); start = time.process_time();"
        "status = kupiec.cli.main(); assert time.process_time() - start < 4; sys.exit(status)"
    )
    arguments = [sys.executable, "-c", program, *command.split()]
    found = subprocess.run(arguments, cwd=tmp_path, stdout=subprocess.DEVNULL, env=importable())
    assert found.returncode == 130


def importable():
    return os.environ | {"PYTHONPATH": os.path.dirname(os.path.dirname(kupiec.__file__))}


@pytest.mark.skipif("LD_PRELOAD" in os.environ, reason="AddressSanitizer needs all the addresses")
@pytest.mark.parametrize("limit", [resource.RLIMIT_AS, resource.RLIMIT_DATA])
def test_a_sentence_beyond_ulimit_is_skipped(limit, tmp_path):
    (tmp_path / "g").write_text(BINARY)
    (tmp_path / "c").write_text("".join("a " * length + "\n" for length in (2, 25_000, 3)))
    program = (
        f"import resource, kupiec.cli; resource.setrlimit({limit}, [4_096_000_000] * 2);"
        "kupiec.cli.main(['score', 'g', 'c'])"
    )
    found = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, capture_output=True, env=importable()
    )
    assert np.exp([*map(float, found.stdout.split())]) == pytest.approx([0.144, 0, 0.06912])
    assert b"c, line 2: skipped a sentence of 25000 tokens" in found.stderr


@pytest.mark.parametrize(
    ("groups", "files", "cores", "memory"),
    [
        (
            "3:cpu,cpuacct:/job/step\n2:memory:/job",
            {
                "cpu,cpuacct/job/cpu.cfs_quota_us": "200000",
                "cpu,cpuacct/job/cpu.cfs_period_us": "100000",
                "cpu,cpuacct/job/step/cpu.cfs_quota_us": "-1",
                "cpu,cpuacct/job/step/cpu.cfs_period_us": "100000",
                "memory/job/memory.limit_in_bytes": "4000",
            },
            2,
            3000,
        ),
        (
            "3:cpuacct,cpu:/docker/x",
            {"cpu/cpu.cfs_quota_us": "250", "cpu/cpu.cfs_period_us": "100", "memory.max": "800"},
            3,
            600,
        ),
        (
            "0::/job",
            {"job/cpu.max": "max 100", "job/memory.max": "8000", "job/memory.high": "400"},
            64,
            300,
        ),
    ],
)
def test_control_groups(groups, files, cores, memory, tmp_path, monkeypatch, request):
    for name, text in (files | {"cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(resources, "CGROUP", tmp_path)
    monkeypatch.setattr(resources, "PROCESS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    for cached in (resources._core_quota, resources._allowed_memory):
        cached.cache_clear()
        request.addfinalizer(cached.cache_clear)
    assert (resources.Resources().threads, resources.Resources().memory) == (cores, memory)


@pytest.mark.parametrize("command", ["score", "parse", "parse --consensus", "eval", "surprisal"])
def test_every_command_keeps_to_a_memory_budget(command, run):
    before = resources.default_memory()
    status, _, errors = run(f"{command} g c --memory 4M", c="a a\n" + "a " * 1500)
    assert (status, resources.default_memory()) == (0, before)
    assert "c, line 2: skipped" in errors


def test_commands_on_one_sentence_keep_to_it_too(run):
    for command in ("sample g --sentence a", "draw spans g a"):
        status, _, errors = run(f"{command} --memory 1")
        assert status == 1
        assert "fit in memory" in errors


def test_train_skips_long_sentences(run, tmp_path):
    command = "train g c -o out --skipped list --checkpoint run --max-length"
    assert run(f"{command} 2", c="a\na a a\nq q q\na a\n")[0] == 0
    assert kupiec.load("out").probs == pytest.approx([0.25, 0.75])
    expected = "c, line 2: longer than 2 tokens\nc, line 3: unknown word 'q'\n"
    assert (tmp_path / "list").read_text() == expected
    assert "the corpus has changed" in run(f"{command} 3")[2]


@pytest.mark.parametrize(
    "command",
    [
        "check g",
        "init t --from-trees -o out\x1b[2J",
        "score g absent\x1b[2J",
        "score g t --lost\x1b[2J",
        "train g c -o out --frozen-lhs \x1b[2J",
        "train g c -o out --checkpoint \x1b[2J --max-time 0.001",
    ],
)
def test_escape_codes_are_shown_and_not_obeyed(command, run):
    files = {"g": "S -> 'a' | \x1bc\x9b", "t": "(\x1bc (A a) (B b))", "c": "a"}
    text = "".join(run(command, **files)[1:])
    assert "\\x1b" in text
    assert not {"\x1b", "\x9b"} & set(text)


def test_escape_codes_in_errors_and_warnings():
    with pytest.raises(kupiec.KupiecError, match=r"^a\\x1b\[2J: cannot be read"):
        kupiec.load("a\x1b[2J")
    with pytest.warns(KupiecWarning) as caught:
        Grammar.from_string("S -> 'a' | \x1bc")
    assert all(str(one.message).isprintable() for one in caught)


def test_tokens_stay_text_in_a_spreadsheet(run):
    risky, plain = ["=1+1", "+", "-", "@x", "'s", "1/2", "007", "TRUE"], ["a", '"', "a-b", "."]
    for option, mark in (("", ""), ("--spreadsheet", "'")):
        output = run(f"surprisal g c {option}", c=" ".join(risky + plain))[1]
        tokens = [row["token"] for row in csv.DictReader(output.splitlines(), delimiter="\t")]
        assert tokens == [mark + token for token in risky] + plain


def test_a_long_unary_chain_has_its_closed_form():
    steps = 3000
    lines = [f"N{i} -> N{i + 1} [0.999] | 'a' 'a' [0.001]" for i in range(steps)]
    grammar = Grammar.from_string("\n".join([*lines, f"N{steps} -> [1.0]"]))
    report, reach = grammar.check(), 0.999**steps
    assert report.termination_probability == pytest.approx(1)
    assert report.expected_length == pytest.approx(2 * (1 - reach))
    assert grammar.parse("").log_prob == pytest.approx(math.log(reach))
    assert grammar.expected_counts([""]) == pytest.approx([1, 0] * steps + [1])


@pytest.mark.parametrize("stay", [0.99, 0.001])
def test_a_long_unary_cycle_has_its_closed_form(stay):
    size = 150
    lines = [f"N{i} -> N{(i + 1) % size} [{stay}] | 'w{i}' [{1 - stay}]" for i in range(size)]
    grammar, lap = Grammar.from_string("\n".join(lines)), stay**size
    expected = 140 * math.log(stay) + math.log((1 - stay) / (1 - lap))
    assert grammar.log_prob("w140") == pytest.approx(expected)
    laps = lap / (1 - lap)
    assert grammar.expected_counts(["w140"])[::2] == pytest.approx([laps + 1] * 140 + [laps] * 10)
