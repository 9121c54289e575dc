import copy
import json
import math
import random
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest

import kupiec
from kupiec import KupiecError, KupiecWarning, NetworkGrammar
from kupiec.cli import main
from kupiec.model import lower, restore
from tests.networks import by_hand

pytestmark = pytest.mark.filterwarnings("error")

SAMPLES = Path(__file__).parents[1] / "samples"
SAMPLE = SAMPLES / "networks-1.json"


def sample():
    return json.loads(SAMPLE.read_text("utf-8"))


def written(tmp_path, fields):
    path = tmp_path / "model.json"
    path.write_text(json.dumps(fields))
    return path


def test_the_sample_of_version_1_loads_and_saves_unchanged(tmp_path):
    model = kupiec.load(SAMPLE)
    expected = 0.25 * 0.5 * 0.875 * 0.75 * 0.5 * 0.125
    assert math.exp(model.log_prob("old dog sees café")) == pytest.approx(expected)
    assert model.log_prob("wombat sleeps") == model.log_prob("cat sleeps") > -math.inf
    model.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_bytes() == SAMPLE.read_bytes()
    assert repr(model) == "<NetworkGrammar: top 'S', 3 networks, 6 states, 5 words>"


@pytest.mark.parametrize("seed", range(20))
def test_whatever_is_saved_loads_back_bit_for_bit(seed, tmp_path):
    rng = random.Random(seed)
    final = rng.choice(["probability", "constraint"])
    text = json.dumps(by_hand.random_document(seed, final == "probability", final))
    odd = ["", " ", "\n", '"', "\\", "é", "e\u0301", "\ud800", "\0", "\u2028", "{", "#", "next"]
    names = dict(zip("SAtuabc", rng.sample(odd, 7), strict=True))
    for plain, name in names.items():
        text = text.replace(f'"{plain}"', json.dumps(name))
    fields = json.loads(text)
    model = NetworkGrammar.from_dict(fields)
    if rng.random() < 0.5:
        model = model.tie((names["S"], names["t"], "emit"), (names["A"], names["t"], "emit"))
    model = restore(
        model,
        lower(model).with_values(np.where(model.probs < 1, model.probs * rng.choice([1, 0.7]), 1)),
    )
    frozen = rng.sample(list(model.parameters), rng.randint(0, 12))
    model = model.freeze(*(p[:4] for p in frozen), *rng.sample(model.networks, rng.randint(0, 1)))
    path = tmp_path / rng.choice(["model.json", "model.json.gz", "model"])
    model.save(path)
    loaded = kupiec.load(path)
    assert loaded.to_dict() == model.to_dict()
    assert loaded.parameters == model.parameters
    free = lower(model).parameters.groups >= 0
    if lower(loaded).parameters.frozen is not None or lower(model).parameters.frozen.any():
        assert (lower(loaded).parameters.frozen == lower(model).parameters.frozen)[free].all()


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        (
            "networks S subject call",
            "Np",
            "'subject' of network 'S' calls the undefined network 'Np'",
        ),
        ("networks S subject next", {"verbs": 1}, "missing state 'verbs' .did you mean 'verb'"),
        ("networks S subject next", {"noun": 1}, "missing state 'noun'"),
        ("networks S verb emit sees", -0.5, "-0.5 for 'sees' in 'emit' of state 'verb'.*negative"),
        ("networks S verb final", math.nan, "'final' of state 'verb'.*not finite"),
        ("networks S verb final", 10**400, "not finite"),
        ("networks S verb final", "0.5", "must be a number"),
        ("networks S verb emit", {"x": 1e308, "y": 1e308}, "sum to inf"),
        ("networks S verb inital", 1, "unknown field 'inital'"),
        ("networks S verb call", "NP", "exactly one of"),
        ("networks S verb next", ["object"], "must be an object"),
        ("networks NP noun final", 0, "network 'NP' cannot finish: no state is final"),
        ("networks NP modifiers initial", 0, "network 'NP' cannot finish: no state is initial"),
        ("networks NP modifiers call", "NP", "network 'NP' cannot finish: its calls of 'NP'"),
        ("networks NP modifiers next", {}, "network 'NP' cannot finish: no path"),
        ("networks Spare", {}, "network 'Spare' cannot finish: it has no states"),
        ("networks", {}, "no networks"),
        ("top", "Sentence", "undefined network 'Sentence'"),
        ("version", 2, "reads version 1 of kupiec-networks, not 2"),
        ("final", "yes", "'probability' or 'constraint'"),
        ("final", "constraint", "0.5 for 'final' of state 'verb'.*not 0 or 1"),
        ("empty", {"VP": 1}, "undefined network 'VP'"),
        ("classes dog", "ANIMAL", "'dog'.*'ANIMAL'"),
        ("classes old", "NOUN", "'old' is in the class"),
        ("unknown", "?", "unknown words"),
        ("frozen", [["S", "nobody"]], "no state 'nobody'"),
        ("tied", [["S", "NP"]], "cannot tie"),
    ],
)
def test_faults_are_named(path, value, message, tmp_path):
    fields = inner = sample()
    *outer, last = path.split()
    for name in outer:
        inner = inner[name]
    inner[last] = value
    with pytest.raises(KupiecError, match=f"model.json: .*{message}"):
        kupiec.load(written(tmp_path, fields))


def test_weights_are_normalised_with_a_warning_unless_asked_not_to(tmp_path):
    fields = sample()
    fields["networks"]["S"]["verb"]["emit"] = {"sees": 3, "sleeps": 1}
    with pytest.warns(KupiecWarning, match="'emit' of state 'verb' of network 'S' sum to 4"):
        assert kupiec.load(written(tmp_path, fields)).to_dict() == sample()
    kept = kupiec.load(written(tmp_path, fields), normalize=False)
    assert kept.to_dict()["networks"] == fields["networks"]


