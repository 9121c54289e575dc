"""TORNADO's `grm-fold`, from a folder that has the built program and its own grammars."""

import subprocess
from itertools import product

import numpy as np
import pytest

from benchmarks.peers.programs import SECONDS_ALLOWED
from benchmarks.timing import Timed, timed
from kupiec import rna

_PAIRS = ["".join(pair) for pair in product("ACGU", repeat=2)]


def _parameters(grammar, name):
    """Our trained G6 or G6s as its file of log probabilities, so that both sides have one model."""

    def logs(symbol):
        return " ".join(str(np.log(max(r.prob, 1e-30))) for r in grammar.rules if r.lhs == symbol)

    choices = ["S", "L", "F" if name == "g6" else "F_AA"]
    base, pair = f"e1_1_0_0 1 0 0\n{logs('Base')}", f"e1_2_0_0 2 0 1 (WW_C 0 1)\n{logs('Open')}"
    tables = [pair, base]
    if name == "g6s":
        stacked = enumerate(logs(f"Stack_{outer}") for outer in _PAIRS)
        tables = [base, pair, *(f"e1_2_2_{n} 2 2 1 (WW_C 0 1)\n{row}" for n, row in stacked)]
    lines = [len(choices), *(f"{n} 2 {logs(symbol)}" for n, symbol in enumerate(choices))]
    lines += [len(tables), *(f"{n} {table}" for n, table in enumerate(tables)), 0]
    return "".join(f"{line}\n" for line in lines)


def fold(home, name, grammar, sequences, folder):
    """The MEA structures for gamma 2, in the time that is left after a run on five bases."""
    programs = [path for part in ("bin", "src") if (path := home / part / "grm-fold").exists()]
    if not programs:
        pytest.fail(f"{home} has no bin/grm-fold or src/grm-fold")
    parameters, given, found = folder / "parameters", folder / "in.sto", folder / "out.sto"
    parameters.write_text(_parameters(grammar, name))
    command = [programs[0], "--lprob", "--cmea", "--gpostfile"]
    command += [home / "grammars/gmea_g6/gmea_g6_gamma2.grm", home / f"grammars/{name}.grm"]
    command += [given, found, parameters]

    def run(texts):
        record = "# STOCKHOLM 1.0\n\ns{0} {1}\n#=GR s{0} SS {2}\n//\n"
        given.write_text("".join(record.format(n, s, "." * len(s)) for n, s in enumerate(texts)))
        options = {"capture_output": True, "check": True, "timeout": SECONDS_ALLOWED}
        return timed(subprocess.run, command, **options).seconds

    start_up, whole = run(["GAAAC"]), run(sequences)
    structures = [record.structure for record in rna.read(found)]
    return Timed(whole - start_up, structures).per(len(sequences))
