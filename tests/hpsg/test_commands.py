import io
import math
import runpy
from pathlib import Path

import pytest

import kupiec
from kupiec.cli import main
from tests.hpsg.enumeration import BREW, LISTS, agreeing, sentence

ROOT = Path(__file__).parents[2]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("brew.pl").write_text(BREW)
    Path("corpus").write_text("\n".join([agreeing("sing")] * 2 + [agreeing("pl")] * 3))

    def run(command, stdin=""):
        monkeypatch.setattr("sys.stdin", io.StringIO(stdin))
        try:
            status = main(command.split())
        except SystemExit as stop:
            status = stop.code
        return (status, *capsys.readouterr())

    return run


def test_train_score_and_sample(run):
    status, out, err = run("train brew.pl corpus -o brew.json --reentrancy partition")
    assert (status, out) == (0, "")
    assert "5 structures: converged after 2 iterations, log-likelihood -3.365058" in err

    text = f"{agreeing('sing')}\n\n% none\n(sentence,\n left:np)\n{sentence('sing', 'pl')}\n"
    status, out, err = run("score brew.json -", text)
    assert status == 0
    assert out.splitlines()[1:] == ["", "", "0.0", "", "-inf"]
    assert float(out.splitlines()[0]) == pytest.approx(math.log(0.4))
    assert "probability 0 for 1 of 3 structures, the first at standard input, line 6" in err

    status, out, _ = run("sample brew.json -n 20 --seed 3")
    assert (status, out.splitlines()) == (0, kupiec.load("brew.json").sample(20, seed=3))


def test_training_options(run):
    assert run("train brew.pl corpus corpus -o out --prior 2 --max-iter 1 -q") == (0, "", "")
    model = kupiec.load("out")
    assert model.reentrancy is None
    assert model.refinement_prob("num", "sing") == pytest.approx(10 / 24)


def test_two_structures_on_a_line_do_not_shift_later_scores(run):
    Path("crowded").write_text("sing. pl.\n\nsing\n")
    assert len(run("score brew.pl crowded")[1].splitlines()) == 3


def test_ranking(run):
    run("train brew.pl corpus -o brew.json")
    first, second = sentence("sing", "sing"), sentence("pl", "pl")
    text = f"{first}\n{second.replace(' right', chr(10) + '  right')}\n\n\nsentence\n"
    status, out, _ = run("score brew.json - --rank", text)
    rows = [line.split("\t") for line in out.splitlines()]
    assert status == 0
    assert [[row[0], *row[2:]] for row in rows] == [
        ["2", "0.692308", second],
        ["1", "0.307692", first],
        [""],
        ["6", "1", "sentence"],
    ]
    assert float(rows[0][1]) == pytest.approx(math.log(0.36))


def test_omitted_values(run):
    Path("lists.pl").write_text(LISTS)
    status, _, err = run("score lists.pl - --reentrancy partition", "tl:[]")
    assert status == 1
    assert "standard input, line 1: at hd:" in err
    assert "--omitted skip" in err
    status, out, _ = run("score lists.pl - --reentrancy partition --omitted skip", "tl:[]")
    assert (status, float(out)) == (0, pytest.approx(math.log(1 / 16)))


@pytest.mark.parametrize(
    ("command", "status", "message"),
    [
        ("train brew.pl - -o out", 1, "standard input, line 2: at num: the signature has no type"),
        ("train brew.pl missing -o out", 1, "missing: cannot be read"),
        ("train brew.pl corpus -o missing/out", 1, "cannot be written"),
        ("train corpus brew.pl -o out", 1, "swapped"),
        ("train brew.pl corpus -o out --prior -1", 2, "--prior must be"),
        ("train brew.pl corpus -o out --tol nan", 2, "--tol must be"),
        ("train brew.pl corpus -o out --method viterbi", 2, "trained by em"),
        ("train brew.pl corpus -o out --checkpoint here", 2, "--checkpoint does not apply"),
        ("train brew.pl corpus -o out --l2 1", 2, "--l2 does not apply"),
        ("score brew.pl corpus --counts", 2, "--counts does not apply"),
        ("sample brew.pl --trees", 2, "--trees does not apply"),
    ],
)
def test_faults(run, command, status, message):
    found, _, err = run(command, "sing\nnum:dual\n")
    assert found == status
    assert message in err
    assert not Path("out").exists()


def test_the_example_reproduces_the_paper(capsys):
    runpy.run_path(str(ROOT / "examples" / "brew_agreement.py"), run_name="__main__")
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert lines[1:5] == [
        "PCFG 0.40 0.36 0.24 0.24 0.16",
        "hierarchy 0.40 0.36 0.24 0.24 0.16",
        "pairwise 0.40 0.60 0.00 0.00 0.40",
        "partition 0.40 0.60 0.00 0.00 0.40",
    ]
    assert {"-6.730 at 0.4", "-6.781 at 0.45", "0.625 under pairwise"} <= set(lines)
    assert [line for line in lines if line.startswith("ranks")] == [
        "ranks: buses stop, bus stop, buses stops, bus stops",
        "ranks: buses stop, bus stops, bus stop, buses stops",
    ]


def test_the_manual_s_code_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    manual = (ROOT / "docs" / "hpsg.md").read_text(encoding="utf-8")
    names = {}
    for block in manual.split("```python\n")[1:]:
        exec(block.partition("```")[0], names)
    assert names["trained"].refinement_prob("num", "sing") == pytest.approx(0.4)
