"""The Berkeley Parser, from its jar, with its own defaults and on one thread."""

import subprocess

import kupiec
from benchmarks.peers.programs import SECONDS_ALLOWED
from benchmarks.timing import Timed, timed

_JAVA = ["java", "-XX:+UseSerialGC", "-Xmx4g"]


def _run(*arguments, text=""):
    command = [*_JAVA, *map(str, arguments)]
    options = {"capture_output": True, "encoding": "utf-8", "check": True}
    return timed(subprocess.run, command, input=text, timeout=SECONDS_ALLOWED, **options)


def _without_repeats(tree):
    """With no node that has the label of its only child, as its reader of treebanks leaves them."""
    if isinstance(tree, str):
        return tree
    children = [*map(_without_repeats, tree.children)]
    if len(children) == 1 and getattr(children[0], "label", None) == tree.label:
        return children[0]
    return kupiec.Tree(tree.label, children)


def train(jar, trees, cycles, folder):
    """The answer is the grammar's file."""
    treebank, grammar = folder / "train.mrg", folder / "grammar.gr"
    treebank.write_text("".join(f"{_without_repeats(tree)}\n" for tree in trees), "utf-8")
    options = ["-path", treebank, "-out", grammar, "-treebank", "SINGLEFILE", "-SMcycles", cycles]
    whole = _run("-cp", jar, "edu.berkeley.nlp.PCFGLA.GrammarTrainer", *options)
    return Timed(whole.seconds - _run("-version").seconds, grammar)


def parse(jar, grammar, sentences, folder):
    """The trees, in the time that is left after starting Java and loading the grammar."""
    text = "".join(" ".join(sentence) + "\n" for sentence in sentences)
    whole, empty = (_run("-jar", jar, "-gr", grammar, text=given) for given in (text, ""))
    (folder / "parses.mrg").write_text(whole.answer.stdout, "utf-8")
    trees = [tree if tree.leaves() else None for tree in kupiec.read_trees(folder / "parses.mrg")]
    return Timed(whole.seconds - empty.seconds, trees).per(len(sentences))
