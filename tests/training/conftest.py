import pytest

from tests.training.helpers import SMALL_LIMITS, dense, sentences, write_corpus


@pytest.fixture
def small_shards(monkeypatch):
    for name, value in SMALL_LIMITS.items():
        monkeypatch.setattr(name, value)


@pytest.fixture
def files(tmp_path):
    """The paths of a grammar and a corpus."""
    dense().save(tmp_path / "start.pcfg")
    return tmp_path / "start.pcfg", write_corpus(tmp_path / "corpus.txt", sentences())
