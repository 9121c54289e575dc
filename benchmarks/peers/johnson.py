"""Mark Johnson's inside-outside program, `io`."""

import subprocess
import threading
import time

from benchmarks.peers.programs import SECONDS_ALLOWED
from benchmarks.timing import Timed, timed
from benchmarks.work import Update, write_corpus

TOLERANCE = 1e-5  # It prints six digits.


def em(program, grammar, corpus, folder):
    """Its first pass, which lies between the heading of its table and the first line's end."""
    rules, yields = folder / "grammar.lt", folder / "corpus.yld"
    grammar.save(rules, "io")
    write_corpus(corpus, yields)
    command = [program, "-d", "1000", "-g", rules, yields]
    with subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    ) as process:
        limit = threading.Timer(SECONDS_ALLOWED, process.kill)
        limit.start()
        try:
            said = []
            for line in process.stderr:
                if line.startswith("# Iteration"):
                    break
                said.append(line)
            started = time.perf_counter()
            line = process.stderr.readline()
            seconds = time.perf_counter() - started
        finally:
            limit.cancel()
            process.kill()  # It has no way to stop after one pass.
    assert line, "it ended, or ran out of time, before its first pass:\n" + "".join(said)
    assert line.startswith("0\t") and "failed" not in line, "".join([*said, line])
    return Timed(seconds, Update(-float(line.split("\t")[3]), None)).per(len(corpus))


def whole_run(program, rules, yields):
    """From its start until it converges. The answer is the rules' probabilities, sorted."""
    command = [program, "-d", "1", "-g", rules, yields]
    options = {"capture_output": True, "text": True, "check": True, "timeout": SECONDS_ALLOWED}
    seconds, done = timed(subprocess.run, command, **options)
    lines = filter(None, done.stdout.splitlines())
    return Timed(seconds, sorted(float(line.split()[0]) for line in lines))
