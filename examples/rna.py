"""Train a grammar of RNA secondary structure on bare sequences, and fold them with it.

    python examples/rna.py [FASTA]

The grammar, rna.pcfg, has the shape of Knudsen and Hein's. Without a file, the made-up sequences of
rna.fa are used. Bases are the capitals A, C, G and U.
"""

import argparse
from pathlib import Path

import kupiec

HERE = Path(__file__).parent
SHOWN = 3


def folding(tree):
    """Dot-bracket notation: a rule such as F -> 'G' F 'C' pairs its two bases."""
    marks, pending = [], [tree]
    while pending:
        node = pending.pop()
        if isinstance(node, str):
            marks.append(node)
        elif len(node.children) == 3:
            pending += [")", node.children[1], "("]
        else:
            pending += ["." if isinstance(child, str) else child for child in node.children[::-1]]
    return "".join(marks)


def confidence(grammar, sequence):
    """A digit for each base: the tenths of probability that it is paired."""
    # F is always what lies between the two bases of a pair: start - 1 and end.
    ((inner,),) = grammar.posteriors([sequence], ["F"])
    paired = inner.sum(axis=1)[1:] + inner.sum(axis=0)[:-1]
    return "".join(str(min(int(10 * probability), 9)) for probability in paired)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("fasta", nargs="?", default=HERE / "rna.fa", help="sequences to train on")
    sequences = list(kupiec.read_corpus(parser.parse_args(arguments).fasta))

    start = kupiec.load(HERE / "rna.pcfg")
    # A pseudo-count keeps rare pairs possible in new sequences.
    result = kupiec.train(start, sequences, max_iter=50, prior=0.5)
    grammar = result.model
    before, after = start.perplexity(sequences), grammar.perplexity(sequences)
    print(
        f"{len(sequences):,} sequences; perplexity {before:.2f} at the start, {after:.2f} trained"
    )

    print("\nThe next pair of a helix:")
    for old, new in zip(start.rules, grammar.rules, strict=True):
        if new.lhs == "F" and len(new.rhs) == 3:
            print(f"  {new.rhs[0]}-{new.rhs[2]}  {old.prob:.3f} -> {new.prob:.3f}")

    print("\nEach sequence, its best folding, and the tenths of probability that a base is paired:")
    for sequence in sequences[:SHOWN]:
        if parse := grammar.parse(sequence):
            print("", "".join(sequence), folding(parse.tree), sep="\n")
            print(confidence(grammar, sequence))
    return result


if __name__ == "__main__":
    main()
