"""Saving and loading, and seeded round trips and mutations of everything that is read."""

import contextlib
import json
import math
import pickle
import random
import unicodedata
from pathlib import Path

import numpy as np
import pytest

import kupiec
from kupiec import KupiecError
from kupiec.hpsg import TypeHierarchy, read_structures
from kupiec.hpsg.formats.prolog import spell
from tests.hpsg.enumeration import BREW, LISTS, MODELS, agreeing
from tests.hpsg.test_descriptions import FILE
from tests.hpsg.test_signatures import ALE, TRALE, outline

SAMPLE = Path(__file__).parents[1] / "samples" / "hpsg-1.json"
PIECES = [
    *"'\"\\%.,:;()[]|&@_-+ \t\n1aZéß語\u0301\u2009\x00\ufeff",
    *["/*", "*/", "a_", "a_ _", "sub", "intro", "bot", "0'", "==", "=\\=", "\\x41\\", "1.5", "X"],
]

pytestmark = pytest.mark.filterwarnings("ignore::kupiec.KupiecWarning")


def random_names(rng, count):
    names = {}
    while len(names) < count:
        name = "".join(rng.choices(PIECES, k=rng.choice([0, 1, 1, 2, 3])))
        names[unicodedata.normalize("NFC", name)] = None
        names.pop("bot", None)
    return list(names)


def random_signature(rng):
    """Names, and one hierarchy of them in both syntaxes. Only maximal types have features."""
    names = random_names(rng, 9)
    types = ["bot", *map(spell, names)]
    subtypes = {t: [] for t in types}
    for i, t in enumerate(types[1:], 1):
        for parent in rng.sample(types[:i], min(i, rng.choice([1, 1, 2]))):
            subtypes[parent].append(t)
    features = {t: [] for t in types}
    for t in [t for t in types if not subtypes[t]][1:]:
        values = [*types, "(a_ _)", f"(a_ {rng.choice(types)})"]
        features[t] = [f"{spell(f)}:{rng.choice(values)}" for f in random_names(rng, 2)]
    ale = [f"{t} sub [{', '.join(subtypes[t])}] intro [{', '.join(features[t])}]." for t in types]
    trale, seen = ["type_hierarchy"], set()

    def write(t, depth):
        trale.append("  " * depth + (f"&{t}" if t in seen else " ".join([t, *features[t]])))
        if t not in seen:
            seen.add(t)
            for sub in subtypes[t]:
                write(sub, depth + 1)

    write("bot", 0)
    return names, "\n".join(ale), "\n".join([*trale, "."])


@pytest.mark.parametrize("seed", range(30))
def test_round_trips_with_any_names(seed, tmp_path):
    rng = random.Random(seed)
    names, ale, trale = random_signature(rng)
    blank = TypeHierarchy.from_ale(ale, MODELS[seed % 3])
    assert sorted(blank.types) == sorted(["bot", *names])
    for text in (ale, trale):
        (tmp_path / "signature").write_text(text, encoding="utf-8")
        assert outline(kupiec.load(tmp_path / "signature")) == outline(blank)
    corpus = blank.sample(20, seed=seed, max_nodes=30)
    corpus += [f"(a_ {spell(name)})" for name in random_names(rng, 3)]
    assert [blank.canonical(text) for text in corpus] == corpus
    (tmp_path / "corpus").write_text("\n".join(corpus), encoding="utf-8")
    assert read_structures(tmp_path / "corpus") == corpus

    trained = blank.fit(corpus, smoothing=rng.choice([0, 0.1]), max_iter=3)
    trained.save(tmp_path / "first")
    for copy in (kupiec.load(tmp_path / "first"), pickle.loads(pickle.dumps(trained))):
        copy.save(tmp_path / "second")
        assert (tmp_path / "second").read_bytes() == (tmp_path / "first").read_bytes()
        assert copy.types == trained.types
        assert copy.log_probs(corpus).tolist() == trained.log_probs(corpus).tolist()
        assert copy.sample(5, 0, max_nodes=30) == trained.sample(5, 0, max_nodes=30)


def mutated(text, rng):
    for _ in range(rng.choice([1, 1, 2, 4])):
        start = rng.randrange(len(text) + 1)
        end = start + rng.choice([0, 1, 1, 3, 12, len(text) * (rng.random() < 0.1)])
        borrowed = text[(at := rng.randrange(len(text) + 1)) : at + rng.randrange(12)]
        text = text[:start] + rng.choice(["", rng.choice(PIECES), borrowed]) + text[end:]
    return text


