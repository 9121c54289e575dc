"""The suite's options and fixtures, and the table that it ends with."""

import argparse
import os
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest
from threadpoolctl import threadpool_limits

import kupiec
from benchmarks import machine
from benchmarks.generators import MAKERS
from benchmarks.inputs import Inputs
from benchmarks.peers.programs import Program
from benchmarks.report import Report
from benchmarks.timing import Meter
from kupiec.engine.primitives import instruction_set
from kupiec.text.atomic import check_writable

REPORT = pytest.StashKey[Report]()
# The headline rows come first.
ORDER = (
    "training",
    "structured",
    "parsing",
    "calls",
    "hmms",
    "documents",
    "torch",
    "rna",
    "latent",
    "threads",
    "shapes",
    "cluster",
    "weights",
    "extremes",
    "growth",
    "commands",
)


def _existing(text):
    # Not resolved: a virtual environment's Python is a link that must be called by its own name.
    path = Path(text).expanduser().absolute()
    if not path.exists():
        raise argparse.ArgumentTypeError(f"there is no {path}")
    return path


def _program(text):
    path = _existing(text)
    if path.is_dir() or not os.access(path, os.X_OK):
        raise argparse.ArgumentTypeError(f"{path} is not a program")
    return path


def _data_folder(text):
    for name in MAKERS:
        _existing(Path(text, name))
    return _existing(text)


def pytest_addoption(parser):
    add = parser.getgroup("kupiec benchmarks").addoption
    add("--data", type=_data_folder, metavar="DIR", help="real inputs; by default, generated ones")
    add("--io", type=_program, metavar="PATH", help="Mark Johnson's inside-outside program")
    add("--bitpar", type=_program, metavar="PATH", help="the BitPar program")
    add("--discodop", type=_existing, metavar="PATH", help="disco-dop's folder, or its Python")
    add("--berkeley", type=_existing, metavar="JAR", help="the Berkeley Parser; needs Java")
    add("--tornado", type=_existing, metavar="DIR", help="TORNADO's folder, once it is built")
    add("--quick", action="store_true", help="small inputs and few rounds, to try the suite out")
    add("--rows", type=Path, metavar="PATH", help="also save the table as JSON")


def pytest_configure(config):
    option = config.option
    if option.rows:
        try:
            check_writable(option.rows)
        except kupiec.KupiecError as error:
            raise pytest.UsageError(str(error)) from None
    os.environ.update(machine.ONE_THREAD)
    setting = f"kupiec {kupiec.__version__} on {machine.processor()}, with {instruction_set()}; "
    setting += "real inputs" if option.data else "generated inputs"
    setting += ", cut short by --quick" * option.quick
    setting += f"; float64 on one {'pinned ' * machine.CAN_PIN}core unless a row says otherwise."
    config.stash[REPORT] = Report(setting + " Times are for one sentence; G/s are multiply-adds.")


def pytest_collection_modifyitems(items):
    ours = [item for item in items if item.path.parent == Path(__file__).parent]
    for item in ours:
        item.add_marker(pytest.mark.benchmark(timer=Meter.clock))
        item.add_marker(pytest.mark.filterwarnings("ignore::kupiec.KupiecWarning"))
    rank = {f"test_{name}": place for place, name in enumerate(ORDER)}
    items.sort(key=lambda item: rank.get(item.path.stem, len(rank)) if item in ours else -1)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    outcome = yield
    notes = item.config.stash[REPORT].notes
    if outcome.skipped:
        notes.append(f"Skipped `{item.name}`: {outcome.longrepr[2].removeprefix('Skipped: ')}.")
    elif outcome.failed:
        notes.append(f"`{item.name}` failed, and has no row.")
    return outcome


def pytest_unconfigure(config):
    report = config.stash.get(REPORT, None)
    if report and (report.rows or report.notes):
        print(f"\n{report.markdown()}")
        if config.option.rows:
            report.save(config.option.rows)


@pytest.fixture(autouse=True)
def one_core():
    with machine.pinned(machine.CORES[:1]), threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def inputs(pytestconfig, tmp_path_factory):
    option = pytestconfig.option
    return Inputs(option.data, tmp_path_factory.mktemp("generated"), option.quick)


@pytest.fixture
def meter(benchmark, inputs):
    return Meter(benchmark, most_rounds=2 if inputs.quick else sys.maxsize)


@pytest.fixture
def add_row(pytestconfig):
    return pytestconfig.stash[REPORT].rows.append


def _peer(config, name, option, default=None):
    location, notes = config.getoption(option) or default, config.stash[REPORT].notes
    return Program(name, option, location, config.option.data is not None, notes)


@pytest.fixture(scope="session")
def io_program(pytestconfig):
    return _peer(pytestconfig, "io", "--io")


@pytest.fixture(scope="session")
def bitpar_program(pytestconfig):
    return _peer(pytestconfig, "BitPar", "--bitpar")


@pytest.fixture(scope="session")
def discodop_program(pytestconfig):
    installed = Path(sys.executable) if find_spec("discodop") else None
    return _peer(pytestconfig, "disco-dop", "--discodop", installed)
