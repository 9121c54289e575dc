import gc
import os
from pathlib import Path

import pytest

pytest.register_assert_rewrite("tests.models.suite")


def pytest_collection_finish():
    """Keep the collector from scanning every library and test again and again."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(scope="session")
def data():
    """The folder of real corpora and grammars."""
    folder = os.environ.get("KUPIEC_DATA")
    if not folder:
        pytest.skip("KUPIEC_DATA does not name the folder of real corpora")
    return Path(folder).resolve()
