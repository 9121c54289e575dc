import gzip
from collections import Counter
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest

import kupiec
from kupiec.core.batch import Batch
from kupiec.core.packing import pack, unpack
from kupiec.model import lower
from kupiec.text.corpus import blocks
from kupiec.training import shards
from kupiec.training.store import Store
from tests.training.helpers import dense, sentences, write_corpus


def stored(corpus, model=None, **options):
    store = Store(lower(model or dense()), **options)
    list(store.read(blocks(corpus)))
    return closing(store)


def contents(store, indexes=None):
    """Each sentence of the shards, with its total weight."""
    found = Counter()
    for index in range(len(store.costs)) if indexes is None else indexes:
        batch = store.shard(index).batch
        for tokens, weight in zip(
            np.split(batch.tokens, batch.offsets[1:-1]), batch.weights, strict=True
        ):
            found[tuple(store.vocabulary.terminals[token] for token in tokens)] += weight
    return found


def all_bytes(store):
    return [store.packed(index) for index in range(len(store.costs))]


def test_duplicates_are_merged_into_weights():
    with stored(["a b", "c", "a b", "", "a b", ""]) as store:
        assert contents(store) == {("a", "b"): 3, ("c",): 1, (): 2}
        assert list(store.entries) == [3]
        assert list(store.sizes) == [6]


def test_equal_sentences_with_other_brackets_stay_apart(tmp_path):
    (tmp_path / "c").write_text("( a b ) c\na ( b c )\n( a b ) c\na b c\n")
    with stored(kupiec.read_corpus(tmp_path / "c", "brackets")) as store:
        batch = store.shard(0).batch
        assert batch.weights.tolist() == [2, 1, 1]
        assert batch.brackets.tolist() == [[0, 2], [1, 3]]
        assert batch.bracket_offsets.tolist() == [0, 1, 2, 2]


@pytest.mark.parametrize("stepwise", [False, True])
def test_shards_are_sorted_by_length_and_hold_the_whole_corpus(small_shards, stepwise):
    corpus = sentences()
    with stored(corpus, stepwise=stepwise) as store:
        assert len(store.costs) > 3
        assert contents(store) == Counter(map(tuple, corpus))
        for index, cost in enumerate(store.costs):
            assert (np.diff(store.shard(index).batch.lengths) >= 0).all()
            assert cost <= 2 * shards.USUAL_COST


def test_mini_batches_mix_a_sorted_corpus():
    with stored(["a"] * 500 + ["b b"] * 500, stepwise=True, batch_size=100) as store:
        assert store.steps == 10
        for step in range(10):
            found = contents(store, store.shards_of(step))
            assert found.total() == 100
            assert 30 < found["a",] < 70


def test_shards_do_not_depend_on_the_files_that_held_the_corpus(small_shards, tmp_path):
    corpus = sentences(400)
    parts = [write_corpus(tmp_path / f"{i}", corpus[i : i + 70]) for i in range(0, 400, 70)]
    (tmp_path / "z.gz").write_bytes(gzip.compress(b"\n".join(p.read_bytes() for p in parts)))
    with stored(corpus) as expected:
        for other in (
            iter(corpus),
            kupiec.read_corpus(parts),
            kupiec.read_corpus(tmp_path / "z.gz"),
        ):
            with stored(other) as store:
                assert all_bytes(store) == all_bytes(expected)
                assert store.fingerprint == expected.fingerprint


def test_the_fingerprint_sees_order_and_sentence_boundaries():
    fingerprints = set()
    for corpus in (["a b", "c"], ["a", "b c"], ["c", "a b"], ["a b", "c", "c"]):
        with stored(corpus) as store:
            fingerprints.add(store.fingerprint)
    assert len(fingerprints) == 4


@pytest.mark.parametrize(
    ("seconds", "count", "expected"),
    [
        (1 / 16, 250, [250]),
        (1 / 16, 400, [128, 128, 144]),
        (1, 150, [64, 64, 22]),
        (10, 30, [12, 12, 6]),
        (1e9, 2, [1, 1]),
    ],
)
def test_a_shard_has_the_usual_cost_or_enough_sentences_up_to_a_bound(seconds, count, expected):
    program = SimpleNamespace(nanoseconds=lambda batch: np.full(len(batch), seconds * 1e9))
    batch = Batch(np.zeros(count, np.int32), np.arange(count + 1), np.ones(count))
    whole = shards.Shard(batch, np.arange(count), np.ones(count, np.int64))
    assert [len(shard.batch) for shard, _ in shards.cut(whole, program)] == expected


def test_a_corpus_of_a_few_seconds_is_one_shard(data):
    for model, corpus in (("dense14.lt", "short.tags"), ("treebank.lt", "treebank.yld")):
        folder = data / "craft"
        with stored(kupiec.read_corpus(folder / corpus), kupiec.load(folder / model)) as store:
            assert len(store.costs) == 1


def test_a_failed_spill_names_the_folder(small_shards, tmp_path):
    with pytest.raises(kupiec.KupiecError, match="absent: cannot keep the tokenised corpus"):
        stored(sentences(), folder=str(tmp_path / "absent"))


def test_packing_keeps_values_exactly_and_holds_no_objects():
    fields = {"x": 0.1 + 0.2, "s": "é\n", "a": np.arange(6.0).reshape(3, 2), "e": np.zeros((0, 2))}
    again = unpack(pack(fields))
    assert (again["x"], again["s"], again["e"].shape) == (0.1 + 0.2, "é\n", (0, 2))
    assert again["a"].tolist() == fields["a"].tolist()
    with pytest.raises(ValueError, match="not a numeric type"):
        unpack(b'{"values": {}, "arrays": [["a", "|O", [1]]]}\n12345678')
