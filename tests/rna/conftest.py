from functools import partial

import pytest

from tests.files.conftest import stdin, write  # noqa: F401
from tests.language import support


@pytest.fixture
def run(capsys):
    """Runs a command, and returns its status, standard output and standard error."""
    return partial(support.run, capsys)
