"""Train a grammar of RNA on known structures, and fold the sequences that were held out.

    python examples/rna.py [FILE]

The file may be in Stockholm, dot-bracket, CT or bpseq. Without one, the made-up structures of
rna.db are used.
"""

import argparse
from pathlib import Path

import kupiec
from kupiec import rna

SHOWN = 3


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file", nargs="?", default=Path(__file__).with_suffix(".db"))
    records = list(rna.read(parser.parse_args(arguments).file))
    known, held_out = records[:-SHOWN], records[-SHOWN:]

    # A pseudo-count keeps rare pairs possible in new sequences.
    result = kupiec.train(rna.grammar("g6"), known, prior=0.5)
    grammar = result.model
    print(f"Trained on {len(known):,} records. The commonest pairs:")
    for rule in grammar.rules:
        if rule.lhs == "Open" and rule.prob > 0.02:
            print(f"  {rule.rhs[0]}-{rule.rhs[2]}  {rule.prob:.3f}")

    for name, sequence, structure in held_out:
        probs = rna.pair_probs(grammar, sequence)
        paired = probs.sum(axis=0) + probs.sum(axis=1)
        print(f"\n{sequence}  {name}")
        if structure:
            print(f"{structure}  known")
        print(f"{rna.fold(grammar, sequence)}  most probable")
        print(f"{rna.fold(grammar, sequence, gamma=2)}  maximum expected accuracy")
        print("".join(str(min(int(10 * p), 9)) for p in paired), " tenths of P(paired)")
    return result


if __name__ == "__main__":
    main()
