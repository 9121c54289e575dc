"""Word-by-word surprisal in a garden-path sentence.

In "the boat floated down the river sank", a reader takes "floated" for the main verb, and stumbles
at "sank". A grammar in which reduced relative clauses are rare stumbles at the same word (Hale,
"A Probabilistic Earley Parser as a Psycholinguistic Model").
"""

import numpy as np

import kupiec

GRAMMAR = """
S    -> NP VP
NP   -> 'the' N [0.85] | NP Rel [0.15]
Rel  -> 'that' 'was' Part PP [0.8] | Part PP [0.2]
VP   -> V [0.5] | VP PP [0.5]
PP   -> 'down' NP [0.5] | 'past' NP [0.5]
N    -> 'boat' [0.4] | 'river' [0.3] | 'mill' [0.3]
V    -> 'floated' [0.5] | 'sank' [0.5]
Part -> 'floated' [0.3] | 'rowed' [0.7]
"""
SENTENCES = [
    "the boat floated down the river sank",
    "the boat that was floated down the river sank",
]


def main() -> None:
    grammar = kupiec.Grammar.from_string(GRAMMAR)
    for sentence in SENTENCES:
        prefixes = grammar.prefix_log_probs(sentence)
        bits = np.abs(np.diff(prefixes, prepend=0.0)) / np.log(2)
        for word, surprisal in zip(sentence.split(), bits, strict=True):
            print(f"{word:>10} {surprisal:5.2f} bits {'#' * round(4 * surprisal)}")
        print()


if __name__ == "__main__":
    main()
