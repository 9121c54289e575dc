"""Andreas van Cranenburgh's disco-dop, in a Python of its own."""

import json
import os
import subprocess
import sys
from pathlib import Path

from benchmarks.peers.programs import SECONDS_ALLOWED
from benchmarks.timing import Timed
from kupiec import Terminal

DRIVER = Path(__file__).with_name("discodop_driver.py")


def parse(location, grammar, corpus, folder, k=1):
    """`location` is a Python that imports it, or the folder that holds its built package."""
    seconds, found = derivations(location, grammar, corpus, folder, k)
    return Timed(seconds, [[score for _, score in parses] for parses in found]).per(len(corpus))


def derivations(location, grammar, corpus, folder, k):
    """The seconds in all, and for each sentence its binarised trees and their log probabilities."""
    rules, lexicon = folder / "binarised.gram", folder / "binarised.lex"
    for path, lines in zip((rules, lexicon), binarised(grammar), strict=True):
        path.write_text("".join(line + "\n" for line in lines), "utf-8")
    python, environment = location, dict(os.environ)
    if location.is_dir():
        python, environment["PYTHONPATH"] = sys.executable, str(location)
    request = json.dumps([str(rules), str(lexicon), grammar.start, k, corpus])
    # With -c, this folder's modules cannot hide the peer's.
    done = subprocess.run(
        [python, "-c", DRIVER.read_text()],
        input=request,
        capture_output=True,
        text=True,
        env=environment,
        cwd=folder,
        timeout=SECONDS_ALLOWED,
    )
    assert not done.returncode, done.stderr
    return Timed(*json.loads(done.stdout))


def binarised(grammar):
    """The lines of its grammar and lexicon. Long rules share a symbol for each common prefix."""
    rules, prefixes, words = [], {}, {}
    for lhs, rhs, prob in grammar.rules:
        if isinstance(rhs[0], Terminal):
            words.setdefault(rhs[0], []).append(f"{lhs} {prob!r}")
            continue
        left, *rest = rhs
        for symbol in rest[:-1]:
            left = prefixes.setdefault((left, symbol), f"@{len(prefixes)}")
        rules.append("\t".join([repr(prob), lhs, left, *rest[-1:]]))
    rules += ["\t".join(["1.0", name, *pair]) for pair, name in prefixes.items()]
    return rules, ["\t".join([word, *tags]) for word, tags in words.items()]