@pytest.mark.parametrize(
    ("network", "state", "fields", "message"),
    [
        ("S", "lost", {"emit": {"old": 1}, "final": 1}, "'lost' of network 'S' is never entered"),
        ("S", "trap", {"emit": {"old": 1}, "initial": 0}, "'trap' .* leads to no final state"),
        ("S", "mute", {"emit": {}, "initial": 0, "final": 1}, "'mute' .* emits no word"),
        ("X", "x", {"emit": {"old": 1}, "initial": 1, "final": 1}, "never leads to 'X'"),
        ("NP", "noun", {"emit": {"NOUN": 1, "café": 0}, "final": 1}, "tied weights differ"),
    ],
)
def test_doubts_are_warnings(network, state, fields, message):
    changed = sample()
    changed["networks"].setdefault(network, {})[state] = fields
    with pytest.warns(KupiecWarning, match=message):
        NetworkGrammar.from_dict(changed)


def nodes(value):
    keys = (
        value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ()
    )
    for key in keys:
        yield value, key
        yield from nodes(value[key])


@pytest.mark.parametrize("seed", range(3))
def test_mutated_documents_load_or_raise_our_error(seed):
    rng, refused = random.Random(seed), 0
    junk = [None, True, -1, 0, 7, 1e308, 1e-320, math.inf, "", "S", "emit", [], [[]], {}, {"S": 1}]
    for _ in range(150):
        fields = sample()
        for _ in range(rng.randint(1, 2)):
            (parent, key), (other, other_key) = rng.sample(list(nodes(fields)), 2)
            if rng.random() < 0.3:
                del parent[key]
            else:
                parent[key] = copy.deepcopy(rng.choice([rng.choice(junk), other[other_key]]))
        with warnings.catch_warnings(action="ignore", category=KupiecWarning):
            try:
                model = NetworkGrammar.from_dict(fields)
                assert not math.isnan(model.log_prob("old dog sees cat"))
            except KupiecError:
                refused += 1
            else:
                assert NetworkGrammar.from_dict(model.to_dict()).parameters == model.parameters
    assert 0 < refused < 150


ARRAYS = {
    "initial": [1, 0],
    "transitions": [[0, 1], [0, 0.5]],
    "emissions": [[0.25, 0.75], [0, 0]],
    "final": [0, 0.5],
    "calls": [None, "B"],
    "states": ["head", "tail"],
}
LEAF = {"initial": [1], "transitions": [[0]], "emissions": [[0, 1]], "final": [1]}


def test_arrays_make_the_same_networks_as_a_file():
    model = NetworkGrammar.from_arrays({"B": LEAF, "S": ARRAYS}, ["a", "b"], top="S")
    assert model.to_dict()["networks"] == {
        "B": {"0": {"emit": {"b": 1}, "initial": 1, "final": 1}},
        "S": {
            "head": {"emit": {"a": 0.25, "b": 0.75}, "initial": 1, "next": {"tail": 1}},
            "tail": {"call": "B", "next": {"tail": 0.5}, "final": 0.5},
        },
    }
    assert model.top == "S"
    assert NetworkGrammar.from_dict(model.to_dict()).parameters == model.parameters


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"transitions": [[1]]}, r"'transitions' of network 'S' must have the shape \(2, 2\)"),
        ({"transitions": [[0, 1], [0]]}, "rectangular"),
        ({"initial": [-1, 2]}, "'initial' of state 'head'.*negative"),
        ({"final": [0, math.nan]}, "not finite"),
        ({"final": [0, 0]}, "'S' cannot finish"),
        ({"calls": [None, "C"]}, "undefined network 'C'"),
        ({"calls": ["B", "B"]}, "row 0 of 'emissions'"),
        ({"states": ["x", "x"]}, "'x' occurs twice"),
        ({"transition": 1}, "unknown key 'transition'"),
    ],
)
def test_faulty_arrays_are_named(change, message):
    with pytest.raises(KupiecError, match=message):
        NetworkGrammar.from_arrays({"S": ARRAYS | change, "B": LEAF}, ["a", "b"])


def test_networks_are_not_saved_in_a_grammar_format(tmp_path):
    with pytest.raises(KupiecError, match="'nltk'"):
        kupiec.load(SAMPLE).save(tmp_path / "model", "nltk")
    assert not list(tmp_path.iterdir())


def test_without_the_drawing_extra_a_notebook_gets_no_picture(monkeypatch):
    monkeypatch.setitem(sys.modules, "kupiec.draw", None)
    assert kupiec.load(SAMPLE)._repr_svg_() is None


@pytest.mark.parametrize(
    ("text", "sentence"),
    [
        (SAMPLE.read_text("utf-8"), "old dog sees cat"),
        ("S -> 'a'+ ('b' | 'c')?", "a a a b"),
        ((SAMPLES / "arc-hmm.txt").read_text("utf-8"), "rain rain sun"),
    ],
    ids=["json", "ebnf", "arc-hmm"],
)
def test_the_commands_train_and_score_each_kind_of_file(text, sentence, tmp_path, capsys):
    (tmp_path / "model").write_text(text, "utf-8")
    (tmp_path / "corpus").write_text(sentence)
    model, corpus, trained = (str(tmp_path / name) for name in ("model", "corpus", "trained"))

    assert main(["train", model, corpus, "-o", trained, "--max-iter", "3"]) == 0
    capsys.readouterr()
    assert main(["score", trained, corpus]) == 0
    score = float(capsys.readouterr().out)
    assert score == pytest.approx(kupiec.load(trained).log_prob(sentence), abs=1e-5)
    assert score > kupiec.load(model).log_prob(sentence)
