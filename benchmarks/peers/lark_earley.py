"""Lark's Earley parser, with its basic lexer, which is the faster of the two."""

import lark

from benchmarks.timing import timed


def parse(rules, text):
    """Work that parses the text into a tree. The answer is the tree's labels, in preorder."""
    rules = rules.replace(" ->", ":").replace("'", '"')
    parser = lark.Lark(f'{rules}\n%ignore " "', start="value", parser="earley", lexer="basic")

    def work():
        run = timed(parser.parse, text)
        return run._replace(answer=[node.data for node in run.answer.iter_subtrees_topdown()])

    return work