@pytest.mark.parametrize("kind", ["ale", "trale", "json"])
def test_a_mutated_model_loads_or_is_refused(kind, tmp_path):
    rng = random.Random(0)
    text = {"ale": ALE, "trale": TRALE, "json": SAMPLE.read_text(encoding="utf-8")}[kind]
    loaded = 0
    for _ in range(300):
        (tmp_path / "model").write_text(mutated(text, rng), encoding="utf-8")
        with contextlib.suppress(KupiecError):
            model = kupiec.load(tmp_path / "model", "json" if kind == "json" else "ale")
            assert model.log_prob("bot", omitted="skip") == 0
            loaded += 1
    assert 0 < loaded < 300


def test_a_value_of_any_kind_anywhere_in_the_json_loads_or_is_refused():
    text = SAMPLE.read_text(encoding="utf-8")

    def paths(value, path=()):
        yield path
        if isinstance(value, dict | list):
            for key in value if isinstance(value, dict) else range(len(value)):
                yield from paths(value[key], (*path, key))

    for *path, last in list(paths(json.loads(text)))[1:]:
        for value in (None, True, -1, 0, 1e308, 10**400, math.nan, "", "a_", "x:y", [], [[]], {}):
            document = holder = json.loads(text)
            for key in path:
                holder = holder[key]
            holder[last] = value
            try:
                model = TypeHierarchy._from_json(document, "model.json")
            except KupiecError as error:
                assert str(error).startswith("model.json: ")
            else:
                assert sum(model.refinements("bot").values()) == pytest.approx(1)


@pytest.mark.parametrize("reentrancy", MODELS)
def test_a_mutated_corpus_is_scored_or_refused(reentrancy, tmp_path):
    rng = random.Random(0)
    hierarchy = TypeHierarchy.from_ale(BREW + LISTS, reentrancy)
    texts = [FILE, agreeing("pl"), "[(X, a_ f(x)), (a; b), X | (T, =\\= X)], [tl] == [tl]"]
    scored = 0
    for _ in range(300):
        text = mutated(rng.choice(texts), rng)
        (tmp_path / "corpus").write_text(text, encoding="utf-8")
        with contextlib.suppress(KupiecError):
            structures = read_structures(tmp_path / "corpus")
            assert np.all(hierarchy.log_probs(structures, omitted="skip") <= 1e-12)
            scored += 1
        try:
            printed = hierarchy.canonical(text)
        except KupiecError:
            continue
        assert hierarchy.canonical(printed) == printed
    assert 0 < scored < 300


def test_the_version_1_sample_still_loads(tmp_path):
    model = kupiec.load(SAMPLE)
    assert model.reentrancy == "partition"
    assert model.refinements("num") == {"sing": 0.4, "pl": 0.6}
    assert model.equality_prob("num") == 0.9
    structure = "left:(num:(X, sing), phon:a_ bus), right:(num:X, phon:a_ stops)"
    assert math.exp(model.log_prob(structure)) == pytest.approx(0.4 * 0.25 * 0.9 * 0.5)
    model.save(tmp_path / "copy.json")
    assert (tmp_path / "copy.json").read_bytes() == SAMPLE.read_bytes()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "reads version 1 of kupiec-hpsg, not 2"),
        ({"refinement": {}}, "has the unknown field 'refinement'"),
        ({"refinements": {"num": {"np": 1}}}, "np is not an immediate subtype of num"),
        ({"equalities": {"num": 2}}, "the equality of num must be"),
        ({"types": {"a": {"sub": ["a"]}}}, "a cycle in the hierarchy: a > a"),
    ],
)
def test_faults_in_the_json(change, message, tmp_path):
    (tmp_path / "model.json").write_text(json.dumps(json.loads(SAMPLE.read_text()) | change))
    with pytest.raises(KupiecError, match=rf"model\.json: .*{message}"):
        kupiec.load(tmp_path / "model.json")


def test_the_model_of_reentrancy_is_not_guessed():
    document = json.loads(SAMPLE.read_text())
    del document["reentrancy"]
    with pytest.raises(KupiecError, match='needs "reentrancy"'):
        TypeHierarchy._from_json(document, "model.json")


def test_saving_refuses_other_formats_and_missing_folders(tmp_path):
    brew = TypeHierarchy.from_ale(BREW)
    with pytest.raises(KupiecError, match="saved as json"):
        brew.save(tmp_path / "model", "nltk")
    with pytest.raises(KupiecError, match="cannot be written"):
        brew.save(tmp_path / "missing" / "model")
