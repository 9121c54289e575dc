"""Options that apply to some kinds of model only. They are None or False unless given."""

import argparse
from typing import Any

from kupiec.cli import UsageError

# The options of `kupiec train` that concern rules alone.
RULE_OPTIONS = (
    *("to", "k", "prior", "frozen", "frozen_lhs", "prune", "anneal", "anneal_iter", "batch_size"),
    *("decay", "restarts", "dev", "patience", "max_time", "checkpoint", "memory", "scheduler"),
    *("log", "skipped"),
)


def given(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Those of the named options that the user gave."""
    values = {name: getattr(args, name, None) for name in names}
    return {
        name: value for name, value in values.items() if value is not None and value is not False
    }


def refuse(args: argparse.Namespace, names: tuple[str, ...], reason: str) -> None:
    """Report bad usage if one of the named options was given."""
    for name in given(args, *names):
        raise UsageError(f"{'-' if len(name) == 1 else '--'}{name.replace('_', '-')} {reason}")
