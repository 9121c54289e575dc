"""Train an EBNF grammar of English tags, and show what it learned.

    python examples/ebnf_grammar.py [CORPUS]

CORPUS has one sentence of Penn Treebank tags a line. Without it, a few built-in ones are used.
"""

import argparse
from pathlib import Path

import kupiec

# The tags are model-labelled.
TAGGED = """
The/DT old/JJ ferry/NN crosses/VBZ the/DT river/NN at/IN dawn/NN ./.
She/PRP mended/VBD the/DT nets/NNS ./.
Gulls/NNS follow/VBP the/DT fishing/NN boats/NNS into/IN the/DT harbour/NN ./.
A/DT storm/NN had/VBD broken/VBN the/DT mast/NN ./.
In/IN winter/NN ,/, the/DT lake/NN freezes/VBZ quickly/RB ./.
They/PRP will/MD sell/VB their/PRP$ catch/NN in/IN the/DT morning/NN ./.
The/DT keeper/NN who/WP lit/VBD the/DT lamp/NN was/VBD very/RB tired/JJ ./.
Two/CD sailors/NNS and/CC a/DT cook/NN stayed/VBD on/IN the/DT ship/NN ./.
The/DT tide/NN turned/VBD and/CC the/DT wind/NN dropped/VBD ./.
We/PRP want/VBP to/TO paint/VB the/DT small/JJ wooden/JJ boat/NN ./.
The/DT maps/NNS of/IN the/DT coast/NN were/VBD drawn/VBN by/IN hand/NN ./.
There/EX is/VBZ a/DT hole/NN in/IN the/DT sail/NN ./.
"""


def main(arguments=None):
    parser = argparse.ArgumentParser(description="Train an EBNF grammar of English tags.")
    parser.add_argument("corpus", nargs="?", help="one sentence of tags a line")
    path = parser.parse_args(arguments).corpus
    lines = TAGGED.strip().splitlines()
    built_in = [[token.rpartition("/")[2] for token in line.split()] for line in lines]
    corpus = list(kupiec.read_corpus(path)) if path else built_in

    grammar = kupiec.load(Path(__file__).with_name("english_tags.ebnf"))
    result = kupiec.train(grammar, corpus, max_iter=20)
    print(grammar)
    print(f"{len(corpus) - len(result.skipped):,} of {len(corpus):,} sentences parse")
    for iteration, log_likelihood in enumerate(result.history):
        print(f"iteration {iteration:2}: log likelihood {log_likelihood:.2f}")

    print("\nHow a clause starts:")
    for row in result.model.parameters:
        if (row.network, row.kind) == ("Clause", "initial"):
            print(f"  {row.state:8} {row.prob:.3f}")

    if parse := result.model.parse(built_in[0]):
        print(f"\n{lines[0]}\n{parse.tree}")
    return result


if __name__ == "__main__":
    main()
