"""The training log: a line of JSON for each iteration."""

import json
import os
import sys
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path

from kupiec.errors import KupiecError, warn
from kupiec.text.atomic import write_atomically
from kupiec.training.reports import Iteration

VERSION = 1


class Log:
    """Opening one checks that it can be written, and changes nothing in it."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._path = Path(path)
        self._to_output = os.fspath(path) == "-"
        self._failing = False
        try:
            self._append("")
        except OSError as error:
            raise KupiecError(f"{self._path}: cannot write the log ({error.strerror})") from error

    def rewind(self, done: Sequence[int]) -> None:
        """Keep the first `done[r]` iterations of each restart r: the rest will be run (again)."""
        if self._to_output or not self._path.is_file():  # A pipe or a terminal has no past.
            return
        try:
            lines = self._path.read_text("utf-8", "replace").splitlines(keepends=True)
        except OSError as error:
            raise KupiecError(f"{self._path}: cannot read the log ({error.strerror})") from error
        if lines and not '{"version"'.startswith(lines[0][:10]):
            raise KupiecError(f"{self._path}: this is not a training log, so it is not replaced")
        kept = [line for line in lines if _is_among(line, done)]
        if kept != lines:
            write_atomically(self._path, "".join(kept))

    def write(self, iteration: Iteration) -> None:
        """Add a line. A failure is not worth losing the run for, so it is only a warning."""
        names = [member.name for member in fields(iteration) if not member.name.startswith("_")]
        entry = {"version": VERSION} | {name: getattr(iteration, name) for name in names}
        try:
            self._append(json.dumps(entry) + "\n")
        except OSError as error:
            if not self._failing:
                warn(f"{self._path}: cannot write the log ({error.strerror}); training goes on")
            self._failing = True

    def _append(self, text: str) -> None:
        if self._to_output:
            print(text, end="", file=sys.stdout, flush=True)
            return
        with self._path.open("a", encoding="utf-8") as file:
            file.write(text)


def _is_among(line: str, done: Sequence[int]) -> bool:
    try:
        entry = json.loads(line)
        return line.endswith("\n") and bool(entry["iteration"] <= done[entry["restart"]])
    except (ValueError, LookupError, TypeError):
        return False
