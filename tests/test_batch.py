"""Whatever is done to a batch is done to all its fields."""

from dataclasses import dataclass, fields, replace

import numpy as np
import pytest

from kupiec.core import batch as batches
from kupiec.core.batch import Batch, BatchDigest
from kupiec.core.packing import pack, unpack
from kupiec.text.corpus import Record
from kupiec.text.vocabulary import Vocabulary

BRACKETED = [Record("aba", 2.0, ((0, 2),)), Record("b"), Record("bbax", 0.5, ((1, 3), (0, 3)))]
# The first release's, which its checkpoints hold.
DIGESTS = {
    "12019eb694227bbc8709fdca88d2a707869e75d308fac49d4d1b7b938fe18f9a": BRACKETED,
    "70ceb216da3b1948a9faccd3c6fc3bcf6a020293652043c85d85b41c885eccfe": [Record("ab"), Record("")],
}


def encoded(records):
    return Vocabulary("ab").encode(records)


def contents(batch):
    values = {field.name: getattr(batch, field.name) for field in fields(batch)}
    return {name: (v.dtype, v.tolist()) for name, v in values.items() if v is not None}


def digest_of(*parts):
    digest = BatchDigest()
    for part in parts:
        digest.add(part)
    return str(digest)


def singly(batch):
    return [batch.take(np.array([index])) for index in range(len(batch))]


@pytest.mark.parametrize("expected", DIGESTS)
def test_digests_are_those_of_stored_checkpoints_however_the_corpus_is_cut(expected):
    records = DIGESTS[expected]
    assert digest_of(encoded(records)) == expected
    assert digest_of(*(encoded([record]) for record in records)) == expected


def test_the_list_of_columns_names_every_field():
    named = {name for column in batches._COLUMNS for name in (column.values, column.offsets)}
    assert named | {"weights"} == {field.name for field in fields(Batch)}


@pytest.mark.parametrize("records", [*DIGESTS.values(), [Record("")]])
def test_a_batch_comes_back_from_its_parts_and_from_its_bytes(records):
    batch = encoded(records)
    assert contents(Batch.joined(singly(batch))) == contents(batch)
    assert contents(Batch.joined([encoded([record]) for record in records])) == contents(batch)
    assert contents(Batch.from_arrays(unpack(pack(batch.to_arrays())))) == contents(batch)


def test_keys_tell_brackets_apart_but_not_weights_or_batches():
    records = [Record("aba"), Record("aba", 3.0), Record("aba", 1.0, ((0, 2),)), Record("abb")]
    keys = encoded(records).sentence_keys()
    assert keys[0] == keys[1] == encoded(records[:1]).sentence_keys()[0]
    assert len(set(keys)) == 3


def test_a_new_column_needs_only_its_entry(monkeypatch):
    @dataclass(frozen=True, eq=False)
    class Marked(Batch):
        marks: np.ndarray | None = None
        mark_offsets: np.ndarray | None = None

    plain = Marked(**vars(encoded([Record("ab"), Record("ab")])))
    before = digest_of(plain)
    column = batches._Column("marks", "mark_offsets", np.float64)
    monkeypatch.setattr(batches, "_COLUMNS", (*batches._COLUMNS, column))
    marked = replace(plain, marks=np.array([0.5]), mark_offsets=np.array([0, 0, 1]))
    assert digest_of(plain) == before != digest_of(marked)
    assert len(set(marked.sentence_keys())) == 2
    assert contents(Marked.joined(singly(marked))) == contents(marked)
    assert contents(Marked.from_arrays(unpack(pack(marked.to_arrays())))) == contents(marked)
