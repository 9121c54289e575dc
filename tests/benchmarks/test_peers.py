"""A peer that hangs is stopped. Each is stood in for by a script that only waits."""

import subprocess

import pytest

import kupiec
from benchmarks.peers import bitpar, discodop, johnson


@pytest.mark.parametrize(
    ("peer", "call", "error"),
    [
        (johnson, johnson.em, AssertionError),
        (bitpar, bitpar.parse, subprocess.TimeoutExpired),
        (discodop, discodop.parse, subprocess.TimeoutExpired),
    ],
    ids=["io", "BitPar", "disco-dop"],
)
def test_a_peer_that_hangs_is_stopped(peer, call, error, tmp_path, monkeypatch):
    program = tmp_path / "waiting"
    program.write_text("#!/bin/sh\nexec sleep 600\n")
    program.chmod(0o755)
    monkeypatch.setattr(peer, "SECONDS_ALLOWED", 0.05)
    grammar = kupiec.Grammar.from_string("S -> A A\nA -> 'a'")
    with pytest.raises(error, match=r"ran out of time|timed out"):
        call(program, grammar, [["a", "a"]], tmp_path)
