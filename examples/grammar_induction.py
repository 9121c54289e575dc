"""Learn a grammar from sentences alone, and again from sentences with brackets.

    python examples/grammar_induction.py

The text comes from a small grammar that the learner never sees, so its trees can judge the result.
Raw text is enough to predict new sentences well. Brackets also pin down which trees are learned.
"""

import kupiec
from kupiec.evaluation import evaluate

SOURCE = """
S -> NP VP
NP -> Det Noun [0.5] | Det Nominal [0.3] | NP PP [0.2]
Nominal -> Adj Noun
VP -> Verb NP
PP -> Prep NP
Det -> 'the' [0.6] | 'a' [0.4]
Adj -> 'grey' | 'hungry'
Noun -> 'heron' | 'eel' | 'otter'
Verb -> 'watches' | 'chases'
Prep -> 'beside' | 'behind'
"""


def induce(words, corpus):
    """EM finds only a local optimum, so this keeps the best of several random starts."""
    start = kupiec.Grammar.random(words, nonterminals=6, preterminals=6, seed=0)
    return kupiec.train(start, corpus, max_iter=40, tol=1e-5, restarts=2, seed=0).model


def main():
    source = kupiec.Grammar.from_string(SOURCE)
    train = source.sample(300, seed=1, max_length=12, trees=True)
    test = source.sample(200, seed=2, max_length=12, trees=True)
    models = {
        "random start": kupiec.Grammar.random(source.terminals, 6, 6, seed=0),
        "raw text": induce(source.terminals, [tree.leaves() for tree in train]),
        # Given trees, training counts only derivations that cross none of their brackets.
        "bracketed text": induce(source.terminals, train),
        "the source": source,
    }

    print(f"{'':16}{'perplexity':>12}{'bracket F1':>12}")
    results = {name: evaluate(model, test, trivial=False) for name, model in models.items()}
    for name, (perplexity, brackets) in results.items():
        print(f"{name:16}{perplexity:12.2f}{brackets.unlabelled.f1:12.1%}")

    learned = models["bracketed text"]
    print("\nThe rules that the bracketed text is expected to use at least 10 times:")
    for rule, count in zip(learned.rules, learned.expected_counts(train), strict=True):
        if count >= 10:
            print(f"  {rule.lhs} -> {' '.join(rule.rhs):10} {rule.prob:.2f}")
    print(f"\n{learned.parse('a grey heron watches the eel').tree}")
    return results


if __name__ == "__main__":
    main()
