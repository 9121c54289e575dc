"""A family that the package has never heard of needs its registration, and nothing else."""

import math
import pickle
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import kupiec
from kupiec.cli import main
from kupiec.core.table import Parameters, RuleTable
from kupiec.families import FAMILIES
from kupiec.model import Model
from kupiec.model.family import Family, Format, Handler
from kupiec.text.vocabulary import Vocabulary


class Coin(Model):
    """`S -> 'tails' S | 'heads'`, stored as the word `coin` and the chance of heads."""

    def __init__(self, heads):
        lhs, rhs = np.zeros(2, np.int32), np.array([~0, 0, ~1], np.int32)
        table = RuleTable(("S",), ("tails", "heads"), 0, lhs, np.array([0, 2, 3]), rhs)
        parameters = Parameters(np.array([1 - heads, heads]), lhs)
        super().__init__(table, parameters, Vocabulary(table.terminals))

    def save(self, path, format=None):
        Path(path).write_text(f"coin {self.probs[1]}")


def read_coin(file):
    return Coin(float(file.text.split()[1]))


COINS = Family(
    "coins",
    "a coin",
    formats={"coin": Format(read_coin, lambda text: text.startswith("coin "))},
    handlers={
        "sample": Handler(
            lambda coin, args: print(args.n * (args.side or "heads")[0]),
            takes=("n",),
            add_options=lambda parser: parser.add_argument("--side"),
        )
    },
)


@pytest.fixture(autouse=True)
def registered(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("fair").write_text("coin 0.5")
    Path("tosses").write_text("tails tails tails heads\n")
    Path("grammar").write_text("S -> 'heads'")
    FAMILIES.append(COINS)
    yield
    FAMILIES.remove(COINS)


def test_it_loads_trains_and_pickles():
    trained = kupiec.train(kupiec.load("fair"), kupiec.read_corpus("tosses")).model
    assert isinstance(trained, Coin) and trained.probs == approx([0.75, 0.25])
    assert pickle.loads(pickle.dumps(trained)).log_prob("heads") == approx(math.log(0.25))


def test_the_shared_commands_take_it(capsys):
    command = "train fair tosses -o trained --checkpoint run --model-format coin"
    assert main(command.split()) == 0
    assert kupiec.load("trained").probs == approx([0.75, 0.25])
    for command, printed in {
        "score fair tosses": "-2.77258872",
        "parse fair tosses": "(S tails (S tails (S tails (S heads))))",
        "eval fair tosses": "perplexity\t2\n",
        "surprisal fair tosses": "heads\t0.693147",
        "check fair": "2 words",
    }.items():
        assert main(command.split()) == 0
        assert printed in capsys.readouterr().out


def test_it_runs_a_command_its_own_way(capsys):
    assert main(["sample", "fair", "-n", "3", "--side", "tails"]) == 0
    assert capsys.readouterr().out == "ttt\n"


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("sample fair --seed 0", "--seed does not apply to a coin"),
        ("sample fair --thin 2", "--thin is for n-gram constraints only"),
        ("sample grammar --side tails", "--side is for coins only"),
        ("train fair tosses -o out --omitted sum", "--omitted is for type hierarchies only"),
    ],
)
def test_options_are_refused_both_ways(command, message, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(command.split())
    assert message in capsys.readouterr().err
